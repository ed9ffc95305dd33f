from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM


@pytest.fixture(scope="module")
def seed():
    """Every test here must hold for any seed. To try others, give this fixture params."""
    return 0


@pytest.fixture
def rng(seed):
    return np.random.default_rng(seed)


@pytest.fixture(scope="module")
def fit(seed):
    """Fits ratings if the log has that column, and else clicks."""
    return lambda log, **settings: RSVM(random_state=seed, **settings).fit(log, implicit="rating" not in log)


@pytest.fixture(scope="module")
def tastes(seed):
    """600 users pick 12 of 300 items each, by their tastes and by popularity. `chances` is the truth."""
    rng = np.random.default_rng(seed)
    logits = 0.8 * rng.normal(size=(600, 4)) @ rng.normal(size=(4, 300)) + rng.normal(0, 0.5, 300)
    picks = np.argsort(-logits - rng.gumbel(size=logits.shape))[:, :12]
    log = pd.DataFrame({"user": np.repeat(np.arange(600), 12), "item": picks.ravel()})
    chances = np.exp(logits)
    chances[log["user"], log["item"]] = 0
    return SimpleNamespace(log=log, chances=chances / chances.sum(axis=1, keepdims=True))
