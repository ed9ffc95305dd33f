"""The forms in which callers pass events to a fitted model: for an update, as recent ones, or as a newcomer's."""

import math
import os
from collections.abc import Iterator, Mapping, Set
from dataclasses import replace
from decimal import Decimal
from numbers import Number, Real
from typing import Any

import numpy as np
import pandas as pd
from surprise import Dataset, Trainset

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import UNKNOWN, IdMap, as_index
from lowrank_recsys._history import Events
from lowrank_recsys.data import Ratings, load_like
from lowrank_recsys.recommender._arguments import one_or_many
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._training import Training, read_training

# The concrete types first, because asking an abstract class is slow.
_NUMBERS = (float, int, Real, Decimal)
_OWNER = "(user)"


def is_empty(source: object) -> bool:
    if isinstance(source, Ratings):  # returns alone make no pair
        return not len(source._log()[0])
    return isinstance(source, list | tuple | np.ndarray | pd.DataFrame) and not len(source)


def load_for(fitted: Fitted, source: Any, **keywords: Any) -> Ratings:
    """Read more events as the model's own were read."""
    return load_like(source, fitted.reading, **{**fitted.load_keywords, **keywords})


def read_new(source: Any, fitted: Fitted, **keywords: Any) -> Training:
    """A table of events of any users and items."""
    if source is None or is_empty(source):
        nobody = IdMap([], "user"), IdMap([], "item")
        return Training(*nobody, fitted.scale, np.empty(0, np.int32), Events.none())
    if isinstance(source, list | tuple):
        _check_row(source[0], fitted.row_fields)
    if not isinstance(source, Ratings | Trainset | Dataset):
        source = load_for(fitted, source, blanks="error", **keywords)
    new = read_training(source)
    if new.implicit != fitted.implicit:
        fitted_to, given = ("ratings", "clicks") if new.implicit else ("clicks", "ratings")
        raise InputError(
            f"The model was fitted to {fitted_to}, but these are {given}. "
            f"Load them with load_ratings(..., implicit={fitted.implicit})."
        )
    return new.timed_unless(fitted.use_time is False)


def _check_row(row: object, fields: tuple[str, ...]) -> None:
    """The loader would advise options that `update` does not have."""
    if isinstance(row, Number) or (isinstance(row, tuple | list) and len(row) < len(fields)):
        raise InputError(f"Each new row must be a tuple ({', '.join(fields)}), but the first is {row!r}.")


def recent_events(given: Any, fitted: Fitted, users: pd.Index) -> tuple[np.ndarray, Events]:
    """For the events of `recent=` that belong to one of the distinct `users`: which of them, and the events."""
    given = list(given) if isinstance(given, Iterator) else given
    if not (is_empty(given) or _has_users(given, fitted)):
        if len(users) != 1:
            raise InputError(
                f"recent= is one user's list or mapping, but {len(users):,} users are asked about. "
                "Give a table with a column of users."
            )
        events, known = _in_positions(*_listed(given, fitted), fitted)
        return np.zeros(np.count_nonzero(known), np.int32), events[known]
    new = read_new(given, fitted)
    owners = IdMap(users, "user").codes(new.users.index)[new.owners]
    asked = owners != UNKNOWN
    if len(asked) and len(users) and not asked.any():
        notify(f"recent= has no event of the users asked about, but only of others, such as {new.users.index[0]}.")
    events, known = _in_positions(new.items.index, new.events[asked], fitted)
    return owners[asked][known].astype(np.int32), events[known]


def newcomer_events(given: Any, fitted: Fitted) -> Events:
    """One person's events, of the items that the model knows."""
    ids, events = _tabled(given, fitted) if _is_table(given) else _listed(given, fitted)
    if len(ids) and (fitted.items.codes(ids) == UNKNOWN).all():
        raise InputError(f"The model knows none of the items, such as {ids.tolist()[0]!r}. See model.items_.")
    events, known = _in_positions(ids, events, fitted)
    return events[known]


def _in_positions(ids: pd.Index, events: Events, fitted: Fitted) -> tuple[Events, np.ndarray]:
    """The events with the model's positions in place of those in `ids`, and a flag for those of a known item."""
    fitted.scale_with(events.values)
    codes = fitted.items.codes(ids)[events.items].astype(np.int32)
    if (unknown := codes == UNKNOWN).any():
        (example,) = ids[events.items[[unknown.argmax()]]].tolist()
        notify(f"Events with items that the model does not know are left out: {unknown.sum():,}, first {example!r}.")
    return replace(events, items=codes), ~unknown


def _is_table(given: object) -> bool:
    """A table of one column is a list of items."""
    shape: tuple[int, ...] = getattr(given, "shape", ())
    return isinstance(given, Ratings) or (len(shape) == 2 and shape[1] > 1)


def _has_users(given: Any, fitted: Fitted) -> bool:
    """Whether this is a table, a file or a list of rows as `update` takes them."""
    if isinstance(given, list | tuple) and isinstance(row := given[0], list | tuple | dict):
        return len(row) >= len(fitted.row_fields) and row not in fitted.items
    is_file = isinstance(given, str | os.PathLike) and fitted.items.code(given) == UNKNOWN
    return is_file or _is_table(given) or isinstance(given, Trainset) or hasattr(given, "read")


def _tabled(table: Any, fitted: Fitted) -> tuple[pd.Index, Events]:
    """One person's table needs no column of users."""
    keywords = {}
    if not isinstance(table, Ratings):
        table = table.to_pandas() if hasattr(table, "to_pandas") else pd.DataFrame(table)
        names = (name for name in (fitted.reading.get("user"), "user") if isinstance(name, str))
        column = next((name for name in names if name in table), None)
        table, keywords = table if column else table.assign(**{_OWNER: 0}), {"user": column or _OWNER}
    new = read_new(table, fitted, **keywords)
    if len(new.users) > 1:
        raise InputError(
            f"The table holds the events of {len(new.users):,} users. Keep one person's rows, or pass it as "
            "recommend(users, recent=table)."
        )
    return new.items.index, new.events


def _listed(given: Any, fitted: Fitted) -> tuple[pd.Index, Events]:
    """The items of a list, a set or a mapping, and an event for each. A list is in order, the oldest first."""
    ids, values, in_order = (_listed_clicks if fitted.implicit else _listed_ratings)(given, fitted.items)
    for item, value in zip(ids, values, strict=True):
        if not (isinstance(value, _NUMBERS) and math.isfinite(value)):
            raise InputError(f"The {fitted.value_name} of item {item!r} is {value!r}. It must be a finite number.")
    events = Events(np.arange(len(ids), dtype=np.int32), np.array(values, dtype=np.float64))
    return as_index(ids), fitted.history.in_sequence(events) if in_order else events


def _listed_clicks(given: Any, items: IdMap) -> tuple[list[Any], list[Any], bool]:
    if not isinstance(given, Mapping | pd.Series) or (isinstance(given, pd.Series) and _holds_items(given, items)):
        ids = one_or_many(given, items).tolist()
        return ids, [1.0] * len(ids), not isinstance(given, Set)
    for item, value in given.items():
        if isinstance(value, _NUMBERS) and math.isfinite(value) and value <= 0:
            raise InputError(f"The count of item {item!r} is {value!r}. It must be above zero; or leave the item out.")
    return [item for item, _ in given.items()], [value for _, value in given.items()], False


def _listed_ratings(given: Any, items: IdMap) -> tuple[list[Any], list[Any], bool]:
    if isinstance(given, list | tuple) and all(isinstance(row, list | tuple) and len(row) == 2 for row in given):
        return [item for item, _ in given], [rating for _, rating in given], True
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(
            "Pass the ratings as {item: rating}, as a Series of ratings indexed by item, as a list of (item, rating), "
            "or as a table."
        )
    ids = [item for item, _ in given.items()]
    codes = [code for code in items.codes(ids).tolist() if code != UNKNOWN]
    if len(set(codes)) < len(codes):
        raise InputError(f"Item {items.index.tolist()[np.bincount(codes).argmax()]!r} is rated twice. Keep one rating.")
    return ids, [rating for _, rating in given.items()], False


def _holds_items(series: pd.Series, items: IdMap) -> bool:
    """Whether a Series lists items, as `frame["item"]` does, or gives a count for each item in its index."""
    if series.name == "item" or not pd.api.types.is_numeric_dtype(series):
        return True
    if series.index.name is None and len(series) and all(value in items for value in series.tolist()):
        raise InputError(
            "Cannot tell whether this Series lists items or gives counts by item. "
            "Pass series.tolist() for items, or series.to_dict() for counts."
        )
    return False
