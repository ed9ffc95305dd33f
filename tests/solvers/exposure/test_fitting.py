import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from lowrank_recsys import load_ratings
from lowrank_recsys.solvers.exposure import fitting as _exposure_fit
from lowrank_recsys.solvers.exposure.fitting import fit_exposure
from lowrank_recsys.solvers.exposure.neighbours import closest_items


@given(st.integers(0, 1000), st.integers(1, 15), st.sampled_from([0.1, 0.5, 1.0]))
def test_closest_items_equal_the_dense_product(seed, n, density):
    matrix = sparse.random_array((9, 12), density=density, format="csr", dtype=np.float32, random_state=seed)
    gram = (matrix.T @ matrix).toarray() * (1 - np.eye(12))
    expected = np.where(np.argsort(np.argsort(-gram)) < n, gram, 0)
    np.testing.assert_allclose(closest_items(matrix.T.tocsr(), matrix, n).toarray(), expected, rtol=1e-5)


def test_at_full_rank_it_is_ridge_regression(monkeypatch):
    monkeypatch.setattr(_exposure_fit, "_search", lambda _, rank, __: _exposure_fit._Choice(rank, 0.1, 0.0))
    mask = (np.random.default_rng(0).random((60, 10)) < 0.4).astype(float)
    ratings = sparse.csr_array(mask)
    damping = mask.sum(axis=0) ** -0.125
    damped = np.maximum(mask.sum(axis=1, keepdims=True), 1) ** -0.25 * mask * damping
    gram = damped.T @ damped
    ridge = np.linalg.solve(gram + 0.1 * np.linalg.norm(gram, 2) * np.eye(10), gram)
    expected = np.maximum(mask * damping @ ridge / damping, 0) + mask.sum(axis=0) / mask.sum()
    np.testing.assert_allclose(fit_exposure(ratings, 0).pick_weights(ratings), expected, atol=0.01)


def test_niches_beyond_the_rank_are_found(monkeypatch):
    monkeypatch.setattr(_exposure_fit, "RANK", 8)
    niche_of_user, niche_of_item = np.arange(600) % 60, np.arange(360) % 60
    mask = (niche_of_user[:, None] == niche_of_item) & (np.random.default_rng(0).random((600, 360)) < 0.6)
    ratings = sparse.csr_array(mask.astype(float))
    best = np.where(mask, 0, fit_exposure(ratings, 0).pick_weights(ratings)).argmax(axis=1)
    some_left = (mask.sum(axis=1) > 0) & (mask.sum(axis=1) < 6)
    assert (niche_of_item[best] == niche_of_user)[some_left].mean() > 0.95


def test_the_model_is_the_same_on_any_number_of_threads():
    one, three = (fit_exposure(load_ratings("demo").to_sparse(), 0, n_threads).to_arrays() for n_threads in (1, 3))
    np.testing.assert_equal(one, three)


def test_one_user_alone_gets_the_weights_they_get_in_a_batch(monkeypatch):
    monkeypatch.setattr(_exposure_fit, "_search", lambda *_: _exposure_fit._Choice(3, 0.1, 0.5))
    ratings = sparse.random_array((30, 20), density=0.2, format="csr", random_state=0)
    exposure = fit_exposure(ratings, 0)
    assert exposure.neighbours.nnz
    alone = np.vstack([exposure.pick_weights(ratings[[user]]) for user in range(30)])
    np.testing.assert_allclose(alone, exposure.pick_weights(ratings), atol=1e-5)
