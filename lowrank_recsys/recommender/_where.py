"""The arguments `where` and `at_most`, checked against the items' attributes. Their text is only ever compared."""

import difflib
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lowrank_recsys._core.checks import check_whole
from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import native, spelling_of
from lowrank_recsys.data import to_seconds
from lowrank_recsys.recommender._item_values import DATE, LONGEST_VALUES, TEXT, Column, key_of
from lowrank_recsys.recommender._state import Fitted

# An error shows this many near values. They are sought among the commonest, so that it comes at once.
SHOWN, SEARCHED = 5, 2000
_FLAGS = {"true": 1.0, "false": 0.0}


class Cap(NamedTuple):
    """A list holds at most so many items with any one value of the column."""

    column: Column
    most: int


def matching(fitted: Fitted, where: Mapping[str, Any] | None) -> np.ndarray | None:
    """Flags the items that meet every condition, or None if there is no condition."""
    flags = None
    for name, column, wanted in _by_column(fitted, "where", where, '{"genres": "Comedy", "price": (None, 20)}'):
        if isinstance(wanted, tuple):
            meets = column.items_with(_in_range(name, column, wanted))
        else:
            values = wanted if pd.api.types.is_list_like(wanted) and not isinstance(wanted, Mapping) else [wanted]
            meets = column.items_with([_place(name, column, native(value)) for value in values])
        flags = meets if flags is None else flags & meets
    return flags


def caps(fitted: Fitted, at_most: Mapping[str, int] | None) -> tuple[Cap, ...]:
    given = _by_column(fitted, "at_most", at_most, '{"brand": 2}')
    return tuple(Cap(column, check_whole(f"at_most[{name!r}]", most)) for name, column, most in given)


def _by_column(fitted: Fitted, argument: str, given: object, example: str) -> list[tuple[str, Column, Any]]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{argument} takes a mapping by attribute, as in {argument}={example}.")
    if not given:
        return []
    side = fitted.attributes[1]
    if side is None:
        raise InputError(
            f"{argument} needs the items' attributes, and this model has none. Add them with "
            "update(item_features=table), or with: lowrank-recsys fit --update MODEL --item-features FILE"
        )
    if side.given is None:
        raise InputError(
            f"{argument} needs the values of the items' attributes, which the release that saved this model did not "
            "keep. Give it the table of all items once: update(item_features=table), or "
            "lowrank-recsys fit --update MODEL --item-features FILE"
        )
    columns = side.given.columns
    for name in map(str, given):
        if name not in columns and name in side.encoder.kinds:
            raise InputError(f"The attribute {name!r} is long text, so its values are not kept for {argument}.")
        if name not in columns:
            raise InputError(f"The items have no attribute {name[:LONGEST_VALUES]!r}. {_near(name, columns)}")
    return [(str(name), columns[str(name)], value) for name, value in given.items()]


def _in_range(name: str, column: Column, ends: tuple[Any, ...]) -> np.ndarray:
    if column.kind == TEXT:
        raise InputError(
            f"A tuple is a range, but the attribute {name!r} holds text. For any of several values, give a list. "
            "For a range, give the model that column as plain numbers or dates."
        )
    if len(ends) != 2:
        raise InputError(f"A range of {name!r} is (low, high), with None for an open end. For several, give a list.")
    low = -math.inf if ends[0] is None else _number(name, column, ends[0])
    high = math.inf if ends[1] is None else _number(name, column, ends[1])
    if low > high:
        raise InputError(f"The range of {name!r} runs from {ends[0]} down to {ends[1]}. Give the low end first.")
    return np.flatnonzero((column.values >= low) & (column.values <= high))


def _place(name: str, column: Column, value: Any) -> int:
    if value is None or pd.api.types.is_list_like(value):
        raise InputError(f"A condition on {name!r} is a value, a list of values, or a range (low, high).")
    key = key_of(spelling_of(value)) if column.kind == TEXT else _number(name, column, value)
    if key in column.places:
        return column.places[key]
    if isinstance(key, str):
        advice = _near(key, column.values[np.argsort(-column.counts, kind="stable")[:SEARCHED]])
    else:
        near = np.sort(column.values[np.argsort(np.abs(column.values - key))[:SHOWN]])
        shown = map(str, near.astype("datetime64[s]")) if column.kind == DATE else map(spelling_of, near.tolist())
        advice = f"The nearest are {', '.join(shown) or 'none'}. A range need not hit a value."
    raise InputError(f"No item has {spelling_of(value)[:LONGEST_VALUES]!r} for {name!r}. {advice}")


def _number(name: str, column: Column, value: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if column.kind == DATE:
            # A year alone would be taken for Unix seconds.
            (number,) = [math.nan] if spelling_of(value).isdigit() else to_seconds([value]).tolist()
        else:
            number = float(_FLAGS.get(key_of(value), value) if isinstance(value, str) else value)
        if not math.isnan(number):
            return number
    example = "dates, such as 2024-01-31" if column.kind == DATE else "numbers"
    raise InputError(f"The attribute {name!r} holds {example}, and {str(value)[:LONGEST_VALUES]!r} is not one.")


def _near(text: str, known: Iterable[str]) -> str:
    """A sentence with the texts that are spelled like this one, or else with the first ones."""
    key, by_key = key_of(text[:LONGEST_VALUES]), {key_of(one): one[:LONGEST_VALUES] for one in known}
    close = [*difflib.get_close_matches(key, by_key, SHOWN), *(one for one in by_key if key and key in one)]
    shown = ", ".join(repr(by_key[one]) for one in list(dict.fromkeys(close or by_key))[:SHOWN])
    more = " and more" if len(by_key) > SHOWN else ""
    return f"Did you mean {shown}?" if close else f"There are: {shown or 'none'}{more}."
