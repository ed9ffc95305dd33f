import threading
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from lowrank_recsys import InputError
from lowrank_recsys._core.progress import listening
from lowrank_recsys.solvers.blocks.block import sum_neighbours
from lowrank_recsys.solvers.blocks.local import LocalBlocks
from lowrank_recsys.solvers.gibbs.components import singular_components
from lowrank_recsys.solvers.gibbs.holdout import SHARE, WithoutHoldout
from lowrank_recsys.solvers.gibbs.model import GibbsModel
from lowrank_recsys.solvers.gibbs.prior import FIRST_BAND_PRECISION, HierarchicalPrior
from lowrank_recsys.solvers.gibbs.rows import posterior_variances
from lowrank_recsys.solvers.mask_features import BALANCE_POWER, COUNT_OFFSET, PLAIN, damping, mask_features
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.units import Units, moments


@dataclass
class Case:
    ratings: sparse.csr_array
    truth: np.ndarray
    unseen: tuple
    noise: float

    def error(self, model):
        return np.sqrt(np.mean((model.predict(*self.unseen)[0] - self.truth[self.unseen]) ** 2))


def made_up(shape=(200, 150), rank=4, density=0.3, noise=0.3, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1])) / np.sqrt(max(rank, 1))
    truth += 3 + rng.normal(0, 0.4, (shape[0], 1)) + rng.normal(0, 0.4, shape[1])
    seen = rng.random(shape) < density
    values = (truth + rng.normal(0, noise, shape))[seen]
    return Case(sparse.csr_array((values, np.nonzero(seen)), shape), truth, np.nonzero(~seen), noise)


def fit(case, **options):
    return GibbsModel.fit(case.ratings, Options(**options))


@pytest.mark.parametrize(
    ("rank", "shape", "density", "noise"),
    [(1, (200, 150), 0.2, 0.3), (4, (200, 150), 0.3, 0.3), (9, (300, 200), 0.3, 0.1), (40, (400, 300), 0.7, 0.2)],
)
def test_it_finds_rank_and_noise_and_nears_the_error_of_an_oracle(rank, shape, density, noise):
    case = made_up(shape, rank, density, noise)
    model = fit(case)
    assert (model.rank, model.converged) == (rank, True)
    assert model.noise_variance == pytest.approx(noise**2, rel=0.15)
    parameters = (rank + 1) * sum(shape)
    assert case.error(model) < 1.15 * noise * np.sqrt(parameters / (case.ratings.nnz - parameters))


def test_ratings_without_tastes_get_biases_alone():
    case = made_up((600, 80), rank=0, density=0.5, noise=1.0)
    model = fit(case)
    assert model.rank == 0
    assert model.noise_variance == pytest.approx(1, rel=0.06)
    assert case.error(model) < np.sqrt(1 / 40 + 1 / 300)  # that of plain row and column means


def test_deviations_match_the_errors():
    case = made_up(noise=0.6)
    mean, std = fit(case).predict(*case.unseen)
    new_ratings = case.truth[case.unseen] + np.random.default_rng(1).normal(0, case.noise, len(mean))
    assert 0.88 < np.mean(np.abs(new_ratings - mean) < 1.645 * std) < 0.92


def test_a_noisy_user_gets_a_wider_deviation():
    case = made_up()
    case.ratings.data[: case.ratings.indptr[1]] += np.random.default_rng(2).normal(0, 1.5, case.ratings.indptr[1])
    std = fit(case).users(np.arange(200)).predict_grid()[1].mean(axis=1)
    assert std[0] > 1.5 * std[1:].max()


def test_who_rated_what_helps_where_it_follows_taste():
    rng = np.random.default_rng(0)
    truth = np.outer(rng.choice([-1.0, 1.0], 600), rng.choice([-1.0, 1.0], 200))
    seen = rng.random(truth.shape) < np.where(truth > 0, 0.08, 0.02)
    ratings = sparse.csr_array(((truth + rng.normal(0, 1, truth.shape))[seen], np.nonzero(seen)), truth.shape)
    model = GibbsModel.fit(ratings, Options())
    # Neutral ratings of ten items of one kind say nothing but which kind the user picks.
    picked, others = np.split(np.flatnonzero(truth[0] > 0), [10])
    grid = model.fold_in(picked, np.full(10, ratings.data.mean())).predict_grid()[0][0]
    assert grid[others].mean() > grid[truth[0] < 0].mean() + 0.5


@pytest.mark.parametrize("options", [{"penalty": "schatten"}, {"sides": "left"}, {"sides": "right"}])
def test_each_penalty_and_side_fits_in_its_own_way(options):
    case = made_up()
    default, other = fit(case), fit(case, **options)
    assert case.error(other) != case.error(default)
    assert case.error(other) < 1.1 * case.error(default)


@pytest.mark.parametrize(("max_rank", "rank"), [(1, 4), (2, 4), (20, 30)])
def test_max_rank_limits_the_sampling_and_nears_the_best_matrix_of_that_rank(max_rank, rank):
    case = made_up(rank=rank, density=0.8, noise=0.1)
    model = fit(case, max_rank=max_rank)
    assert model.rank == max(sweep.factors for sweep in model.history) == max_rank
    centred = case.truth - case.truth.mean(axis=0)
    sizes = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True))[1]
    least = np.sqrt(np.square(sizes[max_rank:]).sum() / centred.size)
    assert least < case.error(model) < least * np.sqrt(1 + 5 * (max_rank + 1) * sum(centred.shape) / case.ratings.nnz)


def test_limits_are_kept():
    case = made_up()
    short = fit(case, max_iter=3)
    assert (short.n_iter, len(short.history), short.converged) == (3, 3, False)
    assert fit(case, tol=0.02).n_iter > 50
    with pytest.raises(InputError, match="noise_rule='mackay'"):
        fit(case, noise_rule="mackay")


def test_the_seed_alone_decides_the_result():
    case = made_up((500, 400))
    one, three, other = (
        fit(case, n_threads=n, seed=seed).predict(*case.unseen) for n, seed in [(1, 0), (3, 0), (1, 1)]
    )
    np.testing.assert_array_equal(one, three)
    assert np.abs(one[0] - other[0]).max() > 1e-3


@pytest.mark.parametrize(("factor", "offset"), [(1e6, 0), (1e-9, 0), (1, -1e7), (1e200, 0)])
def test_results_follow_the_units(factor, offset):
    case = made_up((60, 50))
    mean, std = fit(case).predict(*case.unseen)
    case.ratings.data = case.ratings.data * factor + offset
    other_mean, other_std = fit(case).predict(*case.unseen)
    np.testing.assert_allclose((other_mean - offset) / factor, mean, atol=0.02)
    np.testing.assert_allclose(other_std / factor, std, rtol=0.02)


@given(st.integers(0, 10_000), st.integers(1, 12), st.integers(1, 12), st.floats(0, 1), st.integers(1, 4))
def test_any_small_table_gives_finite_predictions_and_a_loadable_state(seed, users, items, density, levels):
    rng = np.random.default_rng(seed)
    seen = rng.random((users, items)) < density
    seen[0, 0] = True
    ratings = sparse.csr_array((rng.integers(levels, size=seen.sum()) * 1.0, np.nonzero(seen)), seen.shape)
    model = GibbsModel.from_arrays(GibbsModel.fit(ratings, Options(seed=seed)).to_arrays())
    mean, std = model.predict(*(np.indices((users + 1, items + 1)).reshape(2, -1) - 1))
    assert np.all(np.abs(mean) < 3 * levels)
    assert np.all((std > 0) & (std < 5 * levels))


def test_the_grid_equals_pairs():
    model = fit(made_up((40, 30)))
    users, items = np.array([3, -1, 7]), np.array([5, -1, 0, 29])
    pairs = model.predict(np.repeat(users, 4), np.tile(items, 3))
    np.testing.assert_allclose(np.reshape(model.users(users).predict_grid(items), (2, -1)), pairs, rtol=1e-5, atol=1e-5)


def test_an_influence_is_the_effect_of_its_rating(monkeypatch):
    # A rating also moves its user's noise weight, which an influence leaves out.
    monkeypatch.setattr("lowrank_recsys.solvers.gibbs.chain.NOISE_PRIOR_RATINGS", (1e9, 1e9))
    model = fit(case := made_up())
    items, values = case.ratings[[0]].indices, case.ratings[[0]].data
    tried = [values, *(values + 0.01 * np.eye(len(values)))]
    influences = np.array([model.influence(-1, items, given, 9).sum() for given in tried])
    estimates = np.array([model.fold_in(items, given).predict_grid()[0][0, 9] for given in tried])
    claimed, effects = influences[1:] - influences[0], estimates[1:] - estimates[0]
    assert np.linalg.norm(claimed - effects) < 0.01 * np.linalg.norm(effects)


def test_an_interrupted_fit_leaves_no_thread_and_no_blas_limit_behind():
    def interrupt(task, done, total):
        if done == 3:
            raise KeyboardInterrupt

    with threadpool_limits(2):
        before = threading.active_count(), [pool["num_threads"] for pool in threadpool_info()]
        with listening(interrupt), pytest.raises(KeyboardInterrupt):
            fit(made_up((500, 400)), n_threads=2)
        assert (threading.active_count(), [pool["num_threads"] for pool in threadpool_info()]) == before


def test_units_equal_numpy():
    values = np.random.default_rng(0).normal(np.linspace(0, 9, 250_000), 2)
    units = Units.of(moments(values))
    assert (units.centre, units.scale) == pytest.approx((values.mean(), values.std()))


def test_mask_features_span_the_leading_singular_vectors():
    rng = np.random.default_rng(0)
    mask = rng.random((120, 90)) < np.where(rng.integers(4, size=(120, 1)) == rng.integers(4, size=90), 0.7, 0.05)
    with LocalBlocks(sparse.csr_array(mask * 1.0)) as blocks:
        users, _ = mask_features(blocks, 4, rng)
    rows, columns = ((mask.sum(axis) + COUNT_OFFSET) ** -BALANCE_POWER for axis in (1, 0))
    slow = damping(mask.sum(1))[:, None] * (mask * columns) @ np.linalg.svd(rows[:, None] * mask * columns)[2][:4].T
    slow -= slow.mean(axis=0)
    slow /= np.sqrt((slow**2).sum(axis=1).mean())
    np.testing.assert_allclose(users.values[:, PLAIN:] @ users.values[:, PLAIN:].T, slow @ slow.T, atol=0.02)


def test_feature_weights_are_drawn_from_their_posterior():
    rng = np.random.default_rng(0)
    features, vectors = rng.standard_normal((30, 4), dtype=np.float32), rng.standard_normal((30, 3), dtype=np.float32)
    prior = HierarchicalPrior(features, 3, bias_variance=0.2, noise_precision=2.0)
    draws = [(prior.draw_weights(vectors, 0.0, rng), prior.weights.copy())[1] for _ in range(2000)]
    covariance = np.linalg.inv(features.T @ features + np.diag([1, 1, FIRST_BAND_PRECISION, FIRST_BAND_PRECISION]))
    np.testing.assert_allclose(np.mean(draws, axis=0), covariance @ features.T @ vectors, atol=0.01)
    np.testing.assert_allclose(
        np.var(draws, axis=0), np.outer(np.diag(covariance), np.diag(prior.covariance)), rtol=0.15
    )


def test_components_are_the_svd_of_the_doubly_centred_product():
    rng = np.random.default_rng(0)
    a, b = (rng.normal(0.5, 1, (rows, 5)).astype(np.float32) for rows in (40, 30))
    components = singular_components([a, b], (np.full(40, 30), np.full(30, 40)), noise_variance=1.0)

    def matrix(a, b):
        return a[:, :1] + b[:, 0] + a[:, 1:] @ b[:, 1:].T

    full = matrix(a, b)
    np.testing.assert_allclose(matrix(components.express(0, a), components.express(1, b)), full, atol=1e-4)
    centred = full - full.mean(axis=0) - full.mean(axis=1, keepdims=True) + full.mean()
    np.testing.assert_allclose(components.sizes, np.linalg.svd(centred)[1][:4] / (40**0.5 + 30**0.5), rtol=1e-3)


@pytest.mark.parametrize("count", [5, 30, 200])
def test_variances_are_near_the_diagonal_of_the_inverse(count):
    x = np.random.default_rng(0).normal(size=(count, 20))
    exact = np.diag(np.linalg.inv(np.eye(20) * 4 + x.T @ x))
    near = posterior_variances(np.full(20, 1 / 4), (x**2).sum(axis=0)[None], np.array([count]))
    assert near.mean() == pytest.approx(exact.mean(), rel=0.12)


def test_both_sides_hold_out_the_same_pairs():
    ratings = made_up((64, 48), density=0.8).ratings
    with LocalBlocks(ratings) as blocks:
        rest = WithoutHoldout(blocks)
        by_user, by_item = (
            rest.map(side, sum_neighbours, [np.eye(n, dtype=np.float32)])[0] for side, n in enumerate((48, 64))
        )
    np.testing.assert_array_equal(by_user, by_item.T)
    assert by_user.sum() / ratings.nnz == pytest.approx(1 - SHARE, abs=0.03)
