"""Splitting lines into fields with Python's csv parser, without touching its settings for the rest of the program."""

import ast
import csv
import warnings
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec, module_from_spec
from typing import Any, Protocol

# Parsers take one byte, so longer separators are replaced by ASCII's own.
UNIT_SEPARATOR = "\x1f"


def _own_parser() -> Any:
    """A second instance of the parser's module. The limit on a field's size, 128 KB, belongs to the instance."""
    spec = find_spec("_csv")
    assert spec is not None and spec.loader is not None
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    # Some reviews are longer than that. The readers limit the length of a row themselves.
    module.field_size_limit(2**31 - 1)
    return module


_parser = _own_parser()


class RowReader(Protocol):
    line_num: int

    def __iter__(self) -> Iterator[list[str]]: ...


def delimiter(separator: str) -> str:
    return separator if len(separator.encode()) == 1 else UNIT_SEPARATOR


def has_quoting(separator: str) -> bool:
    """MovieLens' titles start with quotes that mean nothing."""
    return separator != "::"


def split_lines(lines: list[str], separator: str, strict: bool = False) -> RowReader:
    """A csv reader over lines that have lost their line ends."""
    mark = delimiter(separator)
    if separator == " ":
        prepared = (line.replace("\t", " ").strip(" ") + "\n" for line in lines)
    else:
        prepared = (line.replace(separator, mark) + "\n" for line in lines)
    quoting = csv.QUOTE_MINIMAL if has_quoting(separator) else csv.QUOTE_NONE
    return _parser.reader(prepared, delimiter=mark, skipinitialspace=True, quoting=quoting, strict=strict)


def rows_despite_quote(lines: list[str], separator: str, width: int) -> list[tuple[int, list[str]]]:
    """Lines that a stray quote holds together, with their offsets, if each is a whole row and they are invalid CSV."""
    if len(lines) < 2 or width < 2 or any(line.count(separator) != width - 1 for line in lines if line):
        return []
    try:
        list(split_lines(lines, separator, strict=True))
    except _parser.Error:
        return [(at, list(map(_unquoted, line.split(separator)))) for at, line in enumerate(lines) if line]
    return []


def _unquoted(cell: str) -> str:
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def python_literal(text: str) -> object:
    """The list, dict or other value that Python would write so, or None."""
    with suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about unknown escapes
        return ast.literal_eval(text)
    return None
