from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from lowrank_recsys._core.sparse import csr_to_arrays, with_entries
from lowrank_recsys.solvers import Attributes, Context, Options
from lowrank_recsys.solvers.exposure import Exposure, Histories, attributes, fit_exposure, neighbours, popularity


@pytest.fixture(scope="module")
def ratings(in_groups):
    matrix, rng = in_groups(), np.random.default_rng(0)
    return with_entries(matrix, rng.integers(1, 6, matrix.nnz).astype(float)), rng.random(matrix.nnz)


@pytest.fixture(scope="module")
def model(ratings):
    """A model with every part switched on."""
    matrix, times = ratings
    state = fit_exposure(matrix, Options(seed=0), Context(times)).state
    settings = state.settings._replace(
        successor_weight=0.05, recency_floor=0.2, count_power=0.3, trend_power=0.5, popularity_trend_power=1.0
    )
    successors = neighbours.successors(matrix, times, np.random.default_rng(0))
    return Exposure(replace(state, settings=settings, successors=successors))


def test_pick_weights_equal_the_dense_formula(model, ratings):
    state, settings, histories = model.state, model.state.settings, Histories(*ratings)
    picks, latest = (
        with_entries(histories.rows, weights(settings, state.dislikes)).toarray()
        for weights in (histories.weights, histories.latest_weights)
    )
    counts = (ratings[0] > 0).sum(axis=0)

    def scaled(table, part):
        weight, source, target = (getattr(settings, f"{part}_{name}") for name in ("weight", "source", "target"))
        return weight * counts[:, None] ** source * table * counts**target

    vectors = state.vectors / counts[:, None] ** settings.factor_target
    personal = picks @ (scaled(vectors @ vectors.T, "factor") + scaled(state.neighbours.toarray(), "neighbour"))
    personal += latest @ scaled(state.successors.toarray(), "successor")
    trend, prior = popularity.trend_and_prior(state.counts, state.recent_counts, settings)
    np.testing.assert_allclose(model.pick_weights(histories), personal.clip(0) * trend + prior, atol=1e-5)


def test_one_user_is_scored_as_in_a_block(model, ratings):
    users = np.array([7, -1, 0, 299])
    alone = [model.pick_weights(Histories.of(*ratings, users[[at]]))[0] for at in range(4)]
    np.testing.assert_allclose(alone, model.pick_weights(Histories.of(*ratings, users)), atol=1e-6)


def test_contributions_and_popularity_add_up_to_the_chance(model, ratings):
    popular = model.pick_weights(Histories.of(*ratings, np.array([-1])))[0]
    for user in range(5):
        history = Histories.of(*ratings, np.array([user]))
        weights = model.pick_weights(history)[0]
        weights[history.rows.indices] = 0
        best = np.argsort(-weights)[:5]
        found = model.contributions(history, best)
        np.testing.assert_allclose(found.sum(axis=1), (weights - popular)[best] / weights.sum(), rtol=1e-4)
        assert not found[:, history.rows.data == 1].any()


def test_similarities_are_the_mean_of_two_cosines(model, ratings):
    sides = (ratings[0] > 0).toarray().T, model.factors(ratings[0])[1]
    first, second = (side / np.linalg.norm(side, axis=1, keepdims=True) for side in sides)
    expected = (first @ first[4] + second @ second[4]) / 2
    np.testing.assert_allclose(model.item_similarities(ratings[0], 4), expected, atol=1e-5)


def test_the_arrays_hold_the_whole_model(model, ratings):
    again = Exposure.from_arrays(model.to_arrays(), ratings[0].shape)
    assert again.settings == model.settings
    np.testing.assert_allclose(again.pick_weights(Histories(*ratings)), model.pick_weights(Histories(*ratings)), 1e-5)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("vectors", lambda array: array[1:]),
        ("counts", lambda array: -array),
        ("eigenvalues", lambda array: 0 * array),
        ("neighbours/indices", lambda array: array + 1000),
        ("successors/data", lambda array: array * np.nan),
        ("settings/trend_half_life", lambda array: np.array(0.0)),
    ],
)
def test_arrays_that_do_not_fit_are_refused(model, ratings, name, change):
    arrays = model.to_arrays()
    with pytest.raises(ValueError):
        Exposure.from_arrays(arrays | {name: change(arrays[name])}, ratings[0].shape)


def test_version_1_arrays_score_by_their_own_formula(in_groups):
    matrix, rng = in_groups(), np.random.default_rng(0)
    counts, vectors = matrix.sum(axis=0), rng.normal(size=(120, 5))
    near = sparse.random_array((120, 120), density=0.1, format="csr", random_state=0)
    arrays = {"vectors": vectors, "weights": counts**-0.25, "popularity": counts / counts.sum()}
    found = Exposure.from_arrays(arrays | csr_to_arrays(near, "neighbours/"), matrix.shape)
    expected = matrix @ (arrays["weights"][:, None] * vectors @ vectors.T + near)
    np.testing.assert_allclose(
        found.pick_weights(Histories(matrix)), expected.clip(0) + counts / counts.sum(), atol=1e-4
    )


def test_weights_from_attributes_equal_a_kernel_ridge_regression():
    features = sparse.random_array((40, 12), density=0.6, format="csr", dtype=np.float32, random_state=0)
    wanted, dense = np.arange(40) < 5, features.toarray()
    found = attributes._ridge_weights(features, wanted, ~wanted, 1.5).toarray()
    for row in range(5):
        close = np.flatnonzero(~wanted & (dense @ dense[row] > 0))
        expected = np.linalg.solve(dense[close] @ dense[close].T + 1.5 * np.eye(len(close)), dense[close] @ dense[row])
        np.testing.assert_allclose(found[row, close], expected, atol=1e-3)
    assert not found[5:].any()


@pytest.mark.parametrize("seed", range(3))
def test_rows_known_by_attributes_join_their_group(in_groups, seed):
    def described(count):
        """The group, a random category and an id."""
        columns = np.arange(count) % 6, np.random.default_rng(seed).integers(6, size=count), np.arange(count)
        blocks = [np.eye(column.max() + 1, dtype=np.float32)[column] for column in columns]
        return Attributes(sparse.csr_array(np.hstack(blocks)), np.repeat(range(3), [b.shape[1] for b in blocks]))

    matrix = in_groups(seed=seed)
    matrix.resize(306, 126)
    model = fit_exposure(matrix, Options(seed=seed), Context(None, described(306), described(126)), implicit=True)
    weights = model.pick_weights(Histories.of(matrix, None, np.arange(306)))
    assert np.mean(weights[:300, 120:].argmax(axis=1) == np.arange(300) % 6) > 0.95
    assert (weights[300:].argmax(axis=1) % 6).tolist() == list(range(6))
    assert all(shares[0] > 0.8 for shares in model.relevances())
    assert set(np.argsort(-model.item_similarities(matrix, 122))[:10] % 6) == {2}
