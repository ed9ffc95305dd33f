"""The fast path: a block in which every line is one row with the right number of fields goes to pandas' parser."""

import csv
import io
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from lowrank_recsys.data._dialect import UNIT_SEPARATOR, delimiter, has_quoting
from lowrank_recsys.data._table import INTEGER, TEXT

_SPACE, _PLUS, _MINUS, _POINT, _ZERO = b" +-.0"


def regular(data: bytes, rows: int, separator: str, width: int) -> bytes | None:
    """The block with one byte between fields, or None if it needs a closer look.

    pandas pads short rows and, when it reads only some columns, drops surplus fields, both in silence.
    So the block's separators, quotes and line ends alone must spell the same row again and again.
    """
    mark = delimiter(separator).encode()
    if separator == " ":
        if b'"' in data:
            return None
        data = _single_spaces(data)
    elif mark != separator.encode():
        data = _one_byte_separators(data, separator.encode())
    skeleton = data.translate(None, _all_but(mark + b'\n"' if has_quoting(separator) else mark + b"\n"))
    if b'"' in skeleton:
        skeleton = skeleton.replace(b'""', b"")
    return data if skeleton == (mark * (width - 1) + b"\n") * rows else None


def parse(data: bytes, separator: str, positions: Sequence[int], kinds: Sequence[str]) -> list[np.ndarray]:
    """Columns of a regular block: as numbers where `kinds` allows it and nothing is lost by it, else as text."""
    mark = delimiter(separator)
    wanted = dict(zip(positions, kinds, strict=True))
    if INTEGER in kinds and _has_padded_integer(data, ord(mark)):
        wanted = {position: TEXT if kind == INTEGER else kind for position, kind in wanted.items()}

    def read(columns: dict[int, str]) -> dict[int, np.ndarray]:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=mark,
            header=None,
            usecols=list(columns),
            dtype={position: object for position, kind in columns.items() if kind == TEXT} or None,
            quoting=csv.QUOTE_MINIMAL if has_quoting(separator) else csv.QUOTE_NONE,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=b'"' in data,
            low_memory=False,
        )
        return {position: frame[position].to_numpy() for position in columns}

    found = read(wanted)
    misfits = {position: TEXT for position, kind in wanted.items() if kind and found[position].dtype.kind not in kind}
    if misfits:
        found |= read(misfits)
    return [_compact(found[position]) for position in positions]


@cache
def _all_but(kept: bytes) -> bytes:
    return bytes(set(range(256)) - set(kept))


def _compact(values: np.ndarray) -> np.ndarray:
    small = np.iinfo(np.int32)
    if values.dtype.kind == "i" and small.min <= values.min() and values.max() <= small.max:
        return values.astype(np.int32)
    return values


def _single_spaces(data: bytes) -> bytes:
    data = data.replace(b"\t", b" ")
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    return data.replace(b"\n ", b"\n").replace(b" \n", b"\n").lstrip(b" ")


def _one_byte_separators(data: bytes, separator: bytes) -> bytes:
    mark = UNIT_SEPARATOR.encode()
    if len(separator) == 2 and separator[0] == separator[1]:
        # bytes.replace costs as much as parsing. Turning "::" into a space and the mark moves nothing.
        codes = np.frombuffer(data, np.uint8)
        found = codes == separator[0]
        pairs = found[:-1] & found[1:]
        if not (pairs[:-1] & pairs[1:]).any():
            codes = codes.copy()
            codes[:-1] += pairs.view(np.uint8) * np.uint8((_SPACE - separator[0]) % 256)
            codes[1:] += pairs.view(np.uint8) * np.uint8((mark[0] - separator[0]) % 256)
            return codes.tobytes()
    return data.replace(separator, mark)


def _has_padded_integer(data: bytes, mark: int) -> bool:
    """Whether a field may start as 007, +7 or -0 do. They parse as integers, but are not the id of that integer."""
    codes = np.frombuffer(data, np.uint8)
    # White space and quotes all come before "+" in ASCII.
    starts = np.empty(len(codes), dtype=bool)
    starts[0] = True
    np.logical_or(codes[:-1] < _PLUS, codes[:-1] == mark, out=starts[1:])
    zeros = codes == _ZERO
    if (starts[:-1] & zeros[:-1] & (codes[1:] - np.uint8(_ZERO) < 10)).any():
        return True
    if b"+" in data and (starts & (codes == _PLUS)).any():
        return True
    return b"-" in data and bool((starts[:-2] & (codes[:-2] == _MINUS) & zeros[1:-1] & (codes[2:] != _POINT)).any())
