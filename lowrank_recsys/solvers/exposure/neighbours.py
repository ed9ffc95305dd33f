"""Each item's nearest neighbours: the largest entries in the rows of a sparse product."""

import numpy as np
from numba import float32, int32, int64, types
from scipy import sparse

from lowrank_recsys._core.compiling import inner, kernel
from lowrank_recsys._core.top_k import select_best

# The entries, columns and row starts of a CSR matrix.
_Parts = tuple[np.ndarray, np.ndarray, np.ndarray]
_PARTS = types.Tuple([float32[::1], int32[::1], int64[::1]])


@inner
def _add_rows(rows: np.ndarray, factors: np.ndarray, matrix: _Parts, sums: np.ndarray, touched: np.ndarray) -> int:
    """Add positive multiples of rows to `sums`; list the columns that were zero before, and count them."""
    entries, columns, starts = matrix
    count = 0
    for at in range(len(rows)):
        for cell in range(starts[rows[at]], starts[rows[at] + 1]):
            column = columns[cell]
            touched[count] = column
            count += sums[column] == 0
            sums[column] += factors[at] * entries[cell]
    return count


@kernel(_PARTS, _PARTS, int64[:, ::1], float32[:, ::1])
def _closest(by_item: _Parts, by_user: _Parts, best: np.ndarray, values: np.ndarray) -> None:
    entries, users, starts = by_item
    sums, found = np.zeros(len(best), dtype=np.float32), np.zeros(len(best), dtype=np.float32)
    touched = np.zeros(len(best) + 1, dtype=np.int64)
    for item in range(len(best)):
        span = slice(starts[item], starts[item + 1])
        count = _add_rows(users[span], entries[span], by_user, sums, touched)
        if count:
            sums[item] = 0
            for at in range(count):
                found[at], sums[touched[at]] = sums[touched[at]], 0
            heap = best[item, :count]
            select_best(found[:count], heap)
            for at in range(len(heap)):
                values[item, at], heap[at] = found[heap[at]], touched[heap[at]]


def closest_items(by_item: sparse.csr_array, by_user: sparse.csr_array, n: int) -> sparse.csr_array:
    """The `n` largest entries off the diagonal in each row of `by_item @ by_user`, two positive float32 matrices."""
    n_items = by_item.shape[0]
    best, values = np.zeros((n_items, n), dtype=np.int64), np.zeros((n_items, n), dtype=np.float32)
    parts = [(m.data, m.indices.astype(np.int32, copy=False), m.indptr.astype(np.int64)) for m in (by_item, by_user)]
    _closest(parts[0], parts[1], best, values)
    rows, places = np.nonzero(values)
    where = rows.astype(np.int32), best[rows, places].astype(np.int32)
    return sparse.csr_array((values[rows, places], where), shape=(n_items, n_items))
