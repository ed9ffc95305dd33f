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
