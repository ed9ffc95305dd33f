"""The fitted users, or the fitted items, and the rule that solves such a row from its ratings."""

from dataclasses import dataclass

import numpy as np

from lowrank_recsys.solvers.gibbs.blocks import Block, draw_rows, padded, sum_neighbours
from lowrank_recsys.solvers.gibbs.chain import noise_weights, prior_spreads
from lowrank_recsys.solvers.gibbs.features import damping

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

    def __setitem__(self, rows: np.ndarray, new: "Rows") -> None:
        self.vectors[rows], self.variances[rows], self.noise_weights[rows] = (
            new.vectors,
            new.variances,
            new.noise_weights,
        )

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
    """A row with n ratings is shift + spread * N(mean, covariance), its spread following from its noise weight, and

    mean = base + slope * clip(log(1 + n), *activity_range) + damping(n) * (sum of `implicit` over what it rated).

    A row with fewer ratings than any in the fit is not extrapolated to: it is made up with `typical` ones.
    """

    shift: np.ndarray
    base: np.ndarray
    slope: np.ndarray
    activity_range: np.ndarray
    implicit: np.ndarray
    typical: np.ndarray
    covariance: np.ndarray

    def means(self, counts: np.ndarray, implicit_sums: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        activity = np.clip(np.log1p(counts), *self.activity_range)[:, None]
        mean = self.base + self.slope * activity + damping(counts)[:, None] * implicit_sums
        if (counts < (fewest := np.expm1(self.activity_range[0]))).any():
            enough = np.maximum(counts, fewest)
            mean += (damping(enough) * enough - damping(counts) * counts)[:, None] * self.typical
        return (self.shift + spreads[:, None] * mean).astype(np.float32)


def posterior_variances(
    covariance: np.ndarray, spreads: np.ndarray, information: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """The diagonal of inv(prior precision + data precision), from the two diagonals.

    Ratings point in random directions, so each tells less about one coordinate while the others are unsure. This is
    the fixed point that random matrix theory gives for that loss.
    """
    prior_precisions = 1 / np.outer(np.square(spreads), np.diag(covariance).astype(np.float32))
    ratings = np.maximum(counts, 1).astype(np.float32)
    variances = 1 / (prior_precisions + information)
    for _ in range(_VARIANCE_STEPS):
        crowding = 1 + np.einsum("ij,ij->i", variances, information) / ratings
        variances = 1 / (prior_precisions + information / crowding[:, None])
    return variances


def solve_rows(
    side: int,
    block: Block,
    other: Rows,
    prior: RowPrior,
    noise_variance: float,
    known_weights: np.ndarray | None = None,
) -> Rows:
    """The posteriors of the block's rows while the other side stands still. Their noise weights may be known."""
    counts, width = np.diff(block.indptr), other.vectors.shape[1]

    def summed(table: np.ndarray) -> np.ndarray:
        return sum_neighbours(block, padded(table))[0]

    implicit_sums = summed(prior.implicit)[:, :width]
    doubt, table = summed(other.doubt()), padded(other.vectors)
    precision = np.eye(table.shape[1], dtype=np.float32)
    precision[:width, :width] = np.linalg.inv(prior.covariance)
    information = summed(np.square(other.regressors()) * other.noise_weights[:, None])[:, :width]
    vectors = np.zeros((len(counts), table.shape[1]), np.float32)
    weights = np.ones(len(counts), np.float32) if known_weights is None else known_weights
    for step in range(_NOISE_STEPS if known_weights is None else 1):
        spreads, precisions = prior_spreads(weights), weights / np.float32(noise_variance)
        prior_means = padded(prior.means(counts, implicit_sums, spreads))
        shared = table, np.sqrt(other.noise_weights), precision, 0, 0.0, 0.0
        vectors, _, errors = draw_rows(block, *shared, vectors, prior_means, spreads, precisions, doubt)
        if step or known_weights is not None:
            variances = posterior_variances(prior.covariance, spreads, information * precisions[:, None], counts)
        if step:  # only now are the errors those of a posterior mean
            unsure = (variances * information).sum(axis=1) + (doubt * np.square(vectors)).sum(axis=1)
            weights = noise_weights(side, counts, (errors + unsure) / noise_variance)
    return Rows(vectors[:, :width], variances, weights)
