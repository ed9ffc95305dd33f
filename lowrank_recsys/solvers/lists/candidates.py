"""The items that the ranker gets to see: the best new ones by the fixed blend, and the user's own most current ones."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lowrank_recsys._core.top_k import best_columns
from lowrank_recsys.solvers.lists.query import Query

NEW_ITEMS, OWN_ITEMS = 150, 100
BARRED = -np.inf
# An event counts half towards its item's place among the user's own candidates after this many later steps.
_HALF_STEPS = 10


@dataclass(frozen=True)
class Candidates:
    """(rows, width) arrays. A row with fewer candidates is padded with cells that are not `real`.

    `pairs` is the position of a candidate among the query's pairs, or -1 for an item that is new to the user. Signals
    are measured against their best value in the `reference` cells, so that a filter changes no item's chance.
    """

    items: np.ndarray
    pairs: np.ndarray
    real: np.ndarray
    reference: np.ndarray
    blend: np.ndarray

    @classmethod
    def new(cls, blend: np.ndarray, count: int, factors: np.ndarray | None = None) -> Self:
        """Each row's best items, by the blend times any `factors`. The users' own must be BARRED in `blend`."""
        items = best_columns(blend if factors is None else blend * factors, count)
        values = np.take_along_axis(blend, items, axis=1)
        real = values > BARRED
        return cls(items, np.full(items.shape, -1), real, real, np.where(real, values, 0))

    @classmethod
    def own(cls, query: Query, allowed: np.ndarray, count: int) -> Self:
        """Of the pairs that are `allowed`, those that each user has had most to do with lately."""
        timeline, pairs = query.timeline, np.flatnonzero(allowed)
        rows = query.own[0][pairs]
        strengths = timeline.by_pair((0.01 + timeline.weights) / (_HALF_STEPS + timeline.steps_back))
        pairs = pairs[np.lexsort((timeline.pairs.items[pairs], -strengths[pairs], rows))]
        places = np.arange(len(pairs)) - np.searchsorted(rows, rows)
        table, kept = np.full((len(query), min(count, places.max(initial=-1) + 1)), -1), places < count
        table[rows[kept], places[kept]] = pairs[kept]
        items = np.append(timeline.pairs.items, 0)[table].astype(np.int64)
        return cls(items, table, table >= 0, np.zeros(table.shape, dtype=bool), np.zeros(table.shape, np.float32))

    def none(self) -> Self:
        return type(self)(*(array[:, :0] for array in vars(self).values()))

    def added(self, counts: np.ndarray) -> Self:
        """The first so many of each row, as an addition that sets no reference."""
        real = self.real & (np.arange(self.real.shape[1]) < counts[:, None])
        arrays = self.items, np.where(real, self.pairs, -1), real, np.zeros_like(real), self.blend
        return type(self)(*(array[:, : real.sum(axis=1).max()] for array in arrays))

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.hstack, zip(vars(self).values(), vars(other).values(), strict=True)))

    def of_pairs(self, values: np.ndarray) -> np.ndarray:
        """A value for each pair of the query, spread over the candidates. New items get 0."""
        return np.append(values, 0).astype(np.float32)[self.pairs]
