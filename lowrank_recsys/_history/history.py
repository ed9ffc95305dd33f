"""The events of every user, as one immutable value, and the rules that ratings and clicks share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import position_type
from lowrank_recsys._history.events import Events

# Times this far out in either tail are left out when the span of the data is measured.
TAIL_SHARE = 0.01
# Events that arrive with no column of times are dated this many seconds after now.
STEP_SECONDS = 1.0


@dataclass(frozen=True, eq=False)
class History(ABC):
    """User u has the events `starts[u]` to `starts[u + 1]`. The defaults make the empty history that a fit merges into.

    What is stored depends on the log alone, and not on how it was cut into merges. An event whose time is blank is
    older than all that have one, and of two events with equal times, the one that arrived later is the newer.
    """

    events: Events = field(default_factory=Events.none)
    starts: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int32))
    n_items: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.starts) - 1, self.n_items

    @property
    def owners(self) -> np.ndarray:
        """The user of each event."""
        return np.repeat(np.arange(self.shape[0], dtype=np.int32), np.diff(self.starts))

    @property
    @abstractmethod
    def matrix(self) -> sparse.csr_array:
        """Users x items, in canonical form: each pair's rating, or its count of picks."""

    @property
    @abstractmethod
    def matrix_times(self) -> np.ndarray | None:
        """The latest time of each entry of `matrix`, or NaN."""

    @cached_property
    def now(self) -> float | None:
        """The latest known time, or None. One that lies a whole span of the data after the rest is a mistake."""
        if self.events.times is None or not len(known := self.events.times[~np.isnan(self.events.times)]):
            return None
        early, late = np.quantile(known, [TAIL_SHARE, 1 - TAIL_SHARE], method="nearest", overwrite_input=True)
        return float(known.max(where=known <= late + (late - early), initial=late))

    def dated(self, events: Events) -> Events:
        """New events for this history. If it has times and they have no such column, they are happening now."""
        if events.times is not None or self.now is None:
            return events
        return replace(events, times=np.full(len(events), self.now + STEP_SECONDS))

    def merged(self, users: np.ndarray, events: Events, shape: tuple[int, int]) -> Self:
        """With these users' events added, in their order of arrival. New users and items come last in `shape`."""
        sizes = np.pad(np.diff(self.starts), (0, shape[0] - self.shape[0]))
        if not len(self.events):
            users, events = self._settled(users, events)
            return self._with(events.tidied(), np.bincount(users, minlength=shape[0]), shape[1])
        # Only the rows that get new events are sorted again.
        changed = np.bincount(users, minlength=shape[0]) > 0
        earlier = np.repeat(changed, sizes)
        users, events = self._settled(
            np.append(np.repeat(np.flatnonzero(changed), sizes[changed]), users),
            self.events[earlier].combined(events, np.append),
        )
        sizes[changed] = 0
        places = np.cumsum(sizes)[users]
        events = self.events[~earlier].combined(events, lambda kept, new: np.insert(kept, places, new))
        return self._with(events.tidied(), sizes + np.bincount(users, minlength=shape[0]), shape[1])

    def without(self, users: np.ndarray, items: np.ndarray, events: np.ndarray) -> Self:
        """Without the flagged users, items and events. The other users and items keep their order."""
        owners = self.owners
        kept = ~(events | users[owners] | items[self.events.items])
        left = self.events[kept]
        left = replace(left, items=(np.cumsum(~items, dtype=np.int32) - 1)[left.items])
        return self._with(left.tidied(), np.bincount(owners[kept], minlength=len(users))[~users], int((~items).sum()))

    def of_users(self, users: np.ndarray) -> Self:
        """A row for each of these users, where -1 is one with no events."""
        firsts = self.starts[users]
        sizes = np.where(users >= 0, self.starts[users + 1] - firsts, 0)
        rows = np.arange(sizes.sum()) + np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes)
        return self._with(self.events[rows], sizes, self.n_items)

    @abstractmethod
    def _settled(self, users: np.ndarray, events: Events) -> tuple[np.ndarray, Events]:
        """Events in order of arrival, as this variant stores them: sorted by user first."""

    def _with(self, events: Events, sizes: np.ndarray, n_items: int) -> Self:
        starts = np.append(0, np.cumsum(sizes)).astype(position_type(len(events)))
        return replace(self, events=events, starts=starts, n_items=n_items)


def time_order(times: np.ndarray) -> np.ndarray:
    """Keys that sort events from the oldest to the newest."""
    return np.where(np.isnan(times), -np.inf, times)


def order_by(groups: np.ndarray) -> np.ndarray:
    """A stable argsort of small non-negative integers, in linear time."""
    count = len(groups)
    places = np.arange(count + 1, dtype=position_type(count))
    shape = count, int(groups.max(initial=0)) + 1
    return sparse.csr_array((np.empty(count, np.int8), groups, places), shape=shape).tocsc().indices
