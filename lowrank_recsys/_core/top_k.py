"""Top-N selection with a heap, in one pass over the scores, or by partitioning where N is large."""

import numpy as np
from numba import float32, float64, int64

from lowrank_recsys._core.compiling import inner, kernel, reads

# Scores are tested against the worst kept one in runs of this length, which the compiler turns into vector code.
_RUN = 64
# A heap of at least this many, that takes at least one score in so many, is slower than NumPy's vectorised partition.
_LARGE_HEAP, _ONE_IN = 32, 64
# A large heap is spared most insertions by a floor, from this many groups of scores for each of its places.
_GROUPS = 4
# The candidates of one list are sorted instead, so that a first list compiles no kernel that a fit did not.
_FEW_SCORES = 1000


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
def select_best(scores: np.ndarray, heap: np.ndarray, floor: float) -> None:
    """Fill `heap`, no longer than `scores`, with the positions of the largest, best first. Those all exceed `floor`."""
    n, top = len(heap), np.intp(0)  # with a literal 0, `_sink` would be compiled twice
    for at in range(n - 1, -1, -1):
        _sink(heap, n, at, at, scores)
    worst = max(scores[heap[0]], floor)
    for start in range(n, len(scores), _RUN):
        run = scores[start : start + _RUN]
        better = 0
        for at in range(len(run)):
            better += run[at] > worst
        if better:
            for at in range(len(run)):
                if run[at] > worst:
                    _sink(heap, n, top, start + at, scores)
                    worst = max(scores[heap[0]], floor)
    for size in range(n - 1, 0, -1):
        entry, heap[size] = heap[size], heap[0]
        _sink(heap, size, top, entry, scores)


@kernel(reads(float32, 2), int64[:, ::1], reads(float32))
def _select_rows(scores: np.ndarray, best: np.ndarray, floors: np.ndarray) -> None:
    for row in range(len(scores)):
        select_best(scores[row], best[row], floors[row])


@kernel(reads(float64, 2), int64[:, ::1], reads(float64))
def _select_rows_float64(scores: np.ndarray, best: np.ndarray, floors: np.ndarray) -> None:
    for row in range(len(scores)):
        select_best(scores[row], best[row], floors[row])


def _floors(scores: np.ndarray, n: int) -> np.ndarray:
    """For each row, a value just under the `n`-th largest of some groups' maxima. Few more than `n` exceed it."""
    groups = _GROUPS * n
    if n < _LARGE_HEAP or scores.shape[1] < 2 * groups:
        return np.full(len(scores), -np.inf, scores.dtype)
    maxima = scores[:, : scores.shape[1] // groups * groups].reshape(len(scores), -1, groups).max(axis=1)
    return np.nextafter(np.partition(maxima, -n, axis=1)[:, -n], scores.dtype.type(-np.inf))


def _partitioned(scores: np.ndarray, n: int) -> np.ndarray:
    """Each float32 score and its column become one integer that sorts as they should, so no two are equal."""
    width = scores.shape[1]
    bits = (scores + np.float32(0)).view(np.int32)  # the sum turns -0.0 into 0.0
    bits ^= (bits >> 31) & 0x7FFFFFFF  # the bits of negative floats run the wrong way
    keys = (~bits).astype(np.int64)
    keys <<= 32
    keys |= np.arange(width)
    keys.partition(n - 1, axis=1)
    return np.sort(keys[:, :n], axis=1) & 0xFFFFFFFF


def best_columns(scores: np.ndarray, n: int) -> np.ndarray:
    """The columns of each row's `n` largest scores, best first; among equal scores the first column wins."""
    if scores.dtype == np.float32 and _LARGE_HEAP <= n < scores.shape[1] <= _ONE_IN * n:
        return _partitioned(np.ascontiguousarray(scores), n)
    if scores.dtype == np.float64 and scores.size <= _FEW_SCORES:
        return np.argsort(-scores, axis=1, kind="stable")[:, :n]
    best = np.empty((len(scores), min(n, scores.shape[1])), dtype=np.int64)
    if best.size:
        select, kind = (_select_rows, np.float32) if scores.dtype == np.float32 else (_select_rows_float64, np.float64)
        scores = np.ascontiguousarray(scores, kind)
        select(scores, best, _floors(scores, n))
    return best
