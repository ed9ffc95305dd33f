"""Copying the parts of a long column into one array, on a few threads."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from lowrank_recsys._core.threads import ThreadPool
from lowrank_recsys.data import _limits

_SLICE_ROWS = 2**18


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

    with ThreadPool(most=_limits.THREADS if ends[-1] > 2 * _SLICE_ROWS else 1) as pool:
        # Each thread fills one stretch, because threads that fault on the same page wait for each other.
        pool.map(fill, np.array_split(np.arange(len(pieces)), pool.size))
    return result
