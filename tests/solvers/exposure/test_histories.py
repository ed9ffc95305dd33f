from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from lowrank_recsys._core.sparse import cells
from lowrank_recsys.solvers.exposure.histories import Dislikes, Histories
from lowrank_recsys.solvers.exposure.holdout import FUTURE_SHARE, hold_out
from lowrank_recsys.solvers.exposure.settings import Settings
from lowrank_recsys.solvers.units import Units


@given(st.lists(st.tuples(st.sampled_from([1.0, 2.0, 3.0, np.nan]), st.integers(1, 9)), min_size=1, max_size=5))
def test_weights_are_the_mean_over_all_orders_that_the_times_allow(picks):
    times, counts = np.array(picks).T
    settings = Settings(recency_floor=0.1, recency_half_life=2, count_power=0.5)
    newest_first = -np.nan_to_num(times, nan=-99)
    orders = [order for order in map(list, permutations(range(len(picks)))) if all(np.diff(newest_first[order]) >= 0)]
    expected = np.mean([0.1 + 0.9 * 0.5 ** (np.argsort(order) / 2) for order in orders], axis=0) * counts**0.5
    # The same history twice, around an empty one, shows that rows do not mix.
    histories = Histories(sparse.csr_array([counts, 0 * counts, counts]), np.tile(times, 2))
    np.testing.assert_allclose(histories.weights(settings, Dislikes()), np.tile(expected / expected.mean(), 2), 1e-5)


@pytest.mark.parametrize(("shift", "factor"), [(0, 1), (-3, 1), (0, 20)])
def test_the_lowest_rating_counts_for_nothing_on_any_scale(shift, factor):
    stars = (np.arange(1, 6) + shift) * factor
    weights = Dislikes.of(stars[0], Units((3.5 + shift) * factor, factor)).weights(stars)
    np.testing.assert_allclose(weights, [0, 0.2, 1, 1, 1], atol=1e-9)


def test_one_stray_rating_does_not_make_a_dislike_count_fully():
    assert Dislikes.of(-100, Units(3.5, 1)).weights(np.array([1])) == 0


def test_equal_ratings_are_no_dislikes():
    assert Dislikes.of(1, Units(1, 1e-12)).weights(np.ones(2)).tolist() == [1, 1]


@pytest.mark.parametrize("with_times", [False, True])
def test_the_holdout_divides_each_probed_history(in_groups, with_times):
    matrix, rng = in_groups(), np.random.default_rng(0)
    times = rng.random(matrix.nnz) if with_times else None
    found = hold_out(matrix, times, rng)
    shown, users = found.histories.rows, found.histories.users
    assert np.diff(shown.indptr).all() and np.diff(found.wanted.indptr).all()
    np.testing.assert_array_equal((shown + found.wanted).toarray(), matrix[users].toarray())
    if with_times:
        owners = cells(matrix)[0]
        for user in users:
            assert times[(owners == user) & found.hidden].min() > times[(owners == user) & ~found.hidden].max()
        assert found.hidden[times > np.quantile(times, 1.01 - FUTURE_SHARE)].all()
        assert found.future_counts.sum() == pytest.approx(FUTURE_SHARE * matrix.nnz, abs=1)
