"""What the lists of any right model do, on made-up data whose answer is known."""

import copy

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM

SEEDS = range(2)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_dislike_pulls_in_nothing_and_a_like_its_group(seed):
    """Users mostly pick from one of six groups. Their stars are random, so only the picks can show the groups."""
    rng = np.random.default_rng(seed)
    same = np.arange(300)[:, None] % 6 == np.arange(120) % 6
    users, items = np.nonzero(rng.random(same.shape) < np.where(same, 0.35, 0.01))
    ratings = pd.DataFrame({"user": users, "item": items, "rating": rng.integers(1, 6, len(users))})
    model = RSVM(random_state=0).fit(ratings)

    def share_of_own_group(stars):
        return np.mean([model.recommend_for({item: stars})["item"] % 6 == item % 6 for item in range(120)])

    assert share_of_own_group(5) > 0.9
    assert share_of_own_group(1) < 1.2 / 6
    assert model.explain_for({3: 1}, model.items_).empty


def clicks_on(rng, day, waves, n_users=150):
    """Each wave has ten items. Those of `waves` are in fashion on this day, and any other is seldom picked."""
    chances = np.where(np.isin(np.arange(90) // 10, waves), 0.15, 0.003)
    users, items = np.nonzero(rng.random((n_users, 90)) < chances)
    times = 1.6e9 + 86_400 * (day + rng.random(len(users)))
    return pd.DataFrame({"user": rng.permutation(600)[users], "item": items, "timestamp": times})


def fit_to_fashions(rng):
    """Twelve days, on which a wave of four days begins every other day. Waves 5 and 6 are in fashion at the end."""
    log = pd.concat([clicks_on(rng, day, [day // 2, day // 2 + 1]) for day in range(12)])
    return RSVM(random_state=0).fit(log, implicit=True)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_update_moves_the_present_on(seed):
    """The new wave has half the clicks of a whole one before it, so it leads only if the older clicks have aged."""
    rng = np.random.default_rng(seed)
    old, new = fit_to_fashions(rng), clicks_on(rng, 12, [7], 300)

    def leading_wave(model):
        return np.bincount(model.recommend("nobody")["item"] // 10).argmax()

    assert leading_wave(old) in (5, 6)
    assert leading_wave(copy.copy(old).update(new)) == 7
    entered_late = new.assign(timestamp=new["timestamp"] - 12 * 86_400)
    assert leading_wave(copy.copy(old).update(entered_late)) in (5, 6)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_users_repeated_clicks_start_no_trend(seed):
    model = fit_to_fashions(np.random.default_rng(seed))
    for _ in range(50):
        model.update([("fan", 85)])
    assert (model.recommend()["item"] == 85).sum() < 0.02 * len(model.users_)
