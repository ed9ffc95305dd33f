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
