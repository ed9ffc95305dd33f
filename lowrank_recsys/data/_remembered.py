"""How a source was read, and reading a further file of it in the same way.

A reading is a dict of `load_ratings` keywords. A role's value is its column, or False if it was switched off or a
column named for it was passed over. It is None if the source had spare columns but none named for the role, and is
left out if there were none. The further file may come from elsewhere, so each entry is used only where it fits.
The entries lines, item_separator and numbers_baskets are no keywords: they say how a row held several items.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection.baskets import Packing
from lowrank_recsys.data._detection.cells import ColumnSample, sample_columns
from lowrank_recsys.data._detection.columns import choose_columns, chooser_for
from lowrank_recsys.data._detection.ids import IDS
from lowrank_recsys.data._detection.names import basket_rank, kind_rank, rank, sure_roles, words_of
from lowrank_recsys.data._detection.wide import Wide, detect_wide
from lowrank_recsys.data._notes import ROLES, Notes, option, quote
from lowrank_recsys.data._options import BASKET_LAYOUTS, ReadOptions
from lowrank_recsys.data._parsing.numbers import decimal_marks
from lowrank_recsys.data._parsing.times import fit_format
from lowrank_recsys.data._table import SourceTable

_PLAIN_NAMES = {*ROLES, "count"}
_WIDEST_LONG_WITHOUT_HEADER = 4


def reading_of(
    table: SourceTable,
    wide: Wide | None,
    chosen: Mapping[str, int],
    options: ReadOptions,
    packing: Packing | None = None,
) -> dict[str, Any]:
    """The reading of a table that was loaded with these options, in values that JSON can hold."""
    reading = {name: getattr(options, name) for name in ("duplicates", "separator", "decimal", "date_format", "guest")}
    reading["lines"] = layout if (layout := table.origin.get("layout")) in BASKET_LAYOUTS else None
    reading["item_separator"], reading["numbers_baskets"] = packing[:2] if packing else (None, None)
    reading["sheet"] = None if options.sheet is None else table.origin.get("sheet")
    reading["missing"] = [str(value) for value in options.missing] or None
    # Unicode shows itself, where a short file may not show its code page.
    reading["encoding"] = None if (encoding := table.origin.get("encoding", "utf")).startswith("utf") else encoding
    reading = {"implicit": bool(options.implicit)} | {
        name: value for name, value in reading.items() if value is not None
    }
    if _has_fixed_columns(table):
        return reading
    reading |= {"layout": wide.layout if wide else "long", "header": table.header is not None}
    if wide:
        return reading | ({} if wide.ids is None else {wide.roles[0]: _key(table, wide.ids.position)})
    spare = [name for at, name in enumerate(table.names) if at not in chosen.values()]
    for role in chooser_for(options).roles:
        if role in chosen:
            reading[role] = _key(table, chosen[role])
        elif getattr(options, role) is False or any(_is_named_for(role, name, options) for name in spare):
            reading[role] = False
        elif spare:
            reading[role] = None
    return reading


def detect_like(
    table: SourceTable, options: ReadOptions, notes: Notes
) -> tuple[ReadOptions, Wide | None, dict[str, int]]:
    """The options with what fits of `options.remembered`, and the wide layout or else the position of each role."""
    remembered = options.remembered
    options = replace(options, missing=options.missing or remembered.get("missing"))
    if not table.positional:
        options = replace(options, duplicates=options.duplicates or remembered.get("duplicates"))
    layout = None if _has_fixed_columns(table) else remembered.get("layout")
    if layout != "long":
        if layout and options.layout is None and (same := _as_same_wide(table, options)):
            options = same
        wide = detect_wide(table, options, notes)
        chosen = {} if wide else choose_columns(table, options, notes)
        is_same = bool(wide) and options.layout == layout
    else:
        wanted = {
            role: key for role in ROLES if getattr(options, role) is None and _is_column(key := remembered.get(role))
        }
        found = _still_there(table, wanted, options)
        is_same = all(role in found or role not in wanted for role in IDS)
        if (options.layout or wanted != found) and (wide := detect_wide(table, options, notes)):
            return options, wide, {}
        lost = {role: key for role, key in wanted.items() if role not in found}
        pinned = replace(options, **found, **(_switched_off(table, found, options) if is_same else {}))
        wide, chosen = None, _choose_for_lost(table, lost, pinned, notes)
        # Dates in two possible orders are an error only in a column that the caller has asked for.
        options = replace(pinned, timestamp=options.timestamp if "timestamp" in chosen else pinned.timestamp)
    return _with_spellings(table, wide, chosen, options) if is_same else options, wide, chosen


def _has_fixed_columns(table: SourceTable) -> bool:
    """Tuples, sparse matrices, lines of items and Netflix's files have their columns in one order."""
    return table.positional or "layout" in table.origin


def _key(table: SourceTable, position: int) -> str | int:
    """A column's label if that tells it from the others, and else its position."""
    label = None if table.header is None else table.header[position]
    is_usable = isinstance(label, str | int) and type(label) is not bool and label != ""
    return label if is_usable and table.names.count(str(label)) == 1 else position  # type: ignore[return-value]


def _is_column(key: object) -> bool:
    return key is not None and key is not False


def _is_named_for(role: str, name: str, options: ReadOptions) -> bool:
    if role in ("basket", "event"):
        return (basket_rank if role == "basket" else kind_rank)(name) is not None
    return rank(_noun(role, options), name) is not None


def _as_same_wide(table: SourceTable, options: ReadOptions) -> ReadOptions | None:
    """The options for the remembered wide layout, unless this table is plainly long or has other row ids."""
    layout = options.remembered["layout"]
    role = "item" if layout == "wide-items" else "user"
    key = options.remembered.get(role)
    is_long = len(sure_roles(table.names)) > 1 or (table.header is None and table.width <= _WIDEST_LONG_WITHOUT_HEADER)
    if is_long or options.click_roles or options.rating is not None or getattr(options, role) is not None:
        return None
    if options.remembered["header"] != (table.header is not None) or (isinstance(key, str) and key not in table.names):
        return None
    return replace(options, layout=layout, item=key) if role == "item" else replace(options, layout=layout, user=key)


def _still_there(table: SourceTable, wanted: Mapping[str, Any], options: ReadOptions) -> dict[str, Any]:
    """Those of the remembered columns that the table has, and that the caller has not given another role."""
    taken = {table.find(key, option(role)) for role in ROLES if _is_column(key := getattr(options, role))}
    found = {
        role: key
        for role, key in wanted.items()
        if _has_column(table, key, options.remembered["header"]) and table.find(key, option(role)) not in taken
    }
    if table.header is None and _have_moved(sample_columns(table), found):
        return {role: key for role, key in found.items() if role in IDS}
    return found


def _has_column(table: SourceTable, key: Hashable, had_header: bool) -> bool:
    if isinstance(key, str):
        return key in table.names or any(words_of(name) == words_of(key) != () for name in table.names)
    assert isinstance(key, int)
    if table.header is None:
        return not had_header and key < table.width
    return had_header and any(_key(table, at) == key for at in range(table.width))


def _have_moved(columns: list[ColumnSample], found: Mapping[str, int]) -> bool:
    """Whether a table without a header has its times in the values' place, or elsewhere than in their own."""
    times = [one.position for one in columns if one.holds_times and one.position not in map(found.get, IDS)]
    return (
        bool(times) and found.get("timestamp") not in times and ("timestamp" in found or found.get("rating") in times)
    )


def _switched_off(table: SourceTable, found: Mapping[str, Any], options: ReadOptions) -> dict[str, Any]:
    """False for the roles that the earlier source did without, unless a column named for one has been added since."""
    spare = [name for name in table.names if name not in found.values()]
    return {
        role: False
        for role, key in options.remembered.items()
        if role in ROLES and getattr(options, role) is None and not _is_column(key)
        if key is False or not any(_is_named_for(role, name, options) for name in spare)
    }


def _choose_for_lost(table: SourceTable, lost: Mapping[str, Any], options: ReadOptions, notes: Notes) -> dict[str, int]:
    """The position of each role, where those in `lost` no longer have their column."""
    needed = [role for role in (*IDS, "rating") if role in lost]
    if not lost or {*IDS} <= {*table.names} <= _PLAIN_NAMES:
        return choose_columns(table, options, notes)
    try:
        chosen = choose_columns(table, options, notes)
    except InputError as error:
        if not needed:
            raise
        raise _lost_column(table, needed, lost, options) from error
    if unsure := [role for role in needed if not _is_only_choice(role, lost[role], table, chosen, options)]:
        raise _lost_column(table, unsure, lost, options)
    if changed := [role for role in lost if role in chosen or role in needed]:
        changes = ", ".join(
            f"the {_noun(role, options)} is {table.label(chosen[role])}" if role in chosen else "every row counts once"
            for role in changed
        )
        notes.say(f"{_lacks(table, changed, lost)}, so {changes}. If that is wrong, give {_options(changed)}.")
    return chosen


def _is_only_choice(role: str, key: Any, table: SourceTable, chosen: Mapping[str, int], options: ReadOptions) -> bool:
    spare = [name for at, name in enumerate(table.names) if at not in chosen.values()]
    if role not in chosen or table.header is None:
        return not any(_is_named_for(role, name, options) for name in spare)
    name = table.names[chosen[role]]
    # Orders or sessions that stood for the users are not customers under another name.
    if role == "user" and basket_rank(str(key)) is not None and basket_rank(name) is None:
        return False
    if not _is_named_for(role, name, options):
        return not spare
    # A title beside the item's id, or a name beside the user's, is no rival to it.
    rivals = [other for other in spare if _is_named_for(role, other, options)]
    return not any(words_of(other)[-1] not in ("name", "title", "email") for other in rivals)


def _lost_column(table: SourceTable, roles: list[str], lost: Mapping[str, Any], options: ReadOptions) -> InputError:
    held = " and the ".join(_noun(role, options) for role in roles)
    mend = chooser_for(options).without_values if "rating" in roles else ""
    return InputError(
        f"{_lacks(table, roles, lost)} for the {held}. {table.inventory()} Choose with {_options(roles)}{mend}."
    )


def _lacks(table: SourceTable, roles: list[str], lost: Mapping[str, Any]) -> str:
    keys = (quote(key) if isinstance(key := lost[role], str) else f"at position {key}" for role in roles)
    return f"{table.name} lacks the earlier data's column{'s' * (len(roles) > 1)} {', '.join(keys)}"


def _noun(role: str, options: ReadOptions) -> str:
    return chooser_for(options).value if role == "rating" else role


def _options(roles: list[str]) -> str:
    return ", ".join(map(option, roles))


def _with_spellings(
    table: SourceTable, wide: Wide | None, chosen: Mapping[str, int], options: ReadOptions
) -> ReadOptions:
    """The remembered decimal mark and date format, unless the first cells contradict them."""
    columns, decimal, date_format = sample_columns(table), *map(options.remembered.get, ("decimal", "date_format"))
    values = wide.cells if wide else [columns[chosen["rating"]]] if "rating" in chosen else []
    if decimal and not options.decimal and decimal_marks(cell for one in values for cell in one.filled) <= {decimal}:
        options = replace(options, decimal=decimal)
    times = columns[chosen["timestamp"]].filled if "timestamp" in chosen else []
    if date_format and not options.date_format and times and fit_format(times, date_format):
        options = replace(options, date_format=date_format)
    return options
