"""The model that a file holds now. A new file is loaded and warmed beside the old model, then takes its place."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from lowrank_recsys.server._answers import ServedModel

POLL_SECONDS = 0.2

_log = logging.getLogger("lowrank_recsys.server")


class ModelFile:
    """A request reads `current` once, and so finishes on the model that it began with."""

    def __init__(self, path: Path, load: Callable[[ServedModel | None], ServedModel]) -> None:
        self._path = path
        self._load = load
        self._seen = self._signature()
        self.current = load(None)
        self.stale = False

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
        signature = self._signature()
        if signature == self._seen:
            return
        self._seen = signature
        try:
            self.current = self._load(self.current)
        except Exception as error:  # whatever is wrong with the new file, the old model still works
            self.stale = True
            _log.warning("Still serving version %d. %s", self.current.version, str(error) or repr(error))
        else:
            self.stale = False
            _log.info("%s has changed. Serving it as version %d.", self._path, self.current.version)

    def _signature(self) -> tuple[int, ...] | None:
        """Changes when the file is replaced, written to, made readable, or reached by a link that has moved."""
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
