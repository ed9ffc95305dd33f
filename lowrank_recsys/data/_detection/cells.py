"""What a cell's text looks like. Detection asks these of a sample; the rest of the file is checked when it is read."""

import re
import unicodedata
from collections.abc import Callable, Sequence

# Spellings of "no value" for a rating or a time. As ids they are ordinary text.
_BLANKS = {
    "",
    "nan",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "<na>",
    "nat",
    "null",
    "none",
    "nil",
    "\\n",
    "-",
    "--",
    "–",
    "—",
    "?",
    ".",
}
_NUMBER = re.compile(r"[-+−]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)(e[-+]?\d+)?", re.I)
_THOUSANDS = re.compile(r"\d{1,3}([.,' \xa0\u202f]\d{3}){2,}")
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"

YEAR_FIRST = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?(?!\d)|\d{8}T\d")
YEAR_LAST = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)(?:[-/.] ?|, )(\d{4}|\d\d)(?!\d),?(.*)", re.S)
MONTH_NAMED = re.compile(
    rf"([a-z]+,? )?(\d\d?(st|nd|rd|th|\.)?[- /]?({_MONTH})[a-z]*|({_MONTH})[a-z]*\.?[- /]+\d\d?(st|nd|rd|th)?(?!\d))"
    r"[-,. /]*\d\d",
    re.I,
)
WITH_UNIT = re.compile(
    r"([-+]?[0-9][0-9.,]*) ?(%|stars?|points?|pts|★|\*|(?:/|out of) ?(?:5|10|20|100)(?: stars)?)", re.I
)
TRUTH_VALUES = {"true": 1.0, "false": 0.0}
# Unix seconds from 1973 on; the same in milliseconds and finer is larger still.
EARLIEST_EPOCH = 1e8


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in _BLANKS


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell if cell.isascii() else unicodedata.normalize("NFKC", cell)) is not None and not (
        cell.count(".") == 2 and is_date(cell)
    )


def is_rating(cell: str) -> bool:
    return is_number(cell) or cell.lower() in TRUTH_VALUES or WITH_UNIT.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    return any(pattern.match(cell) for pattern in (YEAR_FIRST, YEAR_LAST, MONTH_NAMED))


def is_time(cell: str) -> bool:
    """A date, or a number large enough to be a Unix time."""
    return is_date(cell) or (rough_number(cell) or 0) >= EARLIEST_EPOCH


def rough_number(cell: str) -> float | None:
    """The cell's value, near enough for detection."""
    if _THOUSANDS.fullmatch(cell):
        return float(re.sub(r"\D", "", cell))
    try:
        return float(cell.replace(",", ".").replace("−", "-")) if is_number(cell) else None
    except ValueError:
        return None


def rough_numbers(cells: Sequence[str]) -> list[float]:
    return [number for number in map(rough_number, cells) if number is not None]


def mostly(test: Callable[[str], bool], cells: Sequence[str]) -> bool:
    """Whether more than half the cells that hold something pass."""
    filled = [cell for cell in cells if not is_blank(cell)]
    return 2 * sum(map(test, filled)) > len(filled)


def is_counter(cells: Sequence[str]) -> bool:
    """Row numbers: 0 or 1, then up in steps of one."""
    return len(cells) > 2 and any(list(cells) == [str(n + start) for n in range(len(cells))] for start in (0, 1))
