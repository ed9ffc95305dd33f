"""A block of consecutive rows of ratings, and the block functions that several models use.

A block function takes the block, then the arguments that all blocks share, then arrays with one entry a row of the
block. It returns a tuple of such arrays. A row's result depends on that row alone, not on how rows are grouped.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numba import types
from scipy import sparse

from lowrank_recsys._core.allocation import zeros
from lowrank_recsys._core.compiling import kernel, reads
from lowrank_recsys._core.simd import LANES, load, splat, store

# This many ratings are summed at a time, so that their gathered rows stay in the first-level cache.
_CHUNK = 96


@dataclass(frozen=True)
class RowBlock:
    """CSR rows `first` onwards. `indptr` points into `indices` and `values`, which may hold other rows too."""

    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray
    first: int = 0

    @classmethod
    def of(cls, rows: sparse.csr_array, first: int = 0) -> Self:
        """Make a block from rows of standardised ratings."""
        return cls(
            rows.indptr.astype(np.int64),
            np.ascontiguousarray(rows.indices, np.int32),
            np.ascontiguousarray(rows.data, np.float32),
            first,
        )

    def __sizeof__(self) -> int:
        """Dask uses the size to decide whether to move the work to the block or the block to the work."""
        return self.indptr.nbytes + self.indices.nbytes + self.values.nbytes

    def part(self, rows: slice) -> "RowBlock":
        return RowBlock(self.indptr[rows.start : rows.stop + 1], self.indices, self.values, self.first + rows.start)


def padded(table: np.ndarray) -> np.ndarray:
    """`table` as the kernels take it: float32, with zero columns up to a whole number of lanes."""
    wide = np.zeros((len(table), -(-table.shape[1] // LANES) * LANES), np.float32)
    wide[:, : table.shape[1]] = table
    return wide


def sum_neighbours(block: RowBlock, table: np.ndarray) -> tuple[np.ndarray]:
    """For each row, the sum of `table` over the columns that it rated."""
    return (_gather_sums(block.indptr, block.indices, table),)


def sum_values(block: RowBlock) -> tuple[np.ndarray]:
    running = np.concatenate([[0.0], np.cumsum(block.values[block.indptr[0] : block.indptr[-1]], dtype=np.float64)])
    return (np.diff(running[block.indptr - block.indptr[0]]),)


@kernel(reads(types.int64), reads(types.int32), reads(types.float32, 2))
def _gather_sums(indptr: np.ndarray, indices: np.ndarray, table: np.ndarray) -> np.ndarray:
    """mask @ table."""
    width = table.shape[1]
    sums = zeros((len(indptr) - 1, width), np.float32)
    for row in range(len(sums)):
        for column in range(0, width, LANES):
            store(sums, row * width + column, splat(0))
        for start in range(indptr[row], indptr[row + 1], _CHUNK):
            for column in range(0, width, LANES):
                running = load(sums, row * width + column)
                for at in range(start, min(start + _CHUNK, indptr[row + 1])):
                    running = running + load(table, indices[np.uintp(at)] * width + column)
                store(sums, row * width + column, running)
    return sums
