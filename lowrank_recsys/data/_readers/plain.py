"""The fast path: a block in which every line is one row with the right number of fields goes to pandas' parser."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from lowrank_recsys.data._fields import UNIT_SEPARATOR, delimiter, has_quoting
from lowrank_recsys.data._table import INTEGER, TEXT

_SPACE, _PLUS, _COMMA, _MINUS, _POINT, _ZERO = b" +,-.0"
_QUOTED = re.compile(rb'"[^"\n]*"')
# NumPy's passes over this many bytes stay in the processor's cache, which makes them twice as fast.
_SLICE_BYTES = 2**18
# Just under the most that glibc's threshold for returning memory can rise to.
_LARGE_BYTES = 30 * 2**20


@dataclass
class PlainParser:
    """Reads `positions`: as numbers where `kinds` allows it and nothing is lost by it, else as text.

    pandas pads short rows and, when it reads only some columns, drops surplus fields, both in silence.
    So a block is taken only once it is known to have no such row.
    """

    separator: str
    width: int
    header_line: bytes | None
    positions: Sequence[int]
    kinds: Sequence[str]

    def __post_init__(self) -> None:
        self._mark = delimiter(self.separator).encode()

    def is_regular(self, data: bytes, rows: int) -> bool:
        return not (self.separator == " " and b'"' in data) and self._has_even_rows(self._prepared(data), rows, data)

    def parse(self, original: bytes, rows: int, known_regular: bool) -> list[np.ndarray] | None:
        """The block's columns, or None if it needs a closer look. A block with quotes must be known to be regular."""
        data, last = self._prepared(original), self.width - 1
        wanted = dict(zip(self.positions, self.kinds, strict=True))
        if INTEGER in self.kinds and _has_padded_integer(data, self._mark[0]):
            wanted = {position: TEXT if kind == INTEGER else kind for position, kind in wanted.items()}

        found = None
        # If every row ends in a number, none is short; then the right count of separators shows that none is long.
        if not known_regular and wanted.get(last) and self._has_count_of_separators(data, rows):
            found = self._read(data, wanted)
            known_regular = found[last].dtype.kind in "if"
        if not known_regular and not self._has_even_rows(data, rows, original):
            return None
        found = found or self._read(data, wanted)
        if misfits := {at: TEXT for at, kind in wanted.items() if kind and found[at].dtype.kind not in kind}:
            found |= self._read(data, misfits)
        return [_compact(found[position]) for position in self.positions]

    def _prepared(self, data: bytes) -> bytes:
        """With one byte between fields."""
        if self.separator == " ":
            return _single_spaces(data)
        separator = self.separator.encode()
        return data if separator == self._mark else _one_byte_separators(data, separator)

    def _has_count_of_separators(self, data: bytes, rows: int) -> bool:
        """In all, and in the first row, from which pandas takes the width."""
        each = self.width - 1
        return data.count(self._mark, 0, data.index(b"\n")) == each and _count(data, self._mark[0]) == rows * each

    def _has_even_rows(self, data: bytes, rows: int, original: bytes) -> bool:
        """Whether every line has the right number of separators outside quotes, and none repeats the header."""
        skeleton = data.translate(None, _all_but(self._mark + (b'\n"' if has_quoting(self.separator) else b"\n")))
        if b'"' in skeleton:
            skeleton = skeleton.replace(b'""', b"")
        if b'"' in skeleton and _quotes_enclose_fields(data, self._mark):
            skeleton = _QUOTED.sub(b"", skeleton)
        is_even = skeleton == (self._mark * (self.width - 1) + b"\n") * rows
        return is_even and not (self.header_line and self.header_line in original)

    def _read(self, data: bytes, wanted: dict[int, str]) -> dict[int, np.ndarray]:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=self._mark.decode(),
            header=None,
            usecols=list(wanted),
            dtype={position: object for position, kind in wanted.items() if kind == TEXT} or None,
            quoting=csv.QUOTE_MINIMAL if has_quoting(self.separator) else csv.QUOTE_NONE,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=b'"' in data,
            low_memory=False,
        )
        return {position: frame[position].to_numpy() for position in wanted}


def keep_freed_memory() -> None:
    """Spare each block the page faults for its buffers, which otherwise cost as much as parsing it.

    glibc returns big buffers to the system as soon as they are freed, until it has seen a bigger one freed.
    This one is never touched, so it costs nothing, there or elsewhere.
    """
    np.empty(_LARGE_BYTES, dtype=np.uint8)


@cache
def _all_but(kept: bytes) -> bytes:
    return bytes(set(range(256)) - set(kept))


def _slices(codes: np.ndarray, overlap: int = 0) -> Iterator[np.ndarray]:
    return (codes[start : start + _SLICE_BYTES + overlap] for start in range(0, len(codes), _SLICE_BYTES))


def _count(data: bytes, byte: int) -> int:
    return sum(int(np.count_nonzero(codes == byte)) for codes in _slices(np.frombuffer(data, np.uint8)))


def _quotes_enclose_fields(data: bytes, mark: bytes) -> bool:
    """Whether quotes open and close only at a field's edges, or are doubled, so that they can be paired off."""
    codes = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(codes == ord('"'))
    # Before the first byte comes, by wrapping round, the block's last line end.
    outside = np.concatenate([codes[quotes[0::2] - 1], codes[quotes[1::2] + 1]])
    return bool(np.isin(outside, list(mark + b'\n"')).all())


def _compact(values: np.ndarray) -> np.ndarray:
    """The same numbers in fewer bytes, if they fit: all blocks are held until the file ends."""
    if values.dtype.kind == "f":
        with np.errstate(over="ignore"):
            narrow = values.astype(np.float32)
        return narrow if (narrow == values).all() else values
    if values.dtype.kind == "i":
        low, high = values.min(), values.max()
        for dtype in (np.int8, np.int16, np.int32):
            if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max:
                return values.astype(dtype)
    return values


def _single_spaces(data: bytes) -> bytes:
    data = data.replace(b"\t", b" ")
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    return data.replace(b"\n ", b"\n").replace(b" \n", b"\n").lstrip(b" ")


def _one_byte_separators(data: bytes, separator: bytes) -> bytes:
    mark = UNIT_SEPARATOR.encode()
    if len(separator) != 2 or separator[0] != separator[1]:
        return data.replace(separator, mark)
    # bytes.replace costs as much as parsing. Turning "::" into the mark and a space moves nothing.
    result = np.frombuffer(data, np.uint8).copy()
    for codes in _slices(result, overlap=2):
        found = codes == separator[0]
        pairs = found[:-1] & found[1:]
        if (pairs[:-1] & pairs[1:]).any():
            return data.replace(separator, mark)
        steps = pairs[:_SLICE_BYTES].view(np.uint8)
        codes[: len(steps)] += steps * np.uint8((mark[0] - separator[0]) % 256)
        codes[1 : len(steps) + 1] += steps * np.uint8((_SPACE - separator[0]) % 256)
    return result.tobytes()


def _has_padded_integer(data: bytes, mark: int) -> bool:
    """Whether a field may start as 007, +7 or -0 do. They parse as integers, but are not the id of that integer."""
    signed = b"+" in data or b"-" in data
    whole = np.frombuffer(data, np.uint8)
    for codes in (np.frombuffer(b"\n" + data[:3] + b"\n\n", np.uint8), *_slices(whole, overlap=3)):
        # White space, quotes and the comma all come before the minus sign in ASCII.
        starts = codes <= _COMMA
        if mark > _COMMA:
            starts |= codes == mark
        zeros = codes == _ZERO
        padded = starts[:-2] & zeros[1:-1]
        if padded.any() and (padded & (codes[2:] - np.uint8(_ZERO) < 10)).any():
            return True
        if signed and (starts[:-1] & (codes[1:] == _PLUS)).any():
            return True
        if signed and (starts[:-3] & (codes[1:-2] == _MINUS) & zeros[2:-1] & (codes[3:] != _POINT)).any():
            return True
    return False
