"""The kernels and the signals' tables, against dense formulas."""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

from lowrank_recsys._core.simd import LANES
from lowrank_recsys._core.threads import ThreadPool
from lowrank_recsys._history import ClickHistory, Events
from lowrank_recsys.solvers import NO_CONTEXT
from lowrank_recsys.solvers.lists import links
from lowrank_recsys.solvers.lists.links import parts_of
from lowrank_recsys.solvers.lists.signals import Training, factors, nearby, neighbours, resemblance, trend
from lowrank_recsys.solvers.lists.traits import Traits

SEEDS, DENSITIES = st.integers(0, 1000), st.sampled_from([0.0, 0.03, 0.1, 0.5, 1.0])


def random_table(rng, shape, density, shift=0.0):
    return sparse.csr_array((rng.random(shape, np.float32) - np.float32(shift)) * (rng.random(shape) < density))


def largest(table, n):
    return np.where((np.argsort(np.argsort(-table)) < n) & (table > 0), table, 0)


@contextmanager
def training(users, items, shape, times=None):
    events = Events(items.astype(np.int32), np.ones(len(items)), times)
    with ThreadPool(1) as pool:
        yield Training.of(ClickHistory().merged(users.astype(np.int32), events, shape), Traits(), NO_CONTEXT, 0, pool)


def in_groups(seed, n_users, n_items):
    """A mask in which users mostly pick from one of six groups."""
    same = np.arange(n_users)[:, None] % 6 == np.arange(n_items) % 6
    return np.random.default_rng(seed).random(same.shape) < np.where(same, 0.5, 0.02)


@given(SEEDS, st.integers(1, 50), DENSITIES, st.sampled_from([0, 0.5]))
def test_closest_items_are_the_largest_entries_of_the_product(seed, n, density, shift):
    matrix = random_table(np.random.default_rng(seed), (9, 40), density, shift)
    gram = (matrix.T @ matrix).toarray() * (1 - np.eye(40))
    np.testing.assert_allclose(links.closest_items(matrix.T.tocsr(), matrix, n).toarray(), largest(gram, n), atol=1e-6)


@given(SEEDS, DENSITIES)
def test_each_row_may_keep_its_own_number_of_closest_items(seed, density):
    rng = np.random.default_rng(seed)
    matrix, n = random_table(rng, (9, 40), density), rng.integers(1, 50, 40)
    expected = largest((matrix.T @ matrix).toarray() * (1 - np.eye(40)), n[:, None])
    np.testing.assert_allclose(links.closest_items(matrix.T.tocsr(), matrix, n).toarray(), expected, atol=1e-6)


@given(SEEDS, DENSITIES, DENSITIES)
def test_scores_of_histories_are_matrix_products(seed, of_picks, of_links):
    rng = np.random.default_rng(seed)
    picks, table = random_table(rng, (5, 30), of_picks), random_table(rng, (30, 30), of_links)
    picks.data[::4] = 0
    scores, candidates = (picks @ table).toarray(), rng.integers(30, size=(5, 12))
    found = links.products_at(parts_of(picks), parts_of(table), candidates, 30)
    np.testing.assert_allclose(found, np.take_along_axis(scores, candidates, axis=1), rtol=1e-5)
    found = links.overlaps_at(parts_of(picks), parts_of(table), candidates, 30)
    np.testing.assert_allclose(found, np.take_along_axis(scores @ table.T, candidates, axis=1), rtol=1e-5)

    scores[np.repeat(np.arange(5), np.diff(picks.indptr)), picks.indices] = 0
    blend = np.ones((5, 30), np.float32)
    links.add_relative(blend, parts_of(picks), parts_of(table), parts_of(picks), 0.5)
    np.testing.assert_allclose(blend, 1 + 0.5 * scores / scores.max(axis=1, keepdims=True).clip(1e-30), rtol=1e-5)


@given(SEEDS, DENSITIES)
def test_replacing_items_changes_only_their_rows_and_columns(seed, density):
    rng = np.random.default_rng(seed)
    old, new = random_table(rng, (20, 20), density), random_table(rng, (20, 20), 0.3)
    items, is_replaced = np.flatnonzero(flags := rng.random(20) < 0.3), flags | flags[:, None]
    found = links.with_items_replaced(old, items, new[items], new.T.tocsr()[items])
    np.testing.assert_array_equal(found.toarray(), np.where(is_replaced, new.toarray(), old.toarray()))


def test_the_factors_are_a_ridge_regression_through_the_leading_eigenvectors(seed, monkeypatch):
    monkeypatch.setattr(factors, "POWER_STEPS", 200)
    mask = in_groups(seed, 200, 4 * LANES)
    with training(*np.nonzero(mask), mask.shape) as data:
        found = factors.Factors.learn(data)
        updated = found.updated(data, np.arange(5))
    damping = mask.sum(axis=0).clip(1) ** -factors.ITEM_DAMPING
    damped = mask * mask.sum(axis=1, keepdims=True).clip(1) ** -factors.USER_DAMPING * damping
    _, singular, right = np.linalg.svd(damped)
    values, right = singular[: found.rank] ** 2, right[: found.rank]
    np.testing.assert_allclose(found.eigenvalues[: found.rank], values, rtol=0.01)
    # The last eigenvalues are nearly equal, so only the six vectors of the groups are sure.
    gram, vectors = right[:6].T * values[:6] @ right[:6], found.vectors[:, :6] * damping[:, None]
    ridge = factors.RIDGE * found.eigenvalues[found.rank - 1] * np.eye(len(gram))
    np.testing.assert_allclose(vectors @ vectors.T, np.linalg.solve(gram + ridge, gram), atol=1e-4)
    np.testing.assert_allclose(updated.vectors[:, :6], found.vectors[:, :6], atol=1e-3)


@given(SEEDS, DENSITIES)
def test_the_factors_kernels_are_matrix_products(seed, density):
    rng = np.random.default_rng(seed)
    vectors, picks = rng.standard_normal((30, 3 * LANES), np.float32), random_table(rng, (5, 30), density)
    np.testing.assert_allclose(factors._weighted_sums(*parts_of(picks), vectors), picks @ vectors, atol=1e-5)
    tastes, candidates = rng.standard_normal((5, 2, 3 * LANES), np.float32), rng.integers(30, size=(5, 7))
    ends = LANES * np.array([1, 1, 3])
    expected = np.einsum("rvk,rck,bk->vbrc", tastes, vectors[candidates], np.arange(3 * LANES) < ends[:, None])
    np.testing.assert_allclose(factors._partial_products(tastes, vectors, candidates, ends), expected, atol=1e-4)


def cosines_and_weights(mask):
    with training(*np.nonzero(mask), mask.shape) as data:
        cosines = neighbours.cosines(data, np.arange(mask.shape[1]))
    weights = cosines.copy()
    weights.data = neighbours._regress(parts_of(cosines), 0, mask.shape[1])
    return cosines, weights


def test_cosines_are_those_of_the_damped_mask(seed):
    mask = in_groups(seed, 200, 50)
    damped = mask * mask.sum(axis=1, keepdims=True).clip(1) ** (-neighbours.USER_DAMPING / 2)
    damped /= np.linalg.norm(damped, axis=0)
    np.testing.assert_allclose(cosines_and_weights(mask)[0].toarray(), damped.T @ damped - np.eye(50), atol=1e-5)


@pytest.mark.parametrize("n_items", [2, LANES, LANES + 1, LANES + 2, 150])
def test_the_neighbours_regression_equals_its_slow_formula(seed, n_items):
    cosines, weights = cosines_and_weights(in_groups(seed, 400, n_items) | (np.arange(400) == 0)[:, None])
    spans, known = list(map(slice, cosines.indptr, cosines.indptr[1:])), np.zeros(cosines.shape)
    for item, span in enumerate(spans):
        known[item, cosines.indices[span][: neighbours.LOOKED_UP]] = cosines.data[span][: neighbours.LOOKED_UP]
    known = np.maximum(known, known.T) + neighbours.DIAGONAL * np.eye(n_items)
    for span in spans:
        among, expected = known[np.ix_(cosines.indices[span], cosines.indices[span])], cosines.data[span]
        for _ in range(neighbours.STEPS):
            expected = expected * cosines.data[span] / (among @ expected)
        np.testing.assert_allclose(weights.data[span], expected, rtol=1e-4)


def test_the_neighbours_regression_comes_close_to_the_exact_solution(seed):
    cosines, weights = (table.toarray() for table in cosines_and_weights(in_groups(seed, 300, 48)))
    for item, others in enumerate(map(np.flatnonzero, cosines)):
        factor = np.linalg.cholesky(cosines[np.ix_(others, others)] + neighbours.DIAGONAL * np.eye(len(others)))
        exact = optimize.nnls(factor.T, np.linalg.solve(factor, cosines[item, others]))[0]
        assert np.linalg.norm(weights[item, others] - exact) < 0.1 * np.linalg.norm(exact)


@given(SEEDS, st.sampled_from([{0: 1.0}, {1: 1.0, 2: 0.3}, {-1: 1.0, -4: 0.5}]), st.sampled_from([2, 5, 100]))
def test_nearby_links_equal_a_count_over_all_pairs_of_events(seed, window, n_times):
    rng = np.random.default_rng(seed)
    users, items, times = (rng.integers(count, size=100) for count in (8, 20, n_times))
    steps = np.array([len(np.unique(times[(users == u) & (times < t)])) for u, t in zip(users, times, strict=True)])
    distances, same_user = steps - steps[:, None], users == users[:, None]
    closeness = same_user * sum(weight * (distances == distance) for distance, weight in window.items())
    by_item = np.eye(20)[items] / np.sqrt((same_user & (distances == 0)).sum(axis=1, keepdims=True))
    counts = np.array([len(set(users[items == item])) for item in range(20)]).clip(1)
    expected = by_item.T @ closeness @ by_item * (1 - np.eye(20))
    expected *= counts[:, None] ** -nearby.SOURCE_DAMPING * counts**-nearby.TARGET_DAMPING
    whole = patch.multiple(nearby, coarse=np.float32, row_limits=lambda counts, most: np.full(len(counts), most))
    with whole, training(users, items, (8, 20), times.astype(float)) as data:
        found = nearby.nearby_links(data, window)
        stale = links.without_items(found, np.arange(20) < 5)
        for table in (found, nearby.updated_links(stale, data, window, np.arange(5))):
            np.testing.assert_allclose(table.toarray(), expected, rtol=1e-4)


def test_a_rare_item_keeps_few_links_and_weights_keep_three_digits():
    mask = np.ones((3, 70), bool)
    mask[1:, 0] = False
    with training(*np.nonzero(mask), mask.shape) as data:
        table = neighbours.Neighbours.learn(data).links
    np.testing.assert_array_equal(np.diff(table.indptr), links.LINKS_A_PICK * mask.sum(axis=0))
    np.testing.assert_array_equal(links.coarse(np.float32([1 / 3, -1e9])), [1365 / 4096, -65504])


@given(SEEDS, st.sampled_from([0.1, 0.5]))
def test_ridge_weights_solve_the_normal_equations(seed, density):
    rng = np.random.default_rng(seed)
    features, wanted = random_table(rng, (40, 8), density), rng.random(40) < 0.3
    gram, expected = (features @ features.T).toarray(), np.zeros((40, 40))
    for row in np.flatnonzero(wanted):
        close = np.flatnonzero(~wanted & (gram[row] > 0))
        expected[row, close] = np.linalg.solve(gram[np.ix_(close, close)] + 1.5 * np.eye(len(close)), gram[row, close])
    np.testing.assert_allclose(resemblance.ridge_weights(features, wanted, ~wanted, 1.5).toarray(), expected, atol=1e-3)


def test_ages_are_shares_of_later_picks_whatever_the_dates():
    np.testing.assert_allclose(trend._ages(np.array([-1e18, 5, 5, 7, 1e18])), [0.9, 0.6, 0.6, 0.3, 0.1])
