"""Reduce a table of attributes that repeats its ids to one row for each id."""

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import factorize
from lowrank_recsys.data._attributes.cells import Cells
from lowrank_recsys.data._attributes.kinds import names_a_code
from lowrank_recsys.data._detection.names import sure_roles
from lowrank_recsys.data._notes import Notes, counted, listing

# With at least this many rows for each id, the table is a long one, such as a row for each tag of each item.
LONG_TABLE_ROWS = 1.5


def one_row_each(frame: pd.DataFrame, name: str, has_header: bool, notes: Notes) -> pd.DataFrame:
    role, (owners, ids) = frame.index.name, factorize(frame.index)
    if len(frame) < LONG_TABLE_ROWS * len(ids):
        repeated = ids[np.bincount(owners) > 1]
        notes.say(f"{name} has several rows for {counted(len(repeated), role)}: {listing(repeated)}. The last stays.")
        return frame[~frame.index.duplicated(keep="last")]
    has_numbers = any(dtype.kind in "iuf" for dtype in frame.dtypes)
    if {"user", "item", "rating"} <= sure_roles([role, *frame]) or (
        not has_header and frame.shape[1] > 1 and has_numbers
    ):
        raise InputError(
            f"The rows of {name} look like ratings, with several for each {role}. As attributes they would give the "
            f"model its own answers. Give a table with one row for each {role}."
        )
    notes.say(f"{name} has several rows for each {role}. Numbers were averaged, and other values gathered in lists.")
    return pd.DataFrame({label: _gathered(column, owners) for label, column in frame.items()}).set_axis(
        ids.rename(role)
    )


def _gathered(column: pd.Series, owners: np.ndarray) -> pd.Series:
    is_label = names_a_code(str(column.name))
    if column.dtype.kind in "biufmM" and not is_label:
        return column.groupby(owners).mean()
    cells = Cells.of(column)
    lists: list[dict[str, None]] = [{} for _ in range(owners.max() + 1)]
    for owner, code in zip(owners[cells.codes >= 0].tolist(), cells.codes[cells.codes >= 0].tolist(), strict=True):
        cell = cells.distinct[code]
        lists[owner].update(dict.fromkeys(cell if isinstance(cell, tuple) else [cell]))
    if max(map(len, lists)) == 1:  # as for a title that is repeated in each row
        return pd.Series([next(iter(values), None) for values in lists], dtype=object)
    return pd.Series([list(values) for values in lists])
