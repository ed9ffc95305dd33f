"""Which columns of a table of clicks hold each event's basket and its kind, and which numbers are no counts."""

import re
from collections.abc import Sequence
from itertools import pairwise

from lowrank_recsys._history import MOST_KINDS, Kinds
from lowrank_recsys.data._detection.cells import (
    ENOUGH_ROWS,
    ColumnSample,
    Ranks,
    count_distinct,
    counts_up,
    is_date,
    is_rating,
    mostly,
)
from lowrank_recsys.data._detection.names import basket_rank, is_count_name, is_money_name, kind_rank, words_of
from lowrank_recsys.data._notes import Notes

# The usual words for picks other than purchases, as `Kinds` writes its own.
_PICKS = re.compile(
    r"(page|item|product|detail)?(view|click)(s|ed|item)?|pv|(add(ed)?(to)?)?(cart|basket|wishlist)|fav(ou?rite)?"
    r"|(play|watch|listen|visit|bookmark|download|follow)(s|ed)?|(like|share|save)[sd]?|upvote|thumbs?up"
)
# The rank of a column that holds the usual words for kinds under some other name.
_BY_CONTENTS = 3
_MOST_COLUMNS = 40  # whose contents are looked at
_ORDER_NUMBER = re.compile(r"#\w*\d[\w-]*")
# The ranks of `basket_rank` from this one on are those of sessions. Those above them go by contents.
_SESSIONS, _BASKET_BY_CONTENTS = 4, 7
_POSITIONS = {"position", "pos", "line", "sequence", "seq", "order", "rank"}


def plain_labels(columns: Sequence[ColumnSample]) -> list[ColumnSample]:
    """The columns of baskets or kinds in what may be a table of ratings, where a number is a rating."""
    kinds, baskets = kind_columns(columns), basket_columns(columns)
    if any(not column.is_numeric for column in kinds):
        return [*kinds, *baskets]
    return [column for column in baskets if not column.could_be_ratings or len(words_of(column.name)) > 1]


def is_order_log(columns: Sequence[ColumnSample], values: Sequence[ColumnSample]) -> bool:
    """Whether a table's numbers are what orders or events come with, so that none of the `values` is a rating."""
    baskets = basket_columns(columns)
    orders = [one for one, found in baskets.items() if found not in range(_SESSIONS, _BASKET_BY_CONTENTS)]
    money = [one for one in columns if is_money_name(one.name)]
    counts = [one for one in columns if is_count_name(one.name)]
    kinds = [one for one in kind_columns(columns) if not one.is_numeric]
    if sum(map(bool, (orders, money, counts, kinds))) > 1:
        return True
    left = [one for one in values if one not in money and (one.could_be_ratings or not kinds)]
    if orders:
        left = [one for one in left if one not in counts and could_be_counts(one, orders[:1])]
    return bool(orders or money or kinds) and not left


def is_never_count(name: str) -> bool:
    return is_money_name(name) or not _POSITIONS.isdisjoint(words_of(name)[-1:])


def could_be_counts(column: ColumnSample, keys: Sequence[ColumnSample]) -> bool:
    """Not a sum of money or a place in a sequence, and in an order no flag and nothing that all its lines share.

    `keys` are the columns that group the rows: the user and the basket.
    """
    if is_never_count(column.name) or (column.name and not all(map(is_rating, column.filled))):
        return False
    if basket_columns(keys[-1:]) and keys[-1].distinct_share < 1:
        is_quantity = column.is_whole and all(column.sizes)
        return is_quantity and not (column.follows_from(keys[-1], len(column.cells)) or counts_up(column, keys))
    return not (column.name and counts_up(column, keys))


def best_first(role: str, ranks: Ranks) -> list[ColumnSample]:
    # Beside an order's id, a transaction's may differ in every row.
    ranked = sorted(ranks, key=lambda one: (one.name != role, one.is_sparse, one.distinct_share == 1, ranks[one]))
    return ranked[:1] + [one for one in ranked[1:] if one.filled]


def note_too_many_kinds(columns: Sequence[ColumnSample], notes: Notes) -> None:
    for one in columns:
        if kind_rank(one.name) == 0 and len(set(one.filled)) > MOST_KINDS:
            notes.say(f"Left out {one}: it has more values than the limit of {MOST_KINDS} kinds of event.")


def basket_columns(columns: Sequence[ColumnSample]) -> Ranks:
    """Those that are named for baskets, or that hold order numbers such as #1001."""
    ranks = {one: found for one in columns if (found := basket_rank(one.name)) is not None}
    numbered = (one for one in columns[:_MOST_COLUMNS] if mostly(_ORDER_NUMBER.fullmatch, one.cells[:20]))
    return {one: _BASKET_BY_CONTENTS for one in numbered if _is_in_runs(one)} | {
        one: found for one, found in ranks.items() if found == 0 or _could_be_ids(one)
    }


def baskets_of(user: ColumnSample, columns: Sequence[ColumnSample]) -> Ranks:
    """`basket_columns`, and other ids that cut each user's rows into stretches."""
    ranks = {
        one: _BASKET_BY_CONTENTS
        for one in columns[:_MOST_COLUMNS]
        if one.name.lower() in ("name", "id", "number", "reference") and _is_in_runs(one)
        if count_distinct(user) < count_distinct(one) == count_distinct(user, one)
    }
    return ranks | {one: found for one, found in basket_columns(columns).items() if not _is_position(one, user)}


def _is_in_runs(column: ColumnSample) -> bool:
    """Whether every row has a value, some repeat, and those that do stand together."""
    cells = column.cells
    return all(cells) and len(cells) > len(set(cells)) == 1 + sum(a != b for a, b in pairwise(cells))


def _could_be_ids(column: ColumnSample) -> bool:
    """Not dates, sums of money or, under a bare word such as "cart", flags."""
    is_flag = len(words_of(column.name)) == 1 and column.holds_flags
    return not (is_flag or mostly(is_date, column.filled[:20]) or (column.is_numeric and not column.is_whole))


def _is_position(column: ColumnSample, user: ColumnSample) -> bool:
    """A column called "order" that never repeats for a user gives each event's place in a sequence."""
    return column.name.lower() == "order" and count_distinct(user, column) == len(column.cells)


def kind_columns(columns: Sequence[ColumnSample]) -> Ranks:
    ranks = {}
    for at, column in enumerate(columns):
        found = kind_rank(column.name)
        if found is not None and _could_be_kinds(column, found):
            ranks[column] = found
        # An order whose status is "cancelled" never took place, so it is not the return of an earlier one.
        elif (
            at < _MOST_COLUMNS and {"status", "state"}.isdisjoint(words_of(column.name)) and _holds_usual_kinds(column)
        ):
            ranks[column] = _BY_CONTENTS
    return ranks


def _could_be_kinds(column: ColumnSample, found: int) -> bool:
    """Few values, which are words or, under a name that cannot mean an amount, codes."""
    levels = len(set(column.filled))
    if column.name == "event" and levels <= MOST_KINDS:
        return not column.is_numeric or column.is_whole
    is_few = levels <= min(MOST_KINDS, max(ENOUGH_ROWS, len(column.cells) / 2))
    return is_few and not column.holds_times and (not column.is_numeric or (found <= 1 and column.is_whole))


def _holds_usual_kinds(column: ColumnSample) -> bool:
    return len(set(column.filled)) <= MOST_KINDS and not column.is_numeric and mostly(_is_usual_kind, column.cells)


def _is_usual_kind(cell: str) -> bool:
    # Where no kind is named as a purchase, every pick counts as one. So one is named.
    kinds = Kinds((cell, "buy"))
    return bool(_PICKS.fullmatch("".join(words_of(cell))) or kinds.is_purchase[0] or not kinds.is_pick[0])
