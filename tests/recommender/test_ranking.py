import tracemalloc

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, InputError, Notice
from lowrank_recsys.evaluation import ranking_metrics
from lowrank_recsys.recommender import RANK_BY, _ranking
from lowrank_recsys.solvers.lists import model as list_model
from lowrank_recsys.solvers.lists import scoring


@pytest.fixture(scope="module")
def users(demo_model):
    return demo_model.users_[[30, 2, 411, 7, 150]].tolist()


def slow_scores(model, ratings, user, rank_by, include_rated=False):
    """Every item's score, straight from the definitions. The chances are those of one list of all items."""
    found = model.predict_frame([(user, item) for item in model.items_], clip=False).set_index("item")
    rated = found.index.isin(ratings.frame.query("user == @user")["item"])
    if rank_by == "chance":
        scores = model.recommend(user, len(found), include_rated=True).set_index("item")["score"]
    else:
        scores = found["estimate"] + {"rating": 0, "cautious": -1, "optimistic": 1}[rank_by] * found["std"]
    return pd.Series(scores, found.index)[include_rated | ~rated].sort_values(ascending=False)


def assert_list(found, expected):
    assert found["item"].tolist() == expected.index.tolist()
    assert found["rank"].tolist() == list(range(1, len(expected) + 1))
    np.testing.assert_allclose(found["score"], expected, rtol=1e-4)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(_ranking, "BLOCK_USERS", 2)
    monkeypatch.setattr(scoring, "BLOCK_CELLS", 800)


@pytest.fixture
def no_shortlist(monkeypatch):
    """Every item on offer is scored. test_the_shortlist_loses_little covers the rest."""
    monkeypatch.setattr(list_model, "CHOICE", 400)


@pytest.mark.usefixtures("small_blocks", "no_shortlist")
@pytest.mark.parametrize("rank_by", RANK_BY)
@pytest.mark.parametrize(("n", "include_rated"), [(1, False), (5, False), (5, True), (50, False)])
def test_lists_equal_a_full_sort(demo_model, demo, users, rank_by, n, include_rated):
    found = demo_model.recommend(users, n, rank_by=rank_by, include_rated=include_rated)
    assert found.columns.tolist() == ["user", "rank", "item", "score", "estimate", "std", "unknown_user"]
    assert found["user"].tolist() == np.repeat(users, n).tolist()
    pd.testing.assert_frame_equal(found[["estimate", "std"]], demo_model.predict_frame(found)[["estimate", "std"]])
    for user, own in found.groupby("user"):
        assert_list(own, slow_scores(demo_model, demo, user, rank_by, include_rated)[:n])


def test_the_shortlist_loses_little(demo_model):
    users = demo_model.users_[:100]
    best = demo_model.recommend(users, len(demo_model.items_)).query("rank <= 10")
    assert demo_model.recommend(users)["score"].sum() > 0.97 * best["score"].sum()


@pytest.mark.usefixtures("small_blocks", "no_shortlist")
@pytest.mark.parametrize("rank_by", ["chance", "rating"])
@pytest.mark.parametrize("own_candidates", [False, True])
@pytest.mark.parametrize("own_exclusions", [False, True])
def test_candidates_and_exclusions(demo_model, demo, users, rank_by, own_candidates, own_exclusions):
    items = demo_model.items_
    wanted = {user: items[(at if own_candidates else 0) :: 2] for at, user in enumerate(users)}
    barred = {
        user: items[(at if own_exclusions else 0) :: 3] for at, user in enumerate(users[: -own_exclusions or None])
    }
    found = demo_model.recommend(
        users,
        4,
        rank_by=rank_by,
        candidates=wanted if own_candidates else set(wanted[users[0]].astype(str)),
        exclude=barred if own_exclusions else [*barred[users[0]], "unknown"],
    )
    for user in users:
        scores = slow_scores(demo_model, demo, user, rank_by)
        kept = scores.index.isin(wanted[user]) & ~scores.index.isin(barred.get(user, []))
        assert_list(found[found["user"] == user], scores[kept][:4])


@pytest.mark.parametrize("rank_by", ["chance", "rating"])
def test_lists_end_when_the_items_do(model, small, rank_by):
    found = model.recommend(n=10**12, rank_by=rank_by)
    assert len(found) == 40 * 30 - len(small)
    assert found.merge(small, on=["user", "item"]).empty
    for nothing in ({"users": []}, {"candidates": []}, {"exclude": model.items_, "n": 1}):
        assert model.recommend(rank_by=rank_by, **nothing).shape == (0, 7)


def test_one_user_in_any_form(demo_model, users):
    user = users[0]
    expected = demo_model.recommend([user])["item"].tolist()
    for form in (user, str(user), np.int32(user), (user,), {user}, np.array([user]), pd.Series([user]), iter([user])):
        assert demo_model.recommend(form)["item"].tolist() == expected


def test_a_tuple_that_is_an_id_is_one_user(trainset_of):
    model = RSVM(random_state=0).fit(trainset_of([(("a", 1), "x", 2), (("b", 2), "y", 4)]))
    assert model.recommend(("a", 1))[["user", "item"]].to_numpy().tolist() == [[("a", 1), "y"]]


def test_a_user_never_seen_is_flagged(demo_model, users):
    found = demo_model.recommend(["nobody", users[0]])
    assert found["unknown_user"].tolist() == [True] * 10 + [False] * 10


def test_the_default_order_beats_popularity_and_predicted_rating(demo):
    frame = demo.frame.sample(frac=1, random_state=0)
    train, test = frame[4000:], frame[:4000]
    model = RSVM(random_state=0).fit(train)
    popular = model.item_counts_.nlargest(100).rename("count").reset_index().merge(model.users_.to_frame(), "cross")
    popular = popular.merge(train, "left", on=["user", "item"]).query("rating.isna()")
    popular["rank"] = popular.groupby("user").cumcount() + 1
    lists = model.recommend(), model.recommend(rank_by="rating"), popular
    ours, *others = (ranking_metrics(found, test)["ndcg"] for found in lists)
    assert ours > 1.1 * max(others)


def test_discovery_divides_by_popularity_and_lists_rarer_items(demo_model, users):
    counts = demo_model.item_counts_
    plain, bold = (demo_model.recommend(users[0], 999, discovery=d).set_index("item")["score"] for d in (0, 0.5))
    ratios = (bold / plain * (counts + counts.median()) ** 0.5).dropna()
    assert len(ratios) == len(plain)
    np.testing.assert_allclose(ratios, ratios.iloc[0], rtol=1e-4)
    lists = [demo_model.recommend(discovery=strength)["item"] for strength in (0, 0.5, 1)]
    assert np.all(np.diff([counts[found].mean() for found in lists]) < 0)


def test_a_like_pulls_in_its_genre_and_a_dislike_does_not(model_of, shop):
    model, genres = model_of("default"), shop.items["genre"]

    def share_of_own_genre(stars):
        lists = {item: model.recommend_for({item: stars})["item"] for item in model.items_}
        return np.mean([genres[found].to_numpy() == genres[item] for item, found in lists.items()])

    assert share_of_own_genre(5) > 0.8
    assert share_of_own_genre(1) < 1 / 3


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("rank_by", ["chance", "rating"])
def test_no_users_by_items_array_is_made(demo_model, rank_by, monkeypatch):
    monkeypatch.setattr(_ranking, "MOST_THREADS", 1)
    demo_model.recommend([1, 2, 3], n=1, rank_by=rank_by)
    tracemalloc.start()
    demo_model.recommend(n=1, rank_by=rank_by)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * len(demo_model.users_) * len(demo_model.items_)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"n": 0}, "n=0"),
        ({"n": 2.5}, "n=2.5"),
        ({"rank_by": "best"}, "'chance', 'rating', 'cautious', 'optimistic'"),
        ({"users": [100, 101], "candidates": {100: [500]}}, "no list for user 101"),
        ({"exclude": pd.DataFrame({"user": [100], "item": [500]})}, "one column"),
    ],
)
def test_bad_arguments_are_named(model, arguments, cause):
    with pytest.raises(InputError, match=cause):
        model.recommend(**arguments)


def test_unknown_candidates_are_counted(model):
    with pytest.warns(Notice, match="left out: 2, first 'x'"):
        assert model.recommend("nobody", candidates=["x", 500, "y"])["item"].tolist() == [500]


def test_a_newcomers_list_follows_their_ratings_and_leaves_the_model(demo, users):
    """A mapping has no order, so it says as much as a stored history only in a model without times."""
    model = RSVM(random_state=0, use_time=False).fit(demo)
    before = model.recommend(users)
    for user in users:
        own = demo.frame[demo.frame["user"] == user].set_index("item")["rating"]
        found = model.recommend_for(own)
        pd.testing.assert_frame_equal(found, model.recommend_for(own[::-1].rename(str).to_dict()))
        assert len(set(found["item"]) & set(before.query("user == @user")["item"])) >= 8
    pd.testing.assert_frame_equal(model.recommend(users), before)


@pytest.mark.parametrize(
    ("ratings", "cause"),
    [
        ({500: np.nan}, "finite number"),
        ({500: "5"}, "finite number"),
        ({500: 10}, "rating 10 is off the model's scale, 1 to 5"),
        ({"x": 3}, "none of the items"),
        ({500: 3, "500": 4}, "500 is rated twice"),
        ([500, 501], "item: rating"),
    ],
)
def test_a_newcomers_bad_ratings_are_named(model, ratings, cause):
    with pytest.raises(InputError, match=cause):
        model.recommend_for(ratings)


def test_a_newcomers_doubtful_ratings_are_told(model):
    with pytest.warns(Notice, match="left out: 1, first 'x'"):
        pd.testing.assert_frame_equal(model.recommend_for({"x": 1, 500: 4}), model.recommend_for({500: 4}))
    with pytest.warns(Notice, match="rating 0.5 is off"):
        model.recommend_for({500: 0.5})


@pytest.mark.parametrize(
    "ask", [lambda m: m.similar_items(-1), lambda m: m.explain(-1, 500), lambda m: m.explain(100, -1)]
)
def test_there_is_nothing_to_say_of_an_unknown_id(model, ask):
    with pytest.raises(InputError, match=r"no ratings for \w+ -1"):
        ask(model)


def test_similar_items_are_the_others_in_order(model):
    found = model.similar_items("500", n=100)
    assert sorted(found["item"]) == list(range(501, 530))
    assert found["similarity"].is_monotonic_decreasing and found["similarity"].between(-1, 1).all()
    first = found.iloc[0]
    back = model.similar_items(first["item"], n=100).set_index("item")["similarity"]
    assert back[500] == pytest.approx(first["similarity"])
