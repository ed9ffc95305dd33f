"""What a table of ratings may hide: pairs rated twice, a code for "unrated", or a column that is no rating."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection.cells import EARLIEST_EPOCH
from lowrank_recsys.data._detection.columns import HIGHEST_USUAL_RATING
from lowrank_recsys.data._notes import Notes, counted, option, quote
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._ratings import Ratings

ALL_EQUAL = "All ratings are equal"

_SAMPLE = 4096
_USUAL_CODES = {-9999, -999, -99, -9, -1, 9, 98, 99, 255, 999, 9999, 99999}
# Half stars up to ten. Ratings with more levels than this may be counts, whose largest value always stands apart.
_MOST_STAR_LEVELS = 21
# On a true scale the lowest rating is seldom much commoner than the one above it.
_ZERO_EXCESS = 1.5
_RULES = {"latest": "the latest", "last": "the last", "first": "the first", "mean": "the mean"}


def merge_repeats(ratings: Ratings, rule: str | None, place: Callable[[int], str], notes: Notes) -> np.ndarray | None:
    """Which ratings stay, or None if no pair is repeated. The rule "mean" changes the values in place."""
    keys = _pair_keys(ratings)
    if (keys[1:] > keys[:-1]).all():
        return None
    keys.sort()
    repeated = keys[1:][keys[1:] == keys[:-1]]
    del keys
    if not len(repeated):
        return None
    keys = _pair_keys(ratings)
    rows = np.flatnonzero(pd.Series(keys, copy=False).isin(np.unique(repeated)))
    rule = rule or "latest"
    if rule == "latest" and ratings.timestamps is not None:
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
    if rule == "mean":
        ratings.values[kept] = np.add.reduceat(ratings.values[rows], starts) / sizes
    notes.say(
        f"Merged away {counted(len(repeated), 'duplicate row')}, keeping {_RULES[rule]} rating of each repeated pair: "
        f"{example}. Choose the rule with {option('duplicates')}."
    )
    stays = np.ones(len(ratings), dtype=bool)
    stays[rows] = False
    stays[kept] = True
    return stays


def _pair_keys(ratings: Ratings) -> np.ndarray:
    users, items = ratings.shape
    keys: np.ndarray = ratings.user_codes.astype(np.int32 if users * items < 2**31 else np.int64)
    keys *= items
    keys += ratings.item_codes
    return keys


def note_suspicions(ratings: Ratings, extremes: tuple[float, float], options: ReadOptions, notes: Notes) -> None:
    """Say if the values do not look like ratings. Nothing is said if the user gave the scale."""
    (low, high), values = extremes, ratings.values
    if options.scale is not None:
        return
    if low == high:
        notes.say(
            f"{ALL_EQUAL} to {low:g}, so there is nothing to predict. If they come from the wrong column, "
            f"give {option('rating')}; if they are right, give their {option('scale')}."
        )
        return
    levels = np.unique(np.r_[values[:: max(1, len(values) // _SAMPLE)], low, high])
    if options.rating is None and (kind := _other_kind(levels, ratings)):
        notes.say(
            f"The ratings run from {low:.15g} to {high:.15g} and look like {kind}. If they come from the wrong column, "
            f"give {option('rating')}; if they are right, give their {option('scale')}."
        )
        return
    for end in (0, -1):
        # The sample can miss rare values, so what it suspects is checked on all of them.
        if _stands_apart(levels, end, values) and _stands_apart(exact := np.unique(values), end, values):
            code, rest = exact[end], np.delete(exact, end)
            number = int(np.count_nonzero(values == code))
            notes.say(
                f"{code:g} may be a code for unrated: it stands in {counted(number, 'rating')}, "
                f"and the others run from {rest[0]:g} to {rest[-1]:g}. If so, give missing={code:g} "
                f"(--missing {code:g}); if it is a rating, give the {option('scale')}."
            )


def _other_kind(levels: np.ndarray, ratings: Ratings) -> str | None:
    if np.median(levels) >= EARLIEST_EPOCH:
        return "timestamps"
    if (levels % 1).any() or levels[0] < 0:
        return None
    if len(levels) > 3 and levels[-2] > HIGHEST_USUAL_RATING:
        return "ids"
    # The items are 1 to 5 and the ratings 1 to 40: the two columns have changed places.
    few = min((ratings.users, ratings.items), key=len)
    swapped = len(levels) > 11 >= len(few) > 2 and few.dtype.kind == "i" and few.max() <= 10
    return "ids" if swapped and ratings.origin.get("rating", "").removeprefix("column ").isdigit() else None


def _stands_apart(levels: np.ndarray, end: int, values: np.ndarray) -> bool:
    """Whether the lowest (`end` 0) or the highest (-1) level lies off the scale that the others make."""
    code, rest = levels[end], np.delete(levels, end)
    if len(rest) < 2:
        return bool(abs(code) > 9 and code in _USUAL_CODES and abs(rest[0]) < abs(code) / 2)
    if rest[-1] in _USUAL_CODES and rest[-1] > 10 and len(rest) > 2:
        rest = rest[:-1]  # a code at the other end as well
    span, gap = rest[-1] - rest[0], abs(code - rest[end])
    if code == -1 and rest[0] >= 0 and rest[-1] >= 3:
        return True
    if code == 0 and end == 0 and rest[0] >= 0.5 and 3 <= rest[-1] <= 10:
        zeros, above = (np.count_nonzero(values == level) for level in (0, rest[0]))
        off_step = len(rest) > 3 and gap > 1.5 * np.diff(rest).max()
        return bool(off_step or zeros > _ZERO_EXCESS * above + 2 * np.sqrt(above))
    if code in _USUAL_CODES and code != -1:
        return bool(gap > span / 2 and (abs(code) > 9 or len(rest) > 3))
    return bool(3 < len(rest) <= _MOST_STAR_LEVELS and gap > 2 * span)
