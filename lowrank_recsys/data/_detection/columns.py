"""Which column of a long table holds the user, the item, the rating and the time.

Names propose and contents decide. Each column that could hold the ratings makes one reading of the whole table, and
the reading that the sample contradicts least is taken. If two are left, the user must choose.
"""

import re
from collections.abc import Callable, Hashable
from functools import partial
from numbers import Integral

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection import cells as looks
from lowrank_recsys.data._detection.cells import ColumnSample, count_distinct, mostly
from lowrank_recsys.data._detection.names import (
    SURE,
    count_rank,
    is_event_name,
    is_id_name,
    is_index_name,
    rank,
    words_of,
)
from lowrank_recsys.data._notes import OWN_RATINGS, Notes, listing, option, quote, settings
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._table import SourceTable

IDS = ("user", "item")
# With fewer rows than this, a column can be constant, or follow from another, by chance.
_ENOUGH_ROWS = 8
# Amazon's files of 2018 have no header, and put the product's number before the reviewer's.
_PRODUCT, _REVIEWER = re.compile(r"B0[0-9A-Z]{8}|\d{9}[\dX]"), re.compile(r"A[0-9A-Z]{7,}")

Reading = dict[str, ColumnSample]


def choose_columns(table: SourceTable, options: ReadOptions, notes: Notes) -> dict[str, int]:
    """The position of each role: as given, else by name, else by order. Clicks and pairs may have no "rating"."""
    roles = [role for role in (*IDS, "rating", "timestamp") if getattr(options, role) is not False]
    columns = looks.sample_columns(table)
    given = {role: value for role in roles if (value := getattr(options, role)) is not None}
    named = {role: columns[find_column(table, value, option(role))] for role, value in given.items()}
    if len(set(named.values())) < len(named):
        raise InputError(f"One column cannot have two roles, but {_describe(named)}.")
    for role in ("timestamp", *IDS):
        free = [column for column in columns if column not in named.values()]
        if role in roles and role not in named:
            named |= _id_by_name(role, free, "rating" in roles, notes) if role in IDS else _time(free, options, notes)
    free = [one for one in columns if one not in named.values() and (one.name or table.positional or any(one.cells))]
    reading = _complete(table, named, free, roles, options, notes)
    return {role: reading[role].position for role in roles if role in reading}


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


def _ranked(columns: list[ColumnSample], fit: Callable[[str], int | None]) -> dict[ColumnSample, int]:
    """The columns whose names fit, best first."""
    ranks = {column: found for column in columns if (found := fit(column.name)) is not None}
    return dict(sorted(ranks.items(), key=lambda pair: pair[1]))


def _time(columns: list[ColumnSample], options: ReadOptions, notes: Notes) -> Reading:
    ranks = _ranked(columns, partial(rank, "timestamp"))
    for column, found in ranks.items():
        is_number = found <= SURE and (column.is_numeric or not column.filled)
        if options.date_format or is_number or mostly(looks.is_time, column.filled[:20]):
            return {"timestamp": column}
    for column in (column for column in ranks if ranks[column] <= SURE):
        notes.say(
            f"Left out {column.table.label(column.position)}: {quote(column.filled[0])} is not a known way to write "
            f"a time. To use it, give {option('timestamp')} and {option('date_format')}."
        )
    return {}


def _id_by_name(role: str, columns: list[ColumnSample], strict: bool, notes: Notes) -> Reading:
    # Beside j, an i is the row and not the item.
    ranks = _ranked([one for one in columns if one.name != "i" or "u" in one.table.names], partial(rank, role))
    if not ranks:
        return {}
    best, *rivals = ranks
    tied = [column for column in ranks if ranks[column] == ranks[best]]
    if len(tied) > 1 and (strict or best.position != IDS.index(role)):
        raise _undecided(role, tied)
    if ranks[best] > 2 and not is_id_name(best.name) and not best.is_numeric:
        # A display name gives way to the id that it stands for, since two items can share a name.
        for other in columns:
            related = ranks.get(other) == 5
            if related or (is_id_name(other.name) and not is_event_name(other.name) and other.distinct_share < 1):
                if best.follows_from(other) and count_distinct(other) <= 1.5 * count_distinct(best) > 2 - related:
                    best, rivals = other, [] if related else [best]
                    break
    if close := [column for column in rivals if ranks[column] <= 3 or column in tied]:
        _say_chosen(role, best, close, notes)
    return {role: best}


def _complete(
    table: SourceTable, named: Reading, free: list[ColumnSample], roles: list[str], options: ReadOptions, notes: Notes
) -> Reading:
    """Choose the rating, and give the roles that no name claims to the free columns, in Surprise's order."""
    rated = "rating" in roles and "rating" not in named
    ranks = _ranked(free, count_rank if options.implicit else partial(rank, "rating")) if rated else {}
    # "rating" may hold an age limit, and "note" a remark.
    values = [one for one in ranks if one.is_numeric] or [one for one in ranks if ranks[one] <= 2]
    open_roles = [role for role in IDS if role not in named]
    places = len(open_roles) + (rated and not values)
    spare = [column for column in free if column not in values]
    usual = dict(zip([*open_roles, "rating"][:places], spare, strict=False))
    if spare and _is_row_numbers(spare, places):
        spare.pop(0)
    if "timestamp" in roles and "timestamp" not in named:
        named = named | _time_by_order(spare, len(open_roles), places, options, named.keys() >= {*IDS} and bool(values))
    spare = [column for column in spare if column not in named.values()]
    anchored = table.header is not None and bool(values or named.keys() - {"timestamp"})
    if rated and not values:
        values = _values_by_order(spare, len(open_roles), options)
    readings = [named | {"rating": value} for value in values] or [named]
    readings = [reading | _ids_by_order(reading, spare, anchored, "rating" in roles) for reading in readings]
    if lacking := [role for role in IDS if role not in readings[0]]:
        raise _not_found(table, lacking + ["rating"] * (rated and not values and not options.implicit))
    reading = (
        _least_contradicted(readings, ranks, None if anchored else spare[2:3], options, notes)
        if values
        else readings[0]
    )
    rest = [column for column in spare if column not in reading.values()]
    if rated and "rating" not in reading and not options.implicit and (rest or options.implicit is False):
        raise _not_found(table, ["rating"])

    guessed = {role: one for role, one in reading.items() if role in open_roles or (one in values and one not in ranks)}
    unusual = any(usual.get(role) is not column for role, column in guessed.items()) or ("rating" in guessed and rest)
    if guessed and (unusual or (table.header is not None and not table.typed)):
        notes.say(
            f"The columns of {table.name} do not say what they are, so {_describe(guessed)}. "
            f"If that is wrong, give {', '.join(map(option, guessed))}."
        )
    return reading


def _is_row_numbers(spare: list[ColumnSample], places: int) -> bool:
    first, table = spare[0], spare[0].table
    if table.header is not None:
        is_unnamed = words_of(first.name)[:1] in ((), ("unnamed",)) and looks.is_counter(first.cells)
        return is_unnamed or (len(spare) > places and is_index_name(first.name) and first.distinct_share == 1)
    if table.positional or not len(spare) > places > 2 or (table.typed and max(spare[2].sizes) <= looks.MOST_STARS):
        return False
    return looks.is_counter(first.cells) and spare[places].could_be_ratings


def _time_by_order(spare: list[ColumnSample], ids: int, places: int, options: ReadOptions, all_named: bool) -> Reading:
    """The first column of times. Where an id is expected or named, a large number is an id and only a date counts."""
    for at, column in enumerate([] if all_named else spare):
        is_id = at < ids or is_id_name(column.name)
        # A user who gives a scale means the third column as ratings, however large they are.
        is_rating = at == ids < places == len(spare) and options.implicit is False
        if (at >= ids or len(spare) > places) and mostly(
            looks.is_date if is_id or is_rating else looks.is_time, column.filled[:20]
        ):
            return {"timestamp": column}
    is_tuple = len(spare) == 4 and spare[3].table.positional and (spare[3].is_numeric or not spare[3].filled)
    return {"timestamp": spare[3]} if is_tuple else {}


def _values_by_order(spare: list[ColumnSample], ids: int, options: ReadOptions) -> list[ColumnSample]:
    """The numeric columns after the ids, or else the only numeric one, unless it is the ids in a file of titles."""
    numeric = [one for one in spare if not is_id_name(one.name) and (one.is_numeric or not one.filled)]
    numeric = [one for one in numeric if not (is_index_name(one.name) and one.name and looks.is_counter(one.cells))]
    if after := [column for column in numeric if column in spare[ids:]]:
        return after[:1] if after[0].table.positional else after
    is_only = len(numeric) == 1 and len(spare) > ids and not options.implicit
    return numeric if is_only and numeric[0].distinct_share <= 0.5 else []


def _ids_by_order(reading: Reading, spare: list[ColumnSample], anchored: bool, strict: bool) -> Reading:
    """Beside named columns, the ids must be the only ones that are left; pairs may rely on their order even so."""
    roles = [role for role in IDS if role not in reading]
    free = [column for column in spare if column not in reading.values()]
    if anchored:
        taken = ("rating", "timestamp", *IDS) if strict else ("rating", "timestamp")
        free = [
            one for one in free if words_of(one.name) != ("year",) and all(rank(r, one.name) is None for r in taken)
        ]
        if len(free) > len(roles):
            free = [column for column in free if is_id_name(column.name)] or free
        in_place = all(column.position == IDS.index(role) for role, column in zip(roles, free, strict=False))
        if len(free) > len(roles) and (strict or not in_place):
            return {}
    elif len(free) >= len(roles) == 2 and not free[0].table.positional:
        if mostly(_PRODUCT.fullmatch, free[0].cells) and mostly(_REVIEWER.fullmatch, free[1].cells):
            roles.reverse()
    return dict(zip(roles, free, strict=False))


def _contradictions(reading: Reading, name_rank: int | None, is_usual: bool) -> int:
    """In how many ways the sample speaks against this reading's rating."""
    value, pairs = reading["rating"], count_distinct(*(reading[role] for role in IDS))
    is_constant = len(set(value.filled)) == 1
    # A genre or an average is the same wherever the item stands, as an age is for the user.
    found = [
        not is_constant and pairs - count_distinct(reading[role]) >= _ENOUGH_ROWS and value.follows_from(reading[role])
        for role in IDS
    ]
    found.append(name_rank != 0 and 2 * len(value.filled) < len(value.cells))
    if name_rank is None:
        is_serial = value.distinct_share == 1 and all(map(str.isdigit, value.cells))
        found += [
            len(value.cells) >= _ENOUGH_ROWS and (is_constant or is_serial),
            not (is_usual or value.could_be_ratings),
        ]
    return sum(found)


def _least_contradicted(
    readings: list[Reading],
    ranks: dict[ColumnSample, int],
    third: list[ColumnSample] | None,
    options: ReadOptions,
    notes: Notes,
) -> Reading:
    """Between readings that fit equally well, the better name wins, or Surprise's order where nothing is named."""
    if len(readings) == 1 and (not options.implicit or ranks.get(readings[0]["rating"]) == 1):
        return readings[0]
    costs = []
    for reading in readings:
        value = reading["rating"]
        is_usual = len(readings) == 1 or value in (third or ())
        costs.append((_contradictions(reading, ranks.get(value), is_usual), ranks.get(value, not is_usual)))
    best = [reading for reading, cost in zip(readings, costs, strict=True) if cost == min(costs)]
    if options.implicit and (min(costs)[0] or (len(best) > 1 and best[0]["rating"] not in ranks)):
        notes.say(
            f"Every row counts once, since no column plainly holds counts. To use one of "
            f"{listing(one['rating'].table.key(one['rating'].position) for one in readings)}, give {option('rating')}."
        )
        return {role: column for role, column in best[0].items() if role != "rating"}
    if len(best) > 1:
        raise _undecided("rating", [reading["rating"] for reading in best])
    # A rival that is mostly blank, such as the votes for a review, is not worth a notice.
    rivals = [
        one for one in ranks if one is not best[0]["rating"] and one.is_numeric and 2 * len(one.filled) > len(one.cells)
    ]
    if rivals:
        _say_chosen("rating", best[0]["rating"], rivals, notes)
    return best[0]


def _say_chosen(role: str, best: ColumnSample, rivals: list[ColumnSample], notes: Notes) -> None:
    names = listing(column.name for column in rivals)
    notes.say(f"Took the {role} from {best.table.label(best.position)}, not {names}. Choose with {option(role)}.")


def _describe(reading: Reading) -> str:
    return ", ".join(f"the {role} is {column.table.label(column.position)}" for role, column in reading.items())


def _undecided(role: str, columns: list[ColumnSample]) -> InputError:
    keys = [column.table.key(column.position) for column in columns]
    choices = " or ".join(settings(**{role: key}) for key in keys[:4])
    return InputError(
        f"In {columns[0].table.name}, any of the columns {listing(keys)} could be the {role}. Give {choices}."
    )


def _inventory(table: SourceTable) -> str:
    if table.header is not None:
        return f"Its columns are {listing(table.names)}."
    row = [cell for at in range(min(table.width, 20)) for cell in table.sample(at)[:1]]
    return f"It has no header, and its first row is {listing(row)}; positions count from 0."


def _not_found(table: SourceTable, roles: list[str]) -> InputError:
    mend = f"Choose with {', '.join(map(option, roles))}."
    if table.width == 1 and not table.typed:
        mend = f"If the fields were not told apart, give {option('separator')}."
    elif roles == ["rating"]:
        mend += f" If the rows are clicks, plays or purchases, give {settings(implicit=True)}."
    elif "user" in roles and "rating" not in roles:
        mend += f" {OWN_RATINGS}"
    elif "rating" in roles and table.width > 3:
        mend += f" If it has a column for each item, give {settings(layout='wide')}."
    return InputError(f"Found no {' or '.join(roles)} column in {table.name}. {_inventory(table)} {mend}")
