"""Randomised SVD by subspace iteration, for a matrix that is known only through its products.

Results have the precision of the vectors given. float32 vectors are factorised through their float64 Gram matrix,
which is several times faster than Householder QR and loses nothing; float64 vectors go to LAPACK's QR and SVD.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

Product = Callable[[np.ndarray], np.ndarray]

# Rows converted to float64 at a time, so that a tall matrix is never copied whole.
_BLOCK_ROWS = 8192


class SVD(NamedTuple):
    """The matrix is about `left @ diag(values) @ right.T`. The values are float64, largest first."""

    left: np.ndarray
    values: np.ndarray
    right: np.ndarray


def randomized_svd(
    multiply: Product, multiply_transposed: Product, start: np.ndarray, *, rank: int, steps: int, tolerance: float
) -> SVD:
    """At most `rank` leading singular triplets of A, given the functions `A @ x` and `A.T @ x`.

    `start` has a row for each row of A and some more columns than `rank`; it must be orthonormal if `steps` is 0.
    Each step multiplies it by A A'. Singular values under `tolerance` times the largest are dropped.
    """
    basis = start
    for _ in range(steps):
        basis = orthonormal(multiply(multiply_transposed(basis)))
    right, values, rotation = thin_svd(multiply_transposed(basis), tolerance, rank)
    return SVD(basis @ rotation, values, right)


def thin_svd(tall: np.ndarray, tolerance: float, rank: int | None = None) -> SVD:
    """The SVD of a matrix with few columns: at most `rank` values, all over `tolerance` times the largest."""
    if tall.dtype != np.float32:
        left, values, right = np.linalg.svd(tall, full_matrices=False)
        kept = np.flatnonzero(values > tolerance * values[0])[:rank]
        return SVD(left[:, kept], values[kept], right[kept].T)
    squares, right = np.linalg.eigh(_gram(tall))
    kept = np.flatnonzero(squares > tolerance**2 * squares[-1])[::-1][:rank]
    values, right = np.sqrt(squares[kept]), right[:, kept]
    return SVD(tall @ (right / values).astype(np.float32), values, right.astype(np.float32))


def orthonormal(vectors: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the columns. In float32, a column that depends on earlier ones becomes about zero."""
    if vectors.dtype != np.float32:
        return np.linalg.qr(vectors)[0]
    gram = _gram(vectors)
    # Cholesky QR. Without the jitter it would fail on dependent columns.
    factor = np.linalg.cholesky(gram + np.eye(len(gram)) * (1e-12 * np.trace(gram) or 1.0))
    inverse = linalg.lapack.dtrtri(factor, lower=True)[0].T
    basis = np.empty(vectors.shape, np.float32)
    for start in range(0, len(vectors), _BLOCK_ROWS):
        basis[start : start + _BLOCK_ROWS] = vectors[start : start + _BLOCK_ROWS] @ inverse
    return basis


def _gram(vectors: np.ndarray) -> np.ndarray:
    gram = np.zeros((vectors.shape[1], vectors.shape[1]))
    for start in range(0, len(vectors), _BLOCK_ROWS):
        block = vectors[start : start + _BLOCK_ROWS].astype(np.float64)
        gram += block.T @ block
    return gram
