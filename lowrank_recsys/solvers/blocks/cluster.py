"""Blocks of ratings that live on the workers of a Dask cluster."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from lowrank_recsys.solvers.blocks.block import RowBlock
from lowrank_recsys.solvers.blocks.layout import BlockFunction, join, split_rows
from lowrank_recsys.solvers.units import Moments, Units, moments

# A few blocks for each thread even out slow workers, and still keep scheduling cheap.
BLOCKS_PER_THREAD = 2
# The most ratings in a block. This bounds a task's memory and the work that is lost with a worker.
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


class ClusterBlocks:
    """`BlockedRatings` on a cluster. `parts` are futures of canonical CSR arrays, one for each range in `rows`."""

    def __init__(self, workers: Workers, parts: list[Any], rows: list[slice]) -> None:
        self._workers = workers
        summaries = workers.client.gather([workers.submit(_summarise, part) for part in parts])
        found, user_counts, item_counts = zip(*summaries, strict=True)
        self.units = Units.of(chunk for part in found for chunk in part)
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
        # Unlike scattered data, a task's result can be made again if its worker is lost. Each worker fetches it once.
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


def _summarise(part: sparse.csr_array) -> tuple[list[Moments], np.ndarray, np.ndarray]:
    return moments(part.data), np.diff(part.indptr), np.bincount(part.indices, minlength=part.shape[1])


def _user_block(part: sparse.csr_array, units: Units, first: int) -> RowBlock:
    return RowBlock.of(units.standardise_rows(part), first)


def _columns(part: sparse.csr_array, units: Units, items: slice) -> sparse.csr_array:
    return units.standardise_rows(part[:, items])


def _item_block(pieces: list[sparse.csr_array], first: int) -> RowBlock:
    return RowBlock.of(sparse.vstack(pieces, format="csr").T.tocsr(), first)


def _run(function: BlockFunction, block: RowBlock, shared: tuple[Any, ...], per_row: list[np.ndarray]) -> Any:
    return function(block, *shared, *per_row)
