"""The ordered probit: its normal functions against SciPy, and its posterior against quadrature."""

import numpy as np
import pytest
from numba import types
from scipy import optimize, sparse, special, stats

from lowrank_recsys._core.compiling import kernel
from lowrank_recsys._core.simd import LANES, load, store
from lowrank_recsys.solvers.blocks.block import RowBlock
from lowrank_recsys.solvers.blocks.local import LocalBlocks
from lowrank_recsys.solvers.gibbs.chain import draw_block
from lowrank_recsys.solvers.gibbs.kernels import RowInputs, SharedInputs
from lowrank_recsys.solvers.gibbs.levels import MOST_LEVELS, RatingLevels, find_levels
from lowrank_recsys.solvers.gibbs.normal import UNBOUNDED, density_and_cdf, quantile, truncated_draw, truncated_moments

LEVELS = RatingLevels(np.float32([-2, -0.5, 0, 1]), np.float32([-1.3, -0.6, 0.2]))
EDGES = np.array([-np.inf, *LEVELS.cuts, np.inf])


@kernel(types.float32[:, ::1])
def evaluate(table):
    size = table.shape[1]
    for at in range(0, size, LANES):
        low, high, chance = load(table, at), load(table, size + at), load(table, 2 * size + at)
        density, below = density_and_cdf(low)
        mean, variance = truncated_moments(low, high)
        for row, value in enumerate((density, below, quantile(chance), truncated_draw(low, high, chance), mean)):
            store(table, row * size + at, value)
        store(table, 5 * size + at, variance)


def functions_of(low, high, chance):
    table = np.zeros((6, len(low)), np.float32)
    table[:3] = low, high, chance
    evaluate(table)
    return table


def test_the_normal_functions_equal_scipys():
    rng = np.random.default_rng(0)
    low, chance = rng.uniform(-3.5, 3, 1600), rng.uniform(1e-3, 1 - 1e-3, 1600)
    high = np.where(rng.random(1600) < 0.3, UNBOUNDED, low + rng.uniform(0.3, 3, 1600))
    density, below, point, draw, mean, variance = functions_of(low, high, chance)
    np.testing.assert_allclose([density, below], [stats.norm.pdf(low), stats.norm.cdf(low)], atol=2e-6)
    np.testing.assert_allclose(point, stats.norm.ppf(chance), atol=6e-4)
    truncated = stats.truncnorm(low, high)
    # An interval right of zero is mirrored, and so is the uniform number.
    np.testing.assert_allclose(draw, truncated.ppf(np.where(low + high < 0, chance, 1 - chance)), atol=0.01)
    np.testing.assert_allclose([mean, variance], [truncated.mean(), np.minimum(truncated.var(), 0.98)], atol=0.01)


def test_a_distant_interval_gives_a_value_just_inside_it():
    low = np.geomspace(5, 3000, LANES)
    for bounds, near in ((low, low + 2), low), ((-low - 2, -low), -low):
        *_, draw, mean, variance = functions_of(*bounds, np.full(LANES, 0.5))
        assert ((bounds[0] - 1e-3 <= [draw, mean]) & ([draw, mean] <= bounds[1] + 1e-3)).all()
        np.testing.assert_allclose(mean, near, atol=0.25)
        assert ((variance >= 0) & (variance < 0.1)).all()


def test_a_ratings_moments_equal_sums_over_the_levels():
    rng = np.random.default_rng(0)
    mean, variance = rng.normal(0, 1.5, 101), rng.uniform(0.05, 2, 101)

    def slow(mean):
        chances = np.diff(special.ndtr((EDGES - mean[:, None]) / np.sqrt(variance)[:, None]))
        return chances @ LEVELS.values, chances @ LEVELS.values**2 - (chances @ LEVELS.values) ** 2

    slope = (slow(mean + 1e-5)[0] - slow(mean - 1e-5)[0]) / 2e-5
    np.testing.assert_allclose(LEVELS.moments(mean, variance), [*slow(mean), slope], atol=1e-4)


class OneRow:
    """Copies of a user with six ratings, a bias and one factor. The prior is N(0, I)."""

    levels = np.array([3, 3, 0, 2, 3, 1])

    def __init__(self, copies):
        self.other = np.zeros((6, LANES), np.float32)
        self.other[:, :2] = np.random.default_rng(0).normal(0, 0.7, (6, 2))
        values = np.tile(LEVELS.values[self.levels], copies)
        self.block = RowBlock(np.arange(copies + 1) * 6, np.tile(np.arange(6, dtype=np.int32), copies), values)
        self.vectors, self.ones = np.zeros((copies, LANES), np.float32), np.ones(copies, np.float32)

    def step(self, key=0, relaxation=0.0, noise=0.0):
        identity, roots = np.eye(LANES, dtype=np.float32), np.ones(6, np.float32)
        shared = SharedInputs(self.other, roots, identity, LEVELS.boundaries, key, relaxation, noise)
        own = RowInputs(self.vectors, 0 * self.vectors, self.ones, 2 * self.ones, self.vectors[:, :0])
        self.vectors = draw_block(self.block, shared, *own)[1]

    def log_posterior(self, vectors):
        fitted = vectors[..., :1] + self.other[:, 0] + vectors[..., 1:] * self.other[:, 1]
        below, above = (special.ndtr((EDGES[self.levels + up] - fitted) * np.sqrt(2)) for up in (0, 1))
        return np.log(np.maximum(above - below, 1e-300)).sum(axis=-1) - np.square(vectors).sum(axis=-1) / 2


def test_steps_without_noise_reach_the_posteriors_mode():
    row = OneRow(1)
    for _ in range(5):
        row.step()
    mode = optimize.minimize(lambda vector: -row.log_posterior(vector), np.zeros(2)).x
    np.testing.assert_allclose(row.vectors[0, :2], mode, atol=2e-3)


@pytest.mark.parametrize("relaxation", [0.0, -0.7])
def test_draws_settle_in_the_posterior(relaxation):
    row = OneRow(8000)
    for key in np.random.default_rng(0).integers(2**62, size=25):
        row.step(key, relaxation, np.sqrt(1 - relaxation**2))
    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 200)] * 2), axis=-1).reshape(-1, 2)
    chances = special.softmax(row.log_posterior(grid))
    np.testing.assert_allclose(row.vectors[:, :2].mean(axis=0), chances @ grid, atol=0.025)
    np.testing.assert_allclose(np.cov(row.vectors[:, :2].T), np.cov(grid.T, aweights=chances), atol=0.015)


def levels_of(values):
    with LocalBlocks(sparse.csr_array(np.reshape(values, (50, -1)))) as blocks:
        levels = find_levels(blocks)
        return levels.values * blocks.units.scale + blocks.units.centre, levels.cuts


def test_thumbs_are_cut_where_their_shares_say():
    values, cuts = levels_of(np.where(np.arange(1000) % 10, 2.0, 1.0))
    np.testing.assert_allclose(values, [1, 2], atol=1e-5)
    np.testing.assert_allclose(cuts, [stats.norm.ppf(0.1)], atol=1e-5)


def test_a_continuous_scale_has_levels_only_if_one_value_is_common():
    scores = np.random.default_rng(0).normal(80, 15, 2000)
    assert len(levels_of(scores)[0]) == 0
    values, cuts = levels_of(np.minimum(scores, 85))
    assert 10 < len(values) <= MOST_LEVELS and values[-1] == pytest.approx(85) and (np.diff(cuts) > 0).all()
