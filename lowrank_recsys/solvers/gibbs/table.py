"""The training ratings as the sampler sees them: blocks of users and blocks of items, wherever those live."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, Protocol, Self

import joblib
import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from lowrank_recsys.solvers.gibbs.blocks import Block

USERS, ITEMS = 0, 1

Moments = tuple[int, float, float]
BlockFunction = Callable[..., tuple[np.ndarray, ...]]

# Solving a row takes about as long as gathering this many ratings.
_ROW_COST = 30
# In ratings. Less work than this does not pay for waking a thread; more would delay Ctrl-C and unbalance the threads.
_SMALLEST_BLOCK, _LARGEST_BLOCK = 10_000, 100_000
# Blocks a thread, at least: the calling thread joins late and takes fewer.
_FEWEST_ROUNDS = 4


def moments(values: np.ndarray) -> list[Moments]:
    """Count, mean and standard deviation of each stretch of `values`; in stretches, to spare a copy of the whole."""
    found = []
    for start in range(0, len(values), _LARGEST_BLOCK):
        part = values[start : start + _LARGEST_BLOCK].astype(np.float64)
        size = float(np.abs(part).max()) or 1.0  # so that squares neither overflow nor vanish
        part /= size
        found.append((len(part), float(part.mean()) * size, float(part.std()) * size))
    return found


@dataclass(frozen=True)
class Units:
    """The solver works on (rating - centre) / spread."""

    centre: float
    spread: float

    @classmethod
    def of(cls, parts: Iterable[Moments]) -> Self:
        counts, means, deviations = np.array(list(parts)).T
        shares, size = counts / counts.sum(), max(np.abs(means).max(), deviations.max()) or 1.0
        mean = float(means[0] + shares @ (means - means[0]))
        deviation = size * np.sqrt(shares @ ((deviations / size) ** 2 + ((means - mean) / size) ** 2))
        # Equal ratings have no spread; a tiny one keeps their predictions equal and their deviations positive.
        return cls(mean, float(max(deviation, abs(mean) * 1e-12)) or 1e-12)

    def standardise(self, values: np.ndarray) -> np.ndarray:
        result = np.empty(len(values), np.float32)
        for start in range(0, len(values), _LARGEST_BLOCK):
            part = slice(start, start + _LARGEST_BLOCK)
            result[part] = (values[part].astype(np.float64) - self.centre) / self.spread
        return result

    def standardise_rows(self, ratings: sparse.sparray) -> sparse.csr_array:
        rows = ratings.tocsr()
        return sparse.csr_array((self.standardise(rows.data), rows.indices, rows.indptr), rows.shape)


class Table(Protocol):
    """Standardised ratings, held once by user and once by item."""

    units: Units
    counts: tuple[np.ndarray, np.ndarray]

    def map(
        self,
        side: int,
        function: BlockFunction,
        shared: Sequence[Any] = (),
        per_row: Sequence[np.ndarray] = (),
        meanwhile: Callable[[], None] = lambda: None,
    ) -> tuple[np.ndarray, ...]:
        """Run a block function over all rows of a side, and join its results in row order. Call `meanwhile` once."""


def split_rows(counts: np.ndarray, parts: int) -> list[slice]:
    """At most `parts` runs of rows, of about equal work."""
    work = np.cumsum(counts + _ROW_COST)
    cuts = np.searchsorted(work, work[-1] * np.arange(1, parts) / parts)
    return [slice(start, stop) for start, stop in pairwise(np.unique([0, *cuts, len(counts)]).tolist())]


def join(results: Sequence[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, ...]:
    return results[0] if len(results) == 1 else tuple(np.concatenate(parts) for parts in zip(*results, strict=True))


class LocalTable:
    """Ratings in this process, worked on by a pool of threads. Use it in a `with` statement."""

    def __init__(self, ratings: sparse.csr_array, threads: int | None = None) -> None:
        self.units = Units.of(moments(ratings.data))
        by_user = self.units.standardise_rows(ratings)
        self._whole = Block.of(by_user), Block.of(by_user.T.tocsr())
        self.counts = np.diff(self._whole[USERS].indptr), np.diff(self._whole[ITEMS].indptr)
        self._threads = threads or default_threads()
        self._parts = [split_rows(counts, self._block_count(counts)) for counts in self.counts]
        self._pool = ThreadPoolExecutor(max(self._threads - 1, 1))
        self._warm: set[BlockFunction] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _block_count(self, counts: np.ndarray) -> int:
        work = int(counts.sum()) + _ROW_COST * len(counts)
        rounds = max(-(-work // (_LARGEST_BLOCK * self._threads)), _FEWEST_ROUNDS if self._threads > 1 else 1)
        return max(1, min(rounds * self._threads, work // _SMALLEST_BLOCK))

    def map(
        self,
        side: int,
        function: BlockFunction,
        shared: Sequence[Any] = (),
        per_row: Sequence[np.ndarray] = (),
        meanwhile: Callable[[], None] = lambda: None,
    ) -> tuple[np.ndarray, ...]:
        def run(rows: slice) -> tuple[np.ndarray, ...]:
            return function(self._whole[side].part(rows), *shared, *(array[rows] for array in per_row))

        if function not in self._warm:
            run(slice(0, 0))  # any compilation happens in the caller's thread, where it can be shown and interrupted
            self._warm.add(function)
        parts = self._parts[side]
        results: list[Any] = [None] * len(parts)
        waiting = iter(range(len(parts)))

        def work() -> None:
            for at in waiting:
                results[at] = run(parts[at])

        helpers = [self._pool.submit(work) for _ in range(min(self._threads, len(parts)) - 1)]
        try:
            meanwhile()
            work()
        finally:
            list(waiting)  # after Ctrl-C, leave the other threads nothing to start
        for helper in helpers:
            helper.result()
        return join(results)


def default_threads() -> int:
    """All usable cores, or fewer where OMP_NUM_THREADS says so, as it does inside joblib's workers."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(joblib.cpu_count(), int(limit)) if limit.isdecimal() and int(limit) > 0 else joblib.cpu_count()


_controller = cache(ThreadpoolController)
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS's spinning threads off the kernels' cores. The last of several overlapping fits lifts the limit."""
    with _blas_lock:
        _blas_limits.append(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()
