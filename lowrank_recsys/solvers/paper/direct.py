"""The exact posterior by Cholesky factors, in three forms. None builds the pq x pq matrix Sigma.

C = A (K_R ⊗ K_L) A' + I / beta is the covariance of y.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from lowrank_recsys.solvers.measurements import Entries
from lowrank_recsys.solvers.paper.basis import Basis
from lowrank_recsys.solvers.paper.updates import KroneckerPrior, MatrixPosterior

# Below this size LAPACK inverts a triangle faster than splitting it does.
SMALLEST_SPLIT = 64
# Up to this many groups, a dense product sums over them faster than a sparse one.
DENSE_GROUPS = 64


class ObservedForm:
    """Completion, through the m x m matrix C = K_L[i, i] * K_R[j, j] + I / beta."""

    def __init__(self, y: np.ndarray, entries: Entries, sides: str) -> None:
        self.y, self.entries, self.sides = y, entries, sides
        self.by_row = _indicator(entries.rows, entries.shape[0])
        self.by_column = _indicator(entries.cols, entries.shape[1])
        self.work = np.empty((3, len(y), len(y)))

    def __call__(self, prior: KroneckerPrior) -> MatrixPosterior:
        rows, cols, (p, q) = self.entries.rows, self.entries.cols, self.entries.shape
        left, right, noise = prior.left, prior.right, prior.noise_variance
        factor = self._factor(prior)
        weights = blas.dtrmv(factor, blas.dtrmv(factor, self.y, lower=1), lower=1, trans=1)
        # One triangle with half the diagonal: inv(C) = half + half'.
        half = lapack.dlauum(factor, lower=1, overwrite_c=1)[0].T
        inverse_trace = half.trace()
        half.flat[:: len(half) + 1] *= 0.5
        z = self.entries.adjoint(weights)
        left_z, z_right = left @ z, z @ right
        mean = left_z @ right
        on_left, on_right = self.work[:2]
        left_moment = right_moment = None
        if self.sides != "right":
            explained = _sum_groups(np.multiply(on_right, half, out=on_right), self.by_row)
            left_moment = q * left + mean @ left_z.T - left @ explained @ left
        if self.sides != "left":
            explained = _sum_groups(np.multiply(on_left, half, out=on_left), self.by_column)
            right_moment = p * right + z_right.T @ mean - right @ explained @ right
        np.multiply(_gather(left @ left, rows, on_left), half, out=on_left)
        explained_energy = 2 * np.vdot(on_left, _gather(right @ right, cols, on_right))
        return MatrixPosterior(
            prior=prior,
            mean=mean,
            left_moment=left_moment,
            right_moment=right_moment,
            energy=float(np.vdot(mean, mean) + left.trace() * right.trace() - explained_energy),
            squared_error=float(noise**2 * (weights @ weights)),
            count=len(self.y),
            freedom=float(noise * inverse_trace),
            variance=partial(_observed_variance, self.entries, prior),
        )

    def _factor(self, prior: KroneckerPrior) -> np.ndarray:
        on_left = _gather(prior.left, self.entries.rows, self.work[0])
        on_right = _gather(prior.right, self.entries.cols, self.work[1])
        return inverse_factor(np.multiply(on_left, on_right, out=self.work[2]).T, prior.noise_variance)


def _observed_variance(entries: Entries, prior: KroneckerPrior) -> np.ndarray:
    """The variance of each entry, computed a row of X at a time along the shorter side."""
    if entries.shape[0] > entries.shape[1]:
        turned = Entries(entries.cols, entries.rows, entries.shape[::-1])
        return _observed_variance(turned, KroneckerPrior(prior.right, prior.left, prior.noise_variance)).T
    rows, cols, m = entries.rows, entries.cols, len(entries)
    covariance = prior.left[np.ix_(rows, rows)]
    covariance *= prior.right[np.ix_(cols, cols)]
    factor = np.ascontiguousarray(inverse_factor(covariance.T, prior.noise_variance).T)
    variance = np.outer(prior.left.diagonal(), prior.right.diagonal())
    for row, links in zip(variance, prior.left, strict=True):
        scatter = sparse.csr_array((links[rows], (cols, np.arange(m))), shape=(len(row), m))
        row -= _squares(prior.right @ (scatter @ factor))
    return variance


class MissingForm:
    """Completion of a mostly observed matrix, through a system with one row for each missing entry.

    Had every entry been observed, the posterior would be diagonal in the prior's eigenbasis. Each missing entry
    adds a term of rank one to that covariance.
    """

    def __init__(self, y: np.ndarray, entries: Entries, sides: str) -> None:
        self.y, self.entries, self.sides = y, entries, sides
        self.filled = entries.adjoint(y)
        self.rows, self.cols = np.nonzero(entries.counts == 0)

    def __call__(self, prior: KroneckerPrior) -> MatrixPosterior:
        basis, noise = Basis.of(prior), prior.noise_variance
        precision, rotated, update = self._parts(basis, noise)
        flat = update.reshape(precision.size, len(self.rows))
        rotated *= np.sqrt(precision)
        rotated -= (flat @ (rotated.ravel() @ flat)).reshape(rotated.shape)
        squared_error = noise**2 * np.vdot(rotated, precision * rotated)
        freedom = noise * np.vdot(precision, 1 - _squares(update))
        gain = np.sqrt(precision * basis.variances)
        update *= gain[:, :, None]
        parts = _moments(basis, gain * rotated, noise * precision, update, 1.0, self.sides)
        return MatrixPosterior(
            prior=prior,
            **parts,
            squared_error=float(squared_error),
            count=len(self.y),
            freedom=float(freedom),
            variance=partial(self._variance, basis, noise),
        )

    def _parts(self, basis: Basis, noise: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The precision of a full table, y in the eigenbasis, and orthonormal directions that the gaps take away."""
        precision = 1 / (basis.variances + noise)
        update = basis.left.T.take(self.rows, axis=1)[:, None] * basis.right.T.take(self.cols, axis=1)
        update *= np.sqrt(precision)[:, :, None]
        if update.size:
            update = _whiten(update, 0.0)[0]
        return precision, basis.left.T @ self.filled @ basis.right, update

    def _variance(self, basis: Basis, noise: float) -> np.ndarray:
        precision, _, update = self._parts(basis, noise)
        return _variance(basis, noise * precision, update * np.sqrt(precision * basis.variances)[:, :, None], 1.0)


class OperatorForm:
    """Any A, through its rows in the prior's whitened coordinates."""

    def __init__(self, y: np.ndarray, A: np.ndarray, shape: tuple[int, int], sides: str) -> None:
        self.count, self.sides, self.unreachable = len(y), sides, 0.0
        if len(y) > A.shape[1]:
            # Rotated, all but pq of the measurements are pure noise, and only their energy matters.
            triangle = np.asarray(np.linalg.qr(np.column_stack([A, y]), mode="r"))
            A, y, self.unreachable = triangle[:-1, :-1], triangle[:-1, -1], triangle[-1, -1] ** 2
        self.y = y
        self.patterns = np.ascontiguousarray(A.reshape(len(y), shape[1], shape[0]).T)

    def __call__(self, prior: KroneckerPrior) -> MatrixPosterior:
        basis, noise = Basis.of(prior), prior.noise_variance
        update, factor = _whiten(self._rows(basis), noise)
        whitened = blas.dtrmv(factor, self.y, lower=1)
        weights = blas.dtrmv(factor, whitened, lower=1, trans=1)
        return MatrixPosterior(
            prior=prior,
            **_moments(basis, update @ whitened, np.ones(update.shape[:2]), update, -1.0, self.sides),
            squared_error=float(noise**2 * (weights @ weights) + self.unreachable),
            count=self.count,
            freedom=float(noise * np.vdot(factor.T, factor.T) + self.count - len(self.y)),
            variance=partial(self._variance, basis, noise),
        )

    def _rows(self, basis: Basis) -> np.ndarray:
        rows = self.patterns
        if not _is_identity(basis.left_root):
            rows = (basis.left_root.T @ rows.reshape(len(rows), -1)).reshape(rows.shape)
            if _is_identity(basis.right_root):
                return rows
        return basis.right_root.T @ rows

    def _variance(self, basis: Basis, noise: float) -> np.ndarray:
        return _variance(basis, np.ones(basis.variances.shape), _whiten(self._rows(basis), noise)[0], -1.0)


def _moments(basis: Basis, mean: np.ndarray, diagonal: np.ndarray, update: np.ndarray, sign: float, sides: str) -> dict:
    """For a posterior of U with covariance diag(`diagonal`) + `sign` T T'. T is `update`, p x q x n."""
    left = right = None
    if sides != "right":
        flat = update.reshape(len(update), -1)
        left = np.diag(diagonal.sum(axis=1)) + sign * (flat @ flat.T)
    if sides != "left":
        right = np.diag(diagonal.sum(axis=0)) + sign * (update @ update.mT).sum(axis=0)
    return basis.moments(mean, diagonal + sign * _squares(update), left, right)


def _variance(basis: Basis, diagonal: np.ndarray, update: np.ndarray, sign: float) -> np.ndarray:
    """The variance of each entry of X, for a posterior of U in the form that `_moments` takes."""
    coloured = basis.right_root @ np.tensordot(basis.left_root, update, 1)
    return basis.left_root**2 @ diagonal @ basis.right_root.T**2 + sign * _squares(coloured)


def inverse_factor(matrix: np.ndarray, ridge: float) -> np.ndarray:
    """inv(L) for L L' = `matrix` + `ridge` I. Reads the lower triangle of a Fortran array, and overwrites it."""
    matrix.flat[:: len(matrix) + 1] += ridge
    factor, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1, clean=1)
    if failed:
        raise np.linalg.LinAlgError("The covariance of the measurements is singular to working precision.")
    _invert_triangle(factor)
    return factor


def _invert_triangle(factor: np.ndarray) -> None:
    """In place, by halves, so that matrix products do most of the work."""
    if len(factor) <= SMALLEST_SPLIT:
        factor[:] = lapack.dtrtri(factor, lower=1)[0]
        return
    middle = len(factor) // 2
    first, last = factor[:middle, :middle], factor[middle:, middle:]
    _invert_triangle(first)
    _invert_triangle(last)
    corner = blas.dtrmm(-1.0, last, factor[middle:, :middle], lower=1)
    factor[middle:, :middle] = blas.dtrmm(1.0, first, corner, side=1, lower=1, overwrite_b=1)


def _whiten(rows: np.ndarray, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    """inv(L) B and inv(L), for L L' = B B' + `ridge` I. B's n rows are given as p x q x n, and are overwritten."""
    flat = rows.reshape(-1, rows.shape[2]).T
    factor = inverse_factor(blas.dsyrk(1.0, flat, lower=1), ridge)
    return blas.dtrmm(1.0, factor, flat, lower=1, overwrite_b=1).T.reshape(rows.shape), factor


def _is_identity(matrix: np.ndarray) -> bool:
    return np.array_equal(matrix, np.eye(len(matrix)))


def _squares(update: np.ndarray) -> np.ndarray:
    return np.vecdot(update, update)


def _gather(covariance: np.ndarray, positions: np.ndarray, out: np.ndarray) -> np.ndarray:
    # With any other mode, take() checks the positions and writes through a buffer.
    return np.take(covariance[:, positions], positions, axis=0, out=out, mode="clip")


def _indicator(groups: np.ndarray, size: int) -> np.ndarray | sparse.csr_array:
    if size <= DENSE_GROUPS:
        return np.eye(size)[:, groups]
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), shape=(size, len(groups)))


def _sum_groups(half: np.ndarray, indicator: np.ndarray | sparse.csr_array) -> np.ndarray:
    sums = indicator @ (indicator @ half).T
    return sums + sums.T
