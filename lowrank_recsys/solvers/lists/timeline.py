"""Histories as the list model reads them: each user's events in order, alike for ratings and clicks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numba import int32, int64
from scipy import sparse

from lowrank_recsys._core.allocation import zeros
from lowrank_recsys._core.compiling import kernel, reads
from lowrank_recsys._history import NO_BASKET, ClickHistory, History, time_order
from lowrank_recsys.solvers.lists.traits import Traits

_COLUMNS = ("items", "steps", "values", "weights", "is_pick", "is_target", "times", "kinds")


class Pairs(NamedTuple):
    """The distinct items of each user, as the rows of a CSR matrix, and each event's position among them."""

    starts: np.ndarray
    items: np.ndarray
    of_event: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Timeline:
    """User u has the events `starts[u]` to `starts[u + 1]`, oldest first. Returns have been cancelled and are gone.

    Attributes
    ----------
    steps
        A number that rises by one from each basket or time of a user to their next.
    values
        Counts or ratings.
    weights
        How much the event counts in a history: 0 for a dislike, and up to 1.
    is_pick, is_target
        Whether it is a pick, as every rating is, and whether it is one of the kind that lists aim at.
    kinds
        Positions in `Traits.kinds`, or -1.
    """

    starts: np.ndarray
    n_items: int
    items: np.ndarray
    steps: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    is_pick: np.ndarray
    is_target: np.ndarray
    times: np.ndarray | None
    kinds: np.ndarray | None

    @classmethod
    def of(cls, history: History, traits: Traits) -> Self:
        events, owners = history.events, history.owners
        values, kinds = events.values, None
        is_present = is_pick = is_target = np.ones(len(events), dtype=bool)
        if isinstance(history, ClickHistory):
            meanings = replace(history.kinds, names=tuple(name or traits.plain_kind for name in events.kind_names))
            values = history.net_counts()
            is_present = values > 0
            is_pick, is_target = history.of_kind(meanings.is_pick), history.of_kind(meanings.is_target)
            if traits.kinds:
                places = [traits.kinds.index(name) if name in traits.kinds else -1 for name in meanings.names]
                kinds = history.of_kind(np.array(places, np.int8))
        weights = np.interp(values, traits.rating_marks[:2], (0.0, 1.0)) if traits.rating_marks else is_pick
        rows, is_first = _in_order(owners, events.times, events.baskets, is_present)
        return cls(
            starts=np.searchsorted(owners[rows], np.arange(len(history.starts), dtype=np.int32)),
            n_items=history.n_items,
            items=np.ascontiguousarray(events.items[rows], np.int32),
            steps=np.cumsum(is_first, dtype=np.int32) - 1,
            values=values[rows].clip(-1e30, 1e30).astype(np.float32),
            weights=weights[rows].astype(np.float32),
            is_pick=is_pick[rows],
            is_target=is_target[rows],
            times=None if events.times is None else events.times[rows],
            kinds=None if kinds is None else kinds[rows],
        )

    def __len__(self) -> int:
        return len(self.items)

    @property
    def n_users(self) -> int:
        return len(self.starts) - 1

    @property
    def now(self) -> float | None:
        return None if self.times is None else float(np.fmax.reduce(self.times, initial=-np.inf))

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @cached_property
    def owners(self) -> np.ndarray:
        return np.repeat(np.arange(self.n_users, dtype=np.int32), self.sizes)

    @cached_property
    def steps_back(self) -> np.ndarray:
        """For each event, how many steps of its user come after it."""
        return self.steps[self.starts[1:][self.owners] - 1] - self.steps

    @cached_property
    def n_steps(self) -> np.ndarray:
        counts = np.zeros(self.n_users, np.int32)
        counts[self.sizes > 0] = self.steps_back[self.starts[:-1][self.sizes > 0]] + 1
        return counts

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs(*_distinct(self.starts.astype(np.int64), self.items, self.n_items))

    def by_pair(self, values: np.ndarray) -> np.ndarray:
        """For each pair, the sum of `values` over its events."""
        return np.bincount(self.pairs.of_event, values, len(self.pairs.items)).astype(np.float32)

    def mask(self) -> sparse.csr_array:
        """Users x items, with a 1 for each pair that has a pick. The rows are not sorted."""
        pairs, picked = self.pairs, self.by_pair(self.is_pick) > 0
        starts = np.append(0, np.cumsum(picked)).astype(np.int32)[pairs.starts]
        parts = np.ones(starts[-1], np.float32), pairs.items[picked], starts
        return sparse.csr_array(parts, shape=(self.n_users, self.n_items))

    def only(self, kept: np.ndarray) -> Self:
        """The flagged events, and all the users."""
        rows = np.flatnonzero(kept)
        return self.taken(rows, np.searchsorted(rows, self.starts))

    def spans(self, firsts: np.ndarray, stops: np.ndarray) -> Self:
        """A user for each range of events."""
        return self.taken(_ranges(firsts, stops), np.append(0, np.cumsum(stops - firsts)))

    def rows_of(self, users: np.ndarray) -> np.ndarray:
        """The positions of these users' events."""
        return _ranges(self.starts[users], self.starts[users + 1])

    def of_users(self, users: np.ndarray) -> Self:
        return self.spans(self.starts[users], self.starts[users + 1])

    def taken(self, rows: np.ndarray, starts: np.ndarray) -> Self:
        present = (name for name in _COLUMNS if getattr(self, name) is not None)
        columns: dict[str, Any] = {name: getattr(self, name)[rows] for name in present}
        is_first = np.ones(len(rows) + 1, dtype=bool)
        is_first[1:-1] = columns["steps"][1:] != columns["steps"][:-1]
        is_first[starts] = True
        columns["steps"] = np.cumsum(is_first[:-1], dtype=np.int32) - 1
        return replace(self, starts=starts, **columns)


def _ranges(firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    sizes = stops - firsts
    return np.arange(sizes.sum()) + np.repeat(stops - np.cumsum(sizes), sizes)


def _in_order(
    owners: np.ndarray, times: np.ndarray | None, baskets: np.ndarray | None, kept: np.ndarray
) -> tuple[np.ndarray | slice, np.ndarray]:
    """The kept events by user, time and basket, and a flag for the first of each step."""
    rows: np.ndarray | slice = slice(None) if kept.all() else np.flatnonzero(kept)
    keys = [owners[rows]] if times is None else [owners[rows], time_order(times[rows])]
    if baskets is not None:
        # Baskets that their times do not tell apart come in the order in which they began.
        named = keys[0].astype(np.int64) << 32 | (baskets[rows] - NO_BASKET)
        runs = np.flatnonzero(np.diff(named, prepend=-1))
        _, firsts, groups = np.unique(named[runs], return_index=True, return_inverse=True)
        keys.append(np.repeat(firsts[groups], np.diff(runs, append=len(named))))
    is_tied, is_sorted = np.ones(max(len(keys[0]) - 1, 0), dtype=bool), True
    for key in keys:
        is_sorted &= not (is_tied & (key[1:] < key[:-1])).any()
        is_tied &= key[1:] == key[:-1]
    if not is_sorted:
        order = np.lexsort(keys[::-1])
        rows = np.arange(len(owners))[rows][order]
        is_tied = np.all([key[order[1:]] == key[order[:-1]] for key in keys], axis=0)
    return rows, np.append(True, ~is_tied)[: len(keys[0])]


@kernel(reads(int64), reads(int32), int64)
def _distinct(starts: np.ndarray, items: np.ndarray, n_items: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    pair_starts, pair_items = zeros(len(starts), np.int32), zeros(len(items), np.int32)
    of_event, ends, count = zeros(len(items), np.int32), zeros(n_items, np.int32), 0
    for user in range(len(starts) - 1):
        for event in range(starts[user], starts[user + 1]):
            item = items[event]
            if ends[item] <= pair_starts[user]:
                pair_items[count] = item
                count += 1
                ends[item] = count
            of_event[event] = ends[item] - 1
        pair_starts[user + 1] = count
    return pair_starts, pair_items[:count], of_event
