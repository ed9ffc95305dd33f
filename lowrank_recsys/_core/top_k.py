"""The loops of ranking that NumPy cannot do in one pass."""

import numpy as np
from numba import float32, float64, int32, int64, types
from scipy import sparse

from lowrank_recsys._core.compiling import inner, kernel, reads

# The entries, columns and row starts of a CSR matrix.
_Parts = tuple[np.ndarray, np.ndarray, np.ndarray]
_PARTS = types.Tuple([float32[::1], int32[::1], int64[::1]])
# Scores are tested against the worst kept one in runs of this length, which the compiler turns into vector code.
_RUN = 64


@inner
def _is_worse(scores: np.ndarray, first: int, second: int) -> bool:
    return scores[first] < scores[second] or (scores[first] == scores[second] and first > second)


@inner
def _sink(heap: np.ndarray, size: int, at: int, entry: int, scores: np.ndarray) -> None:
    """Put `entry` in at `at`, in a heap of positions with the worst score on top."""
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and _is_worse(scores, heap[child + 1], heap[child]):
            child += 1
        if not _is_worse(scores, heap[child], entry):
            break
        heap[at] = heap[child]
        at = child
    heap[at] = entry


@inner
def select_best(scores: np.ndarray, heap: np.ndarray) -> None:
    """Fill `heap`, no longer than `scores`, with the positions of the largest scores, best first."""
    n = len(heap)
    for at in range(n - 1, -1, -1):
        _sink(heap, n, at, at, scores)
    worst = scores[heap[0]]
    for start in range(n, len(scores), _RUN):
        run = scores[start : start + _RUN]
        better = 0
        for at in range(len(run)):
            better += run[at] > worst
        if better:
            for at in range(len(run)):
                if run[at] > worst:
                    _sink(heap, n, 0, start + at, scores)
                    worst = scores[heap[0]]
    for size in range(n - 1, 0, -1):
        entry, heap[size] = heap[size], heap[0]
        _sink(heap, size, 0, entry, scores)


@kernel(reads(float32, 2), int64[:, ::1])
def _select_rows(scores: np.ndarray, best: np.ndarray) -> None:
    for row in range(len(scores)):
        select_best(scores[row], best[row])


@kernel(reads(float64, 2), int64[:, ::1])
def _select_rows_float64(scores: np.ndarray, best: np.ndarray) -> None:
    for row in range(len(scores)):
        select_best(scores[row], best[row])


def best_columns(scores: np.ndarray, n: int) -> np.ndarray:
    """The columns of each row's `n` largest scores, best first; among equal scores the first column wins."""
    best = np.empty((len(scores), min(n, scores.shape[1])), dtype=np.int64)
    if best.size and scores.dtype == np.float32:
        _select_rows(np.ascontiguousarray(scores), best)
    elif best.size:
        _select_rows_float64(np.ascontiguousarray(scores, dtype=np.float64), best)
    return best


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
