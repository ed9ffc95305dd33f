"""Which columns of a long table hold the users' and the items' ids."""

import math
import re
from itertools import product
from statistics import median

from lowrank_recsys.data._detection.cells import (
    ENOUGH_ROWS,
    MOST,
    MOST_STARS,
    ColumnSample,
    Ranks,
    count_distinct,
    counts_up,
    is_counter,
    mostly,
    sample_columns,
)
from lowrank_recsys.data._detection.names import (
    basket_rank,
    is_certain,
    is_count_name,
    is_id_name,
    is_money_name,
    rank,
    words_of,
)

IDS = ("user", "item")
MOST_COLUMNS = 20  # that are tried in a role
# Ranks below those that names give: a name that the contents contradict, baskets in place of users, and no name.
_CONTRADICTED, _BASKETS, UNNAMED = 9, 10, 20
_MOST_IDS_A_NAME = 1.5
# Ids of these things can nearly match the users' names without being the users' ids.
_EVENTS = {"order", "session", "review", "rating", "transaction", "event", "invoice", "visit"}
# Amazon's files of 2018 have no header, and put the product's number before the reviewer's.
_PRODUCT, _REVIEWER = re.compile(r"B0[0-9A-Z]{8}|\d{9}[\dX]"), re.compile(r"A[0-9A-Z]{7,}")
_FIRST = re.compile(r"(?<!\d)1(?!\d)")

Pair = tuple[ColumnSample, ColumnSample]


def ids_by_order(spare: list[ColumnSample], roles: list[str]) -> dict[str, ColumnSample]:
    if len(spare) >= len(roles) == 2 and not spare[0].table.positional and mostly(_REVIEWER.fullmatch, spare[1].cells):
        roles = roles[::-1] if mostly(_PRODUCT.fullmatch, spare[0].cells) else roles
    return dict(zip(roles, spare, strict=False))


def by_contents(named: Ranks) -> Ranks:
    """The named columns, best first. Those come last that are far emptier than another, or number or count lines."""
    if len(named) < 2:
        return named
    fullest = max((len(one.filled) for one in named if named[one] < _CONTRADICTED), default=0)
    unfit = [one for one in named if 2 * len(one.filled) < fullest or _numbers_lines(one, named) or _is_tally(one)]
    # Beside a customer_unique_id, a customer_id is given anew with each order.
    filled = [{*words_of(one.name)} for one in named if one not in unfit]
    unfit += [one for one in named if "unique" not in (words := {*words_of(one.name)}) and words | {"unique"} in filled]
    ranks = {one: max(found, _CONTRADICTED * (one in unfit)) for one, found in named.items()}
    return dict(sorted(ranks.items(), key=lambda pair: pair[1]))


def numbered_items(columns: list[ColumnSample]) -> list[ColumnSample]:
    """Two columns such as "Product 1 SKU" and "Product 2 SKU", if all items stand in such and some rows have one."""
    if any(rank("item", one.name) is not None and not re.search(r"\d", one.name) for one in columns):
        return []
    by_name = {one.name: one for one in columns}
    for first in columns:
        second = by_name.get(_FIRST.sub("2", first.name), first)
        if second is not first and rank("item", _FIRST.sub("", first.name)) is not None:
            return [first, second] if 0 < len(second.filled) < len(first.filled) else []
    return []


def _is_tally(column: ColumnSample) -> bool:
    """Small numbers under a name such as "items" say how many there were."""
    is_plural = column.name.lower().endswith("s") and not is_id_name(column.name)
    return is_plural and column.is_numeric and median(column.sizes) <= MOST_STARS


def _numbers_lines(column: ColumnSample, named: Ranks) -> bool:
    """Shops call an order's lines its items. Their numbers start anew in each order, or never repeat as products do."""
    if "item" not in column.name.lower() or len(column.cells) < ENOUGH_ROWS:
        return False
    columns = sample_columns(column.table)
    baskets = [one for one in columns if basket_rank(one.name) is not None]
    if column.distinct_share < 1:
        return column.is_numeric and any(counts_up(column, [one]) for one in baskets[:MOST_COLUMNS])
    owners, most = baskets + [one for one in columns if is_certain("user", one.name)], 1 if column.is_sorted else MOST
    repeats = any(one.varies and not one.is_sparse and one.distinct_share < most for one in named)
    return repeats and any(count_distinct(one) > 2 for one in owners)


def id_candidates(role: str, named: Ranks, others: list[ColumnSample], baskets: Ranks) -> Ranks:
    """Unless a name is beyond question, any column that is not named for something else may hold the ids."""
    orders = [one for one in baskets if one.distinct_share < 1 and not one.is_sparse]
    if role == "user" and orders:
        named = {one: found for one, found in named.items() if one.filled}
    if role == "item" and orders:
        named = {one: UNNAMED + 2 if _is_line_id(one, orders[0]) else found for one, found in named.items()}
    is_settled = min(named.values(), default=UNNAMED) < UNNAMED and is_certain(role, next(iter(named)).name)
    ranks = {}
    for one in () if is_settled else others[:MOST_COLUMNS]:
        is_taken = any(rank(other, one.name) is not None for other in ("item", "rating", "timestamp"))
        if is_taken or is_certain("user", one.name) or one.name.lower() == "year":
            continue
        if role == "user" and one in orders:
            ranks[one] = _BASKETS + 1 + baskets[one]
        elif role == "item" and (one in baskets or _is_about_lines(one, orders)):
            ranks[one] = UNNAMED + 3
        elif not (one.is_sparse or is_money_name(one.name)) and (one.is_whole or not one.is_numeric):
            is_serial = one.distinct_share == 1 and (is_counter(one.cells) or _EVENTS & {*words_of(one.name)})
            ranks[one] = UNNAMED + bool(is_serial or not is_id_name(one.name))
    named = {one: found for one, found in named.items() if not is_settled or is_certain(role, one.name)}
    return ranks | {_id_behind(one, named, others): named[one] for one in reversed(named)}


def _is_line_id(column: ColumnSample, orders: ColumnSample) -> bool:
    """An item_id that rises with every line of many orders numbers them, even if no other column is named for items."""
    is_named = "item" in column.name.lower() and is_id_name(column.name)
    return is_named and column.distinct_share == 1 and column.is_sorted and count_distinct(orders) >= ENOUGH_ROWS


def _is_about_lines(column: ColumnSample, orders: list[ColumnSample]) -> bool:
    """The same throughout each order, as its till is, or a line's number or quantity."""
    if orders and (is_count_name(column.name) or not column.varies):
        return True
    return any(column.follows_from(one, len(column.cells)) or counts_up(column, [one]) for one in orders)


def _id_behind(names: ColumnSample, ranks: Ranks, others: list[ColumnSample]) -> ColumnSample:
    """The ids that a column only gives the names of, or else itself. Two things can share a name, but not an id."""
    is_own_id = ranks[names] in (0, 1, 2, 5) or is_id_name(names.name) or names.is_numeric
    for one in () if is_own_id else (*ranks, *others):
        is_id = is_id_name(one.name) and _EVENTS.isdisjoint(words_of(one.name)) and one.distinct_share < 1
        is_id = ranks.get(one) == 5 or (is_id and count_distinct(names) > 1)
        # Any number of people may share a first name.
        spread = math.inf if ranks.get(one) == 5 and rank("user", names.name) == 4 else _MOST_IDS_A_NAME
        if is_id and not one.is_sparse and _are_names_of(names, one, spread):
            return one
    return names


def _are_names_of(names: ColumnSample, ids: ColumnSample, spread: float = _MOST_IDS_A_NAME) -> bool:
    """A few ids may share a name, or have theirs in two spellings."""
    return count_distinct(ids, names) / 1.2 <= count_distinct(ids) <= spread * count_distinct(names)


def pair_costs(users: Ranks, items: Ranks, *, are_rated: bool, by_place: bool) -> dict[Pair, tuple[int, ...]]:
    """How badly each pair of columns fits. With `by_place`, the first two columns win a tie.

    Where the rows are ratings, an author follows from the book, so it is not the user, and a user rates an item once.
    """
    is_open = any(len(some) > 1 or sum(some.values()) >= UNNAMED for some in (users, items))
    costs: dict[Pair, tuple[int, ...]] = {}
    for user, item in product(users, items):
        found, rows = (users[user], items[item]), len(user.cells) if is_open and are_rated else 0
        follows = rows > 0 and (user.follows_from(item, rows) or item.follows_from(user, rows))
        is_backwards = min(found) >= UNNAMED and user.position > item.position
        if not (user is item or is_backwards or (follows and max(found) >= UNNAMED)):
            repeats = rows > 0 and count_distinct(user, item) < MOST * rows
            costs[user, item] = follows, sum(found), repeats, by_place and (user.position != 0) + (item.position != 1)
    return costs


def id_rivals(role: str, chosen: ColumnSample, named: Ranks, candidates: Ranks) -> list[ColumnSample]:
    """The other columns that could have held these ids, likeliest first."""
    is_sure = is_certain(role, chosen.name)
    rivals = [
        one
        for one, found in named.items()
        if one is not chosen and (is_certain(role, one.name) or not (one.is_sparse or (is_sure and found > 6)))
        if found <= 3 or (one.varies and not one.holds_flags and not _are_names_of(one, chosen))
    ]
    unnamed = [one for one in candidates if one is not chosen and one not in named and one.varies]
    if candidates.get(chosen, 0) >= UNNAMED:
        return rivals + sorted(unnamed, key=candidates.__getitem__)
    if candidates.get(chosen, 0) >= _BASKETS:  # whoever owns the baskets is the same throughout each
        owners = (one for one in unnamed if count_distinct(one, chosen) == count_distinct(chosen) > count_distinct(one))
        return rivals + sorted(owners, key=lambda one: (candidates[one], -one.distinct_share))
    return rivals
