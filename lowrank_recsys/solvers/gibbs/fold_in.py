"""The posterior of a row from its own ratings, with the other side held fixed, and each rating's part in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lowrank_recsys.solvers.blocks.block import RowBlock, padded, sum_neighbours
from lowrank_recsys.solvers.gibbs.chain import draw_block, noise_weights, padded_precision
from lowrank_recsys.solvers.gibbs.kernels import RowInputs, SharedInputs
from lowrank_recsys.solvers.gibbs.rows import Posterior, RowPosteriors, posterior_variances

# The other side's posterior variance acts as an extra ridge penalty on a row's factors. Mean-field inference applies
# all of it, which shrinks more than the sampler does, so only this share is applied.
RIDGE_SHARE = 0.7
# Each step is one of Newton's method for the vectors, and from the second on also updates the noise weights.
_STEPS = 3


@dataclass(frozen=True)
class FoldIn:
    """Solves rows of one `side` of a posterior. Its priors' inverse is worked out once, for all calls."""

    posterior: Posterior
    side: int

    @cached_property
    def _prior_precision(self) -> np.ndarray:
        return padded_precision(np.linalg.inv(self.posterior.priors[self.side].covariance))

    @cached_property
    def _information(self) -> float:
        return self.posterior.levels.information(self.posterior.noise_variance)

    def _ridge(self, other: RowPosteriors) -> np.ndarray:
        """The ridge penalty that a rating with each of the `other` rows brings, per unit of the row's precision."""
        ridge = other.variances * (np.float32(RIDGE_SHARE * self._information) * other.noise_weights[:, None])
        ridge[:, 0] = 0
        return ridge

    def solve(
        self,
        block: RowBlock,
        columns: np.ndarray,
        offsets: np.ndarray | float = 0.0,
        start: RowPosteriors | None = None,
    ) -> RowPosteriors:
        """The block's indices count within `columns`, and `offsets` are the attributes' part of the prior means.

        From a `start`, only one step is taken, and the noise weights stay.
        """
        posterior, prior = self.posterior, self.posterior.priors[self.side]
        other, counts, width = posterior.rows[1 - self.side][columns], np.diff(block.indptr), len(prior.base)
        squares = np.square(other.regressors()) * (np.float32(self._information) * other.noise_weights[:, None])
        (sums,) = sum_neighbours(block, padded(np.hstack([prior.implicit[columns], self._ridge(other), squares])))
        implicit_sums, ridge, information = (sums[:, at * width : (at + 1) * width] for at in range(3))
        means, roots = prior.unscaled_means(counts, implicit_sums), np.sqrt(other.noise_weights)
        shared = SharedInputs(padded(other.vectors), roots, self._prior_precision, posterior.levels.boundaries)
        weights = np.ones(len(counts), np.float32) if start is None else start.noise_weights
        vectors = padded(prior.shift + offsets + means if start is None else start.vectors)
        for step in range(_STEPS if start is None else 1):
            scales, precisions = prior.scales(weights)[:, None], weights[:, None] / np.float32(posterior.noise_variance)
            prior_means = padded(prior.shift + offsets + scales * means)
            per_row = RowInputs(vectors, prior_means, scales[:, 0] ** -2, precisions[:, 0], padded(ridge * precisions))
            vectors, _, errors = draw_block(block, shared, *per_row)
            if step or start is not None:
                variances = posterior_variances(np.diag(prior.covariance) * scales**2, information * precisions, counts)
            if step:  # only now are the errors those of a posterior mean
                uncertainty = (variances * information + ridge * np.square(vectors[:, :width])).sum(axis=1)
                errors = errors / precisions[:, 0] + uncertainty
                weights = noise_weights(self.side, counts, errors / posterior.noise_variance)
        return RowPosteriors.rated(vectors[:, :width], variances, weights)

    def influences(self, own: RowPosteriors, columns: np.ndarray, ratings: np.ndarray) -> np.ndarray:
        """What each rating adds to the vector of the one row `own`, beyond its prior mean: (ratings, 1 + rank)."""
        posterior, prior = self.posterior, self.posterior.priors[self.side]
        other, (scale,) = posterior.rows[1 - self.side][columns], prior.scales(own.noise_weights)
        regressors, biases = other.regressors().astype(np.float64), other.vectors[:, 0]
        precision = float(own.noise_weights[0]) / posterior.noise_variance
        fitted = regressors @ own.vectors[0] + biases
        observed, precisions = posterior.levels.linearised(ratings, fitted, precision * other.noise_weights)
        weighted, width = regressors * precisions[:, None], len(prior.base)
        matrix = self._prior_precision[:width, :width] / scale**2 + weighted.T @ regressors
        matrix[np.diag_indices(width)] += precision * self._ridge(other).sum(axis=0)
        (mean,) = prior.unscaled_means(np.array([len(columns)]), prior.implicit[columns].sum(axis=0))
        residuals = observed - biases - regressors @ (prior.shift + scale * mean)
        return np.linalg.solve(matrix, weighted.T * residuals).T
