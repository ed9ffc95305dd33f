"""A history of ratings, which keeps the newest rating of each pair."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from lowrank_recsys._history.events import Events
from lowrank_recsys._history.history import History, order_by, time_order


@dataclass(frozen=True, eq=False)
class RatingHistory(History):
    """Each user's events are sorted by item, so that they are the rows of `matrix` as they stand."""

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array((self.events.values, self.events.items, self.starts), shape=self.shape)

    @property
    def matrix_times(self) -> np.ndarray | None:
        return self.events.times

    def _settled(self, users: np.ndarray, events: Events) -> tuple[np.ndarray, Events]:
        order = order_by(events.items)
        order = order[order_by(users[order])]
        users, events = users[order], events[order]
        is_last = np.ones(len(users), dtype=bool)
        is_last[:-1] = (users[1:] != users[:-1]) | (events.items[1:] != events.items[:-1])
        if is_last.all():
            return users, events
        rows = np.arange(len(users))
        if events.times is not None:
            rows = np.lexsort((time_order(events.times), np.cumsum(is_last) - is_last))
        return users[is_last], events[rows[is_last]]
