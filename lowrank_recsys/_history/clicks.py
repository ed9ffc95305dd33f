"""A history of clicks, plays or purchases, which keeps every event."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._history.events import Events
from lowrank_recsys._history.history import History, order_by, time_order
from lowrank_recsys._history.kinds import Kinds

# What is left of a fractional count below this share is rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class ClickHistory(History):
    """Each user's events run from the oldest to the newest. Returns are stored too, and cancel when they are read."""

    negative: tuple[str, ...] | None = None

    @property
    def kinds(self) -> Kinds:
        return Kinds(self.events.kind_names, self.negative)

    def of_kind(self, flags: np.ndarray) -> np.ndarray:
        """For each event, the flag of its kind."""
        return np.full(len(self.events), flags[0]) if self.events.kinds is None else flags[self.events.kinds]

    def net_counts(self) -> np.ndarray:
        """Each event's count less what was returned of it, and 0 for a return.

        A return cancels its pair's latest purchases up to its own time, or up to now if it has none. A negative count
        of another kind, such as one out of a cart, cancels that kind.
        """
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
        # Going back in time, the highest that the running total of a pair has reached is what was kept so far.
        signed = pd.Series(np.where(returns[rows], -np.abs(events.values[rows]), events.values[rows]))
        kept = signed.groupby(keys[rows]).cumsum().groupby(keys[rows]).cummax().clip(lower=0)
        left = (kept - kept.groupby(keys[rows]).shift(fill_value=0)).to_numpy()
        counts[rows] = np.where(left > _ROUNDING * counts[rows], left, 0)
        return counts

    def pick_counts(self) -> np.ndarray:
        """`net_counts`, with 0 for the events of a negative kind too."""
        is_pick = self.kinds.is_pick
        return self.net_counts() if is_pick.all() else self.net_counts() * self.of_kind(is_pick)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        matrix = sparse.csr_array((self.pick_counts(), self.events.items, self.starts), shape=self.shape, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def matrix_times(self) -> np.ndarray | None:
        if self.events.times is None:
            return None
        picks = np.flatnonzero(self.pick_counts())[::-1]
        keys = self.owners[picks].astype(np.int64) * self.n_items + self.events.items[picks]
        return self.events.times[picks[np.unique(keys, return_index=True)[1]]]

    def _settled(self, users: np.ndarray, events: Events) -> tuple[np.ndarray, Events]:
        order = order_by(users)
        if events.times is not None:
            times, owners = time_order(events.times)[order], users[order]
            if ((times[1:] < times[:-1]) & (owners[1:] == owners[:-1])).any():
                order = order[np.argsort(times, kind="stable")]
                order = order[order_by(users[order])]
        return users[order], events[order]
