"""The linear map from A B' to the measurements: a mask of single entries, or a general matrix.

The map's rows have a mean squared norm of 1. `block_sizes` says how many rows of each factor the posterior ties.
"""

from functools import cache, cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

# From this share of observed entries on, dense matrix products beat sparse ones.
DENSE_FROM = 0.1
# Entries predicted at a time, so that the gathered rows stay in the cache.
CHUNK = 8192

Matrix: TypeAlias = np.ndarray | sparse.csr_array


class MaskDesign:
    """Measurement n is the entry at `rows[n]`, `cols[n]`."""

    def __init__(self, rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int]) -> None:
        self.shape, self.block_sizes = shape, (1, 1)
        self.rows, self.cols = rows, cols
        self._dense = len(rows) >= DENSE_FROM * shape[0] * shape[1]
        self._places = np.ravel_multi_index((rows, cols), shape)
        mask = self.adjoint(np.ones(len(rows)))
        self._masks = mask, mask.T if self._dense else sparse.csr_array(mask.T)

    def measure(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The measurements of left @ right.T."""
        if self._dense:
            return (left @ right.T).take(self._places)
        parts = (slice(start, start + CHUNK) for start in range(0, len(self.rows), CHUNK))
        pairs = ((left.take(self.rows[part], axis=0), right.take(self.cols[part], axis=0)) for part in parts)
        return np.concatenate([np.einsum("nk,nk->n", *pair) for pair in pairs])

    def adjoint(self, values: np.ndarray) -> Matrix:
        if self._dense:
            return np.bincount(self._places, values, self.shape[0] * self.shape[1]).reshape(self.shape)
        return sparse.csr_array((values, (self.rows, self.cols)), shape=self.shape)

    def gram(self, side: int, moments: np.ndarray) -> np.ndarray:
        """The expected normal matrix of the left (0) or right (1) factor, from the other's `pair_moments`."""
        k = moments.shape[-1]
        pack, unpack = _triangle(k)
        sums = self._masks[side] @ moments.reshape(-1, k * k).take(pack, axis=1)
        return sums.take(unpack, axis=1).reshape(-1, 1, 1, k, k)

    def gram_given(self, side: int, other: np.ndarray) -> np.ndarray:
        """`gram` when the other factor is known."""
        return self.gram(side, other[:, :, None] * other[:, None, :])


@cache
def _triangle(k: int) -> tuple[np.ndarray, np.ndarray]:
    """Where a flattened symmetric matrix keeps its lower triangle, and where the triangle keeps each entry."""
    rows, cols = np.tril_indices(k)
    unpack = np.empty((k, k), dtype=np.intp)
    unpack[rows, cols] = unpack[cols, rows] = np.arange(len(rows))
    return rows * k + cols, unpack.ravel()


class MatrixDesign:
    """A general (m, pq) matrix that acts on stacked columns. It keeps A'A, which has (pq)^2 cells."""

    def __init__(self, matrix: Matrix, shape: tuple[int, int]) -> None:
        self.shape = self.block_sizes = p, q = shape
        self._matrix = matrix
        normal = matrix.T @ matrix
        normal = normal if isinstance(normal, np.ndarray) else normal.toarray()
        # Pairs of X's rows against pairs of its columns.
        self._pairs = normal.reshape(q, p, q, p).transpose(1, 3, 0, 2).reshape(p * p, q * q)

    def measure(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return self._matrix @ (right @ left.T).ravel()

    def adjoint(self, values: np.ndarray) -> Matrix:
        return (self._matrix.T @ values).reshape(self.shape, order="F")

    def gram(self, side: int, moments: np.ndarray) -> np.ndarray:
        n, k = self.shape[side], moments.shape[-1]
        return ((self._pairs.T if side else self._pairs) @ moments.reshape(-1, k * k)).reshape(1, n, n, k, k)

    def gram_given(self, side: int, other: np.ndarray) -> np.ndarray:
        """`gram` when the other factor is known. It is then cheaper to form the regressors than to use A'A."""
        n, k = self.shape[side], other.shape[1]
        regressors = (self._slices[side] @ other).reshape(-1, n * k)
        return (regressors.T @ regressors).reshape(1, n, k, n, k).swapaxes(2, 3)

    @cached_property
    def _slices(self) -> tuple[Matrix, Matrix]:
        """The weights that each measurement gives to each row of X, and those that it gives to each column."""
        p, q = self.shape
        by_rows = self._matrix[:, np.arange(p * q).reshape(q, p).T.ravel()]
        return by_rows.reshape(-1, q), self._matrix.reshape(-1, p)


Design: TypeAlias = MaskDesign | MatrixDesign


def unknowns(rank: int, shape: tuple[int, int]) -> int:
    """The degrees of freedom of a matrix of this rank."""
    rank = min(rank, *shape)
    return rank * (sum(shape) - rank)
