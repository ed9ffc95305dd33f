"""From rows that hold several items to one row for each item."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from lowrank_recsys.data._detection.baskets import FILLERS, LISTS, Packing
from lowrank_recsys.data._fields import python_literal
from lowrank_recsys.data._table import Chunk


def unpack(chunks: Iterator[Chunk], at: int, packing: Packing, first: int) -> Iterator[Chunk]:
    """`at` is the items' column. Those of `packing.added_roles` come last, and baskets count from `first`."""
    for columns, lines in chunks:
        # A row without items keeps one blank, by which it is counted as left out.
        baskets = [_items_in(cell, packing.separator) or [None] for cell in columns[at].tolist()]
        rows = np.repeat(np.arange(len(baskets)), list(map(len, baskets)))
        items = np.fromiter(chain.from_iterable(baskets), object, len(rows))
        added = [first + rows] * packing.numbers_baskets
        if packing.counted:
            parts = pd.Series(items, dtype=object).str.extract(packing.counted)
            items = np.where(parts["item"].isna(), items, parts["item"])
            added.append(parts["count"].astype(float).fillna(1).to_numpy())
        unpacked = [items if position == at else column.take(rows) for position, column in enumerate(columns)]
        yield Chunk(unpacked + added, np.asarray(lines)[rows])
        first += len(baskets)


def _items_in(cell: Any, separator: str) -> list[Any]:
    if not isinstance(cell, str):
        items = list(cell) if pd.api.types.is_list_like(cell) else [] if pd.isna(cell) else [cell]
    elif separator != LISTS:
        items = [part for part in map(str.strip, cell.split(separator)) if part]
    else:
        items = _written_list(cell.strip())
    return [item for item in items if str(item) not in FILLERS]


def _written_list(text: str) -> list[Any]:
    """As Python, JSON or NumPy writes a list, with or without quotes, or in braces."""
    text = f"[{text[1:-1]}]" if text.startswith("{") and text.endswith("}") else text
    if ("'" in text or '"' in text) and isinstance(items := python_literal(text.replace("' '", "', '")), list):
        return items
    inside = text.removeprefix("[").removesuffix("]")
    is_spaced = "," not in inside and inside.replace(" ", "").isdecimal()
    return _items_in(inside, " " if is_spaced else ",")
