"""Pairs that stand in more than one row. Clicks add up; of ratings, one stays."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._notes import Notes, counted, option, quote
from lowrank_recsys.data._ratings import Ratings

_RULES = {"latest": "the latest", "last": "the last", "first": "the first", "mean": "the mean"}


def merge_repeats(ratings: Ratings, rule: str | None, place: Callable[[int], str], notes: Notes) -> None:
    """Leave one row for each pair, in place. `rule` is the option `duplicates`, and `place` names a row."""
    keys = _pair_keys(ratings)
    if (keys[1:] > keys[:-1]).all():
        return
    keys.sort()
    repeated = keys[1:][keys[1:] == keys[:-1]]
    del keys
    if not len(repeated):
        return
    keys = _pair_keys(ratings)
    rows = np.flatnonzero(pd.Series(keys, copy=False).isin(np.unique(repeated)))
    rule = rule or ("sum" if ratings.implicit else "latest")
    if rule in ("latest", "sum") and ratings.timestamps is not None:
        rows = rows[np.argsort(np.nan_to_num(ratings.timestamps[rows], nan=-np.inf), kind="stable")]
    elif rule == "latest":
        rule = "last"
    rows = rows[np.argsort(keys[rows], kind="stable")]
    starts = np.flatnonzero(np.r_[True, np.diff(keys[rows]) != 0])
    sizes = np.diff(starts, append=len(rows))

    earliest = rows[keys[rows] == keys[rows.min()]]
    first, again = np.sort(earliest)[:2]
    user, item = ratings.users[ratings.user_codes[first]], ratings.items[ratings.item_codes[first]]
    example = (
        f"user {quote(user)} rates item {quote(item)} at {place(first)} and again at {place(again).rpartition(', ')[2]}"
    )
    if rule == "error":
        raise InputError(f"A pair is rated twice: {example}. Remove one, or give another {option('duplicates')}.")
    kept = rows[starts if rule == "first" else starts + sizes - 1]
    if rule in ("sum", "mean"):
        ratings.values[kept] = np.add.reduceat(ratings.values[rows], starts) / (sizes if rule == "mean" else 1)
    if rule != "sum":
        notes.say(
            f"Merged away {counted(len(repeated), 'duplicate row')}, keeping {_RULES[rule]} rating of each repeated "
            f"pair: {example}. Choose the rule with {option('duplicates')}."
        )
    stays = np.ones(len(ratings), dtype=bool)
    stays[rows] = False
    stays[kept] = True
    for name in ("user_codes", "item_codes", "values", "timestamps"):
        if (array := getattr(ratings, name)) is not None:
            setattr(ratings, name, array[stays])


def _pair_keys(ratings: Ratings) -> np.ndarray:
    users, items = ratings.shape
    keys: np.ndarray = ratings.user_codes.astype(np.int32 if users * items < 2**31 else np.int64)
    keys *= items
    keys += ratings.item_codes
    return keys
