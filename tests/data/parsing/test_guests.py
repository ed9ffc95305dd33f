"""Rows of people who had not logged in."""

import io

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import Notice
from lowrank_recsys.data import load_like


def visits(guest, spell=int):
    """Sixty sessions of two rows, of which every other one is a guest's."""
    sessions = np.arange(120) // 2
    users = [guest if one % 2 else spell(1 + one % 20) for one in sessions]
    return pd.DataFrame({"session_id": sessions, "user_id": users, "item_id": 100 + np.arange(120) % 13})


@pytest.mark.parametrize(
    ("guest", "spell"),
    [
        ("NA", int),
        (99999, int),
        ("Walk-in customer", "C{}".format),
        ("NULL", "C{}".format),
        (0, int),
        (-1, int),
        ("0.0", int),
        ("Guest", "{}@example.invalid".format),
    ],
)
def test_guests_are_no_user(guest, spell, load):
    log = visits(guest, spell)
    clicks = load(log.to_csv(index=False), implicit=True)
    assert clicks.events["user"].tolist() == log.user_id[log.user_id != guest].tolist()
    assert all(part in clicks.notices[-1] for part in ("Left out 60 rows", "'session_id'", "--guest none"))
    kept = load(log.to_csv(index=False), implicit=True, guest="none")
    assert len(kept.events) == len(load(kept, like=kept).events) == 120
    assert load(log.to_csv(index=False), implicit=True, user="session_id").shape[0] == 60


def test_a_first_user_of_zero_and_a_name_like_a_blank_stay(load):
    counted = pd.DataFrame({"user": np.repeat(range(8), [40, *[20] * 7]), "item": np.arange(180) % 50})
    named = pd.DataFrame({"user": ["NA", "Bo", "Cy", "Di", "Ed", "Flo"] * 5, "item": np.arange(30) % 7})
    for log in (counted, named):
        assert load(log.to_csv(index=False), implicit=True).notices == ()


def test_a_blank_among_the_raters(load):
    assert load("user,item,rating\n1,5,4\nNULL,5,2\n2,6,3\n").users.tolist() == [1, 2]


def test_any_id_can_be_named_and_is_remembered(load):
    reading = load(visits(555), implicit=True, guest=555)._reading
    with pytest.warns(Notice, match="1 row whose user id, '555'"):
        assert load_like(visits(555)[1:3], reading).users.tolist() == [1]


def test_a_further_file_is_not_judged_by_its_own_shares(load):
    more = visits(0).to_csv(index=False)
    assert 0 in load_like(io.StringIO(more), load(visits(50), implicit=True)._reading).users
    with pytest.warns(Notice, match="stands for no one"):
        assert load_like(visits(0)[1:3], load(more, implicit=True)._reading).users.tolist() == [1]


def test_what_stands_on_an_orders_first_line_holds_for_the_rest(load):
    clicks = load("basket,user,item,timestamp\n1,7,a,50\n1,,b,\n2,,a,60\n2,,c,\n3,8,c,70\n3,,a,\n", implicit=True)
    assert clicks.events[["user", "timestamp"]].to_numpy().tolist() == [[7, 50], [7, 50], [8, 70], [8, 70]]


def test_even_the_orders_id_may_stand_only_on_its_first_line(load):
    text = "basket,user,item\n1,7,a\n,,b\n2,,a\n,,c\n3,8,c\n,,a\n"
    assert load(text, implicit=True).events[["basket", "user"]].to_numpy().tolist() == [[1, 7], [1, 7], [3, 8], [3, 8]]
    views = "basket,user,item,event\n1,7,a,buy\n,,b,view\n2,8,c,buy\n"
    assert len(load(views, implicit=True).events) == 2


def test_any_id_with_a_crowds_rows_gets_a_notice(load):
    log = pd.DataFrame({"user": [*range(1, 31), *[555] * 30], "item": np.arange(60) % 13})
    clicks = load(log, implicit=True)
    assert 555 in clicks.users and "guest=555" in clicks.notices[0]
    assert load(log, implicit=True, guest=False).notices == ()


@pytest.mark.parametrize("blank", ["NULL", "(not set)"])
def test_an_event_without_an_item_is_left_out(blank, load):
    clicks = load(f"user,item\n1,5\n1,{blank}\n2,6\n", implicit=True)
    assert clicks.items.tolist() == [5, 6] and "Left out 1 row" in clicks.notices[0]


def test_a_zero_needs_less_of_a_lead_far_from_the_other_ids(load):
    users = np.repeat(range(25), [20, *[10] * 24])
    near, far = (pd.DataFrame({"user": ids, "item": np.arange(260) % 31}) for ids in (users, users * 1000))
    assert 0 not in load(far, implicit=True).users
    clicks = load(near, implicit=True)
    assert 0 in clicks.users and "guest=0" in clicks.notices[0]
