"""Which column is which, in long and in wide tables."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from lowrank_recsys import InputError


@pytest.mark.parametrize(
    "names",
    [
        ("userId", "movieId", "rating", "timestamp"),
        ("User-ID", "ISBN", "Book-Rating", "Date"),
        ("reviewerID", "asin", "overall", "unixReviewTime"),
        ("user_id", "business_id", "stars", "created_at"),
        ("review_profilename", "beer_beerid", "review_overall", "review_time"),
        ("user_id:token", "item_id:token", "rating:float", "timestamp:float"),
        ("Kunde", "Artikel", "Bewertung", "Datum"),
        ("用户ID", "电影ID", "评分", "时间"),
    ],
)
def test_names_decide_in_any_order(names, table, load):
    named = table.set_axis(names, axis=1).assign(average_rating=3.1, title="x", review_id=range(60))
    ratings = load(named.iloc[:, ::-1].to_csv())
    assert_frame_equal(ratings.frame, table)
    assert ratings.notices == ()
    assert_frame_equal(load(named).frame, table)


def test_order_decides_aloud_where_names_do_not(table, load):
    for text in (
        table.set_axis(list("abcd"), axis=1).to_csv(index=False),
        table.to_csv(header=False),
        table[["user", "item", "timestamp", "rating"]].to_csv(header=False, index=False),
    ):
        ratings = load(text)
        assert_frame_equal(ratings.frame, table)
        assert "rating=" in ratings.notices[0]


def test_options_overrule_by_name_and_position(table, load):
    text = table.assign(other=table.rating * 2).to_csv(index=False)
    frame = load(text, user="ITEM", item=0, rating="-1", timestamp=False).frame
    assert frame.to_numpy().tolist() == np.c_[table.item, table.user, table.rating * 2].tolist()


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("user,item,food_rating,service_rating\n1,2,3,4\n", {}, "food_rating.*service_rating.*rating="),
        ("user,item,timestamp\n1,2,1600000000\n", {"implicit": False}, "no rating column"),
        (",user,item\n0,5,6\n1,5,7\n2,6,6\n", {"scale": (1, 5)}, "no rating column"),
        ("movieId,imdbId,tmdbId\n1,114709,862\n", {}, "rating column"),
        ("1::Up (2009)::Comedy\n", {}, "no rating column"),
        ("user,item,rating\n1,2,3\n", {"rating": "stars"}, "no such column.*'rating'"),
        ("1,2,3\n", {"user": 0, "item": 0}, "two roles"),
        ("1,2,3\n", {"layout": "tall"}, "layout=.*'wide'"),
        ("1,2,3\n", {"scale": (5, 1)}, "scale="),
        ("1,2,3\n", {"encoding": "hex"}, "encoding="),
    ],
)
def test_unclear_columns_are_refused(text, options, cause, load):
    with pytest.raises(InputError, match=cause):
        load(text, **options)


@pytest.fixture
def pivot(table):
    return table.pivot(index="user", columns="item", values="rating")


def with_count(pivot):
    return pd.concat([pivot.count(axis=1).rename("rated"), pivot.fillna(99)], axis=1)


WIDE = {
    "csv": lambda pivot: pivot.to_csv(),
    "no corner": lambda pivot: pivot.rename_axis(index=None).to_csv(na_rep="NA"),
    "items in rows": lambda pivot: pivot.T.to_csv(),
    "row numbers first": lambda pivot: pivot.reset_index().to_csv(),
    "users last": lambda pivot: pivot.reset_index().iloc[:, ::-1].to_csv(index=False),
    "totals": lambda pivot: pivot.assign(Total=1).to_csv() + "Mean" + ",3" * (pivot.shape[1] + 1) + "\n",
    "count and 99": lambda pivot: with_count(pivot).to_csv(),
    "frame": lambda pivot: pivot,
    "frame without axis names": lambda pivot: pivot.rename_axis(index=None, columns=None),
    "frame, items in rows": lambda pivot: pivot.T,
}


@pytest.mark.parametrize("form", WIDE)
def test_wide_table_equals_the_long_one(form, pivot, table, load):
    frame = load(WIDE[form](pivot)).frame.sort_values(["user", "item"], ignore_index=True)
    assert_frame_equal(frame, table.iloc[:, :3])


@pytest.mark.parametrize("layout", ["jester", "matrix"])
def test_tables_without_ids_count_from_one(layout, pivot, load):
    ratings = load((with_count(pivot) if layout == "jester" else pivot).to_csv(header=False, index=False))
    assert ratings.origin["layout"] == layout and ratings.notices
    assert (ratings.users[0], ratings.items[0]) == (1, 1)
    np.testing.assert_array_equal(ratings.to_sparse().toarray(), pivot.fillna(0))


@pytest.mark.parametrize("code", [0, 99])
def test_wide_code_without_a_count_is_only_suspected(code, pivot, load):
    text = pivot.fillna(code).to_csv()
    assert f"missing={code}" in load(text).notices[0]
    assert len(load(text, missing=code)) == 60


def test_layout_settles_three_columns(load):
    text = "user,Alien,Heat\nann,1,4\nbob,2,3\n"
    assert "item=" in load(text).notices[0]
    assert load(text, layout="wide").items.tolist() == ["Alien", "Heat"]


def test_word_in_a_wide_table_is_refused(load):
    with pytest.raises(InputError, match=r"line 3.*'good'"):
        load("user,A,B,C\nann,1,,2\nbob,2,good,\ncy,,4,5\n")
