"""A history of clicks, plays or purchases, which keeps every event."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._history.events import NO_BASKET, Events
from lowrank_recsys._history.history import History, by_pair, order_by, time_order
from lowrank_recsys._history.kinds import Kinds
from lowrank_recsys._history.ratings import RatingHistory

# What is left of a fractional count below this share is rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class ClickHistory(History):
    """Each user's events run from the oldest to the newest. Returns are stored too, and cancel when they are read."""

    # From this share of the picks on, repeats are common. See `repeats`.
    COMMON_REPEATS: ClassVar[float] = 0.1

    negative: tuple[str, ...] | None = None
    target: str | None = None

    @property
    def kinds(self) -> Kinds:
        return Kinds(self.events.kind_names, self.negative, self.target)

    def of_kind(self, flags: np.ndarray) -> np.ndarray:
        """For each event, the flag of its kind."""
        return np.full(len(self.events), flags[0]) if self.events.kinds is None else flags[self.events.kinds]

    def net_counts(self) -> np.ndarray:
        """Each event's count less what was returned of it, and 0 for a return.

        A return cancels its pair's latest purchases up to its own time, or up to now if it has none. A negative count
        of another kind, such as one out of a cart, cancels that kind.
        """
        return self._net_counts

    @cached_property
    def _net_counts(self) -> np.ndarray:
        events, kinds = self.events, self.kinds
        returns = (events.values < 0) | self.of_kind(kinds.is_return)
        if not returns.any():
            return events.values
        counts = np.where(returns, 0.0, events.values)
        keys = (self.owners.astype(np.int64) * self.n_items + events.items) * (len(kinds.names) + 1)
        if events.kinds is not None:
            keys += np.where(kinds.is_purchase | kinds.is_return, 0, 1 + np.arange(len(kinds.names)))[events.kinds]
        rows = np.flatnonzero(pd.Series(keys).isin(keys[returns]))
        times = np.full(len(rows), np.nan) if events.times is None else events.times[rows]
        times = np.where(returns[rows] & np.isnan(times), np.inf, time_order(times))
        rows = rows[np.lexsort((returns[rows], times, keys[rows]))[::-1]]
        left = _left_after_returns(keys[rows], np.where(returns[rows], -1, 1) * np.abs(events.values[rows]))
        counts[rows] = np.where(left > _ROUNDING * counts[rows], left, 0)
        return counts

    def pick_counts(self) -> np.ndarray:
        """`net_counts`, with 0 for the events of a negative kind too."""
        is_pick = self.kinds.is_pick
        return self.net_counts() if is_pick.all() else self.net_counts() * self.of_kind(is_pick)

    def repeats(self) -> np.ndarray:
        """Flags each pick of an item that its user had picked, with the same kind, at an earlier time or basket."""
        events, flags = self.events, np.zeros(len(self.events), dtype=bool)
        picks = np.flatnonzero(self.pick_counts())
        if events.kinds is not None:
            picks = picks[order_by(events.kinds[picks])]

        def flag_changes(rows: np.ndarray, column: np.ndarray) -> None:
            order, firsts = by_pair(self.owners[rows], events.items[rows])
            rows = rows[order]
            if events.kinds is not None:
                firsts[1:] |= np.diff(events.kinds[rows]) != 0
            flags[rows] |= column[rows] != column[rows[firsts]][np.cumsum(firsts) - 1]

        if events.times is not None:
            flag_changes(picks, time_order(events.times))
        if events.baskets is not None:
            flag_changes(picks[events.baskets[picks] != NO_BASKET], events.baskets)
        return flags

    def count_repeats(self) -> tuple[int, int]:
        """The number of repeats, and of all picks."""
        return int(np.count_nonzero(self.repeats())), int(np.count_nonzero(self.pick_counts()))

    @property
    def matrix(self) -> sparse.csr_array:
        return self._picked_pairs.matrix

    @property
    def matrix_times(self) -> np.ndarray | None:
        return self._picked_pairs.matrix_times

    @cached_property
    def seen(self) -> sparse.csr_array:
        return self._pairs(self.net_counts()).matrix if self.kinds.is_negative.any() else self.matrix

    def merged(self, users: np.ndarray, events: Events, shape: tuple[int, int]) -> Self:
        new = super().merged(users, events, shape)
        # Adding up every user's pairs again would be most of the work of a small update.
        if "_picked_pairs" in vars(self) and new.events.kind_names == self.events.kind_names:
            changed = np.unique(users)
            pairs = self._picked_pairs._with_rows(changed, new.of_users(changed)._picked_pairs, shape[0])
            vars(new)["_picked_pairs"] = pairs
        return new

    def superseded(self, new: Self) -> tuple[np.ndarray, np.ndarray]:
        never = np.zeros(len(new.events), dtype=bool)
        return never, never

    def is_settled(self) -> bool:
        return self.events.times is None or _rise_within(self.owners, time_order(self.events.times))

    @cached_property
    def _picked_pairs(self) -> RatingHistory:
        return self._pairs(self.pick_counts())

    def _pairs(self, counts: np.ndarray) -> RatingHistory:
        """One event for each pair with any of these counts: their sum, at the latest of their times."""
        rows, owners, events = np.flatnonzero(counts), self.owners, self.events
        order, firsts = by_pair(owners[rows], events.items[rows])
        rows = rows[order]
        lasts, sums = rows[np.roll(firsts, -1)], np.add.reduceat(counts[rows], np.flatnonzero(firsts))
        pairs = Events(events.items[lasts], sums, None if events.times is None else events.times[lasts])
        return RatingHistory()._with(pairs, np.bincount(owners[lasts], minlength=self.shape[0]), self.n_items)

    def _settled(self, users: np.ndarray, events: Events, shape: tuple[int, int]) -> Self:
        order = order_by(users)
        if events.times is not None and not _rise_within(users[order], times := time_order(events.times)[order]):
            order = order[np.argsort(times, kind="stable")]
            order = order[order_by(users[order])]
        return self._with(events[order], np.bincount(users, minlength=shape[0]), shape[1])


def _left_after_returns(pairs: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each pair's events stand together, the newest first. A negative count is taken from the counts after it."""
    # A loop is as quick as pandas' grouped sums on a whole log, and far quicker on the few rows of one request.
    left, current, owed = [], None, 0.0
    for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
        rest = count - owed if pair == current else count
        current, owed = pair, -rest if rest < 0 else 0.0
        left.append(rest)
    return np.maximum(left, 0)


def _rise_within(owners: np.ndarray, times: np.ndarray) -> bool:
    return not ((times[1:] < times[:-1]) & (owners[1:] == owners[:-1])).any()
