"""A Gaussian process in time on each user's residuals, as a layer on top of any rating model."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from lowrank_recsys._core.threads import single_threaded_blas
from lowrank_recsys.solvers.rating_model import STALE_SHARE, RatingModel, check_layout
from lowrank_recsys.solvers.temporal.kalman import kalman_filter, kalman_smoother
from lowrank_recsys.solvers.temporal.learning import learn_variances
from lowrank_recsys.solvers.temporal.series import Residuals, decays_between, residuals_of

# In seconds: ratings given in one go, a sitting, a day's mood, and slow drift.
TIME_SCALES = (20.0, 600.0, 86_400.0, 60 * 86_400.0)
# How far a user's lasting level may lie from the rating model's, as a variance relative to the noise's. The model's
# bias weighs all ratings alike, although the many ratings of one long sitting share one offset.
LEVEL_VARIANCE = 0.02
# The variances are learnt from a sample of users that holds this share of the ratings, within these bounds.
SAMPLE_SHARE, SMALLEST_SAMPLE, LARGEST_SAMPLE = 0.25, 30_000, 100_000
# Users are worked on in groups with about this many ratings and queries, which bounds the memory.
_EVENTS_AT_ONCE = 1 << 16
_MOST_KERNELS = 16


@dataclass(frozen=True)
class TimeEffects:
    """The variances of the offsets that a user's ratings share, as shares of the rating model's noise variance.

    `variances` maps each kernel's time scale in seconds to its variance, and `white_noise` is what remains. Nothing is
    kept for each user: the offsets are worked out on demand, so they follow every update and removal. `learnt_from` is
    the number of ratings with a time when the variances were learnt.
    """

    variances: Mapping[float, float]
    white_noise: float
    learnt_from: int

    @property
    def active(self) -> bool:
        """Whether any time effect was found."""
        return bool(self.variances)

    def adjustments(
        self,
        model: RatingModel,
        ratings: sparse.csr_array,
        times: np.ndarray,
        users: np.ndarray,
        when: float | np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """For a rating by each user at a time: a shift of the model's mean, and a factor for its deviation.

        The shift is in units of that rating's deviation, so a rating near an end of the scale moves less.
        `times` is aligned with `ratings.data`. An unknown user (-1) or an unknown time gets no adjustment.
        """
        shifts, factors = np.zeros(len(users)), np.ones(len(users))
        if not self.active:
            return shifts, factors
        moments = np.broadcast_to(np.asarray(when, np.float64), len(users))
        asked = np.flatnonzero((users >= 0) & np.isfinite(moments))
        asked = asked[np.argsort(users[asked], kind="stable")]
        distinct, owners, queries = np.unique(users[asked], return_inverse=True, return_counts=True)
        groups = np.cumsum(ratings.indptr[distinct + 1] - ratings.indptr[distinct] + queries) // _EVENTS_AT_ONCE
        for first, last in pairwise([*np.flatnonzero(np.diff(groups, prepend=-1)), len(distinct)]):
            part = slice(*np.searchsorted(owners, [first, last]))
            shifts[asked[part]], factors[asked[part]] = self._smooth(
                residuals_of(model, ratings, times, distinct[first:last]), owners[part] - first, moments[asked[part]]
            )
        return shifts, factors

    def _smooth(self, known: Residuals, owners: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Put the queries among their users' ratings as events without a value, and run the smoother over all."""
        all_owners, all_times = np.append(known.owners, owners), np.append(known.times, moments)
        order = np.lexsort((all_times, all_owners))
        values = np.append(known.values, np.full(len(owners), np.nan))[order]
        decays = decays_between(all_owners[order], all_times[order], np.array([*self.variances]))
        filtered = kalman_filter(decays, values, np.array([*self.variances.values(), LEVEL_VARIANCE]), self.white_noise)
        means, variances = np.empty((2, len(order)))
        means[order], variances[order] = kalman_smoother(decays, values, *filtered)
        queries, counts = slice(len(known.owners), None), known.counts[owners]
        # Without time effects the same process would have unit noise, and the uncertainty of the level.
        plain_variances = 1 + 1 / (1 / LEVEL_VARIANCE + counts)
        factors = np.where(counts > 0, np.sqrt(variances[queries] / plain_variances), 1.0)
        return means[queries] * known.noise_shares[owners], factors

    def updated(self, model: RatingModel, ratings: sparse.csr_array, times: np.ndarray) -> "TimeEffects":
        """The effects after ratings were added or removed. The variances are relearnt only after a large change."""
        is_stale = abs(_count_known(times) - self.learnt_from) > STALE_SHARE * self.learnt_from
        return fit_time_effects(model, ratings, times) if is_stale else self

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            "time_scales": np.array([*self.variances], np.float64),
            "variances": np.array([*self.variances.values()], np.float64),
            "white_noise": np.array(self.white_noise, np.float64),
            "learnt_from": np.array(self.learnt_from, np.int64),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """The inverse of `to_arrays`. Raises KeyError or ValueError where the arrays do not fit together."""
        shape = (min(arrays["time_scales"].size, _MOST_KERNELS),)
        positive = {
            "time_scales": (shape, np.float64),
            "variances": (shape, np.float64),
            "white_noise": ((), np.float64),
        }
        check_layout(arrays, {**positive, "learnt_from": ((), np.int64)})
        if not all((arrays[name] > 0).all() for name in positive):
            raise ValueError("a time scale or a variance is not positive")
        variances = dict(zip(arrays["time_scales"].tolist(), arrays["variances"].tolist(), strict=True))
        return cls(variances, float(arrays["white_noise"]), int(arrays["learnt_from"]))


def fit_time_effects(model: RatingModel, ratings: sparse.csr_array, times: np.ndarray) -> TimeEffects:
    """Learn the time effects that `model` leaves in its training ratings. `times` is aligned with `ratings.data`."""
    residuals = residuals_of(model, ratings, times, _sample_users(ratings, times))
    with single_threaded_blas():
        white_noise, variances = learn_variances(residuals, np.array(TIME_SCALES))
    kept = {scale: variance for scale, variance in zip(TIME_SCALES, variances.tolist(), strict=True) if variance > 0}
    return TimeEffects(kept, float(white_noise), _count_known(times))


def _count_known(times: np.ndarray) -> int:
    return int(np.count_nonzero(np.isfinite(times)))


def _sample_users(ratings: sparse.csr_array, times: np.ndarray) -> np.ndarray:
    """A sample, always the same, of the users who have at least two ratings with a time."""
    unknown = np.flatnonzero(~np.isfinite(times))
    counts = np.diff(ratings.indptr - np.searchsorted(unknown, ratings.indptr))
    users = np.random.default_rng(0).permutation(np.flatnonzero(counts > 1))
    size = np.clip(SAMPLE_SHARE * counts.sum(), SMALLEST_SAMPLE, LARGEST_SAMPLE)
    return np.sort(users[: np.searchsorted(np.cumsum(counts[users]), size) + 1])
