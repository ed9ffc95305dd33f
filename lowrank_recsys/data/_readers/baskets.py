"""A row for each basket or user, with a cell for each of its items, as a table with one column of lists."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import spelling_of
from lowrank_recsys.data._detection.baskets import FILLERS, Lines, detect_lines, without_zeros
from lowrank_recsys.data._detection.cells import is_blank
from lowrank_recsys.data._detection.names import sure_roles
from lowrank_recsys.data._fields import split_lines
from lowrank_recsys.data._notes import Notes, option, settings
from lowrank_recsys.data._options import BASKET_LAYOUTS, GIVE_IDS, ReadOptions
from lowrank_recsys.data._readers.text import TextBlock
from lowrank_recsys.data._table import NUMBERED_ROWS, SAMPLE_ROWS, TEXT, Chunk, SourceTable

_SEPARATORS = ("::", "\t", ";", "|", ",")
_COMMENTS = ("# ", "%", "//", "```")
_ID_AND_COLON = re.compile(r"^([\w-]+):(?: +|$)")
_SAMPLE_BYTES = 500_000
_CHUNK_ROWS = 5_000
# Many baskets hold one item, and so no separator.
_LEAST_SEPARATED = 0.2

# A row's line, and its cells up to the last that is filled.
Row = tuple[int, list[Any]]


class BasketTable(SourceTable):
    def __init__(self, name: str, rows: Iterator[Row], lines: Lines, options: ReadOptions, notes: Notes) -> None:
        self.name, self.origin = name, {"layout": lines.layout, "header": "yes" if lines.has_header else "no"}
        self._leading, self._has_padding = len(lines.leading), lines.padded_with_zeros
        # Where each column stands in a row, once the row's number has been put first and its items last.
        places = [(at + 1, label) for at, label in enumerate(lines.leading) if label is not None]
        if lines.layout == "baskets":
            if options.remembered:
                raise InputError(
                    f"{name} seems to have a basket on each line and no ids, so its lines would be added to the "
                    f"earlier users 1, 2 and so on. {GIVE_IDS}"
                )
            places.insert(0, (0, "user"))
            self.origin["user"] = NUMBERED_ROWS
        self._places, self.header = [at for at, _ in places] + [-1], [*(label for _, label in places), "item"]
        self.width = len(self._places)
        records = (self._record(number, *row) for number, row in enumerate(rows, start=1))
        self._head = list(islice(records, SAMPLE_ROWS))
        self._records = chain(self._head, records)
        if options.layout is None and "lines" not in options.remembered:
            what, other = "a user and then their items", "baskets"
            if lines.layout == "baskets":
                what, other = "one basket, whose number from 1 is its user", "adjacency"
            mend = f"If that is wrong, give {settings(layout=other)} or another {option('layout')}."
            notes.say(f"Read each row of {name} as {what}. {mend}")
        if lines.padded_with_zeros:
            notes.say(f"Left out the zeros that pad the rows of {name} to one length.")

    def _record(self, number: int, line: int, cells: list[Any]) -> Row:
        leading = cells[: self._leading] + [""] * (self._leading - len(cells))
        items = cells[self._leading :]
        return line, [number, *leading, without_zeros(items) if self._has_padding else items]

    def sample(self, position: int) -> list[str]:
        return [str(cells[self._places[position]]) for _, cells in self._head]

    def chunks(self, positions: Sequence[int], kinds: Sequence[str]) -> Iterator[Chunk]:
        while rows := list(islice(self._records, _CHUNK_ROWS)):
            columns = [np.fromiter((cells[self._places[at]] for _, cells in rows), object) for at in positions]
            yield Chunk(columns, np.array([line for line, _ in rows]))


def text_baskets(
    name: str, first: TextBlock, blocks: Iterator[TextBlock], options: ReadOptions, notes: Notes
) -> BasketTable | None:
    """The table, if the text lists baskets. Otherwise `blocks`, which start with `first`, are left untouched."""
    if not _may_hold_baskets(options):
        return None
    sample = first.data[: first.data.find(b"\n", _SAMPLE_BYTES) + 1 or None].decode().split("\n")[:-1][:SAMPLE_ROWS]
    has_colons = all(map(_ID_AND_COLON.match, filter(None, sample)))
    holding = Counter({mark: sum(mark in line for line in sample) for mark in _SEPARATORS})
    [(mark, count)] = holding.most_common(1)
    separator = options.separator or (mark if count > _LEAST_SEPARATED * len(sample) else " ")
    # A spreadsheet puts quotes around each line that it has read as one cell, and R adds braces.
    in_one_cell = not has_colons and all(len(row) < 2 for row in split_lines(sample, separator))

    def rows_of(lines: list[str], numbers: Sequence[int] | np.ndarray, notes: Notes) -> Iterator[Row]:
        if has_colons:
            lines = [_ID_AND_COLON.sub(lambda start: start[1] + separator, line) for line in lines]
        reader = split_lines(lines, separator)
        for row in reader:
            line, fields = int(numbers[reader.line_num - 1]), row
            if in_one_cell and row:
                fields = row[0].strip("{}").split(separator)
            if lines[reader.line_num - 1].startswith(_COMMENTS):
                notes.tally("Left out {} of comment", 1, f"{name}, line {line}", "line")
            elif cells := _trimmed([cell.strip() for cell in fields]):
                yield line, cells

    head = [cells for _, cells in rows_of(sample, first.lines, Notes())]
    if (lines := detect_lines(head, _layout(options), options.header)) is None:
        return None
    rows = (row for block in blocks for row in rows_of(block.data.decode().split("\n")[:-1], block.lines, notes))
    table = BasketTable(name, islice(rows, lines.has_header, None), lines, options, notes)
    table.origin["format"] = "text"
    return table


def as_baskets(table: SourceTable, options: ReadOptions, notes: Notes) -> SourceTable:
    """A table of any other format as baskets, if its rows are those, padded with blanks."""
    is_named = len(sure_roles(table.names[-2:])) > 0 or table.positional or "layout" in table.origin
    if not (_may_hold_baskets(options) and table.width and table.has_rows) or (is_named and options.layout is None):
        return table
    if options.layout is None and (table.width > SAMPLE_ROWS or {"", "0"}.isdisjoint(table.sample(table.width - 1))):
        return table
    columns = ([cell.removesuffix(".0") for cell in table.sample(at)] for at in range(table.width))
    head = [cells for row in zip(*columns, strict=True) if (cells := _trimmed(list(row)))]
    has_header = table.header is not None
    if (lines := detect_lines([table.names] * has_header + head, options.layout, has_header)) is None:
        return table

    def rows() -> Iterator[Row]:
        for chunk in table.chunks(range(table.width), [TEXT] * table.width):
            for line, *cells in zip(chunk.lines, *chunk.columns, strict=True):
                if cells := _trimmed(["" if pd.isna(cell) else spelling_of(cell) for cell in cells]):
                    yield int(line), cells

    baskets = BasketTable(table.name, rows(), lines, options, notes)
    baskets.unit, baskets.origin = table.unit, table.origin | baskets.origin
    return baskets


def _may_hold_baskets(options: ReadOptions) -> bool:
    is_open = options.layout is None and options.item is None and options.rating in (None, False)
    return options.may_hold_baskets and (is_open or options.layout in BASKET_LAYOUTS)


def _layout(options: ReadOptions) -> str | None:
    return options.layout or options.remembered.get("lines")


def _trimmed(cells: list[str]) -> list[str]:
    while cells and (is_blank(cells[-1]) or cells[-1] in FILLERS):
        cells.pop()
    return cells
