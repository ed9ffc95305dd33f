import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import load_ratings


@pytest.fixture(scope="session")
def stars():
    """Made-up star ratings of rank 2, in no order, with many equal timestamps."""
    rng = np.random.default_rng(0)
    users, items = np.nonzero(rng.random((60, 40)) < np.linspace(0.9, 0.05, 40))
    taste = (rng.normal(size=(60, 2)) @ rng.normal(size=(2, 40)))[users, items]
    ratings = np.clip(np.round(3.3 + 0.8 * taste + 0.4 * rng.normal(size=len(taste))), 1, 5)
    times = 10**9 + rng.integers(50, size=len(taste))
    frame = pd.DataFrame({"user": users + 100, "item": items + 500, "rating": ratings, "timestamp": times})
    return load_ratings(frame.sample(frac=1, random_state=0).reset_index(drop=True))


@pytest.fixture(scope="session")
def clicks():
    """Made-up clicks of 90 users, each mostly within one of three kinds of 20 items. An item's kind is its id % 3."""
    rng = np.random.default_rng(0)
    same_kind = np.equal.outer(np.arange(90) % 3, np.arange(60) % 3)
    users, items = np.nonzero(rng.random((90, 60)) < np.where(same_kind, 0.5, 0.02))
    frame = pd.DataFrame({"user": users, "item": items, "timestamp": 10**9 + 3600 * rng.permutation(len(users))})
    return load_ratings(frame, implicit=True)
