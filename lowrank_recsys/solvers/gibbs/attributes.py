"""Bayesian ridge regression of rows' vectors on their sparse attributes, with a learnt precision for each attribute.

Weights are updated one feature at a time, so time and memory are linear in the stored entries. As in the dense prior,
the bias (column 0) and the factors have separate precisions, relative to the variance of what is left unexplained.
"""

from dataclasses import dataclass

import numpy as np
from numba import types
from scipy import sparse

from lowrank_recsys._core.compiling import kernel, reads
from lowrank_recsys._core.simd import LANES, load, root, splat, store
from lowrank_recsys._core.sparse import with_entries
from lowrank_recsys.solvers.blocks.block import padded
from lowrank_recsys.solvers.context import Attributes

# At the start, all attributes together get this share of the unexplained variance.
FIRST_SHARE = 0.1
# In standard errors, what an attribute must score to count for unrated rows. Maximising the evidence alone would keep
# about every second useless one.
LEAST_SCORE = 3.0
_EVIDENCE_STEPS, _SWEEPS_A_STEP = 8, 2
_PRECISION_RANGE, _EXCLUDED_PRECISION = (1e-3, 1e6), 1e12


class AttributeRegression:
    """`weights` has a row for each feature, and `precisions` a row for each attribute: the bias's and the factors'.

    `means` is `values @ weights` as of the last draw.
    """

    def __init__(self, attributes: Attributes, width: int) -> None:
        self.values, self.groups = attributes.values, attributes.groups
        by_feature = self.values.T.tocsr()
        self._entries = by_feature.indptr.astype(np.int64), by_feature.indices.astype(np.int32), by_feature.data
        self.weights = np.zeros((len(self.groups), width), np.float32)
        self.means = np.zeros((self.values.shape[0], width), np.float32)
        count = int(self.groups.max(initial=-1)) + 1
        self.precisions = np.full((count, 2), count / FIRST_SHARE)

    def sweep(self, residuals: np.ndarray, noise: np.ndarray | None = None, relaxation: float = 0.0) -> None:
        """Move each feature's weights to their conditional mean, or draw them if `noise` has the rows' covariance.

        `residuals` are what the present weights leave unexplained, and are kept up to date.
        """
        precisions = np.repeat(self.precisions.astype(np.float32), [1, self.weights.shape[1] - 1], axis=1)
        noise = np.zeros_like(self.weights) if noise is None else noise * np.float32(np.sqrt(1 - relaxation**2))
        groups, width = self.groups.astype(np.int64), residuals.shape[1]
        if width % LANES == 0:
            _sweep(self._entries, groups, precisions, noise, relaxation, self.weights, residuals)
            return
        weights, wide = padded(self.weights), padded(residuals)
        precisions = np.pad(precisions, ((0, 0), (0, -width % LANES)), constant_values=1)
        _sweep(self._entries, groups, precisions, padded(noise), relaxation, weights, wide)
        self.weights[:], residuals[:] = weights[:, :width], wide[:, :width]

    def draw(self, residuals: np.ndarray, covariance: np.ndarray, relaxation: float, rng: np.random.Generator) -> None:
        """An over-relaxed draw of the weights, then new precisions."""
        factor = np.zeros_like(covariance)
        factor[0, 0], factor[1:, 1:] = np.sqrt(covariance[0, 0]), np.linalg.cholesky(covariance[1:, 1:])
        noise = rng.standard_normal(self.weights.shape, np.float32) @ factor.T.astype(np.float32)
        self.means += residuals
        self.sweep(residuals, noise, relaxation)
        self.means -= residuals
        energy = _bias_and_factors(np.square(self.weights @ np.linalg.inv(factor).T.astype(np.float32)))
        sizes = _by_attribute(self.groups, np.tile([1, len(covariance) - 1], (len(energy), 1)))
        self.precisions = (sizes + 2) / (_by_attribute(self.groups, energy) + 0.02)

    def widen(self, width: int) -> None:
        added = (0, 0), (0, width - self.weights.shape[1])
        self.weights, self.means = np.pad(self.weights, added), np.pad(self.means, added)


@dataclass(frozen=True)
class AttributeEffects:
    """What attributes say about the rows of one side. All arrays are float32.

    For a row with ratings, they add `features @ prior_weights - prior_centre` to the prior mean. A row without ratings
    has no mask features, so it has a regression of its own: its mean is `base + features @ weights`, and its variances
    are `variances` times 1 + `features ** 2 @ weight_variances`, which has a column for the bias and one for the
    factors. A relevance is the share of the rows' effect on ratings that an attribute explains in that regression.
    """

    prior_weights: np.ndarray
    prior_centre: np.ndarray
    base: np.ndarray
    weights: np.ndarray
    variances: np.ndarray
    weight_variances: np.ndarray
    relevances: np.ndarray

    def prior_offsets(self, features: sparse.csr_array) -> np.ndarray:
        return features @ self.prior_weights - self.prior_centre

    def unrated(self, features: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
        """The means and variances of rows that have these attributes and no ratings."""
        excess = np.repeat(features.power(2) @ self.weight_variances, [1, len(self.base) - 1], axis=1)
        return self.base + features @ self.weights, self.variances * (1 + excess)


def useful_attributes(attributes: Attributes, vectors: np.ndarray, row_weights: np.ndarray) -> np.ndarray:
    """Flags for the attributes that say something about the bias and about the factors: (attributes, 2).

    This is a score test. Its statistic sums the products of the vectors over all pairs of rows, weighted by how
    alike their features are.
    """
    centred = (vectors - np.average(vectors, axis=0, weights=row_weights)) * row_weights[:, None]
    values = attributes.values
    means = row_weights @ values / row_weights.sum()

    def moments(power: int, powers: np.ndarray) -> np.ndarray:
        """(values - means).T ** power @ powers, with the values kept sparse."""
        of_zeros = (-means) ** power
        excess = with_entries(values, (values.data - means[values.indices]) ** power - of_zeros[values.indices])
        return excess.T @ powers + np.outer(of_zeros, powers.sum(axis=0))

    sums, squares, fourths = moments(1, centred), moments(2, centred**2), moments(4, np.square(centred**2))
    products = _by_attribute(attributes.groups, _bias_and_factors(np.square(sums) - squares))
    variances = _by_attribute(attributes.groups, _bias_and_factors(2 * (np.square(squares) - fourths)))
    # The more attributes there are, the likelier it is that one passes by chance.
    return products > (LEAST_SCORE + np.log(len(products))) * np.sqrt(np.maximum(variances, 1e-20))


def regress_rows(
    attributes: Attributes, vectors: np.ndarray, row_weights: np.ndarray, useful: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A weighted regression on the `useful` attributes. MacKay's fixed point on the diagonal gives its precisions.

    Returns the weights, and their variances relative to the residuals' (features, 2).
    """
    roots = np.sqrt(row_weights / np.average(row_weights, weights=row_weights)).astype(np.float32)
    values, groups = (sparse.diags_array(roots) @ attributes.values).tocsr(), attributes.groups
    residuals, sizes = padded(vectors * roots[:, None]), values.power(2).sum(axis=0)[:, None]
    regression = AttributeRegression(Attributes(values, groups), residuals.shape[1])
    for step in range(_EVIDENCE_STEPS + 1):
        regression.precisions[~useful] = _EXCLUDED_PRECISION
        for _ in range(_SWEEPS_A_STEP):
            residuals -= roots[:, None] * (roots @ residuals / (roots @ roots))  # the intercept
            regression.sweep(residuals)
        weight_variances = 1 / (sizes + regression.precisions[groups])
        if step < _EVIDENCE_STEPS:
            determined = _by_attribute(groups, sizes * weight_variances)
            freedom = np.maximum(roots @ roots - determined.sum(axis=0), 1)
            noise = _bias_and_factors(np.square(residuals).sum(axis=0, keepdims=True)) / freedom
            energy = _by_attribute(groups, _bias_and_factors(np.square(regression.weights)))
            regression.precisions = np.clip((determined * noise + 1e-20) / (energy + 1e-30), *_PRECISION_RANGE)
    return regression.weights[:, : vectors.shape[1]], weight_variances.astype(np.float32)


def _by_attribute(groups: np.ndarray, per_feature: np.ndarray) -> np.ndarray:
    """Sum a (features, 2) array over the features of each attribute."""
    return np.column_stack([np.bincount(groups, column) for column in per_feature.T])


def _bias_and_factors(table: np.ndarray) -> np.ndarray:
    return np.column_stack([table[:, 0], table[:, 1:].sum(axis=1)]).astype(np.float64)


_TABLE, _WRITABLE = reads(types.float32, 2), types.float32[:, ::1]


@kernel(
    types.Tuple((reads(types.int64), reads(types.int32), reads(types.float32))),
    *(reads(types.int64), _TABLE, _TABLE, types.float32, _WRITABLE, _WRITABLE),
)
def _sweep(
    entries: tuple[np.ndarray, np.ndarray, np.ndarray],
    groups: np.ndarray,
    precisions: np.ndarray,
    noise: np.ndarray,
    relaxation: float,
    weights: np.ndarray,
    residuals: np.ndarray,
) -> None:
    (starts, rows, values), width = entries, weights.shape[1]
    for feature in range(len(weights)):
        for column in range(0, width, LANES):
            old, moment, size = load(weights, feature * width + column), splat(0), np.float32(0)
            for at in range(starts[feature], starts[feature + 1]):
                moment = moment + values[at] * load(residuals, rows[at] * width + column)
                size += values[at] * values[at]
            precision = size + load(precisions, groups[feature] * width + column)
            mean = (moment + size * old) / precision
            new = mean + relaxation * (old - mean) + load(noise, feature * width + column) / root(precision)
            store(weights, feature * width + column, new)
            for at in range(starts[feature], starts[feature + 1]):
                cell = rows[at] * width + column
                store(residuals, cell, load(residuals, cell) - values[at] * (new - old))
