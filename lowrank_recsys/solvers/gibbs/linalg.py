"""Dense linear algebra for the sampler's kernel: Gram matrices, and Cholesky solves of one matrix in each SIMD lane."""

import numpy as np

from lowrank_recsys._core.compiling import inner
from lowrank_recsys._core.simd import HAS_AVX512, LANES, broadcast, larger, load, prefetch, root, splat, store

# Rounding can leave a pivot near or below zero; it is held at this share of its diagonal entry.
_PIVOT_FLOOR = 2e-6
# The place among the cells to prefetch moves on by a fraction each step, in units of 1 over this.
_FRACTIONS = 2**16


@inner
def add_outer_products(
    rows: np.ndarray, first: int, stop: int, width: int, gram: np.ndarray, origin: int, coming: tuple
) -> None:
    """Add rows[first:stop].T @ rows[first:stop] to the lower triangle at `origin`, a tile of registers at a time.

    `coming` is a table and, for each of these rows, `width // LANES + 1` of its cells to prefetch. They are spread
    evenly over the arithmetic, which hides the wait for memory. In bursts they would stall it.
    """
    (table, cells), groups = coming, width // LANES
    tiles = groups * (groups + 1) * (1 if HAS_AVX512 else 2)
    place, pace = np.uintp(first * (groups + 1) * _FRACTIONS), np.uintp((groups + 1) * _FRACTIONS // tiles)
    for column in range(0, width, LANES):
        for top in range(column, width, 8 if HAS_AVX512 else 4):
            t = origin + top * width + column
            g0, g1, g2, g3 = load(gram, t), load(gram, t + width), load(gram, t + 2 * width), load(gram, t + 3 * width)
            u = t + 4 * width if HAS_AVX512 else t
            g4, g5, g6, g7 = load(gram, u), load(gram, u + width), load(gram, u + 2 * width), load(gram, u + 3 * width)
            for at in range(first, stop):
                prefetch(table, cells[place // np.uintp(_FRACTIONS)])
                place += pace
                b, r = load(rows, at * width + column), at * width + top
                g0, g1 = g0 + b * broadcast(rows, r), g1 + b * broadcast(rows, r + 1)
                g2, g3 = g2 + b * broadcast(rows, r + 2), g3 + b * broadcast(rows, r + 3)
                if HAS_AVX512:
                    g4, g5 = g4 + b * broadcast(rows, r + 4), g5 + b * broadcast(rows, r + 5)
                    g6, g7 = g6 + b * broadcast(rows, r + 6), g7 + b * broadcast(rows, r + 7)
            for line, value in enumerate((g0, g1, g2, g3)):
                store(gram, t + line * width, value)
            if HAS_AVX512:
                for line, value in enumerate((g4, g5, g6, g7)):
                    store(gram, u + line * width, value)


@inner
def add_product(matrix: np.ndarray, vectors: np.ndarray, result: np.ndarray) -> None:
    """Add matrix @ vectors to the result, for one vector in each lane."""
    width = len(matrix)
    for i in range(0, width, 4):
        r0, r1 = load(result, i * LANES), load(result, (i + 1) * LANES)
        r2, r3 = load(result, (i + 2) * LANES), load(result, (i + 3) * LANES)
        for j in range(width):
            v, at = load(vectors, j * LANES), i * width + j
            r0, r1 = r0 + v * broadcast(matrix, at), r1 + v * broadcast(matrix, at + width)
            r2, r3 = r2 + v * broadcast(matrix, at + 2 * width), r3 + v * broadcast(matrix, at + 3 * width)
        for line, value in enumerate((r0, r1, r2, r3)):
            store(result, (i + line) * LANES, value)


@inner
def factorise(matrices: np.ndarray, width: int, stride: int, inverse_pivots: np.ndarray) -> None:
    """Cholesky factors, in place, of `LANES` matrices whose entry (i, j) starts at i * stride + j * LANES."""
    for j in range(width):
        at = j * LANES
        floor = load(matrices, j * stride + at) * splat(_PIVOT_FLOOR)
        # Four rows at a time hide the latency of the sums; those above the diagonal are never read.
        for i in range(j // 4 * 4, width, 4):
            r0, r1, r2, r3 = i * stride, (i + 1) * stride, (i + 2) * stride, (i + 3) * stride
            s0, s1 = load(matrices, r0 + at), load(matrices, r1 + at)
            s2, s3 = load(matrices, r2 + at), load(matrices, r3 + at)
            for p in range(0, at, LANES):
                known = load(matrices, j * stride + p)
                s0, s1 = s0 - known * load(matrices, r0 + p), s1 - known * load(matrices, r1 + p)
                s2, s3 = s2 - known * load(matrices, r2 + p), s3 - known * load(matrices, r3 + p)
            store(matrices, r0 + at, s0)
            store(matrices, r1 + at, s1)
            store(matrices, r2 + at, s2)
            store(matrices, r3 + at, s3)
        scale = splat(1) / root(larger(load(matrices, j * stride + at), floor))
        store(inverse_pivots, at, scale)
        for i in range(j + 1, width):
            store(matrices, i * stride + at, load(matrices, i * stride + at) * scale)


@inner
def substitute(
    factors: np.ndarray, width: int, stride: int, inverse_pivots: np.ndarray, right: np.ndarray, noise: np.ndarray
) -> None:
    """With L L' = P: right becomes inv(P) right, and noise inv(L') noise, which has covariance inv(P)."""
    for i in range(width):
        value = load(right, i * LANES)
        for p in range(0, i * LANES, LANES):
            value = value - load(factors, i * stride + p) * load(right, p)
        store(right, i * LANES, value * load(inverse_pivots, i * LANES))
    for i in range(width - 1, -1, -1):
        scale = load(inverse_pivots, i * LANES)
        value, draw = load(right, i * LANES) * scale, load(noise, i * LANES) * scale
        store(right, i * LANES, value)
        store(noise, i * LANES, draw)
        for p in range(0, i * LANES, LANES):
            entry = load(factors, i * stride + p)
            store(right, p, load(right, p) - value * entry)
            store(noise, p, load(noise, p) - draw * entry)
