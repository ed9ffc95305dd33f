"""A history of ratings, which keeps the newest rating of each pair."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from lowrank_recsys._history.events import Events
from lowrank_recsys._history.history import History, by_pair, time_order


@dataclass(frozen=True, eq=False)
class RatingHistory(History):
    """Each user's events are sorted by item, so that they are the rows of `matrix` as they stand."""

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array((self.events.values, self.events.items, self.starts), shape=self.shape)

    @property
    def matrix_times(self) -> np.ndarray | None:
        return self.events.times

    @property
    def seen(self) -> sparse.csr_array:
        return self.matrix

    def superseded(self, new: Self) -> tuple[np.ndarray, np.ndarray]:
        _, places = self.find(new.owners, new.events.items)
        repeated = places >= 0
        if self.events.times is None:
            return repeated, np.zeros_like(repeated)
        arrived = -np.inf if new.events.times is None else time_order(new.events.times)
        late = repeated & (arrived < time_order(self.events.times[places]))
        return repeated & ~late, late

    def is_settled(self) -> bool:
        return bool(self.matrix.has_canonical_format)

    def _settled(self, users: np.ndarray, events: Events, shape: tuple[int, int]) -> Self:
        def by_cell(column: np.ndarray) -> sparse.csr_array:
            return sparse.coo_array((column, (users, events.items)), shape=shape).tocsr()

        # Most logs rate no pair twice, and SciPy sorts those with the least time and memory.
        if (matrix := by_cell(events.values)).nnz < len(events):
            newest = _newest_of_each_pair(users, events)
            return self._settled(users[newest], events[newest], shape)
        times = None if events.times is None else by_cell(events.times).data
        events = Events(matrix.indices.astype(np.int32, copy=False), matrix.data, times)
        return self._with(events, np.diff(matrix.indptr), shape[1])


def _newest_of_each_pair(users: np.ndarray, events: Events) -> np.ndarray:
    order, firsts = by_pair(users, events.items)
    if events.times is not None:
        order = order[np.lexsort((time_order(events.times[order]), np.cumsum(firsts)))]
    return order[np.roll(firsts, -1)]
