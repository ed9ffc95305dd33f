"""What each algorithm may see, and how clicks and never-seen users and items are scored."""

import numpy as np
import pandas as pd
import pytest
import surprise

from lowrank_recsys import RSVM, InputError, Notice, load_ratings
from lowrank_recsys.evaluation import _baselines, compare, ranking_metrics

pytestmark = pytest.mark.filterwarnings("ignore:The errors include many cold starts")
KINDS = pd.DataFrame({"kind": ["red", "green", "blue"] * 20}).rename_axis("item")


def parts(ratings, tested):
    return ratings.subset(~tested), ratings.subset(tested)


def test_only_rsvm_time_sees_the_times_and_its_lists_only_on_a_split_by_time(stars):
    # Each user's ratings fall into sittings, which share a strong offset.
    sitting = stars.timestamps % 3
    offsets = np.random.default_rng(0).normal(size=(60, 3))[stars.user_codes, sitting]
    timed = stars.frame.assign(rating=stars.values + 2 * offsets, timestamp=10**9 + sitting * 10**7 + stars.item_codes)
    mine = RSVM(random_state=0)
    summary = compare(timed, {"RSVM": "RSVM", "mine": mine}, test_share=0.2, top_n=5).summary
    blind = compare(timed.drop(columns="timestamp"), "RSVM", test_share=0.2, top_n=5).summary
    assert (list(summary.index), list(blind.index)) == (
        ["RSVM", "mine", "Popularity", "RSVM-time"],
        ["RSVM", "Popularity"],
    )
    for name in ("RSVM", "mine"):
        assert summary.loc[name, ["rmse", "ndcg"]].tolist() == blind.loc["RSVM", ["rmse", "ndcg"]].tolist()
    assert summary.loc["RSVM-time", "rmse"] < summary.loc["RSVM", "rmse"]
    assert np.isnan(summary.loc["RSVM-time", "ndcg"])
    assert mine.use_time is None

    by_time = compare(stars, "RSVM", split="user-time", top_n=5).summary["ndcg"].dropna()
    assert list(by_time.index) == ["RSVM", "Popularity", "RecentPopularity", "RSVM-time"]
    assert list(compare(stars, "RSVM", test_share=0.2, use_time=False).summary.index) == ["RSVM"]


def test_clicks_are_scored_by_lists_and_never_seen_users_apart(clicks):
    is_new = clicks.user_codes < 10
    train, test = parts(clicks, is_new | (np.arange(len(clicks)) % 4 == 0))
    summary = compare(train, "RSVM,ItemKNN", test=test, discovery=0.5).summary
    model, new = RSVM(random_state=0, use_time=False).fit(train), ~test.frame["user"].isin(train.users)
    for prefix, held_out in (("", test.frame[~new]), ("new_user_", test.frame[new])):
        lists = model.recommend(held_out["user"].unique(), discovery=0.5)
        for measure, value in ranking_metrics(lists, held_out, relevant=None, n_items=60).items():
            assert summary.loc["RSVM", prefix + measure] == pytest.approx(value)
    assert summary["new_users"].tolist() == [10] * 3
    assert summary["rmse"].isna().all()
    assert summary.loc["ItemKNN", "new_user_ndcg"] == summary.loc["Popularity", "new_user_ndcg"]
    assert summary.loc["ItemKNN", "ndcg"] > 2 * summary.loc["Popularity", "ndcg"]


def test_als_joins_where_it_is_installed(clicks):
    pytest.importorskip("implicit")
    ndcg = compare(clicks, test_share=0.2).summary["ndcg"]
    assert list(ndcg.index) == ["RSVM", "ALS", "ItemKNN", "Popularity"]
    assert ndcg["ALS"] > 2 * ndcg["Popularity"]


def test_what_cannot_run_on_clicks_is_left_out_with_its_reason(clicks, monkeypatch):
    monkeypatch.setattr(_baselines, "find_spec", lambda _: None)
    with pytest.warns(Notice, match="is left out"):
        skipped = compare(clicks, "ALS,SVD,RSVM-time", test_share=0.2).skipped
    assert "pip install implicit" in skipped["ALS"]
    assert "clicks have none" in skipped["SVD"]
    assert "split by time" in skipped["RSVM-time"]


def test_a_peers_list_for_never_seen_users_equals_one_made_by_hand(stars):
    train, test = parts(stars, stars.user_codes < 12)
    peer = surprise.BaselineOnly(verbose=False).fit(train.to_surprise().build_full_trainset())
    best = sorted(train.items, key=lambda item: -peer.predict("nobody", item, clip=False).est)[:5]
    rows = [(user, rank, item) for user in test.users for rank, item in enumerate(best, 1)]
    expected = ranking_metrics(pd.DataFrame(rows, columns=["user", "rank", "item"]), test.frame, n=5)
    summary = compare(train, "BaselineOnly", test=test, top_n=5).summary
    assert summary.loc["BaselineOnly", "new_user_ndcg"] == pytest.approx(expected["ndcg"])
    assert summary["ndcg"].isna().all()


def test_held_out_items_are_ranked_among_themselves_by_their_attributes(clicks):
    comparison = compare(clicks, split="new-items", test_share=0.3, top_n=3, item_features=KINDS)
    train, test = parts(clicks, np.random.default_rng(0).permutation(60)[clicks.item_codes] < 18)
    model = RSVM(random_state=0, use_time=False, item_features=KINDS).fit(train)
    lists = model.recommend(test.users, n=3, candidates=test.items)
    ndcg = comparison.summary["ndcg"]
    assert ndcg["RSVM-features"] == pytest.approx(ranking_metrics(lists, test.frame, n=3, relevant=None)["ndcg"])
    assert ndcg["RSVM-features"] > 1.5 * ndcg["Random"]
    pd.testing.assert_frame_equal(comparison.attributes.drop(columns="algorithm"), model.attributes_, check_dtype=False)


@pytest.mark.parametrize(
    ("algorithms", "settings", "message"),
    [
        (None, {"relevant": 2}, "Every held-out click"),
        (None, {"split": "new-items"}, "--item-features"),
        ("RSVM", {"split": "new-items"}, "--item-features"),
        ("RSVM-features", {}, "needs attributes"),
        ("ItemKNN", {"item_features": KINDS}, "Add RSVM-features"),
        ("RSVM-time", {"use_time": False}, "needs the times"),
        (None, {"discovery": 2}, "0 to 1"),
        (None, {"test": load_ratings([(1, 2, 3.0), (2, 2, 4.0)])}, "the other ratings"),
    ],
)
def test_what_would_be_ignored_is_refused(clicks, algorithms, settings, message):
    with pytest.raises(InputError, match=message):
        compare(clicks, algorithms, **settings)
