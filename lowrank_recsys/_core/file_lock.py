"""A lock between processes and threads: the system's lock on an empty file that exists only while it is needed.

The system drops the lock when its holder dies. `filelock.FileLock` would leave the file behind, and refuses one that
another user has left in a shared folder, so the file is opened and removed here.
"""

import errno
import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from lowrank_recsys._core.cleanup import removing
from lowrank_recsys._core.errors import InputError

_POLL_SECONDS = 0.05
# A shorter wait is not worth a message.
_QUIET_SECONDS = 0.5
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)

# No `Notice`, because a program that stops at notices must still wait its turn.
_log = logging.getLogger("lowrank_recsys.files")
# For each thread and lock file: the open descriptor, and whether the file system really locks it.
_held: dict[tuple[int, Path], tuple[int, bool]] = {}


def is_held(path: Path) -> bool:
    """Whether this thread holds the lock."""
    return (threading.get_ident(), path) in _held


@contextmanager
def holding(path: Path, guarded: Path) -> Iterator[bool]:
    """Wait for the lock file `path`, unless this thread holds it. Yield False if the file system has no locks."""
    key = threading.get_ident(), path
    if key in _held:
        yield _held[key][1]
        return
    _held[key] = _acquire(path, guarded)
    try:
        with removing(path):  # while it is still locked, so that nobody else's lock is removed
            yield _held[key][1]
    finally:
        if key in _held:  # not so in a forked child
            os.close(_held.pop(key)[0])
            if os.name == "nt":  # Windows removes a file only when nobody has it open
                with suppress(OSError):
                    path.unlink()


def _acquire(path: Path, guarded: Path) -> tuple[int, bool]:
    quiet_until, told = time.monotonic() + _QUIET_SECONDS, False
    while True:
        overdue = time.monotonic() > quiet_until
        try:
            if attempt := _try_to_lock(path):
                return attempt
        except PermissionError:
            if overdue:  # until then, its maker may be about to set its mode
                raise InputError(
                    f"Cannot write {guarded}: no permission to open the lock file {path}. "
                    "If no other program is writing, delete it."
                ) from None
        if overdue and not told:
            _log.warning("Waiting for another change to %r to finish.", str(guarded))
            told = True
        time.sleep(_POLL_SECONDS)


def _try_to_lock(path: Path) -> tuple[int, bool] | None:
    from filelock import lock_descriptor  # slow to import, and most runs write nothing

    with ExitStack() as on_failure:
        if (descriptor := _open(path)) is None:
            return None
        on_failure.callback(os.close, descriptor)
        try:
            # The last holder may have removed the file since it was opened.
            if not (lock_descriptor(descriptor, blocking=False) and _is_at(descriptor, path)):
                return None
            locks = True
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            _warn_once_of_no_locks(path.parent)
            locks = False
        on_failure.pop_all()
        return descriptor, locks


@cache
def _warn_once_of_no_locks(folder: Path) -> None:
    _log.warning("Files in %r cannot be locked, so let only one program at a time change each.", str(folder))


def _open(path: Path) -> int | None:
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL)
    except FileExistsError:
        with suppress(FileNotFoundError):
            return os.open(path, os.O_RDWR | getattr(os, "O_NOFOLLOW", 0))
        return None
    if os.name == "posix":
        with suppress(OSError):
            os.fchmod(descriptor, 0o666)  # the next writer may be another user
    return descriptor


def _is_at(descriptor: int, path: Path) -> bool:
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(descriptor), path.stat())
    return False


def _forget_locks() -> None:
    """A forked child shares its parent's locks, and would keep them for as long as it lives."""
    while _held:
        os.close(_held.popitem()[1][0])


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_locks)
