"""From the first lines of a text table: its separator, what stands above it, and whether it has a header."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from lowrank_recsys.data import _limits
from lowrank_recsys.data._detection.cells import is_blank, is_counter, is_number, is_rating, mostly, rough_number
from lowrank_recsys.data._detection.names import ends_in_id, is_index_name, sure_roles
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
_SENTENCE_WORDS = {"the", "of", "and", "are", "is", "in", "by", "for", "from", "with", "dataset"}
# As in `1 104 5<tab>50`: beside the tab stand several ids or numbers, and not a title or a time.
_SPACED_FIELDS = re.compile(r"(^ *(\S+ +)?|\t)[^\s:]*\d( +[^\s:]*\d)+ *(\t|$)")
_DIGIT = re.compile(r"\d")


class Record(NamedTuple):
    cells: list[str]
    start: int
    end: int
    filled: int
    is_comment: bool


class Dialect(NamedTuple):
    """`above` and `start` count the lines before the header and before the first row of data."""

    separator: str
    width: int
    header: list[str] | None
    rows: list[list[str]]
    above: int
    start: int
    may_have_header: bool = False  # though its first row was taken for data


def _records(lines: list[str], separator: str) -> Iterator[Record]:
    reader, start = split_lines(lines, separator), 0
    for row in reader:
        apart = rows_despite_quote(lines[start : reader.line_num], separator, lines[start].count(separator) + 1)
        for at, fields in apart or [(0, row)]:
            cells, end = [cell.strip() for cell in fields], start + at + 1 if apart else reader.line_num
            if filled := sum(map(bool, cells)):
                yield Record(cells, start + at, end, filled, cells[0].startswith(COMMENT_MARKS))
        start = reader.line_num


def detect_dialect(text: str, separator: str | None, header: bool | None) -> Dialect:
    """Understand the start of a table. `separator` and `header` overrule what would be detected."""
    lead = 0 if text.isspace() else len(text) - len(text.lstrip())
    first_end = text.find("\n", lead)
    lines = text[: text.find("\n", max(lead + _SAMPLE_CHARACTERS, 4 * (first_end - lead))) + 1 or None].split("\n")[:-1]
    first = text.count("\n", 0, lead)
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[first], re.I):
        separator, lines[first] = separator or declared[1], ""
    elif lines[first].startswith("%%MatrixMarket"):
        # The line after the comments holds the matrix's size, and would pass for a rating.
        lines[next((at for at, line in enumerate(lines) if line.strip() and line[0] != "%"), first)] = "%"
    if max(map(lines[first].count, [separator] if separator else ",;\t|")) >= _limits.COLUMNS:
        raise csv.Error(f"its first line has more fields than the limit of {_limits.COLUMNS:,}")
    separator = separator or _choose_separator(lines)
    width = max(line.count(separator) for line in lines[first : first + _MOST_ROWS_ABOVE])
    records = list(islice(_records(lines, separator), sample_rows(width) + _MOST_ROWS_ABOVE))
    dialect = _find_header(records, separator, header) if records else Dialect(separator, 0, None, [], 0, 0)
    if dialect.header is not None and dialect.start < len(lines) and RULE.fullmatch(lines[dialect.start]):
        return dialect._replace(start=dialect.start + 1, rows=dialect.rows[1:])
    return dialect


def _usual_width(records: list[Record]) -> tuple[int, int]:
    """The commonest number of fields above one, and how many records have it.

    Comments have no say in the width, but a record that has it is a row, whatever it starts with.
    """
    split = [record for record in records if len(record.cells) > 1]
    widths = Counter(len(record.cells) for record in [one for one in split if not one.is_comment] or split)
    width = max(widths, key=lambda one: (widths[one], one), default=1)
    return width, sum(len(record.cells) == width for record in split)


def _choose_separator(lines: list[str]) -> str:
    """Of the separators that split the rows about evenly, the one that gives known names, numbers and three fields."""
    text = "\n".join(lines)
    tabs_doubled = "\t" not in text.replace("\t\t", "") and "\t\t\t" not in text
    shares, widths, merits = {}, {}, {}
    for mark in (mark for mark in SEPARATORS if mark == " " or (mark in text and (mark != "\t\t" or tabs_doubled))):
        records = list(islice(_records(lines, mark), _TRIAL_ROWS))
        width, even = _usual_width(records)
        named = width < 99 and any(_is_named(r.cells) for r in records[:_MOST_ROWS_ABOVE] if len(r.cells) == width)
        numeric = any(is_number(cell) for row in records[-5:] for cell in row.cells[:10])
        shares[mark], widths[mark], merits[mark] = even / max(len(records), 1), width, (named, numeric, width > 2)
    if "\t" in shares and shares[" "] > shares["\t"] and widths[" "] <= widths["\t"]:
        del shares["\t"]  # columns lined up with runs of tabs, or with tabs here and spaces there
    best, trial = max(shares.values()), [line for line in lines[:_TRIAL_ROWS] if line]
    if not best and all(line.count(":") > 1 for line in trial):
        return ":"
    running = [mark for mark in shares if shares[mark] >= (0.3 if merits[mark][0] else _NEARLY_AS_EVEN) * best]
    if "\t" in running[0] and shares[" "] >= shares[running[0]] and all(map(_SPACED_FIELDS.search, trial[-3:])):
        return " "
    # White space yields to any other separator, but for the decimal comma in `1 102 2,5`.
    is_decimal = "," in running and all(re.search(r"\s[-+]?\d+,\d+(\s|$)", line) for line in trial if "," in line)
    return max([mark for mark in running if mark != " " or is_decimal] or running, key=merits.__getitem__)


def _find_header(records: list[Record], separator: str, has_header: bool | None) -> Dialect:
    width, _ = _usual_width(records)
    even = [record.cells for record in records if len(record.cells) == width]
    body = even[1:][-max(5, len(even) // 2) :] or even
    numeric = {at for at, cells in enumerate(zip(*body, strict=True)) if mostly(is_rating, cells)}
    full = min(3, max(sum(map(bool, cells)) for cells in body))

    def is_data(record: Record) -> bool:
        if len(record.cells) != width or record.filled < min(2, full):
            return False
        if not numeric:
            return not record.is_comment or records[-1].is_comment
        cells = [record.cells[at] for at in numeric]
        return any(map(is_rating, cells)) or (all(map(is_blank, cells)) and record.filled >= full)

    def is_remark(at: int, cells: list[str]) -> bool:
        """A sentence that the separator happens to split, though it may well mention users and ratings."""
        stands_apart = records[at].is_comment or records[at].end < records[min(at + 1, len(records) - 1)].start
        is_sentence = separator == " " and (len(cells) > width or not _SENTENCE_WORDS.isdisjoint(cells))
        return (is_sentence or (stands_apart and len(cells) != width)) and not is_data(records[at])

    def starts_table(at: int) -> bool:
        """Not a title or a remark. A short row of numbers is a ragged rating, and a header may lack its corner."""
        cells, _, _, filled, is_comment = records[at]
        is_full = (len(cells) == width > 2 and all(cells[1:])) or (filled >= full and len(cells) >= width - 1)
        is_header = is_full and not is_comment and not is_remark(at, cells)
        return is_header or is_data(records[at]) or (len(cells) > 1 and all(map(is_number, cells)))

    at, named = next(filter(starts_table, range(len(records))), 0), False
    for position, record in enumerate(records[:_MOST_ROWS_ABOVE] if has_header is not False else ()):
        names = record.cells[record.cells[0] in COMMENT_MARKS and len(record.cells) == width + 1 :]
        could_be_data = len(names) == width < _NUMBERED_HEADER_WIDTH and any(map(is_number, names))
        # A remark may list the columns too, so of several such lines the last is the header.
        if _is_named(names) and not (could_be_data or is_remark(position, names) or (named and is_data(record))):
            at, named, records[position] = position, True, record._replace(cells=names)
        if numeric and is_data(record) and record.filled >= full:
            break
    cells, start, end, *_ = records[at]
    below = [record.cells for record in records[at + 1 :]]
    # One word among numbers may be a slip. Two are names, as where some titles are numbers.
    words = sum(not (is_rating(cell) or is_blank(cell)) for n, cell in enumerate(cells) if n in numeric and n)
    # A ragged first row is data too, to be refused by its line.
    is_row = (is_data(records[at]) and words < 2) or (len(cells) != width and any(map(is_number, cells)))
    if has_header is False or not (has_header or named or not is_row or _names_columns(cells, below)):
        # pandas' column numbers could be a header. So could words that stand once above words that repeat.
        columns = zip(cells, map(set, zip(*below, strict=False)), strict=False)
        is_alone = not numeric and all(cell not in rest and 2 * len(rest) <= len(below) for cell, rest in columns)
        may_have_header = has_header is None and (cells == ["0", "1", "2"] or (is_alone and len(below) > 1))
        return Dialect(separator, width, None, [cells, *below], start, start, may_have_header)
    # R writes no name above its row names.
    firsts = [row[0] for row in below]
    has_row_names = len(set(firsts)) == len(firsts) and (is_counter(firsts) or len(firsts) > 20)
    header = ["", *cells] if len(cells) == width - 1 and has_row_names and any(row[-1] for row in below) else cells
    return Dialect(separator, len(header), header, below, start, end)


def _is_named(cells: list[str]) -> bool:
    return len(sure_roles(cells)) > 1


def _names_columns(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a first row that looks like data is a header all the same, as when items are numbered."""
    corner, rest = cells[0], cells[1:]
    has_digits, has_numbers = any(map(_DIGIT.search, cells)), any(map(is_number, cells))
    is_one_rating = not below and has_digits and (len(cells) < 4 or (_DIGIT.search(corner) and has_numbers))
    if is_one_rating or any(row[0] == corner for row in below):
        return cells == [str(number) for number in range(len(cells))] and len(cells) > 3
    if not has_numbers:
        # Ids such as u17 have digits, and their column's name has none.
        numbered = len(below) > 2 and any(all(map(_DIGIT.search, column)) for column in zip(*below, strict=False))
        is_known = numbered or bool(sure_roles(cells)) or any(map(ends_in_id, cells))
        return (is_known and not has_digits) or (not below and len(cells) > 3)
    if is_counter(cells):
        return corner == "0" and (len(cells) > 3 or not all(is_number(cell) for row in below for cell in row))
    if len(set(rest)) < len(rest):
        return False
    if sure_roles([corner]) & {"user", "item"}:
        return len(cells) > 3 or all(map(is_number, rest))
    if is_index_name(corner) and corner.lower() not in ("x", "no"):
        return len(cells) > 3 and all(rest)
    if len(cells) < _NUMBERED_HEADER_WIDTH or any(not x or (is_number(x) and not x.isdigit()) for x in rest):
        return False
    labels = [number for number in map(rough_number, rest) if number is not None]
    highest = max((rough_number(cell) or 0 for cell in {cell for row in below[:50] for cell in row[1:]}), default=0)
    rising = len(labels) == len(rest) and all(a < b for a, b in pairwise(labels))
    return min(labels, default=0) > highest or (rising and len(labels) > _NUMBERED_HEADER_WIDTH)
