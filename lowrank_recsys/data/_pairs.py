"""Pairs of a user and an item to predict, perhaps with a time."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import as_index
from lowrank_recsys.data._datasets.named import named_set
from lowrank_recsys.data._detection.columns import choose_columns
from lowrank_recsys.data._detection.ids import IDS
from lowrank_recsys.data._load import Like, gathering, known_ids, load_ratings, role_chunks
from lowrank_recsys.data._notes import Notes
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._parsing.ids import BLANK, code_ids, settle_ids
from lowrank_recsys.data._parsing.times import column_seconds, to_seconds
from lowrank_recsys.data._ratings import Ratings, drop_unused
from lowrank_recsys.data._readers.memory import table_in_memory
from lowrank_recsys.data._readers.streams import RATING_FILES
from lowrank_recsys.data._sources import tables_of
from lowrank_recsys.data._table import FrameTable, Source

_IDS_ONLY: dict[str, Any] = {"rating": False, "basket": False, "event": False}
_NAME_THEM = "Name two columns user and item."
_FORMS = "Pass the pairs as a DataFrame with columns user and item, or as a list of (user, item)."


def load_pairs(source: Source, *, like: Like = None, times: bool = False, **options: Any) -> pd.DataFrame:
    """Load the (user, item) pairs to predict. Repeats stay, and other columns are ignored.

    Parameters
    ----------
    source, like, **options
        As for `load_ratings`.
    times : bool, default False
        Whether to add a column timestamp, in Unix seconds, if the source has times.

    Returns
    -------
    DataFrame
        Columns user and item, in the source's order.

    Examples
    --------
    >>> import io
    >>> from lowrank_recsys.data import load_pairs
    >>> load_pairs(io.StringIO("movie,user\\n10,ann\\n")).to_dict("records")
    [{'user': 'ann', 'item': 10}]
    """
    reading, notes, known = ReadOptions(**options), Notes(), known_ids(like)
    if isinstance(source, Ratings) or sparse.issparse(source) or named_set(source):
        source, reading = load_ratings(source, **options).to_frame(), ReadOptions()
    reading = replace(reading, **_IDS_ONLY, timestamp=reading.timestamp if times else False)
    rows = None
    with closing(tables_of(source, RATING_FILES, reading, notes)) as tables:
        for table in tables:
            if rows is None:
                chosen = choose_columns(table, reading, notes)
                rows = gathering(list(chosen), reading)
            rows.extend(table, role_chunks(table, chosen, reading))
    if rows is None or not rows.count:
        raise InputError(f"{table.name} has a header but no pairs.")

    coded = {role: code_ids(rows.columns[role], table.typed) for role in IDS}
    blank = (coded["user"][0] == BLANK) | (coded["item"][0] == BLANK)
    if blank.all() or (blank.any() and reading.blanks == "error"):
        raise InputError(f"{rows.place(blank.argmax())}: the user or the item is missing. Fill it in or drop the row.")
    if blank.any():
        notes.tally("Left out {} with no user or item id", int(blank.sum()), rows.place(blank.argmax()))
    pairs = {}
    for side, (role, (codes, ids)) in enumerate(coded.items()):
        codes, index = settle_ids(*drop_unused(codes[~blank], ids), role, table.typed, known[side], notes)
        pairs[role] = index.take(codes)
    if "timestamp" in chosen:
        label = table.label(chosen["timestamp"])
        try:
            pairs["timestamp"] = column_seconds(rows.columns["timestamp"], label, reading.date_format)[~blank]
        except InputError as error:
            if reading.timestamp is not None:
                raise
            notes.say(f"Left out the times in {label}. {error}")
    notes.warn()
    return pd.DataFrame(pairs)


def read_pairs(source: Source, *, times: bool = True) -> pd.DataFrame:
    """The columns user, item and perhaps timestamp of a table in memory, chosen as `load_ratings` would choose them.

    Unlike `load_pairs`, this keeps every row and every id as it is, and a DataFrame's index.
    """
    table, notes = _pair_table(source), Notes()
    frame = table.frame
    if not len(frame) and table.width < len(IDS):
        return pd.DataFrame({role: pd.Series(dtype=object) for role in IDS})
    # The callers have none of the options that the loader's messages name.
    try:
        chosen = choose_columns(table, ReadOptions(**_IDS_ONLY, timestamp=None if times else False), said := Notes())
    except InputError:
        raise InputError(f"Cannot tell the ids in {table.name}. {table.inventory()} {_NAME_THEM}") from None
    for message in said.messages():
        notes.say(message.rpartition(". ")[0] + ("." if message.startswith("Left out") else f". {_NAME_THEM}"))
    pairs = pd.DataFrame({role: frame.iloc[:, chosen[role]].reset_index(drop=True) for role in IDS}, copy=False)
    if "timestamp" in chosen:
        label = table.label(chosen["timestamp"])
        try:
            pairs["timestamp"] = to_seconds(frame.iloc[:, chosen["timestamp"]], label)
        except InputError as error:
            notes.say(f"Left out the times in {label}. {error}")
    notes.warn()
    return pairs.set_axis(source.index) if isinstance(source, pd.DataFrame) else pairs


def _pair_table(source: Any) -> FrameTable:
    """Rows are turned into columns one by one, because pandas would make floats of integers that stand beside None."""
    if isinstance(source, Mapping):
        source = dict(source)
    # The class is asked, because a lazy Polars frame would compute its columns.
    is_table = any(hasattr(type(source), name) for name in ("columns", "schema")) or isinstance(source, dict)
    # A Series of ratings has the pairs in its index.
    is_table = is_table or isinstance(source.index if isinstance(source, pd.Series) else source, pd.MultiIndex)
    if is_table or not isinstance(source, Iterable):
        try:
            return table_in_memory(source)
        except InputError as error:
            raise InputError(_FORMS) from error
    rows = np.atleast_1d(source).tolist() if isinstance(source, np.ndarray) else list(source)
    if rows and isinstance(rows[0], Mapping):
        return table_in_memory(rows)
    if not all(isinstance(row, tuple | list | np.ndarray) and len(row) >= len(IDS) for row in rows):
        raise InputError(_FORMS)
    width = max(map(len, rows), default=0)
    # Longer rows, such as Surprise's predictions, hold something else after the pair.
    fields = range(width if width <= len(("user", "item", "rating", "time")) else len(IDS))
    columns = {at: as_index([row[at] if at < len(row) else None for row in rows]) for at in fields}
    return FrameTable(
        pd.DataFrame({at: pd.Series(column) for at, column in columns.items()}), "the list", positional=True
    )
