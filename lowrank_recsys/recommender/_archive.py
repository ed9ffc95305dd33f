"""The container of a model file: an uncompressed zip of one JSON header and plain .npy arrays."""

import io
import json
import math
import os
import shutil
import sys
import tempfile
import time
import tokenize
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.files import check_output, files_named, replacing
from lowrank_recsys._core.memory import available_memory
from lowrank_recsys.recommender._narrowing import narrowed, wide_types
from lowrank_recsys.recommender._types import File

FORMAT = "lowrank-recsys model"
VERSION = 3
# Holds the ids and titles of some ten million users and items.
MOST_HEADER_BYTES = 2**29
# A model has a few dozen arrays.
MOST_MEMBERS = 1000

_STAMP = "format.json"
_MOST_STAMP_BYTES = 4096
_HEADER = "model.json"
_TYPES = "types"
# Lone surrogates, which Python makes of undecodable file names and bytes, are ids like any other.
_TEXT = ("utf-8", "surrogatepass")
_PICKLE_START = b"\x80"
_ZIP_START = b"PK\x03\x04"
# Where a zip file has the name of its first member.
_FIRST_NAME = slice(30, 30 + len(_STAMP))
_CHUNK_BYTES = 2**24
# Past this size, a model on its way to or from a file object goes through a temporary file.
_SPOOLED_BYTES = 2**28
# No save pauses for this long.
_ABANDONED_SECONDS = 600

# What zipfile, json and NumPy raise on bytes that are not what they should be.
DAMAGE = (zipfile.BadZipFile, EOFError, LookupError, ValueError, TypeError, OverflowError, RuntimeError, OSError)


def check_target(target: File) -> None:
    """Refuse what `write_archive` could not write to."""
    if isinstance(target, str | os.PathLike):
        check_output(target)
    else:
        _check_binary(target, "write", "wb")


def write_archive(target: File, header: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    arrays, types = narrowed(arrays)
    text = json.dumps(header | {_TYPES: types}, ensure_ascii=False, allow_nan=False).encode(*_TEXT)
    if len(text) > MOST_HEADER_BYTES:
        raise InputError(f"The ids and titles take over {MOST_HEADER_BYTES >> 20} MB, the most a model file holds.")
    # A bare ZipInfo has no time of writing, so that one model always gives the same bytes.
    with _writing(target) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_STAMP), json.dumps({"format": FORMAT, "version": VERSION}))
        archive.writestr(zipfile.ZipInfo(_HEADER), text)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), version=(1, 0), allow_pickle=False)


@contextmanager
def _writing(target: File) -> Iterator[IO[bytes]]:
    if isinstance(target, str | os.PathLike):
        with replacing(target) as scratch, scratch.open("wb") as file:
            _remove_old_leftovers(scratch.parent)
            yield file
            file.flush()
            os.fsync(file.fileno())
    else:
        # A zip writer seeks back, which a pipe, a gzip stream or a file in append mode cannot do.
        with tempfile.SpooledTemporaryFile(_SPOOLED_BYTES) as buffer:
            yield buffer
            buffer.seek(0)
            shutil.copyfileobj(buffer, target)


def _remove_old_leftovers(folder: Path) -> None:
    """Remove the killed saves of release 0.1. It took no lock, so only their age tells them from saves under way."""
    for path in files_named(folder, r"\.[0-9a-f]{32}\.part"):
        with suppress(OSError, InputError):
            if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                with _reading(path):  # refuses what is no model
                    pass
                path.unlink()


def read_archive(source: File) -> tuple[int, dict[str, Any], dict[str, np.ndarray]]:
    """The format version, the header and the arrays. Their sizes are checked before memory is taken for them."""
    name = _name(source)
    try:
        with _reading(source) as file, zipfile.ZipFile(file) as archive:
            version = _checked_version(name, json.loads(_read(archive, _STAMP, _MOST_STAMP_BYTES)))
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            if len(members) > MOST_MEMBERS or size > file.seek(0, os.SEEK_END):
                raise ValueError("it lists more than it can hold")
            _check_memory(name, size, available_memory(unknown=sys.maxsize))
            header = json.loads(_read(archive, _HEADER, MOST_HEADER_BYTES).decode(*_TEXT))
            paths = [member.filename for member in members if member.filename not in (_STAMP, _HEADER)]
            arrays = {path.removesuffix(".npy"): _read_array(archive, path) for path in paths}
        header = dict(header)
        types = wide_types(arrays, header.pop(_TYPES, {}))
        widened = sum(arrays[key].size * kind.itemsize for key, kind in types.items())
        _check_memory(name, widened, available_memory(unknown=sys.maxsize))
        return version, header, arrays | {key: arrays[key].astype(kind) for key, kind in types.items()}
    except (InputError, PermissionError):
        raise
    except DAMAGE as error:
        raise damaged(source, error) from error


@contextmanager
def _reading(source: File) -> Iterator[IO[bytes]]:
    """A file that can seek and that starts as a model file does. A file object is read from where it stands."""
    name = _name(source)
    if isinstance(source, str | os.PathLike):
        if not (path := Path(name)).is_file():
            fault = "is a folder" if path.is_dir() else "is not an ordinary file" if path.exists() else "does not exist"
            raise InputError(f"{path} {fault}. Give a model file that RSVM.save or `lowrank-recsys fit` wrote.")
        with path.open("rb") as file:
            _check_start(name, file.read(_FIRST_NAME.stop))
            yield file
        return
    _check_binary(source, "read", "rb")
    start = source.read(_FIRST_NAME.stop)
    _check_start(name, start)
    memory = available_memory(unknown=sys.maxsize)
    with tempfile.SpooledTemporaryFile(_SPOOLED_BYTES) as buffer:
        buffer.write(start)
        while chunk := source.read(_CHUNK_BYTES):
            _check_memory(name, buffer.tell() + len(chunk), memory)
            buffer.write(chunk)
        yield buffer


def _name(file: File) -> str:
    if isinstance(file, str | os.PathLike):
        return str(Path(file).expanduser())
    name = getattr(file, "name", None)
    return name if name and isinstance(name, str) else "The file object"


def _check_binary(file: object, method: str, mode: str) -> None:
    is_binary = hasattr(file, method) and not isinstance(file, io.TextIOBase) and not getattr(file, "closed", False)
    if not is_binary or not getattr(file, "writable" if mode == "wb" else "readable", lambda: True)():
        raise InputError(
            f"Cannot {method} a model with this {type(file).__name__}. Give a path, or a file that is open in mode "
            f"{mode!r}, such as an io.BytesIO."
        )


def damaged(file: File, error: Exception) -> InputError:
    cause = f"{error} is missing" if isinstance(error, KeyError) else str(error) or "it ends early"
    return InputError(
        f"{_name(file)} is damaged or cut short ({cause[:200]}). Copy it again, or fit and save the model anew."
    )


def _check_start(path: str, start: bytes) -> None:
    if start.startswith(_ZIP_START) and _STAMP.encode().startswith(start[_FIRST_NAME]):
        return
    if start.startswith(_PICKLE_START):
        raise InputError(
            f"{path} is not a lowrank-recsys model file; it looks like a pickle. If you trust it, open it with "
            "pickle or surprise.dump.load, and call save on the model."
        )
    fault = "is not a lowrank-recsys model file" if start else "is empty, so it is not a lowrank-recsys model file"
    raise InputError(f"{path} {fault}. Give a file that RSVM.save or `lowrank-recsys fit` wrote.")


def _checked_version(path: str, stamp: Any) -> int:
    if not isinstance(stamp, dict) or stamp.get("format") != FORMAT:
        raise InputError(f"{path} is not a lowrank-recsys model file, but another program's.")
    version = stamp["version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"{version!r} is no format version")
    if version > VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the version {VERSION} that this release reads. "
            "Upgrade lowrank-recsys."
        )
    return version


def _check_memory(path: str, size: int, memory: int) -> None:
    if size > memory:
        raise InputError(
            f"{path} needs {size / 1e9:,.1f} GB of memory, and {memory / 1e9:,.1f} GB are free. "
            "Load it on a larger machine."
        )


def _member(archive: zipfile.ZipFile, name: str) -> zipfile.ZipInfo:
    member = archive.getinfo(name)
    if member.compress_type != zipfile.ZIP_STORED or member.compress_size != member.file_size:
        raise ValueError(f"{name} is compressed")
    return member


def _read(archive: zipfile.ZipFile, name: str, most_bytes: int) -> bytes:
    member = _member(archive, name)
    if member.file_size > most_bytes:
        raise ValueError(f"{name} is too large")
    return archive.read(member)


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    member = _member(archive, name)
    with archive.open(member) as stream:
        if np.lib.format.read_magic(stream) != (1, 0):
            raise ValueError(f"{name} is no .npy array of version 1.0")
        try:
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        except (SyntaxError, tokenize.TokenError) as error:
            raise ValueError(f"{name} has a broken header") from error
        if dtype.kind not in "biuf" or stream.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
            raise ValueError(f"{name} is not the array of numbers that it claims to be")
    with archive.open(member) as stream:
        array = np.lib.format.read_array(stream, allow_pickle=False)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity")
    return array.astype(dtype.newbyteorder("="), copy=False)
