"""Which column of a long table holds the user, the item, the rating and the time.

Names propose and contents decide. Each column that could hold the ratings makes one reading of the whole table, and
the reading that the sample contradicts least is taken. If two are left, the user must choose.
"""

import re
from collections.abc import Callable
from functools import partial

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection import cells as looks
from lowrank_recsys.data._detection.cells import ENOUGH_ROWS, ColumnSample, count_distinct, is_counter, mostly
from lowrank_recsys.data._detection.names import SURE, count_rank, is_id_name, is_index_name, rank, words_of
from lowrank_recsys.data._notes import OWN_RATINGS, Notes, listing, option, quote, settings
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._table import SourceTable

IDS = ("user", "item")
# No more columns than this are tried in a role.
_MOST_COLUMNS = 20
# Ids of these things can nearly match the users' names without being the users' ids.
_EVENTS = {"order", "session", "review", "rating", "transaction", "event", "invoice", "visit"}
# Amazon's files of 2018 have no header, and put the product's number before the reviewer's.
_PRODUCT, _REVIEWER = re.compile(r"B0[0-9A-Z]{8}|\d{9}[\dX]"), re.compile(r"A[0-9A-Z]{7,}")

Columns = list[ColumnSample]
Reading = dict[str, ColumnSample]


def choose_columns(table: SourceTable, options: ReadOptions, notes: Notes) -> dict[str, int]:
    """The position of each role: as given, else by name, else by order. Clicks and pairs may have no "rating"."""
    roles = [role for role in (*IDS, "rating", "timestamp") if getattr(options, role) is not False]
    columns = looks.sample_columns(table)
    given = {role: value for role in roles if (value := getattr(options, role)) is not None}
    known = {role: columns[table.find(value, option(role))] for role, value in given.items()}
    if len(set(known.values())) < len(known):
        raise InputError(f"One column cannot have two roles, but {_describe(known)}.")
    if "timestamp" in roles and "timestamp" not in known:
        known |= _time_by_name(_unused(columns, known), options, notes)
    for role in (role for role in IDS if role not in known):
        known |= _id_by_name(role, _unused(columns, known), "rating" not in roles, notes)
    free = [column for column in _unused(columns, known) if column.name or table.positional or any(column.cells)]
    reading = _complete(table, known, free, [role for role in roles if role not in known], options, notes)
    return {role: reading[role].position for role in roles if role in reading}


def _unused(columns: Columns, reading: Reading) -> Columns:
    return [column for column in columns if column not in reading.values()]


def _ranked(columns: Columns, fit: Callable[[str], int | None]) -> dict[ColumnSample, int]:
    """The columns whose names fit, best first."""
    ranks = {column: found for column in columns if (found := fit(column.name)) is not None}
    return dict(sorted(ranks.items(), key=lambda pair: pair[1]))


def _time_by_name(columns: Columns, options: ReadOptions, notes: Notes) -> Reading:
    ranks = _ranked(columns, partial(rank, "timestamp"))
    for column, found in ranks.items():
        is_number = found <= SURE and (column.is_numeric or not column.filled)
        if options.date_format or is_number or mostly(looks.is_time, column.filled[:20]):
            return {"timestamp": column}
    for column in (column for column in ranks if ranks[column] <= SURE):
        mend = f"To use it, give {option('timestamp')} and {option('date_format')}."
        notes.say(f"Left out {column}: {quote(column.filled[0])} is not a known way to write a time. {mend}")
    return {}


def _id_by_name(role: str, columns: Columns, trust_order: bool, notes: Notes) -> Reading:
    # Beside j, an i is the row and not the item.
    ranks = _ranked([one for one in columns if one.name != "i" or "u" in one.table.names], partial(rank, role))
    if not ranks:
        return {}
    best = next(iter(ranks))
    tied = [column for column in ranks if ranks[column] == ranks[best]]
    if len(tied) > 1 and not (trust_order and best.position == IDS.index(role)):
        raise _undecided(role, tied)
    if ranks[best] > 2 and not is_id_name(best.name) and not best.is_numeric:
        best = next((one for one in (*ranks, *columns) if _is_id_behind(one, best, ranks.get(one) == 5)), best)
    _mention_rivals(role, best, [column for column in ranks if ranks[column] <= 3 or best not in ranks], notes)
    return {role: best}


def _is_id_behind(column: ColumnSample, names: ColumnSample, is_named_for_role: bool) -> bool:
    """Whether `names` only gives the names of these ids. Then the ids are better, since two can share a name."""
    is_id = is_id_name(column.name) and _EVENTS.isdisjoint(words_of(column.name)) and column.distinct_share < 1
    if not (is_named_for_role or (is_id and count_distinct(names) > 1)):
        return False
    # A few ids may have their name in two spellings.
    return count_distinct(column, names) / 1.2 <= count_distinct(column) <= 1.5 * count_distinct(names)


def _complete(
    table: SourceTable, known: Reading, free: Columns, roles: list[str], options: ReadOptions, notes: Notes
) -> Reading:
    """Fill the open `roles`: the rating by its name or its contents, and the others in Surprise's order."""
    ranks = _ranked(free, count_rank if options.implicit else partial(rank, "rating")) if "rating" in roles else {}
    # "rating" may hold an age limit, and "note" a remark.
    values = [column for column in ranks if column.is_numeric] or [column for column in ranks if ranks[column] <= 2]
    values = values[:_MOST_COLUMNS]
    free = [column for column in free[: 2 * _MOST_COLUMNS] if column not in values]
    anchored = table.header is not None and bool(values or known.keys() - {"timestamp"})
    unnamed = [role for role in roles if role in IDS or (role == "rating" and not values)]
    usual, ids = dict(zip(unnamed, free, strict=False)), len({*IDS} & {*roles})
    if free and _starts_with_row_numbers(table, free, len(unnamed)):
        free.pop(0)
    if "timestamp" in roles and (unnamed or not values):
        known = known | _time_by_order(free, ids, len(free) > len(unnamed) or options.implicit is not False)
        free = _unused(free, known)

    values = _values_by_order(free, ids, options) if "rating" in unnamed else values
    readings = [known | {"rating": value} for value in values] or [known]
    readings = [one | _ids_by_order(one, free, anchored, options.rating is False) for one in readings]
    reading, lacking = readings[0], [role for role in IDS if role not in readings[0]]
    # Without a rating, a table is clicks only if it holds nothing else.
    is_clicks = options.implicit or (options.implicit is None and not lacking and not _unused(free, reading))
    if lacking := lacking + ["rating"] * ("rating" in roles and not values and not is_clicks):
        raise _not_found(table, lacking)
    if values:
        reading = _least_contradicted(readings, ranks, [] if anchored else free[ids : ids + 1], options, notes)

    guessed = {role: reading[role] for role in unnamed if role in reading}
    is_usual = guessed.items() <= usual.items() and not ("rating" in guessed and _unused(free, reading))
    if guessed and not (is_usual and (table.header is None or table.typed)):
        mend = f"If that is wrong, give {', '.join(map(option, guessed))}."
        notes.say(f"The columns of {table.name} do not say what they are, so {_describe(guessed)}. {mend}")
    return reading


def _starts_with_row_numbers(table: SourceTable, free: Columns, needed: int) -> bool:
    if table.header is not None:
        is_unnamed = words_of(free[0].name)[:1] in ((), ("unnamed",)) and is_counter(free[0].cells)
        is_index = is_index_name(free[0].name) and free[0].name != "x" and free[0].distinct_share == 1
        return is_unnamed or (is_index and len(free) > needed)
    if table.positional or not (len(free) > needed > 2 and is_counter(free[0].cells)):
        return False
    # A few new users in a frame are often numbered 1, 2, 3.
    is_in_order = table.typed and len(free[0].cells) < ENOUGH_ROWS and max(free[2].sizes) <= looks.MOST_STARS
    return free[needed].could_be_ratings and not is_in_order


def _time_by_order(free: Columns, ids: int, may_take: bool) -> Reading:
    """The first column of times. Where an id is expected or named, a large number is an id and only a date counts."""
    if len(free) == 4 and free[3].table.positional and free[2].could_be_ratings and free[3].is_numeric:
        return {"timestamp": free[3]}
    for at, column in enumerate(free if may_take and len(free) > ids else []):
        if mostly(looks.is_date if at < ids or is_id_name(column.name) else looks.is_time, column.filled[:20]):
            return {"timestamp": column}
    return {}


def _values_by_order(free: Columns, ids: int, options: ReadOptions) -> Columns:
    """The numeric columns after the ids, or else the only numeric one, unless it is the ids in a file of titles."""
    numeric = [column for column in free if not is_id_name(column.name) and (column.is_numeric or not column.filled)]
    numeric = [one for one in numeric if not (one.name and is_index_name(one.name) and is_counter(one.cells))]
    if after := [column for column in numeric if column in free[ids:]]:
        return after[:1] if after[0].table.positional else after
    is_only = len(numeric) == 1 and len(free) > ids and not options.implicit
    return numeric if is_only and numeric[0].distinct_share <= 0.5 else []


def _ids_by_order(reading: Reading, free: Columns, anchored: bool, trust_order: bool) -> Reading:
    """Beside named columns, the ids must be all that is left. Mere pairs may also stand first and second."""
    roles, free = [role for role in IDS if role not in reading], _unused(free, reading)
    if anchored:
        others = ("rating", "timestamp", *(() if trust_order else IDS))
        free = [one for one in free if one.name.lower() != "year" and all(rank(r, one.name) is None for r in others)]
        free = [column for column in free if len(free) > len(roles) and is_id_name(column.name)] or free
        in_place = all(column.position == IDS.index(role) for role, column in zip(roles, free, strict=False))
        free = free if len(free) <= len(roles) or (trust_order and in_place) else []
    elif len(free) >= len(roles) == 2 and not free[0].table.positional and mostly(_REVIEWER.fullmatch, free[1].cells):
        roles = roles[::-1] if mostly(_PRODUCT.fullmatch, free[0].cells) else roles
    return dict(zip(roles, free, strict=False))


def _contradictions(reading: Reading, name_rank: int | None, is_usual: bool) -> int:
    """In how many ways the sample speaks against this reading's rating."""
    value, ids = reading["rating"], [reading[role] for role in IDS]
    is_constant, most = len(set(value.filled)) == 1, count_distinct(*ids) - ENOUGH_ROWS
    # A genre or an average is the same wherever the item stands, as an age is for the user.
    found = sum(not is_constant and count_distinct(key, value) == count_distinct(key) <= most for key in ids)
    found += name_rank != 0 and 2 * len(value.filled) < len(value.cells)
    if name_rank is None:
        is_serial = value.distinct_share > 0.95 and not any(size % 1 for size in value.sizes)
        found += len(value.cells) >= ENOUGH_ROWS and (is_constant or is_serial)
        found += not (is_usual or value.could_be_ratings)
    return found


def _least_contradicted(
    readings: list[Reading], ranks: dict[ColumnSample, int], third: Columns, options: ReadOptions, notes: Notes
) -> Reading:
    """Between readings that fit equally well, the better name wins, or Surprise's order where nothing is named."""
    values = {reading["rating"]: reading for reading in readings}
    if len(values) == 1 and (not options.implicit or ranks.get(readings[0]["rating"]) == 1):
        return readings[0]
    usual = {value: len(values) == 1 or value in third for value in values}
    costs = {v: (_contradictions(values[v], ranks.get(v), usual[v]), ranks.get(v, not usual[v])) for v in values}
    best, *tied = [value for value in values if costs[value] == min(costs.values())]
    if options.implicit and (costs[best][0] or (tied and best not in ranks)):
        mend = settings(rating=best.table.key(best.position))
        notes.say(f"Every row counts once, since no column plainly holds counts. If {best} does, give {mend}.")
        return {role: column for role, column in values[best].items() if role != "rating"}
    if tied:
        raise _undecided("rating", [best, *tied])
    # A rival that is mostly blank, such as the votes for a review, is not worth a notice.
    _mention_rivals("rating", best, [v for v in values if v in ranks and 2 * len(v.filled) > len(v.cells)], notes)
    return values[best]


def _mention_rivals(role: str, best: ColumnSample, rivals: Columns, notes: Notes) -> None:
    if names := [column.name for column in rivals if column is not best]:
        notes.say(f"Took the {role} from {best}, not {listing(names)}. Choose with {option(role)}.")


def _describe(reading: Reading) -> str:
    return ", ".join(f"the {role} is {column}" for role, column in reading.items())


def _undecided(role: str, columns: Columns) -> InputError:
    table, keys = columns[0].table, [column.table.key(column.position) for column in columns]
    choices = " or ".join(settings(**{role: key}) for key in keys[:4])
    if role == "rating" and len(keys) > 2:
        choices += f"; or, if these are items, {settings(layout='wide')}"
    return InputError(f"In {table.name}, any of the columns {listing(keys)} could be the {role}. Give {choices}.")


def _not_found(table: SourceTable, roles: list[str]) -> InputError:
    mend = f"Choose with {', '.join(map(option, roles))}."
    if table.width == 1 and not table.typed:
        mend = f"If the fields were not told apart, give {option('separator')}."
    elif roles == ["rating"]:
        mend += f" If the rows are clicks, plays or purchases, give {settings(implicit=True)}."
    elif "rating" not in roles and any(rank("rating", name) is not None for name in table.names):
        mend += f" {OWN_RATINGS}"
    elif "rating" in roles and table.width > 3:
        mend += f" If it has a column for each item, give {settings(layout='wide')}."
    return InputError(f"Found no {' or '.join(roles)} column in {table.name}. {table.inventory()} {mend}")
