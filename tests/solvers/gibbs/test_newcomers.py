"""Users and items that the model has never seen."""

import numpy as np
import pytest
from scipy import sparse

from lowrank_recsys.solvers.context import Context
from lowrank_recsys.solvers.gibbs.model import GibbsModel
from lowrank_recsys.solvers.options import Options


def fit(ratings, seen, seed=0, context=None):
    matrix = sparse.csr_array((ratings[seen], np.nonzero(seen)), seen.shape)
    return GibbsModel.fit(matrix, Options(n_sweeps=26, seed=seed), context or Context(None, None, None))


def predicted(model, users, items):
    return model.predict(*(np.ravel(side) for side in np.broadcast_arrays(users, items)))[0]


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_newcomers_who_choose_what_suits_them_are_predicted_as_well_as_by_observed_means(seed):
    rng = np.random.default_rng(seed)
    tastes = rng.normal(size=(600, 3)) @ (rng.normal(size=(3, 300)) * rng.uniform(0, 0.8, 300))
    ratings = 3 + tastes + rng.normal(0, 0.4, (600, 1)) + rng.normal(0, 0.4, 300) + rng.normal(0, 0.5, tastes.shape)
    seen = rng.random(tastes.shape) < 0.3 / (1 + np.exp(-2 * tastes))
    model = fit(ratings[:400, :200], seen[:400, :200], seed)
    given = np.where(seen, ratings, np.nan)
    known = given[:400, :200]
    for estimates, means, new in [
        (predicted(model, -1, np.arange(200)), np.nanmean(known, axis=0), given[400:, :200]),
        (predicted(model, np.arange(400), -1), np.nanmean(known, axis=1), given[:400, 200:].T),
        (predicted(model, -1, -1), np.nanmean(known), given[400:, 200:]),
    ]:
        assert np.nanmean((estimates - new) ** 2) < 1.02 * np.nanmean((means - new) ** 2)


def test_a_new_item_is_not_taken_for_the_least_rated_one():
    rng = np.random.default_rng(0)
    counts = np.geomspace(0.02, 0.8, 150)
    ratings = 4 + 0.5 * np.log(counts) + rng.normal(0, 0.5, (300, 150))
    seen = rng.random(ratings.shape) < counts
    assert predicted(fit(ratings, seen), np.arange(300), -1).mean() == pytest.approx(ratings[seen].mean(), abs=0.1)


@pytest.mark.parametrize("shift", [0.0, -1.0])
def test_a_new_item_follows_the_latest_arrivals_if_they_differ(shift):
    rng = np.random.default_rng(0)
    late = np.arange(200) >= 170
    ratings = 3.5 + shift * late + rng.normal(0, 0.2, 200) + rng.normal(0, 0.5, (200, 200))
    seen = rng.random(ratings.shape) < 0.2
    times = (rng.random(ratings.shape) + late)[seen]
    model = fit(ratings, seen, context=Context(times, None, None))
    assert predicted(model, np.arange(200), -1).mean() == pytest.approx(3.5 + shift, abs=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_one_users_ratings_give_a_sane_prediction_for_two_newcomers(seed):
    ratings = np.arange(8.0)[None] % 5 + 1
    assert predicted(fit(ratings, ratings > 0, seed), -1, -1) == pytest.approx(ratings.mean(), abs=0.5)
