"""The events of every user, as one immutable value, and the rules that ratings and clicks share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.sparse import position_type
from lowrank_recsys._history.events import Events

# Times this far out in either tail are left out when the span of the data is measured.
TAIL_SHARE = 0.01
# Events that arrive with no column of times are dated this many seconds after now.
STEP_SECONDS = 1.0
# Below this many values, a comparison sort beats setting up a counting sort.
_FEW = 2048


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

    @property
    @abstractmethod
    def seen(self) -> sparse.csr_array:
        """Has an entry for each item that a user has rated, picked or rejected. Default lists leave these out."""

    @property
    def n_pairs(self) -> int:
        return self.matrix.nnz

    @property
    def timed(self) -> bool:
        return self.events.times is not None

    @property
    def has_dates(self) -> bool:
        """Whether different users' times can be compared. Positions in a sequence cannot: they all start alike."""
        if self.events.times is None or not len(self.events):
            return False
        began = np.fmin.reduceat(self.events.times, self.starts[:-1][np.diff(self.starts) > 0])
        began = began[~np.isnan(began)]
        return bool(len(began) and np.mean(began == began.min()) <= 0.5)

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

    def in_sequence(self, events: Events) -> Events:
        """New events that happened one after the other, each with its own time or, in a history without, basket."""
        steps = np.arange(1, len(events) + 1, dtype=np.int32)
        if self.now is None:
            return replace(events, baskets=steps)
        return replace(events, times=self.now + STEP_SECONDS * steps)

    def emptied(self) -> Self:
        """The empty history with the same rules."""
        return self._with(Events.none(), np.zeros(0, np.int32), 0)

    def merged(self, users: np.ndarray, events: Events, shape: tuple[int, int]) -> Self:
        """With these users' events added, in their order of arrival. New users and items come last in `shape`."""
        if not self.shape[0]:
            return self._settled(users, events.tidied(), shape)
        if not len(events):
            return self._with(self.events, self._sizes(shape[0]), shape[1])
        # Only the rows that get new events are sorted again.
        changed, rows = np.unique(users, return_inverse=True)
        earlier = self.of_users(np.where(changed < self.shape[0], changed, -1))
        events = Events.combined([earlier.events, events.tidied()], np.concatenate)
        block = self._settled(np.append(earlier.owners, rows), events, (len(changed), shape[1]))
        return self._with_rows(changed, block, shape[0])

    @abstractmethod
    def superseded(self, new: Self) -> tuple[np.ndarray, np.ndarray]:
        """For each event of `new`: whether a merge puts it in place of an older one, and whether a newer one stays."""

    def without(self, users: np.ndarray, items: np.ndarray, events: np.ndarray) -> Self:
        """Without the flagged users, items and events. The other users and items keep their order."""
        owners = self.owners
        kept = ~(events | users[owners] | items[self.events.items])
        left = self.events[kept]
        left = replace(left, items=(np.cumsum(~items, dtype=np.int32) - 1)[left.items])
        return self._with(left.tidied(), np.bincount(owners[kept], minlength=len(users))[~users], int((~items).sum()))

    def of_users(self, users: np.ndarray) -> Self:
        """A row for each of these users, where -1 is one with no events. The kinds keep their positions."""
        rows, sizes = self._rows_of(users)
        return self._with(self.events[rows], sizes, self.n_items)

    def find(self, users: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positions of all events of these pairs, and for each pair that of one event, or -1 if it has none."""
        known = (users >= 0) & (users < self.shape[0]) & (items >= 0) & (items < self.n_items)
        distinct = np.unique(users[known]).astype(np.int64)
        rows, sizes = self._rows_of(distinct)
        pairs, keys = pd.factorize(np.where(known, users.astype(np.int64) * self.n_items + items, -1))
        matches = pd.Index(keys).get_indexer(np.repeat(distinct, sizes) * self.n_items + self.events.items[rows])
        rows, one_each = rows[matches >= 0], np.full(len(keys), -1)
        one_each[matches[matches >= 0]] = rows
        return rows, one_each[pairs]

    @classmethod
    def stacked(cls, blocks: Sequence[Self]) -> Self:
        """The users of several histories of the same items, one block after the other."""
        sizes = np.concatenate([np.diff(block.starts) for block in blocks])
        return blocks[0]._with(Events.joined([block.events for block in blocks]).tidied(), sizes, blocks[0].n_items)

    @abstractmethod
    def is_settled(self) -> bool:
        """Whether each user's events are in the order that this variant stores."""

    @abstractmethod
    def _settled(self, users: np.ndarray, events: Events, shape: tuple[int, int]) -> Self:
        """The history of just these events, which are in order of arrival."""

    def _rows_of(self, users: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positions of these users' events, and how many each has."""
        firsts = self.starts[users]
        sizes = np.where(users >= 0, self.starts[users + 1] - firsts, 0)
        return np.arange(sizes.sum()) + np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes), sizes

    def _with_rows(self, users: np.ndarray, block: Self, n_users: int) -> Self:
        """With the rows of `block` in place of those of `users`, who are in rising order."""
        sizes = self._sizes(n_users)
        stays = np.ones(n_users, dtype=bool)
        stays[users] = False
        kept = np.repeat(stays, sizes)
        sizes[users] = np.diff(block.starts)
        places = np.repeat(stays, sizes)

        def spliced(columns: list[np.ndarray]) -> np.ndarray:
            column = np.empty(len(places), columns[0].dtype)
            column[places], column[~places] = columns[0][kept], columns[1]
            return column

        return self._with(Events.combined([self.events, block.events], spliced), sizes, block.n_items)

    def _sizes(self, n_users: int) -> np.ndarray:
        return np.pad(np.diff(self.starts), (0, n_users - self.shape[0]))

    def _with(self, events: Events, sizes: np.ndarray, n_items: int) -> Self:
        starts = np.append(0, np.cumsum(sizes)).astype(position_type(len(events)))
        return replace(self, events=events, starts=starts, n_items=n_items)


def time_order(times: np.ndarray) -> np.ndarray:
    """Keys that sort events from the oldest to the newest."""
    return np.where(np.isnan(times), -np.inf, times)


def order_by(groups: np.ndarray) -> np.ndarray:
    """A stable argsort of small non-negative integers, in linear time."""
    if (count := len(groups)) < _FEW:
        return np.argsort(groups, kind="stable")
    places = np.arange(count + 1, dtype=position_type(count))
    shape = count, int(groups.max(initial=0)) + 1
    return sparse.csr_array((np.empty(count, np.int8), groups, places), shape=shape).tocsc().indices


def by_pair(users: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stable order by user and then by item, and a flag in that order for the first event of each pair."""
    order = order_by(items)
    order = order[order_by(users[order])]
    users, items, firsts = users[order], items[order], np.ones(len(order), dtype=bool)
    firsts[1:] = (users[1:] != users[:-1]) | (items[1:] != items[:-1])
    return order, firsts
