"""Which of some events, baskets or sessions are held out, as flags."""

import numpy as np

NAME_THE_TIMES = "Name their column with --timestamp-column (in Python, timestamp=), or use the random split."


def shuffled(n: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(n)


def latest_share(times: np.ndarray, share: float) -> np.ndarray:
    """Cut between two moments, as near the share as ties allow, so that all training comes before all testing."""
    moments, counts = np.unique(times, return_counts=True)
    share_after = 1 - np.cumsum(counts)[:-1] / len(times)
    return times > moments[np.argmin(np.abs(share_after - share))]


def latest_of_each_user(times: np.ndarray, users: np.ndarray, share: float, seed: int) -> np.ndarray:
    # Ties fall at random, because the file's order often follows the items' age or popularity.
    order = np.lexsort((shuffled(len(times), seed), times, users))
    counts = np.bincount(users)
    n_tested = np.minimum(np.floor(share * counts + 0.5), counts - 1)
    tested = np.empty(len(times), dtype=bool)
    tested[order] = np.arange(len(times)) >= np.repeat(np.cumsum(counts) - n_tested, counts)
    return tested
