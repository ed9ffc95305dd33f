"""What is picked together. It is counted from the history, so it follows every update and removal exactly."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.sparse import mask_of
from lowrank_recsys._history import NO_BASKET, ClickHistory, History, time_order

# Equal times stand for baskets if this share of the picks have their time in common with another. Fewer are accidents.
FEWEST_AT_ONE_TIME = 0.1
# A basket counts half once this share of all baskets has come after it.
HALF_LIFE = 0.35
# A basket counts by its number of items to this power, since a large one says less about each pair.
SIZE_POWER = -0.5
# An item is taken to be in this many more baskets of the average kind, so that a rare one leads to popular items.
PRIOR_BASKETS = 5.0


@dataclass(frozen=True, eq=False)
class Together:
    """`baskets` is baskets x items, of ones. `basis` says what a basket is: "baskets", "times" or "histories".

    `n_users` counts, for each item, the users who have it in a basket.
    """

    baskets: sparse.csr_array
    weights: np.ndarray
    basis: str
    n_users: np.ndarray

    @classmethod
    def of(cls, history: History) -> Self:
        rows = np.flatnonzero(_counted(history))
        events, owners = history.events[rows], history.owners[rows]
        keys, basis = _groups(owners, events.times, events.baskets)
        shape = int(keys.max(initial=0)) + 1, history.n_items
        baskets = mask_of(sparse.csr_array((np.ones(len(keys), np.float32), (keys, events.items)), shape=shape))
        weights = np.maximum(np.diff(baskets.indptr), 1) ** SIZE_POWER
        if events.times is not None:
            ends = np.full(len(weights), -np.inf)
            np.maximum.at(ends, keys, time_order(events.times))
            weights *= np.exp2(pd.Series(ends).rank(pct=True).to_numpy() / HALF_LIFE)
        by_user = sparse.csr_array((np.ones(len(keys), np.float32), (owners, events.items)), shape=history.shape)
        return cls(baskets, weights / weights.mean(), basis, np.bincount(by_user.indices, minlength=history.n_items))

    def shares(self, items: np.ndarray) -> np.ndarray:
        """For every item, its share of the baskets that hold one of the distinct `items`, as a mean over those."""
        overall = self._totals / len(self.weights)
        if not len(items):
            return overall
        scales, own = 1 / (self._totals[items] + PRIOR_BASKETS) / len(items), self._by_item[items]
        weights = self.weights * (scales @ own)
        met = np.flatnonzero(weights)
        return weights[met] @ self.baskets[met] + PRIOR_BASKETS * scales.sum() * overall

    @cached_property
    def _by_item(self) -> sparse.csr_array:
        return self.baskets.T.tocsr()

    @cached_property
    def _totals(self) -> np.ndarray:
        return self._by_item @ self.weights


def _counted(history: History) -> np.ndarray:
    """Flags every rating, or the picks that were not returned: those of the target's kind, or else the purchases."""
    if not isinstance(history, ClickHistory):
        return np.ones(len(history.events), dtype=bool)
    kinds = history.kinds
    return (history.pick_counts() > 0) & history.of_kind(kinds.is_target if kinds.target else kinds.is_purchase)


def _groups(owners: np.ndarray, times: np.ndarray | None, baskets: np.ndarray | None) -> tuple[np.ndarray, str]:
    """A number for each event that is equal within a basket, and what that rests on."""
    # Blank times are unequal, so an event with neither a basket nor a time stands alone.
    moments = np.full(len(owners), np.nan) if times is None else times
    if baskets is not None:
        named = baskets != NO_BASKET
        keys = _numbered(owners, baskets, np.where(named, 0, moments))
        if (np.bincount(keys[named]) > 1).any():
            return keys, "baskets"
    keys = _numbered(owners, moments)
    if np.count_nonzero(np.bincount(keys)[keys] > 1) > FEWEST_AT_ONE_TIME * len(keys):
        return keys, "times"
    return _numbered(owners), "histories"


def _numbered(*columns: np.ndarray) -> np.ndarray:
    """Numbers the distinct rows from 0."""
    order, numbers = np.lexsort(columns[::-1]), np.zeros(len(columns[0]), np.int32)
    numbers[order[1:]] = np.cumsum(np.any([column[order[1:]] != column[order[:-1]] for column in columns], axis=0))
    return numbers
