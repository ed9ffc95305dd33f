"""Whether a table has a row for each user and a column for each item, or the other way round."""

from collections import Counter
from dataclasses import dataclass
from statistics import median

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection import cells as looks
from lowrank_recsys.data._detection.cells import ENOUGH_ROWS, HIGHEST_USUAL_RATING, MOST_STARS, ColumnSample
from lowrank_recsys.data._detection.columns import IDS, choose_columns
from lowrank_recsys.data._detection.names import ends_in_id, has_role, is_index_name, is_summary_name, rank, sure_roles
from lowrank_recsys.data._notes import Notes, listing, option, quote, settings
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._table import FrameTable, SourceTable

JESTER_UNRATED = 99
# Some of Jester's own counts are off, and some people answer a survey twice, so most rows must agree and not all.
_MOST = 0.8
# A long table with a header has at least three columns, and without one often four or five.
_FEWEST_NAMED, _FEWEST_UNNAMED = 3, 5
# No long table has this many columns on one scale.
_MANY = 20
_COLUMNS_SAMPLED = 200


@dataclass
class Wide:
    """`ids` is the column of row ids, if there is one. `cells` hold the ratings, and `aside` anything else."""

    layout: str
    ids: ColumnSample | None
    cells: list[ColumnSample]
    aside: list[ColumnSample]
    unrated: list[float]

    @property
    def roles(self) -> tuple[str, ...]:
        """What a row stands for, and what a column stands for."""
        return IDS[::-1] if self.layout == "wide-items" else IDS


def detect_wide(table: SourceTable, options: ReadOptions, notes: Notes) -> Wide | None:
    """How to read the table if it is wide, or None if it has a row for each rating."""
    layout = options.layout
    # pandas' pivot names the axis of columns after what they stand for.
    is_pivot = isinstance(table, FrameTable) and bool(table.frame.columns.name) and len(sure_roles(table.names)) < 2
    is_possible = options.item is None and options.rating is None and (is_pivot or _may_be_wide(table))
    if layout in ("long", "netflix") or "layout" in table.origin or not (layout or is_possible):
        return None
    wide = _as_wide(table, options, is_pivot)
    if not (layout or wide.unrated or is_pivot or (_has_one_scale(table, wide) and _beats_long(table, wide, options))):
        return None
    if not wide.cells:
        raise InputError(f"{table.name} has no columns of ratings, so {option('layout')} cannot be {layout!r}.")
    rows, across = wide.roles
    name, times = Counter(column.name or column.position for column in wide.cells).most_common(1)[0]
    if times > 1 and options.duplicates is None:
        raise InputError(
            f"{table.name} has {times} columns called {quote(name)}. Rename one if they are different {across}s. "
            f"If they are the same {across}, give {settings(duplicates='mean')} or another rule."
        )
    if left := [column.name for column in wide.aside if not is_index_name(column.name)]:
        notes.say(f"Left out the columns {listing(left)} of {table.name}, which hold no ratings of one {across}.")
    is_small = table.width <= _FEWEST_NAMED or (table.width <= _FEWEST_UNNAMED and all(wide.cells[0].cells))
    is_plain = (wide.ids and "user" in sure_roles([wide.ids.name])) or (table.typed and (wide.ids or not is_small))
    if not (layout or wide.unrated or is_plain or is_pivot):
        mend = f"If that is wrong, give {option('layout')} as 'long', 'wide', 'wide-items' or 'matrix'."
        notes.say(f"Read {table.name} as a row for each {rows} and a column for each {across}. {mend}")
    return wide


def _may_be_wide(table: SourceTable) -> bool:
    """A first test by the header alone, which spares most long tables the rest."""
    if table.header is None:
        return table.width >= _FEWEST_UNNAMED
    names = table.names
    if table.width <= _FEWEST_NAMED:
        return table.width == _FEWEST_NAMED and not looks.is_number(names[0]) and not any(map(has_role, names[1:]))
    # No title is "rating", "item" or "movie_id".
    plain = {role for role in IDS for name in names if rank(role, name) in (0, 1, 2)}
    return len(plain) < 2 and (table.width > 30 or all(rank("rating", name) != 0 for name in names))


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
    ids = None
    if (given := getattr(options, role)) is not None:
        ids = everything[table.find(given, option(role))]
    elif layout != "matrix" and columns and not (counts is everything[0] and table.header is None):
        ids = _id_column(sampled, top, layout)
    top = top if 0 < top <= MOST_STARS and not (is_pivot or options.implicit) else float("inf")
    aside = [column for column in sampled if column is not ids and table.header and _is_aside(column, top)]
    kind = "jester" if unrated else "matrix" if ids is None and table.header is None else "wide"
    names_items = ids is not None and rank("item", ids.name) is not None and rank("user", ids.name) is None
    kind = "wide-items" if layout == "wide-items" or (names_items and not layout) else kind
    left_out = {ids, *aside}
    return Wide(kind, ids, [column for column in columns if column not in left_out], aside, unrated)


def _count_column(columns: list[ColumnSample]) -> tuple[ColumnSample | None, list[float]]:
    """A column that counts each row's ratings, and the code for "unrated" that its counts prove."""
    if not _FEWEST_NAMED < len(columns) <= 10 * _COLUMNS_SAMPLED:
        return None, []
    rows = [list(map(looks.rough_number, row)) for row in zip(*(one.cells[:50] for one in columns), strict=True)]
    for first, at in ((1, 0), (2, 1), (2, 0), (1, -1), (0, -1)):
        cells = [row[first : -1 if at < 0 else None] for row in rows]
        for unrated in ([], [JESTER_UNRATED]):
            rated = [sum(cell is not None and cell not in unrated for cell in row) for row in cells]
            agreeing = sum(row[at] == count for row, count in zip(rows, rated, strict=True))
            # A few small counts can equal a column of ratings or of ids by chance.
            is_proof = is_summary_name(columns[at].name) or (columns[at].table.header is None and len(rows) > 5)
            if rows and (unrated or is_proof) and agreeing >= _MOST * len(rows):
                return columns[at], list(unrated)
    return None, []


def _id_column(columns: list[ColumnSample], top: float, layout: str | None) -> ColumnSample | None:
    """The column that best names the rows. `top` is the highest rating in a typical column."""
    first, table = columns[0], columns[0].table
    is_whole = all(size % 1 == 0 for size in first.sizes) and first.distinct_share >= 0.9 and all(first.cells)
    if table.header is None and type(table) is not FrameTable:
        return first if layout or is_whole or (first.filled and not first.is_numeric) else None
    # A DataFrame keeps unnamed ids in its index. In a file they come first, and rise or lie above the ratings.
    highest = top if top <= MOST_STARS else max(top, HIGHEST_USUAL_RATING)
    is_unlike = is_whole and (first.is_sorted or max(first.sizes) > highest)
    comes_first = table.has_index_column if type(table) is FrameTable else is_unlike or not first.name
    costs = {}
    for column in columns:
        is_text = bool(column.filled) and not column.is_numeric and not looks.is_date(column.filled[0])
        is_id = ends_in_id(column.name) or (column is first and first.name and is_index_name(first.name))
        may_be_named = is_text or column is first or column.is_sorted or max(column.sizes) > highest
        roles = sure_roles([column.name] * may_be_named) & {*IDS}
        is_distinct = column.distinct_share >= _MOST or (layout and (column is first or roles))
        if is_distinct and (roles or is_id or is_text or (column is first and comes_first)):
            # Best is a name that says "user", then "item", then "id". After that, the fewest repeats, and text.
            is_key = is_id and not looks.is_counter(column.cells)
            costs[column] = "user" not in roles, not roles, not is_key, -column.distinct_share, not is_text
    best = min(costs, key=costs.__getitem__, default=None)
    # Where first names and last names both repeat, neither names a row.
    return None if best and costs[best][1] and best.distinct_share < 1 and len(costs) > 1 else best


def _is_aside(column: ColumnSample, top: float) -> bool:
    """Row numbers, totals, ids, times, text, and numbers far above the ratings, such as an age."""
    name, filled = column.name, len(column.filled)
    if (is_summary_name(name) and len(name) > 1) or (is_index_name(name) and looks.is_counter(column.cells)):
        return True
    if sure_roles([name]) & {*IDS} and column.is_sorted and filled >= ENOUGH_ROWS:
        return True  # the first ids of a sorted long table are small, as ratings are
    if column.is_numeric:
        return 2 * filled > len(column.cells) and min(column.sizes) > top and median(column.sizes) > 2 * top
    # A word or two is a slip in one cell, which is refused by its line.
    return filled > 2 or filled == len(column.cells)


def _has_one_scale(table: SourceTable, wide: Wide) -> bool:
    """Whether most columns hold numbers that look alike."""
    cells, ids = wide.cells[:_COLUMNS_SAMPLED], wide.ids
    used = [column for column in cells if any(column.cells)]
    is_numbered = all(looks.is_number(column.name) for column in cells)
    if table.header is None:
        has_text = any(_is_aside(column, float("inf")) for column in used) or (ids and ids.distinct_share < _MOST)
        if has_text or len(used) + bool(ids) < _FEWEST_UNNAMED:
            return False
    elif table.width == _FEWEST_NAMED and ids and len(cells) == 2:
        # Three columns are a long table, unless the header is a pivot's or the would-be items have gaps.
        return not ids.name or is_numbered or (not table.typed and "" in cells[0].cells)
    if len(cells) < max(_FEWEST_NAMED, len(wide.aside) - 1) or any(ends_in_id(one.name) for one in cells):
        return False
    tops = [max(column.sizes) for column in cells if column.is_numeric]
    # The first two columns of a long table hold ids, which are never blank.
    has_gaps = sum(len(column.cells) - len(column.filled) for column in used[:2]) > len(cells[0].cells) / 5
    is_pivot = is_numbered and ids and has_role(ids.name)
    if has_gaps or is_pivot or len(tops) < 3 or (table.header and max(tops) <= MOST_STARS):
        return True
    many = len(cells) > _MANY
    if ids is None and not many and all(len(column.filled) == len(column.cells) for column in cells):
        return len(cells) > _FEWEST_UNNAMED and max(tops[:2]) <= max(tops[2:]) <= HIGHEST_USUAL_RATING
    return max(tops[:2]) <= 2 * max(tops[2:]) and (many or max(tops) <= HIGHEST_USUAL_RATING)


def _beats_long(table: SourceTable, wide: Wide, options: ReadOptions) -> bool:
    """Weigh a table that could be wide against its best reading as a long one, and refuse it if both hold."""
    rows, beside = (sure_roles([one.name for one in some if one]) & {*IDS} for some in ([wide.ids], wide.aside))
    # A user's name beside the row ids, or both roles' names among the columns without ratings, makes it long.
    if table.header is None or "user" in beside - rows or len(rows | beside) > bool(wide.ids):
        return table.header is None
    if len(wide.cells) > _MANY:
        return True
    try:
        long = choose_columns(table, options, Notes())
    except InputError:
        return True
    columns, roles = looks.sample_columns(table), [role for role in (*IDS, "rating") if role in long]
    user, item, *_ = chosen = [columns[long[role]] for role in roles]
    # How many of its ids do not look just like the ratings.
    unlike = len({user.position, item.position} - {column.position for column in wide.cells})
    if unlike == 2 and all(rank(role, column.name) is not None for role, column in zip(roles, chosen, strict=True)):
        return False
    # A long table holds each pair once.
    if looks.count_distinct(user, item) < _MOST * len(user.cells):
        return len(wide.cells) > _FEWEST_NAMED or not table.typed
    sure, repeat = sure_roles([one.name for one in chosen]), max(user.distinct_share, item.distinct_share) < _MOST
    if len(sure) == 3 or (unlike == 2 and "rating" in sure) or (unlike and repeat):
        as_long = settings(**{role: table.key(long[role]) for role in roles})
        as_wide = settings(layout=wide.layout if wide.ids else "matrix")
        raise InputError(
            f"{table.name} can be read in two ways. If a row holds one rating, give {as_long}. "
            f"If a row holds one {wide.roles[0]}'s ratings, give {as_wide}."
        )
    return bool(wide.ids or unlike == 2 or len(wide.cells) > _FEWEST_NAMED or "" in user.cells + item.cells)
