"""Ratings on a scale of a few levels, such as stars or thumbs, as an ordered probit of a latent Gaussian value.

A Gaussian likelihood on the ratings themselves has no upper bound when many of them are equal. If most are five stars,
the posterior then prefers factors that fit the few low ratings one by one, with next to no noise. The chance of a level
is at most 1, so nothing is gained that way here.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import types
from scipy import special

from lowrank_recsys._core.compiling import kernel, reads
from lowrank_recsys._core.simd import LANES, larger, load, root, splat, store
from lowrank_recsys.solvers.blocks.block import RowBlock
from lowrank_recsys.solvers.blocks.layout import USERS, BlockedRatings
from lowrank_recsys.solvers.gibbs.normal import UNBOUNDED, density_and_cdf, truncated_moments

MOST_LEVELS = 32
# Ratings with more distinct values are still put in levels, by their quantiles, if one value has this share of them.
COMMON_SHARE = 0.1
# Values that do not repeat this often, on average, are a small sample of a continuous scale.
LEAST_REPEATS = 3
# Cut points lie this far from equal spacing towards the normal quantiles of the levels' shares. On validation data,
# equal spacing gave slightly better means and the quantiles better deviations.
QUANTILE_SHARE = 0.5
_SAMPLE_SIZE = 200_000
# As a share of the ratings' variance. It keeps a deviation positive where a rating is all but certain.
_LEAST_VARIANCE = 1e-6
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
_NODE_WEIGHTS /= _NODE_WEIGHTS.sum()


@dataclass(frozen=True)
class RatingLevels:
    """A rating is `values[k]` if its latent value lies between `cuts[k - 1]` and `cuts[k]`.

    Values are standardised, and latent values have a variance of about 1. On a continuous scale both float32 arrays are
    empty, and the latent value is the rating itself.
    """

    values: np.ndarray
    cuts: np.ndarray

    @cached_property
    def boundaries(self) -> np.ndarray:
        """For each cut: ratings under the first number lie below it, those over the second above it; then the cut.

        A rating half-way between two levels, such as 3.5 on whole stars, may so belong to either.
        """
        middles, margins = (self.values[1:] + self.values[:-1]) / 2, np.diff(self.values) / 100
        return np.column_stack([middles - margins, middles + margins, self.cuts])

    @cached_property
    def slope(self) -> float:
        """The slope of the standardised rating on the latent value, which is also their correlation."""
        return float(self.moments(np.zeros(1), np.ones(1))[2][0])

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For Gaussian latent values: the rating's mean, its variance, and that mean's slope in the latent mean."""
        if not len(self.cuts):
            return mean, variance, np.broadcast_to(np.float32(1), mean.shape)
        table = np.ones((3, -(-mean.size // LANES) * LANES), np.float32)
        table[0, : mean.size], table[1, : mean.size] = mean.ravel(), variance.ravel()
        _rating_moments(table, self.values, self.cuts)
        first, second, third = table[:, : mean.size].reshape(3, *mean.shape).astype(mean.dtype, copy=False)
        return first, second, third

    def noise_variance(self, noise: float, signal: float) -> float:
        """The variance of a rating whose latent mean is known, given the latent variances of the noise and the mean."""
        return float(_NODE_WEIGHTS @ self.moments(_NODES * np.sqrt(signal), np.full(len(_NODES), noise))[1])

    def information(self, noise: float) -> float:
        """The share of a latent value's Fisher information that its level keeps, on average."""
        if not len(self.cuts):
            return 1.0
        edges = np.concatenate([[-UNBOUNDED], self.cuts, [UNBOUNDED]])
        # With little noise the nodes would miss the cuts, and the share is then of no consequence.
        noise = max(noise, 0.05)
        z = (edges - _NODES[:, None] * np.sqrt(max(1 - noise, 0.05))) / np.sqrt(noise)
        terms = np.diff(np.exp(-z * z / 2)) ** 2 / (2 * np.pi * np.maximum(np.diff(special.ndtr(z)), 1e-12))
        return float(_NODE_WEIGHTS @ terms.sum(axis=1))

    def linearised(self, ratings: np.ndarray, fitted: np.ndarray, precisions: np.ndarray) -> tuple[np.ndarray, ...]:
        """Gaussian observations and their precisions, whose likelihood is like the ratings' around `fitted`."""
        if not len(self.cuts):
            return ratings, precisions
        table = np.zeros((2, -(-len(ratings) // LANES) * LANES), np.float32)
        edges, roots = np.concatenate([[-UNBOUNDED], self.cuts, [UNBOUNDED]]), np.sqrt(precisions)
        table[0, : len(ratings)] = (edges[np.searchsorted(self.boundaries[:, 1], ratings)] - fitted) * roots
        table[1, : len(ratings)] = (edges[np.searchsorted(self.boundaries[:, 0], ratings) + 1] - fitted) * roots
        _truncated_moments(table)
        error, variance = table[:, : len(ratings)]
        return fitted + error / (roots * (1 - variance)), precisions * (1 - variance)


CONTINUOUS = RatingLevels(np.empty(0, np.float32), np.empty(0, np.float32))


def find_levels(blocks: BlockedRatings) -> RatingLevels:
    """The levels of a sample of the ratings. A value too rare to be in the sample counts as its nearest level."""
    (sample,) = blocks.map(USERS, _sample, [int(blocks.counts[USERS].sum()) // _SAMPLE_SIZE + 1])
    values, counts = np.unique(sample, return_counts=True)
    if len(values) > MOST_LEVELS and counts.max() >= COMMON_SHARE * len(sample):
        # A common value spans several quantiles, and its middle one is shared with no other value.
        _, bins = np.unique((np.cumsum(counts) - counts / 2) * MOST_LEVELS // len(sample), return_inverse=True)
        values, counts = np.bincount(bins, values * counts) / np.bincount(bins, counts), np.bincount(bins, counts)
    elif not 1 < len(values) <= min(MOST_LEVELS, len(sample) / LEAST_REPEATS):
        return CONTINUOUS
    cuts = special.ndtri(np.cumsum(counts)[:-1] / len(sample))
    if len(cuts) > 1:
        middles = (values[1:] + values[:-1]).astype(np.float64) / 2
        # A cut far out in a tail concerns few ratings, so it counts for little in the line.
        line = np.polynomial.Polynomial.fit(middles, cuts, 1, w=np.exp(-cuts * cuts / 4))
        cuts = QUANTILE_SHARE * cuts + (1 - QUANTILE_SHARE) * line(middles)
    return RatingLevels(values.astype(np.float32), cuts.astype(np.float32))


def _sample(block: RowBlock, stride: int) -> tuple[np.ndarray]:
    """Every `stride`-th rating of each row, from a place that depends on the row alone."""
    starts = block.indptr[:-1] + (block.first + np.arange(len(block.indptr) - 1)) % stride
    sizes = -((starts - block.indptr[1:]) // stride)
    places = np.repeat(starts - stride * (np.cumsum(sizes) - sizes), sizes) + stride * np.arange(sizes.sum())
    return (block.values[places],)


@kernel(types.float32[:, ::1], reads(types.float32), reads(types.float32))
def _rating_moments(table: np.ndarray, values: np.ndarray, cuts: np.ndarray) -> None:
    """From latent means and variances in the table's first two rows, to the three rows of `RatingLevels.moments`."""
    size = table.shape[1]
    for at in range(0, size, LANES):
        latent, scale = load(table, at), 1.0 / root(load(table, size + at))
        mean, square, slope = splat(values[0]), splat(values[0] ** 2), splat(0)
        for k in range(len(cuts)):
            density, above = density_and_cdf((latent - cuts[k]) * scale)
            step = values[k + 1] - values[k]
            mean, slope = mean + above * step, slope + density * step
            square = square + above * (step * (values[k + 1] + values[k]))
        store(table, at, mean)
        store(table, size + at, larger(square - mean * mean, _LEAST_VARIANCE))
        store(table, 2 * size + at, slope * scale)


@kernel(types.float32[:, ::1])
def _truncated_moments(table: np.ndarray) -> None:
    """From the bounds of standard normal values in the table's two rows, to their means and variances."""
    size = table.shape[1]
    for at in range(0, size, LANES):
        mean, variance = truncated_moments(load(table, at), load(table, size + at))
        store(table, at, mean)
        store(table, size + at, variance)
