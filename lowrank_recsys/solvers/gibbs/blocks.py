"""A block of consecutive rows, and all that is ever computed from ratings. Threads and cluster workers run the same.

A block function takes the block, then the arguments that all blocks share, then arrays with one entry a row of the
block. It returns a tuple of such arrays. A row's result depends on that row alone, so not on how rows are grouped.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from lowrank_recsys._core.simd import LANES
from lowrank_recsys.solvers.gibbs import kernels


@dataclass(frozen=True)
class Block:
    """CSR rows `first` onwards. `indptr` points into `indices` and `values`, which may hold other rows too."""

    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray
    first: int = 0

    @classmethod
    def of(cls, rows: sparse.csr_array, first: int = 0) -> Self:
        """From rows of standardised ratings."""
        return cls(
            rows.indptr.astype(np.int64),
            np.ascontiguousarray(rows.indices, np.int32),
            np.ascontiguousarray(rows.data, np.float32),
            first,
        )

    def __sizeof__(self) -> int:
        """Dask asks, to decide whether to move the work to the block or the block to the work."""
        return self.indptr.nbytes + self.indices.nbytes + self.values.nbytes

    def part(self, rows: slice) -> "Block":
        return Block(self.indptr[rows.start : rows.stop + 1], self.indices, self.values, self.first + rows.start)


def padded(table: np.ndarray) -> np.ndarray:
    """`table` as the kernels take it: float32, with zero columns up to a whole number of lanes."""
    wide = np.zeros((len(table), -(-table.shape[1] // LANES) * LANES), np.float32)
    wide[:, : table.shape[1]] = table
    return wide


def sum_neighbours(block: Block, table: np.ndarray) -> tuple[np.ndarray]:
    """For each row, the sum of `table` over the columns that it rated."""
    return (kernels.gather_sums(block.indptr, block.indices, table),)


def sum_values(block: Block) -> tuple[np.ndarray]:
    running = np.concatenate([[0.0], np.cumsum(block.values[block.indptr[0] : block.indptr[-1]], dtype=np.float64)])
    return (np.diff(running[block.indptr - block.indptr[0]]),)


def draw_rows(block: Block, *arguments: object) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """See `kernels.draw_rows`."""
    return kernels.draw_rows(block.indptr, block.indices, block.values, block.first, *arguments)
