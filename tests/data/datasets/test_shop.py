"""The made-up orders of demo-shop hold the patterns that its description promises, whatever the seed."""

import numpy as np
import pytest

from lowrank_recsys import Notice, load_ratings
from lowrank_recsys.data import find_titles, load_attributes
from lowrank_recsys.data._datasets import shop

PAIR = ["user", "item"]


@pytest.fixture(scope="module")
def events():
    with pytest.warns(Notice, match=r"returns \(first at demo-shop.* cancels its purchase\.$"):
        log = load_ratings("demo-shop")
    assert log.implicit and "Made up" in log.origin["about"] and len(log.notices) == 1
    return log.events


@pytest.fixture(scope="module")
def buys(events):
    return events[events["event"] == "buy"]


def test_the_log_is_the_same_each_time_and_in_order(events):
    assert events.to_numpy().tolist() == shop.shop_events().to_numpy().tolist()
    assert 15_000 < len(events) < 25_000 and events["timestamp"].is_monotonic_increasing
    assert set(events["event"]) == {"view", "cart", "buy", "return"}


def test_a_basket_is_one_users_and_holds_what_goes_together(events, buys):
    assert (events.groupby("basket")["user"].nunique() == 1).all()
    titles = buys["item"].map(find_titles("demo-shop"))
    has_pan, has_spatula = (titles.str.endswith(name).groupby(buys["basket"]).any() for name in ("Pan", "Spatula"))
    assert has_spatula[has_pan].mean() > 5 * has_spatula[~has_pan].mean()


def test_staples_come_due_at_a_steady_rate(buys):
    gaps = buys.assign(gap=buys.groupby(PAIR)["timestamp"].diff()).groupby(PAIR)["gap"].agg(["count", "mean", "std"])
    often = gaps[gaps["count"] >= 4]
    # For purchases at random moments, the gaps' deviation is about their mean.
    assert len(often) > shop.CUSTOMERS and np.median(often["std"] / often["mean"]) < 0.6


def test_views_come_before_purchases(events, buys):
    first_view = events[events["event"] == "view"].groupby(PAIR)["timestamp"].min()
    first_view, first_buy = first_view.align(buys.groupby(PAIR)["timestamp"].min(), join="inner")
    assert len(first_buy) > 1000 and (first_view < first_buy).mean() > 2 / 3


def test_the_catalogue_covers_the_log(events):
    items, users = load_attributes("demo-shop", role="item"), load_attributes("demo-shop", role="user")
    assert {"category", "brand", "price"} <= set(items) and (items["price"] > 0).all()
    assert set(events["item"]) <= set(items.index) and set(events["user"]) == set(users.index)
    titles = find_titles("demo-shop")
    assert titles.is_unique and titles.index.equals(items.index)
