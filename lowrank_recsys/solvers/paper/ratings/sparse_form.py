"""The iterative posterior for ratings: conjugate gradients on C = A (K_R ⊗ K_L) A' + I / beta, in single precision.

Few entries are observed and the noise is large. So C is well conditioned, and a product with it, which touches only
the observed entries, is far cheaper than the dense products that `paper.iterative` needs.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from lowrank_recsys._core.simd import LANES
from lowrank_recsys._core.threads import ThreadPool, single_threaded_blas
from lowrank_recsys.solvers.measurements import Entries
from lowrank_recsys.solvers.paper.conjugate import conjugate_gradients
from lowrank_recsys.solvers.paper.ratings.product import observed_product
from lowrank_recsys.solvers.paper.updates import KroneckerPrior, MatrixPosterior

# The probes add a share of 1 / PROBES to the variance that the moments have from the ratings' own noise.
PROBES = 7
# Solving more closely changes the RMSE in its fifth digit.
TOLERANCE = 0.01
MAX_STEPS = 300
# A variance from n draws is off by sqrt(2 / n). It is the smaller part of a rating's, so a deviation is off by 3%.
VARIANCE_DRAWS = 2 * LANES
# The preconditioner deflates this many products of each side's leading eigenvectors, as far as memory allows.
LEADING_VECTORS, DEFLATED = 64, 256
MOST_PATTERN_CELLS = 2**25
COLUMNS_A_TASK = 128


class SparseForm:
    """Posteriors for `entries` in row-major order."""

    def __init__(
        self, y: np.ndarray, entries: Entries, sides: str, rng: np.random.Generator, threads: int | None
    ) -> None:
        self.y, self.entries, self.sides, self.rng = y, entries, sides, rng
        p, q = entries.shape
        by_column = np.argsort(entries.cols, kind="stable")
        self.row_starts = np.searchsorted(entries.rows, np.arange(p + 1))
        column_starts = np.searchsorted(entries.cols[by_column], np.arange(q + 1))
        self.layout = self.row_starts, entries.cols, column_starts, by_column, entries.rows
        self.threads = threads
        self.spans = list(pairwise([*range(0, q, COLUMNS_A_TASK), q]))

    def __call__(self, prior: KroneckerPrior) -> MatrixPosterior:
        """Sigma is estimated as the prior's covariance less that of the posterior means of simulated ratings."""
        (p, q), noise, (left, right) = self.entries.shape, prior.noise_variance, _single(prior)
        weights, accurate = self.solver(prior)(np.vstack([self.y, self._draw(prior, PROBES)[1]]))
        masked, shares = [self._on_mask(row) for row in weights], [1.0] + [-1 / PROBES] * PROBES
        left_moment = right_moment = None
        if self.sides != "right":
            left_moment = q * prior.left + _explained(left, right, masked, shares)
        if self.sides != "left":
            right_moment = p * prior.right + _explained(right, left, [z.T.tocsr() for z in masked], shares)
        energies = np.vecdot(weights, self.multiply(left @ left, right @ right, 0.0, weights))
        sizes = np.vecdot(weights, weights).astype(np.float64)
        return MatrixPosterior(
            prior=prior,
            mean=left @ (masked[0] @ right),
            left_moment=left_moment,
            right_moment=right_moment,
            energy=max(float(prior.left.trace() * prior.right.trace() + energies @ shares), float(energies[0])),
            squared_error=float(noise**2 * sizes[0]),
            count=len(self.y),
            freedom=float(min(noise * sizes[1:].mean(), len(self.y))),
            variance=partial(self._variance, prior),
            accurate=accurate,
        )

    def multiply(self, left: np.ndarray, right: np.ndarray, noise: float, rows: np.ndarray) -> np.ndarray:
        """C times each of at most `LANES` rows. The covariances are float32."""
        z, product = np.zeros((2, len(self.y), LANES), np.float32)
        z[:, : len(rows)] = rows.T
        run = partial(observed_product, left, right, z, *self.layout)
        run(0, 0, product)  # any compilation happens in the caller's thread
        with ThreadPool(self.threads) as pool:
            pool.map(lambda span: run(*span, product), self.spans)
        return np.float32(noise) * rows + product[:, : len(rows)].T

    def solver(self, prior: KroneckerPrior) -> Callable[[np.ndarray], tuple[np.ndarray, bool]]:
        """inv(C) times each of at most `LANES` rows, and whether the tolerance was met."""
        multiply, precondition = (
            partial(self.multiply, *_single(prior), prior.noise_variance),
            self._preconditioner(prior),
        )

        def solve(targets: np.ndarray) -> tuple[np.ndarray, bool]:
            with single_threaded_blas():
                return conjugate_gradients(multiply, targets.astype(np.float32), TOLERANCE, MAX_STEPS, precondition)

        return solve

    def _preconditioner(self, prior: KroneckerPrior) -> Callable[[np.ndarray], np.ndarray]:
        """An approximate inverse that deflates C along the strongest products of the prior's eigenvectors."""
        left, right = _leading_root(prior.left), _leading_root(prior.right)
        strengths = (left**2).T @ (self._on_mask(np.ones(len(self.y), np.float32)) @ right**2)
        chosen = np.argsort(-strengths, axis=None)[: min(DEFLATED, MOST_PATTERN_CELLS // len(self.y))]
        first, second = np.unravel_index(chosen, strengths.shape)
        patterns = left[:, first][self.entries.rows]
        patterns *= right[:, second][self.entries.cols]
        values, vectors = np.linalg.eigh((patterns.T @ patterns).astype(np.float64))
        level = prior.noise_variance + float(strengths.flat[chosen[-1]])
        core = ((vectors / (level + np.maximum(values, 0.0))) @ vectors.T).astype(np.float32)
        return lambda rows: rows - (rows @ patterns @ core) @ patterns.T

    def _draw(self, prior: KroneckerPrior, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Matrices from the prior, and their ratings."""
        left, right = (np.linalg.cholesky(side).astype(np.float32) for side in (prior.left, prior.right))
        matrices = left @ self.rng.standard_normal((count, *self.entries.shape), np.float32) @ right.T
        noise = np.sqrt(prior.noise_variance) * self.rng.standard_normal((count, len(self.y)))
        return matrices, matrices[:, self.entries.rows, self.entries.cols] + noise

    def _variance(self, prior: KroneckerPrior) -> np.ndarray:
        """The mean squared error with which matrices from the prior are recovered from their ratings."""
        left, right = _single(prior)
        solve, total = self.solver(prior), np.zeros(self.entries.shape)
        for _ in range(VARIANCE_DRAWS // LANES):
            matrices, ratings = self._draw(prior, LANES)
            for matrix, row in zip(matrices, solve(ratings)[0], strict=True):
                total += (left @ (self._on_mask(row) @ right) - matrix) ** 2
        return total / VARIANCE_DRAWS

    def _on_mask(self, values: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((values, self.entries.cols, self.row_starts), shape=self.entries.shape)


def _explained(own: np.ndarray, other: np.ndarray, masked: list[sparse.csr_array], shares: list[float]) -> np.ndarray:
    """K (Z K_other Z' - M) K, by which a side's moment exceeds the prior's. Probes give M."""
    inner = sum(share * (z @ (z @ other).T) for z, share in zip(masked, shares, strict=True))
    return own @ inner @ own


def _single(prior: KroneckerPrior) -> tuple[np.ndarray, np.ndarray]:
    return np.ascontiguousarray(prior.left, np.float32), np.ascontiguousarray(prior.right, np.float32)


def _leading_root(covariance: np.ndarray) -> np.ndarray:
    n = len(covariance)
    values, vectors = eigh(covariance.astype(np.float32), subset_by_index=(max(0, n - LEADING_VECTORS), n - 1))
    return vectors * np.sqrt(np.maximum(values, 0))
