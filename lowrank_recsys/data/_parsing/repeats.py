"""Pairs that stand in more than one row. Clicks add up; of ratings, one stays."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._history import time_order
from lowrank_recsys.data._notes import Notes, counted, option, quote

if TYPE_CHECKING:
    from lowrank_recsys.data._ratings import Ratings

_RULES = {"latest": "the latest", "last": "the last", "first": "the first", "mean": "the mean"}


def merge_repeats(ratings: "Ratings", rule: str | None, place: Callable[[int], str], notes: Notes) -> np.ndarray | None:
    """Leave one row for each pair, in place, and flag the rows that stay unless all do.

    `rule` is the option `duplicates`, and `place` names a row.
    """
    rule = rule or "latest"
    rule = "last" if rule == "latest" and ratings.timestamps is None else rule
    if (repeats := _find_repeats(ratings, by_time=rule == "latest")) is None:
        return None
    rows, starts = repeats
    example = _first_repeat(ratings, rows, place)
    if rule == "error":
        raise InputError(f"A pair is rated twice: {example}. Remove one, or give another {option('duplicates')}.")
    notes.say(
        f"Merged away {counted(len(rows) - len(starts), 'duplicate row')}, keeping {_RULES[rule]} rating of each "
        f"repeated pair: {example}. Choose the rule with {option('duplicates')}."
    )
    return _merge(ratings, rows, starts, rule)


def add_up_repeats(clicks: "Ratings") -> None:
    """Leave the latest row of each pair, with the pair's total count."""
    if (repeats := _find_repeats(clicks, by_time=True)) is not None:
        _merge(clicks, *repeats, "sum")


def pair_keys(user_codes: np.ndarray, item_codes: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """A number for each pair."""
    keys: np.ndarray = user_codes.astype(np.int32 if shape[0] * shape[1] < 2**31 else np.int64)
    keys *= shape[1]
    keys += item_codes
    return keys


def _find_repeats(ratings: "Ratings", by_time: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """The rows of the repeated pairs, pair by pair, and where each pair starts among them."""
    keys = pair_keys(ratings.user_codes, ratings.item_codes, ratings.shape)
    if (keys[1:] > keys[:-1]).all():
        return None
    keys.sort()
    repeated = keys[1:][keys[1:] == keys[:-1]]
    del keys
    if not len(repeated):
        return None
    keys = pair_keys(ratings.user_codes, ratings.item_codes, ratings.shape)
    rows = np.flatnonzero(pd.Series(keys, copy=False).isin(np.unique(repeated)))
    if by_time and ratings.timestamps is not None:
        rows = rows[np.argsort(time_order(ratings.timestamps[rows]), kind="stable")]
    rows = rows[np.argsort(keys[rows], kind="stable")]
    return rows, np.flatnonzero(np.r_[True, np.diff(keys[rows]) != 0])


def _first_repeat(ratings: "Ratings", rows: np.ndarray, place: Callable[[int], str]) -> str:
    user, item = ratings.user_codes[rows.min()], ratings.item_codes[rows.min()]
    first, again = np.sort(rows[(ratings.user_codes[rows] == user) & (ratings.item_codes[rows] == item)])[:2]
    pair = f"user {quote(ratings.users[user])} rates item {quote(ratings.items[item])}"
    return f"{pair} at {place(first)} and again at {place(again).rpartition(', ')[2]}"


def _merge(ratings: "Ratings", rows: np.ndarray, starts: np.ndarray, rule: str) -> np.ndarray:
    sizes = np.diff(starts, append=len(rows))
    kept = rows[starts if rule == "first" else starts + sizes - 1]
    if rule in ("sum", "mean"):
        ratings.values = ratings.values.copy()  # the events may share them
        ratings.values[kept] = np.add.reduceat(ratings.values[rows], starts) / (sizes if rule == "mean" else 1)
    stays = np.ones(len(ratings), dtype=bool)
    stays[rows] = False
    stays[kept] = True
    for name in ("user_codes", "item_codes", "values", "timestamps"):
        if (array := getattr(ratings, name)) is not None:
            setattr(ratings, name, array[stays])
    return stays
