"""JSON Lines, and JSON documents that hold a table. Numbers stay as written, so that long ids lose nothing."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data import _limits
from lowrank_recsys.data._detection.cells import MOST_STARS, is_rating, rough_number
from lowrank_recsys.data._detection.names import has_role, is_id_name, rank, sure_roles
from lowrank_recsys.data._fields import python_literal
from lowrank_recsys.data._notes import Notes, quote
from lowrank_recsys.data._readers.text import TextBlock
from lowrank_recsys.data._table import SAMPLE_ROWS, Chunk, SourceTable

# An object, or an array of objects or arrays, perhaps after a comment or a code fence; not "[1],..." or a {GUID}.
START = re.compile(rb"""(\s*(//|#|```).*\n)*\s*(\{\s*["'}]|\[\s*[\[{\]]|\[[^\]\n]*,[^\]\n]*\][ \t]*\n)""")

_DIGIT = re.compile(r"\d")
_TABLE_NAMES = {"ratings", "data", "columns", "users", "items", "train", "test"}
# A record has fewer fields than this, so an object with more keys is a table by itself.
_MOST_FIELDS = 50
# With a larger share of words, an object of objects holds no ratings.
_WORDS_IN_RATINGS = 0.1
_CHUNK_ROWS = 20_000
_COMMENTS = ("//", "#", "```")
_decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False).decode


class JsonTable(SourceTable):
    def __init__(self, name: str, blocks: Iterator[TextBlock], notes: Notes, is_catalogue: bool) -> None:
        self._is_catalogue = is_catalogue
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
        if not is_catalogue and (field := _field_of_rows([record for _, record in head])):
            records = ((line, row) for line, record in chain(head, records) for row in _unnested(record, field))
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
            return _rows_of(_decode(text), self._is_catalogue)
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
        record = python_literal(text)  # older review dumps are Python's spelling of a dict
    return record if isinstance(record, dict | list) else None


def _rows_of(document: Any, is_catalogue: bool) -> list[Any]:
    """A list of records, one wrapped in an object, pandas' other orients, {user: {item: rating}}, or {id: list}."""
    if not isinstance(document, dict):
        return document if isinstance(document, list) else []
    values = list(document.values())
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        names = list(map(str, document["columns"]))
        return [dict(zip(names, row, strict=False)) if isinstance(row, list) else row for row in document["data"]]
    by_column = len(sure_roles(list(document))) > 1
    if _is_keyed(document):
        return [{"id": key, "tags": held} for key, held in document.items()] if is_catalogue else _keyed_rows(document)
    tables = [value for value in values if isinstance(value, list) and value and isinstance(value[0], dict | list)]
    if len(tables) == 1 or (tables and document.get("ratings") in tables):
        return tables[0] if len(tables) == 1 else document["ratings"]
    if _names_columns(document) and all(isinstance(value, list) and len(value) == len(values[0]) for value in values):
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
    if not values or not all(isinstance(value, dict) for value in values):
        return [document]
    if by_column:
        rows = dict.fromkeys(chain.from_iterable(values))
        return [{name: column.get(row) for name, column in document.items()} for row in rows]
    if len(sure_roles(list(values[0]))) > 1:
        return values
    cells = [(outer, inner, cell) for outer, held in document.items() for inner, cell in held.items()]
    sample = [cell for *_, cell in cells[:: 1 + len(cells) // SAMPLE_ROWS] if cell is not None]
    if is_catalogue and sum(not is_rating(str(cell)) for cell in sample) > _WORDS_IN_RATINGS * len(sample):
        return _catalogue_rows(cells)
    has_baskets = all(isinstance(cell, list) for cell in sample)
    roles = ("user", "basket_id", "item") if has_baskets and sample else ("user", "item", "rating")
    return [dict(zip(roles, triple, strict=True)) for triple in cells]


def _catalogue_rows(cells: list[tuple[str, str, Any]]) -> list[dict[str, Any]]:
    """From {id: {name: value}} or pandas' {name: {id: value}}. Names are not all numbers, and are usually fewer."""
    outer, inner = ((all(map(str.isdigit, keys)), len(keys)) for keys in ({one[at] for one in cells} for at in (0, 1)))
    rows: dict[str, dict[str, Any]] = {}
    for first, second, cell in cells:
        key, name = (first, second) if outer >= inner else (second, first)
        rows.setdefault(key, {"index": key})[name] = str(cell) if isinstance(cell, dict) else cell
    return list(rows.values())


def _is_keyed(document: Any) -> bool:
    """Whether an object's keys are ids, each with a list or a plain value, and not the names of columns or tables."""
    if not isinstance(document, dict) or not document or any(isinstance(one, dict) for one in document.values()):
        return False
    if all(_DIGIT.search(str(key)) for key in document):
        return True
    is_lists = len(document) > 1 and all(isinstance(one, list) for one in document.values())
    is_named = len(sure_roles(list(map(str, document)))) > 1 or not _TABLE_NAMES.isdisjoint(document)
    is_columns = is_lists and len({len(one) for one in document.values()}) == 1 and _names_columns(document)
    return not is_named and ((is_lists and not is_columns) or len(document) > _MOST_FIELDS)


def _names_columns(document: dict[str, Any]) -> bool:
    return len(document) <= _MOST_FIELDS and any(has_role(str(key)) or is_id_name(str(key)) for key in document)


def _keyed_rows(document: dict[str, Any]) -> list[dict[str, Any]]:
    """A row for each user, or for each of their baskets, records or [item, rating] pairs."""
    rows = []
    for user, held in document.items():
        for one in held if _is_nested(held) else [held]:
            rows.append({"user": user} | (one if isinstance(one, dict) else {"item": one}))
    pairs = [row.get("item") for row in rows]
    if len(rows) > len(document) and all(
        isinstance(one, list) and len(one) == 2 and _is_stars(one[1]) for one in pairs
    ):
        return [row | {"item": row["item"][0], "rating": row["item"][1]} for row in rows]
    return rows


def _is_nested(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(one, list | dict) for one in value)


def _field_of_rows(records: list[Any]) -> str | None:
    """The field that lists an order's lines or a user's baskets, in records that name no item themselves."""
    fields = {key: value for record in records if isinstance(record, dict) for key, value in record.items() if value}
    nested = {key: value[0] for key, value in fields.items() if _is_nested(value)}
    if any(rank("item", str(key)) is not None for key in fields.keys() - nested.keys()):
        return None
    for key, first in nested.items():
        names = [key, *first] if isinstance(first, dict) else [key]
        if len(fields) == 2 or any(rank("item", str(name)) is not None for name in names):
            return key
    return None


def _unnested(record: Any, field: str) -> list[Any]:
    held = record.get(field) if isinstance(record, dict) else None
    return [record | {field: one} for one in held] if held and _is_nested(held) else [record]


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
