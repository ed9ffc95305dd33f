"""Splits of logs with repeats, baskets, returns and kinds, held against the same work done one event at a time."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, InputError, Notice, load_ratings
from lowrank_recsys.evaluation import _sequences, compare, ranking_metrics
from lowrank_recsys.evaluation._log import Log
from lowrank_recsys.evaluation._splits import make_split

pytestmark = pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")
START = 10**9
MEASURES = ["ndcg", "precision", "recall", "hit_rate", "mrr"]


def clicks_of(frame):
    return load_ratings(frame, implicit=True)


def fold_of(frame, split, share=None, seed=0):
    return next(make_split(Log(clicks_of(frame)), None, split, None, share, seed).folds)


def hits_of(fold):
    held = fold.held_out
    return {(fold.case_ids[case], fold.item_ids[item]) for case, item in zip(held["case"], held["item"], strict=True)}


def visits(seed, n_users=60, n_items=25):
    """Clicks with repeats, each at its own time, in no order. A user's clicks follow each other closely."""
    rng = np.random.default_rng(seed)
    users = np.repeat(np.arange(n_users), rng.integers(1, 12, n_users))
    items = (users % 3 * 7 + rng.geometric(0.2, len(users))) % n_items
    frame = pd.DataFrame({"user": users, "item": items, "timestamp": START + 60 * np.arange(len(users))})
    return frame.sample(frac=1, random_state=seed, ignore_index=True)


def orders(seed):
    """`visits`, where up to three clicks in a row are a basket. Its rows keep their own times."""
    frame = visits(seed)
    return frame.assign(basket=frame["user"] * 100 + (frame.groupby("user")["timestamp"].rank().astype(int) - 1) // 3)


def staples(seed, n_users=800, n_weeks=10):
    """Users buy their group's staples in the first week and in half of the others, and each week one item at random."""
    rng, rows = np.random.default_rng(seed), []
    for user, week in np.ndindex(n_users, n_weeks):
        own = [item for item in range(user % 4 * 3, user % 4 * 3 + 3) if not week or rng.random() < 0.5]
        rows += [(user, item, START + 604_800 * week) for item in (*own, 12 + rng.integers(280))]
    return pd.DataFrame(rows, columns=["user", "item", "timestamp"])


@pytest.mark.parametrize("split", ["time", "user-time", "random"])
def test_staples_are_not_taken_for_new_hits(split):
    summary = compare(clicks_of(staples(0)), "RSVM", split=split, test_share=0.2, use_time=False).summary
    # Nothing tells which new item comes next, so no list can beat chance: an NDCG of 0.02, with a standard error of
    # 0.003. Merging each pair's events before the split would make new hits of the staples, and give 0.3 or so.
    assert summary["ndcg"].max() < 0.04
    assert summary["ndcg"].equals(summary["new_item_ndcg"])
    assert summary.loc["OwnMostBought", "repeat_ndcg"] > 0.6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("split", ["random", "time", "user-time", "new-users", "next-basket", "sessions"])
def test_every_event_is_on_one_side_and_no_basket_is_cut(split, seed):
    frame = orders(seed)
    fold = fold_of(frame, split, None if split == "next-basket" else 0.3, seed)
    train, test = fold.train.ratings.events, fold.test.ratings.events
    assert sorted([*train["timestamp"], *test["timestamp"]]) == sorted(frame["timestamp"])
    assert not set(train["basket"]) & set(test["basket"])
    if split in ("time", "sessions"):
        assert train["timestamp"].max() < test["timestamp"].min()
    elif fold.protocol.by_time:
        assert (test["timestamp"] > test["user"].map(train.groupby("user")["timestamp"].max())).all()


def test_returns_and_negative_kinds_are_no_hits_and_later_returns_do_not_reach_training():
    rows = [
        ("ann", "hat", 1, "a", "buy"),
        ("ann", "tea", 2, "b", "buy"),
        ("ann", "jam", 2, "b", "buy"),
        ("ann", "ale", 2, "b", "dislike"),
        ("ann", "jam", 3, "b", "return"),
        ("ann", "hat", 4, "a", "return"),
        ("ann", "cup", 5, "c", "buy"),
        ("ann", "cup", 6, "c", "return"),
        ("bob", "jam", 1, "d", "buy"),
        ("ann", "egg", None, "e", "buy"),
    ]
    frame = pd.DataFrame(rows, columns=["user", "item", "timestamp", "basket", "event"])
    frame["timestamp"] += START
    for fold in (fold_of(frame, "time", 0.7), fold_of(frame, "next-basket")):
        assert hits_of(fold) == {("ann", "tea")}
        assert set(fold.train.ratings.frame["item"]) == {"hat", "jam", "egg"}


def by_hand(frame, split):
    """The training rows, and for each list its user, the rows shown and the items tested."""
    frame = frame.sort_values("timestamp")
    held, cases = [], []
    for user, rows in frame.groupby("user"):
        if split == "next-item" and len(rows) > 2:
            held += list(rows.index[-2:])
            cases.append((user, rows[-2:-1], set(rows["item"][-1:])))
        elif split == "next-basket" and rows["basket"].nunique() > 1:
            last = rows[rows["basket"] == rows["basket"].iloc[-1]]
            held += list(last.index)
            cases.append((user, rows[:0], set(last["item"])))
        elif split == "sessions" and user >= 48:
            held += list(rows.index)
            cases += [(1000 + len(cases) + at, rows[:at], {rows["item"].iloc[at]}) for at in range(1, len(rows))]
    return frame.drop(held).sort_index(), cases


def measured(train, cases, ranked, among):
    """`ranked` gives a case's items in order, from its user, shown rows and counts of own picks."""
    lists, hits = [], []
    for at, (user, shown, tested) in enumerate(cases):
        own = Counter([*train.loc[train["user"] == user, "item"], *shown["item"]])
        allowed = {item for item in {*train["item"], *tested} if among in ("all", "repeats" if item in own else "new")}
        listed = [item for item in ranked(user, shown, own) if item in allowed][:5]
        lists += [(at, rank, item) for rank, item in enumerate(listed, 1)]
        hits += [(at, item) for item in tested & allowed]
    lists, hits = pd.DataFrame(lists, columns=["user", "rank", "item"]), pd.DataFrame(hits, columns=["user", "item"])
    return ranking_metrics(lists, hits, n=5, relevant=None)


@pytest.mark.parametrize("split", ["next-item", "next-basket", "sessions"])
def test_the_baselines_score_as_lists_made_by_hand(split):
    frame = orders(1) if split == "next-basket" else visits(1)
    train, cases = by_hand(frame, split)
    users = train.groupby("item")["user"].agg(set)

    def shared(item, own):
        return sum(len(users[item] & users[other]) for other in own if other != item and other in users)

    keys = {
        "Popularity": lambda item, own: -len(users[item]),
        "OwnMostBought": lambda item, own: (-own[item], -len(users[item])),
        "CoCounts": lambda item, own: (-shared(item, own), 0 if shared(item, own) else -len(users[item])),
    }
    summary = compare(clicks_of(frame), "Popularity", split=split, top_n=5).summary
    groups = {"": "new" if split == "next-item" else "all", "repeat_": "repeats", "new_item_": "new"}
    for name, key in keys.items():

        def ranked(user, shown, own, key=key):
            return sorted(users.index, key=lambda item: key(item, own))

        for prefix, among in groups.items():
            found = {measure: summary.loc[name, prefix + measure] for measure in MEASURES}
            assert found == pytest.approx(measured(train, cases, ranked, among)), (name, prefix)


@pytest.mark.parametrize("split", ["next-item", "sessions"])
def test_rsvm_is_told_of_the_shown_events_and_of_no_others(split):
    frame = visits(2)
    train, cases = by_hand(frame, split)
    model = RSVM(random_state=0, use_time=True).fit(clicks_of(train))
    summary = compare(clicks_of(frame), "RSVM-time", split=split, top_n=5).summary
    for prefix, among in {"repeat_": "repeats", "new_item_": "new"}.items():

        def ranked(user, shown, own, among=among):
            candidates = list(own) if among == "repeats" else None
            recent = shown.assign(user=user)
            return model.recommend(user, 5, recent=recent, candidates=candidates, include_rated=among != "new")["item"]

        found = {measure: summary.loc["RSVM-time", prefix + measure] for measure in MEASURES}
        assert found == pytest.approx(measured(train, cases, ranked, among))


def test_sessions_without_real_times_are_drawn_at_random_and_read_in_order():
    frame = visits(0).sort_values("timestamp")
    positions = frame.assign(timestamp=frame.groupby("user").cumcount())
    folds = [fold_of(positions, "sessions", seed=1), fold_of(frame.drop(columns="timestamp"), "sessions", seed=1)]
    drawn = np.flatnonzero(np.random.default_rng(1).permutation(60) < 12)
    assert all(list(fold.test.ratings.users) == list(drawn) for fold in folds)
    assert hits_of(folds[0]) == hits_of(folds[1])
    assert folds[1].cases.shown.nnz == positions.loc[positions["user"].isin(drawn), "timestamp"].sum()


def test_a_test_session_never_takes_the_id_of_a_training_user():
    fold = fold_of(visits(0).assign(user=lambda frame: "session " + frame["user"].astype(str)), "sessions")
    assert not fold.case_ids.isin(fold.train.ratings.users).any()


@pytest.mark.parametrize("split", ["next-basket", "sessions"])
def test_a_test_set_of_ones_own_scores_as_the_same_split(split):
    frame = orders(3) if split == "next-basket" else visits(3)
    train = by_hand(frame, split)[0]
    given = compare(clicks_of(train), "CoCounts", split=split, test=frame.drop(train.index)).summary
    pd.testing.assert_frame_equal(given[MEASURES], compare(clicks_of(frame), "CoCounts", split=split).summary[MEASURES])


def test_negative_kinds_reach_the_model_and_the_hits():
    frame = visits(4).drop_duplicates(["user", "item"])
    is_bad = np.arange(len(frame)) % 3 == 0
    named, usual = (clicks_of(frame.assign(event=np.where(is_bad, word, "play"))) for word in ("bad", "dislike"))
    scores = [
        compare(log, "RSVM,ItemKNN", split="user-time", negative=negative).summary[[*MEASURES, "known_users"]]
        for log, negative in ((named, "bad"), (usual, None), (named, None))
    ]
    pd.testing.assert_frame_equal(scores[0], scores[1])
    assert (scores[0]["known_users"] < scores[2]["known_users"]).all()


def test_the_fits_tell_of_the_kinds_once_and_give_no_advice_on_repeats():
    log = clicks_of(staples(0, n_users=40).assign(event="buy"))
    with pytest.warns(Notice) as notices:
        compare(log, "RSVM", split="next-basket")
    (text,) = (str(notice.message) for notice in notices)
    assert text.startswith("RSVM, RSVM-time: Counted as picks: 'buy'.")


def test_a_negative_kind_that_no_event_has_is_refused(stars):
    with pytest.raises(InputError, match=r"kind 'skips'\. Choose from: 'skip'"):
        compare(clicks_of(visits(0).assign(event="skip")), "Popularity", negative=["skips"])
    with pytest.raises(InputError, match="--event-column"):
        compare(clicks_of(visits(0)), "Popularity", negative="skip")
    with pytest.raises(InputError, match="Leave out --negative"):
        compare(stars, "SVD", negative=["skip"])


def test_equal_times_are_noted_where_the_rows_decide_the_last_item():
    with pytest.warns(Notice, match="use the split next-basket"):
        fold_of(visits(0).assign(timestamp=lambda frame: START + frame["user"]), "next-item")


@pytest.mark.parametrize(
    ("frame", "split", "mend"),
    [
        (orders(0), "next-item", "Use next-basket"),
        (visits(0).drop(columns="timestamp"), "next-item", "--timestamp-column"),
        (visits(0).groupby("user").head(2), "next-item", "three picks"),
        (visits(0).drop(columns="timestamp"), "next-basket", "--basket-column"),
        (visits(0).assign(timestamp=START), "next-basket", "baskets at two times"),
        (orders(0).assign(timestamp=lambda frame: START + frame["basket"]), "sessions", "use next-basket"),
        (visits(0).query("user == 5"), "sessions", "leaves one part empty"),
    ],
)
def test_a_split_that_the_log_cannot_serve_is_refused(frame, split, mend):
    with pytest.raises(InputError, match=mend):
        compare(clicks_of(frame), "Popularity", split=split)


def test_ratings_and_overlong_sessions_are_refused(stars, monkeypatch):
    with pytest.raises(InputError, match="--implicit"):
        compare(stars, "SVD", split="next-item")
    monkeypatch.setattr(_sequences, "MOST_SHOWN_EVENTS", 10)
    with pytest.raises(InputError, match="smaller share"):
        compare(clicks_of(visits(0)), "Popularity", split="sessions")
