"""The eigenvectors, the regression weights and the trends, against dense formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

from lowrank_recsys._core.sparse import only
from lowrank_recsys.solvers.blocks.local import LocalBlocks
from lowrank_recsys.solvers.exposure import neighbours, popularity, regression, spectrum
from lowrank_recsys.solvers.exposure.settings import Settings


def cosines_and_weights(matrix, n):
    with LocalBlocks(matrix) as blocks:
        cosines = neighbours.all_cosines(blocks, matrix, sparse.csr_array(matrix.shape, dtype=np.float32), n)
        return cosines, regression.regression_weights(blocks, cosines)


def test_power_steps_find_the_eigenvectors_of_the_shown_picks(in_groups):
    matrix, rng = in_groups(), np.random.default_rng(0)
    hidden = rng.random(matrix.nnz) < 0.2
    vectors = rng.standard_normal((120, 16), dtype=np.float32)
    with LocalBlocks(matrix) as blocks:
        for _ in range(15):
            values, vectors = spectrum.power_step(blocks, only(matrix, hidden).astype(np.float32), vectors)
    shown = only(matrix, ~hidden).toarray()
    damped = shown * shown.sum(axis=1, keepdims=True).clip(1) ** -spectrum.USER_DAMPING
    damped *= shown.sum(axis=0).clip(1) ** -spectrum.ITEM_DAMPING
    _, singular, right = np.linalg.svd(damped)
    np.testing.assert_allclose(values[:6], singular[:6] ** 2, rtol=1e-3)
    np.testing.assert_allclose(vectors[:, :6] @ vectors[:, :6].T, right[:6].T @ right[:6], atol=1e-3)


def test_the_filter_is_a_ridge_regression():
    data = np.random.default_rng(0).normal(size=(30, 8))
    gram = data.T @ data
    values, vectors = np.linalg.eigh(gram)
    filtered = spectrum.Spectrum(values[::-1], vectors[:, ::-1]).filtered(Settings(rank=8, ridge=3.0))
    np.testing.assert_allclose(
        filtered @ filtered.T, np.linalg.solve(gram + 3 * values[0] * np.eye(8), gram), atol=1e-6
    )


@given(st.integers(0, 1000), st.sampled_from([1, 15, 16, 17, 100]), st.sampled_from([0.0, 0.02]))
def test_regression_weights_equal_their_slow_formula(in_groups, seed, n, outside):
    cosines, weights = cosines_and_weights(in_groups(users=80, outside=outside, seed=seed), n)
    spans = list(map(slice, cosines.indptr, cosines.indptr[1:]))
    known = np.zeros(cosines.shape)
    for item, span in enumerate(spans):
        known[item, cosines.indices[span][: regression.LOOKED_UP]] = cosines.data[span][: regression.LOOKED_UP]
    known = np.maximum(known, known.T) + regression.DIAGONAL * np.eye(len(known))
    for span in spans:
        among, expected = known[np.ix_(cosines.indices[span], cosines.indices[span])], cosines.data[span]
        for _ in range(regression.STEPS):
            expected = expected * cosines.data[span] / (among @ expected)
        np.testing.assert_allclose(weights.data[span], expected, rtol=1e-4)


def test_regression_weights_come_close_to_the_exact_solution(in_groups):
    cosines, weights = (table.toarray() for table in cosines_and_weights(in_groups(items=60), 60))
    for item in range(60):
        others = np.flatnonzero(cosines[item])
        factor = np.linalg.cholesky(cosines[np.ix_(others, others)] + regression.DIAGONAL * np.eye(len(others)))
        exact = optimize.nnls(factor.T, np.linalg.solve(factor, cosines[item, others]))[0]
        assert np.linalg.norm(weights[item, others] - exact) < 0.05 * np.linalg.norm(exact)


def test_neighbours_that_always_come_together_share_their_weight():
    # Item 0 is picked with item 1 by one user, and with the twenty others by another.
    matrix = sparse.csr_array(np.array([[1.0, 1] + 20 * [0], [1, 0] + 20 * [1]]))
    cosines, weights = (table.toarray()[0] for table in cosines_and_weights(matrix, 21))
    assert weights[1] == pytest.approx(cosines[1] / regression.DIAGONAL)
    np.testing.assert_allclose(weights[2:], cosines[2:] / (regression.DIAGONAL + 19), rtol=1e-5)


def test_ages_are_shares_of_later_picks_whatever_the_dates():
    times = np.array([-1e18, 5, 5, 7, np.nan, 1e18])
    np.testing.assert_allclose(popularity.ages(times, times), [0.9, 0.6, 0.6, 0.3, 0, 0.1])


@pytest.mark.parametrize("times", [None, [3, 3, 3], [1, 2, np.nan, np.nan], [np.nan]])
def test_equal_or_mostly_missing_times_are_not_used(times):
    assert popularity.usable_times(None if times is None else np.array(times, float)) is None


def test_a_trend_compares_recent_picks_with_the_expected_number():
    counts, recent = np.array([100, 100, 0], np.float32), np.array([19, 1, 0], np.float32)
    settings = Settings(trend_power=0.5, popularity_trend_power=1, trend_prior=2, popularity=3)
    trend, prior = popularity.trend_and_prior(counts, recent, settings)
    np.testing.assert_allclose(trend**2, [21 / 12, 3 / 12, 1], rtol=1e-6)
    np.testing.assert_allclose(prior, 3 * np.array([175, 25, 0.5]) / 200.5, rtol=1e-6)
