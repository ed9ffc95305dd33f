"""The prior of one side's vectors, learned along with them: row ~ N(features @ weights, covariance)."""

from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from lowrank_recsys.solvers.mask_features import PLAIN
from lowrank_recsys.solvers.penalties import Penalty

# The covariance's own prior (the paper's epsilon I) keeps weak directions from collapsing. It counts as much as this
# many rows, but at most as this share of them.
PRIOR_ROWS, PRIOR_SHARE = 60, 0.1
# Under that prior the factors' product has this standard deviation, in units of the noise's.
PRODUCT_SIZE = 0.45
# Mask features share a weight precision in bands that double in size, since later singular vectors matter less.
BAND_EDGES = (0, 4, 12, 28, 60)
# A lower start would let the mask features overfit before their precisions are learned.
FIRST_BAND_PRECISION = 5.0

_BIAS, _FACTORS = slice(0, 1), slice(1, None)


def baseline_variance(width: int, noise_precision: float) -> float:
    """The variance of a factor that the data say nothing about."""
    return PRODUCT_SIZE / float(np.sqrt((width - 1) * noise_precision))


class HierarchicalPrior:
    """Column 0 is the bias, the others are factors. Each of the two groups has its own weight precisions."""

    def __init__(self, features: np.ndarray, width: int, bias_variance: float, noise_precision: float) -> None:
        self.features = features
        self.bias_variance = bias_variance
        self.weights = np.zeros((features.shape[1], width))
        self._set_covariance(self._baseline_covariance(noise_precision))
        self._gram = (features.T @ features).astype(np.float64)
        self._precisions = np.full((2, features.shape[1]), FIRST_BAND_PRECISION)
        self._precisions[:, :PLAIN] = 1.0
        edges = [edge + PLAIN for edge in BAND_EDGES if edge + PLAIN < features.shape[1]]
        self._bands = [slice(start, stop) for start, stop in pairwise([*edges, features.shape[1]])]

    def _baseline_covariance(self, noise_precision: float) -> np.ndarray:
        width = self.weights.shape[1]
        return np.diag([self.bias_variance] + [baseline_variance(width, noise_precision)] * (width - 1))

    def _set_covariance(self, covariance: np.ndarray) -> None:
        self.covariance, self.precision = covariance, np.linalg.inv(covariance).astype(np.float32)

    def means(self) -> np.ndarray:
        return self.features @ self.weights.astype(np.float32)

    def _factor(self, group: int) -> np.ndarray:
        return np.linalg.cholesky(self._gram + np.diag(self._precisions[group]))

    def expected_weights(self, vectors: np.ndarray) -> np.ndarray:
        """The weights' posterior mean, given the rows' vectors."""
        moment = (self.features.T @ vectors).astype(np.float64)
        return np.hstack(
            [
                np.linalg.solve(self._gram + np.diag(precisions), moment[:, columns])
                for precisions, columns in zip(self._precisions, (_BIAS, _FACTORS), strict=True)
            ]
        )

    def draw_weights(self, vectors: np.ndarray, relaxation: float, rng: np.random.Generator) -> None:
        """An over-relaxed draw from the weights' posterior, then new band precisions."""
        moment = (self.features.T @ vectors).astype(np.float64)
        for group, columns in enumerate((_BIAS, _FACTORS)):
            inverse_root = lapack.dtrtri(self._factor(group), lower=True)[0]
            root = np.linalg.cholesky(self.covariance[columns, columns])
            noise = rng.standard_normal(moment[:, columns].shape) @ root.T
            step = (1 - relaxation) * (inverse_root @ moment[:, columns]) + np.sqrt(1 - relaxation**2) * noise
            self.weights[:, columns] = inverse_root.T @ step + relaxation * self.weights[:, columns]
            if relaxation:
                energy = np.square(self.weights[:, columns] @ lapack.dtrtri(root, lower=True)[0].T)
                for band in self._bands:
                    self._precisions[group, band] = (energy[band].size + 2) / (energy[band].sum() + 2)

    def update_covariance(self, deviations: np.ndarray, noise_precision: float, penalty: Penalty | None) -> None:
        """The paper's precision rule on the k x k moment of `deviations`. With no penalty: a multiple of I."""
        strength = min(PRIOR_ROWS, PRIOR_SHARE * len(deviations) + 1)
        moment = deviations.T @ deviations + strength * self._baseline_covariance(noise_precision)
        moment /= len(deviations) + strength
        if penalty is None or penalty.exponent != 1:
            factors = moment[_FACTORS, _FACTORS]
            shaped = np.eye(len(factors)) if penalty is None else penalty.covariance(factors)
            # Keeping the trace would move variance from the strong factors to unused ones, which then fit noise.
            shaped *= np.exp((np.linalg.slogdet(factors)[1] - np.linalg.slogdet(shaped)[1]) / len(factors))
            # Keep the bias's regression on the factors, which keeps the whole matrix positive definite.
            slope = np.linalg.solve(factors, moment[_FACTORS, 0])
            moment[0, 0] += slope @ (shaped - factors) @ slope
            moment[0, _FACTORS] = moment[_FACTORS, 0] = shaped @ slope
            moment[_FACTORS, _FACTORS] = shaped
        self._set_covariance(moment)

    def widen(self, width: int, noise_precision: float) -> None:
        old, kept = self.weights.shape[1], self.covariance
        self.weights = np.pad(self.weights, ((0, 0), (0, width - old)))
        covariance = self._baseline_covariance(noise_precision)
        covariance[:old, :old] = kept
        self._set_covariance(covariance)
