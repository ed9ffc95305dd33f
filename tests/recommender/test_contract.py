"""What every kind of fitted `RSVM` promises: ratings or clicks, any solver, times and attributes, or an old file."""

import copy
import io
import json
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, InputError

pytestmark = pytest.mark.filterwarnings("error")

RATINGS = ["default", "exact", "iterative", "times and attributes", "version 1", "version 1, covariance"]
CLICKS = ["clicks", "clicks with times and attributes"]


@pytest.fixture(params=RATINGS + CLICKS)
def any_model(request, model_of):
    return model_of(request.param)


@pytest.fixture(params=RATINGS)
def rating_model(request, model_of):
    return model_of(request.param)


def history(model, user):
    """The user's ratings or counts, by item."""
    found = model.explain(user, model.items_[0], n=10**6)
    return dict(zip(found["item"], found.iloc[:, 1], strict=True))


def all_pairs(model):
    return [(user, item) for user in [*model.users_[:5], "nobody"] for item in [*model.items_, "nothing"]]


def results(model):
    """An answer from every method that reads."""
    user, (item, other) = model.users_[1], model.items_[1:3]
    yield from (model.recommend(), model.recommend("nobody"), model.recommend(user, discovery=0.5))
    yield from (model.recommend_for({item: 4, other: 2}), model.explain_for({item: 4}, model.items_))
    yield from (model.similar_items(item), model.similar_users(user), model.explain(user, item))
    yield from (model.user_factors_, model.item_factors_, model.attributes_, model.item_counts_.to_frame())
    yield pd.DataFrame([[model.rank_, model.converged_, model.n_iter_, model.implicit_, model.uses_time_]])
    if not model.implicit_:
        yield from (model.predict_frame(all_pairs(model), level=0.9), model.recommend(rank_by="cautious"))
        yield pd.DataFrame([[model.noise_variance_, *model.scale_]])


def saved(model):
    file = io.BytesIO()
    model.save(file)
    return io.BytesIO(file.getvalue())


def assert_same_results(one, other):
    for found, expected in zip(results(one), results(other), strict=True):
        pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_a_list_holds_the_unrated_items_best_first(any_model):
    user = any_model.users_[1]
    found = any_model.recommend(user, n=10**6)
    assert set(found["item"]) == set(any_model.items_) - set(history(any_model, user))
    assert found["score"].is_monotonic_decreasing and found["rank"].tolist() == list(range(1, len(found) + 1))
    estimates = [] if any_model.implicit_ else ["estimate", "std"]
    assert found.columns.tolist() == ["user", "rank", "item", "score", *estimates, "unknown_user"]


def test_a_users_list_is_the_same_alone_and_among_everyones(any_model):
    user = any_model.users_[3]
    among = any_model.recommend(n=5).query("user == @user").reset_index(drop=True)
    pd.testing.assert_frame_equal(any_model.recommend(user, n=5), among, rtol=1e-4)


def test_a_newcomer_with_no_ratings_is_an_unknown_user(any_model):
    unknown = any_model.recommend("nobody").drop(columns=["user", "unknown_user"])
    pd.testing.assert_frame_equal(any_model.recommend_for({}), unknown, rtol=1e-5)


def test_an_unknown_user_gets_what_most_people_like(demo):
    """Which ten items those are changes with the seed, so this holds each list to how many liked ratings it covers."""
    frame = demo.to_frame().drop(columns="timestamp")
    liked = frame.query("rating > rating.mean()")["item"].value_counts()
    lists = [RSVM(random_state=seed, n_sweeps=20).fit(frame).recommend("nobody")["item"] for seed in range(4)]
    assert min(liked[items].sum() for items in lists) > 0.95 * liked.iloc[:10].sum()


def test_lists_show_the_same_predictions_as_predict_frame(rating_model):
    for order in ("chance", "rating"):
        listed = rating_model.recommend([*rating_model.users_[:20], "nobody"], n=3, rank_by=order, level=0.8)
        columns = ["estimate", "std", "median", "low", "high"]
        predicted = rating_model.predict_frame(listed[["user", "item"]], level=0.8)
        pd.testing.assert_frame_equal(listed[columns], predicted[columns], rtol=1e-5)


def test_intervals_lie_on_the_scale_and_grow_with_their_level(rating_model):
    narrow, wide = (rating_model.predict_frame(all_pairs(rating_model), level=level) for level in (0.5, 0.95))
    bounds = np.column_stack([wide["low"], narrow["low"], narrow["high"], wide["high"]])
    assert (np.diff(bounds) >= 0).all() and (wide["high"] > wide["low"]).mean() > 0.9
    assert rating_model.scale_[0] <= bounds.min() and bounds.max() <= rating_model.scale_[1]


def test_similarity_is_symmetric_and_leaves_the_id_itself_out(any_model):
    for ask, ids in [(any_model.similar_items, any_model.items_), (any_model.similar_users, any_model.users_)]:
        found = ask(ids[0], n=10**6)
        assert set(found.iloc[:, 1]) == set(ids[1:]) and found["similarity"].is_monotonic_decreasing
        _, closest, similarity = next(found.itertuples(index=False))
        back = ask(closest, n=10**6).set_index(ids.name)["similarity"][ids[0]]
        assert 0 < similarity <= 1 and back == pytest.approx(similarity, abs=1e-5)


def test_reasons_come_from_the_newcomers_own_items(any_model):
    mine = dict.fromkeys(any_model.items_[:3], 1 if any_model.implicit_ else any_model.scale_[1])
    listed = any_model.recommend_for(mine, n=5)["item"]
    found = any_model.explain_for(mine, listed, n=2)
    assert len(found) and set(found["because"]) <= set(mine) and (found["influence"] > 0).all()
    assert found["item"].unique().tolist() == listed[listed.isin(found["item"])].tolist()
    assert all(len(some) <= 2 and some.is_monotonic_decreasing for _, some in found.groupby("item")["influence"])
    assert any_model.explain_for({}, listed).empty and any_model.explain_for(mine, []).empty


def test_factors_are_labelled_copies(any_model):
    users, items = any_model.user_factors_, any_model.item_factors_
    assert users.index.equals(any_model.users_) and items.index.equals(any_model.items_)
    assert users.columns.equals(items.columns) and ("bias" in users) != any_model.implicit_
    items.iloc[:] = 0
    assert any_model.item_factors_.any(axis=None)


def test_an_update_adds_users_and_items_and_leaves_copies_alone(any_model):
    before, user, item = copy.copy(any_model), any_model.users_[0], any_model.items_[0]
    expected = list(results(before))
    any_model.update([("new user", item, 4), ("new user", "new item", 3), (user, "new item", 2)])
    assert history(any_model, "new user") == {item: 4, "new item": 3}
    assert history(any_model, user) == history(before, user) | {"new item": 2}
    assert any_model.n_ratings_ == before.n_ratings_ + 3
    assert "new item" in any_model.recommend(any_model.users_[1], n=10**6)["item"].tolist()
    assert all(found.equals(old) for found, old in zip(results(before), expected, strict=True))


def test_removing_leaves_exactly_the_other_ratings(any_model):
    before, (gone_user, user), gone_item = copy.copy(any_model), any_model.users_[[2, 4]], any_model.items_[3]
    gone_pair = user, next(item for item in history(before, user) if item != gone_item)
    any_model.remove(users=gone_user, items=[gone_item], pairs=[gone_pair])
    assert any_model.users_.equals(before.users_.drop(gone_user))
    assert any_model.items_.equals(before.items_.drop(gone_item))
    for one in any_model.users_[:10]:
        kept = {item: v for item, v in history(before, one).items() if item != gone_item and (one, item) != gone_pair}
        assert history(any_model, one) == kept
    file = saved(any_model)
    assert_same_results(RSVM.load(file), any_model)
    file.seek(0)
    with np.load(file) as stored:
        header = json.loads(stored["model.json"])
        assert gone_user not in header["users"] and gone_item not in header["items"]
        assert len(stored["ratings/data"]) == any_model.n_ratings_ == any_model.item_counts_.sum()


def test_removing_an_isolated_rating_hardly_moves_other_scores(any_model):
    """Two ids join and the first leaves again, so that the positions of the second change."""
    item = any_model.items_[0]
    any_model.update([("first", "first", 3), ("second", "second", 3), ("second", item, 4)])
    before = any_model.recommend(n=10**6).query("user != 'first' and item != 'first'")
    after = any_model.remove(users="first", items="first").recommend(n=10**6)
    both = before.merge(after, on=["user", "item"], how="outer")
    assert both.notna().all(axis=None) and both["score_x"].corr(both["score_y"]) > 0.95


def test_saving_pickling_and_copying_change_no_result(any_model):
    twins = [RSVM.load(saved(any_model)), pickle.loads(pickle.dumps(any_model)), copy.deepcopy(any_model)]
    for twin in twins:
        assert_same_results(twin, any_model)
    change = [("new user", any_model.items_[0], 4)]
    any_model.update(change).remove(items=any_model.items_[4])
    for twin in twins:
        assert_same_results(twin.update(change).remove(items=twin.items_[4]), any_model)


def test_a_pickle_names_no_class_of_the_package_but_rsvm(any_model):
    named = {str(argument) for op, argument, _ in pickletools.genops(pickle.dumps(any_model, 2)) if op.name == "GLOBAL"}
    assert [name.split()[1] for name in named if name.startswith("lowrank_recsys")] == ["RSVM"]


@pytest.mark.parametrize("method", ["similar_items", "similar_users"])
def test_there_is_nothing_to_say_of_an_unknown_id(any_model, method):
    with pytest.raises(InputError, match="'nobody'"):
        getattr(any_model, method)("nobody")
