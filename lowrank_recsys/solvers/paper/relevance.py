"""Which singular vectors are relevant, and a prior that keeps only those. This project's extension.

The paper's iteration never drives a noise direction to zero: in the end the estimate takes in the noise, and the
noise variance falls towards zero. Everything here is in units where y and A's rows have a mean square of 1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lowrank_recsys.solvers.paper.updates import Inference, KroneckerPrior

# The largest singular value of p x q white noise is near sqrt(p) + sqrt(q), and seldom this much above it.
EDGE_MARGIN = 0.5
# Before pruning, an estimate's own error passes for noise. So a lenient test lowers the bar to this share, for
# singular values of at least the second share of the largest.
LENIENT_BAR = 0.3
STRONG_SHARE = 0.15
# The prior variance of irrelevant directions, as a share of the noise that reaches them. A larger share fits noise;
# a smaller one slows the rotation of the relevant directions, above all under a one-sided prior.
IRRELEVANT_SHARE = {"both": 0.1, "left": 0.5, "right": 0.5}
# Noise inflates a singular value by (p + q) noise / value. Taking all of that off would wipe out weak directions.
SHRINKAGE = 0.5
# A remainder with this share of y's energy may well hold more directions.
LARGE_REMAINDER = 0.1
# 80 dB below the data. Any lower, and rounding shows in the Cholesky factors.
LEAST_NOISE = 1e-8


@dataclass(frozen=True)
class Relevant:
    """The leading singular triplets of an estimate from `count` measurements, and the noise that the rest implies."""

    left: np.ndarray
    values: np.ndarray
    right: np.ndarray
    noise_variance: float
    count: int

    @property
    def rank(self) -> int:
        return len(self.values)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), len(self.right)

    @property
    def matrix(self) -> np.ndarray:
        return (self.left * self.values) @ self.right.T

    @property
    def least_error(self) -> float:
        """The mean squared error of an entry if the measurements cover the matrix evenly, given the rank."""
        unknowns = _unknowns(self.rank, self.shape)
        return self.noise_variance * unknowns / (self.count - unknowns)

    @property
    def is_conclusive(self) -> bool:
        """False if much is left unexplained and the measurements are too few to show one more direction."""
        more = self.rank + 1
        testable = more > min(self.shape) or self.count - _unknowns(more, self.shape) > _edge(more, self.shape)
        return self.rank > 0 and (testable or self.noise_variance < LARGE_REMAINDER)


def _unknowns(rank: int, shape: tuple[int, int]) -> int:
    return rank * (sum(shape) - rank)


def _edge(rank: int, shape: tuple[int, int]) -> float:
    """How much of pure noise the best `rank`th direction would explain, in noise variances."""
    return float((np.sqrt(np.array(shape) - rank + 1).sum() + EDGE_MARGIN) ** 2)


def find_relevant(
    estimate: np.ndarray,
    y: np.ndarray,
    measure: Callable[[np.ndarray], np.ndarray],
    *,
    max_rank: int | None = None,
    least_rank: int = 0,
    lenient: bool = False,
) -> Relevant:
    """Keep singular vectors up to the last that explains more of y than one fitted to pure noise would.

    A rank with as many unknowns as there are measurements cannot be tested, and is never chosen.
    """
    shape, m = (len(estimate), estimate.shape[1]), len(y)
    left, values, right = np.linalg.svd(estimate, full_matrices=False)
    ranks = [k for k in range(1, np.count_nonzero(values[:max_rank]) + 1) if _unknowns(k, shape) < m]
    patterns = [measure(np.outer(left[:, k - 1], right[k - 1])) for k in ranks]
    explained = np.asarray(np.linalg.qr(np.column_stack([*patterns, y]), mode="r"))[:, -1] ** 2
    unexplained = np.cumsum(explained[::-1])[::-1]
    noise = [max(unexplained[k] / (m - _unknowns(k, shape)), LEAST_NOISE) for k in [0, *ranks]]
    bars = np.where(lenient & (values > STRONG_SHARE * values[0]), LENIENT_BAR, 1.0)
    passed = [k for k in ranks if k <= least_rank or explained[k - 1] > bars[k - 1] * _edge(k, shape) * noise[k]]
    rank = max(passed, default=0)
    return Relevant(left[:, :rank], values[:rank], right[:rank].T, float(noise[rank]), m)


def prune(prior: KroneckerPrior, relevant: Relevant, sides: str) -> KroneckerPrior:
    """Keep the leading eigenvectors of each learnt covariance, and put the others at one level under the noise.

    The size of the kept part takes the place of balancing: it sets how far singular values are shrunk.
    """
    p, q = relevant.shape
    # The paper's rule runs low, as it takes the vectors as known. The remainder runs high until they have settled.
    noise = float(np.sqrt(prior.noise_variance * relevant.noise_variance))
    level = IRRELEVANT_SHARE[sides] * noise * p * q / relevant.count
    if sides == "both":
        kept, level = relevant.values.sum() / np.sqrt(SHRINKAGE * (p + q)), np.sqrt(level)
    else:
        kept = (relevant.values**2).sum() / (q if sides == "left" else p)
    left = prior.left if sides == "right" else _with_flat_tail(prior.left, relevant.rank, kept, level)
    right = prior.right if sides == "left" else _with_flat_tail(prior.right, relevant.rank, kept, level)
    return KroneckerPrior(left, right, noise)


def _with_flat_tail(covariance: np.ndarray, rank: int, kept_trace: float, level: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    values, vectors = values[-rank:] * (kept_trace / values[-rank:].sum()), vectors[:, -rank:]
    return (vectors * np.maximum(values - level, 0.0)) @ vectors.T + level * np.eye(len(covariance))


def error_variance(relevant: Relevant, infer: Inference) -> np.ndarray:
    """The variance of each entry: that from not knowing the left vectors, that from the right, and from both.

    The pruned prior's own posterior would not do. It has learnt the vectors, and so takes them as known.
    """
    p, q = relevant.shape
    left, right = relevant.left * relevant.values, relevant.right * relevant.values
    given_right = infer(KroneckerPrior(np.eye(p), right @ right.T / p, relevant.noise_variance)).variance().clip(0)
    given_left = infer(KroneckerPrior(left @ left.T / q, np.eye(q), relevant.noise_variance)).variance().clip(0)
    signal = (relevant.values**2).sum() / (p * q)
    variance = given_right + given_left + np.outer(given_right.mean(axis=1), given_left.mean(axis=0)) / signal
    # Taking the sides one at a time misses that they compete for the same measurements.
    least = 1 / (1 / relevant.least_error + 1 / signal)
    return variance * max(1.0, least / variance.mean()) if variance.any() else variance + least
