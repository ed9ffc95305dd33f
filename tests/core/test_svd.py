import numpy as np
import pytest

from lowrank_recsys._core.svd import orthonormal, randomized_svd


@pytest.mark.parametrize(("dtype", "close"), [(np.float32, 1e-4), (np.float64, 1e-10)])
@pytest.mark.parametrize("shape", [(40, 9000), (9000, 40)])
def test_a_low_rank_matrix_gets_lapacks_triplets_and_no_more(dtype, close, shape):
    rng = np.random.default_rng(0)
    matrix = (rng.standard_normal((shape[0], 4)) @ rng.standard_normal((4, shape[1]))).astype(dtype)
    start = rng.standard_normal((shape[0], 12)).astype(dtype)
    left, values, right = randomized_svd(matrix.dot, matrix.T.dot, start, rank=8, steps=2, tolerance=1e-3)
    assert left.dtype == right.dtype == dtype
    np.testing.assert_allclose(values, np.linalg.svd(matrix, compute_uv=False)[:4], rtol=close)
    np.testing.assert_allclose((left * values) @ right.T, matrix, atol=30 * close)
    np.testing.assert_allclose(left.T @ left, np.eye(4), atol=close)


def test_zero_vectors_stay_zero():
    assert not orthonormal(np.zeros((5, 2), np.float32)).any()
