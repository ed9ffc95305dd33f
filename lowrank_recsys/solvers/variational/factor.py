"""The Gaussian posterior of one factor, and the Gaussian prior that its rows share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from lowrank_recsys.solvers.penalties import Penalty

# The rows' average enters the prior only beyond this many squared standard errors, so centred data stays centred.
SIGNIFICANT = 9.0
# Keeps the prior's covariance invertible when a component is the same in every row; a share of its second moment.
JITTER = 1e-12
# A new component's posterior variance, as a share of its mean square.
START_VARIANCE = 1e-3
# A component whose means hold less than this share of its second moment has been switched off by its precision.
SWITCHED_OFF = 1e-4


@dataclass(frozen=True)
class FactorPrior:
    """Each row is N(mean, inv(precision))."""

    mean: np.ndarray
    precision: np.ndarray


@dataclass(frozen=True)
class Factor:
    """An (n, k) factor whose rows fall into independent blocks of `size` rows.

    Observed entries leave each row to itself (size 1); a general A ties all rows together (size n).
    `covariance[block, u, v]` is the k x k covariance of the block's rows u and v.
    """

    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def empty(cls, n: int, size: int) -> Self:
        return cls(np.zeros((n, 0)), np.zeros((n // size, size, size, 0, 0)))

    @classmethod
    def posterior(cls, gram: np.ndarray, projection: np.ndarray, noise_variance: float, prior: FactorPrior) -> Self:
        """Solve the normal equations: `gram` is laid out like `covariance`, and `projection` like `mean`."""
        blocks, size, _, k, _ = gram.shape
        # The mean is solved for beside the inverse. Multiplying by the inverse would ruin it on noise-free data.
        sides = np.zeros((blocks, size * k, size * k + 1))
        sides[:, :, :-1] = np.eye(size * k)
        sides[:, :, -1] = (projection / noise_variance + prior.precision @ prior.mean).reshape(blocks, -1)
        solved = np.linalg.solve(precisions(gram, noise_variance, prior.precision), sides)
        covariance = (solved[:, :, :-1] + solved[:, :, :-1].mT) / 2
        return cls(solved[:, :, -1].reshape(-1, k).copy(), covariance.reshape(blocks, size, k, size, k).swapaxes(2, 3))

    @property
    def row_covariances(self) -> np.ndarray:
        """The covariance of each row by itself, as an (n, k, k) array."""
        n, k = self.mean.shape
        return np.einsum("buukl->bukl", self.covariance).reshape(n, k, k)

    def pair_moments(self) -> np.ndarray:
        """E[a_u a_v'] for the rows of each block, laid out like `covariance`."""
        means = self.mean.reshape(*self.covariance.shape[:2], -1)
        return self.covariance + means[:, :, None, :, None] * means[:, None, :, None, :]

    @cached_property
    def uncertainty(self) -> np.ndarray:
        """The rows' average covariance."""
        return np.einsum("buukl->kl", self.covariance) / len(self.mean)

    def moment(self, centre: np.ndarray | float = 0.0) -> np.ndarray:
        """The rows' average second moment about `centre`."""
        centred = self.mean - centre
        return centred.T @ centred / len(centred) + self.uncertainty

    def learn_prior(self, penalty: Penalty) -> FactorPrior:
        """The paper's precision update, on a k x k moment."""
        average, power = self.mean.mean(axis=0), self.moment().diagonal()
        threshold = SIGNIFICANT * (power - average**2) / len(self.mean)
        centre = average * (1 - threshold / np.maximum(average**2, np.maximum(threshold, np.finfo(float).tiny)))
        covariance = penalty.covariance_with_same_trace(self.moment(centre)) + np.diag(JITTER * power)
        return FactorPrior(centre, np.linalg.inv(covariance))

    def divergence(self, prior: FactorPrior) -> float:
        """The Kullback-Leibler divergence of this posterior from the prior."""
        n, k = self.mean.shape
        volume = n * np.linalg.slogdet(prior.precision)[1] + np.linalg.slogdet(_as_matrices(self.covariance))[1].sum()
        return float(n * np.vdot(prior.precision, self.moment(prior.mean)) - n * k - volume) / 2

    def transformed(self, basis: np.ndarray) -> Self:
        """The posterior of this factor times `basis`."""
        return type(self)(self.mean @ basis, basis.T @ self.covariance @ basis)

    def extended(self, columns: np.ndarray) -> Self:
        """Add `columns` as components, with a small posterior variance to start from."""
        k, extra = self.mean.shape[1], columns.shape[1]
        covariance = np.zeros((*self.covariance.shape[:3], k + extra, k + extra))
        covariance[..., :k, :k] = self.covariance
        np.einsum("buukk->buk", covariance)[..., k:] = START_VARIANCE * np.mean(columns**2, axis=0)
        return type(self)(np.hstack([self.mean, columns]), covariance)

    def among(self, places: np.ndarray, n: int, prior: FactorPrior) -> Self:
        """Put these rows at `places` in a factor of n rows. The others have no data, so they keep the prior."""
        mean, covariance = np.tile(prior.mean, (n, 1)), np.tile(np.linalg.inv(prior.precision), (n, 1, 1))
        mean[places], covariance[places] = self.mean, self.row_covariances
        return type(self)(mean, covariance[:, None, None])


def precisions(gram: np.ndarray, noise_variance: float, prior_precision: np.ndarray) -> np.ndarray:
    """The posterior precision matrix of each block of rows."""
    precision = gram / noise_variance
    np.einsum("buukl->bukl", precision)[...] += prior_precision
    return _as_matrices(precision)


def _as_matrices(pairs: np.ndarray) -> np.ndarray:
    blocks, size, _, k, _ = pairs.shape
    return pairs.swapaxes(2, 3).reshape(blocks, size * k, size * k)


def balancing(left_moment: np.ndarray, right_moment: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Changes of basis for A and for B that keep A B' and turn both moments into one diagonal, and that diagonal."""
    left_root, right_root = np.linalg.cholesky(left_moment), np.linalg.cholesky(right_moment)
    outer, values, inner = np.linalg.svd(left_root.T @ right_root)
    return right_root @ inner.T / np.sqrt(values), left_root @ outer / np.sqrt(values), values


def balanced(left: Factor, right: Factor) -> tuple[Factor, Factor, np.ndarray]:
    """The same A B' from factors with one and the same diagonal second moment, less what has been switched off.

    This is the paper's balancing for k x k matrices. It also lines the components up with the axes, so that one can
    be dropped, and it saves the many sweeps that would otherwise creep along these directions. The third result is
    each component's certainty: the share of its second moment that lies in the means.
    """
    for_left, for_right, values = balancing(left.moment(), right.moment())
    known = np.mean((left.mean @ for_left) ** 2, axis=0) * np.mean((right.mean @ for_right) ** 2, axis=0)
    certainty = known / values**2
    alive = certainty > SWITCHED_OFF
    return left.transformed(for_left[:, alive]), right.transformed(for_right[:, alive]), certainty[alive]


def product_std(left: Factor, right: Factor, unit: float = 1.0) -> np.ndarray:
    """The standard deviation of each entry of A B', times `unit`: the root of tr(V_a E[b b']) + a' V_b a."""

    def flat(stack: np.ndarray) -> np.ndarray:
        return stack.reshape(len(stack), -1)

    def outer(means: np.ndarray) -> np.ndarray:
        return means[:, :, None] * means[:, None, :]

    ours = np.hstack([flat(left.row_covariances), flat(outer(left.mean))])
    theirs = np.hstack([flat(right.row_covariances + outer(right.mean)), flat(right.row_covariances)])
    variance = ours @ theirs.T
    std = np.sqrt(np.maximum(variance, 0.0, out=variance), out=variance)
    return np.multiply(std, unit, out=std)
