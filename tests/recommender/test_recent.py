"""Events that count for a list without being stored: a newcomer's, and those of `recent=`."""

import copy

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, InputError, Notice

ITEMS = 60


def walks(seed, users=400, steps=10):
    """Each user starts anywhere on a ring of items, and walks on by one or two at a time."""
    rng = np.random.default_rng(seed)
    items = (rng.integers(ITEMS, size=(users, 1)) + rng.integers(1, 3, (users, steps)).cumsum(axis=1)) % ITEMS
    times = 1.6e9 + rng.integers(10**6, size=(users, 1)) + 600 * np.arange(steps)
    return pd.DataFrame(
        {"user": 1000 + np.repeat(np.arange(users), steps), "item": items.ravel(), "timestamp": times.ravel()}
    )


@pytest.fixture(scope="module")
def log():
    return walks(0)


@pytest.fixture(scope="module")
def walker(log):
    return RSVM(random_state=0).fit(log, implicit=True)


def listed(lists):
    return lists["item"].tolist()


def test_a_list_is_in_order_and_a_set_or_mapping_is_not(walker):
    def follows(first, last):
        return (walker.recommend_for([first, last], n=1)["item"].item() - last) % ITEMS in (1, 2)

    # Each pair comes in both orders, so a model that ignores order is right at most half the time.
    assert np.mean([follows(item, (item + 30) % ITEMS) for item in range(ITEMS)]) > 0.75
    unordered = walker.recommend_for({5, 35})
    for form in ({5: 1, 35: 1}, {35: 1, 5: 1}, pd.Series([1, 1], pd.Index([35, 5], name="item"))):
        pd.testing.assert_frame_equal(walker.recommend_for(form), unordered)


def test_the_later_of_two_picks_explains_more_of_what_follows_it(walker):
    def influence(history):
        return walker.explain_for(history, [6]).set_index("because")["influence"][5]

    assert influence([35, 5]) > influence([5, 35])


def test_a_users_own_events_give_their_list(walker, log):
    shared = []
    for user, own in log[:200].groupby("user"):
        expected = listed(walker.recommend(user))
        assert listed(walker.recommend_for(own[::-1].drop(columns="user"))) == listed(walker.recommend_for(own))
        shared += [len({*expected} & {*listed(walker.recommend_for(form))}) for form in (own, own["item"].tolist())]
    assert np.mean(shared) >= 9


@pytest.mark.parametrize("by_update", [False, True])
def test_an_undated_pick_is_older_than_a_dated_one(walker, log, by_update):
    """User u picks item u at a known time, and the item across the ring at an unknown one."""
    ring = np.arange(ITEMS)
    dated = pd.DataFrame({"user": ring, "item": ring, "timestamp": 1.6e9})
    both = pd.concat([dated, dated.assign(item=(ring + 30) % ITEMS, timestamp=np.nan)])
    model = (
        copy.copy(walker).update(both) if by_update else copy.copy(walker).fit(pd.concat([log, both]), implicit=True)
    )
    assert np.isin((model.recommend(ring, n=1)["item"] - ring) % ITEMS, [1, 2]).mean() > 0.75


def test_recent_clicks_count_for_their_users_alone_and_are_not_stored(walker, tmp_path):
    before = walker.recommend([1000, 1001])
    seen = before["item"][0]
    table = pd.DataFrame({"user": [1000, 1002], "item": [seen, 0]})
    table.to_csv(tmp_path / "recent.csv", index=False)
    for form in (table, tmp_path / "recent.csv", list(table.itertuples(index=False, name=None))):
        lists = walker.recommend([1000, 1001], recent=form)
        assert seen not in listed(lists[:10])
        pd.testing.assert_frame_equal(lists[10:], before[10:])
    assert listed(walker.recommend(1000, recent=[seen])) == listed(lists[:10])
    assert listed(walker.recommend([1000, 1001, 1000], recent=table)) == listed(lists) + listed(lists[:10])
    pd.testing.assert_frame_equal(walker.recommend([1000, 1001], recent=[]), before)


def test_a_recent_click_raises_what_follows_it(walker, log):
    far = (log["item"][9] + 20) % ITEMS
    without, after = (walker.recommend(1000, candidates=[(far + 1) % ITEMS], recent=one) for one in (None, [far]))
    assert after["score"].item() > 2 * without["score"].item()


def test_an_unknown_user_with_recent_events_is_a_newcomer(walker):
    session = walker.recommend("nobody", recent=[35, 5])
    pd.testing.assert_frame_equal(session[["rank", "item", "score"]], walker.recommend_for([35, 5]))
    assert session["unknown_user"].all()


def test_recent_ratings_move_the_estimates_as_an_update_does(model, small):
    unrated = sorted(set(model.items_) - set(small.query("user == 100")["item"]))
    new, rest = dict.fromkeys(unrated[:5], 1.0), unrated[5:]

    def estimates(model, **more):
        return model.recommend(100, n=100, **more).set_index("item")["estimate"].sort_index()

    before, recent = estimates(model)[rest], estimates(model, recent=new)
    updated = estimates(copy.copy(model).update([(100, *row) for row in new.items()]))
    assert recent.index.tolist() == rest
    assert (recent - updated).abs().mean() < 0.5 * (before - updated).abs().mean()


def test_recent_events_that_cannot_be_used_are_named(walker, log):
    with pytest.raises(InputError, match="2 users are asked about"):
        walker.recommend([1000, 1001], recent=[5])
    with pytest.raises(InputError, match="events of 2 users"):
        walker.recommend_for(log[:20])
    with pytest.warns(Notice, match="left out: 1, first 'nothing'"):
        assert listed(walker.recommend(1000, recent=["nothing"])) == listed(walker.recommend(1000))
    with pytest.warns(Notice, match="only of others, such as 1000"):
        walker.recommend(1001, recent=log[:10])
