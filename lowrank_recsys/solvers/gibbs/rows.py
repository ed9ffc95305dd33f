"""The posteriors and the prior of one side's rows (users or items), and the fold-in of a row from its ratings."""

from dataclasses import dataclass

import numpy as np

from lowrank_recsys.solvers.blocks.block import RowBlock, padded, sum_neighbours
from lowrank_recsys.solvers.gibbs.chain import draw_block, noise_weights, prior_scales
from lowrank_recsys.solvers.gibbs.kernels import SharedInputs
from lowrank_recsys.solvers.mask_features import damping

# The other side's posterior variance acts as an extra ridge penalty on a row's factors. Mean-field inference applies
# all of it, which shrinks more than the sampler does, so only this share is applied.
RIDGE_SHARE = 0.7
_VARIANCE_STEPS = 3
_NOISE_STEPS = 3


@dataclass(frozen=True)
class RowPosteriors:
    """Posteriors of users or items, all float32.

    `vectors` and `variances` are (rows, 1 + rank), the bias first. `noise_weights` scale the noise precision.
    """

    vectors: np.ndarray
    variances: np.ndarray
    noise_weights: np.ndarray

    def __len__(self) -> int:
        return len(self.vectors)

    def __getitem__(self, rows: np.ndarray | slice) -> "RowPosteriors":
        return RowPosteriors(self.vectors[rows], self.variances[rows], self.noise_weights[rows])

    def __setitem__(self, rows: np.ndarray, new: "RowPosteriors") -> None:
        self.vectors[rows], self.variances[rows] = new.vectors, new.variances
        self.noise_weights[rows] = new.noise_weights

    def regressors(self) -> np.ndarray:
        """What the other side's vectors are multiplied with: 1 for the bias, then the factors."""
        result = self.vectors.copy()
        result[:, 0] = 1
        return result

    def ridge_penalties(self) -> np.ndarray:
        """The ridge penalty that a rating with this row adds to the other side's factors, per unit of precision."""
        result = self.variances * (np.float32(RIDGE_SHARE) * self.noise_weights[:, None])
        result[:, 0] = 0
        return result


@dataclass(frozen=True)
class RowPrior:
    """A row with n ratings is shift + scale * N(mean, covariance), its scale following from its noise weight, and

    mean = base + slope * clip(log(1 + n), *activity_range) + damping(n) * (sum of `implicit` over what it rated).

    To avoid extrapolation, a row with fewer ratings than any in the fit is padded with `typical` ones.
    """

    shift: np.ndarray
    base: np.ndarray
    slope: np.ndarray
    activity_range: np.ndarray
    implicit: np.ndarray
    typical: np.ndarray
    covariance: np.ndarray

    def means(self, counts: np.ndarray, implicit_sums: np.ndarray, scales: np.ndarray) -> np.ndarray:
        activity = np.clip(np.log1p(counts), *self.activity_range)[:, None]
        mean = self.base + self.slope * activity + damping(counts)[:, None] * implicit_sums
        if (counts < (fewest := np.expm1(self.activity_range[0]))).any():
            enough = np.maximum(counts, fewest)
            mean += (damping(enough) * enough - damping(counts) * counts)[:, None] * self.typical
        return (self.shift + scales[:, None] * mean).astype(np.float32)


def posterior_variances(
    covariance: np.ndarray, scales: np.ndarray, information: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """The diagonal of inv(prior precision + data precision), from the two diagonals.

    Ratings point in random directions, so each tells less about one coordinate while the others are uncertain. This is
    the fixed point that random matrix theory gives for that loss.
    """
    prior_precisions = 1 / np.outer(np.square(scales), np.diag(covariance).astype(np.float32))
    ratings = np.maximum(counts, 1).astype(np.float32)
    variances = 1 / (prior_precisions + information)
    for _ in range(_VARIANCE_STEPS):
        inflation = 1 + np.einsum("ij,ij->i", variances, information) / ratings
        variances = 1 / (prior_precisions + information / inflation[:, None])
    return variances


def solve_rows(
    side: int,
    block: RowBlock,
    other: RowPosteriors,
    prior: RowPrior,
    noise_variance: float,
    known_weights: np.ndarray | None = None,
) -> RowPosteriors:
    """The posteriors of the block's rows with the other side held fixed. Noise weights are learnt unless given."""
    counts, width = np.diff(block.indptr), other.vectors.shape[1]

    def summed(table: np.ndarray) -> np.ndarray:
        return sum_neighbours(block, padded(table))[0]

    implicit_sums = summed(prior.implicit)[:, :width]
    ridge, table = summed(other.ridge_penalties()), padded(other.vectors)
    precision = np.eye(table.shape[1], dtype=np.float32)
    precision[:width, :width] = np.linalg.inv(prior.covariance)
    information = summed(np.square(other.regressors()) * other.noise_weights[:, None])[:, :width]
    shared = SharedInputs(table, np.sqrt(other.noise_weights), precision)
    vectors = np.zeros((len(counts), table.shape[1]), np.float32)
    weights = np.ones(len(counts), np.float32) if known_weights is None else known_weights
    for step in range(_NOISE_STEPS if known_weights is None else 1):
        scales, precisions = prior_scales(weights), weights / np.float32(noise_variance)
        prior_means = padded(prior.means(counts, implicit_sums, scales))
        vectors, _, errors = draw_block(block, shared, vectors, prior_means, scales, precisions, ridge)
        if step or known_weights is not None:
            variances = posterior_variances(prior.covariance, scales, information * precisions[:, None], counts)
        if step:  # only now are the errors those of a posterior mean
            uncertainty = (variances * information).sum(axis=1) + (ridge * np.square(vectors)).sum(axis=1)
            weights = noise_weights(side, counts, (errors + uncertainty) / noise_variance)
    return RowPosteriors(vectors[:, :width], variances, weights)
