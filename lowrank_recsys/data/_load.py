"""`load_ratings`, which takes a source through all the stages."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._datasets import named as _named
from lowrank_recsys.data._detection.baskets import choose_packing
from lowrank_recsys.data._detection.columns import choose_columns, chooser_for, settle_feedback
from lowrank_recsys.data._detection.ids import IDS
from lowrank_recsys.data._detection.wide import Wide, detect_wide
from lowrank_recsys.data._notes import NoRatings, Notes, option
from lowrank_recsys.data._options import GIVE_IDS, ReadOptions
from lowrank_recsys.data._parsing.assemble import ClickAssembly, Known, RatingAssembly
from lowrank_recsys.data._parsing.checks import check_ids_repeat
from lowrank_recsys.data._parsing.gather import GatheredColumn, GatheredRows
from lowrank_recsys.data._parsing.melt import melt
from lowrank_recsys.data._parsing.times import quick_times
from lowrank_recsys.data._parsing.unpack import unpack
from lowrank_recsys.data._personal import refuse_personal_export
from lowrank_recsys.data._ratings import Ratings
from lowrank_recsys.data._readers.matrix import SparseTable
from lowrank_recsys.data._readers.streams import RATING_FILES
from lowrank_recsys.data._remembered import detect_like, reading_of
from lowrank_recsys.data._sources import tables_of
from lowrank_recsys.data._table import INTEGER, NUMBER, NUMBERED_ROWS, TEXT, Chunk, Source, SourceTable

Like = Ratings | tuple[pd.Index, pd.Index] | None


def load_ratings(
    source: Source,
    *,
    user: Hashable = None,
    item: Hashable = None,
    rating: Hashable = None,
    timestamp: Hashable = None,
    basket: Hashable = None,
    event: Hashable = None,
    missing: float | str | Iterable[float | str] | None = None,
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
    implicit: bool | None = None,
    guest: Hashable | Iterable[Hashable] = None,
) -> Ratings:
    """Load ratings or clicks from a file, a table in memory or a named data set.

    The format and the columns are detected. Every keyword overrules a part of that.

    Parameters
    ----------
    source : path, str, file object, DataFrame, sparse matrix or Ratings
        A text, JSON, Parquet, spreadsheet or .npz file, packed or not; an archive or a folder; "-" for standard input;
        a data set's name, such as "demo"; a Surprise Dataset or Trainset; a Polars or Arrow table;
        or a list of tuples, which are (user, item, rating, time), or for clicks (user, item, count, time).
    user, item, rating, timestamp : str or int
        A column's name, or its position from 0. `timestamp=False` does without times.
        For clicks, `rating` is the column of counts or amounts, and `rating=False` counts every row once.
    basket, event : str or int
        For clicks, the column of order or session ids, and that of each event's kind, such as "view" or "buy".
        Giving one implies clicks, and False does without.
    missing : number, str or a list of them
        Values that mean "unrated".
    scale : (float, float)
        The lowest and highest possible rating; by default, those that occur. A rating outside it is an error.
    duplicates : {"latest", "first", "last", "mean", "error"}
        For a pair rated twice. By default the latest by time stays, or the last where there is no time.
        Clicks add up.
    blanks : {"skip", "error"}
        For a row without a rating or an id.
    layout : {"long", "wide", "wide-items", "matrix", "jester", "netflix", "baskets", "adjacency"}
        A row for each rating; for each user; for each item; for each user, without ids; as in those two sets;
        a row of items for each basket; or the same with a user first.
    encoding, separator, header, decimal, date_format
        How a text file is written, such as "cp1252", ";", True, "," and "%d/%m/%Y".
    sheet, member : str
        The sheet of a workbook; the file in an archive or a folder.
    like : Ratings or (users, items)
        Spell the ids as these do, so that a test file lines up with a training file.
    implicit : bool
        True reads the rows as clicks, plays or purchases. By default that is done, with a notice, only for a table
        with nothing but two ids and perhaps a time, a basket and a kind of event. False never does it.
    guest : id or a list of them
        User ids that stand for no one, whose rows are left out. By default those are NA or NULL among numbered ids
        and, in clicks, an id such as 0 or "guest" with far more rows than any user. False keeps every id.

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

    Examples
    --------
    >>> from lowrank_recsys import load_ratings
    >>> load_ratings("demo").scale
    (1.0, 5.0)
    >>> clicks = load_ratings([("ann", "tea"), ("bob", "tea"), ("ann", "tea")], implicit=True)
    >>> clicks.to_sparse().toarray().tolist()
    [[2.0], [1.0]]
    """
    keywords = dict(locals())
    return load_like(keywords.pop("source"), None, **keywords)


def load_like(source: Source, reading: Mapping[str, Any] | None, *, like: Like = None, **keywords: Any) -> Ratings:
    """`load_ratings` for a further file of the source whose `Ratings._reading` is `reading`. The keywords overrule it.

    A remembered column that the file has is used. Another takes its place only with a notice and if it has no rival,
    or if all columns have the names that `Ratings.events` gives them. Tuples and `Ratings` are read as always.
    """
    options, notes, known, inherited = ReadOptions(**keywords), Notes(), known_ids(like), None
    if isinstance(source, Ratings):
        as_loaded = ReadOptions(blanks=options.blanks).defaulting_to(source.implicit)
        options = options.defaulting_to(source.implicit)
        if like is None and options == as_loaded:
            return source
        source, options, inherited = _reloading(source, options)
    elif reading:
        options = _remembering(options.defaulting_to(reading.get("implicit")), reading)
    if (entry := _named.named_set(source)) is not None:
        options = options.defaulting_to(entry.implicit or None)
        ratings = _from_tables(_named.ratings_source(entry, notes), options, known, notes)
        if entry.ratings_file is None:
            ratings.origin.update(source=entry.name, format="named set")
        ratings.origin["about"] = entry.about
        # No further file comes from a named set.
        ratings._reading = {"implicit": ratings.implicit}
    else:
        ratings = _from_tables(source, options, known, notes)
    if inherited is not None:
        ratings._reading = inherited
    notes.warn()
    return ratings


def _reloading(source: Ratings, options: ReadOptions) -> tuple[Source, ReadOptions, Mapping[str, Any] | None]:
    """What to read of `source`, with which options, and the reading that the result inherits."""
    if not (options.scale or options.missing or options.implicit):
        options = replace(options, scale=source.scale)
    # Its ids have been judged once, and stay as they are.
    options = replace(options, layout=options.layout or "long", guest=options.guest or False)
    if options.implicit != source.implicit:
        return source, options, None
    # These options speak of the columns and the values of `frame`.
    about_pairs = options.missing or options.duplicates or {options.user, options.item, options.rating} != {None}
    return source if about_pairs else source.events, options, source._reading


def _remembering(options: ReadOptions, reading: Mapping[str, Any]) -> ReadOptions:
    if bool(options.implicit) != reading.get("implicit"):
        reading = {name: value for name, value in reading.items() if name not in ("rating", "basket", "event")}
    return replace(options, remembered=reading)


def known_ids(like: Like) -> Known:
    if like is None:
        return None, None
    if isinstance(like, Ratings):
        return like.users, like.items
    if not isinstance(like, tuple | list) or len(like) != 2:
        raise InputError("like= takes a Ratings, or the pair (user ids, item ids).")
    return pd.Index(like[0]), pd.Index(like[1])


def _from_tables(source: Source, options: ReadOptions, known: Known, notes: Notes) -> Ratings:
    options = replace(options.defaulting_to(False if options.missing else None), may_hold_baskets=True)
    rows, first, wide, packing, parts = GatheredRows(), None, None, None, 0
    chosen: dict[str, int] = {}
    with closing(tables_of(source, RATING_FILES, options, notes)) as tables:
        for table in tables:
            if not table.has_rows:
                continue
            if first is None:
                first, (options, wide, chosen) = table, _detect(table, options, notes)
                chosen, packing = (chosen, None) if wide else choose_packing(table, chosen, options, notes)
                added = packing.added_roles if packing else []
                rows = gathering([*IDS, "rating"] if wide else [*chosen, *added], options)
            elif (wide and wide.ids is None) or isinstance(table, SparseTable) or "user" in table.origin:
                mend = GIVE_IDS if "user" in table.origin else f"Give {option('member')}."
                raise InputError(f"{table.name} is one of several parts without user ids. {mend}")
            chunks = melt(table, wide, notes) if wide else role_chunks(table, chosen, options)
            rows.extend(table, unpack(chunks, [*chosen].index("item"), packing, rows.count + 1) if packing else chunks)
            parts += 1
    if first is None or not rows.count:
        raise NoRatings(f"{table.name} has a header but no ratings: it is empty below its column names.")

    asked, options = options, settle_feedback(options, bool(wide) or "rating" in chosen, first.name, notes)
    missing = tuple(dict.fromkeys([*options.missing, *wide.unrated])) if wide else options.missing
    shape = first.shape if isinstance(first, SparseTable) else None
    origin = _describe(first, parts, wide, {} if shape else chosen, chooser_for(options).value)
    origin |= {"basket": NUMBERED_ROWS} if packing and packing.numbers_baskets else {}
    variant = ClickAssembly if options.implicit else RatingAssembly
    assembly = variant(rows, origin, first.typed, replace(options, missing=missing), notes)
    ratings = assembly.ratings(known, shape)
    ratings._reading = reading_of(first, wide, chosen, replace(options, **assembly.proven), packing)
    if not (wide or packing or first.positional) and options.user is None and options.layout is None:
        check_ids_repeat(ratings, first, chosen, bool(options.implicit and not asked.implicit), notes)
    ratings.notices = tuple(notes.messages())
    return ratings


def _detect(table: SourceTable, options: ReadOptions, notes: Notes) -> tuple[ReadOptions, Wide | None, dict[str, int]]:
    """The options to go on with, how the table is laid out if it is wide, and otherwise the position of each role."""
    if isinstance(table, SparseTable):
        for role in options.click_roles:
            raise InputError(f"A sparse matrix has no column of {role}s. Leave out {option(role)}.")
        return options, None, {"user": 0, "item": 1} | ({} if options.rating is False else {"rating": 2})
    if options.user is None and options.layout is None and options.remembered.get("user") not in table.names:
        refuse_personal_export(table)
    if options.remembered:
        return detect_like(table, options, notes)
    wide = detect_wide(table, options, notes)
    return options, wide, {} if wide else choose_columns(table, options, notes)


def gathering(roles: Sequence[str], options: ReadOptions) -> GatheredRows:
    """Empty columns for these roles."""
    prepare = {"timestamp": None if options.date_format else quick_times}
    return GatheredRows(**{role: GatheredColumn(prepare.get(role)) for role in roles})


def role_chunks(table: SourceTable, chosen: dict[str, int], options: ReadOptions) -> Iterator[Chunk]:
    """The chosen columns, each as numbers where its role and the options allow that."""
    kinds = {
        "rating": INTEGER if options.decimal == "," else NUMBER,
        "timestamp": TEXT if options.date_format else NUMBER,
    }
    return table.chunks(list(chosen.values()), [kinds.get(role, INTEGER) for role in chosen])


def _describe(table: SourceTable, parts: int, wide: Wide | None, chosen: dict[str, int], value: str) -> dict[str, str]:
    """The value of `Ratings.origin`."""
    origin = {"source": table.name, "layout": wide.layout if wide else "long", **table.origin}
    if parts > 1:
        origin["source"] += f" and {parts - 1:,} more parts"
    if not table.typed:
        origin["header"] = "no" if table.header is None or origin["layout"] == "netflix" else "yes"
    origin |= {value if role == "rating" else role: table.label(at) for role, at in chosen.items()}
    origin |= table.origin
    if wide:
        rows, across = wide.roles
        origin[rows] = NUMBERED_ROWS if wide.ids is None else table.label(wide.ids.position)
        origin[across] = f"{table.label(wide.cells[0].position)} to {table.label(wide.cells[-1].position)}"
    return origin
