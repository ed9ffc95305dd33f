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


def fashion(rng, wave, n_users):
    """Clicks during one day, on which the ten items of that wave are in fashion and any other is seldom picked."""
    chances = np.where(np.arange(130) // 10 == wave, 0.3, 0.003)
    users, items = np.nonzero(rng.random((n_users, 130)) < chances)
    times = 1.6e9 + 86_400 * (wave + rng.random(len(users)))
    return pd.DataFrame({"user": rng.permutation(1000)[users], "item": items, "timestamp": times})


@pytest.mark.parametrize("seed", SEEDS)
def test_an_update_moves_the_present_on(seed):
    """The new fashion has fewer clicks than any before it, so it leads only if the older clicks have aged."""
    rng = np.random.default_rng(seed)
    old = RSVM(random_state=0).fit(pd.concat([fashion(rng, wave, 300) for wave in range(12)]), implicit=True)
    new = fashion(rng, 12, 200)

    def leading_wave(model):
        return np.bincount(model.recommend("nobody")["item"] // 10).argmax()

    assert leading_wave(old) == 11
    assert leading_wave(copy.copy(old).update(new)) == 12
    entered_late = new.assign(timestamp=new["timestamp"] - 12 * 86_400)
    assert leading_wave(copy.copy(old).update(entered_late)) == 11


@pytest.mark.parametrize("seed", SEEDS)
def test_one_users_repeated_clicks_start_no_trend(seed):
    """The first click is news, and may move lists. The same user's next 49 say nothing more about other people."""
    rng = np.random.default_rng(seed)
    model = RSVM(random_state=0).fit(pd.concat([fashion(rng, wave, 300) for wave in range(12)]), implicit=True)

    def lists_with_it():
        return (model.recommend()["item"] == 125).sum()

    model.update([("fan", 125)])
    before = lists_with_it()
    for _ in range(49):
        model.update([("fan", 125)])
    assert lists_with_it() - before < 0.02 * len(model.users_)
