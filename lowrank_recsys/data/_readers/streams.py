"""From a path to streams of bytes: standard input, compression, archives and folders."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data import _limits
from lowrank_recsys.data._notes import listing, option, quote

HEAD_BYTES = 4096
# A compressed file in a compressed archive is three layers deep; nothing ordinary is deeper.
_MOST_LAYERS = 4
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
DAMAGE = (
    NotImplementedError,
    UnicodeError,
    EOFError,
    OSError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NOT_DATA = re.compile(r"(readme|licen[cs]e|checksums?)\b.*|.*\.(md|html?|pdf|png|jpe?g|sh|pl|py|crc|md5)", re.I)
_PART = re.compile(r"(part|mv|combined_data)[-_.]?\d.*|\d+\.part|.*\.(parquet|pq)", re.I)

# Patterns for the file wanted from a folder or an archive, best first.
RATING_FILES = (r"u\.data", r"ratings?\.[\w.]+", r".*rating.*")
TITLE_FILES = (r"u\.item", r"movies\.(dat|csv)", r"(\w+_)?(titles|items|movies)\.[\w.]+")


class Stream:
    """Bytes with a name for messages, and a look at their start that also works on a pipe."""

    def __init__(self, file: Any, name: str, *, size: int | None = None, outer: "Stream | None" = None) -> None:
        self.name = name
        self.size = size
        self.outer = outer
        self.packing: tuple[str, ...] = outer.packing if outer else ()
        self.consumed = 0
        self._file = file
        self._pending = b""
        self.head = self._pending = self.read(HEAD_BYTES)

    @property
    def root(self) -> "Stream":
        return self.outer.root if self.outer else self

    def read(self, size: int) -> bytes:
        """`size` bytes, or fewer at the end."""
        data, self._pending = self._pending[:size], self._pending[size:]
        while len(data) < size and (more := self._read(size - len(data))):
            data += more
        return data

    def seekable_file(self, stack: ExitStack) -> IO[bytes]:
        """The same bytes for readers that jump about; a pipe or a packed stream is first copied to disk."""
        if self.outer is None and self.size is not None:
            self._file.seek(0)
            self.consumed = self.size
            return self._file
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while data := self.read(_limits.MEGABYTE):
            copy.write(data)
        copy.seek(0)
        return copy

    def _read(self, size: int) -> bytes:
        with _refusing_damage(self.name):
            data = self._file.read(size)
        self.consumed += len(data)
        if self.outer is not None:
            check_unpacked(self.name, self.consumed, self.root.consumed)
        return data


class _Encoded:
    """A file open in text mode, as UTF-8."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        try:
            return self._file.read(size).encode(errors="backslashreplace")
        except UnicodeDecodeError as error:
            raise InputError(f"The open file cannot be decoded ({error}). Give its path instead.") from error


def check_unpacked(name: str, unpacked: int, packed: int) -> None:
    if unpacked > _limits.UNPACKED_BYTES:
        limit = f"{_limits.UNPACKED_BYTES // 2**30} GB"
    elif unpacked > max(_limits.PACKING_RATIO_FROM_BYTES, _limits.PACKING_RATIO * packed):
        limit = f"{_limits.PACKING_RATIO} times its packed size"
    else:
        return
    raise InputError(f"{name} unpacks to more than the limit of {limit}. If it does hold ratings, unpack it first.")


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        raise InputError(f"{name} is truncated or damaged ({error}). Copy or download it again.") from error


def open_streams(source: Any, wanted: Sequence[str], member: str | None) -> Generator[Stream, None, None]:
    """The unpacked file that `source` stands for, or each of its parts in turn."""
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("'-' reads standard input, but nothing is piped in. Give a file or pipe one in.")
        yield from _unpack(_open_file(getattr(sys.stdin, "buffer", sys.stdin), "standard input"), wanted, member)
    elif hasattr(source, "read"):
        name = getattr(source, "name", None)  # a pipe's is a number
        yield from _unpack(_open_file(source, name if isinstance(name, str) else "the open file"), wanted, member)
    else:
        path = Path(os.path.expanduser(source))  # noqa: PTH111 - pathlib's own raises on an unknown user
        paths = [path]
        if os.path.isdir(path):  # noqa: PTH112 - pathlib's own raises on a name that is too long
            paths, member = [path / name for name in choose_files(list_folder(path), wanted, member, str(path))], None
        for path in paths:
            try:
                file = path.open("rb")
            except (OSError, ValueError) as error:
                raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from error
            with file:
                size = path.stat().st_size if path.is_file() else None
                yield from _unpack(Stream(file, str(path), size=size), wanted, member)


def _open_file(file: Any, name: str) -> Stream:
    return Stream(_Encoded(file) if isinstance(file, io.TextIOBase) else file, name)


def list_folder(folder: Path) -> list[str]:
    """Files in the folder, in its subfolders, and in partitions (key=value folders) at any depth."""
    names = []
    for parent, folders, files in os.walk(folder):
        inside = Path(parent).relative_to(folder)
        folders[:] = [name for name in folders if "=" in name or not inside.parts]
        names += [(inside / name).as_posix() for name in files]
    return names


def choose_files(names: Sequence[str], wanted: Sequence[str], member: str | None, where: str) -> list[str]:
    """The one file of a folder or an archive that holds the table, or all the table's parts."""
    base = {
        name: PurePosixPath(name).name
        for name in sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
        if not any(part.startswith((".", "_")) for part in PurePosixPath(name).parts)
    }
    if member is not None:
        found = [member] if member in names else [name for name in base if base[name] == member]
        if len(found) != 1:
            raise InputError(f"{option('member')} must name one file of {where}, which holds {listing(base)}.")
        return found
    data = [name for name in base if not _NOT_DATA.fullmatch(base[name])]
    for pattern in wanted:
        found = [name for name in data if re.fullmatch(pattern, base[name], re.I)]
        if found:
            data = found
            break
    parts = [name for name in data if _PART.fullmatch(base[name])]
    # Parts differ only in their numbers and hashes, unlike train.parquet and test.parquet.
    if len(data) == 1 or len({re.sub(r"=[^/]*|[\da-f-]*\d[\da-f-]*", "", name) for name in parts}) == 1:
        return parts or data
    if not data:
        raise InputError(f"{where} holds no file that could be a table.")
    raise InputError(f"{where} holds several files: {listing(data)}. Choose one with {option('member')}.")


def is_npz(archive: zipfile.ZipFile) -> bool:
    names = archive.namelist()
    return bool(names) and all(name.endswith(".npy") for name in names)


def _unpack(stream: Stream, wanted: Sequence[str], member: str | None) -> Generator[Stream, None, None]:
    """Go by the first bytes, never by the name."""
    if len(stream.packing) > _MOST_LAYERS:
        raise InputError(f"{stream.name} is packed more than {_MOST_LAYERS} layers deep. Unpack it first.")
    for kind, (magic, opener) in _COMPRESSIONS.items():
        if re.match(magic, stream.head):
            with opener(stream) as file:
                yield from _unpack(_inner(file, stream.name, stream, kind), wanted, member)
            return
    with ExitStack() as stack:
        if stream.head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            members = _zip_members(stream, stream.seekable_file(stack), wanted, member)
        elif stream.head[257:263] in (b"ustar\0", b"ustar "):
            members = _tar_members(stream, stream.seekable_file(stack), wanted, member)
        else:
            yield stream
            return
        yield from stack.enter_context(closing(members))


def _inner(file: Any, name: str, outer: Stream, kind: str) -> Stream:
    stream = Stream(file, name, outer=outer)
    stream.packing += (kind,)
    return stream


def _zip_members(
    stream: Stream, file: IO[bytes], wanted: Sequence[str], member: str | None
) -> Generator[Stream, None, None]:
    with _refusing_damage(stream.name):
        archive = zipfile.ZipFile(file)
    # A workbook and a NumPy archive are zip files too, but their readers need them whole.
    if not _WORKBOOK_MEMBERS.isdisjoint(archive.namelist()) or is_npz(archive):
        check_unpacked(stream.name, sum(entry.file_size for entry in archive.infolist()), stream.root.consumed)
        file.seek(0)
        yield Stream(file, stream.name, size=stream.consumed)
        return
    for name in choose_files([name for name in archive.namelist() if name[-1:] != "/"], wanted, member, stream.name):
        entry = archive.getinfo(name)
        check_unpacked(stream.name, entry.file_size, entry.compress_size)
        with _refusing_damage(stream.name):
            try:
                inside = archive.open(name)
            except RuntimeError as error:  # a password, or a method that Python lacks
                raise InputError(f"Cannot unpack {quote(name)} from {stream.name}: {error}. Unpack it first.") from None
        with inside:
            yield from _unpack(_inner(inside, f"{stream.name}/{name}", stream, "zip"), wanted, None)


def _tar_members(
    stream: Stream, file: IO[bytes], wanted: Sequence[str], member: str | None
) -> Generator[Stream, None, None]:
    with _refusing_damage(stream.name), tarfile.open(fileobj=file, mode="r:") as archive:
        entries = {entry.name: entry for entry in archive if entry.isfile()}
        for name in choose_files(list(entries), wanted, member, stream.name):
            inside = archive.extractfile(entries[name])
            yield from _unpack(_inner(inside, f"{stream.name}/{name}", stream, "tar"), wanted, None)
