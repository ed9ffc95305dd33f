"""Output files: checked before the long work, and written whole or not at all, by one writer at a time."""

import hashlib
import os
import re
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from lowrank_recsys._core.cleanup import removing
from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.file_lock import holding, is_held

# Leaves room for a suffix within the 255 bytes that file systems allow a name.
_MOST_NAME_BYTES = 200
_ACCESS_LIST = "system.posix_acl_access"


def check_output(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that `replacing` could not write."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file, so it cannot be replaced. Give another name.")
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: the folder {folder} does not exist. Create it first.")
    if not os.access(folder, os.W_OK | os.X_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise InputError(f"Cannot write {path}: permission denied. Choose another place.")
    return path


@contextmanager
def changing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Keep other writers from a file between reading and replacing it. Yield its absolute path, free of links."""
    target = check_output(path).resolve()
    lock = _hidden(target, "lock")
    if is_held(lock):
        raise InputError(f"This thread is already changing {path}. Make both changes in one block, or one is lost.")
    with holding(lock, target):
        yield target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` if the block ends well, and is removed if not.

    Writers of one file take turns. The new file has the old one's permissions from the start.
    """
    target = check_output(path).resolve()
    scratch = _hidden(target, f"{secrets.token_hex(4)}.part")
    with holding(_hidden(target, "lock"), target) as alone, removing(scratch):
        if alone:
            _remove_leftovers(target)
        opener = partial(os.open, mode=0o600 if target.exists() else 0o666)
        with open(scratch, "xb", opener=opener) as file:
            _copy_access(target, file.fileno(), owner=False)
            yield scratch
            # The owner comes last, because in a shared folder even root may not reopen another user's file.
            _copy_access(target, file.fileno(), owner=True)
        scratch.replace(target)


def _hidden(target: Path, suffix: str) -> Path:
    name = os.fsencode(target.name)
    stem = target.name if len(name) <= _MOST_NAME_BYTES else hashlib.sha256(name).hexdigest()
    return target.with_name(f".{stem}.{suffix}")


def _remove_leftovers(target: Path) -> None:
    """Remove what killed writers of this file have left. The caller holds the lock, so no other is at work."""
    for leftover in files_named(target.parent, re.escape(_hidden(target, "").name) + r"[0-9a-f]{8}\.part"):
        with suppress(OSError):
            leftover.unlink()


def files_named(folder: Path, pattern: str) -> list[Path]:
    """The entries whose whole name matches a regular expression, or none if the folder cannot be listed."""
    with suppress(OSError):
        return [path for path in folder.iterdir() if re.fullmatch(pattern, path.name)]
    return []


def _copy_access(source: Path, descriptor: int, *, owner: bool) -> None:
    """Give an open file the group, access list and mode of `source`, and perhaps its owner, as far as is permitted."""
    if os.name != "posix" or not source.exists():
        return
    old = source.stat()
    mode = stat.S_IMODE(old.st_mode)
    with suppress(OSError):
        os.fchown(descriptor, -1, old.st_gid)
    if os.fstat(descriptor).st_gid != old.st_gid:
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3  # another group gets no more than everyone had
    if hasattr(os, "getxattr"):
        with suppress(OSError):
            os.removexattr(descriptor, _ACCESS_LIST)  # the folder's default
        with suppress(OSError):
            os.setxattr(descriptor, _ACCESS_LIST, os.getxattr(source, _ACCESS_LIST))
    with suppress(OSError):
        os.fchmod(descriptor, mode)
    if owner:
        with suppress(OSError):
            os.fchown(descriptor, old.st_uid, -1)
