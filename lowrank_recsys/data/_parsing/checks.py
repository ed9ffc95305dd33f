"""What a table of ratings may hide: a code for "unrated", counts, or a column that holds no ratings or no users."""

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._history import Events
from lowrank_recsys.data._detection.cells import EARLIEST_EPOCH, HIGHEST_USUAL_RATING, MOST_STARS
from lowrank_recsys.data._detection.names import SURE, is_certain, rank
from lowrank_recsys.data._notes import OWN_RATINGS, Notes, counted, option, settings
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._ratings import Ratings
from lowrank_recsys.data._table import SourceTable

ALL_EQUAL = "All ratings are equal"

_SAMPLE = 4096
_USUAL_CODES = {-9999, -999, -99, -9, -1, 9, 98, 99, 255, 999, 9999, 99999}
# Half stars up to ten. Ratings with more levels than this may be counts, whose largest value always stands apart.
_MOST_STAR_LEVELS = 21
# On a true scale the lowest rating is seldom much commoner than the one above it.
_ZERO_EXCESS = 1.5
# Counts reach many times their median. Ratings and evenly used ids reach about twice theirs.
_LONG_TAIL = 5
# With fewer repeats, the ratings of each item can agree by chance.
_ENOUGH_REPEATS = 20
# A list of items may hold a few twice, as with two editions of a book.
_NEARLY_ALL = 0.95
# Few logs repeat their pairs more often than this on average.
_EVENTS_PER_PAIR = 5
# The fewest rows that count against a column with a poor name for users, and against one with a fair name.
_FEW_ROWS, _MANY_ROWS = 5, 20
_OTHERWISE = (
    f"If they come from the wrong column, give {option('rating')}; if they are right, give their {option('scale')}."
)


def check_ids_repeat(ratings: Ratings, table: SourceTable, chosen: dict[str, int], is_bare: bool, notes: Notes) -> None:
    """Refuse a list of items in which some attribute, such as "members" or "Author", was taken for the user.

    `is_bare` says that the table was taken for clicks only because it has no other columns.
    """
    (users, items), name = ratings.shape, table.names[chosen["user"]]
    is_guess = rank("user", name) is None
    is_plain = is_guess and not is_bare and (table.header is None or table.width <= len(chosen) + 1)
    is_fair = is_plain or (rank("user", name) == 3 and name[-1] not in "sS")
    if is_certain("user", name) or users < 3 or _has_many_pairs(ratings):
        return
    if len(ratings) < (_MANY_ROWS if is_fair else _FEW_ROWS):
        return
    is_list = items >= _NEARLY_ALL * len(ratings)
    if not (is_list or (is_guess and is_bare and users == len(ratings))):
        return
    cause = f"Each {'item' if is_list else 'user'} would have a single row, as in a list of titles."
    mend = f"If {table.label(chosen['user'])} holds the users, give {settings(user=table.key(chosen['user']))}."
    # Where order alone chose both ids, the table is no likelier to list items than anything else.
    if not (is_plain and rank("item", table.names[chosen["item"]]) is None):
        raise InputError(f"Found no user column in {table.name}. {cause} {OWN_RATINGS} {mend}")
    notes.say(f"{table.name} may have no user column. {cause} {mend}")


def _has_many_pairs(ratings: Ratings) -> bool:
    """Whether the first events show more pairs than a list could have, which spares a long log adding up the rest."""
    most = max(ratings.shape) / _NEARLY_ALL
    if (log := ratings._clicks) is None or len(log) <= (head := int(_EVENTS_PER_PAIR * most)):
        return False
    return len(ratings._of_events(np.arange(head))) > most


def note_suspect_counts(
    events: Events, n_items: int, origin: dict[str, str], options: ReadOptions, notes: Notes
) -> None:
    """Say if the counts of clicks may be the items' totals, or may have points between their thousands."""
    if options.rating is None and _follows_from_item(events.items, events.values, n_items):
        mend = f"To count every row once, give {settings(rating=False)}."
        notes.say(f"Each item has the same count from all its users, as if it were the item's total. {mend}")
    counts, is_text = np.abs(events.values[:_SAMPLE]), "separator" in origin or "sheet" in origin
    to_two, to_three = (np.abs(counts.round(places) - counts) < 1e-9 for places in (2, 3))
    if is_text and options.decimal is None and counts.min() >= 1 and to_three.all() and not to_two.all():
        mend = f"If the point marks thousands, give {settings(decimal=',')}."
        notes.say(f"Counts such as {counts[to_two.argmin()]:.3f} were read as fractions. {mend}")


def note_suspicions(ratings: Ratings, extremes: tuple[float, float], options: ReadOptions, notes: Notes) -> None:
    """Say if the values do not look like ratings. Nothing is said if the user gave the scale."""
    (low, high), values = extremes, ratings.values
    if options.scale is not None:
        return
    if low == high:
        notes.say(
            f"{ALL_EQUAL} to {low:g}, so there is nothing to predict. If the rows are clicks or purchases, give "
            f"{settings(implicit=True)}. {_OTHERWISE}"
        )
        return
    levels = np.unique(np.r_[values[:: max(1, len(values) // _SAMPLE)], low, high])
    if _are_counts(levels, ratings):
        notes.say(
            f"The ratings run from {low:.15g} to {high:.15g} and look like counts, such as plays or purchases. "
            f"If they are, give {settings(implicit=True)}. {_OTHERWISE}"
        )
        return
    if options.rating is None and (kind := _other_kind(levels, ratings)):
        notes.say(f"The ratings run from {low:.15g} to {high:.15g} and look like {kind}. {_OTHERWISE}")
        return
    is_plain = ratings.origin.get("rating") == "column 'rating'" and not (levels % 0.5).any()
    if options.rating is None and not is_plain and _follows_from_item(ratings.item_codes, values, ratings.shape[1]):
        notes.say(f"Each item has the same rating from all its users, as if it were the item's average. {_OTHERWISE}")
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


def _are_counts(levels: np.ndarray, ratings: Ratings) -> bool:
    """Whether the column is named as counts are, or has a long tail far above its typical value."""
    if levels[0] < 0 or levels[-1] >= EARLIEST_EPOCH:
        return False
    if (rank("count", ratings.origin.get("rating", "").removeprefix("column ")) or SURE) < SURE:
        return True
    typical = np.median(ratings.values[:: max(1, len(ratings) // _SAMPLE)])
    return len(levels) > 3 and bool(levels[-2] > max(MOST_STARS, _LONG_TAIL * typical))


def _follows_from_item(items: np.ndarray, values: np.ndarray, n_items: int) -> bool:
    if len(values) < n_items + _ENOUGH_REPEATS or values.min() == values.max():
        return False
    last = np.empty(n_items)
    # The start of the table is enough to clear nearly every one.
    for rows in (slice(16 * _SAMPLE), slice(None)):
        last[items[rows]] = values[rows]
        if (last[items[rows]] != values[rows]).any():
            return False
    return True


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
