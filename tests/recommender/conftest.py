import copy

import numpy as np
import pandas as pd
import pytest
from surprise import Dataset, Reader

from lowrank_recsys import RSVM, load_ratings


def made_up(users, items, share, seed=0):
    """Rank 2 plus offsets and noise of variance 0.09, on 1 to 5, shuffled. Users count from 100, items from 500."""
    rng = np.random.default_rng(seed)
    truth = 3 + 0.5 * rng.normal(size=(users, 2)) @ rng.normal(size=(2, items))
    truth += rng.normal(0, 0.3, (users, 1)) + rng.normal(0, 0.3, items)
    rows, columns = np.nonzero(rng.random(truth.shape) < share)
    values = (truth[rows, columns] + rng.normal(0, 0.3, len(rows))).clip(1, 5)
    frame = pd.DataFrame({"user": rows + 100, "item": columns + 500, "rating": values})
    return frame.sample(frac=1, random_state=seed).reset_index(drop=True)


@pytest.fixture(scope="session", name="made_up")
def made_up_fixture():
    return made_up


@pytest.fixture(scope="session")
def small():
    return made_up(40, 30, 0.5)


@pytest.fixture(scope="session")
def small_fit(small):
    return RSVM(random_state=0).fit(small)


@pytest.fixture
def model(small_fit):
    """A model of `small` that a test may change."""
    return copy.deepcopy(small_fit)


@pytest.fixture(scope="session")
def demo():
    return load_ratings("demo")


@pytest.fixture(scope="session")
def demo_model(demo):
    return RSVM(random_state=0).fit(demo)


@pytest.fixture(scope="session")
def trainset_of():
    def build(rows, scale=(1, 5)):
        return Dataset(Reader(rating_scale=scale)).construct_trainset([(*row, None) for row in rows])

    return build
