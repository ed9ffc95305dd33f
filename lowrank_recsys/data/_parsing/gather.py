"""Columns gathered from chunks. Text is kept as codes, so that each distinct spelling is looked at once."""

from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import factorize
from lowrank_recsys.data import _limits
from lowrank_recsys.data._parsing.arrays import joined
from lowrank_recsys.data._table import Chunk, SourceTable


class GatheredColumn:
    """Parts that are either numbers or codes into `spellings`. A missing value is spelled None."""

    def __init__(self, prepare: Callable[[Any], Any] | None = None) -> None:
        self.parts: list[tuple[np.ndarray, bool]] = []
        self.spellings: dict[Hashable, int] = {}
        self._prepare = prepare

    def add(self, values: Any) -> None:
        if self._prepare is not None:
            values = self._prepare(values)
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iuf":
            self.parts.append((np.asarray(values), False))
        elif values.dtype.kind in "iuf" and not values.isna().any():  # pandas' nullable and Arrow numbers
            self.parts.append(
                (values.to_numpy(values.dtype.numpy_dtype if hasattr(values.dtype, "numpy_dtype") else None), False)
            )
        else:
            self.parts.append((self.encode(values), True))

    def encode(self, values: Any) -> np.ndarray:
        try:
            codes, distinct = factorize(values)
        except (TypeError, NotImplementedError) as error:
            raise InputError(f"A cell must hold one id or one number, not a list or the like ({error}).") from error
        known = self.spellings
        spelled = [*distinct.tolist(), None] if codes.min() < 0 else distinct.tolist()
        return np.array([known.setdefault(value, len(known)) for value in spelled], dtype=np.int32)[codes]

    def resolve(self, meanings: np.ndarray) -> np.ndarray:
        """One new array, in which each spelling has its meaning."""
        return joined([(part, meanings if coded else None) for part, coded in self.parts], meanings.dtype)

    def cell(self, position: int) -> object:
        """What the source holds in a row."""
        for part, coded in self.parts:
            if position < len(part):
                value = list(self.spellings)[part[position]] if coded else part[position].item()
                return value.strip() if isinstance(value, str) else value
            position -= len(part)
        raise IndexError(position)


class GatheredRows:
    """Columns by role, and where each row came from."""

    def __init__(self, **columns: GatheredColumn) -> None:
        self.columns = columns
        self.count = 0
        self._starts: list[int] = []
        self._sources: list[tuple[str, range | np.ndarray]] = []

    def extend(self, table: SourceTable, chunks: Iterator[Chunk]) -> None:
        for chunk in chunks:
            if len(chunk.lines):
                self.add(f"{table.name}, {table.unit}", chunk)

    def add(self, place: str, chunk: Chunk) -> None:
        if self.count + len(chunk.lines) > _limits.ROWS:
            raise InputError(f"{place} {chunk.lines[0]}: there are more rows than the limit of {_limits.ROWS:,}.")
        for column, values in zip(self.columns.values(), chunk.columns, strict=True):
            column.add(values)
        self._starts.append(self.count)
        self._sources.append((place, chunk.lines))
        self.count += len(chunk.lines)

    def place(self, position: int | np.integer) -> str:
        """Such as "ratings.csv, line 13"."""
        at = bisect_right(self._starts, position) - 1
        place, lines = self._sources[at]
        return f"{place} {lines[position - self._starts[at]]}"
