"""Item titles: MovieLens' item files, or any table of ids and titles."""

import re
import warnings
import zipfile
from collections.abc import Hashable
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError, Notice
from lowrank_recsys.data._datasets import named as _named
from lowrank_recsys.data._detection.cells import ENOUGH_ROWS, is_date, is_number, mostly
from lowrank_recsys.data._detection.names import is_author_name, is_index_name, rank, title_rank
from lowrank_recsys.data._keys import matching_key, may_be_key, possible_keys
from lowrank_recsys.data._load import Like, known_ids
from lowrank_recsys.data._notes import Notes, counted, listing
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._parsing.gather import GatheredColumn, GatheredRows
from lowrank_recsys.data._parsing.ids import BLANK, code_ids, settle_ids
from lowrank_recsys.data._ratings import drop_unused
from lowrank_recsys.data._readers.delimited import DelimitedTable
from lowrank_recsys.data._readers.streams import DAMAGE, TITLE_FILES, list_folder
from lowrank_recsys.data._sources import tables_of
from lowrank_recsys.data._table import INTEGER, TEXT, Source, SourceTable

# MovieLens' rating files, and the item files that may lie beside each.
_BESIDE = {r"u\.data|u\w\.(base|test)": ("u.item",), r"ratings\.[\w.]+|r\w\.(train|test)": ("movies.dat", "movies.csv")}


def load_titles(
    source: Source, *, item: Hashable = None, title: Hashable = None, like: Like = None, **options: Any
) -> pd.Series:
    """Load the items' titles.

    Parameters
    ----------
    source : path, str, file object or DataFrame
        u.item, movies.dat, movies.csv or any table of ids and titles; a folder or an archive that holds one;
        or a data set's name.
    item, title : str or int
        A column's name, or its position from 0.
    like : Ratings or (users, items)
        Spell the ids as these ratings spell their items. Of several columns of ids, take the one that holds theirs.
    **options
        `encoding`, `separator`, `header`, `sheet` and `member`, as for `load_ratings`.

    Returns
    -------
    Series
        Titles, indexed by item id.

    Examples
    --------
    >>> import io
    >>> from lowrank_recsys.data import load_titles
    >>> load_titles(io.StringIO("id,title\\n7,The Salt Road\\n")).to_dict()
    {7: 'The Salt Road'}
    """
    return _load_texts(source, item, title, known_ids(like)[1], ReadOptions(**options, is_catalogue=True))


def load_authors(source: Source, like: Like) -> pd.Series | None:
    """The authors in a table of titles, indexed by item id, or None if it has no column of them."""
    options = ReadOptions(is_catalogue=True)
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)  # they were given for the titles
        with closing(tables_of(source, TITLE_FILES, options, Notes())) as tables:
            name = next(filter(is_author_name, next(tables).names), None)
        if name is not None:
            return _load_texts(source, None, name, known_ids(like)[1], options)
    return None


def _load_texts(
    source: Source, item: Hashable, title: Hashable, known: pd.Index | None, options: ReadOptions
) -> pd.Series:
    if (entry := _named.named_set(source)) is not None:
        source = _named.titles_source(entry)
    notes, rows, keys = Notes(), GatheredRows(), list[int]()
    with closing(tables_of(source, TITLE_FILES, options, notes)) as tables:
        for table in tables:
            if not keys:
                ids_at, text = _choose(table, item, title)
                others = [] if known is None or item is not None else possible_keys(table.names, table.sample, "item")
                keys = [ids_at, *(at for at in others if at not in (ids_at, text))]
                are_shared = (
                    title is None and title_rank(table.names[text]) not in (0, 2) and _is_shared(table, text, ids_at)
                )
                rows = GatheredRows(**{str(at): GatheredColumn() for at in (*keys, "title")})
            if isinstance(table, DelimitedTable):
                table.last_takes_surplus = text == table.width - 1
            rows.extend(table, table.chunks([*keys, text], [*[INTEGER] * len(keys), TEXT]))
    if not rows.count:
        raise InputError(f"{table.name} has a header but no titles.")

    title_codes, titles = code_ids(rows.columns["title"], typed=False)
    coded = {at: code_ids(rows.columns[str(at)], table.typed) for at in keys}
    if known is not None and item is None:
        coded[text] = title_codes, titles  # the ratings may name their items by title
    cells = {at: np.append(ids.astype(object), "")[codes] for at, (codes, ids) in coded.items()}
    key = keys[0] if known is None else matching_key(cells, table.names, keys[0], known, notes)
    codes, ids = coded[key]
    if are_shared and key != keys[0] and not mostly(_is_figure, table.sample(keys[0])):
        title_codes, titles = coded[keys[0]]  # what was taken for the ids names the items
    elif are_shared:
        notes.say(
            f"Took the titles from {table.label(text)} of {table.name}, though many items share each of its values. "
            "To choose another column, call it title."
        )
    blank = (codes == BLANK) | (title_codes == BLANK)
    if blank.all():
        raise InputError(f"{table.name} has no row with both an id and a title.")
    if blank.any():
        notes.tally("Left out {} with no id or no title", int(blank.sum()), rows.place(blank.argmax()))
    codes, index = settle_ids(*drop_unused(codes[~blank], ids), "item", table.typed, known, notes)
    title_codes = title_codes[~blank]
    firsts = title_codes[np.unique(codes, return_index=True)[1]]
    if len(torn := np.unique(codes[title_codes != firsts[codes]])):
        notes.say(
            f"{table.name} has several titles for {counted(len(torn), 'item')}: {listing(index[torn])}. "
            "The first stays."
        )
    notes.warn()
    return pd.Series([str(text) for text in titles[firsts]], index=index.rename("item"), name="title")


def find_titles(source: Source, *, like: Like = None) -> pd.Series | None:
    """The titles that come with a source of ratings, or None.

    Named sets have them, and so have MovieLens folders and archives and the rating files inside such folders.

    Examples
    --------
    >>> from lowrank_recsys.data import find_titles
    >>> len(find_titles("demo"))
    400
    """
    if _named.named_set(source) is not None:
        found = source, None
    elif not isinstance(source, str | Path) or (found := _item_file(Path(source).expanduser())) is None:  # type: ignore[assignment]
        return None
    try:
        return load_titles(found[0], member=found[1], like=like)
    except InputError as error:
        notes = Notes()
        notes.say(f"Going on without titles. {error}")
        notes.warn()
        return None


def _item_file(path: Path) -> tuple[Path, str | None] | None:
    if path.is_dir():
        names = list_folder(path)
    elif path.is_file() and zipfile.is_zipfile(path):
        try:
            with zipfile.ZipFile(path) as archive:
                names = archive.namelist()
        except DAMAGE:
            return None
    else:
        beside = (name for pattern, names in _BESIDE.items() if re.fullmatch(pattern, path.name) for name in names)
        return next(((path.parent / name, None) for name in beside if (path.parent / name).is_file()), None)
    known = [name for names in _BESIDE.values() for name in names]
    found = [name for name in names if PurePosixPath(name).name in known]
    return (path, found[0]) if len(found) == 1 else None


def _choose(table: SourceTable, item: Hashable, title: Hashable) -> tuple[int, int]:
    """The likeliest columns of ids and of titles."""
    names, columns = table.names, range(table.width)
    ids = None if item is None else table.find(item, "item=")
    titles = None if title is None else table.find(title, "title=")
    if titles is None:
        ranked = [(found, at) for at in columns if at != ids and (found := title_rank(names[at])) is not None]
        titles = min(ranked)[1] if ranked else None
    if ids is None:
        others = [at for at in columns if at != titles]
        ranked = [(found, at) for at in others if (found := rank("item", names[at])) is not None]
        ranked += [(4.5, at) for at in others if names[at].lower() == "id"]  # type: ignore[misc]
        ranked += [(8, at) for at in others if may_be_key(names[at], "item") and not is_index_name(names[at])]
        if others and titles is not None and _is_shared(table, others[0], titles):
            ranked += [(9, at) for at in others if len(set(cells := table.sample(at))) == len(cells)]
        ranked += [(10 if names[at] or table.header is None else 11, at) for at in others]
        ids = min(ranked)[1] if ranked else None
    if titles is None:
        samples = {at: table.sample(at) for at in columns if at != ids and rank("user", names[at]) is None}
        wordy = (at for at, cells in samples.items() if any(cells) and not mostly(_is_figure, cells))
        titles = min(wordy, key=lambda at: _is_shared(table, at, ids or 0), default=None)
    if ids is None or titles is None:
        held = listing(names if table.header is not None else (cell for at in columns for cell in table.sample(at)[:1]))
        raise InputError(
            f"Found no id and title columns in {table.name}, which starts with {held}. Call them item and title."
        )
    return ids, titles


def _is_shared(table: SourceTable, at: int, ids_at: int) -> bool:
    """Whether many items share each of a column's values, as they share a category."""
    n_items = len({key for key, cell in zip(table.sample(ids_at), table.sample(at), strict=True) if cell})
    return n_items >= ENOUGH_ROWS and 2 * len(set(table.sample(at))) < n_items


def _is_figure(cell: str) -> bool:
    return is_number(cell) or is_date(cell)
