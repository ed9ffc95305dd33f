"""Which column holds the user, the item, the rating and the time. It looks only at a header and a sample."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection.cells import (
    is_blank,
    is_counter,
    is_date,
    is_number,
    is_rating,
    is_time,
    mostly,
    rough_numbers,
)
from lowrank_recsys.data._detection.names import SURE, has_role, is_id_name, is_index_name, rank, words_of
from lowrank_recsys.data._notes import Notes, listing, option, quote
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._table import FrameTable, SourceTable

ROLES = ("user", "item", "rating")
# Percentages are the widest scale in common use.
HIGHEST_USUAL_RATING = 100


def rating_columns(sample: pd.DataFrame, **options: Any) -> dict[str, Hashable]:
    """The labels of `sample`'s user, item, rating and perhaps timestamp columns, as `load_ratings` would choose."""
    notes = Notes()
    table = FrameTable(sample)
    chosen = choose_columns(table, ReadOptions(**options), notes)
    notes.warn()
    return {role: table.frame.columns[position] for role, position in chosen.items()}


def choose_columns(
    table: SourceTable, options: ReadOptions, notes: Notes, needed: Sequence[str] = ROLES
) -> dict[str, int]:
    """The position for each needed role: as given, else by name, else by order. Ratings bring their time along."""
    roles = [*needed, "timestamp"] if "rating" in needed and options.timestamp is not False else list(needed)
    chosen = {
        role: find_column(table, given, option(role)) for role in roles if (given := getattr(options, role)) is not None
    }
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"One column cannot have two roles, but {_describe(table, chosen)}.")
    for role in sorted(set(roles) - set(chosen), key=("rating", "timestamp", "user", "item").index):
        if (position := _by_name(table, role, set(chosen.values()), options, notes)) is not None:
            chosen[role] = position
    if not chosen.keys() >= set(needed):
        _by_order(table, [role for role in needed if role not in chosen], chosen, notes, "timestamp" in roles)
    elif "timestamp" in roles and "timestamp" not in chosen and table.header is None:
        _add_time(table, [at for at in range(table.width) if at not in chosen.values()], chosen)
    return {role: chosen[role] for role in roles if role in chosen}


def find_column(table: SourceTable, given: Hashable, keyword: str) -> int:
    """The column that a user means by a name or a position."""
    header = table.header or []
    is_position = isinstance(given, Integral) and not isinstance(given, bool)
    found = [at for at, label in enumerate(header) if type(label) is type(given) and label == given]
    if not found and isinstance(given, str):
        found = [at for at, label in enumerate(header) if words_of(str(label)) == words_of(given) != ()]
        is_position = not found and given.isascii() and given.removeprefix("-").isdigit()
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{table.name} has {len(found)} columns called {quote(given)}. Give {keyword} a position.")
    if is_position and -table.width <= (position := int(given)) < table.width:  # type: ignore[call-overload]
        return position % table.width
    raise InputError(f"{keyword} is {quote(given)}, but {table.name} has no such column. {_inventory(table)}")


def _by_name(table: SourceTable, role: str, taken: set[int], options: ReadOptions, notes: Notes) -> int | None:
    names = table.names
    ranks = {at: found for at, name in enumerate(names) if at not in taken and (found := rank(role, name)) is not None}
    if "u" not in names:  # beside j, an i is the row
        ranks = {at: found for at, found in ranks.items() if names[at] != "i"}
    if role == "timestamp":
        for at in sorted(ranks, key=ranks.__getitem__):
            cells = table.sample(at)[:20]
            if (
                options.date_format
                or mostly(is_time, cells)
                or (ranks[at] <= SURE and (mostly(is_number, cells) or not any(cells)))
            ):
                return at
        for at in (at for at in ranks if ranks[at] <= SURE):
            example = quote(next(filter(None, table.sample(at))))
            notes.say(
                f"Left out {table.label(at)}: {example} is not a known way to write a time. "
                f"To use it, give {option('timestamp')} and {option('date_format')}."
            )
        return None
    if role == "rating" and (len(ranks) > 1 or any(found > 2 for found in ranks.values())):
        # "rating" may hold an age limit, and "note" a remark.
        numeric = {at: found for at, found in ranks.items() if mostly(is_rating, table.sample(at))}
        ranks = numeric or {at: found for at, found in ranks.items() if found <= 2}
    if not ranks:
        return None
    best, *rivals = sorted(ranks, key=ranks.__getitem__)
    if tied := [at for at in rivals if ranks[at] == ranks[best]]:
        raise InputError(
            f"In {table.name}, any of {listing(names[at] for at in (best, *tied))} could be the {role}. "
            f"Choose with {option(role)}."
        )
    if close := [names[at] for at in rivals if role == "rating" or ranks[at] <= 3]:
        notes.say(f"Took the {role} from {table.label(best)}, not {listing(close)}. Choose with {option(role)}.")
    return best


def _by_order(table: SourceTable, open_roles: list[str], chosen: dict[str, int], notes: Notes, timed: bool) -> None:
    """Give the open roles to the columns left over, in Surprise's order: user, item, rating."""
    names, anchored = table.names, table.header is not None and bool(chosen.keys() - {"timestamp"})
    free = [at for at in range(table.width) if at not in chosen.values() and (names[at] or any(table.sample(at)))]
    if anchored:
        free = [at for at in free if not has_role(names[at])]
    usual = free[: len(open_roles)]
    if len(free) > len(open_roles) and _is_row_numbers(table, free, open_roles):
        free.pop(0)
    if "rating" in open_roles and len(free) >= len(open_roles):
        chosen["rating"] = _rating_among(table, free, len(open_roles) - 1, anchored)
        free.remove(chosen["rating"])
    id_roles = [role for role in open_roles if role != "rating"]
    if anchored and id_roles and len(free) > len(id_roles):
        free = [at for at in free if is_id_name(names[at])] or [
            at for at in free if not mostly(is_time, table.sample(at))
        ]
        if len(free) > len(id_roles):
            raise _not_found(table, id_roles)
    if len(free) < len(id_roles) or ("rating" in open_roles and "rating" not in chosen):
        raise _not_found(table, open_roles if anchored else open_roles[len(free) :])
    chosen.update(zip(id_roles, free, strict=False))

    rest = free[len(id_roles) :]
    if timed and "timestamp" not in chosen:
        _add_time(table, rest, chosen)
    guessed = {role: chosen[role] for role in open_roles}
    unexplained = "rating" in open_roles and any(at not in chosen.values() for at in rest)
    if list(guessed.values()) != usual or unexplained or (table.header is not None and not table.typed):
        notes.say(
            f"The columns of {table.name} do not say what they are, so {_describe(table, guessed)}. "
            f"If that is wrong, give {', '.join(map(option, open_roles))}."
        )


def _is_row_numbers(table: SourceTable, free: list[int], open_roles: list[str]) -> bool:
    if table.header is not None:
        cells = table.sample(free[0])
        return is_index_name(table.names[free[0]]) and len(set(cells)) == len(cells)
    last = free[len(open_roles)]
    return "rating" in open_roles and is_counter(table.sample(free[0])) and _is_rating_like(table.sample(last))


def _is_rating_like(cells: list[str]) -> bool:
    numbers = sorted(map(abs, rough_numbers(cells)))
    return mostly(is_number, cells) and bool(numbers) and numbers[len(numbers) // 2] <= HIGHEST_USUAL_RATING


def _rating_among(table: SourceTable, free: list[int], usual: int, anchored: bool) -> int:
    """The usual place for the rating, unless it holds text or times while just one other column could be it."""
    samples = {at: table.sample(at) for at in free if not is_id_name(table.names[at])}
    if table.header is not None:
        samples = {
            at: cells for at, cells in samples.items() if not (is_index_name(table.names[at]) and is_counter(cells))
        }
    numeric = [at for at, cells in samples.items() if mostly(is_rating, cells) or all(map(is_blank, cells))]
    likely = [at for at in numeric if _is_rating_like(samples[at])]
    if anchored and len(free) > usual + 1:
        likely = [at for at in likely if at in free[usual:]] or likely
    elif free[usual] in numeric and not mostly(is_time, samples[free[usual]]):
        return free[usual]
    else:
        likely = [at for at in likely if at in free[usual:]]
        # The only numbers, wherever they stand, unless they never repeat: those are the ids in a file of titles.
        if not likely and len(numeric) == 1 and len(set(cells := samples[numeric[0]])) <= len(cells) / 2:
            likely = numeric
    if len(likely) == 1:
        return likely[0]
    if free[usual] in numeric and not anchored:
        return free[usual]
    example = next(filter(None, table.sample(free[usual])), "")
    detail = f" Its {table.label(free[usual])} holds {quote(example)}." if not likely else ""
    raise _not_found(table, ["rating"], detail)


def _add_time(table: SourceTable, free: list[int], chosen: dict[str, int]) -> None:
    for at in free:
        # Under a name that is not a time's, a large number is more likely an id.
        if mostly(is_date if is_id_name(table.names[at]) else is_time, table.sample(at)):
            chosen["timestamp"] = at
            return


def _describe(table: SourceTable, chosen: dict[str, int]) -> str:
    return ", ".join(f"the {role} is {table.label(position)}" for role, position in chosen.items())


def _inventory(table: SourceTable) -> str:
    if table.header is not None:
        return f"Its columns are {listing(table.names)}."
    row = [cell for at in range(min(table.width, 20)) for cell in table.sample(at)[:1]]
    return f"It has no header, and its first row is {listing(row)}; positions count from 0."


def _not_found(table: SourceTable, roles: list[str], detail: str = "") -> InputError:
    mend = f"Choose with {', '.join(map(option, roles))}"
    if table.width == 1 and not table.typed:
        mend = f"If the fields were not told apart, give {option('separator')}"
    elif "rating" in roles and table.width > 3:
        mend += f"; for a table with a column for each item, give {option('layout')} as 'wide'"
    return InputError(f"Found no {' or '.join(roles)} column in {table.name}. {_inventory(table)}{detail} {mend}.")
