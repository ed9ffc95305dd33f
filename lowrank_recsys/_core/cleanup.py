"""Temporary files that are removed on SIGTERM too, which ends Python without running any `finally`."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Each with the process that made it, because a forked child must leave its parent's files alone.
_files: list[tuple[int, Path]] = []


@contextmanager
def removing(path: Path) -> Iterator[None]:
    """Remove the file when the block ends, or when SIGTERM ends the process.

    A program's own handler is left in charge, and only the main thread can set one.
    """
    entry = os.getpid(), path
    handles = threading.current_thread() is threading.main_thread() and _handler_is(signal.SIG_DFL)
    try:
        _files.append(entry)
        if handles:
            with suppress(ValueError):  # raised in a subinterpreter, as under mod_wsgi
                signal.signal(signal.SIGTERM, _terminate)
        yield
    finally:
        # In this order, because the name may be another process's as soon as the file is gone.
        _files.remove(entry)
        _remove(*entry)
        if handles and _handler_is(_terminate):
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _handler_is(handler: object) -> bool:
    return signal.getsignal(signal.SIGTERM) is handler


def _remove(process: int, path: Path) -> None:
    if process == os.getpid():
        with suppress(OSError):
            path.unlink()


def _terminate(number: int, _frame: object) -> None:
    if not _handler_is(_terminate):  # a newer handler has passed the signal on, and may let the program go on
        return
    for entry in _files[::-1]:
        _remove(*entry)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # the first process of a container ignores the signal
