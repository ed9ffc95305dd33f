"""The items' attributes as they were given, for `where` and `at_most`. Their encoding for the model loses them."""

import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import spelling_of
from lowrank_recsys._core.sparse import cells as cells_of
from lowrank_recsys._core.sparse import csr_from_arrays, csr_to_arrays, flags_at, take_rows
from lowrank_recsys.data import AttributeEncoder, to_seconds

TEXT, NUMBER, DATE = "text", "number", "date"
# A column whose values are longer than this on average holds descriptions, which nobody filters by.
LONGEST_VALUES = 100
# A number that may have a currency sign or a unit, as in "$3.99" or "120 min".
_AMOUNT = r"^[^\d.,-]*(-?\d*\.?\d+(?:[eE][-+]?\d+)?)\s*([^\d]*)$"
# These stand for powers of ten, as in "19M", so a column that mixes them has no one unit.
_MAGNITUDE = r"[kKMG]B?|B|bn"
# An element of a list that is written as JSON or as pandas writes it.
_ELEMENT = re.compile(r"""(?:"([^"]*)"|'([^']*)'|([^\s,\[\]]+))""")
_NAME_OF_ELEMENT = re.compile(r"""["']name["']:\s*(?:"([^"]*)"|'([^']*)')""")


def key_of(text: str) -> str:
    """The form in which values are compared."""
    return unicodedata.normalize("NFKC", text).casefold().strip()


@dataclass(frozen=True, eq=False)
class Column:
    """`cells` is items x `values`. Those are distinct: texts in their first spelling, or numbers, or Unix seconds."""

    kind: str
    values: np.ndarray
    cells: sparse.csr_array

    @classmethod
    def of(cls, kind: str, rows: np.ndarray, values: np.ndarray, n_rows: int) -> Self:
        """From the row of each value, where values may repeat."""
        if kind == TEXT:
            first: dict[str, tuple[int, str]] = {}
            codes = np.array([first.setdefault(key_of(text), (len(first), text))[0] for text in values], np.int64)
            distinct = np.array([text for _, text in first.values()], dtype=object)
        else:
            distinct, codes = np.unique(values, return_inverse=True)
        cells = sparse.csr_array((np.ones(len(rows), np.float32), (rows, codes)), shape=(n_rows, len(distinct)))
        return cls(kind, distinct, cells)

    def taken(self, rows: np.ndarray) -> Self:
        """These rows, where -1 is a blank one, and no value that only the others have."""
        cells = take_rows(self.cells, rows)
        used = np.flatnonzero(np.bincount(cells.indices, minlength=len(self.values)))
        return replace(self, values=self.values[used], cells=cells[:, used].sorted_indices())

    def followed_by(self, other: Self) -> Self:
        mine, theirs, n_rows = self.cells.tocoo(), other.cells.tocoo(), self.cells.shape[0]
        values = np.concatenate([self.values[mine.col], other.values[theirs.col]])
        return self.of(other.kind, np.append(mine.row, n_rows + theirs.row), values, n_rows + other.cells.shape[0])

    @cached_property
    def places(self) -> dict[str | float, int]:
        """The position of each number, or of each text by its key."""
        values = self.values.tolist()
        return {value: at for at, value in enumerate(map(key_of, values) if self.kind == TEXT else values)}

    @cached_property
    def counts(self) -> np.ndarray:
        """For each value, the number of items that have it."""
        return np.bincount(self.cells.indices, minlength=len(self.values))

    def of_item(self, item: int) -> list[int]:
        """The positions of the item's values."""
        return self.cells.indices[self.cells.indptr[item] : self.cells.indptr[item + 1]].tolist()

    def items_with(self, places: np.ndarray | list[int]) -> np.ndarray:
        """Flags the items that have any of the values at these positions."""
        items, values = self._entries
        return flags_at(items[flags_at(places, len(self.values))[values]], self.cells.shape[0])

    @cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray]:
        return cells_of(self.cells)


@dataclass(frozen=True, eq=False)
class ItemValues:
    columns: Mapping[str, Column]
    n_items: int

    def taken(self, rows: np.ndarray) -> Self:
        return type(self)({name: column.taken(rows) for name, column in self.columns.items()}, len(rows))

    def followed_by(self, table: pd.DataFrame, encoder: AttributeEncoder) -> Self:
        """With the table's rows added. A column that it lacks is blank in them, as it is for the encoder."""
        given, columns = {str(name): cells for name, cells in table.items()}, {}
        for name in dict.fromkeys([*self.columns, *encoder.kinds]):
            old = self.columns.get(name)
            cells = given.get(name, pd.Series(np.nan, table.index)).reset_index(drop=True)
            new = _read(cells, encoder.features.get(name), old.kind if old and len(old.values) else None)
            if old or new.kind != TEXT or sum(map(len, new.values)) <= LONGEST_VALUES * len(new.values):
                old = old or Column.of(new.kind, np.empty(0, np.int64), new.values[:0], self.n_items)
                columns[name] = replace(old, values=old.values.astype(new.values.dtype)).followed_by(new)
        return type(self)(columns, self.n_items + len(table))

    def to_state(self) -> tuple[list[dict[str, Any]], dict[str, np.ndarray]]:
        """The columns share their arrays, one after the other, since a table may have hundreds."""
        columns = self.columns.values()
        header = [
            {"name": name, "kind": one.kind, "values": one.values.tolist() if one.kind == TEXT else len(one.values)}
            for name, one in self.columns.items()
        ]
        numbers = np.concatenate([np.empty(0), *(one.values for one in columns if one.kind != TEXT)])
        cells = sparse.block_diag([sparse.csr_array((0, 0), dtype=np.float32), *(one.cells for one in columns)], "csr")
        return header, {"numbers": numbers} | csr_to_arrays(cells, "")

    @classmethod
    def from_state(cls, header: list[dict[str, Any]], arrays: Mapping[str, np.ndarray], n_items: int) -> Self:
        """The inverse of `to_state`. Raises KeyError, TypeError or ValueError where the state is damaged."""
        sizes = [len(one["values"]) if one["kind"] == TEXT else one["values"] for one in header]
        cells, columns = csr_from_arrays(arrays, "", (n_items * len(header), sum(sizes))), {}
        numbers, first = arrays["numbers"].astype(np.float64), 0
        for at, (one, size) in enumerate(zip(header, sizes, strict=True)):
            if one["kind"] == TEXT:
                values = np.array([text for text in one["values"] if isinstance(text, str)], dtype=object)
            else:
                values, numbers = numbers[:size], numbers[size:]
            if one["kind"] not in (TEXT, NUMBER, DATE) or values.shape != (size,):
                raise ValueError("an attribute's values are not what it says")
            own = cells[at * n_items : (at + 1) * n_items, first : first + size]
            columns[str(one["name"])], first = Column(one["kind"], values, own), first + size
        return cls(columns, n_items)


def _read(cells: pd.Series, features: Any, kind: str | None) -> Column:
    """Read a column as the `kind` that it was before, or else as its type and the encoder's `features` suggest."""
    n_rows, cells = len(cells), cells.dropna()
    if isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.astype(object).infer_objects()
    hint = kind or (DATE if cells.dtype.kind == "M" else getattr(features, "kind", None))
    numbers = None if kind == TEXT else _dates(cells) if hint == DATE else _numbers(cells, hint in (NUMBER, "flag"))
    if numbers is not None:
        known = np.isfinite(numbers)
        return Column.of(DATE if hint == DATE else NUMBER, cells.index.to_numpy()[known], numbers[known], n_rows)
    if kind in (NUMBER, DATE):
        notify(
            f"The attribute {cells.name!r} held {kind}s, but the new rows hold text, so filters take those for blank. "
            "Write it as it was before."
        )
        return Column.of(kind, np.empty(0, np.int64), np.empty(0), n_rows)
    texts = [_texts(cell, getattr(features, "separator", "")) for cell in cells.tolist()]
    rows = np.repeat(cells.index.to_numpy(), np.fromiter(map(len, texts), np.int64))
    return Column.of(TEXT, rows, np.array([text for some in texts for text in some], dtype=object), n_rows)


def _dates(cells: pd.Series) -> np.ndarray | None:
    with suppress(InputError):
        return to_seconds(cells)
    return None


def _numbers(cells: pd.Series, in_text: bool) -> np.ndarray | None:
    """None unless every number can be read exactly. A text without a digit, such as "unknown", is a blank."""
    if cells.dtype.kind == "m":
        return cells.dt.total_seconds().to_numpy(np.float64)
    if cells.dtype.kind in "biuf":
        # By way of text, so that a float32 of 19.99 stays 19.99.
        numbers = (cells.astype(str) if cells.dtype == np.float32 else cells).astype(np.float64).to_numpy()
        return numbers if cells.dtype.kind == "f" or (np.abs(numbers) < 2**53).all() else None
    if not in_text:
        return None
    texts = cells.map(lambda cell: str(int(cell) if isinstance(cell, bool) else cell)).astype(object)
    amounts = texts.str.extract(_AMOUNT)
    numbers, units = amounts[0].astype(np.float64).to_numpy(), amounts[1].dropna().str.rstrip("+ ")
    if units.nunique() > 1 and units.str.fullmatch(_MAGNITUDE).any():
        return None
    return None if texts[np.isnan(numbers)].str.contains(r"\d").any() else numbers


def _texts(cell: object, separator: str) -> list[str]:
    """The values in one cell."""
    if isinstance(cell, Mapping):
        return _texts(cell["name"] if "name" in cell else [f"{key}: {part}" for key, part in cell.items()], "")
    if isinstance(cell, list | tuple | set | frozenset | np.ndarray):
        return [text for part in cell if pd.isna(part) is not True for text in _texts(part, "")]
    text = spelling_of(cell).strip()
    if separator and text.startswith("[") and text.endswith("]"):
        parts = list(map("".join, _NAME_OF_ELEMENT.findall(text) or _ELEMENT.findall(text)))
    else:
        parts = text.split(separator) if separator else [text]
    return list(filter(None, map(str.strip, parts)))
