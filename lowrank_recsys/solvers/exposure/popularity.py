"""How often each item is picked, overall and lately."""

import numpy as np
from scipy import sparse

from lowrank_recsys.solvers.exposure.settings import Settings

# A pick counts half as recent once this share of all picks has come after it.
HALF_LIFE = 0.1
# A trend is shrunk towards 1 as if the item had this many more picks, spread over time like everyone's.
TREND_PRIOR_PICKS = 2.0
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


def recent_counts(items: np.ndarray, pick_ages: np.ndarray, n_items: int) -> np.ndarray:
    """Each item's picks, weighted by 2 ** (-age / half life)."""
    return np.bincount(items, np.exp2(-pick_ages / HALF_LIFE), n_items).astype(np.float32)


def count_recent(matrix: sparse.csr_array, times: np.ndarray | None) -> np.ndarray:
    """`recent_counts` of a matrix's picks. Those without a time are left out."""
    if times is None:
        return np.zeros(matrix.shape[1], np.float32)
    dated = ~np.isnan(times)
    return recent_counts(matrix.indices[dated], ages(times[dated], times), matrix.shape[1])


def count_powers(counts: np.ndarray, exponent: float) -> np.ndarray:
    return np.maximum(counts, 1, dtype=np.float32) ** np.float32(exponent)


def trend_and_prior(counts: np.ndarray, recent: np.ndarray, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The factor on each item's personal weight, and the weight that everyone gets for its popularity.

    An item's trend is the share of its picks that are recent, relative to that share among all picks.
    """
    trend, prior = np.ones(len(counts), np.float32), np.maximum(counts, LEAST_PICKS, dtype=np.float32)
    if settings.uses_trend and recent.any():
        trend = (recent * (counts.sum() / recent.sum()) + TREND_PRIOR_PICKS) / (counts + TREND_PRIOR_PICKS)
        prior *= trend**settings.popularity_trend_power
        trend **= settings.trend_power
    return trend.astype(np.float32), prior * np.float32(settings.popularity / prior.sum())
