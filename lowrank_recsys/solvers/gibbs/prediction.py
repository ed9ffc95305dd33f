"""The mean and the deviation of a rating, for pairs or for a grid of users and items."""

from dataclasses import dataclass

import numpy as np

from lowrank_recsys.solvers.blocks.layout import ITEMS
from lowrank_recsys.solvers.gibbs.rows import Posterior, RowPosteriors
from lowrank_recsys.solvers.units import Units

_PAIRS_AT_ONCE = 1 << 13


@dataclass(frozen=True)
class GibbsUsers:
    """See `rating_model.UserPosteriors`."""

    rows: RowPosteriors
    posterior: Posterior
    units: Units

    def predict(self, members: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, uncertainty, noise = self.latent(members, items)
        return self._in_units(*self.posterior.levels.moments(mean, uncertainty + noise)[:2])

    def latent(self, members: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Three rows: each pair's latent mean, the posterior variance of that mean, and the noise variance."""
        result = np.empty((3, len(members)))
        for start in range(0, len(members), _PAIRS_AT_ONCE):
            part = slice(start, start + _PAIRS_AT_ONCE)
            a, b = self.rows[members[part]], self.posterior.rows[ITEMS][items[part]]
            result[0, part] = np.einsum("ij,ij->i", a.vectors, b.regressors()) + b.vectors[:, 0]
            result[0, part] += a.unrated * b.newcomer_offsets + a.newcomer_offsets * b.unrated
            result[1, part] = np.einsum("ij,ij->i", *_variance_factors(a, b))
            result[2, part] = self.posterior.noise_variance / (a.noise_weights * b.noise_weights)
        return result

    def predict_grid(self, items: np.ndarray | None = None, *, noise: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Without `noise`, the deviation is that of the expected rating."""
        b = self.posterior.rows[ITEMS][slice(-1) if items is None else items]
        mean = self.rows.vectors @ b.regressors().T
        mean += b.vectors[:, 0]
        mean[self.rows.unrated > 0] += b.newcomer_offsets
        mean[:, b.unrated > 0] += self.rows.newcomer_offsets[:, None]
        left, right = _variance_factors(self.rows, b)
        noises = np.float32(self.posterior.noise_variance) / self.rows.noise_weights, 1 / b.noise_weights
        variance = np.column_stack([left, noises[0]]) @ np.column_stack([right, noises[1]]).T
        mean, variance, slope = self.posterior.levels.moments(mean, variance)
        return self._in_units(mean, variance if noise else np.square(slope) * (left @ right.T))

    def _in_units(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean *= self.units.scale
        mean += self.units.centre
        deviation = np.sqrt(variance, out=variance)
        deviation *= self.units.scale
        return mean, deviation


def _variance_factors(a: RowPosteriors, b: RowPosteriors) -> tuple[np.ndarray, np.ndarray]:
    """Two tables whose rows' inner product is the posterior variance of a pair's latent mean."""
    item_moments = np.square(b.vectors) + b.variances
    item_moments[:, 0] = 1
    left = np.concatenate([a.variances, np.square(a.regressors())], axis=1)
    return left, np.concatenate([item_moments, b.variances], axis=1)
