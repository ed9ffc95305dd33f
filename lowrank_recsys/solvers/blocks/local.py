"""Blocks of ratings in this process, worked on by threads."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from lowrank_recsys._core.threads import ThreadPool
from lowrank_recsys.solvers.blocks.block import RowBlock
from lowrank_recsys.solvers.blocks.layout import ITEMS, ROW_COST, USERS, BlockFunction, join, split_rows
from lowrank_recsys.solvers.units import Units, moments

# Block sizes in ratings. A smaller block is not worth waking a thread; a larger one delays Ctrl-C and balances badly.
_SMALLEST_BLOCK, _LARGEST_BLOCK = 10_000, 100_000
# Each thread gets at least this many blocks, so that the calling thread, which joins late, can take fewer.
_FEWEST_ROUNDS = 4


class LocalBlocks:
    """Ratings in this process, worked on by a pool of threads. Use it in a `with` statement."""

    def __init__(self, ratings: sparse.csr_array, threads: int | None = None) -> None:
        self.units = Units.of(moments(ratings.data))
        by_user = self.units.standardise_rows(ratings)
        self._whole = RowBlock.of(by_user), RowBlock.of(by_user.T.tocsr())
        self.counts = np.diff(self._whole[USERS].indptr), np.diff(self._whole[ITEMS].indptr)
        self._pool = ThreadPool(threads)
        self._parts = [split_rows(counts, self._block_count(counts)) for counts in self.counts]
        self._warm: set[BlockFunction] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.close()

    def _block_count(self, counts: np.ndarray) -> int:
        work = int(counts.sum()) + ROW_COST * len(counts)
        rounds = max(-(-work // (_LARGEST_BLOCK * self._pool.size)), _FEWEST_ROUNDS if self._pool.size > 1 else 1)
        return max(1, min(rounds * self._pool.size, work // _SMALLEST_BLOCK))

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
        return join(self._pool.map(run, self._parts[side], meanwhile))
