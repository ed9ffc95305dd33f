"""The prior of one side's vectors, learned along with them: row ~ N(features @ weights, covariance)."""

from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from lowrank_recsys.solvers.context import Attributes
from lowrank_recsys.solvers.gibbs.attributes import AttributeRegression
from lowrank_recsys.solvers.mask_features import PLAIN
from lowrank_recsys.solvers.penalties import Penalty

# The covariance's own prior (the paper's epsilon I) keeps weak directions from collapsing. It counts as much as this
# many rows, but at most as this share of them.
PRIOR_ROWS, PRIOR_SHARE = 60, 0.1
# Under that prior the factors' product has this standard deviation, in units of the noise's.
PRODUCT_SIZE = 0.5
# Mask features share a weight precision in bands that double in size, since later singular vectors matter less.
BAND_EDGES = (0, 4, 12, 28, 60)
# A lower start would let the mask features overfit before their precisions are learned.
FIRST_BAND_PRECISION = 5.0
# The weights of the mask features and of the attributes are solved in turn, this many times.
_ALTERNATIONS = 8

_BIAS, _FACTORS = slice(0, 1), slice(1, None)


def baseline_variance(width: int, noise_precision: float) -> float:
    """The variance of a factor that the data say nothing about."""
    return PRODUCT_SIZE / float(np.sqrt((width - 1) * noise_precision))


class HierarchicalPrior:
    """Column 0 is the bias, the others are factors. Each of the two groups has its own weight precisions.

    The dense `features` come from the mask. Attributes, if there are any, add a sparse regression to the mean.
    """

    def __init__(
        self,
        features: np.ndarray,
        width: int,
        bias_variance: float,
        noise_precision: float,
        attributes: Attributes | None = None,
    ) -> None:
        self.features = features
        self.attributes = None if attributes is None else AttributeRegression(attributes, width)
        self.bias_variance = bias_variance
        self.weights = np.zeros((features.shape[1], width))
        self.means = np.zeros((len(features), width), np.float32)
        self._set_covariance(self._baseline_covariance(noise_precision))
        self._gram = (features.T @ features).astype(np.float64)
        self._precisions = np.full((2, features.shape[1]), FIRST_BAND_PRECISION)
        self._precisions[:, :PLAIN] = 1.0
        self._bands = np.array([edge for edge in BAND_EDGES if edge + PLAIN < features.shape[1]], np.intp)
        self._band_sizes = np.array([b - a for a, b in pairwise([*self._bands, features.shape[1] - PLAIN])], np.intp)

    def _baseline_covariance(self, noise_precision: float) -> np.ndarray:
        width = self.weights.shape[1]
        return np.diag([self.bias_variance] + [baseline_variance(width, noise_precision)] * (width - 1))

    def _set_covariance(self, covariance: np.ndarray) -> None:
        inverse_root = lapack.dtrtri(_cholesky(covariance), lower=True)[0]
        self.covariance, self.precision = covariance, (inverse_root.T @ inverse_root).astype(np.float32)

    def _factor(self, group: int) -> np.ndarray:
        return _cholesky(self._gram + np.diag(self._precisions[group]))

    def settle_weights(self, vectors: np.ndarray) -> None:
        """Set all weights to their posterior mean, given the rows' vectors."""
        if self.attributes is not None:
            self.attributes.weights[:] = 0
        residuals = vectors
        for _ in range(1 if self.attributes is None else _ALTERNATIONS):
            moment = (self.features.T @ residuals).astype(np.float64)
            for group, columns in enumerate((_BIAS, _FACTORS)):
                self.weights[:, columns] = lapack.dpotrs(self._factor(group), moment[:, columns], lower=True)[0]
            if self.attributes is not None:
                means = self.features @ self.weights.astype(np.float32)
                self.attributes.sweep(residuals := residuals - means)
                residuals += means

    def draw_weights(self, vectors: np.ndarray, relaxation: float, rng: np.random.Generator) -> np.ndarray:
        """An over-relaxed draw of the weights, then new precisions and `means`. Returns the vectors less the means."""
        residuals = vectors if self.attributes is None else vectors - self.attributes.means
        moment = (residuals.T @ self.features).T
        noise = rng.standard_normal(moment.shape) * np.sqrt(1 - relaxation**2)
        for group, columns in enumerate((_BIAS, _FACTORS)):
            inverse_root = lapack.dtrtri(self._factor(group), lower=True)[0]
            root = _cholesky(self.covariance[columns, columns])
            step = (1 - relaxation) * (inverse_root @ moment[:, columns]) + noise[:, columns] @ root.T
            self.weights[:, columns] = inverse_root.T @ step + relaxation * self.weights[:, columns]
            if relaxation and len(self._bands):
                whitened = self.weights[PLAIN:, columns] @ lapack.dtrtri(root, lower=True)[0].T
                energy = np.add.reduceat(np.square(whitened).sum(axis=1), self._bands)
                precisions = (self._band_sizes * len(root) + 2) / (energy + 2)
                self._precisions[group, PLAIN:] = precisions.repeat(self._band_sizes)
        self.means = self.features @ self.weights.astype(np.float32)
        residuals = residuals - self.means
        if self.attributes is not None:
            self.attributes.draw(residuals, self.covariance, relaxation, rng)
            self.means += self.attributes.means
        return residuals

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
        added = (0, 0), (0, width - old)
        self.weights, self.means = np.pad(self.weights, added), np.pad(self.means, added)
        if self.attributes is not None:
            self.attributes.widen(width)
        covariance = self._baseline_covariance(noise_precision)
        covariance[:old, :old] = kept
        self._set_covariance(covariance)


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    """LAPACK's own routine: on matrices this small, NumPy's wrapper takes longer than the work."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("A prior covariance is not positive definite.")
    return factor
