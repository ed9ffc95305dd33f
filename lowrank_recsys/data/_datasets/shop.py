"""A made-up grocer's year of views, carts, purchases and returns, and its catalogue, drawn from a seed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

SEED = 0
CUSTOMERS, DAYS = 250, 365
START, DAY, HOUR = 1_672_531_200, 86_400, 3_600  # the year 2023
FIRST_BASKET = 100_001
# The typical number of days between two visits of a customer, and the share of visits that end in no order.
VISIT_GAP, BROWSING = 21, 0.25
# A customer's own rhythm for a staple is a typical period times a lognormal factor, and each gap strays a little.
STAPLE_PERIOD, RHYTHM_SPREAD, GAP_SPREAD = 45, 0.45, 0.1
# The chances of keeping to one's favourite brand, of buying what goes with a product, of buying at the next order
# what one has viewed or put into the cart, and of returning an item.
LOYALTY, TOGETHER, AFTER_VIEW, AFTER_CART, RETURNED = 0.75, 0.6, 0.2, 0.7, 0.04

# For each category: its typical price, and groups of products that go together.
_RANGE = {
    "Dairy": (2, "Milk; Butter, Eggs; Yoghurt, Honey"),
    "Drinks": (4, "Coffee Beans, Coffee Filters; Black Tea, Lemons; Sparkling Water; Orange Juice"),
    "Household": (5, "Washing Powder, Fabric Softener; Dish Soap, Sponges; Kitchen Roll; Bin Bags"),
    "Personal care": (3, "Toothpaste, Toothbrush; Shampoo, Conditioner; Razor, Shaving Foam"),
    "Pets": (7, "Cat Food, Cat Litter; Dog Food, Dog Treats; Bird Seed"),
    "Cooking": (3, "Spaghetti, Tomato Sauce, Parmesan; Rice, Curry Paste, Coconut Milk; Tortillas, Salsa, Black Beans"),
    "Baking": (2, "Flour, Yeast; Cocoa, Icing Sugar, Vanilla; Oats, Raisins"),
    "Snacks": (2, "Crackers, Cheddar, Chutney; Crisps, Sour Cream Dip; Dark Chocolate, Almonds"),
    "Kitchenware": (18, "Frying Pan, Spatula; Teapot, Tea Strainer, Mug; Cake Tin, Whisk"),
    "Garden": (9, "Flower Pot, Potting Soil, Herb Seeds; Barbecue, Charcoal, Grill Tongs"),
}
# Staples come from this many of the first categories.
_STAPLE_CATEGORIES = 5
# Every product comes in each brand, at this multiple of its price.
_BRANDS = {"Pennywick": 0.7, "Marlow Lane": 1.0, "Fernhollow": 1.2, "Goldthorpe": 1.7}
_GROUPS = [(name, group.split(", ")) for name, (_, groups) in _RANGE.items() for group in groups.split("; ")]
_GROUP_OF_PRODUCT = np.repeat(np.arange(len(_GROUPS)), [len(products) for _, products in _GROUPS])
_CATEGORY_OF_PRODUCT = np.array([list(_RANGE).index(_GROUPS[group][0]) for group in _GROUP_OF_PRODUCT])


class _Event(NamedTuple):
    """`item` is a product's position times the number of brands, plus the brand's position."""

    item: int
    quantity: int
    time: float
    visit: int
    kind: str


def shop_items() -> pd.DataFrame:
    """Each item's title, category, brand and price."""
    rng = np.random.default_rng(SEED)
    rows = [
        (f"{brand} {product}", category, brand, max(round(price * factor, 1), 0.5) - 0.01)
        for category, products in _GROUPS
        for product, price in zip(products, _RANGE[category][0] * rng.lognormal(0, 0.3, len(products)), strict=True)
        for brand, factor in _BRANDS.items()
    ]
    items = pd.DataFrame(rows, columns=["title", "category", "brand", "price"]).round(2)
    return items.set_axis(items.index + 1).reset_index(names="item")


def shop_users() -> pd.DataFrame:
    """The size of each customer's household, which sets the quantities, and a region, which means nothing."""
    rng = np.random.default_rng(SEED + 1)
    households = 1 + rng.binomial(4, 0.35, CUSTOMERS)
    regions = rng.choice(["north", "east", "south", "west"], CUSTOMERS)
    return pd.DataFrame({"user": np.arange(1, CUSTOMERS + 1), "household": households, "region": regions})


def shop_events() -> pd.DataFrame:
    """One row for each view, cart, purchase or return, in order of time. A visit's events share a basket.

    What is returned of an order has a basket of its own, as a credit note has its own number.
    """
    rng = np.random.default_rng(SEED + 2)
    popularity = 1 / (rng.permutation(len(_GROUP_OF_PRODUCT)) + 8)
    rows = [
        (user, *event)
        for user, household in zip(range(1, CUSTOMERS + 1), shop_users()["household"], strict=True)
        for event in _Customer(rng, popularity, household).events()
    ]
    log = pd.DataFrame(rows, columns=["user", *_Event._fields]).sort_values("time", kind="stable", ignore_index=True)
    log = log[log["time"] < DAYS * DAY]
    columns = {
        "user": log["user"],
        "item": log["item"] + 1,
        "count": log["quantity"],
        "timestamp": START + log["time"].astype(np.int64),
        "basket": FIRST_BASKET + log.groupby(["user", "visit"], sort=False).ngroup(),
        "event": log["kind"],
    }
    return pd.DataFrame(columns)


class _Customer:
    """Someone with favourite categories, a favourite brand, and a few staples that run out at a steady rate."""

    def __init__(self, rng: np.random.Generator, popularity: np.ndarray, household: int) -> None:
        self._rng, self._household = rng, household
        self._brand = int(rng.integers(len(_BRANDS)))
        interest = popularity * rng.gamma(0.7, size=len(_RANGE))[_CATEGORY_OF_PRODUCT]
        self._interest = np.cumsum(interest / interest.sum())
        need = np.sqrt(interest) * (_CATEGORY_OF_PRODUCT < _STAPLE_CATEGORIES)
        staples = rng.choice(len(need), rng.integers(2, 6), replace=False, p=need / need.sum())
        self._periods = {self._item(one): STAPLE_PERIOD * rng.lognormal(0, RHYTHM_SPREAD) for one in staples}
        self._due = dict.fromkeys(self._periods, 0.0)
        # What was viewed or put into the cart, with the chance that the next order holds it.
        self._wanted: dict[int, float] = {}

    def events(self) -> Iterator[_Event]:
        rng, visit = self._rng, 0
        day, gap = int(DAYS * rng.uniform(0, 0.6)), VISIT_GAP * rng.lognormal(0, 0.5)
        while day < DAYS:
            time = day * DAY + HOUR * rng.triangular(7, 19, 23)
            for item, kind in self._browse():
                yield _Event(item, 1, time := time + rng.uniform(10, 120), visit, kind)
            if rng.random() > BROWSING:
                days_kept = rng.integers(2, 15)
                for item, quantity in self._order(day, gap).items():
                    yield _Event(item, quantity, time + 60, visit, "buy")
                    if item not in self._periods and rng.random() < RETURNED:
                        yield _Event(item, quantity, time + DAY * days_kept, -1 - visit, "return")
            day, visit = day + 1 + int(rng.gamma(4, gap / 4)), visit + 1

    def _item(self, product: int) -> int:
        brand = self._brand if self._rng.random() < LOYALTY else self._rng.integers(len(_BRANDS))
        return int(product * len(_BRANDS) + brand)

    def _browse(self) -> Iterator[tuple[int, str]]:
        for product in np.searchsorted(self._interest[:-1], self._rng.random(1 + self._rng.poisson(1.5))):
            yield (item := self._item(product)), "view"
            self._wanted.setdefault(item, AFTER_VIEW)
            if self._rng.random() < 0.3:
                yield item, "cart"
                self._wanted[item] = AFTER_CART

    def _order(self, day: int, gap: float) -> dict[int, int]:
        """The staples that would run out well before the next visit, some wanted items, and what goes with those."""
        rng, order = self._rng, {}
        for item, period in self._periods.items():
            if self._due[item] <= day + gap / 2:
                order[item] = 1 + int(rng.poisson(0.4 * self._household))
                self._due[item] = day + period * rng.lognormal(0, GAP_SPREAD)
        for item in [item for item, chance in self._wanted.items() if rng.random() < chance]:
            product = item // len(_BRANDS)
            order.setdefault(item, 1 + int(rng.poisson(0.1 * self._household)))
            for other in np.flatnonzero(_GROUP_OF_PRODUCT[product] == _GROUP_OF_PRODUCT).tolist():
                if other != product and rng.random() < TOGETHER:
                    order.setdefault(self._item(other), 1)
        self._wanted.clear()
        return order
