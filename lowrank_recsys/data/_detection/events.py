"""Which columns of a table of clicks hold each event's basket and its kind."""

import re
from collections.abc import Sequence

from lowrank_recsys._history import MOST_KINDS, Kinds
from lowrank_recsys.data._detection.cells import (
    ENOUGH_ROWS,
    TRUTH_VALUES,
    ColumnSample,
    count_distinct,
    is_date,
    mostly,
)
from lowrank_recsys.data._detection.names import basket_rank, kind_rank, words_of
from lowrank_recsys.data._notes import Notes, listing, option, settings
from lowrank_recsys.data._options import ReadOptions

# The usual words for picks other than purchases, as `Kinds` writes its own.
_PICKS = re.compile(
    r"(page|item|product|detail)?(view|click)(s|ed|item)?|pv|(add(ed)?(to)?)?(cart|basket|wishlist)|fav(ou?rite)?"
    r"|(play|watch|listen|visit|bookmark|download|follow)(s|ed)?|(like|share|save)[sd]?|upvote|thumbs?up"
)
# The rank of a column that holds the usual words for kinds under some other name.
_BY_CONTENTS = 3
_MOST_COLUMNS = 40  # whose contents are looked at

Ranks = dict[ColumnSample, int]


def event_candidates(columns: Sequence[ColumnSample], options: ReadOptions) -> list[ColumnSample]:
    """The columns that may hold baskets or kinds. In what may be a table of ratings, a number is a rating."""
    if options.implicit is False:
        return []
    kinds, baskets = _kind_columns(columns), _basket_columns(columns)
    if options.implicit or any(not column.is_numeric for column in kinds):
        return [*kinds, *baskets]
    return [column for column in baskets if not column.could_be_ratings or len(words_of(column.name)) > 1]


def choose_event_columns(
    columns: Sequence[ColumnSample], reading: dict[str, ColumnSample], options: ReadOptions, notes: Notes
) -> dict[str, ColumnSample]:
    """The basket's and the kind's column among those that `reading` has left over, unless the options settle them."""
    chosen: dict[str, ColumnSample] = {}
    if options.basket is None:
        ranks = {one: found for one, found in _basket_columns(columns).items() if not _is_position(one, reading)}
        chosen |= _best("basket", ranks, notes)
    if options.event is None:
        chosen |= _best("event", _kind_columns([one for one in columns if one not in chosen.values()]), notes)
        for one in columns if "event" not in chosen else ():
            if kind_rank(one.name) == 0 and len(set(one.filled)) > MOST_KINDS:
                notes.say(f"Left out {one}: it has more values than the limit of {MOST_KINDS} kinds of event.")
    return chosen


def _best(role: str, ranks: Ranks, notes: Notes) -> dict[str, ColumnSample]:
    if not ranks:
        return {}
    # Beside an order's id, a transaction's may differ in every row.
    best, *rest = sorted(ranks, key=lambda one: (one.name != role, one.distinct_share == 1, ranks[one]))
    # Under the name that `Ratings.events` gives it, nothing is assumed.
    if best.name != role:
        others = f", not {listing(one.name or one.position for one in rest)}" if rest else ""
        notes.say(
            f"Took the {'kind of event' if role == 'event' else role} from {best}{others}. "
            f"Choose with {option(role)}, or do without: {settings(**{role: False})}."
        )
    return {role: best}


def _basket_columns(columns: Sequence[ColumnSample]) -> Ranks:
    ranks = {column: found for column in columns if (found := basket_rank(column.name)) is not None}
    return {column: found for column, found in ranks.items() if found == 0 or _could_be_ids(column)}


def _could_be_ids(column: ColumnSample) -> bool:
    """Not dates, sums of money or, under a bare word such as "cart", flags."""
    is_flag = len(words_of(column.name)) == 1 and {cell.lower() for cell in column.filled} <= {"0", "1", *TRUTH_VALUES}
    return not (is_flag or mostly(is_date, column.filled[:20]) or (column.is_numeric and not column.is_whole))


def _is_position(column: ColumnSample, reading: dict[str, ColumnSample]) -> bool:
    """A column called "order" that never repeats for a user gives each event's place in a sequence."""
    return words_of(column.name) == ("order",) and count_distinct(reading["user"], column) == len(column.cells)


def _kind_columns(columns: Sequence[ColumnSample]) -> Ranks:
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
