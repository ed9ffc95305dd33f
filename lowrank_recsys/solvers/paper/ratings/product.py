"""The observed entries of K_L Z K_R, for sixteen sparse matrices Z at once: one to a vector lane."""

import numpy as np
from numba import types

from lowrank_recsys._core.allocation import zeros
from lowrank_recsys._core.compiling import kernel, reads
from lowrank_recsys._core.simd import LANES, broadcast, load, splat, store

# Columns, and then entries, whose sums stay in registers together. AVX2 has room for no more.
TILE = 6

_POSITIONS, _TABLE = reads(types.int64), reads(types.float32, 2)


@kernel(_TABLE, _TABLE, _TABLE, *[_POSITIONS] * 5, types.int64, types.int64, types.float32[:, ::1])
def observed_product(
    left: np.ndarray,
    right: np.ndarray,
    z: np.ndarray,
    row_starts: np.ndarray,
    cols: np.ndarray,
    column_starts: np.ndarray,
    by_column: np.ndarray,
    rows: np.ndarray,
    first: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """Write the entries of columns `first` to `stop`. `z` and `out` are (entries, LANES), in row-major order."""
    p, q = len(left), len(right)
    strip, half = zeros((q, TILE), np.float32), zeros((TILE, p, LANES), np.float32)
    for corner in range(first, stop, TILE):
        width = min(TILE, stop - corner)
        for j in range(width):
            for i in range(q):
                strip[i, j] = right[corner + j, i]
        for row in range(p):
            s0 = s1 = s2 = s3 = s4 = s5 = splat(0)
            for entry in range(row_starts[row], row_starts[row + 1]):
                v, at = load(z, entry * LANES), cols[np.uintp(entry)] * TILE
                s0, s1 = s0 + v * broadcast(strip, at), s1 + v * broadcast(strip, at + 1)
                s2, s3 = s2 + v * broadcast(strip, at + 2), s3 + v * broadcast(strip, at + 3)
                s4, s5 = s4 + v * broadcast(strip, at + 4), s5 + v * broadcast(strip, at + 5)
            for j, value in enumerate((s0, s1, s2, s3, s4, s5)):
                store(half, (j * p + row) * LANES, value)
        for j in range(width):
            last = column_starts[corner + j + 1] - 1
            for start in range(column_starts[corner + j], last + 1, TILE):
                # Past the column's end, its last entry is computed again.
                e0, e1 = by_column[start], by_column[min(start + 1, last)]
                e2, e3 = by_column[min(start + 2, last)], by_column[min(start + 3, last)]
                e4, e5 = by_column[min(start + 4, last)], by_column[min(start + 5, last)]
                r0, r1, r2 = rows[e0] * p, rows[e1] * p, rows[e2] * p
                r3, r4, r5 = rows[e3] * p, rows[e4] * p, rows[e5] * p
                s0 = s1 = s2 = s3 = s4 = s5 = splat(0)
                for row in range(p):
                    v = load(half, (j * p + row) * LANES)
                    s0, s1 = s0 + v * broadcast(left, r0 + row), s1 + v * broadcast(left, r1 + row)
                    s2, s3 = s2 + v * broadcast(left, r2 + row), s3 + v * broadcast(left, r3 + row)
                    s4, s5 = s4 + v * broadcast(left, r4 + row), s5 + v * broadcast(left, r5 + row)
                sums = s0, s1, s2, s3, s4, s5
                for k, entry in enumerate((e0, e1, e2, e3, e4, e5)):
                    store(out, entry * LANES, sums[k])
