import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse, special, stats

from lowrank_recsys.solvers.gibbs.model import GibbsModel
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.ordinal import RatingScale, fit_scale


@given(st.integers(0, 10_000), st.integers(3, 12))
def test_the_distribution_is_the_closest_to_the_weights_with_the_given_moments(seed, size):
    rng = np.random.default_rng(seed)
    values, log_weights = np.cumsum(rng.uniform(0.5, 1, size)), rng.normal(size=size)
    some = rng.dirichlet(np.full(size, 2.0))
    mean, std = some @ values, np.sqrt(some @ values**2 - (some @ values) ** 2)
    (found,) = RatingScale(values, log_weights, True).probabilities(np.array([mean]), np.array([std]))
    terms = np.array([(values - mean) / std, ((values - mean) / std) ** 2 - 1])
    best = optimize.minimize(lambda slopes: special.logsumexp(log_weights + slopes @ terms), np.zeros(2)).x
    np.testing.assert_allclose(found, special.softmax(log_weights + best @ terms), atol=1e-3)


@pytest.mark.parametrize("on_levels", [True, False])
@pytest.mark.parametrize("values", [[0.0, 1.0], [1.0, 2.0, 3.0, 4.0, 5.0]])
def test_impossible_moments_still_give_probabilities(values, on_levels):
    mean, std = (grid.ravel() for grid in np.meshgrid([-50, 0, 1, 2.5, 5, 50], [0, 1e-6, 0.3, 100]))
    chances = RatingScale(np.array(values), np.zeros(len(values)), on_levels).probabilities(mean, std)
    assert (chances > 0).all()
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    assert (chances[(mean == 50) & (std < 1), -1] > 0.9).all()


def test_a_continuous_scale_has_gaussian_quantiles_within_its_bounds():
    found = RatingScale(None, np.empty(0), False).quantile(np.array([0.0, 9]), np.full(2, 2.0), [0.05, 0.95], (-10, 10))
    np.testing.assert_allclose(found, np.minimum(stats.norm([0, 9], 2).ppf([[0.05], [0.95]]), 10))


def test_the_weights_learn_that_half_stars_are_rare():
    rng = np.random.default_rng(0)
    liking = 3 + rng.normal(0, 0.5, (100, 1)) + rng.normal(0, 0.5, 80) + rng.normal(0, 0.6, (100, 80))
    stars = np.where(rng.random(liking.shape) < 0.2, np.round(2 * liking) / 2, np.round(liking)).clip(1, 5)
    ratings = sparse.csr_array(stars * (rng.random(stars.shape) < 0.5))
    model = GibbsModel.fit(ratings, Options(n_sweeps=20))
    scale = fit_scale(model, ratings)
    chances = scale.probabilities(*model.predict(*np.nonzero(ratings.toarray() == 0)))
    np.testing.assert_allclose(chances.mean(axis=0), [np.mean(stars == value) for value in scale.values], atol=0.02)
