"""The fitted users, or the fitted items, and the rule that solves such a row from its ratings."""

from dataclasses import dataclass

import numpy as np

from lowrank_recsys.solvers.factored.blocks import Block, draw_rows, padded, sum_neighbours
from lowrank_recsys.solvers.factored.chain import noise_weights
from lowrank_recsys.solvers.factored.features import damping

# Doubt about the other side shrinks a row. In full, that is the mean-field rule, which shrinks more than the sampler.
DOUBT_SHARE = 0.7
_VARIANCE_STEPS = 3
_NOISE_STEPS = 3


@dataclass(frozen=True)
class Rows:
    """Posteriors of users or items, all float32.

    `vectors` and `variances` are (rows, 1 + rank), the bias first. `noise_weights` scale the noise precision.
    """

    vectors: np.ndarray
    variances: np.ndarray
    noise_weights: np.ndarray

    def __len__(self) -> int:
        return len(self.vectors)

    def __getitem__(self, rows: np.ndarray | slice) -> "Rows":
        return Rows(self.vectors[rows], self.variances[rows], self.noise_weights[rows])

    def regressors(self) -> np.ndarray:
        """What the other side's vectors are multiplied with: 1 for the bias, then the factors."""
        result = self.vectors.copy()
        result[:, 0] = 1
        return result

    def doubt(self) -> np.ndarray:
        """Each row's pull towards zero, per unit of precision, on the factors of whoever shares a rating with it."""
        result = self.variances * (np.float32(DOUBT_SHARE) * self.noise_weights[:, None])
        result[:, 0] = 0
        return result


@dataclass(frozen=True)
class RowPrior:
    """A row with n ratings is N(mean, covariance), where

    mean = base + slope * clip(log(1 + n), *activity_range) + damping(n) * (sum of `implicit` over what it rated).
    """

    base: np.ndarray
    slope: np.ndarray
    activity_range: np.ndarray
    implicit: np.ndarray
    covariance: np.ndarray

    def means(self, counts: np.ndarray, implicit_sums: np.ndarray) -> np.ndarray:
        activity = np.clip(np.log1p(counts), *self.activity_range)[:, None]
        return (self.base + self.slope * activity + damping(counts)[:, None] * implicit_sums).astype(np.float32)


def posterior_variances(prior_variances: np.ndarray, information: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The diagonal of inv(prior precision + data precision), from the two diagonals.

    Ratings point in random directions, so each tells less about one coordinate while the others are unsure. This is
    the fixed point that random matrix theory gives for that loss.
    """
    prior_precisions, ratings = (1 / prior_variances).astype(np.float32), np.maximum(counts, 1).astype(np.float32)
    variances = 1 / (prior_precisions + information)
    for _ in range(_VARIANCE_STEPS):
        crowding = 1 + np.einsum("ij,ij->i", variances, information) / ratings
        variances = 1 / (prior_precisions + information / crowding[:, None])
    return variances


def solve_rows(side: int, block: Block, other: Rows, prior: RowPrior, noise_variance: float) -> Rows:
    """The posteriors of the block's rows while the other side stands still."""
    counts, width = np.diff(block.indptr), other.vectors.shape[1]

    def summed(table: np.ndarray) -> np.ndarray:
        return sum_neighbours(block, padded(table))[0]

    prior_means = padded(prior.means(counts, summed(prior.implicit)[:, :width]))
    doubt, table = summed(other.doubt()), padded(other.vectors)
    precision = np.eye(table.shape[1], dtype=np.float32)
    precision[:width, :width] = np.linalg.inv(prior.covariance)
    information = summed(np.square(other.regressors()) * other.noise_weights[:, None])[:, :width]
    vectors, weights = prior_means, np.ones(len(counts), np.float32)
    for step in range(_NOISE_STEPS):
        precisions = (weights / np.float32(noise_variance))[:, None]
        shared = table, np.sqrt(other.noise_weights), precision, 0, 0.0, 0.0
        vectors, _, errors = draw_rows(block, *shared, vectors, prior_means, precisions[:, 0], doubt)
        variances = posterior_variances(np.diag(prior.covariance), information * precisions, counts)
        if step:  # only now are the errors those of a posterior mean
            unsure = (variances * information).sum(axis=1) + (doubt * np.square(vectors)).sum(axis=1)
            weights = noise_weights(side, counts, (errors + unsure) / noise_variance)
    return Rows(vectors[:, :width], variances, weights)
