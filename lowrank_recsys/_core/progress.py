"""Long work reports here; whoever listens (the command line) draws it. The library itself prints nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, int, int | None], None]

_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)


def report(task: str, done: int, total: int | None) -> None:
    """Say that `done` of `total` steps of `task` are over. `done == total` ends the task; None is an unknown total."""
    listener = _listener.get()
    if listener is not None:
        listener(task, done, total)


def is_watched() -> bool:
    return _listener.get() is not None


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send this thread's reports to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
