import numpy as np
import pytest

from lowrank_recsys._core.top_k import best_columns


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int64])
@pytest.mark.parametrize("n", [1, 10, 150, 299, 500])
def test_selection_agrees_with_a_stable_sort(dtype, n):
    rng = np.random.default_rng(0)
    scores = (rng.integers(40, size=(20, 300)) + 1e-12 * rng.integers(2, size=(20, 300))).astype(dtype)
    np.testing.assert_array_equal(best_columns(scores, n), np.argsort(-scores, axis=1, kind="stable")[:, :n])


@pytest.mark.parametrize("n", [10, 40, 250])
def test_signs_zeros_and_infinities_keep_their_order(n):
    values = np.float32([-np.inf, -3e38, -1.5, -1, -1e-45, -0.0, 0.0, 1e-45, 1, 1.5, np.inf])
    scores = np.random.default_rng(0).choice(values, (300, 20)).T
    np.testing.assert_array_equal(best_columns(scores, n), np.argsort(-scores, axis=1, kind="stable")[:, :n])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("levels", [2, 40, 10**6])
def test_a_long_list_from_many_scores_agrees_with_a_stable_sort(dtype, levels):
    """With few levels the floor is tied, and a row that is mostly barred has none."""
    rng = np.random.default_rng(0)
    scores = rng.integers(levels, size=(30, 3001)).astype(dtype)
    scores[rng.random(scores.shape) < np.linspace(0, 1, 30)[:, None] ** 0.1] = -np.inf
    np.testing.assert_array_equal(best_columns(scores, 40), np.argsort(-scores, axis=1, kind="stable")[:, :40])


def test_a_few_scores_agree_with_many():
    scores = np.random.default_rng(0).integers(9, size=(30, 50)).astype(float)
    np.testing.assert_array_equal(best_columns(scores[:1], 7), best_columns(scores, 7)[:1])
