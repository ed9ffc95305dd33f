import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from lowrank_recsys._core.compiling import kernel, reads
from lowrank_recsys.solvers.blocks.block import RowBlock, sum_neighbours, sum_values
from lowrank_recsys.solvers.gibbs.chain import draw_block
from lowrank_recsys.solvers.gibbs.kernels import SharedInputs
from lowrank_recsys.solvers.gibbs.levels import CONTINUOUS, RatingLevels

problems = {
    "seed": st.integers(0, 1000),
    "rows": st.integers(1, 40),
    "width": st.sampled_from([16, 32, 48, 80]),
    "density": st.sampled_from([0.0, 0.01, 0.3, 0.9]),
}
COLUMNS = 250
LEVELS = RatingLevels(np.float32([-1, 0, 1]), np.float32([-0.8, 0.3]))


def normal(rng, *shape):
    return rng.standard_normal(shape, dtype=np.float32)


def positive(rng, *shape):
    return rng.uniform(0.5, 2, shape).astype(np.float32)


class Problem:
    def __init__(self, seed, rows, width, density):
        rng = np.random.default_rng(seed)
        self.ratings = sparse.csr_array(normal(rng, rows, COLUMNS) * (rng.random((rows, COLUMNS)) < density))
        self.other, self.roots = normal(rng, COLUMNS, width), positive(rng, COLUMNS)
        mixing = normal(rng, width, 2 * width)
        self.precision = mixing @ mixing.T / width
        self.current, self.prior_means = normal(rng, rows, width), normal(rng, rows, width)
        self.precisions, self.ridge = positive(rng, rows), positive(rng, rows, width)
        self.prior_weights = positive(rng, rows)

    def draw(self, key=0, relaxation=0.0, noise=0.0, rows=None, levels=CONTINUOUS):
        rows = rows or slice(0, len(self.current))
        per_row = self.current, self.prior_means, self.prior_weights, self.precisions, self.ridge
        own = (array[rows] for array in per_row)
        shared = SharedInputs(self.other, self.roots, self.precision, levels.boundaries, key, relaxation, noise)
        return draw_block(RowBlock.of(self.ratings).part(rows), shared, *own)

    def slow_posterior(self, row):
        rated = self.ratings[[row]]
        x = np.column_stack([np.ones(rated.nnz), self.other[rated.indices, 1:]])
        y, w = rated.data - self.other[rated.indices, 0], self.precisions[row] * self.roots[rated.indices] ** 2
        prior = self.prior_weights[row] * self.precision
        covariance = np.linalg.inv(prior + x.T * w @ x + np.diag(self.ridge[row]))
        mean = covariance @ (prior @ self.prior_means[row] + x.T @ (w * y))
        return mean, covariance, w @ (y - x @ self.current[row]) ** 2


@given(**problems)
def test_sums_equal_a_sparse_product(seed, rows, width, density):
    problem = Problem(seed, rows, width, density)
    block = RowBlock.of(problem.ratings)
    np.testing.assert_allclose(
        sum_neighbours(block, problem.other)[0], (problem.ratings != 0) @ problem.other, atol=1e-4
    )
    np.testing.assert_allclose(sum_values(block)[0], problem.ratings.sum(axis=1), atol=1e-4)


@given(**problems)
def test_rows_equal_bayesian_regression(seed, rows, width, density):
    problem = Problem(seed, rows, width, density)
    means, draws, errors = problem.draw(relaxation=-0.7)
    slow_means, _, slow_errors = map(np.array, zip(*map(problem.slow_posterior, range(rows)), strict=True))
    np.testing.assert_allclose(means, slow_means, atol=2e-3)
    np.testing.assert_allclose(draws, slow_means - 0.7 * (problem.current - slow_means), atol=4e-3)
    np.testing.assert_allclose(errors, slow_errors, rtol=1e-4, atol=1e-4)


def test_draws_have_the_posterior_covariance_and_rows_are_independent():
    problem = Problem(0, 2, 16, 0.1)
    draws = np.array([problem.draw(key, noise=1.0)[1] for key in np.random.default_rng(0).integers(2**63, size=3000)])
    whitened = []
    for row in range(2):
        mean, covariance, _ = problem.slow_posterior(row)
        whitened.append(np.linalg.solve(np.linalg.cholesky(covariance), (draws[:, row] - mean).T))
    whitened = np.vstack(whitened)
    np.testing.assert_allclose(whitened.mean(axis=1), 0, atol=0.08)
    np.testing.assert_allclose(np.cov(whitened), np.eye(32), atol=0.1)


@given(cut=st.integers(0, 37), levels=st.sampled_from([CONTINUOUS, LEVELS]), density=st.sampled_from([0.02, 0.2, 0.9]))
def test_a_draw_does_not_depend_on_the_blocks(cut, levels, density):
    problem = Problem(1, 37, 32, density)
    parts = [problem.draw(5, -0.7, 0.7, rows, levels)[1] for rows in (slice(0, cut), slice(cut, 37))]
    np.testing.assert_array_equal(np.vstack(parts), problem.draw(5, -0.7, 0.7, levels=levels)[1])


def test_compilation_is_announced_once_and_a_cached_kernel_is_not(tmp_path, monkeypatch):
    from numba import config, types

    from lowrank_recsys._core.progress import listening

    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))

    def first(values):
        return values[0]

    def announcements():
        heard = []
        with listening(lambda task, done, total: heard.append(task) if done != total else None):
            assert kernel(reads(types.float64))(first)(np.array([7.0])) == 7
        return heard

    assert "Compiling" in announcements()[0]
    assert announcements() == []


def test_a_kernel_refuses_other_types_instead_of_compiling_again():
    with pytest.raises(TypeError):
        sum_neighbours(RowBlock.of(sparse.csr_array(np.eye(2))), np.ones((2, 16)))
