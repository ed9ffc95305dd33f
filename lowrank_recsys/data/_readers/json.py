"""JSON Lines, and JSON documents that hold a table. Numbers stay as written, so that long ids lose nothing."""

import ast
import json
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data import _limits
from lowrank_recsys.data._detection.cells import MOST_STARS, rough_number
from lowrank_recsys.data._detection.names import sure_roles
from lowrank_recsys.data._notes import Notes, quote
from lowrank_recsys.data._readers.text import TextBlock
from lowrank_recsys.data._table import SAMPLE_ROWS, Chunk, SourceTable

# An object, or an array of objects or arrays, perhaps after a comment or a code fence; not "[1],..." or a {GUID}.
START = re.compile(rb"""(\s*(//|#|```).*\n)*\s*(\{\s*["'}]|\[\s*[\[{\]]|\[[^\]\n]*,[^\]\n]*\][ \t]*\n)""")

ID_AND_VALUES = "id", "tags"

_DIGIT = re.compile(r"\d")
_TABLE_NAMES = {"ratings", "data", "columns", "users", "items", "train", "test"}
# A record has fewer fields than this, so an object with more keys is a table by itself.
_MOST_FIELDS = 50
_CHUNK_ROWS = 20_000
_COMMENTS = ("//", "#", "```")
_decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False).decode


class JsonTable(SourceTable):
    """`keyed` names the two columns of an object that has a list or a value for each id."""

    def __init__(self, name: str, blocks: Iterator[TextBlock], notes: Notes, keyed: tuple[str, str]) -> None:
        self._keyed = keyed
        self.name = name
        self._notes = notes
        first = next(blocks)
        blocks = chain([first], blocks)
        if _is_json_lines(first):
            self.origin, records = {"format": "JSON Lines"}, self._lines(blocks)
        else:
            self.origin, self.unit = {"format": "JSON"}, "record"
            records = enumerate(self._document(blocks), start=1)
        head = list(islice(records, SAMPLE_ROWS))
        self._records = chain(head, records)
        self._head = [record for _, record in head]
        self._paths = list(dict.fromkeys(path for record in self._head for path in _paths(record)))
        self.width = len(self._paths)
        named = any(isinstance(record, dict) for record in self._head)
        self.header = [".".join(map(str, path)) for path in self._paths] if named else None

    def sample(self, position: int) -> list[str]:
        return [_cell(record, self._paths[position]).strip() for record in self._head]

    def chunks(self, positions: Sequence[int], kinds: Sequence[str]) -> Iterator[Chunk]:
        paths = [self._paths[at] for at in positions]
        while True:
            lines, cells = [], []
            for line, record in islice(self._records, _CHUNK_ROWS):
                lines.append(line)
                for path in paths:
                    cells.append(_cell(record, path))
            if not lines:
                return
            yield Chunk(list(np.array(cells, dtype=object).reshape(len(lines), -1).T), np.array(lines))

    def _lines(self, blocks: Iterator[TextBlock]) -> Iterator[tuple[int, Any]]:
        for block in blocks:
            for line, text in zip(block.lines, block.data.decode().split("\n"), strict=False):
                text = text.strip().removesuffix(",")
                if text.startswith(_COMMENTS):
                    self._notes.tally("Left out {} of comment", 1, self.place(line), "line")
                elif text:
                    record = _parse_line(text)
                    if record is None:
                        raise InputError(
                            f"{self.place(line)} is not a whole JSON record: {quote(text)}. "
                            "The file is truncated, or that line needs mending."
                        )
                    yield line, record

    def _document(self, blocks: Iterator[TextBlock]) -> list[Any]:
        data = bytearray()
        for block in blocks:
            data += block.data
            if len(data) > _limits.JSON_DOCUMENT_BYTES:
                limit = _limits.JSON_DOCUMENT_BYTES // _limits.MEGABYTE
                raise InputError(f"{self.name} is past the limit of {limit} MB for one JSON document. Use JSON Lines.")
        text = re.sub(r"(?m)^(//|```).*", "", data.decode())
        try:
            return _rows_of(_decode(text), self._keyed)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{self.name}, line {error.lineno}: not valid JSON ({error.msg}) near "
                f"{quote(text[max(0, error.pos - 30) : error.pos + 30])}. It is truncated, or needs mending there."
            ) from error
        except RecursionError:
            raise InputError(f"{self.name} is nested too deeply to be a table of ratings.") from None


def _is_json_lines(block: TextBlock) -> bool:
    lines = (line.strip() for line in block.data.split(b"\n", 50)[:50])
    texts = [text for line in lines if (text := line.decode()) and not text.startswith(_COMMENTS)]
    if not texts or (len(texts) == 1 and len(texts[0]) > 2**16):
        return False
    record = _parse_line(texts[0].removesuffix(","))
    if record is None or len(texts) > 1:
        return record is not None
    return not _is_keyed(record) and not all(
        isinstance(value, dict | list) for value in (record.values() if isinstance(record, dict) else record)
    )


def _parse_line(text: str) -> dict | list | None:
    try:
        record = _decode(text)
    except (ValueError, RecursionError):
        try:
            record = ast.literal_eval(text)  # older review dumps are Python's spelling of a dict
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            return None
    return record if isinstance(record, dict | list) else None


def _rows_of(document: Any, keyed: tuple[str, str]) -> list[Any]:
    """A list of records, one wrapped in an object, pandas' other orients, {user: {item: rating}}, or {id: list}."""
    if not isinstance(document, dict):
        return document if isinstance(document, list) else []
    values = list(document.values())
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        names = list(map(str, document["columns"]))
        return [dict(zip(names, row, strict=False)) if isinstance(row, list) else row for row in document["data"]]
    by_column = len(sure_roles(list(document))) > 1
    if _is_keyed(document):
        return _keyed_rows(document, keyed)
    tables = [value for value in values if isinstance(value, list) and value and isinstance(value[0], dict | list)]
    if len(tables) == 1 or (tables and document.get("ratings") in tables):
        return tables[0] if len(tables) == 1 else document["ratings"]
    if by_column and all(isinstance(value, list) and len(value) == len(values[0]) for value in values):
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
    if not values or not all(isinstance(value, dict) for value in values):
        return [document]
    if by_column:
        rows = dict.fromkeys(chain.from_iterable(values))
        return [{name: column.get(row) for name, column in document.items()} for row in rows]
    if len(sure_roles(list(values[0]))) > 1:
        return values
    return [
        {"user": user, "item": item, "rating": rating} for user in document for item, rating in document[user].items()
    ]


def _is_keyed(document: Any) -> bool:
    """Whether an object's keys are ids, each with a list or a plain value, and not the names of columns or tables."""
    if not isinstance(document, dict) or not document or any(isinstance(one, dict) for one in document.values()):
        return False
    if all(_DIGIT.search(str(key)) for key in document):
        return True
    is_lists = len(document) > 1 and all(isinstance(one, list) for one in document.values())
    is_named = len(sure_roles(list(map(str, document)))) > 1 or not _TABLE_NAMES.isdisjoint(document)
    is_columns = is_lists and len({len(one) for one in document.values()}) == 1 and len(document) <= _MOST_FIELDS
    return not is_named and ((is_lists and not is_columns) or len(document) > _MOST_FIELDS)


def _keyed_rows(document: dict[str, Any], keyed: tuple[str, str]) -> list[dict[str, Any]]:
    """A row for each id, or for each of its baskets, records or [item, rating] pairs."""
    key, value = keyed
    rows = []
    for owner, held in document.items():
        is_nested = isinstance(held, list) and held and all(isinstance(one, list | dict) for one in held)
        for one in held if is_nested and keyed != ID_AND_VALUES else [held]:
            rows.append({key: owner} | (one if isinstance(one, dict) else {value: one}))
    pairs = [row.get(value) for row in rows]
    if len(rows) > len(document) and all(
        isinstance(one, list) and len(one) == 2 and _is_stars(one[1]) for one in pairs
    ):
        return [{key: row[key], value: row[value][0], "rating": row[value][1]} for row in rows]
    return rows


def _is_stars(value: Any) -> bool:
    return isinstance(value, str) and (number := rough_number(value)) is not None and number <= MOST_STARS


def _paths(record: Any) -> Iterator[tuple[Any, ...]]:
    """The keys of a record, and of the objects one level inside it."""
    if isinstance(record, list):
        yield from ((position,) for position in range(len(record)))
    elif isinstance(record, dict):
        for key, value in record.items():
            yield from ((key, inner) for inner in value) if isinstance(value, dict) else [(key,)]


def _cell(value: Any, path: tuple[Any, ...]) -> str:
    try:
        for key in path:
            value = None if type(value) is str else value[key]
    except (LookupError, TypeError):
        return ""
    text = value if type(value) is str else "" if value is None else str(value)
    # Escapes can spell a NUL or half a surrogate pair, which pandas and terminals cannot hold.
    return text if text.isprintable() else text.replace("\0", "\u2400").encode(errors="backslashreplace").decode()
