"""Tables with a row for each user and a column for each item, or the other way round."""

from dataclasses import dataclass, field
from itertools import islice

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection.cells import (
    is_blank,
    is_counter,
    is_date,
    is_number,
    mostly,
    rough_number,
    rough_numbers,
)
from lowrank_recsys.data._detection.columns import HIGHEST_USUAL_RATING, find_column
from lowrank_recsys.data._detection.names import has_role, is_id_name, is_index_name, is_summary_name, rank, sure_roles
from lowrank_recsys.data._notes import Notes, listing, option
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._table import FrameTable, SourceTable

JESTER_UNRATED = 99
# Some of Jester's own counts are off, so most must agree, not all.
_COUNTS_AGREEING = 0.8
# A long table with a header has at least three columns, and without one often four or five.
_FEWEST_NAMED, _FEWEST_UNNAMED = 3, 5
_COLUMNS_SAMPLED = 200


@dataclass
class Wide:
    """`ids` is the column of row ids, if there is one; `cells` are the columns of ratings."""

    layout: str
    ids: int | None
    cells: list[int]
    unrated: list[float] = field(default_factory=list)

    def describe(self, table: SourceTable) -> dict[str, str]:
        rows, across = ("item", "user") if self.layout == "wide-items" else ("user", "item")
        return {
            rows: "one for each row" if self.ids is None else table.label(self.ids),
            across: f"{table.label(self.cells[0])} to {table.label(self.cells[-1])}",
        }


def detect_wide(table: SourceTable, options: ReadOptions, notes: Notes) -> Wide | None:
    """How to read the table if it is wide, or None if it has a row for each rating."""
    layout = options.layout
    if layout is None and not _may_be_wide(table, options):
        return None
    if layout in ("long", "netflix") or "layout" in table.origin:
        return None

    names, columns = table.names, [at for at in range(table.width) if table.header is None or _is_used(table, at)]
    given = options.item if layout == "wide-items" else options.user
    counts, unrated = _count_column(table, columns) if layout != "matrix" else (None, [])
    if layout == "jester":
        counts, unrated = columns[0] if counts is None else counts, [JESTER_UNRATED]
    columns = [at for at in columns if at != counts]
    ids = None
    if given is not None:
        ids = find_column(table, given, option("item" if layout == "wide-items" else "user"))
    elif layout != "matrix" and columns and not (counts == 0 and table.header is None):
        ids = _id_column(table, columns, layout)
    aside = [at for at in columns if at != ids and table.header is not None and _is_aside(table, at, layout)]
    wide = Wide("wide", ids, [at for at in columns if at != ids and at not in aside], unrated)

    if layout is None and not (unrated or _is_pivot(table) or _looks_wide(table, wide)):
        return None
    if not wide.cells:
        raise InputError(f"{table.name} has no columns of ratings, so {option('layout')} cannot be {layout!r}.")
    if layout == "wide-items" or (layout is None and ids is not None and _names_items(names[ids])):
        wide.layout = "wide-items"
    elif unrated or (ids is None and table.header is None):
        wide.layout = "jester" if unrated else "matrix"
    if left := [names[at] for at in aside if not is_index_name(names[at])]:
        notes.say(f"Left out the columns {listing(left)} of {table.name}, which hold no ratings of one item.")
    if layout is None and not unrated and (ids is None or "user" not in sure_roles([names[ids]])) and not table.typed:
        rows, across = ("item", "user") if wide.layout == "wide-items" else ("user", "item")
        notes.say(
            f"Read {table.name} as a row for each {rows} and a column for each {across}. "
            f"If that is wrong, give {option('layout')} as 'long', 'wide', 'wide-items' or 'matrix'."
        )
    return wide


def _may_be_wide(table: SourceTable, options: ReadOptions) -> bool:
    if options.item is not None or options.rating is not None:
        return False
    if _is_pivot(table):
        return True
    if table.header is None:
        used = (at for at in range(table.width) if any(table.sample(at)))
        return table.width >= _FEWEST_UNNAMED and len(list(islice(used, _FEWEST_UNNAMED))) == _FEWEST_UNNAMED
    names = table.names
    if table.width <= _FEWEST_NAMED:
        return table.width == _FEWEST_NAMED and not is_number(names[0]) and not any(map(has_role, names[1:]))
    if table.width > 30:
        return len(sure_roles(names) - {"timestamp"}) < len(("user", "item", "rating"))
    roles = sure_roles(names)
    ratings = sum(rank("rating", name) is not None for name in names)
    return not ({"user", "item"} <= roles or "rating" in roles or 0 < ratings < table.width / 2)


def _is_pivot(table: SourceTable) -> bool:
    """pandas' pivot names the axis of columns after what they stand for."""
    axis = table.frame.columns.name if isinstance(table, FrameTable) else None
    return axis is not None and len(sure_roles(table.names)) < 2


def _is_used(table: SourceTable, position: int) -> bool:
    return bool(table.header and str(table.header[position])) or any(table.sample(position))


def _names_items(name: str) -> bool:
    return rank("item", name) is not None and rank("user", name) is None


def _count_column(table: SourceTable, columns: list[int]) -> tuple[int | None, list[float]]:
    """A column that counts each row's ratings, and the code for "unrated" that its counts prove."""
    if not _FEWEST_NAMED < len(columns) <= 10 * _COLUMNS_SAMPLED:
        return None, []
    rows = [
        [rough_number(cell) for cell in row] for row in zip(*(table.sample(at)[:50] for at in columns), strict=True)
    ]
    for first, at in ((1, 0), (2, 1), (2, 0), (1, -1), (0, -1)):
        cells = [row[first : -1 if at < 0 else None] for row in rows]
        for unrated in ([], [JESTER_UNRATED]):
            rated = [sum(cell is not None and cell not in unrated for cell in row) for row in cells]
            agreeing = sum(row[at] == count for row, count in zip(rows, rated, strict=True))
            # A few small counts can equal a column of ratings or of ids by chance.
            telling = unrated or is_summary_name(table.names[columns[at]]) or (table.header is None and len(rows) > 5)
            if rows and telling and agreeing >= _COUNTS_AGREEING * len(rows):
                return columns[at], list(unrated)
    return None, []


def _id_column(table: SourceTable, columns: list[int], layout: str | None) -> int | None:
    names, first = table.names, columns[0]
    for at in (*columns[:3], columns[-1]):
        roles = sure_roles([names[at]])
        if "user" in roles or ("item" in roles and (at == first or _is_aside(table, first, None))):
            return at
    if len(columns) > 1 and _is_aside(table, first, None) and not mostly(is_number, table.sample(columns[1])):
        return columns[1] if any(table.sample(columns[1])) else first
    cells = table.sample(first)
    if type(table) is FrameTable:
        # The ids are in the index unless the first column plainly holds them.
        is_text = any(cell and not is_number(cell) for cell in cells)
        named = is_id_name(names[first]) or (is_index_name(names[first]) and names[first])
        return first if is_text or named or table.has_index_column else None
    if table.header is not None and (is_index_name(names[first]) or is_id_name(names[first])):
        return first
    distinct = len(set(cells)) >= 0.9 * len(cells) and all(cells)
    is_text = any(not is_blank(cell) and not is_number(cell) for cell in cells)
    whole = all(number.is_integer() for number in rough_numbers(cells))
    return first if is_text or (distinct and whole) or (layout is not None and table.header is None) else None


def _is_aside(table: SourceTable, position: int, layout: str | None) -> bool:
    """Row numbers, totals and times; where the user has said that the table is wide, columns of text too."""
    name = table.names[position]
    if is_summary_name(name) and len(name) > 1:
        return True
    if position > 3 and position < table.width - 3:
        return False
    cells = table.sample(position)
    if (is_index_name(name) and is_counter(cells)) or mostly(is_date, cells):
        return True
    is_text = any(cells) and not any(is_number(cell) or is_blank(cell) for cell in cells if cell)
    return is_text and (layout is not None or table.width > 2 * _FEWEST_UNNAMED)


def _looks_wide(table: SourceTable, wide: Wide) -> bool:
    """Each row id once, and columns that all hold numbers of one scale."""
    if len(wide.cells) < (_FEWEST_UNNAMED - 1 if table.header is None else min(_FEWEST_NAMED, table.width - 1)):
        return False
    if wide.ids is not None and len(set(ids := table.sample(wide.ids))) < 0.8 * len(ids):
        return False
    samples = [table.sample(at) for at in wide.cells[:_COLUMNS_SAMPLED]]
    for cells in samples:
        filled = [cell for cell in cells if not is_blank(cell)]
        # A word or two is a slip in one cell, which is refused by its line.
        if not mostly(is_number, filled) and (len(filled) > 2 or len(filled) == len(cells)):
            return False
    if table.width == _FEWEST_NAMED:
        # Three columns are a long table, unless the header is a pivot's or the would-be items have gaps.
        names = table.names
        return not names[0] or all(map(is_number, names[1:])) or (not table.typed and "" in samples[0])
    if any(is_id_name(table.names[at]) for at in wide.cells[:2]):
        return False
    leading = [cells for cells in samples if any(cells)][:2]
    if sum(is_blank(cell) for cells in leading for cell in cells) > len(samples[0]) / 5:
        return True  # the first two columns of a long table hold ids, which are never blank
    tops = [max(map(abs, numbers)) for numbers in map(rough_numbers, samples) if numbers]
    if len(tops) < 3:
        return len(tops) < len(samples)
    if wide.ids is None and len(wide.cells) <= _FEWEST_UNNAMED and not table.typed:
        return False
    many = len(wide.cells) > 4 * _FEWEST_UNNAMED
    if wide.ids is None and not many and not any(is_blank(cell) for cells in samples for cell in cells):
        return len(wide.cells) > _FEWEST_UNNAMED and max(tops[:2]) <= max(tops[2:]) <= HIGHEST_USUAL_RATING
    return max(tops[:2]) <= 2 * max(tops[2:]) and (many or max(tops) <= HIGHEST_USUAL_RATING)
