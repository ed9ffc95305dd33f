"""`load_ratings` and `load_pairs`."""

import os
import re
from collections.abc import Generator, Hashable, Sequence
from contextlib import closing
from dataclasses import fields, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data import _limits
from lowrank_recsys.data._datasets import named as _named
from lowrank_recsys.data._detection.columns import choose_columns
from lowrank_recsys.data._detection.wide import detect_wide
from lowrank_recsys.data._notes import NoRatings, Notes, listing, option
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._parsing.assemble import Assembly, Known
from lowrank_recsys.data._parsing.gather import GatheredColumn, GatheredRows
from lowrank_recsys.data._parsing.ids import BLANK, code_ids, settle_ids
from lowrank_recsys.data._parsing.melt import melt
from lowrank_recsys.data._parsing.times import quick_times
from lowrank_recsys.data._ratings import Ratings, drop_unused
from lowrank_recsys.data._readers.formats import open_tables
from lowrank_recsys.data._readers.streams import RATING_FILES
from lowrank_recsys.data._table import INTEGER, NUMBER, TEXT, Chunk, SourceTable

Like = Ratings | tuple[pd.Index, pd.Index] | None


def load_ratings(
    source: Any,
    *,
    user: Hashable = None,
    item: Hashable = None,
    rating: Hashable = None,
    timestamp: Hashable = None,
    missing: Any = None,
    scale: tuple[float, float] | None = None,
    duplicates: str | None = None,
    blanks: str = "skip",
    layout: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
    member: str | None = None,
    like: Like = None,
) -> Ratings:
    """Load ratings as they are. Every keyword overrules something that is otherwise detected.

    Parameters
    ----------
    source : path, str, file object, DataFrame, sparse matrix or Ratings
        A text, JSON, Parquet or spreadsheet file, packed or not; an archive or a folder; "-" for standard input;
        a data set's name, such as "demo"; a Surprise Dataset or Trainset; or a list of rows.
    user, item, rating, timestamp : str or int
        A column's name, or its position from 0. `timestamp=False` does without times.
    missing : number, str or a list of them
        Values that mean "unrated".
    scale : (float, float)
        The lowest and highest possible rating; by default, those that occur. A rating outside it is an error.
    duplicates : {"latest", "first", "last", "mean", "error"}
        For a pair rated twice. By default the latest by time stays, or the last where there is no time.
    blanks : {"skip", "error"}
        For a row without a rating or an id.
    layout : {"long", "wide", "wide-items", "matrix", "jester", "netflix"}
        A row for each rating; for each user; for each item; for each user, without ids; or as in those two sets.
    encoding, separator, header, decimal, date_format
        How a text file is written, such as "cp1252", ";", True, "," and "%d/%m/%Y".
    sheet, member : str
        The sheet of a workbook; the file in an archive or a folder.
    like : Ratings or (users, items)
        Spell the ids as these do, so that a test file lines up with a training file.

    Returns
    -------
    Ratings
        A text file's ids are integers if all in the column are written as integers, and otherwise text.
        The ids of a DataFrame or a Parquet file keep their type.

    Raises
    ------
    InputError
        With the line, its text, and the keyword that settles the matter.

    Warns
    -----
    Notice
        For whatever was assumed, left out or merged.
    """
    given = locals()
    options = ReadOptions(**{field.name: given[field.name] for field in fields(ReadOptions)})
    notes, known = Notes(), known_ids(like)
    if isinstance(source, Ratings):
        if like is None and options == ReadOptions(blanks=blanks):
            return source
        source, options = (
            source.frame,
            replace(options, scale=options.scale or (None if options.missing else source.scale)),
        )
    if sparse.issparse(source):
        ratings = _from_sparse(source, options, notes)
    elif (entry := _named.named_set(source)) is not None:
        ratings = _from_tables(_named.ratings_source(entry, notes), options, known, notes)
        if entry.ratings_file is None:
            ratings.origin.update(source=entry.name, format="named set")
        ratings.origin["about"] = entry.about
    else:
        ratings = _from_tables(source, options, known, notes)
    notes.warn()
    return ratings


def load_pairs(source: Any, *, like: Like = None, **options: Any) -> pd.DataFrame:
    """Load (user, item) pairs to predict. Repeats stay, and other columns are ignored.

    Parameters
    ----------
    source, like, **options
        As for `load_ratings`.

    Returns
    -------
    DataFrame
        Columns user and item, in the source's order.
    """
    chosen, notes, known = ReadOptions(**options), Notes(), known_ids(like)
    if isinstance(source, Ratings) or sparse.issparse(source) or _named.named_set(source):
        source, chosen = load_ratings(source, **options).frame, ReadOptions()
    rows, typed, positions = GatheredRows(user=GatheredColumn(), item=GatheredColumn()), False, None
    with closing(tables_of(source, RATING_FILES, chosen, notes)) as tables:
        for table in tables:
            positions = positions or list(choose_columns(table, chosen, notes, ("user", "item")).values())
            rows.extend(table, table.chunks(positions, [INTEGER, INTEGER]))
            typed = table.typed
    if not rows.count:
        raise InputError(f"{table.name} has a header but no pairs.")

    coded = {role: code_ids(column, typed) for role, column in rows.columns.items()}
    blank = (coded["user"][0] == BLANK) | (coded["item"][0] == BLANK)
    if blank.all() or (blank.any() and chosen.blanks == "error"):
        raise InputError(f"{rows.place(blank.argmax())}: the user or the item is missing. Fill it in or drop the row.")
    if blank.any():
        notes.tally("Left out {} with no user or item id", int(blank.sum()), rows.place(blank.argmax()))
    pairs = {}
    for side, (role, (codes, ids)) in enumerate(coded.items()):
        codes, index = settle_ids(*drop_unused(codes[~blank], ids), role, typed, known[side], notes)
        pairs[role] = index.take(codes)
    notes.warn()
    return pd.DataFrame(pairs)


def known_ids(like: Like) -> Known:
    if like is None:
        return None, None
    if isinstance(like, Ratings):
        return like.users, like.items
    if not isinstance(like, tuple | list) or len(like) != 2:
        raise InputError("like= takes a Ratings, or the pair (user ids, item ids).")
    return pd.Index(like[0]), pd.Index(like[1])


def tables_of(
    source: Any, wanted: Sequence[str], options: ReadOptions, notes: Notes
) -> Generator[SourceTable, None, None]:
    """The parts of a source, which all have the first one's columns."""
    if isinstance(source, str | os.PathLike) and source != "-":
        _check_exists(os.fspath(source))
    first = None
    with closing(open_tables(source, wanted, options, notes)) as tables:
        for table in tables:
            if not table.width:
                raise NoRatings(f"{table.name} is empty: it holds no ratings or other rows.")
            first = first or table
            if table.width != first.width or table.header not in (None, first.header):
                raise InputError(
                    f"{table.name} has other columns ({listing(table.names)}) than {first.name} "
                    f"({listing(first.names)}). Make the parts alike, or choose one with {option('member')}."
                )
            yield table


def _check_exists(path: str) -> None:
    if os.path.exists(os.path.expanduser(path)):  # noqa: PTH110, PTH111 - pathlib's raise on text that is no path
        return
    if re.match(r"\w\w+://", path):
        raise InputError(f"{path} is an address, not a file. Download it first, or pipe it in and give '-'.")
    near = get_close_matches(path.lower(), list(_named.SETS), n=1)
    hint = f"Did you mean {near[0]}?" if near else f"The named sets are {', '.join(_named.SETS)}."
    raise InputError(f"No such file or data set: {path[:300]!r}. {hint}")


def _from_tables(source: Any, options: ReadOptions, known: Known, notes: Notes) -> Ratings:
    rows, first, wide, chosen, parts = None, None, None, {}, 0
    with closing(tables_of(source, RATING_FILES, options, notes)) as tables:
        for table in tables:
            if rows is None:
                first, wide = table, detect_wide(table, options, notes)
                chosen = {} if wide else choose_columns(table, options, notes)
                rows = GatheredRows(user=GatheredColumn(), item=GatheredColumn(), rating=GatheredColumn())
                if "timestamp" in chosen:
                    rows.columns["timestamp"] = GatheredColumn(None if options.date_format else quick_times)
            elif wide and wide.ids is None:
                raise InputError(
                    f"{table.name} is one of several wide parts without user ids. Give {option('member')}."
                )
            kinds = [
                INTEGER,
                INTEGER,
                INTEGER if options.decimal == "," else NUMBER,
                TEXT if options.date_format else NUMBER,
            ]
            rows.extend(
                table, melt(table, wide, notes) if wide else table.chunks(list(chosen.values()), kinds[: len(chosen)])
            )
            parts += 1
    assert rows is not None and first is not None
    if not rows.count:
        raise NoRatings(f"{first.name} has a header but no ratings: it is empty below its column names.")

    origin = {"source": first.name, "layout": wide.layout if wide else "long", **first.origin}
    if parts > 1:
        origin["source"] += f" and {parts - 1:,} more parts"
    if not first.typed:
        origin["header"] = "no" if first.header is None or origin["layout"] == "netflix" else "yes"
    origin |= {role: first.label(position) for role, position in chosen.items()}
    if wide:
        origin |= wide.describe(table)
        options = replace(options, missing=tuple(dict.fromkeys([*options.missing, *wide.unrated])))
    return Assembly(rows, origin, options, notes).ratings(first.typed, known)


def _from_sparse(matrix: Any, options: ReadOptions, notes: Notes) -> Ratings:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError("A sparse matrix of ratings must have two dimensions, users and items, and real values.")
    if max(*matrix.shape, matrix.nnz) > _limits.ROWS:
        raise InputError(f"The sparse matrix has more rows, columns or entries than the limit of {_limits.ROWS:,}.")
    if not matrix.nnz:
        raise NoRatings("The sparse matrix is empty: it holds no ratings.")
    entries = matrix.tocoo(copy=False)
    if matrix.format == "bsr":  # its blocks are padded with zeros that nobody stored
        entries = entries.copy()
        entries.eliminate_zeros()
    values = entries.data.view(np.uint8) if entries.dtype == bool else entries.data
    rows = GatheredRows(user=GatheredColumn(), item=GatheredColumn(), rating=GatheredColumn())
    rows.add("the sparse matrix, entry", Chunk([entries.row, entries.col, values], range(entries.nnz)))
    origin = {"source": "the sparse matrix", "layout": "sparse"}
    return Assembly(rows, origin, options, notes).ratings(True, (None, None), matrix.shape)
