import numpy as np
import pytest
from scipy import sparse


def in_groups(users=300, items=120, groups=6, inside=0.35, outside=0.01, seed=0):
    """Clicks of users who mostly pick the items of their own group. A row or column is in group position % groups."""
    same = np.arange(users)[:, None] % groups == np.arange(items) % groups
    mask = np.random.default_rng(seed).random(same.shape) < np.where(same, inside, outside)
    return sparse.csr_array(mask.astype(float))


@pytest.fixture(scope="session", name="in_groups")
def in_groups_fixture():
    return in_groups


@pytest.fixture(scope="session")
def ndcg():
    def each_user(scores, seen, wanted, depth=10):
        """The NDCG of each row of dense scores, with the masks of what the user has picked and what they will."""
        order = np.argsort(-np.where(seen, -np.inf, scores), axis=1)[:, :depth]
        discounts = 1 / np.log2(2 + np.arange(depth))
        ideal = np.cumsum(discounts)[np.clip(wanted.sum(axis=1), 1, depth) - 1]
        return np.take_along_axis(wanted, order, axis=1) @ discounts / ideal

    return each_user
