"""Text tables. Each block is checked by itself, so nothing rests on the sample being like the rest."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.threads import ThreadPool
from lowrank_recsys.data import _limits
from lowrank_recsys.data._detection.cells import is_number, mostly
from lowrank_recsys.data._detection.dialect import COMMENT_MARKS, RULE, Dialect, detect_dialect
from lowrank_recsys.data._detection.names import has_role, is_summary_name, sure_roles
from lowrank_recsys.data._fields import UNIT_SEPARATOR, rows_despite_quote, split_lines
from lowrank_recsys.data._notes import Notes, counted, option, quote, settings
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._readers.plain import PlainParser, keep_freed_memory
from lowrank_recsys.data._readers.text import TextBlock
from lowrank_recsys.data._table import TEXT, Chunk, SourceTable

# pandas pays for each column of each block; the csv module does not.
_MOST_PANDAS_COLUMNS = 16
_SEPARATOR_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "\t\t": "two tabs", " ": "white space"}
# A code fence's end, or the count that a database shell prints.
_FOOTER = re.compile(r"```|\(\d+ rows?( affected)?\)")
# Fed to the csv module after a block: it comes back as a row of its own unless a quote is still open.
_SENTINEL = "\0"
_EPOCH_DIGITS = 9
_WIDEST_USUAL_LONG = 6


def _is_list(dialect: Dialect) -> bool:
    """Whether each line is one title, and the spaces and the odd comma in them separate nothing."""
    rows, lines = dialect.rows, len(dialect.rows) + dialect.above
    if len(sure_roles(dialect.header or ())) > 1:
        return False
    if dialect.separator == " ":  # only an id and its rating are set apart so
        return not 0 < sum(len(row) == 2 and row[0][-1:].isdigit() and is_number(row[1]) for row in rows) == lines
    return bool(rows) and 2 * sum(len(row) == dialect.width for row in rows) <= lines


def _as_remembered(text: str, detected: Dialect, options: ReadOptions) -> Dialect:
    """Settle what a short file leaves open by how an earlier one was written."""
    remembered, dialect = options.remembered, detected
    names = {name for role in ("user", "item") if isinstance(name := remembered.get(role), str)}

    def first_row(dialect: Dialect) -> list[str]:
        return dialect.header or next(iter(dialect.rows), [])

    if options.separator is None and "separator" in remembered:
        usual = detect_dialect(text, remembered["separator"], options.header)
        dialect = usual if usual.width >= detected.width or names & {*first_row(usual)} else detected
    if options.header is not None:
        return dialect
    cells = first_row(dialect)
    if dialect.header is None and names and names <= {*cells} and not all(map(is_number, names)):
        return detect_dialect(text, dialect.separator, True)
    could_be_data = dialect.header is None or not dialect.rows or all(map(is_number, cells))
    if remembered.get("header") is False and could_be_data and not any(map(has_role, dialect.header or ())):
        return detect_dialect(text, dialect.separator, False)
    return dialect


class DelimitedTable(SourceTable):
    def __init__(
        self, name: str, blocks: Iterator[TextBlock], options: ReadOptions, notes: Notes, unit: str = "line"
    ) -> None:
        self._may_hold_baskets = options.may_hold_baskets
        self.name = name
        self.unit = unit
        self._notes = notes
        # Set where the last column is free text, in which unquoted separators do no harm.
        self.last_takes_surplus = False
        first = next(blocks)
        while len(first.lines) < 10 and (more := next(blocks, None)):
            first = first.joined(more)
        try:
            dialect = detect_dialect(first.data.decode(), options.separator, options.header)
            if options.remembered:
                dialect = _as_remembered(first.data.decode(), dialect, options)
            if options.may_be_list and options.separator is None and _is_list(dialect):
                dialect = detect_dialect(first.data.decode(), UNIT_SEPARATOR, bool(options.header))
        except csv.Error as error:
            raise InputError(f"{name} is not a table: {error}.") from error
        self.separator, self.width = dialect.separator, dialect.width
        self.header = None if dialect.header is None else list(dialect.header)
        self.origin = {"format": "text", "separator": _SEPARATOR_NAMES.get(self.separator, self.separator)}
        self._rows = dialect.rows
        self._blocks = chain([first.after(dialect.start)], blocks)

        top = first.data.split(b"\n", dialect.start)[:-1]
        self._header_line = top[dialect.above].strip() if self.header is not None else None
        self._header_cells = (
            [cell.strip() for cell in self._split(top[dialect.above].decode())] if self.header else None
        )
        for line, data in zip(first.lines, top[: dialect.above], strict=False):
            if data.strip(b',;\t "') and not data.lower().lstrip(b'"').startswith(b"sep="):
                notes.tally("Left out {} above the table", 1, f"{self.place(line)}: {quote(data)}", "line")
        if dialect.may_have_header:
            place = self.place(first.lines[dialect.start])
            notes.say(f"{place} could be a header, but was read as data. Settle it with {option('header')}.")

    def sample(self, position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for row in self._rows]

    def chunks(self, positions: Sequence[int], kinds: Sequence[str]) -> Iterator[Chunk]:
        narrow = len(positions) <= _MOST_PANDAS_COLUMNS and self.width > 1
        # The sample only saves pandas a first try at numbers where there is text.
        kinds = [
            kind if narrow and self._seems_numeric(at) else TEXT for at, kind in zip(positions, kinds, strict=True)
        ]
        plain = PlainParser(self.separator, self.width, self._header_line, positions, kinds)
        pending: deque[tuple[Future, TextBlock]] = deque()

        def finish(leave: int) -> Iterator[Chunk]:
            while len(pending) > leave:
                parsed, block = pending.popleft()
                columns = parsed.result()
                yield self._parse_by_row(block, positions)[0] if columns is None else Chunk(columns, block.lines)

        keep_freed_memory()
        unfinished = None
        with ThreadPool(most=_limits.THREADS) as pool:
            for block in self._blocks:
                block = unfinished.joined(block) if unfinished else block
                block, unfinished = self._without_footer(block) if block.last else block, None
                if not block.data:
                    continue
                # An open quote runs on into the next block, so that must be known before going on.
                quoted, rows = b'"' in block.data, len(block.lines)
                if narrow and (not quoted or plain.is_regular(block.data, rows)):
                    pending.append((pool.submit(plain.parse, block.data, rows, quoted), block))
                    yield from finish(leave=2 * pool.size)
                else:
                    yield from finish(leave=0)
                    chunk, unfinished = self._parse_by_row(block, positions)
                    yield chunk
            yield from finish(leave=0)
        if unfinished:
            yield self._parse_by_row(replace(unfinished, last=True), positions)[0]

    def _seems_numeric(self, position: int) -> bool:
        return all(is_number(cell) and "," not in cell for cell in set(self.sample(position)))

    def _split(self, line: str) -> list[str]:
        return next(iter(split_lines([line], self.separator)), [])

    def _without_footer(self, block: TextBlock) -> TextBlock:
        """Leave out what stands under the table, and refuse a last line that was cut short."""
        while block.data:
            above, end, line = block.data.rstrip(b",;\n\t ").rpartition(b"\n")
            text, count = line.decode().strip(), above.count(b"\n") + bool(end)
            first = next((cell.strip() for cell in self._split(text) if cell.strip()), "")
            names_total = len(first) > 1 and is_summary_name(first, strict=self.width <= _WIDEST_USUAL_LONG)
            is_total = count > 1 and names_total and first.encode() not in above
            # A line with an odd number of quotes is the end of a field that began above it.
            if text.count('"') % 2 or not (is_total or _FOOTER.fullmatch(text)):
                if len(block.lines) > count + 1:  # empty rows
                    block = TextBlock(
                        block.data[: block.data.index(b"\n", len(above + end)) + 1], block.lines[: count + 1], True
                    )
                break
            self._notes.tally(
                "Left out {} below the table", 1, f"{self.place(block.lines[count])}: {quote(text)}", "line"
            )
            block = TextBlock(above + end, block.lines[:count], last=True)
        if block.unterminated and len(block.lines) > 1:
            self._check_last_line(block)
        return block

    def _check_last_line(self, block: TextBlock) -> None:
        before, line = (data.decode() for data in block.data.rsplit(b"\n", 3)[-3:-1])
        usual, cells = self._split(before), self._split(line)
        if not cells or not any(cell.strip() for cell in cells) or len(usual) != self.width or '"' in line:
            return
        times = [cell for cell in self.sample(self.width - 1)[:-1] if cell]
        is_time = bool(times) and all(cell.isdigit() and len(cell) >= _EPOCH_DIGITS for cell in times)
        cut_time = is_time and len(cells) == self.width and 0 < len(cells[-1].strip()) < _EPOCH_DIGITS
        if cut_time or (len(cells) < self.width and not line.startswith(COMMENT_MARKS)):
            raise InputError(
                f"{self.place(block.lines[-1])}: the file ends in the middle of a row, {quote(line)}. "
                "It is truncated: copy it again, or remove that line."
            )

    def _parse_by_row(self, block: TextBlock, positions: Sequence[int]) -> tuple[Chunk, TextBlock | None]:
        """Parse irregular rows with the csv module. Also returns the end of the block, if it is inside a quote."""
        lines = block.data.decode().split("\n")
        lines[-1] = _SENTINEL
        reader = split_lines(lines, self.separator)
        # One flat list: a list for each row would keep the garbage collector busy.
        cells: list[str] = []
        starts, start, unfinished = [], 0, None
        width, needed = self.width, max(positions) + 1
        for row in reader:
            end = reader.line_num
            if end == len(lines):
                if start == end - 1:
                    break
                # A later block may close the quote. Only if none can is it a stray one.
                unfinished = block.after(start)
                if not block.last and len(unfinished.data) <= _limits.LINE_BYTES:
                    break
                if not rows_despite_quote(lines[start:-1], self.separator, width):
                    raise self._open_quote(unfinished)
                unfinished, end, row = None, end - 1, []
            # A record of several lines is as plain as any if its last line could not be a row by itself.
            is_whole = end == start + 1 or (lines[end - 1] and lines[end - 1].count(self.separator) != width - 1)
            if is_whole and len(row) == width and row != self._header_cells and row[0][:1] not in "-= ":
                cells += row
                starts.append(start)
            else:
                for at, mended in self._mend(row, lines[start:end], int(block.lines[start]), needed):
                    cells += mended
                    starts.append(start + at)
            start = end
        grid = np.array(cells, dtype=object).reshape(len(starts), width)
        return Chunk([grid[:, at] for at in positions], np.asarray(block.lines)[starts]), unfinished

    def _mend(self, row: list[str], lines: list[str], line: int, needed: int) -> list[tuple[int, list[str]]]:
        """What an unusual record holds: rows of the right width, each with its offset in lines."""
        if apart := rows_despite_quote(lines, self.separator, self.width):
            self._notes.tally("Read {} as text, since it is not closed in its row", 1, self.place(line), "quote")
            return apart
        if len(lines) > 1 and all(map(self._looks_like_row, lines)):
            message = "Kept {} whole whose quotes span lines that look like rows; if they are rows, remove those quotes"
            self._notes.tally(message, 1, self.place(line), "record")
        cells, text = [cell.strip() for cell in row], lines[0]
        if not any(cells):
            return []
        place = f"{self.place(line)}: {quote(text)}"
        if cells == self._header_cells:
            self._notes.tally("Left out {} that repeated the header", 1, self.place(line), "line")
            return []
        if (len(lines) == 1 and RULE.fullmatch(text)) or (
            len(row) != self.width and cells[0].startswith(COMMENT_MARKS) and " " in text
        ):
            self._notes.tally("Left out {} of comment", 1, place, "line")
            return []
        if len(row) >= self.width and not any(cells[self.width :]):
            return [(0, row[: self.width])]
        if self.separator == "\t" and len(row) == 1 and len(words := text.split()) == self.width:
            self._notes.tally("Split {} at spaces, where the others have tabs", 1, place)
            return [(0, words)]
        if len(row) > self.width and self.last_takes_surplus:
            return [(0, text.split(self.separator, self.width - 1))]
        if len(row) < self.width and (len(row) >= needed or needed > _MOST_PANDAS_COLUMNS):
            if self.header is None or any(self.header[len(row) :]):
                self._notes.tally("Read {} with too few fields as ending in blanks", 1, place)
            return [(0, row + [""] * (self.width - len(row)))]
        cause = "A value is missing, or the file is truncated"
        if len(row) > self.width:
            cause = "A field that holds the separator, such as a decimal comma, needs quotes around it"
        if self.header is None and self._may_hold_baskets:
            cause += (
                f". If each line lists a basket's items, give {settings(layout='baskets')}, "
                f"or with a user first {settings(layout='adjacency')}"
            )
        raise InputError(
            f"{self.place(line)} has {counted(len(row), 'field')} where the table has {self.width}: {quote(text)}. "
            f"{cause}. If the separator is not {self.origin['separator']}, give {option('separator')}."
        )

    def _looks_like_row(self, line: str) -> bool:
        cells = line.split(self.separator)
        return len(cells) == self.width and all(is_number(cells[at].strip('" ')) for at in self._numeric_columns)

    @cached_property
    def _numeric_columns(self) -> list[int]:
        return [at for at in range(self.width) if mostly(is_number, self.sample(at))]

    def _open_quote(self, block: TextBlock) -> InputError:
        line = block.data.partition(b"\n")[0]
        return InputError(
            f"{self.place(block.lines[0])}: a quote opens and is never closed, in {quote(line)}. "
            "The file is truncated, or that quote must be doubled."
        )
