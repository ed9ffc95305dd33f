"""The hot loops of the rating model. The tests hold each against a few lines of NumPy.

All tables are float32 with a width that is a multiple of `LANES`. They stand in one file because numba's cache
notices a change only in the file of the function that Python calls.
"""

import numpy as np
from numba import types

from lowrank_recsys._core.compiling import inner, kernel, reads
from lowrank_recsys._core.simd import (
    LANES,
    ROOMY,
    larger,
    load,
    prefetch,
    root,
    splat,
    spread,
    store,
    total,
    transpose,
)

# Ratings taken at a time: their gathered rows stay in the first-level cache between the tiles of the Gram matrix.
_CHUNK = 96
# A rating's row of the other side is requested this many ratings before its turn.
_AHEAD = 12
# Rounding can leave a pivot near or below zero; it is held at this share of its diagonal entry.
_PIVOT_FLOOR = 2e-6

_INDPTR, _INDICES = reads(types.int64), reads(types.int32)
_VECTOR, _TABLE = reads(types.float32), reads(types.float32, 2)


@inner
def aligned_zeros(size: int) -> np.ndarray:
    """Scratch space that starts on a cache line; a vector that straddles two costs double."""
    room = np.zeros(size + LANES, np.float32)
    skip = np.intp((LANES - room.ctypes.data // np.uintp(4) % np.uintp(LANES)) % LANES)
    return room[skip : skip + size]


@kernel(_INDPTR, _INDICES, _TABLE)
def gather_sums(indptr: np.ndarray, indices: np.ndarray, table: np.ndarray) -> np.ndarray:
    """mask @ table."""
    width = table.shape[1]
    sums = np.empty((len(indptr) - 1, width), np.float32)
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


@inner
def add_outer_products(rows: np.ndarray, count: int, width: int, gram: np.ndarray, origin: int) -> None:
    """Add rows[:count].T @ rows[:count] to the lower triangle at `origin`, in tiles that live in registers."""
    for column in range(0, width, LANES):
        for top in range(column, width, 8 if ROOMY else 4):
            t = origin + top * width + column
            g0, g1, g2, g3 = load(gram, t), load(gram, t + width), load(gram, t + 2 * width), load(gram, t + 3 * width)
            u = t + 4 * width if ROOMY else t
            g4, g5, g6, g7 = load(gram, u), load(gram, u + width), load(gram, u + 2 * width), load(gram, u + 3 * width)
            for at in range(count):
                b, r = load(rows, at * width + column), at * width + top
                g0, g1 = g0 + b * spread(rows, r), g1 + b * spread(rows, r + 1)
                g2, g3 = g2 + b * spread(rows, r + 2), g3 + b * spread(rows, r + 3)
                if ROOMY:
                    g4, g5 = g4 + b * spread(rows, r + 4), g5 + b * spread(rows, r + 5)
                    g6, g7 = g6 + b * spread(rows, r + 6), g7 + b * spread(rows, r + 7)
            for line, value in enumerate((g0, g1, g2, g3)):
                store(gram, t + line * width, value)
            if ROOMY:
                for line, value in enumerate((g4, g5, g6, g7)):
                    store(gram, u + line * width, value)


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


@inner
def fill_noise(noise: np.ndarray, key: int, first_row: int, width: int) -> None:
    """Unit-variance, nearly normal numbers that depend on (key, row, column) alone, so not on threads or blocks.

    Each is the sum of the four 16-bit parts of a SplitMix64 hash.
    """
    mask = np.uint64(0xFFFF)
    for at in range(width * LANES):
        counter = np.uint64((first_row + (at & (LANES - 1))) * width + at // LANES)
        bits = np.uint64(key) + counter * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        low, high = (bits & mask) + ((bits >> np.uint64(16)) & mask), ((bits >> np.uint64(32)) & mask)
        noise[at] = np.float32(np.int32(low + high + (bits >> np.uint64(48))) - 131070) * np.float32(3**0.5 / 65536)


@inner
def add_ratings(
    indices: np.ndarray,
    values: np.ndarray,
    start: int,
    size: int,
    other: np.ndarray,
    other_roots: np.ndarray,
    own: np.ndarray,
    bias: float,
    rows: np.ndarray,
    gradient: np.ndarray,
    origin: int,
    width: int,
) -> np.float32:
    """Copy the weighted regressors of `size` ratings to `rows`, and add them times their residuals to the gradient.

    `own` holds the row's factors behind a 1, then a mask that clears the first lane, then a 1 in that lane alone:
    they swap the other side's bias for the 1 that multiplies this side's. Returns the weighted squared error.
    """
    error, last = np.float32(0), len(indices) - 1
    keep, unit = load(own, width), load(own, width + LANES)
    for at in range(size):
        source, coming = indices[np.uintp(start + at)], indices[np.uintp(min(start + at + _AHEAD, last))]
        scale, first = spread(other_roots, source), load(other, source * width)
        product = first * load(own, 0)
        store(rows, at * width, (first * keep + unit) * scale)
        prefetch(other, coming * width)
        for column in range(LANES, width, LANES):
            b = load(other, source * width + column)
            product = product + b * load(own, column)
            store(rows, at * width + column, b * scale)
            prefetch(other, coming * width + column)
        residual = (values[np.uintp(start + at)] - bias - total(product)) * other_roots[np.uintp(source)]
        rows[np.uintp(_CHUNK * width + at)] = residual
        error += residual * residual
    for column in range(0, width, LANES):
        even, odd = load(gradient, origin + column), splat(0)
        for at in range(0, size - 1, 2):
            even = even + load(rows, at * width + column) * spread(rows, _CHUNK * width + at)
            odd = odd + load(rows, (at + 1) * width + column) * spread(rows, _CHUNK * width + at + 1)
        if size % 2:
            odd = odd + load(rows, (size - 1) * width + column) * spread(rows, _CHUNK * width + size - 1)
        store(gradient, origin + column, even + odd)
    return error


@kernel(
    *(_INDPTR, _INDICES, _VECTOR, types.int64),
    *(_TABLE, _VECTOR, _TABLE, types.int64, types.float32, types.float32),
    *(_TABLE, _TABLE, _VECTOR, _VECTOR, _TABLE),
)
def draw_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    first_row: int,
    other: np.ndarray,
    other_roots: np.ndarray,
    prior_precision: np.ndarray,
    key: int,
    reflection: float,
    noise_share: float,
    current: np.ndarray,
    prior_means: np.ndarray,
    prior_spreads: np.ndarray,
    precisions: np.ndarray,
    ridge: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One Bayesian regression a row, of its ratings on the other side's vectors.

    A vector is (bias, factors), with prior N(prior_means[row], prior_spreads[row] ** 2 * inv(prior_precision)). A
    rating has mean bias + other bias + factors @ other factors, and precision precisions[row] * other_roots[column]
    ** 2. `ridge`, if it has columns, adds to the Gram matrix's diagonal and so pulls each row towards zero.

    Returns the posterior means; draws mean + reflection * (current - mean) + noise_share * N(0, posterior
    covariance); and the squared errors of `current`, weighted by other_roots ** 2.

    Rows go `LANES` at a time: each gathers its Gram matrix, then all are solved together, a row to a lane.
    """
    count, width = current.shape
    means, draws, errors = np.empty_like(current), np.empty_like(current), np.zeros(count, np.float32)
    # Neither stride is a power of two, or what lies a stride apart would share cache sets.
    stride, gram_stride = (width + 1) * LANES, width * width + LANES
    matrices, grams, scales = aligned_zeros(width * stride), aligned_zeros(LANES * gram_stride), aligned_zeros(LANES)
    gradients, gaps = aligned_zeros(width * LANES), aligned_zeros(width * LANES)
    right, noise, pivots = aligned_zeros(width * LANES), aligned_zeros(width * LANES), aligned_zeros(width * LANES)
    rows, own = aligned_zeros(_CHUNK * (width + 1)), aligned_zeros(width + 2 * LANES)
    own[width + 1 : width + LANES + 1] = 1

    for group in range(0, count, LANES):
        members = min(LANES, count - group)
        for lane in range(members):
            row = group + lane
            for column in range(0, width, LANES):
                vector = load(current, row * width + column)
                store(own, column, vector)
                store(gaps, lane * width + column, load(prior_means, row * width + column) - vector)
                store(gradients, lane * width + column, splat(0))
                for k in range(column, width):
                    store(grams, lane * gram_stride + k * width + column, splat(0))
            own[0], scales[lane], bias = 1, precisions[row] * prior_spreads[row] ** 2, current[row, 0]
            for start in range(indptr[row], indptr[row + 1], _CHUNK):
                size = min(_CHUNK, indptr[row + 1] - start)
                errors[row] += add_ratings(
                    indices, values, start, size, other, other_roots, own, bias, rows, gradients, lane * width, width
                )
                add_outer_products(rows, size, width, grams, lane * gram_stride)
            for i in range(ridge.shape[1]):
                grams[lane * gram_stride + i * width + i] += ridge[row, i]
                gradients[lane * width + i] -= ridge[row, i] * current[row, i]

        # Each row's equations are multiplied by its squared spread, so that all share one prior precision.
        scale = load(scales, 0)
        for column in range(0, width, LANES):
            transpose(gradients, column, width, right, column * LANES)
            transpose(gaps, column, width, noise, column * LANES)
        for i in range(width):
            for column in range(0, i + 1, LANES):
                transpose(grams, i * width + column, gram_stride, matrices, i * stride + column * LANES)
            for j in range(i + 1):
                at = i * stride + j * LANES
                store(matrices, at, load(matrices, at) * scale + spread(prior_precision, i * width + j))
            even, odd = load(right, i * LANES) * scale, splat(0)
            for j in range(0, width, 2):
                even = even + spread(prior_precision, i * width + j) * load(noise, j * LANES)
                odd = odd + spread(prior_precision, i * width + j + 1) * load(noise, (j + 1) * LANES)
            store(right, i * LANES, even + odd)
        factorise(matrices, width, stride, pivots)
        fill_noise(noise, key, first_row + group, width)
        substitute(matrices, width, stride, pivots, right, noise)

        # The gradients and gaps are spent, and take the steps and the noise back in row order.
        for column in range(0, width, LANES):
            transpose(right, column * LANES, LANES, gradients, 0)
            transpose(noise, column * LANES, LANES, gaps, 0)
            for lane in range(members):
                jitter = splat(noise_share * prior_spreads[group + lane])
                at, step = (group + lane) * width + column, load(gradients, lane * LANES)
                mean = load(current, at) + step
                store(means, at, mean)
                store(draws, at, mean - splat(reflection) * step + jitter * load(gaps, lane * LANES))
    return means, draws, errors
