"""For each signal, a made-up log that only it can solve. Where a column means nothing, it must do no harm."""

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice", "error::RuntimeWarning")

START, DAY = 1.6e9, 86_400.0
VISITORS = 10**6


def log_of(items, **columns):
    """User u has the events in row u of `items`. The other columns are broadcast to its shape."""
    columns = {"user": np.arange(len(items))[:, None], "item": items, **columns}
    return pd.DataFrame({name: np.broadcast_to(values, items.shape).ravel() for name, values in columns.items()})


def days(rng, n_users, steps):
    """The times of these steps for each user. Users begin within one year."""
    return START + DAY * (rng.uniform(0, 365, (n_users, 1)) + steps)


def draws(rng, n_users, n_items, count):
    """For each user, distinct random items."""
    return np.argsort(rng.random((n_users, n_items)))[:, :count]


def lists(model, users, n=1, **more):
    """(users, n) items."""
    return model.recommend(users, n, **more)["item"].to_numpy().reshape(len(users), n)


def visitors_lists(model, items, n=1, **columns):
    """The lists of unknown users, each of whom has picked one row of `items`."""
    recent = log_of(items, **columns)
    return lists(model, VISITORS + np.arange(len(items)), n, recent=recent.assign(user=VISITORS + recent["user"]))


def test_factors_find_items_of_a_taste_that_were_never_picked_together(fit, rng):
    """There are four tastes of 100 items, and an item shares a user with about 20 others."""
    items = 4 * draws(rng, 1600, 100, 3) + np.arange(1600)[:, None] % 4
    picked = np.arange(100)[:, None]
    assert np.mean(visitors_lists(fit(log_of(items)), picked, n=60) % 4 == picked % 4) > 0.62


def test_neighbours_find_niches_too_small_for_the_factors(fit, rng):
    """Items come in pairs. The 300 popular pairs take up the factors, and the other 200 have two users each."""
    pairs = np.repeat(np.arange(500), np.where(np.arange(500) < 300, 16, 2))
    rare = np.arange(600, 1000)[:, None]
    assert np.mean(visitors_lists(fit(log_of(2 * rng.permutation(pairs)[:, None] + [0, 1])), rare) == rare ^ 1) > 0.9


def test_order_finds_the_next_item(fit, rng):
    """Users walk one way round a ring, so the items on both sides of one are picked with it equally often."""
    items = (rng.integers(200, size=(600, 1)) + np.arange(6)) % 200
    model, ring = fit(log_of(items, timestamp=days(rng, 600, np.arange(6)))), np.arange(200)[:, None]
    assert np.mean(visitors_lists(model, ring) == (ring + 1) % 200) > 0.85


def test_baskets_tell_what_is_bought_together_from_what_the_same_people_buy(fit, rng):
    """A customer buys sets of four items, each as two baskets of a pair, ten visits apart.

    At last they buy one pair in two visits. That happens only to the first 120 items, and the others are asked about.
    """
    firsts = 2 * draws(rng, 200, 60, 10) + rng.integers(2, size=(200, 10))
    pairs = np.hstack([firsts, firsts ^ 1])
    apart = np.array([rng.choice(np.setdiff1d(np.arange(120), [2 * own, 2 * own + 1])) for own in pairs])
    items = np.column_stack([(2 * pairs[:, :, None] + [0, 1]).reshape(200, 40), apart, apart ^ 1])
    model = fit(log_of(items, timestamp=days(rng, 200, np.append(np.arange(40) // 2, [20, 21]))))
    others = np.arange(120, 240)[:, None]
    assert np.mean(visitors_lists(model, others) == others ^ 1) > 0.8


def test_popularity_serves_a_user_with_no_history(fit, rng):
    popular = rng.choice(400, 10, replace=False)
    logits = np.where(np.isin(np.arange(400), popular), 2, 0) + rng.gumbel(size=(600, 400))
    assert set(fit(log_of(np.argsort(-logits)[:, :5])).recommend("nobody")["item"]) == set(popular)


def test_trend_finds_rising_items(fit, rng):
    """All 100 items are picked equally often. Every tenth is picked ever more, and the others evenly over a year."""
    items = draws(rng, 800, 100, 5)
    times = rng.random(items.shape) ** np.where(items % 10, 1, 1 / 8)
    assert np.mean(lists(fit(log_of(items, timestamp=START + 365 * DAY * times)), range(800), 3) % 10 == 0) >= 0.8


def test_repeats_find_the_item_that_a_user_buys_most(fit, rng):
    """Each user buys six items of their own in random order, the first of them half of the time."""
    own = draws(rng, 200, 200, 6)
    items = np.take_along_axis(own, rng.choice(6, (200, 24), p=[0.5] + 5 * [0.1]), axis=1)
    model = fit(log_of(items, timestamp=days(rng, 200, np.arange(24))))
    assert np.mean(lists(model, range(200), include_rated=True) == own[:, :1]) > 0.9


def test_repeats_find_the_item_that_is_due_again(fit, rng):
    """A user buys a random item at every visit, and four staples at every third to eighth, each in its own rhythm."""
    periods, visits = rng.integers(3, 9, (200, 4, 1)), np.arange(25)
    is_due = (visits + rng.integers(840, size=periods.shape)) % periods == 0
    own, times = draws(rng, 200, 100, 4), days(rng, 200, visits[:-1])
    users, staples, steps = np.nonzero(is_due[:, :, :-1])
    bought = pd.DataFrame({"user": users, "item": own[users, staples], "timestamp": times[users, steps]})
    model = fit(pd.concat([bought, log_of(100 + draws(rng, 200, 100, 24), timestamp=times)]))
    # With one staple due, a guess is right a quarter of the time.
    asked = np.flatnonzero(is_due[:, :, -1].sum(axis=1) == 1)
    assert np.mean(lists(model, asked, include_rated=True)[:, 0] == own[asked][is_due[asked, :, -1]]) > 0.85


def test_kinds_tell_the_item_in_the_cart_from_those_viewed(fit, rng):
    """Three times, a user views three items and puts a fourth into the cart, all at once, and then buys that one."""
    items = draws(rng, 300, 200, 12).reshape(300, 3, 4)[:, :, [0, 1, 2, 3, 3]].reshape(300, 15)
    kinds, steps = np.tile(["view", "view", "view", "cart", "buy"], 3), np.repeat(np.arange(6), [4, 1] * 3)
    log = log_of(items[:, :-1], event=kinds[:-1], timestamp=days(rng, 300, steps[:-1]))
    assert np.mean(lists(fit(log, target="buy"), range(300)) == items[:, -1:]) > 0.9


def test_counts_tell_a_users_taste_from_what_they_only_tried(fit, rng):
    """Users play four items of one of ten groups often, and four random items once."""
    items = np.hstack([10 * draws(rng, 600, 20, 4) + np.arange(600)[:, None] % 10, draws(rng, 600, 200, 4)])
    model = fit(log_of(items, count=np.repeat([20, 1], 4)))
    played = np.arange(200)[:, None]
    found = visitors_lists(model, np.hstack([played, (played + 33) % 200]), n=5, count=[20, 1])
    assert np.mean(found % 10 == played % 10) > 0.75


def in_groups(rng, n_users):
    """User u picks eight of 300 items, all in group u % 10."""
    return log_of(10 * draws(rng, n_users, 30, 8) + np.arange(n_users)[:, None] % 10)


def test_attributes_bring_an_unpicked_item_to_those_who_like_its_kind(fit, rng):
    items = pd.DataFrame({"genre": [f"genre {item % 10}" for item in range(310)]}, index=np.arange(310))
    model, users = fit(in_groups(rng, 400), item_features=items), np.arange(400)[:, None]
    assert np.mean(lists(model, range(400), candidates=range(300, 310)) == 300 + users % 10) > 0.9
    # A user has 22 picked items of their group left, and 279 of other groups.
    assert np.mean((lists(model, range(400), 30) == 300 + users % 10).any(axis=1)) > 0.8


def test_similar_users_serve_a_user_known_only_by_attributes(fit, rng):
    users = pd.DataFrame({"club": [f"club {user % 10}" for user in range(410)]}, index=np.arange(410))
    found = lists(fit(in_groups(rng, 400), user_features=users), range(400, 410), 10)
    assert np.mean(found % 10 == np.arange(10)[:, None]) > 0.9


def test_the_predicted_rating_tells_what_a_user_will_like_where_picks_are_random(fit, rng):
    """Even users like even items, and odd users odd ones."""
    items, users = draws(rng, 300, 100, 20), np.arange(300)[:, None]
    stars = np.where(items % 2 == users % 2, 4, 1) + rng.integers(2, size=items.shape)
    assert np.mean(lists(fit(log_of(items, rating=stars)), range(300), 10) % 2 == users % 2) > 0.9


def true_chance(model, tastes):
    """The mean chance that a user's list of ten holds their next pick."""
    return np.take_along_axis(tastes.chances, lists(model, range(600), 10), axis=1).sum(axis=1).mean()


@pytest.fixture(scope="module")
def plain(fit, tastes):
    return true_chance(fit(tastes.log), tastes)


NOISE = {
    "timestamp": lambda rng, size: START + 365 * DAY * rng.random(size),
    "count": lambda rng, size: rng.geometric(0.2, size),
    "event": lambda rng, size: rng.choice(["view", "cart", "buy"], size),
}


@pytest.mark.parametrize("column", NOISE)
def test_a_random_column_costs_little(fit, tastes, plain, rng, column):
    logs = (tastes.log.assign(**{column: NOISE[column](rng, len(tastes.log))}) for _ in range(3))
    assert np.mean([true_chance(fit(log), tastes) for log in logs]) > 0.93 * plain


def test_random_attributes_cost_little(fit, tastes, plain, rng):
    def noise(size):
        return pd.DataFrame({"kind": rng.choice(list("abcdef"), size), "size": rng.normal(size=size)}, np.arange(size))

    model = fit(tastes.log, item_features=noise(300), user_features=noise(600))
    assert true_chance(model, tastes) > 0.93 * plain


def test_undated_picks_cost_little(fit, rng):
    """With each user's oldest fifth undated, lists still follow the user's last pick, as they do with all times."""
    items = (rng.integers(60, size=(400, 1)) + rng.integers(1, 3, (400, 11)).cumsum(axis=1)) % 60
    times = START + rng.integers(10**6, size=(400, 1)) + 600 * np.arange(10)

    def hit_rate(**columns):
        return np.mean((lists(fit(log_of(items[:, :-1], **columns)), range(400), 2) == items[:, -1:]).any(axis=1))

    undated = hit_rate(timestamp=np.where(np.arange(10) < 2, np.nan, times))
    assert undated > 0.9 * hit_rate(timestamp=times) and undated > hit_rate()
