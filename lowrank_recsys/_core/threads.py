"""Independent pieces of work on a few threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

from lowrank_recsys.solvers.gibbs.table import default_threads, single_threaded_blas

# Each thread holds a block of scores, and with more of them ranking would pass 1 GB.
MOST_THREADS = 4

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]


@contextmanager
def parallel_map(n_threads: int | None) -> Iterator[Mapper]:
    """Yield a `map` that runs on threads. BLAS gets one each, so results do not depend on how many there are."""
    pool: ThreadPoolExecutor | None = None

    def mapper(work: Callable[[Any], Any], parts: Sequence[Any]) -> Iterator[Any]:
        nonlocal pool
        if len(parts) < 2:
            return map(work, parts)
        pool = pool or ThreadPoolExecutor(min(n_threads or default_threads(), MOST_THREADS))
        # The caller's context carries the progress listener.
        context = copy_context()
        return pool.map(lambda part: context.copy().run(work, part), parts)

    with single_threaded_blas():
        try:
            yield mapper
        finally:
            if pool:
                pool.shutdown(cancel_futures=True)
