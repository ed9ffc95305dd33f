"""Made-up order exports: the contents decide each role, and one notice names the runner-up."""

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import InputError


@pytest.fixture(params=range(3))
def lines(request):
    """Thirty orders of one to four lines, by eight customers."""
    rng = np.random.default_rng(request.param)
    rows = [
        (1001 + order, 501 + order % 8, int(item), place, int(rng.choice([1, 1, 2, 6])), 1_700_000_000 + 90_000 * order)
        for order in range(30)
        for place, item in enumerate(rng.choice(range(201, 216), 1 + order % 4, replace=False), start=1)
    ]
    return pd.DataFrame(rows, columns=["basket", "user", "item", "place", "count", "timestamp"])


def dates(seconds, form="%Y-%m-%d %H:%M:%S"):
    return pd.to_datetime(seconds, unit="s").dt.strftime(form)


def first_line(lines, values):
    return pd.Series(values, lines.index).astype(str).where(lines.place == 1, "")


def storefront(t):
    return {
        "Name": "#" + t.basket.astype(str),
        "Email": t.user.map("c{}@example.invalid".format),
        "Paid at": first_line(t, dates(t.timestamp + 7200)),
        "Total": first_line(t, t.basket / 8),
        "Discount Code": first_line(t, np.where(t.basket % 3, "", "SPRING")),
        "Discount Amount": first_line(t, 2),
        "Created at": dates(t.timestamp),
        "Lineitem quantity": t["count"],
        "Lineitem name": t.item.map("Thing {}".format),
        "Lineitem price": t.item / 4,
        "Lineitem sku": t.item,
        "Billing Name": first_line(t, t.user.map("Person {}".format)),
    }


# Each export, and the column of each role in it.
EXPORTS = {
    "storefront": (
        storefront,
        {"user": "Email", "item": "Lineitem sku", "count": "Lineitem quantity", "timestamp": "Created at"}
        | {"basket": "Name"},
    ),
    "storefront with bare order numbers": (
        lambda t: storefront(t) | {"Name": t.basket, "Lineitem sku": t.item.where(t.item > 212)},
        {"user": "Email", "item": "Lineitem name", "count": "Lineitem quantity", "timestamp": "Created at"}
        | {"basket": "Name"},
    ),
    "ids of lines": (
        lambda t: (
            {"item_id": t.index + 70, "order_id": t.basket, "customer_id": t.user, "sku": t.item}
            | {"qty_canceled": 1 * (t.index % 9 == 0), "qty_ordered": t["count"], "price": t.item / 4}
        ),
        {"user": "customer_id", "item": "sku", "count": "qty_ordered", "basket": "order_id"},
    ),
    "numbers of lines, and a sum": (
        lambda t: {"Order": t.basket, "Item #": t.place, "SKU": t.item, "Amount": t.index / 4 + 1.1, "Tax": 0.5},
        {"user": "Order", "item": "SKU"},
    ),
    "place in the cart": (
        lambda t: {"order_id": t.basket, "product_id": t.item, "nth": t.place, "again": t.index % 2},
        {"user": "order_id", "item": "product_id"},
    ),
    "lines in tens, and an hour": (
        lambda t: {"user": t.user, "invoice": t.basket, "hh": t.basket % 9 + 8, "item": t.item, "n": 10 * t.place},
        {"user": "user", "item": "item", "basket": "invoice"},
    ),
    "a price alone": (
        lambda t: {"Order Number": t.basket, "Product": t.item, "Product Price": t.item % 7 + 0.99},
        {"user": "Order Number", "item": "Product"},
    ),
    "analytics": (
        lambda t: (
            {"event_date": dates(t.timestamp, "%Y%m%d"), "event_timestamp": t.timestamp * 10**6}
            | {"user_pseudo_id": t.user, "session_id": t.basket, "item_id": t.item, "price": t.item / 4}
        ),
        {"user": "user_pseudo_id", "item": "item_id", "timestamp": "event_timestamp", "basket": "session_id"},
    ),
    "dates under any name": (
        lambda t: (
            {"BORN": dates(t.user * 10**6), "POSTED": dates(t.timestamp), "CUSTOMER_ID": t.user}
            | {"PRODUCT_ID": t.item, "AMOUNT": t["count"], "SALES_PRICE": t.item}
        ),
        {"user": "CUSTOMER_ID", "item": "PRODUCT_ID", "count": "AMOUNT", "timestamp": "POSTED"},
    ),
    "shipped and ordered": (
        lambda t: (
            {"Ship Date": dates(t.timestamp + 10**6), "Order Date": dates(t.timestamp), "Customer ID": t.user}
            | {"Product ID": t.item, "Sales": t.item / 4, "Quantity": t["count"]}
        ),
        {"user": "Customer ID", "item": "Product ID", "count": "Quantity", "timestamp": "Order Date"},
    ),
}


def export(name, lines):
    return pd.DataFrame(EXPORTS[name][0](lines)).to_csv(index=False)


def roles(ratings):
    found = {role: ratings.origin.get(role) for role in ("user", "item", "count", "timestamp", "basket")}
    return {role: label.removeprefix("column ").strip("'") for role, label in found.items() if label}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_told_of_implicit_and_then_loads(name, lines, load):
    with pytest.raises(InputError, match="implicit=True") as error:
        load(export(name, lines))
    assert "rating='" not in str(error.value) and "layout" not in str(error.value)
    clicks, expected = load(export(name, lines), implicit=True), EXPORTS[name][1]
    assert roles(clicks) == expected
    assert clicks.events["count"].sum() == (lines["count"].sum() if "count" in expected else len(lines))
    assert sum(notice.startswith("Took") for notice in clicks.notices) <= 1


@pytest.mark.parametrize(
    ("role", "chosen", "other", "values"),
    [
        ("user", "customer_id", "email", lambda t: (t.user % 3).map("c{}@example.invalid".format)),
        ("user", "session_id", "browser_key", lambda t: t.user % 3),
        ("item", "product_id", "parent_sku", lambda t: t.item % 4),
        ("rating", "quantity", "hours", lambda t: t.index % 5 + 1),
        ("timestamp", "created_at", "delivered_at", lambda t: dates(t.timestamp + 10**6)),
    ],
)
def test_a_notice_names_the_runner_up_and_its_flag(role, chosen, other, values, lines, load):
    table = lines[["user", "item", "count", "timestamp"]].rename(columns={"count": "rating"})
    table = table.rename(columns={role: chosen})
    assert load(table.to_csv(index=False), implicit=True).notices == ()
    table.insert(0, other, values(lines))
    [notice] = load(table.to_csv(index=False), implicit=True).notices
    assert f"column {chosen!r}, not {other!r}" in notice and f"--{role}-column" in notice
    assert load(table.to_csv(index=False), implicit=True, basket=False, **{role: other}).notices == ()


def test_names_beside_their_ids_are_no_runners_up(lines, load):
    table = lines[["user", "item"]].assign(user_name=lines.user.map("P{}".format), title=lines.item.map("T{}".format))
    assert load(table, implicit=True).notices == ()


def test_one_persons_items_need_not_repeat(load):
    table = pd.DataFrame({"user_id": 7, "item_id": range(100, 130), "artist_id": np.arange(30) % 4})
    assert roles(load(table, implicit=True))["item"] == "item_id"


def test_a_refusal_has_all_the_advice_that_it_takes(lines, load):
    table = lines[["user", "item"]].set_axis(["customer_id", "product_id"], axis=1)
    table = table.assign(buyer_id=lines.user % 3, quantity=lines["count"], price=2.5)
    with pytest.raises(InputError, match=r"user='customer_id'.*implicit=True"):
        load(table)
    assert load(table, user="customer_id", implicit=True).shape[0] == 8


def test_a_rating_under_any_name_stays_one_beside_an_order(lines, load):
    table = lines[["user", "item", "basket"]].assign(liking=np.resize([5, 1, 4, 4, 2], len(lines)))
    assert load(table, duplicates="last").origin["rating"] == "column 'liking'"
