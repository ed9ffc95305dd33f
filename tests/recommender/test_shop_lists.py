"""Buy again, bought together, the users for an item, and the similar items of many."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from lowrank_recsys import RSVM, InputError, Notice, load_ratings
from lowrank_recsys.solvers.lists.together import HALF_LIFE, PRIOR_BASKETS, SIZE_POWER

pytestmark = pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")


def orders(seed=0):
    """Each of 30 users has six orders of two to five of 25 items."""
    rng = np.random.default_rng(seed)
    rows = [
        (order % 30, item, 1.6e9 + 1000 * order, order)
        for order in range(180)
        for item in rng.choice(25, rng.integers(2, 6), replace=False).tolist()
    ]
    return pd.DataFrame(rows, columns=["user", "item", "timestamp", "basket"])


def fitted(frame, **settings):
    return RSVM(random_state=0, **settings).fit(load_ratings(frame, implicit=True))


def test_buy_again_holds_what_was_bought_and_kept():
    own = [(1, "buy"), (2, "view"), (3, "buy"), (3, "return"), (4, "buy"), (4, "dislike"), (5, "dislike"), (5, "buy")]
    mine = pd.DataFrame([(99, item, 1.7e9 + at, 900 + at, kind) for at, (item, kind) in enumerate(own)])
    log = orders().assign(event="buy")
    log = pd.concat([log, mine.set_axis(log.columns, axis=1)])
    model = fitted(log, target="buy")
    assert sorted(model.recommend(99, include_rated="only")["item"]) == [1, 5]
    assert sorted(fitted(log).recommend(99, include_rated="only")["item"]) == [1, 2, 5]
    assert sorted(model.recommend(99, include_rated="only", recent=[7])["item"]) == [1, 5, 7]
    assert model.recommend("nobody", include_rated="only").empty
    with pytest.raises(InputError, match="False, True or 'only'"):
        model.recommend(99, include_rated="Only")


@pytest.mark.parametrize("rank_by", ["chance", "cautious"])
def test_only_the_rated_items_keep_their_order_and_scores(demo, demo_model, rank_by):
    rated = demo.frame.query("user in [1, 2]").groupby("user")["item"].agg(list).to_dict()
    expected = demo_model.recommend([1, 2], 500, rank_by=rank_by, include_rated=True, candidates=rated)
    assert_frame_equal(demo_model.recommend([1, 2], 500, rank_by=rank_by, include_rated="only"), expected, rtol=1e-4)


def test_scores_of_picked_with_are_weighted_shares_of_baskets():
    log = orders()
    table = pd.crosstab(log["basket"], log["item"])
    weights = table.sum(axis=1) ** SIZE_POWER * 2 ** (table.index / len(table) / HALF_LIFE)
    weighted = table.mul(weights / weights.mean(), axis=0)
    shares = [
        (weighted[table[item] > 0].sum() + PRIOR_BASKETS * weighted.mean()) / (weighted[item].sum() + PRIOR_BASKETS)
        for item in (3, 8)
    ]
    expected = (sum(shares) / 2).drop([3, 8]).nlargest(10)
    listed = fitted(log).picked_with([3, 8, 3])
    assert listed["item"].tolist() == expected.index.tolist()
    assert listed["score"].tolist() == pytest.approx(expected.tolist())


@pytest.mark.parametrize(
    ("dropped", "basis", "partner"),
    [([], "baskets", 31), (["basket"], "times", 32), (["basket", "timestamp"], "histories", 33)],
)
def test_picked_with_uses_the_finest_grouping_that_there_is(dropped, basis, partner):
    """With item 30, item 31 shares most baskets, 32 most times, and 33 most users."""
    rows = [(user, 30, 1.7e9, user) for user in range(100, 140)]
    rows += [(user, 31, 1.7e9 + 5, user) for user in range(100, 125)]
    rows += [(user, 32, 1.7e9, user + 1000) for user in range(100, 130)]
    rows += [(user, 33, 1.7e9 + 9000, user + 2000) for user in range(100, 140)]
    log = pd.concat([orders(), pd.DataFrame(rows, columns=orders().columns)])
    assert fitted(log.drop(columns=dropped)).picked_with(30, 1)[["item", "basis"]].to_numpy().tolist() == [
        [partner, basis]
    ]


def test_views_and_returns_are_not_bought_together_and_updates_count():
    kinds = [(30, "buy"), (31, "view"), (32, "buy"), (32, "return")]
    extra = [(user, item, 1.7e9, 500, kind) for user in range(20) for item, kind in kinds]
    log = orders().assign(event="buy")
    model = fitted(pd.concat([log, pd.DataFrame(extra, columns=log.columns)]))
    assert not {31, 32} & set(model.picked_with(30)["item"])
    model.update(pd.DataFrame([(user, 33, 1.7e9, 500, "buy") for user in range(20)], columns=log.columns))
    assert model.picked_with(30, 1)["item"].tolist() == [33]
    with pytest.warns(Notice, match="left out: 1, first 'x'"):
        assert_frame_equal(model.picked_with([30, "x"]), model.picked_with(30))
    with pytest.raises(InputError, match="knows none"):
        model.picked_with("x")


@pytest.mark.parametrize("options", [{}, {"rank_by": "rating"}, {"include_rated": "only"}])
def test_the_users_for_an_item_are_those_whose_lists_score_it_highest(small_fit, options):
    lists = small_fit.recommend(n=1000, **options).query("item == 507").sort_values("score", ascending=False)
    found = small_fit.recommend_users(507, 5, **options)
    assert found["rank"].tolist() == [1, 2, 3, 4, 5]
    columns = ["user", "score", "estimate", "std"]
    assert_frame_equal(found[columns], lists[columns].head().reset_index(drop=True), rtol=1e-4)
    some = found["user"].tolist()
    assert small_fit.recommend_users(507, candidates=some[1:], exclude=some[2], **options)["user"].tolist() == [
        some[1],
        *some[3:],
    ]


@pytest.mark.parametrize("kind", ["default", "times and attributes", "clicks with times and attributes"])
def test_the_similar_items_of_many_are_those_of_each(model_of, kind, monkeypatch):
    model = model_of(kind)
    monkeypatch.setattr("lowrank_recsys.recommender._ranking.BLOCK_USERS", 7)
    each = [model.similar_items(item, 3).assign(similar_to=item) for item in model.items_]
    assert list(each[0])[:3] == list(model.similar_items(500)) == ["rank", "item", "similarity"]
    together, expected = model.similar_items(n=3), pd.concat(each, ignore_index=True)
    assert_frame_equal(together.drop(columns="item"), expected.drop(columns="item"))
    assert (together["item"] != together["similar_to"]).all() and model.similar_items([]).empty
