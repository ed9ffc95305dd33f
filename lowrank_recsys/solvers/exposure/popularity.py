"""How often each item is picked, overall and lately."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from lowrank_recsys.solvers.exposure.settings import Settings

# The choices for `Settings.trend_half_life`.
HALF_LIVES = (0.1, 0.05, 0.025, 0.0125)
# An item that nobody has picked keeps a small chance.
LEAST_PICKS = 0.5
# Ages are read off a sample of this many times, so that an update need not sort them all.
_SAMPLED_TIMES = 20_000


def usable_times(times: np.ndarray | None) -> np.ndarray | None:
    """The times, or None if most are missing or all are equal."""
    if times is None:
        return None
    known = times[~np.isnan(times)]
    return times if 2 * len(known) > len(times) and known.min() < known.max() else None


def ages(times: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The share of `among` that is later than each of `times`, with ties counted half. A NaN in `times` has age 0.

    Measuring age in picks and not in seconds makes wild dates harmless and needs no unit.
    """
    sample = among[:: -(-len(among) // _SAMPLED_TIMES)]
    sample = np.sort(sample[~np.isnan(sample)])
    earlier = np.searchsorted(sample, times, side="left") + np.searchsorted(sample, times, side="right")
    return 1 - earlier / (2 * len(sample)) if len(sample) else np.zeros(len(times))


def recent_counts(items: np.ndarray, pick_ages: np.ndarray, n_items: int, half_life: float) -> np.ndarray:
    """Each item's picks, weighted by 2 ** (-age / half life)."""
    return np.bincount(items, np.exp2(-pick_ages / half_life), n_items).astype(np.float32)


def count_recent(matrix: sparse.csr_array, times: np.ndarray | None, half_lives: Sequence[float]) -> list[np.ndarray]:
    """`recent_counts` of a matrix's picks for each half life. Those without a time are left out."""
    if times is None:
        return [np.zeros(matrix.shape[1], np.float32) for _ in half_lives]
    dated = ~np.isnan(times)
    items, pick_ages = matrix.indices[dated], ages(times[dated], times)
    return [recent_counts(items, pick_ages, matrix.shape[1], half_life) for half_life in half_lives]


def count_powers(counts: np.ndarray, exponent: float) -> np.ndarray:
    return np.maximum(counts, 1, dtype=np.float32) ** np.float32(exponent)


def trend_and_prior(counts: np.ndarray, recent: np.ndarray, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The factor on each item's personal weight, and the weight that everyone gets for its popularity.

    An item's trend is its number of recent picks, relative to the number that its share of all picks would give.
    """
    trend, prior = np.ones(len(counts), np.float32), np.maximum(counts, LEAST_PICKS, dtype=np.float32)
    if settings.uses_trend and recent.any():
        trend = (recent + settings.trend_prior) / (counts * (recent.sum() / counts.sum()) + settings.trend_prior)
        prior *= trend**settings.popularity_trend_power
        trend **= settings.trend_power
    return trend.astype(np.float32), prior * np.float32(settings.popularity / prior.sum())
