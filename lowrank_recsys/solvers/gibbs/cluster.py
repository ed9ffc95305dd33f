"""A `Table` whose blocks live on the workers of a Dask cluster."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from lowrank_recsys.solvers.gibbs.blocks import Block
from lowrank_recsys.solvers.gibbs.table import BlockFunction, Units, join, moments, split_rows

# More blocks than threads even out slow workers; few enough that scheduling stays cheap.
BLOCKS_PER_THREAD = 2
# Ratings in a block, at most: it bounds a task's memory, and what a lost worker costs.
LARGEST_BLOCK = 5_000_000


class Workers:
    """Submits tasks so that the scheduler can run any of them again, which is how a fit survives a lost worker."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self._threads = [address for address, count in sorted(client.nthreads().items()) for _ in range(count)]

    def split(self, counts: np.ndarray) -> list[slice]:
        return split_rows(counts, max(BLOCKS_PER_THREAD * len(self._threads), int(counts.sum()) // LARGEST_BLOCK + 1))

    def submit(self, function: Callable[..., Any], *arguments: Any, near: Sequence[str] = ()) -> Any:
        return self.client.submit(
            function, *arguments, pure=False, workers=list(near) or None, allow_other_workers=bool(near)
        )

    def home(self, block: int) -> list[str]:
        """Blocks are dealt out in turn. Left alone, Dask would pile them up where their inputs are."""
        return [self._threads[block % len(self._threads)]] if self._threads else []


class ClusterTable:
    """`parts` are futures of the users' `rows`, as canonical CSR arrays of ratings."""

    def __init__(self, workers: Workers, parts: list[Any], rows: list[slice]) -> None:
        self._workers = workers
        summaries = workers.client.gather([workers.submit(_summarise, part) for part in parts])
        found, user_counts, item_counts = zip(*summaries, strict=True)
        self.units = Units.of(stretch for part in found for stretch in part)
        self.counts = np.concatenate(user_counts).astype(np.int64), np.sum(item_counts, axis=0)
        self._rows = rows, workers.split(self.counts[1])
        by_user = [
            workers.submit(_user_block, part, self.units, span.start, near=workers.home(at))
            for at, (part, span) in enumerate(zip(parts, rows, strict=True))
        ]
        by_item = []
        for at, span in enumerate(self._rows[1]):
            pieces = [workers.submit(_columns, part, self.units, span) for part in parts]
            by_item.append(workers.submit(_item_block, pieces, span.start, near=workers.home(at)))
        self._blocks = by_user, by_item

    def map(
        self,
        side: int,
        function: BlockFunction,
        shared: Sequence[Any] = (),
        per_row: Sequence[np.ndarray] = (),
        meanwhile: Callable[[], None] = lambda: None,
    ) -> tuple[np.ndarray, ...]:
        workers = self._workers
        # As a task's result, not scattered: a worker fetches it once, and the scheduler can make it again.
        common = workers.submit(tuple, list(shared))
        holders = workers.client.who_has(self._blocks[side])
        tasks = [
            workers.submit(
                _run, function, block, common, [array[span] for array in per_row], near=holders.get(block.key, ())
            )
            for block, span in zip(self._blocks[side], self._rows[side], strict=True)
        ]
        meanwhile()
        return join(workers.client.gather(tasks))


def _summarise(part: sparse.csr_array) -> tuple[list[Any], np.ndarray, np.ndarray]:
    return moments(part.data), np.diff(part.indptr), np.bincount(part.indices, minlength=part.shape[1])


def _user_block(part: sparse.csr_array, units: Units, first: int) -> Block:
    return Block.of(units.standardise_rows(part), first)


def _columns(part: sparse.csr_array, units: Units, items: slice) -> sparse.csr_array:
    return units.standardise_rows(part[:, items])


def _item_block(pieces: list[sparse.csr_array], first: int) -> Block:
    return Block.of(sparse.vstack(pieces, format="csr").T.tocsr(), first)


def _run(function: BlockFunction, block: Block, shared: tuple[Any, ...], per_row: list[np.ndarray]) -> Any:
    return function(block, *shared, *per_row)
