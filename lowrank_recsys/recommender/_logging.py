"""Progress reports as log records, for `RSVM(verbose=True)`."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import copy_context

from lowrank_recsys._core.progress import listening, report

SECONDS_BETWEEN_LINES = 2.0

_log = logging.getLogger("lowrank_recsys.progress")


@contextmanager
def logging_progress() -> Iterator[None]:
    """Log this thread's reports at level INFO, to stderr if the program has not set logging up."""
    outside = copy_context()
    start = last = time.monotonic()

    def write(task: str, done: int, total: int | None) -> None:
        nonlocal last
        outside.run(report, task, done, total)
        now = time.monotonic()
        if done == total or now - last >= SECONDS_BETWEEN_LINES:
            last = now
            state = "done" if done == total else f"{done} of {total or '?'}"
            _log.info("%s: %s (%.1f s)", task, state, now - start)

    if _log.level == logging.NOTSET:
        _log.setLevel(logging.INFO)
    handler = logging.NullHandler() if _log.hasHandlers() else logging.StreamHandler()
    _log.addHandler(handler)
    try:
        with listening(write):
            yield
    finally:
        _log.removeHandler(handler)
