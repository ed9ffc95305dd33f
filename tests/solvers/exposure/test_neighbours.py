import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from lowrank_recsys._core.sparse import only
from lowrank_recsys.solvers.blocks.local import LocalBlocks
from lowrank_recsys.solvers.exposure import closest_items, neighbours


def largest(table, n):
    return np.where((np.argsort(np.argsort(-table)) < n) & (table > 0), table, 0)


@given(st.integers(0, 1000), st.integers(1, 50), st.sampled_from([0.03, 0.1, 0.5, 1.0]), st.sampled_from([0, 0.5]))
def test_closest_items_equal_the_dense_product(seed, n, density, shift):
    matrix = sparse.random_array((9, 40), density=density, format="csr", dtype=np.float32, random_state=seed)
    matrix.data -= shift
    gram = (matrix.T @ matrix).toarray() * (1 - np.eye(40))
    np.testing.assert_allclose(closest_items(matrix.T.tocsr(), matrix, n).toarray(), largest(gram, n), atol=1e-6)


def test_cosines_equal_their_formula_without_the_hidden_picks(in_groups):
    matrix = in_groups()
    hidden = np.random.default_rng(0).random(matrix.nnz) < 0.2
    shown = only(matrix, ~hidden)
    with LocalBlocks(matrix) as blocks:
        found = neighbours.all_cosines(blocks, shown, only(matrix, hidden), 120).toarray()
    damped = shown.toarray() * np.maximum(shown.sum(axis=1), 1)[:, None] ** (-neighbours.USER_DAMPING / 2)
    damped /= np.linalg.norm(damped, axis=0)
    np.testing.assert_allclose(found, damped.T @ damped - np.eye(120), atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_successors_equal_a_count_over_all_pairs(seed):
    rng = np.random.default_rng(seed)
    matrix = sparse.random_array((12, 60), density=0.5, format="csr", random_state=seed)
    times = np.where(rng.random(matrix.nnz) < 0.1, np.nan, rng.random(matrix.nnz))
    expected = np.zeros((60, 60))
    for span in map(slice, matrix.indptr, matrix.indptr[1:]):
        items = matrix.indices[span][np.argsort(times[span])][: np.isfinite(times[span]).sum()]
        gaps = np.arange(len(items)) - np.arange(len(items))[:, None]
        closeness = (1 - (abs(gaps) - 1) / neighbours.SUCCESSOR_WINDOW).clip(0)
        expected[np.ix_(items, items)] += closeness * ((gaps > 0) + neighbours.PREDECESSOR_WEIGHT * (gaps < 0))
    np.testing.assert_allclose(neighbours.successors(matrix, times, rng).toarray(), expected, atol=1e-5)
