"""What cells and columns look like. Detection sees a sample; the rest of the file is checked when it is read."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from statistics import median

from lowrank_recsys.data._table import SourceTable

# Spellings of "no value" for a rating or a time. As ids they may be ordinary text, but for that of analytics tools.
NOT_SET = "(not set)"
_BLANK = re.compile(rf"|{re.escape(NOT_SET)}|nan|n/?a|n\.a\.|#n/a|<na>|nat|null|none|nil|\\n|--?|[–—?.]")
LONGEST_BLANK = 4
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
# Spreadsheets count days from the end of 1899. These are the years 1954 to 2064.
SERIAL_DAYS = 20_000, 60_000
PACKED_DAYS = 19000101, 21001231
# Stars and points go up to ten, and percentages are the widest scale in common use.
MOST_STARS, HIGHEST_USUAL_RATING = 10, 100
# With fewer rows than this, a column can be constant or sorted, or follow from another, by chance.
ENOUGH_ROWS = 8
# People rate a thing twice and miscount, so a rule must hold for this share of the rows, and not for all.
MOST = 0.8


def is_blank(cell: str) -> bool:
    return _BLANK.fullmatch(cell.strip().lower()) is not None


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell if cell.isascii() else unicodedata.normalize("NFKC", cell)) is not None and not (
        cell.count(".") == 2 and is_date(cell)
    )


def is_rating(cell: str) -> bool:
    return is_number(cell) or cell.lower() in TRUTH_VALUES or WITH_UNIT.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    return any(pattern.match(cell) for pattern in (YEAR_FIRST, YEAR_LAST, MONTH_NAMED))


def rough_number(cell: str) -> float | None:
    """The cell's value, near enough for detection."""
    if _THOUSANDS.fullmatch(cell):
        return float(re.sub(r"\D", "", cell))
    try:
        return float(cell.replace(",", ".").replace("−", "-")) if is_number(cell) else None
    except ValueError:
        return None


def mostly(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    """Whether more than half the cells that hold something pass."""
    return sum(n if test(cell) else -n for cell, n in Counter(cells).items() if not is_blank(cell)) > 0


def is_counter(cells: Sequence[str]) -> bool:
    """Row numbers: 0 or 1, then up in steps of one."""
    return len(cells) > 2 and any(list(cells) == [str(n + start) for n in range(len(cells))] for start in (0, 1))


@dataclass(eq=False)
class ColumnSample:
    """A column's name and its first cells, which are fetched only if the name does not settle the matter."""

    table: SourceTable
    position: int
    name: str

    def __str__(self) -> str:
        return self.table.label(self.position)

    @cached_property
    def cells(self) -> list[str]:
        return self.table.sample(self.position)

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell and not is_blank(cell)]

    @cached_property
    def sizes(self) -> list[float]:
        """The absolute values of its numbers, or [0] if it has none."""
        numbers = {cell: rough_number(cell) for cell in set(self.filled)}
        return [abs(number) for cell in self.filled if (number := numbers[cell]) is not None] or [0]

    @cached_property
    def is_numeric(self) -> bool:
        return mostly(is_rating, self.cells)

    @property
    def is_whole(self) -> bool:
        return not any(size % 1 for size in self.sizes)

    @property
    def holds_times(self) -> bool:
        """Dates, or numbers large enough to be Unix times."""
        return mostly(lambda cell: is_date(cell) or (rough_number(cell) or 0) >= EARLIEST_EPOCH, self.filled[:20])

    @property
    def could_be_ratings(self) -> bool:
        return self.is_numeric and median(self.sizes) <= HIGHEST_USUAL_RATING

    @property
    def is_sorted(self) -> bool:
        return all(map(str.isdecimal, self.cells)) and self.cells == sorted(self.cells, key=float)

    @property
    def is_sparse(self) -> bool:
        return 2 * len(self.filled) < len(self.cells)

    @property
    def holds_flags(self) -> bool:
        return {cell.lower() for cell in self.filled} <= {"0", "1", *TRUTH_VALUES}

    @property
    def varies(self) -> bool:
        return len(set(self.filled)) > 1

    @property
    def distinct_share(self) -> float:
        return len(set(self.cells)) / max(1, len(self.cells))

    def pairs_with(self, other: "ColumnSample") -> bool:
        """Whether both columns tell the same things apart, which repeat enough to show it."""
        return self.follows_from(other, len(self.cells)) and other.follows_from(self, len(self.cells))

    def follows_from(self, key: "ColumnSample", rows: int) -> bool:
        """Whether this column varies, but never beside the same `key`, which repeats enough in `rows` rows to tell."""
        return self.varies and count_distinct(key, self) == count_distinct(key) <= rows - ENOUGH_ROWS


# How well each column fits a role, where 0 is best.
Ranks = dict[ColumnSample, int]


def count_distinct(*columns: ColumnSample) -> int:
    return len(set(zip(*(column.cells for column in columns), strict=True)))


def counts_up(column: ColumnSample, keys: Sequence[ColumnSample]) -> bool:
    """Whether the rows of each group are numbered in even steps, such as 1, 2, 3 or 10, 20, 30."""
    groups = defaultdict(list)
    for cell, *key in zip(column.cells, *(one.cells for one in keys), strict=True):
        groups[tuple(key)].append(rough_number(cell) or 0)
    runs = [sorted(group) for group in groups.values() if len(group) > 1]
    step = min(filter(None, column.sizes), default=1)
    even = sum(len(run) for run in runs if run[0] <= step and all(b - a == step for a, b in pairwise(run)))
    return even >= max(ENOUGH_ROWS, MOST * sum(map(len, runs)))


def sample_columns(table: SourceTable) -> list[ColumnSample]:
    return [ColumnSample(table, position, name) for position, name in enumerate(table.names)]
