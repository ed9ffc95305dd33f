"""Reading a further file of a source as the first was read."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from lowrank_recsys import InputError, load_ratings
from lowrank_recsys.data import load_like

ORDERS = "order_id,customer_id,product_id,quantity\n" + "".join(
    f"{900 + row // 3},{row // 6},{100 + row % 7},{1 + row % 4}\n" for row in range(30)
)
STARS = "userId,movieId,rating\n1,10,4\n1,11,2\n2,10,5\n"


def opened(source):
    return (
        io.BytesIO(source.encode() if isinstance(source, str) else source)
        if isinstance(source, str | bytes)
        else source
    )


def further(first, second, keywords=None, **options):
    """The second source, read as the first was with `options`. The reading passes through JSON, as in a model file."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reading = json.loads(json.dumps(load_ratings(opened(first), **options)._reading))
        return load_like(opened(second), reading, **keywords or {})


def rows(ratings):
    return ratings.events.to_numpy().tolist()


def test_a_chosen_column_is_read_again():
    new = "customer_id,quantity,product_id,order_id\n3,2,101,950\n"
    clicks = further(ORDERS, new, user="order_id", implicit=True)
    assert rows(clicks) == [[950, 101, 2]] and clicks.implicit and clicks.notices == ()
    assert rows(further(ORDERS, new, implicit=True)) == [[3, 101, 2, 950]]


def test_new_keywords_win():
    new = "order_id,customer_id,product_id,quantity\n950,3,101,2\n"
    assert rows(further(ORDERS, new, {"user": "order_id"}, implicit=True)) == [[950, 101, 2]]
    assert rows(further(ORDERS, new, {"rating": False, "basket": "none"}, implicit=True)) == [[3, 101, 1]]


def test_roles_that_were_switched_off_stay_off():
    assert rows(further(ORDERS, ORDERS, implicit=True, rating=False, basket=False))[1] == [0, 101, 1]


@pytest.mark.parametrize(
    ("new", "options", "words"),
    [
        ("customer_id,product_id,quantity\n3,101,2\n", {"user": "order_id"}, "'order_id'.*--user-column"),
        ("client_id,account_no,product_id,quantity\n3,4,101,2\n", {}, "'customer_id'.*--user-column"),
        ("customer_id,sku,article_id,quantity\n3,4,101,2\n", {}, "'product_id'.*--item-column"),
        ("customer_id,product_id,plays,hours\n3,101,2,5\n", {}, "'quantity'.*--rating-column none"),
        ("customer_id,quantity\n3,2\n", {}, "'product_id'.*--item-column"),
    ],
)
def test_a_lost_column_is_an_error(new, options, words):
    with pytest.raises(InputError, match=words):
        further(ORDERS, new, implicit=True, **options)


@pytest.mark.parametrize(
    "new",
    [
        [(3, 101, 2)],
        np.array([[3, 101, 2]]),
        "item,user,count\n101,3,2\n",
        pd.DataFrame({"user": [3], "item": [101], "rating": [2]}),
        load_ratings([(3, 101, 2)], implicit=True),
    ],
)
def test_plain_forms_need_no_remembered_column(new):
    clicks = further(ORDERS, new, user="order_id", rating=False, implicit=True)
    assert rows(clicks) == [[3, 101, 2]] and clicks.notices == ()


@pytest.mark.parametrize(
    "new", ["customer,film,stars\n3,10,1\n", "3,10,1\n", "user_id,title,item_id,score\n3,Up,10,1\n", "a,b,c\n3,10,1\n"]
)
def test_a_table_with_one_reading_gets_a_notice(new):
    ratings = further(STARS, new)
    assert rows(ratings) == [[3, 10, 1]]
    assert any("'movieId'" in notice and "--item-column" in notice for notice in ratings.notices)


def test_a_lost_count_gets_a_notice():
    clicks = further(ORDERS, "customer_id,product_id\n3,101\n", implicit=True)
    assert rows(clicks) == [[3, 101, 1]] and "'quantity'" in clicks.notices[0]


def test_a_spare_column_does_not_become_the_count_in_a_short_file():
    first = "user,item,price\n" + "".join(f"{row // 4},{row % 5},{3 + row % 5}\n" for row in range(40))
    assert rows(further(first, "user,item,price\n1,2,5\n", implicit=True)) == [[1, 2, 1]]
    assert rows(further(first, "user,item,price,qty\n1,2,5,4\n", implicit=True)) == [[1, 2, 4]]
    assert rows(further("user,item\n1,2\n", "user,item,how_often\n1,2,5\n", implicit=True)) == [[1, 2, 5]]


def test_positions_without_a_header():
    assert rows(further("10,1,4\n11,1,2\n", "12,3,5\n", user=1, item=0)) == [[3, 12, 5]]
    words = "ann,tea,view,2024-01-01\nann,jam,buy,2024-01-01\nbob,tea,view,2024-01-02\n"
    assert rows(further(words, "cy,tea,gift,1970-01-02\n")) == [["cy", "tea", 1, 86_400, "gift"]]


def test_times_that_have_moved_are_not_read_as_counts():
    counted, timed = "1,10,2,1700000000\n1,11,3,1700000001\n", "1,10,1700000000\n1,11,1700000001\n"
    assert rows(further(counted, timed, implicit=True))[0] == [1, 10, 1, 1_700_000_000]
    assert rows(further(timed, counted, implicit=True))[0] == [1, 10, 2, 1_700_000_000]


def test_a_header_that_a_short_file_does_not_show():
    ratings = further("what,who\nUp,ann\nIt,bob\n", "what,who\nUp,cy\n", header=True, user="who", item="what")
    assert rows(ratings) == [["cy", "Up", 1]]


@pytest.mark.parametrize(("proof", "month"), [("31/01/2024 10:00", 3), ("1/31/2024 10:00", 2)])
def test_the_order_of_day_and_month(proof, month):
    first = f"user,item,rating,date\n1,1,4,{proof}\n"
    for cell in ("02/03/2024 00:00", f"2024-{month:02}-{5 - month:02}"):
        ratings = further(first, f"user,item,rating,date\n1,1,4,{cell}\n")
        assert ratings.timestamps.tolist() == [pd.Timestamp(2024, month, 5 - month).timestamp()]


def test_the_decimal_mark():
    first = "user;item;hours\n1;1;2,5\n"
    assert rows(further(first, "user;item;hours\n1;1;1.250\n1;2;1,250\n", implicit=True)) == [
        [1, 1, 1250],
        [1, 2, 1.25],
    ]
    assert rows(further(first, "user,item,hours\n1,1,2.5\n", implicit=True)) == [[1, 1, 2.5]]


@pytest.mark.parametrize("encoding", ["cp1250", "utf-8"])
def test_the_code_page_yields_to_unicode(encoding):
    text = "user,item,rating\nŁucja,1,4\n"
    assert further(text.encode("cp1250"), text.encode(encoding), encoding="cp1250").users.tolist() == ["Łucja"]


def test_a_given_separator_yields_to_a_plain_table():
    for new in ("3#10#1\n", "user,item,rating\n3,10,1\n"):
        assert rows(further("1#10#4\n", new, separator="#")) == [[3, 10, 1]]


def test_missing_and_duplicates():
    new = "userId,movieId,rating\n1,10,0\n1,11,2\n1,11,4\n"
    assert rows(further(STARS, new, missing=np.int64(0), duplicates="mean")) == [[1, 11, 3]]


def test_a_wide_table_keeps_its_orientation():
    first = "name,ann,bob,cy\nUp,1,2,3\nIt,4,,5\n"
    assert rows(further(first, "name,ann,bob\nHeat,2,\n", layout="wide-items")) == [["ann", "Heat", 2]]
    assert rows(further(first, "user,item,rating\nann,Heat,2\n", layout="wide-items")) == [["ann", "Heat", 2]]


def test_a_wide_table_after_a_long_one(table):
    pivot = table.pivot(index="user", columns="item", values="rating")
    assert len(further(table, pivot)) == len(table)


@pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")
def test_every_sample_is_read_again_as_it_was(samples):
    checked = 0
    for name, case in json.loads((samples / "expected.json").read_text(encoding="utf-8")).items():
        if "ratings" in case:
            first = load_ratings(samples / name, **case["options"])
            reading = json.loads(json.dumps(first._reading))
            assert_frame_equal(load_like(samples / name, reading).events, first.events)
            assert_frame_equal(load_ratings(samples / name, **reading).events, first.events)
            checked += 1
    assert checked > 10
