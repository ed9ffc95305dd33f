"""Which column of a long table holds the user, the item, the rating and the time, and for clicks the basket and
the kind of event.

Names and places propose columns for each role, and the contents decide. The reading that they contradict least is
taken; of those that fit equally well, the best named. If two are left, the user must choose.
"""

import re
from itertools import product
from typing import Any

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection import cells as looks
from lowrank_recsys.data._detection.cells import ENOUGH_ROWS, ColumnSample, count_distinct, is_counter, mostly
from lowrank_recsys.data._detection.events import choose_event_columns, event_candidates
from lowrank_recsys.data._detection.names import SURE, is_certain, is_id_name, is_index_name, rank, words_of
from lowrank_recsys.data._notes import OWN_RATINGS, ROLES, Notes, listing, option, quote, settings
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._table import SourceTable

IDS = ("user", "item")
_MOST_COLUMNS = 20  # that are tried in a role
_UNNAMED = 20  # the rank of a column whose name says nothing
# Ids of these things can nearly match the users' names without being the users' ids.
_EVENTS = {"order", "session", "review", "rating", "transaction", "event", "invoice", "visit"}
# Amazon's files of 2018 have no header, and put the product's number before the reviewer's.
_PRODUCT, _REVIEWER = re.compile(r"B0[0-9A-Z]{8}|\d{9}[\dX]"), re.compile(r"A[0-9A-Z]{7,}")
_IF_CLICKS = f"If the rows are clicks, plays or purchases, give {settings(implicit=True)}."

Columns = list[ColumnSample]
Ranks = dict[ColumnSample, int]
Reading = dict[str, ColumnSample]


def choose_columns(table: SourceTable, options: ReadOptions, notes: Notes) -> dict[str, int]:
    """The position of each role. Clicks and pairs may have no "rating"."""
    roles = [role for role in (*IDS, "rating", "timestamp") if getattr(options, role) is not False]
    columns = looks.sample_columns(table)
    given = {role: value for role in (*roles, *options.click_roles) if (value := getattr(options, role)) is not None}
    reading = {role: columns[table.find(value, option(role))] for role, value in given.items()}
    if len(set(reading.values())) < len(reading):
        raise InputError(f"One column cannot have two roles, but {_describe(reading)}.")
    if table.positional and options.implicit and (fields := _fields_of_clicks(_unused(columns, reading), reading)):
        reading |= choose_event_columns(_unused(columns, fields | reading), fields | reading, options, notes)
        return _positions({role: column for role, column in (fields | reading).items() if role in (*roles, *reading)})
    if "timestamp" in roles and "timestamp" not in reading:
        reading |= _time_by_name(_unused(columns, reading), options, notes)
    free = [column for column in _unused(columns, reading) if column.name or table.positional or any(column.cells)]
    named = {role: _named(role, free, options) for role in roles if role not in {*reading, "timestamp"}}
    unnamed = [role for role in named if not named[role]]
    ids = len({*IDS} & {*unnamed})
    spare = [one for one in free[: 2 * _MOST_COLUMNS] if not any(one in ranks for ranks in named.values())]
    usual = dict(zip(unnamed, spare, strict=False))
    if spare and _starts_with_row_numbers(table, spare, len(unnamed)):
        free.remove(spare.pop(0))
    # Baskets and kinds may still turn out to be the ids, but they are no counts and no times.
    labels = [] if named.get("rating") and not options.implicit else event_candidates(free, options)
    if "timestamp" in roles and "timestamp" not in reading and (unnamed or not named.get("rating")):
        reading |= _time_by_order(
            spare[:ids] + [one for one in spare[ids:] if one not in labels],
            ids,
            len(spare) > len(unnamed) or options.implicit is not False,
        )
    free, spare = _unused(free, reading), _unused(spare, reading)

    by_order = table.header is None or len(unnamed) == len({*roles} - {"timestamp"})
    values = _values_by_order(spare, ids, by_order, options) if "rating" in unnamed else named.get("rating", {})
    values = {column: found for column, found in values.items() if column not in labels}
    others = [column for column in (spare if by_order else free[: 2 * _MOST_COLUMNS]) if column not in values]
    # Without a rating, a table is clicks only if it holds nothing else.
    is_clicks = options.implicit or (options.implicit is None and len({*free} - {*labels}) <= len({*IDS} & {*named}))
    if "rating" in named and not (values or is_clicks):
        raise _not_found(table, ["rating"] if by_order and len(others) >= ids else unnamed, options.implicit is None)
    reading |= _ids_by_order(others, reading) if by_order else _best_ids(named, others, reading, options, notes)
    if lacking := [role for role in IDS if role not in reading]:
        raise _not_found(table, lacking)
    reading |= _best_rating(values, reading, options, notes) if values else {}
    if options.implicit or (options.implicit is None and "rating" not in reading):
        reading |= choose_event_columns(_unused(free, reading), reading, options, notes)
        if "rating" in named and not (options.implicit or {*_unused(free, reading)} <= {*labels}):
            raise _not_found(table, ["rating"], may_be_clicks=True)

    guessed = {role: reading[role] for role in unnamed if role in reading}
    is_usual = guessed.items() <= usual.items() and not ("rating" in guessed and _unused(free, reading))
    if guessed and not (is_usual and (table.header is None or table.typed)):
        mend = f"If that is wrong, give {', '.join(map(option, guessed))}."
        notes.say(f"The columns of {table.name} do not say what they are, so {_describe(guessed)}. {mend}")
    return _positions(reading)


def _positions(reading: Reading) -> dict[str, int]:
    return {role: reading[role].position for role in ROLES if role in reading}


def _fields_of_clicks(fields: Columns, known: Reading) -> Reading:
    """Tuples are (user, item, count, time), whatever they hold. Only a time, which is no count, may come third.

    The result is empty for tuples that cannot be read so, such as those that start with a date or have a word third.
    """
    ids = [role for role in IDS if role not in known]
    reading, rest = dict(zip(ids, fields, strict=False)), fields[len(ids) :]
    if len(reading) < len(ids) or any(mostly(looks.is_date, one.filled[:20]) for one in reading.values()):
        return {}
    numbers = [one for one in rest if one.is_numeric or not one.filled]
    if rest and not (rest[0] in numbers or rest[0].holds_times):
        return {}
    times = [] if "timestamp" in known else [one for one in rest[1:] + rest[:1] if one.holds_times]
    if "rating" not in known:
        counts = [one for one in rest[: 2 if times[:1] == rest[:1] else 1] if one in numbers and one not in times[:1]]
        reading |= dict(zip(["rating"], counts, strict=False))
    times += [one for one in rest[1:2] if one in numbers]
    return reading | dict(zip(["timestamp"], times, strict=False))


def _unused(columns: Columns, reading: Reading) -> Columns:
    return [column for column in columns if column not in reading.values()]


def _named(role: str, columns: Columns, options: ReadOptions) -> Ranks:
    """The columns whose names fit the role, best first."""
    kind = "count" if role == "rating" and options.implicit else role
    # Beside j, an i is the row and not the item.
    columns = [column for column in columns if column.name != "i" or "u" in column.table.names]
    ranks = {column: found for column in columns if (found := rank(kind, column.name)) is not None}
    fitting = sorted(ranks, key=ranks.__getitem__)[:_MOST_COLUMNS]
    if role == "rating":  # "rating" may hold an age limit, and "note" a remark
        fitting = [one for one in fitting if one.is_numeric] or [one for one in fitting if ranks[one] <= 2]
    return {column: ranks[column] for column in fitting}


def _time_by_name(columns: Columns, options: ReadOptions, notes: Notes) -> Reading:
    ranks, (first, last) = _named("timestamp", columns, options), looks.SERIAL_DAYS
    for column, found in ranks.items():
        is_number = found <= SURE and (column.is_numeric or not column.filled)
        is_days = "date" in words_of(column.name) and all(first <= x <= last for x in column.sizes)
        if options.date_format or is_number or column.holds_times or is_days:
            return {"timestamp": column}
    for column in (column for column in ranks if ranks[column] <= SURE):
        mend = f"To use it, give {option('timestamp')} and {option('date_format')}."
        notes.say(f"Left out {column}: {quote(column.filled[0])} is not a known way to write a time. {mend}")
    return {}


def _starts_with_row_numbers(table: SourceTable, spare: Columns, needed: int) -> bool:
    first = spare[0]
    if table.header is not None:
        is_index = is_index_name(first.name) and first.name != "x" and first.distinct_share == 1 and len(spare) > needed
        return is_index or (words_of(first.name)[:1] in ((), ("unnamed",)) and is_counter(first.cells))
    is_possible = not table.positional and len(spare) > needed > 2 and is_counter(first.cells)
    # A few new users in a frame are often numbered 1, 2, 3.
    is_few = is_possible and table.typed and len(first.cells) < ENOUGH_ROWS and max(spare[2].sizes) <= looks.MOST_STARS
    return is_possible and not is_few and spare[needed].could_be_ratings


def _time_by_order(spare: Columns, ids: int, may_take: bool) -> Reading:
    """The first column of times. Where an id is expected or named, a large number is an id and only a date counts."""
    if (
        len(spare) == 4
        and spare[3].table.positional
        and spare[2].could_be_ratings
        and (spare[3].is_numeric or not spare[3].filled)
    ):
        return {"timestamp": spare[3]}
    for at, column in enumerate(spare if may_take and len(spare) > ids else []):
        if mostly(looks.is_date, column.filled[:20]) if at < ids or is_id_name(column.name) else column.holds_times:
            return {"timestamp": column}
    return {}


def _values_by_order(spare: Columns, ids: int, by_order: bool, options: ReadOptions) -> Ranks:
    """The numeric columns after the ids, or else the only numeric one, unless it is the ids in a file of titles."""
    numeric = [column for column in spare if not is_id_name(column.name) and (column.is_numeric or not column.filled)]
    # Where orders stand for the users, the customers' column is left over, and it holds no counts.
    numeric = [one for one in numeric if not (options.implicit and rank("user", one.name) in range(SURE))]
    numeric = [one for one in numeric if not (one.name and is_index_name(one.name) and is_counter(one.cells))]
    if len(numeric) == 1 and numeric[0] in spare[:ids] and len(spare) > ids and not options.implicit:
        return {numeric[0]: _UNNAMED} if numeric[0].distinct_share <= 0.5 else {}
    # Surprise's place for the rating counts as a name does. Anywhere else, the numbers must look the part.
    usual = spare[ids : ids + 1] if by_order or len(spare) == ids + 1 else []
    after = [one for one in numeric if one in spare[ids : ids + 1 if one.table.positional else None]]
    counts = [one for one in after if not one.name or (one.is_whole and all(one.sizes))]
    likely = counts if options.implicit else [one for one in after if one in usual or one.could_be_ratings]
    # Rows that are numbered where the users should stand are a list of things, with their attributes.
    is_list = ids and after and len(spare[0].cells) >= ENOUGH_ROWS and is_counter(spare[0].cells)
    return {one: _UNNAMED + (one not in usual) for one in after if one in usual or (one in likely and not is_list)}


def _ids_by_order(spare: Columns, known: Reading) -> Reading:
    roles = [role for role in IDS if role not in known]
    if len(spare) >= len(roles) == 2 and not spare[0].table.positional and mostly(_REVIEWER.fullmatch, spare[1].cells):
        roles = roles[::-1] if mostly(_PRODUCT.fullmatch, spare[0].cells) else roles
    return dict(zip(roles, spare, strict=False))


def _id_candidates(role: str, named: Ranks, others: Columns) -> Ranks:
    """Unless a name is beyond question, any column that is not named for something else may hold the ids."""
    is_settled = bool(named) and is_certain(role, next(iter(named)).name)
    ranks = {}
    for one in () if is_settled else others[:_MOST_COLUMNS]:
        is_taken = any(rank(other, one.name) is not None for other in ("item", "rating", "timestamp"))
        if not (is_taken or is_certain("user", one.name) or one.name.lower() == "year"):
            is_serial = one.distinct_share == 1 and (is_counter(one.cells) or _EVENTS & {*words_of(one.name)})
            ranks[one] = _UNNAMED + bool(is_serial or not is_id_name(one.name))
    named = {one: found for one, found in named.items() if not is_settled or is_certain(role, one.name)}
    return ranks | {_id_behind(one, named, others): named[one] for one in reversed(named)}


def _id_behind(names: ColumnSample, ranks: Ranks, others: Columns) -> ColumnSample:
    """The ids that a column only gives the names of, or else itself. Two things can share a name, but not an id."""
    for one in () if ranks[names] <= 2 or is_id_name(names.name) or names.is_numeric else (*ranks, *others):
        is_id = is_id_name(one.name) and _EVENTS.isdisjoint(words_of(one.name)) and one.distinct_share < 1
        is_id = ranks.get(one) == 5 or (is_id and count_distinct(names) > 1)
        # A few ids may have their name in two spellings.
        if is_id and count_distinct(one, names) / 1.2 <= count_distinct(one) <= 1.5 * count_distinct(names):
            return one
    return names


def _best_ids(named: dict[str, Ranks], others: Columns, known: Reading, options: ReadOptions, notes: Notes) -> Reading:
    """An author follows from the book, so it is not the user, and a user rates an item once. Clicks do repeat."""
    ranks = [_id_candidates(role, named[role], others) if role in named else {known[role]: 0} for role in IDS]
    is_open = any(len(some) > 1 or sum(some.values()) >= _UNNAMED for some in ranks)
    costs, is_rated = {}, is_open and not options.implicit and options.rating is not False
    for user, item in product(*ranks):
        found, rows = (ranks[0][user], ranks[1][item]), len(user.cells) if is_rated else 0
        follows = is_rated and (user.follows_from(item, rows) or item.follows_from(user, rows))
        is_backwards = min(found) >= _UNNAMED and user.position > item.position
        if not (user is item or is_backwards or (follows and max(found) >= _UNNAMED)):
            repeats = is_rated and count_distinct(user, item) < looks.MOST * rows
            is_moved = options.rating is False and (user.position != 0) + (item.position != 1)
            costs[user, item] = follows, sum(found), repeats, is_moved
    reading = {role: next(iter(named[role])) for role in IDS if named.get(role)}
    for role, columns in zip(IDS, zip(*_cheapest(costs), strict=True), strict=False):
        rivals = named.get(role, {})
        mentioned = [one for one in rivals if rivals[one] <= 3 or columns[0] not in rivals]
        reading[role] = _only(role, list(dict.fromkeys(columns)), mentioned, notes)
    return reading


def _best_rating(ranks: Ranks, ids: Reading, options: ReadOptions, notes: Notes) -> Reading:
    """A genre or an average is the same wherever the item stands, as an age is for the user, and a rating is not."""
    if len(ranks) == 1 and (not options.implicit or 1 in ranks.values()):
        return {"rating": next(iter(ranks))}
    costs, pairs = {}, count_distinct(ids["user"], ids["item"])
    for one, found in ranks.items():
        rows, levels = len(one.cells), len(set(one.filled))
        is_serial = is_counter(one.cells) or (one.is_whole and levels > max(30, 0.95 * rows))
        is_unlike = found >= _UNNAMED and rows >= ENOUGH_ROWS and (levels == 1 or is_serial)
        follows = sum(one.follows_from(ids[role], pairs) for role in IDS)
        costs[one] = follows + is_unlike + (found > 0 and 2 * len(one.filled) < rows), found
    best = _cheapest(costs)
    if options.implicit and (costs[best[0]][0] or (len(best) > 1 and ranks[best[0]] >= _UNNAMED)):
        mend = settings(rating=best[0].table.key(best[0].position))
        notes.say(f"Every row counts once, since no column plainly holds counts. If {best[0]} does, give {mend}.")
        return {}
    rivals = [one for one in ranks if ranks[one] < _UNNAMED and 2 * len(one.filled) > len(one.cells)]
    return {"rating": _only("rating", best, rivals, notes, options.implicit is None and ranks[best[0]] >= _UNNAMED)}


def _cheapest(costs: dict[Any, Any]) -> list[Any]:
    least = min(costs.values(), default=None)
    return [key for key, cost in costs.items() if cost == least]


def _only(role: str, columns: Columns, rivals: Columns, notes: Notes, may_be_clicks: bool = False) -> ColumnSample:
    """The one column that is left for a role. If several are, the error has the option for each."""
    table, keys = columns[0].table, [column.table.key(column.position) for column in columns]
    if len(columns) > 1:
        choices = " or ".join(settings(**{role: key}) for key in keys[:4])
        mend = f"Any of {listing(keys)} could be it: give {choices}."
        raise _not_found(table, [role], choices=f"{mend} {_IF_CLICKS}" if may_be_clicks else mend)
    if names := [column.name for column in rivals if column not in columns]:
        notes.say(f"Took the {role} from {columns[0]}, not {listing(names)}. Choose with {option(role)}.")
    return columns[0]


def _describe(reading: Reading) -> str:
    return ", ".join(f"the {role} is {column}" for role, column in reading.items())


def _not_found(table: SourceTable, roles: list[str], may_be_clicks: bool = False, choices: str = "") -> InputError:
    mend = choices or f"{table.inventory()} Choose with {', '.join(map(option, roles))}."
    if table.width == 1 and not table.typed:
        mend = f"{table.inventory()} If the fields were not told apart, give {option('separator')}."
    elif "rating" not in roles and any(rank("rating", name) is not None for name in table.names):
        mend += "" if any(is_certain("user", name) for name in table.names) else f" {OWN_RATINGS}"
    elif roles == ["rating"] and may_be_clicks:
        mend += f" {_IF_CLICKS}"
    elif "rating" in roles and table.width > 3 and not any(is_certain("item", name) for name in table.names):
        mend += f" If it has a column for each item, give {settings(layout='wide')}."
    problem = "Cannot tell the" if choices else "Found no"
    return InputError(f"{problem} {' or '.join(roles)} column in {table.name}. {mend}")
