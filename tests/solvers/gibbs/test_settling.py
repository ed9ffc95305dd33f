"""The sampler has a resting state, also on sparse ratings that are mostly the top one, and says if it is not there."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import lsqr

from lowrank_recsys import InputError
from lowrank_recsys.solvers.gibbs.fitting import plan_fit
from lowrank_recsys.solvers.gibbs.model import GibbsModel
from lowrank_recsys.solvers.options import Options

SCALES = {
    "stars": lambda liking: np.digitize(liking, [-2.0, -1.65, -1.2, -0.5]) + 1.0,
    "thumbs": lambda liking: (liking > -1.2) * 1.0,
    "scores with a ceiling": lambda liking: 100 + 20 * np.minimum(liking + 0.3, 0),
}


def shop_reviews(scale, seed, users=900, items=600):
    """About seven reviews a user, with weak tastes. Returns a training matrix and ten times as many other ratings."""
    rng = np.random.default_rng(seed)
    user, item = np.divmod(rng.choice(users * items, 77 * users, replace=False), items)
    liking = rng.normal(0, 0.45, users)[user] + rng.normal(0, 0.3, items)[item] + rng.normal(0, 0.85, len(user))
    liking += np.einsum("ij,ij->i", rng.normal(0, 0.35, (users, 3))[user], rng.normal(0, 0.35, (items, 3))[item])
    ratings, seen = SCALES[scale](liking), slice(7 * users)
    train = sparse.csr_array((ratings[seen], (user[seen], item[seen])), (users, items))
    return train, (user[7 * users :], item[7 * users :]), ratings[7 * users :]


def ridge_biases(train, users, items):
    entries, mean = train.tocoo(), train.data.mean()
    design = sparse.hstack([sparse.eye(n).tocsr()[at] for n, at in zip(train.shape, entries.coords, strict=True)])
    biases = lsqr(design, entries.data - mean, damp=np.sqrt(8))[0]
    return mean + biases[users] + biases[train.shape[0] + items]


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("seed", [0, 1])
def test_top_heavy_sparse_ratings_do_not_make_the_noise_vanish(scale, seed):
    train, pairs, truth = shop_reviews(scale, seed)
    baseline, errors = np.sqrt(np.mean((ridge_biases(train, *pairs) - truth) ** 2)), []
    for n_sweeps in (26, 400):
        model = GibbsModel.fit(train, Options(n_sweeps=n_sweeps, seed=seed, n_threads=1))
        mean, std = model.predict(*pairs)
        errors.append(np.sqrt(np.mean((mean - truth) ** 2)))
        assert model.converged
        assert errors[-1] < 1.01 * baseline
        assert np.sqrt(np.mean(std**2)) == pytest.approx(errors[-1], rel=0.1)
        assert min(sweep.noise_variance for sweep in model.history) > 0.5 * errors[-1] ** 2
    assert errors[1] < 1.003 * errors[0]


def test_a_fit_stopped_while_the_noise_still_falls_has_not_converged():
    rng = np.random.default_rng(0)
    exact = rng.normal(size=(150, 5)) @ rng.normal(size=(5, 120))
    ratings = sparse.csr_array(exact * (rng.random(exact.shape) < 0.2))
    stopped, free = (GibbsModel.fit(ratings, Options(n_sweeps=10, max_iter=most)) for most in (14, None))
    assert (stopped.converged, free.converged) == (False, True)
    assert free.noise_variance < stopped.noise_variance / 2


@pytest.mark.parametrize(
    ("options", "averaged"), [({"n_sweeps": 500}, 500), ({"tol": 0.01}, 100), ({"tol": 1e-6}, 1000), ({"tol": 5}, 1)]
)
def test_the_controls_set_the_length_of_the_average(options, averaged):
    plan = plan_fit((np.full(1000, 100), np.full(1000, 100)), Options(**options))
    assert plan.window == averaged < plan.max_sweeps


def test_two_lengths_are_refused():
    with pytest.raises(InputError, match="n_sweeps and tol"):
        Options(n_sweeps=20, tol=0.01)
