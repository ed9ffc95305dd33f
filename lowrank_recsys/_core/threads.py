"""The thread pool that every package uses, and the limits on its size and on BLAS's threads."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, Self, TypeVar

import joblib

from lowrank_recsys._core.blas import limit_blas, limit_this_thread

Part = TypeVar("Part")
Result = TypeVar("Result")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
# Counting the cores reads several files, which would slow down every short call.
_cores = cache(joblib.cpu_count)


@contextmanager
def limit_threads(n_threads: int | None) -> Iterator[None]:
    """Make `default_threads` return `n_threads` within this block, in this thread. None changes nothing."""
    token = _limit.set(n_threads or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def default_threads() -> int:
    """The number set by `limit_threads`, or else all usable cores, up to OMP_NUM_THREADS (joblib's workers set it)."""
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    return _limit.get() or min(_cores(), (int(allowed) if allowed.isdecimal() else 0) or _cores())


class ThreadPool:
    """A pool of `n_threads` threads (None: `default_threads()`), but no more than `most`. Use it in a `with` statement.

    Threads start when first needed, and a pool of size one runs everything in the calling thread. Tasks see the
    caller's context variables, such as the progress listener and the limits on threads.
    """

    def __init__(self, n_threads: int | None = None, *, most: int | None = None) -> None:
        wanted = n_threads or default_threads()
        self.size = min(wanted, most or wanted)
        self._executor = ThreadPoolExecutor(self.size)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Drop the tasks that have not started, and wait for the others."""
        self._executor.shutdown(cancel_futures=True)

    def submit(self, work: Callable[..., Result], *arguments: object) -> Future[Result]:
        """Start one task. A pool of size one runs it at once, so its errors are raised here."""
        if self.size > 1:
            return self._executor.submit(copy_context().run, _task, work, *arguments)
        done: Future[Result] = Future()
        done.set_result(work(*arguments))
        return done

    def imap(self, work: Callable[[Part], Result], parts: Sequence[Part]) -> Iterator[Result]:
        """Yield the results in order as they become ready, which leaves the caller free to report progress."""
        if min(self.size, len(parts)) < 2:
            return map(work, parts)
        context = copy_context()
        return self._executor.map(lambda part: context.copy().run(_task, work, part), parts)

    def map(
        self, work: Callable[[Part], Result], parts: Sequence[Part], meanwhile: Callable[[], object] = lambda: None
    ) -> list[Result]:
        """Return the results in order. The calling thread calls `meanwhile` once and then takes parts too.

        Each thread takes the next free part, so a call costs one wake-up a thread however many parts there are.
        """
        results: list[Any] = [None] * len(parts)
        waiting = iter(range(len(parts)))

        def take_parts(first: Callable[[], object] = lambda: None) -> None:
            try:
                first()
                for at in waiting:
                    results[at] = work(parts[at])
            finally:
                list(waiting)  # after an error or Ctrl-C, leave the other threads nothing to start

        others = [self.submit(take_parts) for _ in range(min(self.size, len(parts)) - 1)]
        take_parts(meanwhile)
        for other in others:
            if not other.cancel():
                other.result()
        return results


def _task(work: Callable[..., Result], *arguments: object) -> Result:
    with limit_this_thread():
        return work(*arguments)


def single_threaded_blas() -> AbstractContextManager[None]:
    """Limit BLAS to one thread, so that it does not compete with a pool and results do not depend on the core count."""
    return limit_blas(1)
