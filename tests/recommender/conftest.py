import copy
import warnings
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from surprise import Dataset, Reader

from lowrank_recsys import RSVM, Notice, load_ratings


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


def made_up_shop():
    """Whole stars with times, and attributes. A user favours one genre, and rates in sittings that share an offset.

    Users count from 100 and items from 500. The last user and the last three items have attributes but no ratings.
    """
    rng = np.random.default_rng(0)
    genres = np.array(["crime", "music", "space"])
    users = pd.DataFrame({"club": genres[np.arange(61) % 3]}, index=np.arange(61) + 100)
    items = pd.DataFrame({"genre": genres[np.arange(48) % 3], "noise": rng.normal(size=48)}, index=np.arange(48) + 500)
    match = users["club"].to_numpy()[:-1, None] == items["genre"].to_numpy()[:-3]
    rows, columns = np.nonzero(rng.random(match.shape) < np.where(match, 0.7, 0.15))
    sittings = rng.integers(3, size=len(rows))
    offsets, days = rng.normal(0, 0.6, (60, 3)), rng.integers(1000, size=(60, 3))
    stars = 2.2 + 1.6 * match[rows, columns] + offsets[rows, sittings] + rng.normal(0, 0.35, len(rows))
    times = 1.6e9 + 86_400.0 * days[rows, sittings] + rng.integers(120, size=len(rows))
    ratings = pd.DataFrame({"user": rows + 100, "item": columns + 500, "rating": stars.round().clip(1, 5)})
    return SimpleNamespace(ratings=ratings.assign(timestamp=times), users=users, items=items)


@pytest.fixture(scope="session")
def shop():
    return made_up_shop()


@pytest.fixture(scope="session")
def model_of(shop):
    """Gives a model of each kind, which the test may change. Each is fitted once."""
    plain, attributes = (
        shop.ratings.drop(columns="timestamp"),
        {"item_features": shop.items, "user_features": shop.users},
    )

    def clicks(*columns):
        return load_ratings(shop.ratings[["user", "item", *columns]], implicit=True)

    recipes = {
        "default": lambda: RSVM(random_state=0).fit(plain),
        "exact": lambda: RSVM(solver="exact", random_state=0).fit(plain.query("user < 130 and item < 530")),
        "iterative": lambda: RSVM(solver="iterative", random_state=0).fit(plain.query("user < 130 and item < 530")),
        "times and attributes": lambda: RSVM(random_state=0, **attributes).fit(shop.ratings),
        "clicks": lambda: RSVM(random_state=0).fit(clicks()),
        "clicks with times and attributes": lambda: RSVM(random_state=0, **attributes).fit(clicks("timestamp")),
        "version 1": lambda: RSVM.load(Path(__file__).parent / "version-1" / "factored.rsvm"),
        "version 1, covariance": lambda: RSVM.load(Path(__file__).parent / "version-1" / "covariance.rsvm"),
    }

    @cache
    def fitted(kind):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)
            model = recipes[kind]()
            model.recommend(n=1)
        return model

    return lambda kind: copy.deepcopy(fitted(kind))
