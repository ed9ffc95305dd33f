"""The model that the files hold now. A change is loaded and warmed beside the old model, then takes its place."""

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


class Source:
    """Files that are read together, and how they make the next served model from the present one.

    Make it before they are first read, so that a file that changes meanwhile is read again.
    """

    def __init__(self, paths: Sequence[Path], load: Callable[[ServedModel], ServedModel]) -> None:
        self._paths, self._load = paths, load
        self._seen = list(map(_signature, paths))
        self.failed_at: float | None = None

    def refreshed(self, current: ServedModel) -> ServedModel:
        before, self._seen = self._seen, list(map(_signature, self._paths))
        has_changed = self._seen != before
        if not has_changed and (self.failed_at is None or time.monotonic() < self.failed_at + RETRY_SECONDS):
            return current
        try:
            current = self._load(current)
        except Exception as error:  # whatever is wrong with the new file, the old model still works
            self.failed_at = time.monotonic()
            if has_changed:
                _log.warning("Still serving version %d. %s", current.version, str(error) or repr(error))
        else:
            self.failed_at = None
            _log.info("Serving %s as version %d.", self._paths[0], current.version)
        return current


class ModelFile:
    """A request reads `current` once, and so finishes on the model that it began with.

    Each source is followed by itself, so a damaged model does not hold up the list of unavailable items.
    """

    def __init__(self, sources: Sequence[Source], first: ServedModel) -> None:
        self._sources, self.current = sources, first
        self.stale = False

    @contextmanager
    def watching(self) -> Iterator[None]:
        stop = threading.Event()

        def watch() -> None:
            while not stop.wait(POLL_SECONDS):
                for source in self._sources:
                    self.current = source.refreshed(self.current)
                self.stale = any(source.failed_at is not None for source in self._sources)

        thread = threading.Thread(target=watch, name="model file watcher", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def _signature(path: Path) -> tuple[int, ...] | None:
    """Changes when the file is replaced, written to, made readable, or reached by a link that has moved."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
