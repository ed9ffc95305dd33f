"""Whether a table has a row for each user and a column for each item, or the other way round."""

from collections import Counter
from math import comb
from statistics import median
from typing import NamedTuple

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection import cells as looks
from lowrank_recsys.data._detection.cells import ENOUGH_ROWS, HIGHEST_USUAL_RATING, MOST, MOST_STARS, ColumnSample
from lowrank_recsys.data._detection.columns import choose_columns, chooser_for
from lowrank_recsys.data._detection.ids import IDS
from lowrank_recsys.data._detection.names import ends_in_id, has_role, is_index_name, is_summary_name, rank, sure_roles
from lowrank_recsys.data._notes import Notes, listing, option, quote, settings
from lowrank_recsys.data._options import WIDE_LAYOUTS, ReadOptions
from lowrank_recsys.data._table import FrameTable, SourceTable

JESTER_UNRATED = 99
# A long table has at least three columns, without a header often four or five, and never twenty on one scale.
_FEWEST_NAMED, _FEWEST_UNNAMED, _MANY = 3, 5, 20
_COLUMNS_SAMPLED = 200
# If chance would repeat a pair of cells this often and none is repeated, the two columns are users and items.
_EXPECTED_REPEATS = 4


class Wide(NamedTuple):
    """`ids` is the column of row ids, if there is one. `cells` hold the ratings, and `aside` anything else."""

    layout: str
    roles: tuple[str, ...]  # what a row stands for, and what a column stands for
    ids: ColumnSample | None
    cells: list[ColumnSample]
    aside: list[ColumnSample]
    unrated: list[float]


def detect_wide(table: SourceTable, options: ReadOptions, notes: Notes) -> Wide | None:
    """How to read the table if it is wide, or None if it has a row for each rating."""
    layout = options.layout
    if options.click_roles and layout in (*WIDE_LAYOUTS, "netflix"):
        raise InputError(f"{option(options.click_roles[0])} needs a row for each event. Leave out {option('layout')}.")
    # pandas' pivot names the axis of columns after what they stand for.
    is_pivot = isinstance(table, FrameTable) and bool(table.frame.columns.name) and len(sure_roles(table.names)) < 2
    is_possible = options.item is None and options.rating is None and (is_pivot or _may_be_wide(table))
    if (
        layout not in (None, *WIDE_LAYOUTS)
        or "layout" in table.origin
        or options.click_roles
        or not (layout or is_possible)
    ):
        return None
    wide = _as_wide(table, options, is_pivot)
    is_known, (rows, across) = layout or wide.unrated or is_pivot, wide.roles
    if not (is_known or (_has_one_scale(table, wide) and _beats_long(table, wide, options))):
        return None
    if not wide.cells:
        raise InputError(f"{table.name} has no columns of ratings, so {option('layout')} cannot be {layout!r}.")
    name, times = Counter(column.name or column.position for column in wide.cells).most_common(1)[0]
    if times > 1 and options.duplicates is None:
        mend = f"Rename one, or if they are the same {across}, give {settings(duplicates='mean')} or another rule."
        raise InputError(f"{table.name} has {times} columns called {quote(name)}. {mend}")
    if left := [column.name for column in wide.aside if not is_index_name(column.name)]:
        notes.say(f"Left out the columns {listing(left)} of {table.name}, which hold no ratings of one {across}.")
    is_plain = (wide.ids and "user" in sure_roles([wide.ids.name])) or (table.typed and table.width > _FEWEST_UNNAMED)
    if not (is_known or is_plain):
        mend = f"If that is wrong, give {option('layout')} as 'long', 'wide', 'wide-items' or 'matrix'."
        notes.say(f"Read {table.name} as a row for each {rows} and a column for each {across}. {mend}")
    return wide


def _may_be_wide(table: SourceTable) -> bool:
    """A first test by the header alone, which spares most long tables the rest."""
    names = table.names
    if table.header is None or table.width < _FEWEST_NAMED:
        return table.width >= _FEWEST_UNNAMED
    if table.width == _FEWEST_NAMED:
        return not looks.is_number(names[0]) and not any(map(has_role, names[1:]))
    # No title is "rating", "item" or "movie_id".
    plain = {role for role in IDS for name in names if rank(role, name) in (0, 1, 2)}
    is_long = len(plain) == 2 or {"u", "i"} <= {*names}
    return not is_long and (table.width > 30 or all(rank("rating", name) != 0 for name in names))


def _as_wide(table: SourceTable, options: ReadOptions, is_pivot: bool) -> Wide:
    """What the columns would be if the table were wide."""
    layout, role = options.layout, "item" if options.layout == "wide-items" else "user"
    everything = looks.sample_columns(table)
    columns = [column for column in everything if table.header is None or column.name or any(column.cells)]
    counts, unrated = _count_column(columns) if layout != "matrix" else (None, [])
    if layout == "jester":
        counts, unrated = counts or columns[0], [JESTER_UNRATED]
    columns = [column for column in columns if column is not counts]
    sampled = columns[:_COLUMNS_SAMPLED] + columns[_COLUMNS_SAMPLED:][-3:]
    top = median([max(column.sizes) for column in sampled[1:] if column.is_numeric] or [0])
    ids = None if (given := getattr(options, role)) is None else everything[table.find(given, option(role))]
    if ids is None and layout != "matrix" and columns and not (counts is everything[0] and table.header is None):
        ids = _id_column(sampled, top, layout)
    top = top if 0 < top <= chooser_for(options).most_stars and not is_pivot else float("inf")
    aside = [column for column in sampled if column is not ids and table.header and _is_aside(column, top)]
    cells = [column for column in columns if column is not ids and column not in aside]
    names_items = ids is not None and rank("item", ids.name) is not None and rank("user", ids.name) is None
    if layout == "wide-items" or (names_items and not layout):
        return Wide("wide-items", IDS[::-1], ids, cells, aside, unrated)
    return Wide("jester" if unrated else "wide" if ids or table.header else "matrix", IDS, ids, cells, aside, unrated)


def _count_column(columns: list[ColumnSample]) -> tuple[ColumnSample | None, list[float]]:
    """Jester's column that counts each row's ratings, and the code for "unrated" that its counts prove."""
    is_possible = _FEWEST_NAMED < len(columns) <= 10 * _COLUMNS_SAMPLED
    rows = list(zip(*(map(looks.rough_number, one.cells[:50]) for one in columns if is_possible), strict=True))
    for first, at in ((1, 0), (2, 1), (2, 0), (1, -1), (0, -1)) if rows else ():
        # A few small counts can equal a column of ratings or of ids by chance.
        is_likely = is_summary_name(columns[at].name) or (columns[at].table.header is None and len(rows) > 5)
        for unrated in ([], [JESTER_UNRATED]) if is_likely else ([JESTER_UNRATED],):
            rated = [sum(x not in (None, *unrated) for x in row[first : -1 if at < 0 else None]) for row in rows]
            if max(rated) > 2 and sum(row[at] == n for row, n in zip(rows, rated, strict=True)) >= MOST * len(rows):
                return columns[at], list(unrated)
    return None, []


def _id_column(columns: list[ColumnSample], top: float, layout: str | None) -> ColumnSample | None:
    """The column that best names the rows. `top` is the highest rating in a typical column."""
    first, table = columns[0], columns[0].table
    is_whole = first.is_whole and first.distinct_share >= 0.9 and all(first.cells)
    if table.header is None and type(table) is not FrameTable:
        return first if layout or is_whole or (first.filled and not first.is_numeric) else None
    # A DataFrame keeps unnamed ids in its index. In a file they come first, and rise or lie above the ratings.
    highest = top if top <= MOST_STARS else max(top, HIGHEST_USUAL_RATING)
    is_unlike = is_whole and (first.is_sorted or max(first.sizes) > highest)
    comes_first = table.has_index_column if type(table) is FrameTable else is_unlike or not first.name
    costs = {}
    for column in columns:
        is_text = bool(column.filled) and not column.is_numeric and not looks.is_date(column.filled[0])
        is_id = (column in columns[:3] and ends_in_id(column.name)) or (column is first and is_index_name(first.name))
        may_be_named = is_text or column is first or column.is_sorted or max(column.sizes) > highest
        roles = sure_roles([column.name] * may_be_named) & {*IDS}
        is_distinct = column.distinct_share >= MOST or (layout and (column is first or roles))
        if is_distinct and (roles or (is_id and column.name) or is_text or (column is first and comes_first)):
            # Best is a name that says "user", then "item", then "id". After that, the fewest repeats, and text.
            is_key = is_id and not looks.is_counter(column.cells)
            costs[column] = "user" not in roles, not roles, not is_key, -column.distinct_share, not is_text
    best = min(costs, key=costs.__getitem__, default=None)
    # Where first names and last names both repeat, neither names a row.
    return None if best and costs[best][1] and best.distinct_share < 1 and len(costs) > 1 else best


def _is_aside(column: ColumnSample, top: float) -> bool:
    """Row numbers, totals, ids, times, text, and numbers far above the ratings, such as a year of birth."""
    name, filled = column.name, len(column.filled)
    # The first ids of a sorted long table are small, as ratings are.
    is_ids = (sure_roles([name]) & {*IDS} and column.is_sorted and filled >= ENOUGH_ROWS) or name.lower() == "age"
    if is_ids or (is_summary_name(name) and len(name) > 1) or (is_index_name(name) and looks.is_counter(column.cells)):
        return True
    if column.is_numeric:
        return 2 * filled > len(column.cells) and min(column.sizes) > top and median(column.sizes) > 2 * top
    return filled > 2 or filled == len(column.cells)  # a word or two is a slip, which is refused by its line


def _has_one_scale(table: SourceTable, wide: Wide) -> bool:
    """Whether most columns hold numbers that look alike, the first two included, where a long table has its ids."""
    cells, ids = wide.cells[:_COLUMNS_SAMPLED], wide.ids
    used, is_numbered = [one for one in cells if any(one.cells)], all(looks.is_number(one.name) for one in cells)
    if table.header is None:
        has_text = any(not column.is_numeric and _is_aside(column, 0) for column in used)
        if has_text or (ids and ids.distinct_share < MOST) or len(used) + bool(ids) < _FEWEST_UNNAMED:
            return False
    elif table.width == _FEWEST_NAMED and ids and len(cells) == 2:
        # Three columns are a long table, unless the header is a pivot's or the would-be items have gaps.
        return not ids.name or is_numbered or (not table.typed and "" in cells[0].cells)
    if len(cells) < max(_FEWEST_NAMED, len(wide.aside) - 1) or any(ends_in_id(one.name) for one in cells):
        return False
    tops = [max(column.sizes) for column in cells if column.is_numeric]
    has_gaps = sum(len(column.cells) - len(column.filled) for column in used[:2]) > len(cells[0].cells) / 5
    is_pivot = is_numbered and ids and has_role(ids.name)
    if has_gaps or is_pivot or len(tops) < 3 or (table.header and max(tops) <= MOST_STARS):
        return True
    is_bare = ids is None and len(cells) <= _FEWEST_UNNAMED and all(all(column.cells) for column in cells)
    is_usual = len(cells) > _MANY or max(tops) <= HIGHEST_USUAL_RATING
    return is_usual and not is_bare and max(tops[:2]) <= 2 * max(tops[2:])


def _beats_long(table: SourceTable, wide: Wide, options: ReadOptions) -> bool:
    """Weigh a table that could be wide against its best reading as a long one, and refuse it if both hold."""
    rows, beside = (sure_roles([one.name for one in some if one]) & {*IDS} for some in ([wide.ids], wide.aside))
    # A user's name beside the row ids, or both roles' names among the columns without ratings, makes it long.
    if (is_long := "user" in beside - rows or len(rows | beside) > bool(wide.ids)) or len(wide.cells) > _MANY:
        return not is_long
    try:
        long = choose_columns(table, options, Notes())
    except InputError:
        return True
    chosen = {role: looks.sample_columns(table)[at] for role, at in long.items() if role in (*IDS, "rating")}
    user, item = chosen["user"], chosen["item"]
    # How many of its ids do not look just like the ratings.
    unlike = len({user.position, item.position} - {column.position for column in wide.cells})
    pairs, count = looks.count_distinct(user, item), len(user.cells)
    same_user, same_item = (sum(comb(n, 2) for n in Counter(one.cells).values()) for one in (user, item))
    is_named = unlike == 2 and all(rank(role, column.name) is not None for role, column in chosen.items())
    if is_named or (pairs == count and same_user * same_item > _EXPECTED_REPEATS * comb(count, 2)):
        return False
    if pairs < MOST * count or table.header is None:
        return len(wide.cells) > _FEWEST_NAMED or not table.typed
    sure, repeat = sure_roles(one.name for one in chosen.values()), max(user.distinct_share, item.distinct_share) < MOST
    if len(sure) == 3 or (unlike == 2 and "rating" in sure) or (unlike and repeat):
        as_long = f"If a row holds one rating, give {settings(**{role: table.key(long[role]) for role in chosen})}."
        as_wide = f"If it holds one {wide.roles[0]}'s, give {settings(layout=wide.layout if wide.ids else 'matrix')}."
        raise InputError(f"{table.name} can be read in two ways. {as_long} {as_wide}")
    return bool(wide.ids or unlike == 2 or len(wide.cells) > _FEWEST_NAMED or "" in user.cells + item.cells)
