"""Long passes over columns, spread over a few threads. pandas' parser and NumPy both work outside the GIL."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate

import numpy as np

# Past a few threads, the work that does hold the GIL is the bottleneck.
THREADS = min(4, os.cpu_count() or 1)
_SLICE_ROWS = 2**18
# Just under the most that glibc's threshold can rise to.
_LARGE_BYTES = 30 * 2**20


def keep_freed_memory() -> None:
    """Spare each block the page faults for its buffers, which otherwise cost as much as parsing it.

    glibc returns big buffers to the system as soon as they are freed, until it has seen a bigger one freed.
    This one is never touched, so it costs nothing, there or elsewhere.
    """
    np.empty(_LARGE_BYTES, dtype=np.uint8)


def sliced(array: np.ndarray) -> list[np.ndarray]:
    return [array[start : start + _SLICE_ROWS] for start in range(0, len(array), _SLICE_ROWS)]


def joined(parts: Sequence[tuple[np.ndarray, np.ndarray | None]], dtype: np.dtype | type) -> np.ndarray:
    """The parts end to end in a new array. A part that comes with a table holds positions in that table."""
    pieces = [(piece, table) for part, table in parts for piece in sliced(part)]
    ends = list(accumulate(len(piece) for piece, _ in pieces))
    result: np.ndarray = np.empty(ends[-1], dtype=dtype)

    def fill(run: np.ndarray) -> None:
        for at in run:
            piece, table = pieces[at]
            result[ends[at] - len(piece) : ends[at]] = piece if table is None else table.take(piece)

    # Neighbours share pages, and threads that fault on the same page wait for each other.
    runs = np.array_split(np.arange(len(pieces)), THREADS if ends[-1] > 2 * _SLICE_ROWS else 1)
    if len(runs) == 1:
        fill(runs[0])
    else:
        with ThreadPoolExecutor(THREADS) as pool:
            list(pool.map(fill, runs))
    return result
