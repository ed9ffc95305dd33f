"""Made-up order exports: the contents decide each role, and one notice names the runner-up."""

import json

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
    "storefront without addresses": (
        lambda t: storefront(t) | {"Email": ""},
        {"user": "Name", "item": "Lineitem sku", "count": "Lineitem quantity", "timestamp": "Created at"},
    ),
    "ids of lines beside bare names": (
        lambda t: (
            {"item_id": t.index + 70, "N° commande": t.basket, "customer_id": t.user, "state": "done"}
            | {"name": t.item.map("Thing {}".format), "Qté": t["count"]}
        ),
        {"user": "customer_id", "item": "name", "count": "Qté", "basket": "N° commande"},
    ),
    "a second time in milliseconds": (
        lambda t: (
            {"event": "view", "time": t.timestamp, "distinct_id": t.user, "product_id": t.item}
            | {"processed_ms": (t.timestamp + t.place) * 1000}
        ),
        {"user": "distinct_id", "item": "product_id", "timestamp": "time"},
    ),
    "a till roll": (
        lambda t: (
            {"Bon-Nr": t.basket, "Till": t.basket % 3, "Cashier ID": t.basket % 5, "Pos": t.place}
            | {"EAN": t.item + 4 * 10**12, "Text": t.item.map("Thing {}".format), "Qty": t["count"]}
        ),
        {"user": "Bon-Nr", "item": "EAN", "count": "Qty"},
    ),
    "an order's total quantity": (
        lambda t: (
            {
                "Order ID": t.basket,
                "Customer ID": t.user,
                "Total Quantity": t.groupby("basket")["count"].transform("sum"),
            }
            | {"Product ID": t.item, "Product Qty": t["count"]}
        ),
        {"user": "Customer ID", "item": "Product ID", "count": "Product Qty", "basket": "Order ID"},
    ),
    "a warehouse's keys": (
        lambda t: (
            {"trans_id": t.basket, "DateKey": dates(t.timestamp, "%Y%m%d"), "CustomerKey": t.user}
            | {"prod_cd": t.item, "amt": t.index / 4 + 0.1}
        ),
        {"user": "CustomerKey", "item": "prod_cd", "timestamp": "DateKey", "basket": "trans_id"},
    ),
    "a new customer id with each order": (
        lambda t: (
            {"order_id": t.basket, "customer_id": t.basket + 7000, "customer_unique_id": t.user}
            | {"product_id": t.item, "price": t.item / 4}
        ),
        {"user": "customer_unique_id", "item": "product_id", "basket": "order_id"},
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


def test_flags_are_no_runners_up(lines, load):
    table = lines[["user", "item"]].assign(unknown_user=lines.user > 505, new_item=lines.item > 210)
    assert load(table, implicit=True, rating=False).notices == ()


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


def test_a_place_in_the_cart_is_not_offered_as_the_count(lines, load):
    table = lines[["user", "item", "basket"]].assign(add_to_cart_order=lines.place)
    assert load(table, implicit=True).notices == ()


def test_a_doubtful_rating_beside_kinds_is_told_of_implicit(lines, load):
    table = lines[["user", "item"]].assign(action_type=lines.index % 4)
    assert any("implicit=True" in notice for notice in load(table).notices)
    assert not any("implicit=True" in notice for notice in load(table, implicit=False).notices)


def test_a_count_of_items_loses_to_their_list(lines, load):
    orders = lines.groupby(["basket", "user"])["item"].agg(items="size", products=lambda some: "|".join(map(str, some)))
    assert load(orders.reset_index().to_csv(index=False), implicit=True).events["item"].tolist() == lines.item.tolist()


def test_numbered_columns_of_items_are_refused_for_that_cause(lines, load):
    wide = lines.pivot(index=["basket", "user"], columns="place", values=["item", "count"]).astype("Int64")
    wide = wide.sort_index(axis=1, level=1)
    wide.columns = [f"Product {place} {'SKU' if what == 'item' else 'Qty'}" for what, place in wide.columns]
    text = wide.rename_axis(["order_id", "customer_id"]).to_csv()
    with pytest.raises(InputError, match=r"several items.*item='Product 1 SKU'"):
        load(text, implicit=True)
    assert len(load(text, implicit=True, item="Product 1 SKU").events) == 30


def test_an_orders_lines_inside_its_record(lines, load):
    orders = [
        {"order_id": basket, "customer": {"id": user}, "notes": [{"text": "ring"}], "lines": some.to_dict("records")}
        for (basket, user), some in lines.set_index(["basket", "user"])[["item", "count"]].groupby(level=[0, 1])
    ]
    columns = ["user", "item", "count", "basket"]
    for text in (
        json.dumps({"orders": orders}, default=int),
        "\n".join(json.dumps(one, default=int) for one in orders),
    ):
        assert load(text, implicit=True).events[columns].to_numpy().tolist() == lines[columns].to_numpy().tolist()
    with pytest.raises(InputError, match="hold records"):
        load(pd.DataFrame(orders).rename(columns={"lines": "items", "order_id": "user"})[["user", "items"]])


def test_a_reviews_pictures_do_not_multiply_it(load):
    reviews = [{"user_id": 1, "asin": f"B{n}", "rating": 4, "images": [{"item_url": "a"}] * 2} for n in range(3)]
    assert load(json.dumps(reviews)).notices == load(pd.DataFrame(reviews).drop(columns="images")).notices
