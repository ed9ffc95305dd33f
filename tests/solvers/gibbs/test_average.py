from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ortho_group

from lowrank_recsys.solvers.gibbs.average import PosteriorAverage


def ratings_of(users, items):
    return users[:, :1] + items[:, 0] + users[:, 1:] @ items[:, 1:].T


def side_of(vectors):
    ones = np.ones(len(vectors), np.float32)
    prior = SimpleNamespace(covariance=np.eye(vectors.shape[1]))
    return SimpleNamespace(mean=vectors.astype(np.float32), counts=ones, noise_weights=ones, prior=prior)


@given(st.integers(0, 1000))
def test_sweeps_that_give_the_same_ratings_average_to_those_ratings(seed):
    """Each sweep is the same model, with its factors rotated and shifted in ways that change no rating."""
    rng = np.random.default_rng(seed)
    users, items = rng.normal(size=(200, 4)), rng.normal(size=(150, 4))
    sides = [side_of(users), side_of(items)]
    chain = SimpleNamespace(sides=sides, width=4, noise_precision=1.0, defer=lambda work: work(), catch_up=lambda: None)
    average = PosteriorAverage(chain)
    for _ in range(20):
        shift, rotation = rng.normal(0, 0.4, 3), ortho_group.rvs(3, random_state=rng)
        chain.sides = [
            side_of(
                np.column_stack(
                    [rows[:, 0] - rows[:, 1:] @ shift - shift @ shift / 2, (rows[:, 1:] + shift) @ rotation]
                )
            )
            for rows in (users, items)
        ]
        np.testing.assert_allclose(
            ratings_of(*(side.mean for side in chain.sides)), ratings_of(users, items), atol=1e-4
        )
        average.add()
    errors = ratings_of(*average.vectors()) - ratings_of(users, items)
    assert abs(errors.mean()) < 1e-4 and errors.std() < 0.1
