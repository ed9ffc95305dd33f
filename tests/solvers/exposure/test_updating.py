import numpy as np
import pytest

from lowrank_recsys._core.sparse import cells, only
from lowrank_recsys.solvers import NO_CONTEXT, Context, Options
from lowrank_recsys.solvers.exposure import Histories, fit_exposure, reduce_exposure, update_exposure

OPTIONS = Options(seed=0)


def fit(matrix, times=None):
    return fit_exposure(matrix, OPTIONS, Context(times), implicit=True)


def add(model, before, matrix, is_new, times=None):
    return update_exposure(model, before, matrix, only(matrix, is_new), OPTIONS, Context(times))


@pytest.mark.parametrize("seed", range(3))
def test_new_users_and_items_are_served_as_after_a_new_fit(in_groups, seed):
    matrix = in_groups(users=600, seed=seed)
    users, items = cells(matrix)
    is_new = (users >= 590) | (items >= 117)
    before = only(matrix, ~is_new)[:590, :117]
    old = fit(before)
    arrays = {name: array.copy() for name, array in old.to_arrays().items()}
    updated = add(old, before, matrix, is_new)
    np.testing.assert_equal(old.to_arrays(), arrays)
    assert updated.state.changed_picks == is_new.sum()
    np.testing.assert_array_equal(updated.state.counts, matrix.sum(axis=0))

    unseen = matrix.toarray() == 0
    found, rebuilt = (model.pick_weights(Histories(matrix)) * unseen for model in (updated, fit(matrix)))
    found, rebuilt = (weights / weights.sum(axis=1, keepdims=True) for weights in (found, rebuilt))
    for part in (np.s_[:, 117:], np.s_[590:]):
        assert np.corrcoef(found[part].ravel(), rebuilt[part].ravel())[0, 1] > 0.9
        assert found[part].sum() == pytest.approx(rebuilt[part].sum(), rel=0.25)


def test_one_more_pick_relearns_nothing(in_groups):
    matrix = in_groups()
    is_new = np.arange(matrix.nnz) == 5
    old = fit(before := only(matrix, ~is_new))
    assert add(old, before, matrix, is_new).state.vectors is old.state.vectors


def test_many_new_picks_give_a_new_fit(in_groups):
    matrix = in_groups()
    is_new = np.arange(matrix.nnz) % 5 == 0
    before = only(matrix, ~is_new)
    np.testing.assert_equal(add(fit(before), before, matrix, is_new).to_arrays(), fit(matrix).to_arrays())


def test_what_is_removed_leaves_the_tables(in_groups):
    before = in_groups()
    users, items = np.arange(1, 300), np.arange(1, 120)
    matrix = before[users][:, items]
    matrix = only(matrix, matrix.indices != 7)
    old = fit(before)
    state = reduce_exposure(old, before, matrix, users, items, OPTIONS, NO_CONTEXT).state
    kept = np.arange(119) != 7
    np.testing.assert_array_equal(state.counts, matrix.sum(axis=0))
    np.testing.assert_array_equal(state.vectors, old.state.vectors[1:] * kept[:, None])
    expected = old.state.neighbours.toarray()[1:, 1:] * np.outer(kept, kept)
    np.testing.assert_array_equal(state.neighbours.toarray(), expected)
