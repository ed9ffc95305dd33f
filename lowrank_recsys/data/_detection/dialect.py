"""From the first lines of a text table: its separator, what stands above it, and whether it has a header."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

from lowrank_recsys.data import _limits
from lowrank_recsys.data._detection import cells as looks
from lowrank_recsys.data._detection.cells import is_blank, is_counter, is_number, is_rating, mostly
from lowrank_recsys.data._detection.names import is_index_name, is_whole_name, sure_roles
from lowrank_recsys.data._fields import rows_despite_quote, split_lines
from lowrank_recsys.data._table import sample_rows

# Best first: a comma or a space often stands inside fields that something else separates. " " is any white space.
SEPARATORS = ("::", "\t\t", "\t", ";", "|", "\x01", ",", " ")
COMMENT_MARKS = ("#", "//", "%", "```", "--", "@")
# The line under a header in Markdown and in database shells.
RULE = re.compile(r"(?=.*(--|==))[-+|=:\s]+")

_SAMPLE_CHARACTERS = 500_000
# Each separator is tried on this many rows.
_TRIAL_ROWS = 300
_MOST_ROWS_ABOVE = 50
# A separator stays in the running if it splits this share as many rows evenly as the best one.
_NEARLY_AS_EVEN = 0.8
# With fewer columns, a row of rising numbers could well be a rating.
_NUMBERED_HEADER_WIDTH = 5
# In a table separated by spaces, a line with one of these words is a sentence.
_SENTENCE_WORDS = {"the", "of", "and", "are", "is", "in", "by", "for", "from", "with"}
# As in `1 104 5<tab>50`: beside the tab stand several ids or numbers, and not a title or a time.
_SPACED_FIELDS = re.compile(r"(\S+ +)?[^\s:]*\d( +[^\s:]*\d)+\t.*|\S+\t(\S+\t)*[^\s:]*\d( +[\d.]+)+")
_DIGIT = re.compile(r"\d")


class Record(NamedTuple):
    cells: list[str]
    start: int
    end: int


class _SeparatorScore(NamedTuple):
    """How well a separator splits the sample: the share of rows that get the usual width, and what comes out."""

    share: float
    width: int
    named: bool
    numeric: bool


@dataclass
class Dialect:
    """`above` and `start` count the lines before the header and before the first row of data."""

    separator: str
    width: int
    header: list[str] | None
    rows: list[list[str]]
    above: int
    start: int
    warning: str | None = None


def _records(lines: list[str], separator: str) -> Iterator[Record]:
    reader, start = split_lines(lines, separator), 0
    for row in reader:
        spanned = lines[start : reader.line_num]
        if len(spanned) > 1 and (apart := rows_despite_quote(spanned, separator, lines[start].count(separator) + 1)):
            yield from (Record(cells, start + at, start + at + 1) for at, cells in apart)
        elif any(cells := [cell.strip() for cell in row]):
            yield Record(cells, start, reader.line_num)
        start = reader.line_num


def detect_dialect(text: str, separator: str | None, header: bool | None) -> Dialect:
    """Understand the start of a table. `separator` and `header` overrule what would be detected."""
    if text.isspace():
        return Dialect(",", 0, None, [], 0, 0)
    lead = len(text) - len(text.lstrip())
    first_end = text.find("\n", lead)
    lines = text[: text.find("\n", max(lead + _SAMPLE_CHARACTERS, 4 * (first_end - lead))) + 1 or None].split("\n")[:-1]
    first = text.count("\n", 0, lead)
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[first], re.I):
        separator, lines[first] = separator or declared[1], ""
    elif lines[first].startswith("%%MatrixMarket"):
        # The line after the comments holds the matrix's size, and would pass for a rating.
        size = next((at for at, line in enumerate(lines) if line.strip() and line[0] != "%"), first)
        lines[size] = "%"
    if max(map(lines[first].count, [separator] if separator else ",;\t|")) >= _limits.COLUMNS:
        raise csv.Error(f"its first line has more fields than the limit of {_limits.COLUMNS:,}")
    separator = separator or _choose_separator(lines)
    width = max(line.count(separator) for line in lines[first : first + _MOST_ROWS_ABOVE])
    records = list(islice(_records(lines, separator), sample_rows(width) + _MOST_ROWS_ABOVE))
    if not records:
        return Dialect(separator, 0, None, [], 0, 0)
    dialect = _find_header(records, separator, header)
    if dialect.header is not None and dialect.start < len(lines) and RULE.fullmatch(lines[dialect.start]):
        dialect.start, dialect.rows = dialect.start + 1, dialect.rows[1:]
    return dialect


def _usual_width(records: list[Record]) -> tuple[int, int]:
    """The commonest number of fields above one, and how many records have it."""
    widths = Counter(len(record.cells) for record in records if len(record.cells) > 1 and not _is_comment(record))
    widths = widths or Counter(len(record.cells) for record in records if len(record.cells) > 1)
    return max(widths.items(), key=lambda pair: pair[::-1], default=(1, 0))


def _is_comment(record: Record) -> bool:
    return record.cells[0].startswith(COMMENT_MARKS)


def _choose_separator(lines: list[str]) -> str:
    text = "\n".join(lines)
    tabs_doubled = "\t" not in text.replace("\t\t", "") and "\t\t\t" not in text
    found = {}
    for separator in SEPARATORS:
        if separator == " " or (separator in text and (separator != "\t\t" or tabs_doubled)):
            records = list(islice(_records(lines, separator), _TRIAL_ROWS))
            width, even = _usual_width(records)
            named = any(
                len(sure_roles(row.cells)) > 1 for row in records[:_MOST_ROWS_ABOVE] if len(row.cells) == width < 99
            )
            numeric = any(is_number(cell) for row in records[-5:] for cell in row.cells[:10])
            found[separator] = _SeparatorScore(even / max(len(records), 1), width, named, numeric)
    if "\t" in found and found[" "].share > found["\t"].share and found[" "].width <= found["\t"].width:
        del found["\t"]  # columns lined up with runs of tabs, or with tabs here and spaces there

    best = max(fit.share for fit in found.values())
    if not best and all(line.count(":") > 1 for line in lines[:_TRIAL_ROWS] if line):
        return ":"
    running = [mark for mark, fit in found.items() if fit.share >= (0.3 if fit.named else _NEARLY_AS_EVEN) * best]
    if running == ["\t", " "] and all(map(_SPACED_FIELDS.fullmatch, filter(None, lines[-3:]))):
        return " "
    if len(running) > 1 and running[-1] == " " and (running[-2] != "," or not _commas_are_decimal(lines)):
        running.pop()
    return max(running, key=lambda mark: (found[mark].named, found[mark].numeric, found[mark].width > 2))


def _commas_are_decimal(lines: list[str]) -> bool:
    """As in `1 102 2,5`."""
    return all(re.search(r"\s[-+]?\d+,\d+(\s|$)", line) for line in lines[:_TRIAL_ROWS] if "," in line)


def _find_header(records: list[Record], separator: str, has_header: bool | None) -> Dialect:
    width, _ = _usual_width(records)
    even = [record.cells for record in records if len(record.cells) == width]
    body = even[1:][-max(5, len(even) // 2) :] or even
    numeric = [at for at, cells in enumerate(zip(*body, strict=True)) if mostly(is_rating, cells)]
    full = min(3, max(sum(map(bool, cells)) for cells in body))

    def filled(record: Record) -> int:
        return sum(map(bool, record.cells))

    def is_data(record: Record) -> bool:
        if len(record.cells) != width or filled(record) < min(2, full):
            return False
        if not numeric:
            return not _is_comment(record) or _is_comment(records[-1])
        cells = [record.cells[at] for at in numeric]
        return any(map(is_rating, cells)) or (all(map(is_blank, cells)) and filled(record) >= full)

    def is_remark(at: int) -> bool:
        """A sentence that the separator happens to split, though it may well mention users and ratings."""
        cells, stands_apart = names_in(records[at]), records[at].end < records[min(at + 1, len(records) - 1)].start
        is_sentence = separator == " " and (len(cells) > width or not _SENTENCE_WORDS.isdisjoint(cells))
        is_apart = len(cells) != width and (_is_comment(records[at]) or stands_apart)
        return (is_sentence or is_apart) and not is_data(records[at]) and not all(map(is_number, cells))

    def names_in(record: Record) -> list[str]:
        return record.cells[record.cells[0] in COMMENT_MARKS and len(record.cells) == width + 1 :]

    def starts_table(record: Record) -> bool:
        """Not a title or a remark. A short row of numbers is a ragged rating, and a header may lack its corner."""
        cells = record.cells
        if is_data(record) or (len(cells) > 1 and all(map(is_number, cells))):
            return True
        cornerless = len(cells) == width > 2 and all(cells[1:])
        return (cornerless or (filled(record) >= full and len(cells) >= width - 1)) and not _is_comment(record)

    at, named = None, False
    for position, record in enumerate(records[:_MOST_ROWS_ABOVE] if has_header is not False else ()):
        names = names_in(record)
        could_be_data = len(names) == width < _NUMBERED_HEADER_WIDTH and any(map(is_number, names))
        if len(sure_roles(names)) > 1 and not (could_be_data or is_remark(position)):
            at, named, records[position] = position, True, record._replace(cells=names)
            break
        if numeric and is_data(record) and filled(record) >= full:
            break
    if at is None:
        at = next((at for at, record in enumerate(records) if starts_table(record) and not is_remark(at)), 0)
    first, below = records[at], [record.cells for record in records[at + 1 :]]

    warning = None
    if has_header is None:
        has_header = named or not is_data(first) or _names_columns(first.cells, below)
        if not has_header and first.cells == ["0", "1", "2"]:
            warning = "could be pandas' column numbers, but was read as a rating"
        elif not (has_header or numeric) and _stands_alone(first.cells, below):
            warning = "could be a header, but was read as data"
        elif has_header and not named and len(first.cells) != width and any(map(is_number, first.cells)):
            has_header = _names_columns(first.cells, below)  # else a ragged first row, to be refused by its line
    if not has_header:
        return Dialect(separator, width, None, [first.cells, *below], first.start, first.start, warning)
    header = first.cells
    if len(header) == width - 1 and _has_row_names(below):
        header = ["", *header]
    return Dialect(separator, len(header), header, below, first.start, first.end)


def _stands_alone(cells: list[str], below: list[list[str]]) -> bool:
    """Whether the values of each column repeat, but not those of the first row."""
    columns = zip(cells, map(set, zip(*below, strict=False)), strict=False)
    return len(below) > 1 and all(cell not in column and 2 * len(column) <= len(below) for cell, column in columns)


def _has_row_names(rows: list[list[str]]) -> bool:
    """R writes no name above its row names."""
    names = [row[0] for row in rows]
    return len(set(names)) == len(names) > 2 and any(row[-1] for row in rows) and (is_counter(names) or len(names) > 20)


def _names_columns(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a first row that looks like data is a header all the same, as when items are numbered."""
    corner, rest = cells[0], cells[1:]
    has_digits = any(map(_DIGIT.search, cells))
    is_one_rating = not below and has_digits and (len(cells) < 4 or _DIGIT.search(corner))
    if is_one_rating or any(row[0] == corner for row in below):
        return cells == [str(number) for number in range(len(cells))] and len(cells) > 3
    if not has_digits:
        # Ids such as u17 have digits, and their column's name has none.
        numbered = len(below) > 2 and any(all(map(_DIGIT.search, column)) for column in zip(*below, strict=False))
        return numbered or any(map(is_whole_name, cells)) or (not below and len(cells) > 3)
    if not any(map(is_number, cells)):
        return not below
    if sure_roles([corner]) & {"user", "item"} and len(set(rest)) == len(rest):
        return len(cells) > 3 or all(map(is_number, rest))
    if is_counter(cells):
        return corner == "0" and (len(cells) > 3 or not all(is_number(cell) for row in below for cell in row))
    if len(set(rest)) < len(rest) or not all(rest):
        return False
    if is_index_name(corner) and corner.lower() not in ("x", "no"):
        return len(cells) > 3
    if len(cells) < _NUMBERED_HEADER_WIDTH or not all(cell.isdigit() or not is_number(cell) for cell in rest):
        return False
    labels = [number for number in map(looks.rough_number, rest) if number is not None]
    highest = max(looks.rough_numbers([cell for row in below[:50] for cell in row[1:]]), default=0)
    rising = len(labels) == len(rest) and all(a < b for a, b in pairwise(labels))
    return min(labels, default=0) > highest or (rising and len(labels) > _NUMBERED_HEADER_WIDTH)
