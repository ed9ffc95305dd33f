"""The Netflix prize's layout: a line such as `101:`, then that item's ratings."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection.cells import is_date
from lowrank_recsys.data._notes import NoRatings, Notes, option, quote
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._readers.delimited import DelimitedTable
from lowrank_recsys.data._readers.text import TextBlock

_START = re.compile(rb"(\s*(#|```).*\n)*\s*[\w-]*\d[\w-]*:[ \t]*\n(\s*[\w-]+:[ \t]*\n)*\s*[^\s:,;]*\d")
_ITEM_END = re.compile(rb":[ \t]*\n")


def is_netflix(block: TextBlock) -> bool:
    return _START.match(block.data[:4096]) is not None


def netflix_table(name: str, blocks: Iterator[TextBlock], options: ReadOptions, notes: Notes) -> DelimitedTable:
    """Columns item, user and, where the file has them, rating and date."""
    table = DelimitedTable(name, _with_items(name, blocks, options, notes), replace(options, header=False), notes)
    if table.width > 4:
        raise InputError(
            f"{name} has more than user, rating and date under its items. Give another {option('layout')}."
        )
    dated = table.width == 3 and all(map(is_date, table.sample(2)))
    table.header = list(["item", "user", "date"] if dated else ["item", "user", "rating", "date"][: table.width])
    table.origin["layout"] = "netflix"
    return table


def _with_items(name: str, blocks: Iterator[TextBlock], options: ReadOptions, notes: Notes) -> Iterator[TextBlock]:
    """Put each item's id before its ratings, which makes an ordinary table."""
    item, separator, found = None, options.separator and options.separator.encode(), False
    for block in blocks:
        data, pieces, numbers, start, line = block.data, [], [], 0, block.lines[0]
        marks = [(data.rfind(b"\n", 0, mark.start()) + 1, mark) for mark in _ITEM_END.finditer(data)]
        for end, mark in [*marks, (len(data), None)]:
            for text, first in _runs(data[start:end], line):
                if item is None or text.startswith(b"```"):
                    if not text.startswith((b"#", b"```")):
                        raise InputError(
                            f"{name}, line {first}: {quote(text)} has no item line, such as '1:', above it."
                        )
                    notes.tally("Left out {} of comment", text.count(b"\n") + 1, f"{name}, line {first}", "line")
                    continue
                separator = separator or next((mark for mark in (b"\t", b";", b",") if mark in text[:100]), b" ")
                pieces.append(item + separator + text.replace(b"\n", b"\n" + item + separator) + b"\n")
                numbers.append(np.arange(first, first + text.count(b"\n") + 1))
            if mark is not None:
                line += data.count(b"\n", start, mark.end())
                item, start = data[end : mark.start()].strip(), mark.end()
                if separator and separator in item:
                    raise InputError(f"{name}, line {line - 1}: {quote(item + b':')} is neither an item nor a rating.")
        if pieces:
            found = True
            yield TextBlock(b"".join(pieces), np.concatenate(numbers), block.last, block.unterminated)
    if not found:
        raise NoRatings(f"{name} lists items but no ratings.")


def _runs(data: bytes, line: int) -> Iterator[tuple[bytes, int]]:
    """Stretches of lines between blank ones, each with its first line's number."""
    start = 0
    data = b"\n" + data
    for gap in re.finditer(rb"\n(?:[ \t]*\n)+|\n(?=```)|\n\Z", data):
        if text := data[start : gap.start()].removeprefix(b"\n"):
            yield text, line - (start > 0)
        line += data.count(b"\n", start, gap.end())
        start = gap.end()
