"""The model that a file holds now. A new file is loaded and warmed beside the old model, then takes its place."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from lowrank_recsys.server._answers import ServedModel

POLL_SECONDS = 0.2
# A load can fail for a passing cause, such as a lack of memory, and then no file changes when the cause is gone.
RETRY_SECONDS = 30

_log = logging.getLogger("lowrank_recsys.server")


class ModelFile:
    """A request reads `current` once, and so finishes on the model that it began with.

    `paths` are the files that `load` reads, the model's first.
    """

    def __init__(self, paths: Sequence[Path], load: Callable[[ServedModel | None], ServedModel]) -> None:
        self._paths = paths
        self._load = load
        self._seen = list(map(_signature, paths))
        self.current = load(None)
        self._failed_at: float | None = None

    @property
    def stale(self) -> bool:
        return self._failed_at is not None

    @contextmanager
    def watching(self) -> Iterator[None]:
        stop = threading.Event()

        def watch() -> None:
            while not stop.wait(POLL_SECONDS):
                self._refresh()

        thread = threading.Thread(target=watch, name="model file watcher", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def _refresh(self) -> None:
        # Taken before loading, so that a file that changes meanwhile is loaded again.
        before, self._seen = self._seen, list(map(_signature, self._paths))
        has_changed = self._seen != before
        if not has_changed and (self._failed_at is None or time.monotonic() < self._failed_at + RETRY_SECONDS):
            return
        try:
            self.current = self._load(self.current)
        except Exception as error:  # whatever is wrong with the new file, the old model still works
            self._failed_at = time.monotonic()
            if has_changed:
                _log.warning("Still serving version %d. %s", self.current.version, str(error) or repr(error))
        else:
            self._failed_at = None
            _log.info("Serving %s as version %d.", self._paths[0], self.current.version)


def _signature(path: Path) -> tuple[int, ...] | None:
    """Changes when the file is replaced, written to, made readable, or reached by a link that has moved."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
