"""Edits of a training matrix that keep its stored zeros, which SciPy's arithmetic would drop."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import cells, only, position_type


def grown(matrix: sparse.csr_array, shape: tuple[int, int]) -> sparse.csr_array:
    """The matrix with empty rows and columns added last."""
    if shape == matrix.shape:
        return matrix
    starts = np.pad(matrix.indptr, (0, shape[0] - matrix.shape[0]), mode="edge")
    return sparse.csr_array((matrix.data, matrix.indices, starts), shape=shape)


def shrunk(matrix: sparse.csr_array, entries: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
    """Only the entries, rows and columns that are flagged. The flagged entries must lie in those rows and columns."""
    matrix = only(matrix, entries)
    new_column = (np.cumsum(columns) - 1).astype(matrix.indices.dtype)
    parts = matrix.data, new_column[matrix.indices], matrix.indptr[np.append(rows, True)]
    return sparse.csr_array(parts, shape=(np.count_nonzero(rows), np.count_nonzero(columns)))


def find_cells(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where in `matrix.data` each cell is or would be inserted, and whether it is there."""
    low, high = matrix.indptr[rows].astype(np.int64), matrix.indptr[rows + 1].astype(np.int64)
    ends = high
    # A binary search in every cell's row at once.
    while (searching := low < high).any():
        middle = (low + high) // 2
        right = searching & (matrix.indices.take(middle, mode="clip") < columns)
        low, high = np.where(right, middle + 1, low), np.where(right, high, middle)
    return low, (low < ends) & (matrix.indices.take(low, mode="clip") == columns)


class Merge:
    """Puts the entries of `changes` among those of `old`, which has the same shape."""

    def __init__(self, old: sparse.csr_array, changes: sparse.csr_array) -> None:
        self._old, self._changes = old, changes
        self._rows, columns = cells(changes)
        self._places, self.repeated = find_cells(old, self._rows, columns)

    def values(
        self, old: np.ndarray, new: np.ndarray, combine: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    ) -> np.ndarray:
        """Merge arrays that run along the two matrices' entries. In a cell of both, `combine` them or take the new."""
        places, repeated, added = self._places, self.repeated, ~self.repeated
        merged = np.insert(old, places[added], new[added])
        winners = combine(old[places[repeated]], new[repeated]) if combine else new[repeated]
        merged[(places + np.cumsum(added))[repeated]] = winners
        return merged

    def matrix(self, combine: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None) -> sparse.csr_array:
        old, changes = self._old, self._changes
        data, indices = self.values(old.data, changes.data, combine), self.values(old.indices, changes.indices)
        starts = old.indptr + np.searchsorted(self._rows[~self.repeated], np.arange(len(old.indptr)))
        return sparse.csr_array((data, indices, starts.astype(position_type(len(data)))), shape=old.shape)
