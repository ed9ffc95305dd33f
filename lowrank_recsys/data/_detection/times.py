"""Which column of a long table holds the times."""

from contextlib import suppress

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection.cells import (
    MOST,
    PACKED_DAYS,
    SERIAL_DAYS,
    ColumnSample,
    Ranks,
    count_distinct,
    is_date,
    mostly,
)
from lowrank_recsys.data._detection.names import SURE, is_aside_name, is_date_name, is_id_name
from lowrank_recsys.data._notes import Notes, option, quote
from lowrank_recsys.data._parsing.times import to_seconds

_DAY = 86_400
_ROWS_COMPARED = 50


def times_by_name(named: Ranks, has_format: bool, notes: Notes) -> list[ColumnSample]:
    """The best of the named columns that hold times, and then those that hold other times than it does."""
    fitting = [one for one, found in named.items() if has_format or _could_be_times(one, found)]
    for one in () if fitting else named:
        if named[one] <= SURE:
            mend = f"To use it, give {option('timestamp')} and {option('date_format')}."
            notes.say(f"Left out {one}: {quote(one.filled[0])} is not a known way to write a time. {mend}")
    if len(fitting) < 2:
        return fitting
    first, *rest = sorted(fitting, key=lambda one: one.is_sparse)
    if first.name == "timestamp":
        return [first]
    # A day beside its exact time is no other choice, but only a coarser one.
    same = [one for one in rest if _agree(first, one)]
    finest = max([first, *same], key=lambda one: (len(set(one.filled)), not _holds_days(one)))
    return [finest, *(one for one in rest if one not in same and one.filled)]


def _could_be_times(column: ColumnSample, found: int) -> bool:
    return (found <= SURE and (column.is_numeric or not column.filled)) or column.holds_times or _holds_days(column)


def _holds_days(column: ColumnSample) -> bool:
    """Days as numbers: a spreadsheet's, or 20240131."""
    spans = (SERIAL_DAYS, PACKED_DAYS) if is_date_name(column.name) else ()
    return any(first <= min(column.sizes) and max(column.sizes) <= last for first, last in spans)


def _agree(one: ColumnSample, other: ColumnSample) -> bool:
    """Whether both hold the same times, or one holds the days of the other."""
    with suppress(InputError):
        first, second = (to_seconds(column.cells[:_ROWS_COMPARED], column.name) for column in (one, other))
        is_day = not (first % _DAY).any() or not (second % _DAY).any()
        return bool((np.abs(first - second) < (_DAY if is_day else 1)).all())
    return False


def is_barcode(column: ColumnSample, orders: ColumnSample) -> bool:
    """Numbers as large as Unix times, but which change within an order and recur in others."""
    if not (column.is_numeric and column.holds_times):
        return False
    return max(count_distinct(orders), count_distinct(column)) < MOST * count_distinct(column, orders)


def time_by_order(spare: list[ColumnSample], ids: int, may_take: bool) -> list[ColumnSample]:
    """The columns of times. Where an id is expected or named, a large number is an id and only a date counts."""
    is_tuple = len(spare) == 4 and spare[3].table.positional and spare[2].could_be_ratings
    if is_tuple and (spare[3].is_numeric or not spare[3].filled):
        return [spare[3]]
    times = [
        one
        for at, one in enumerate(spare if may_take and len(spare) > ids else [])
        if (mostly(is_date, one.filled[:20]) if at < ids or is_id_name(one.name) else one.holds_times)
    ]
    return sorted(times, key=lambda one: one.is_sparse)


def times_by_contents(columns: list[ColumnSample], ids: list[ColumnSample]) -> list[ColumnSample]:
    """The columns of dates that are no fact about the user or the item, as a birthday is."""
    return [
        one
        for one in columns
        if (mostly(is_date, one.filled[:20]) or _holds_days(one)) and not (one.is_sparse or is_aside_name(one.name))
        if not any(one.follows_from(key, len(one.cells)) for key in ids)
    ]
