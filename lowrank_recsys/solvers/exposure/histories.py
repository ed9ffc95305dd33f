"""Users' histories, and how much each pick in them counts."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import take_rows, with_entries
from lowrank_recsys.solvers.exposure.settings import Settings
from lowrank_recsys.solvers.units import Units

# The successors of about this many latest picks matter.
SUCCESSOR_HALF_LIFE = 3.0
# On the way from the lowest rating to the mean, a rating starts to count at the first share and counts fully from the
# second. On five stars, one star then counts for nothing, two for about a fifth, and three almost fully.
DISLIKE_SHARES = np.array([0.3, 0.8])
# The lowest rating is taken to be no further below the mean than this, so that one stray value cannot move it.
LOWEST_DEVIATIONS = 3.0

_TINY = float(np.finfo(np.float32).tiny)


class Dislikes(NamedTuple):
    """A rating's weight rises linearly from 0 at `ignored` to 1 at `full`. With equal bounds it is always 1."""

    ignored: float = 0.0
    full: float = 0.0

    @classmethod
    def of(cls, lowest: float, units: Units) -> Self:
        lowest = max(lowest, units.centre - LOWEST_DEVIATIONS * units.scale)
        if units.centre - lowest <= 1e-9 * abs(lowest):
            return cls()
        return cls(*(lowest + DISLIKE_SHARES * (units.centre - lowest)).tolist())

    def weights(self, ratings: np.ndarray) -> np.ndarray:
        return np.interp(ratings, self, (0.0, 1.0)) if self.ignored < self.full else np.ones(len(ratings))


@dataclass(frozen=True)
class Histories:
    """The ratings or counts of some users, a row each.

    `times` is aligned with `rows.data`, and a NaN there is the oldest. `users` gives each row's position among the
    model's users, or -1.
    """

    rows: sparse.csr_array
    times: np.ndarray | None = None
    users: np.ndarray | None = None

    @classmethod
    def of(cls, matrix: sparse.csr_array, times: np.ndarray | None, users: np.ndarray) -> Self:
        """Take the rows of `users` from a training matrix, where -1 is a user with no history."""
        if len(users) == 1 and users[0] >= 0:
            # SciPy's indexing would take longer than the rest of one user's list.
            start, stop = matrix.indptr[users[0] : users[0] + 2]
            parts = matrix.data[start:stop], matrix.indices[start:stop], np.array([0, stop - start], np.int32)
            rows = sparse.csr_array(parts, shape=(1, matrix.shape[1]))
            return cls(rows, None if times is None else times[start:stop], users)
        own_times = None if times is None else take_rows(with_entries(matrix, times), users).data
        return cls(take_rows(matrix, users), own_times, users)

    def weights(self, settings: Settings, dislikes: Dislikes) -> np.ndarray:
        """The weight of each pick for the factors and the neighbours. Dislikes aside, each user's average 1."""
        floor = settings.recency_floor
        recency = floor + (1 - floor) * self._decay(settings.recency_half_life) if floor < 1 else None
        return self._weighted(recency, settings, dislikes)

    def latest_weights(self, settings: Settings, dislikes: Dislikes) -> np.ndarray:
        """The weight of each pick for the successors, which follow only the last few."""
        return self._weighted(self._decay(SUCCESSOR_HALF_LIFE), settings, dislikes)

    def _weighted(self, weights: np.ndarray | None, settings: Settings, dislikes: Dislikes) -> np.ndarray:
        if settings.count_power:
            by_count = np.maximum(self.rows.data, _TINY, dtype=np.float64) ** settings.count_power
            weights = by_count if weights is None else weights * by_count
        result = dislikes.weights(self.rows.data)
        if weights is not None:
            sizes = np.diff(self.rows.indptr)
            sums = np.bincount(self.owners, weights, len(sizes))
            result *= weights * sizes[self.owners] / sums[self.owners]
        return result.astype(np.float32)

    @cached_property
    def owners(self) -> np.ndarray:
        """The row of each pick."""
        return np.repeat(np.arange(self.rows.shape[0]), np.diff(self.rows.indptr))

    def _decay(self, half_life: float) -> np.ndarray:
        """2 ** (-later picks / half life). Picks with equal times get the mean over the orders they could be in."""
        later, tied = self._order
        step = 0.5 ** (1 / half_life)
        return step**later * (1 - step**tied) / ((1 - step) * tied)

    @cached_property
    def _order(self) -> tuple[np.ndarray, np.ndarray]:
        """For each pick, how many of the user's picks are later, and how many have its time, itself included."""
        times = np.zeros(self.rows.nnz) if self.times is None else np.nan_to_num(self.times, nan=-np.inf)
        order = np.lexsort((times, self.owners))
        times = times[order]
        starts_group = np.ones(len(order), dtype=bool)
        starts_group[1:] = (times[1:] != times[:-1]) | (self.owners[1:] != self.owners[:-1])
        group = np.cumsum(starts_group) - 1
        sizes = np.bincount(group)
        later, tied = np.empty((2, len(order)))
        later[order] = self.rows.indptr[1:][self.owners] - np.cumsum(sizes)[group]
        tied[order] = sizes[group]
        return later, tied
