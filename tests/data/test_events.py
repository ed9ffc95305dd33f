"""The events of a log of clicks: their baskets, kinds and returns."""

import gc
import pickle
import tracemalloc
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from lowrank_recsys import InputError

NOW = 1_700_000_000


def made_up(size, seed=0, kinds=("view", "cart", "buy"), users=8, items=12):
    """Events with distinct times, in no order, and about five to a basket."""
    rng = np.random.default_rng(seed)
    baskets = rng.integers(size // 5, size=size)
    columns = {"user": 1 + baskets % users, "item": 101 + rng.integers(items, size=size)}
    columns |= {"count": rng.integers(1, 4, size), "timestamp": NOW + rng.permutation(size)}
    return pd.DataFrame(columns | {"basket": [f"SO-{one}" for one in baskets], "event": rng.choice(kinds, size)})


def rows(frame):
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


@pytest.fixture
def log():
    return made_up(200)


@pytest.mark.parametrize("form", ["csv", "frame", "categories", "json"])
def test_every_event_is_kept_and_the_frame_has_a_row_a_pair(form, log, load, small_blocks):
    source = {
        "csv": log.to_csv(index=False),
        "frame": log,
        "categories": log.astype({"basket": "category", "event": "category"}),
        "json": log.to_json(orient="records", lines=True),
    }[form]
    clicks = load(source, implicit=True)
    assert list(clicks.events) == list(log) and rows(clicks.events) == rows(log) and clicks.notices == ()
    pairs = log.groupby(["user", "item"], as_index=False).agg({"count": "sum", "timestamp": "max"})
    assert sorted(rows(clicks.frame)) == rows(pairs)
    assert list(load(log[["user", "item"]], implicit=True).events) == ["user", "item", "count"]


@pytest.mark.parametrize(
    ("role", "name"),
    [("basket", name) for name in ("order_id", "InvoiceNo", "Transaction ID", "user_session", "Bestellnummer")]
    + [("event", name) for name in ("event_type", "action", "behavior_type", "what")],
)
def test_evident_columns_are_found_with_a_notice(role, name, log, load):
    text = log.rename(columns={role: name}).to_csv(index=False)
    found, given = load(text, implicit=True), load(text, **{role: name})
    assert rows(found.events) == rows(given.events) == rows(log) and given.notices == ()
    [notice] = found.notices
    assert f"column {name!r}" in notice and f"--{role}-column none" in notice
    assert role not in load(text, implicit=True, **{role: False}).events


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("type", ["film", "series"]),
        ("status", ["paid", "cancelled"]),
        ("cart", [0, 1]),
        ("order", range(200)),
        ("sort_order", [1, 2, 3]),
        ("invoice", [12.5, 7.25]),
        ("purchase", ["2024-01-05", "2024-02-07"]),
        ("activity", [10, 25, 40]),
    ],
)
def test_other_columns_are_not_taken_for_baskets_or_kinds(name, values, log, load):
    plain = log.drop(columns=["basket", "event"])
    assert rows(load(plain.assign(**{name: np.resize(values, 200)}), implicit=True).events) == rows(plain)


def test_ratings_stay_ratings_beside_an_order_and_a_kind(table, load):
    ratings = load(table.assign(order_id=table.user + 5000, event="view"))
    assert not ratings.implicit and ratings.notices == ()
    assert_frame_equal(ratings.events, table)
    with pytest.raises(InputError, match="Only clicks have a column of baskets"):
        load(table.assign(order_id=1), basket="order_id", implicit=False)


def test_an_order_beats_a_session_and_the_notice_names_both(log, load):
    clicks = load(log.rename(columns={"basket": "order_id"}).assign(session_id=log.user + 900), implicit=True)
    assert rows(clicks.events) == rows(log) and "'order_id', not 'session_id'" in clicks.notices[0]


def test_customers_are_no_counts_where_orders_stand_for_users(load):
    assert load("user,item,order_id\n3,10,5\n3,11,5\n", user="order_id", implicit=True).values.tolist() == [1, 1]


def test_an_order_log_without_the_option_is_told_of_it(log, load):
    with pytest.raises(InputError, match="implicit=True"):
        load(log.rename(columns={"count": "Quantity"}).assign(UnitPrice=log.index % 7 + 0.5))


def test_blank_baskets_kinds_and_times_are_missing_values(load):
    clicks = load("user,item,timestamp,basket,event\n1,5,,7,buy\n1,6,,,NULL\n2,5,,NULL,\n", implicit=True)
    assert rows(clicks.events) == [[1, 5, 1, None, 7, "buy"], [1, 6, 1, None, None, None], [2, 5, 1, None, None, None]]
    for ratings in (clicks, load("user,item,rating,timestamp\n1,5,4,\n1,6,2,\n")):
        assert np.isnan(ratings.events["timestamp"]).all() and np.isnan(ratings.subset([0]).events["timestamp"]).all()
        assert ratings.timestamps is None


def test_spellings_of_one_kind_are_united(load):
    clicks = load("user,item,event\n1,5,Buy\n1,6,buy\n2,5,buy.\n2,6,ｂｕｙ\n3,5,buy\n3,6,view\n", implicit=True)
    assert clicks.events["event"].tolist() == [*["buy"] * 5, "view"]
    assert clicks.notices == ("Read the kinds of event 'Buy', 'buy.', 'ｂｕｙ' as 'buy'.",)


def test_too_many_kinds(log, load):
    log = log.assign(event=[f"kind {at}" for at in range(200)])
    with pytest.raises(InputError, match=r"200 kinds of event.*limit of 100"):
        load(log, event="event")
    clicks = load(log, implicit=True)
    assert "event" not in clicks.events and "limit of 100" in clicks.notices[0]


def slow_net_counts(log):
    """Each return takes units off the pile that its pair has bought so far. Also, how many found the pile empty."""
    views, bought, unmatched = defaultdict(int), defaultdict(int), 0
    for one in log.sort_values("timestamp").to_dict("records"):
        pair = one["user"], one["item"]
        if one["event"] == "return":
            unmatched += not bought[pair]
            bought[pair] = max(0, bought[pair] - one["count"])
        else:
            (bought if one["event"] == "buy" else views)[pair] += one["count"]
    return {pair: total for pair in {*views, *bought} if (total := views[pair] + bought[pair])}, unmatched


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("marked_by", ["kind", "sign", "both"])
def test_a_return_is_kept_and_cancels_its_purchase(marked_by, seed, load):
    log = made_up(300, seed, ("buy", "return") if marked_by == "sign" else ("view", "buy", "return"))
    (expected, unmatched), is_return = slow_net_counts(log), log["event"] == "return"
    if marked_by != "kind":
        log["count"] = log["count"].where(~is_return, -log["count"])
    source = log.drop(columns="event") if marked_by == "sign" else log
    clicks = load(source, implicit=True)
    assert rows(clicks.events) == rows(source)
    assert clicks.frame.set_index(["user", "item"])["rating"].to_dict() == expected
    assert f"Read {is_return.sum()} returns" in clicks.notices[0] and f"for {unmatched} returns" in clicks.notices[0]


@pytest.mark.parametrize("returned", ["-2", "−2", "(2)", "2-", "2.00-"])
def test_ways_to_write_a_negative_quantity(returned, load):
    clicks = load(f"user,item,quantity\n1,5,3\n1,6,1\n1,5,{returned}\n", implicit=True)
    assert clicks.events["count"].tolist() == [3, 1, -2] and clicks.values.tolist() == [1, 1]
    assert clicks.notices[0].endswith("line 4). A return cancels its purchase.")


def test_a_grade_with_a_minus_is_no_negative_rating(load):
    with pytest.raises(InputError, match="'2-' is not a number"):
        load("user,item,rating\n1,5,3\n1,6,1\n2,5,2-\n")


@pytest.mark.parametrize("source", ["user,item,quantity\n1,5,-1\n", "user,item,event\n1,5,refund\n", [(1, 5, -1)]])
def test_a_source_of_returns_alone_loads(source, load):
    clicks = load(source, implicit=True)
    assert (len(clicks), len(clicks.events), clicks.to_sparse().toarray().tolist()) == (0, 1, [[0]])
    assert "no purchase for 1 return" in clicks.notices[0]


@pytest.mark.parametrize("times", [range(12), range(NOW, NOW + 12), [NOW] * 12, ["2024-01-05"] * 12, [None] * 12])
def test_tuples_are_read_by_position(times, load):
    one_pair = load([("ann", "tea", 6, time) for time in times], implicit=True)
    assert one_pair.values.tolist() == [72] and "timestamp" in one_pair.events and one_pair.notices == ()
    assert load([(1, item, 6, time) for item, time in enumerate(times)], implicit=True).values.sum() == 72


@pytest.mark.parametrize("dtype", [object, "string[python]"])
@pytest.mark.parametrize(
    "odd", [["a\0b", "a\0c", "a", "a\0"], ["\ud800", "\ud801", "a\udfff", "a"]], ids=["NUL", "lone"]
)
def test_odd_text_ids_stay_apart(odd, dtype, load):
    log = pd.DataFrame(dict.fromkeys(["user", "item", "basket", "event"], odd * 2), dtype=dtype)
    clicks = load(log, implicit=True)
    assert clicks.shape == (4, 4) and clicks.values.tolist() == [2] * 4
    assert rows(clicks.events.drop(columns="count")) == rows(log)


def test_a_subset_keeps_all_events_of_its_pairs(log, load):
    some = load(log, implicit=True).subset([7, 3, 20])
    pairs = [row[:2] for row in rows(some.frame)]
    assert len(pairs) == 3 and rows(some.events) == [row for row in rows(log) if row[:2] in pairs]


def test_events_survive_a_reload_and_a_pickle(log, load):
    clicks = load(log, implicit=True)
    for again in (load(clicks, like=clicks), load(clicks.events, implicit=True), pickle.loads(pickle.dumps(clicks))):
        assert rows(again.events) == rows(log)
        assert_frame_equal(again.frame, clicks.frame)


def test_a_rule_for_duplicates_leaves_one_event_a_pair(log, load):
    log = log.astype({"count": float})
    before, latest = rows(log), log.sort_values("timestamp").drop_duplicates(["user", "item"], keep="last")
    assert rows(load(log, implicit=True, duplicates="latest").events) == rows(latest.sort_index())
    means = load(log, implicit=True, duplicates="mean").events.set_index(["user", "item"])["count"]
    assert means.to_dict() == pytest.approx(log.groupby(["user", "item"])["count"].mean().to_dict())
    assert rows(log) == before


def test_pickles_from_before_events_were_kept_open(load):
    """The release that held only pairs wrote this file. Never write it anew."""
    old = pickle.loads(Path(__file__).with_name("ratings-without-events.pickle").read_bytes())
    for name, first, implicit in (("ratings", 3, False), ("clicks", 5, True)):
        ratings, pairs = old[name], [[1, 10, first, NOW + 60], [1, 11, 1, NOW + 120], [2, 10, 4, NOW + 180]]
        assert (ratings.implicit, ratings.scale) == (implicit, (1, max(first, 4)))
        assert rows(ratings.frame) == rows(ratings.events) == rows(load(ratings, like=ratings).events) == pairs
        assert rows(ratings.subset([2]).events) == pairs[2:]


@pytest.mark.parametrize("user", ["user", "customer"])
def test_an_event_takes_at_most_40_bytes_since_pairs_wait_until_they_are_needed(user, load, tmp_path):
    size, path = 50_000, tmp_path / "log.csv"
    log = made_up(size, kinds=("view", "buy") * 10 + ("return",), users=500, items=500)
    log.rename(columns={"user": user}).to_csv(path, index=False)
    load(path, implicit=True)  # what a first load imports and caches is not part of the log
    tracemalloc.start()
    try:
        clicks = load(path, implicit=True)
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert 29 <= held / size <= 40 and len(clicks.events) == size
