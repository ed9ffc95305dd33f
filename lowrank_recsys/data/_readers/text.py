"""From bytes to blocks of whole UTF-8 lines: the one place that knows of encodings and line ends."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.progress import report
from lowrank_recsys.data import _limits
from lowrank_recsys.data._notes import Notes, option, quote
from lowrank_recsys.data._readers.code_pages import decode_legacy, guess_code_page
from lowrank_recsys.data._readers.streams import Stream

# Small enough to stay in cache through the several passes over it, large enough to hide pandas' cost per call.
BLOCK_BYTES = 2 * _limits.MEGABYTE
NEWLINE = ord("\n")

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(rb"[\x00\x02-\x08\x0e-\x19]")
# Random bytes hold 8% of these; text with padded fields or colour codes holds next to none.
_BINARY_SHARE = 0.03
# Fixed-width exports pad text with NULs. Any other NUL is made visible, since pandas would cut the field there.
_PADDING = re.compile(rb'(?<=[^\n\0])\0{1,255}(?=[,;\t|"\n])')
# MovieLens' item files are known to be Latin-1, which needs no notice.
_KNOWN_LATIN = ("u.item", "movies.dat")


@dataclass
class TextBlock:
    """Whole lines, each ending in a line feed, and the file's own number for each."""

    data: bytes
    lines: range | np.ndarray
    last: bool = False
    unterminated: bool = False

    def after(self, count: int) -> "TextBlock":
        """Without the first `count` lines."""
        return TextBlock(self.data.split(b"\n", count)[-1], self.lines[count:], self.last, self.unterminated)

    def joined(self, following: "TextBlock") -> "TextBlock":
        lines = np.concatenate([self.lines, following.lines]).astype(np.int64)
        return TextBlock(self.data + following.data, lines, following.last, following.unterminated)


class Text:
    """The lines of a stream. Without a mark or a given encoding it is UTF-8 until a byte says otherwise.

    Then it is in `code_page` if it can be, and else in the likeliest one.
    """

    def __init__(self, stream: Stream, encoding: str | None, notes: Notes, code_page: str | None = None) -> None:
        self._code_page = code_page
        self.name = stream.name
        self._stream = stream
        self._notes = notes
        self._line = 1
        marked = next((name for mark, name in _MARKS.items() if stream.head.startswith(mark)), None)
        if marked is not None and marked != "utf-8":
            encoding = marked
        self._declared = encoding or _unmarked_utf16(stream.head)
        self.encoding = self._declared or "utf-8"
        if self._declared is None and _is_binary(stream.head):
            raise InputError(
                f"{self.name} is a binary file, not a table: it starts with {stream.head[:12]!r}. "
                "Save the ratings as CSV, JSON Lines, Parquet or xlsx."
            )

    def blocks(self, longest_line: int = _limits.LINE_BYTES) -> Iterator[TextBlock]:
        """Every block that is not just white space."""
        pieces = self._pieces()
        held, waiting = next(pieces, b""), 0
        rest: list[bytes] = []
        while held:
            piece, held = held, next(pieces, b"")
            # A final carriage return may be half of a pair, so it waits for the next piece.
            end = (piece.rfind(b"\n") + 1 or piece.rfind(b"\r", 0, -1) + 1) if held else len(piece)
            if waiting + len(piece) > longest_line and not re.search(rb"[\r\n]", piece[: longest_line - waiting + 1]):
                raise InputError(
                    f"{self.name}, line {self._line}: longer than the limit of {longest_line // _limits.MEGABYTE} MB. "
                    f"It starts with {quote(b''.join(rest[:2]))}. A table has one row on each line."
                )
            if not end:
                rest.append(piece)
                waiting += len(piece)
                continue
            block = self._block(b"".join([*rest, memoryview(piece)[:end]]), last=not held)
            rest, waiting = [piece[end:]], len(piece) - end
            if not block.data.isspace():
                yield block

    def _pieces(self) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self._declared)() if self._declared else None
        root, task, line = self._stream.root, f"Reading {self.name}", 1
        while True:
            piece = self._stream.read(BLOCK_BYTES)
            ended = not piece
            if decoder is not None:
                try:
                    piece = decoder.decode(piece, ended).encode()
                except UnicodeError as error:
                    raise self._undecodable(error, line) from error
                line += piece.count(b"\n")
            if ended:
                report(task, 1, 1)
                return
            if self._stream.consumed > 4 * BLOCK_BYTES:
                report(task, root.consumed, None if self._stream.packing[:1] == ("zip",) else root.size)
            if piece:
                yield piece

    def _block(self, data: bytes, last: bool) -> TextBlock:
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if last:
            data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS's `copy`
        unterminated = not data.endswith(b"\n")
        if unterminated:
            data += b"\n"
        if not data.isascii():
            # Marks turn up in the middle too, where files were joined.
            data = self._as_utf8(data).replace(codecs.BOM_UTF8, b"")
        if b"\0" in data:
            data = _PADDING.sub(b"", data).replace(b"\0", "\u2400".encode())
        first = self._line
        self._line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == NEWLINE))
        return TextBlock(data, range(first, self._line), last, unterminated)

    def _as_utf8(self, data: bytes) -> bytes:
        if self._declared:
            return data
        if self.encoding == "utf-8":
            try:
                data.decode()
                return data
            except UnicodeDecodeError as error:
                self._guess(data, error.start)
        try:
            return decode_legacy(data, self.encoding).encode()
        except UnicodeDecodeError as error:
            raise self._undecodable(error, self._line) from error

    def _guess(self, data: bytes, position: int) -> None:
        if self._code_page is not None and "\ufffd" not in data.decode(self._code_page, "replace"):
            self.encoding = self._code_page
            return
        start = data.rfind(b"\n", 0, position) + 1
        self.encoding = guess_code_page(data)
        if not self.name.endswith(_KNOWN_LATIN):
            line = self._line + data.count(b"\n", 0, start)
            text = decode_legacy(data[start : data.index(b"\n", position)], self.encoding)
            self._notes.say(
                f"{self.name} is not UTF-8 and was read as {self.encoding}, which makes line {line} {quote(text)}. "
                f"If that is wrong, give {option('encoding')}."
            )

    def _undecodable(self, error: UnicodeError, line: int) -> InputError:
        detail = str(error)
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(error.encoding, "replace").count("\n") if error.start else 0
            detail = f"{error.reason} in {bytes(error.object[max(0, error.start - 20) : error.end + 20])!r}"
        return InputError(
            f"{self.name}, line {line}: not valid {self.encoding} ({detail}). "
            f"The file is truncated, or needs another {option('encoding')}."
        )


def _is_binary(head: bytes) -> bool:
    head = _PADDING.sub(b"", head) if head.count(b"\n") > 1 and not _CONTROL.search(head.replace(b"\0", b"")) else head
    return len(_CONTROL.findall(head)) > _BINARY_SHARE * len(head)


def _unmarked_utf16(head: bytes) -> str | None:
    """Digits and separators leave every other byte zero."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 5 or min(even, odd) > len(head) / 40:
        return None
    encoding = "utf-16-le" if odd > even else "utf-16-be"
    return None if _is_binary(head.decode(encoding, "ignore").encode()) else encoding
