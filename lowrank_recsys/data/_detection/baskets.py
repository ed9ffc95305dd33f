"""Whether a row holds several items: in one cell, or in as many cells as it has items."""

import re
from collections import Counter, defaultdict
from itertools import dropwhile, pairwise, takewhile
from typing import NamedTuple

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection.cells import (
    HIGHEST_USUAL_RATING,
    MOST,
    MOST_STARS,
    ColumnSample,
    is_date,
    is_number,
    rough_number,
)
from lowrank_recsys.data._detection.columns import chooser_for
from lowrank_recsys.data._detection.names import ends_in_id, rank, sure_roles, words_of
from lowrank_recsys.data._notes import Notes, quote, settings
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._table import SourceTable

# Stands for a separator where the cells are lists, or are written as Python or JSON writes one.
LISTS = "[]"
# Stand for no item in a list: they pad it, or end a basket or a sequence.
FILLERS = "-1", "-2"

# An item with its quantity, as in "2 x tea" and "tea x 2".
_COUNTED = r"(?s)^(?P<count>\d{1,6}) ?(?:× ?|x )(?P<item>.+)", r"(?s)^(?P<item>.+?) \(?[x×] ?(?P<count>\d{1,6})\)?$"
_NUMBERED = re.compile(r"(.*?)(\d{1,6})")
_GROUPED_NUMBER = re.compile(r"\d\d?(,\d{3})+")
_ID = re.compile(r"[\w:#/-]*\d[\w:#/-]*")
_RECORDS = re.compile(r"""\[?\{\s*["'][^"']+["']:""")
_FEWEST_LINES = 5
# A table with optional fields has rows of a few lengths, and nearly all of one.
_FEW_LENGTHS, _MANY_LENGTHS, _NEARLY_ALL = 3, 5, 0.9
# An item may stand anywhere in a basket, while each field of a table has values of its own. These are the shares of
# the cells whose value also stands in another place: for a field, at least for items, and at least for plain words.
_BY_CHANCE, _SHARED, _WELL_SHARED = 0.05, 0.3, 0.5
# Ratings have fewer levels than this, so more distinct values are items even if a line repeats some.
_MOST_LEVELS = 101

Rows = list[list[str]]


class Lines(NamedTuple):
    """`leading` names the cells before the items, with None for one that only counts them."""

    leading: list[str | None]
    has_header: bool
    padded_with_zeros: bool = False

    @property
    def layout(self) -> str:
        return "adjacency" if set(self.leading) - {None, "timestamp"} else "baskets"


class Packing(NamedTuple):
    """What parts a cell's items, and whether each row is to be a basket, numbered from 1.

    `counted` is a pattern with the groups item and count, or empty if the items have no counts.
    """

    separator: str
    numbers_baskets: bool
    counted: str

    @property
    def added_roles(self) -> list[str]:
        return ["basket"] * self.numbers_baskets + ["rating"] * bool(self.counted)


def detect_lines(rows: Rows, layout: str | None, has_header: bool | None) -> Lines | None:
    """Like `_detect_lines`, also for rows that zeros fill up to one length. A matrix has zeros between its values."""
    if len({*map(len, rows)}) == 1 and any(row[-2:] == ["0", "0"] for row in rows):
        bare = list(filter(None, map(without_zeros, rows)))
        if not any("0" in row[1:] for row in bare):
            return (lines := _detect_lines(bare, layout, has_header)) and lines._replace(padded_with_zeros=True)
    return _detect_lines(rows, layout, has_header)


def without_zeros(cells: list[str]) -> list[str]:
    return list(dropwhile("0".__eq__, reversed(cells)))[::-1]


def _detect_lines(rows: Rows, layout: str | None, has_header: bool | None) -> Lines | None:
    """How the rows list items, or None if they are no such lists. They have no blanks at their ends."""
    if not rows or (layout is None and len(rows) < _FEWEST_LINES):
        return None
    is_unique = {*rows[0]}.isdisjoint(cell for row in rows[1:] for cell in row[1:])
    names = _leading_names(rows) if has_header or (has_header is None and is_unique) else None
    is_named = is_unique and (len(sure_roles(rows[0])) > 1 or any(map(ends_in_id, rows[0][1:])))
    if names is None and has_header is not False and (has_header or is_named):
        return None if layout is None or not has_header else Lines(_leading(rows[1:], layout, []), True)
    body = rows if names is None else rows[1:]
    lines = Lines(_leading(body, layout, names or []), names is not None)
    baskets = [row[len(lines.leading) :] for row in body]
    return lines if layout or (_are_baskets(baskets) and not _has_ratings_third(body)) else None


def _leading_names(rows: Rows) -> list[str] | None:
    """The names before "items" or before "item 1", "item 2" and so on, if the first row is such a header."""
    first = rows[0]
    numbered = list(takewhile(bool, map(_NUMBERED.fullmatch, reversed(first))))
    steps = takewhile(bool, (a[1] == b[1] and int(a[2]) == int(b[2]) + 1 for a, b in pairwise(numbered) if a and b))
    if (count := 1 + len(list(steps))) > 1 and len(first) >= max(map(len, rows)):
        are_ids = is_number(first[-1]) and all(is_number(row[-1]) for row in rows[1:])
        return None if are_ids else first[:-count]
    return first[:-1] if rank("item", first[-1]) in (0, 1, 2, 3) and len(first) <= _FEW_LENGTHS else None


def _leading(rows: Rows, layout: str | None, names: list[str]) -> list[str | None]:
    """Dates, a count of the items, and one id may come first, or whatever the header names."""
    leading: list[str | None] = []
    for at in range(len(names) or min(map(len, rows), default=0)):
        cells = [row[at] if at < len(row) else "" for row in rows]
        counted = sum(row[at : at + 1] == [str(len(row) - max(len(names), at + 1))] for row in rows)
        if len(rows) >= _FEWEST_LINES and counted == len(rows):
            leading.append(None)
        elif all(map(is_date, cells)):
            leading.append("timestamp")
        elif names and rank("item", names[at]) in (1, 3):
            break
        elif names:
            leading.append(names[at] or "user")
        elif "user" not in leading and (layout == "adjacency" or (layout is None and _are_ids(cells, rows, at))):
            leading.append("user")
        else:
            break
    return leading


def _are_ids(cells: list[str], rows: Rows, at: int) -> bool:
    """Whether these cells rise, never repeat, or are never among the items after them."""
    later = {cell for row in rows for cell in row[at + 1 :]}
    rises = all(map(str.isdecimal, cells)) and cells == sorted(cells, key=float)
    is_key = len(set(cells)) == len(cells) > 2 * _FEWEST_LINES and _shared([row[at + 1 :] for row in rows]) > _SHARED
    return rises or is_key or sum(cell in later for cell in cells) <= _BY_CHANCE * len(cells)


def _are_baskets(baskets: Rows) -> bool:
    lengths, values = Counter(map(len, baskets)), {cell for basket in baskets for cell in basket}
    if "" in values or len(lengths) < _FEW_LENGTHS or max(lengths.values()) >= _NEARLY_ALL * len(baskets):
        return False
    several = [basket for basket in baskets if len(basket) > 1]
    has_repeats = sum(len(set(basket)) == len(basket) for basket in several) < MOST * len(several)
    are_levels = len(values) <= _MOST_LEVELS and all(map(is_number, values))
    are_levels = are_levels and min(rough_number(cell) or 0 for cell in values) < HIGHEST_USUAL_RATING
    if any((rough_number(cell) or 0) % 1 for cell in values) or (has_repeats and are_levels):
        return False
    if all(map(_ID.fullmatch, values)):
        return len(lengths) >= _MANY_LENGTHS or _shared(baskets) >= _WELL_SHARED
    # A remark above a table has a length of its own.
    return sum(count > 1 for count in lengths.values()) > 1 and _shared(baskets) >= _SHARED


def _has_ratings_third(rows: Rows) -> bool:
    """As a long table has whose rows end in words or optional fields."""
    sizes = [rough_number(row[2]) if len(row) > 2 else None for row in rows]
    stars = sum(size is not None and size <= MOST_STARS for size in sizes)
    return stars >= _NEARLY_ALL * len(rows)


def _shared(baskets: Rows) -> float:
    """The share of the cells whose value also stands at another place in some basket."""
    places = defaultdict(set)
    for basket in baskets:
        for at, cell in enumerate(basket):
            places[cell].add(at)
    return sum(len(places[cell]) > 1 for basket in baskets for cell in basket) / max(1, sum(map(len, baskets)))


def choose_packing(
    table: SourceTable, chosen: dict[str, int], options: ReadOptions, notes: Notes
) -> tuple[dict[str, int], Packing | None]:
    """How the items' cells list several, if they do, and the columns to read then. A rating is of one item."""
    is_rated = "rating" in chosen and not chooser_for(options).pairs_repeat
    if is_rated or table.positional or options.layout == "long":
        return chosen, None
    users, items = (ColumnSample(table, chosen[role], table.names[chosen[role]]) for role in ("user", "item"))
    remembered = options.remembered.get("item_separator")
    if any(map(_RECORDS.match, items.filled)):
        raise InputError(
            f"The cells of {items} in {table.name} hold records, not ids. Give each record a row, as "
            f"pandas.json_normalize(rows, {quote(items.name)}, meta={[users.name]}) does."
        )
    if (separator := _item_separator(items, remembered)) is None:
        return chosen, None
    counted = "" if separator == LISTS or options.rating is not None else _counted(_split(items.filled, separator))
    if separator not in (LISTS, remembered):
        notes.say(
            f"Split the cells of {items} into items{' and their counts' * bool(counted)} at {quote(separator)}. "
            f"If each cell is one item, give {settings(layout='long')}."
        )
    if "rating" in chosen and options.rating is None:
        if not counted:
            notes.say(f"Each item counts once, since {table.label(chosen['rating'])} has one count for several.")
        chosen = {role: at for role, at in chosen.items() if role != "rating"}
    # A user's only row is all that they ever picked, and no basket.
    has_baskets = options.remembered.get("numbers_baskets", users.distinct_share < 1)
    return chosen, Packing(separator, has_baskets and options.basket is None and "basket" not in chosen, counted)


def _item_separator(column: ColumnSample, remembered: str | None) -> str | None:
    """What stands between the items in this column's cells, or None if each cell is one item.

    "Shirt | red" and "Matrix, The" are one item each, which shows in that their parts never change places.
    """
    cells = column.filled
    ends = {cell[0] + cell[-1] for cell in cells}
    # Databases and R write lists in braces, but so are some GUIDs written.
    if ends == {LISTS} or (ends == {"{}"} and (remembered == LISTS or any("," in cell for cell in cells))):
        return LISTS
    if remembered not in (None, LISTS):
        return remembered
    is_plural = any(word.endswith("s") or word == "list" for word in words_of(column.name))
    for mark in (*"\n|;,", " + ", " "):
        if (holding := sum(mark in cell for cell in cells)) <= (0 if is_plural else 1 - MOST) * len(cells):
            continue
        baskets = _split(cells, mark)
        lengths, shared = len(set(map(len, baskets))), _shared(baskets)
        are_ids = all(_ID.fullmatch(part) for basket in baskets for part in basket)
        if sum(bool(_GROUPED_NUMBER.fullmatch(cell)) for cell in cells) == holding or (mark == " " and not are_ids):
            continue
        is_said = (is_plural and (are_ids or mark in "\n|" or shared > _SHARED)) or _counted(baskets)
        if is_said or (lengths > 1 and shared >= _WELL_SHARED) or (are_ids and lengths >= _FEW_LENGTHS):
            return mark
    return None


def _split(cells: list[str], separator: str) -> Rows:
    return [[part.strip() for part in cell.split(separator) if part.strip()] for cell in cells]


def _counted(baskets: Rows) -> str:
    """The pattern by which every item comes with its count, or an empty one. In "37 x 2", the smaller is the count."""
    parts = [part for basket in baskets for part in basket]
    found = {form: [re.match(form, part) for part in parts] for form in _COUNTED}
    totals = {form: sum(int(one["count"]) for one in some if one) for form, some in found.items() if all(some)}
    return min(totals, key=totals.__getitem__, default="")
