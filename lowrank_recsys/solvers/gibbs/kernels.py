"""The inner loops of the Gibbs sampler. The tests hold each against a few lines of NumPy.

All tables are float32 with a width that is a multiple of `LANES`. They stand in one file because numba's cache
notices a change only in the file of the function that Python calls.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from lowrank_recsys._core.compiling import inner, kernel, reads
from lowrank_recsys._core.simd import (
    HAS_AVX512,
    LANES,
    broadcast,
    larger,
    load,
    prefetch,
    root,
    splat,
    store,
    total,
    transpose,
)

# This many ratings are taken at a time, so that their gathered rows stay in the first-level cache.
_CHUNK = 96
# A rating's row of the other side is prefetched this many ratings ahead.
_AHEAD = 12
# Rounding can leave a pivot near or below zero; it is held at this share of its diagonal entry.
_PIVOT_FLOOR = 2e-6

_VECTOR, _TABLE = reads(types.float32), reads(types.float32, 2)


class SharedInputs(NamedTuple):
    """What the regressions of all rows on one side have in common."""

    other: np.ndarray  # the other side's vectors
    other_roots: np.ndarray  # the square roots of their noise weights
    prior_precision: np.ndarray
    key: int = 0  # seeds the random numbers
    relaxation: float = 0.0
    noise_share: float = 0.0


class RowInputs(NamedTuple):
    """What differs between the rows. Each array has one entry for each row."""

    current: np.ndarray
    prior_means: np.ndarray
    prior_scales: np.ndarray
    precisions: np.ndarray
    ridge: np.ndarray


@inner
def aligned_zeros(size: int) -> np.ndarray:
    """Scratch space that starts on a cache line; loading a vector that straddles two lines costs double."""
    room = np.zeros(size + LANES, np.float32)
    skip = np.intp((LANES - room.ctypes.data // np.uintp(4) % np.uintp(LANES)) % LANES)
    return room[skip : skip + size]


@inner
def add_outer_products(rows: np.ndarray, count: int, width: int, gram: np.ndarray, origin: int) -> None:
    """Add rows[:count].T @ rows[:count] to the lower triangle at `origin`, in tiles that live in registers."""
    for column in range(0, width, LANES):
        for top in range(column, width, 8 if HAS_AVX512 else 4):
            t = origin + top * width + column
            g0, g1, g2, g3 = load(gram, t), load(gram, t + width), load(gram, t + 2 * width), load(gram, t + 3 * width)
            u = t + 4 * width if HAS_AVX512 else t
            g4, g5, g6, g7 = load(gram, u), load(gram, u + width), load(gram, u + 2 * width), load(gram, u + 3 * width)
            for at in range(count):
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
        scale, first = broadcast(other_roots, source), load(other, source * width)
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
            even = even + load(rows, at * width + column) * broadcast(rows, _CHUNK * width + at)
            odd = odd + load(rows, (at + 1) * width + column) * broadcast(rows, _CHUNK * width + at + 1)
        if size % 2:
            odd = odd + load(rows, (size - 1) * width + column) * broadcast(rows, _CHUNK * width + size - 1)
        store(gradient, origin + column, even + odd)
    return error


@kernel(
    types.Tuple((reads(types.int64), reads(types.int32), _VECTOR, types.int64)),
    types.Tuple((_TABLE, _VECTOR, _TABLE, types.int64, types.float32, types.float32)),
    types.Tuple((_TABLE, _TABLE, _VECTOR, _VECTOR, _TABLE)),
)
def draw_rows(
    block: tuple[np.ndarray, np.ndarray, np.ndarray, int], shared: SharedInputs, per_row: RowInputs
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row of a `RowBlock`, a Bayesian regression of its ratings on the other side's vectors.

    A vector is (bias, factors), with prior N(prior_means[row], prior_scales[row] ** 2 * inv(prior_precision)). A
    rating has mean bias + other bias + factors @ other factors, and precision precisions[row] * other_roots[column]
    ** 2. `ridge`, if it has columns, adds to the Gram matrix's diagonal and so pulls each row towards zero.

    Returns the posterior means; draws mean + relaxation * (current - mean) + noise_share * N(0, posterior
    covariance); and the squared errors of `current`, weighted by other_roots ** 2.

    Rows are taken `LANES` at a time: each builds its Gram matrix, then all are solved together, one in each SIMD lane.
    """
    indptr, indices, values, first_row = block
    other, other_roots, prior_precision, key, relaxation, noise_share = shared
    current, prior_means, prior_scales, precisions, ridge = per_row
    count, width = current.shape
    means, draws, errors = np.empty_like(current), np.empty_like(current), np.zeros(count, np.float32)
    # Neither stride is a power of two, or entries a stride apart would compete for the same cache sets.
    stride, gram_stride = (width + 1) * LANES, width * width + LANES
    matrices, grams, weights = aligned_zeros(width * stride), aligned_zeros(LANES * gram_stride), aligned_zeros(LANES)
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
            own[0], weights[lane], bias = 1, precisions[row] * prior_scales[row] ** 2, current[row, 0]
            for start in range(indptr[row], indptr[row + 1], _CHUNK):
                size = min(_CHUNK, indptr[row + 1] - start)
                errors[row] += add_ratings(
                    indices, values, start, size, other, other_roots, own, bias, rows, gradients, lane * width, width
                )
                add_outer_products(rows, size, width, grams, lane * gram_stride)
            for i in range(ridge.shape[1]):
                grams[lane * gram_stride + i * width + i] += ridge[row, i]
                gradients[lane * width + i] -= ridge[row, i] * current[row, i]

        # Each row's equations are multiplied by its squared prior scale, so that all share one prior precision.
        scale = load(weights, 0)
        for column in range(0, width, LANES):
            transpose(gradients, column, width, right, column * LANES)
            transpose(gaps, column, width, noise, column * LANES)
        for i in range(width):
            for column in range(0, i + 1, LANES):
                transpose(grams, i * width + column, gram_stride, matrices, i * stride + column * LANES)
            for j in range(i + 1):
                at = i * stride + j * LANES
                store(matrices, at, load(matrices, at) * scale + broadcast(prior_precision, i * width + j))
            even, odd = load(right, i * LANES) * scale, splat(0)
            for j in range(0, width, 2):
                even = even + broadcast(prior_precision, i * width + j) * load(noise, j * LANES)
                odd = odd + broadcast(prior_precision, i * width + j + 1) * load(noise, (j + 1) * LANES)
            store(right, i * LANES, even + odd)
        factorise(matrices, width, stride, pivots)
        fill_noise(noise, key, first_row + group, width)
        substitute(matrices, width, stride, pivots, right, noise)

        # The buffers of the gradients and gaps are reused to put the steps and the noise back in row order.
        for column in range(0, width, LANES):
            transpose(right, column * LANES, LANES, gradients, 0)
            transpose(noise, column * LANES, LANES, gaps, 0)
            for lane in range(members):
                jitter = splat(noise_share * prior_scales[group + lane])
                at, step = (group + lane) * width + column, load(gradients, lane * LANES)
                mean = load(current, at) + step
                store(means, at, mean)
                store(draws, at, mean - splat(relaxation) * step + jitter * load(gaps, lane * LANES))
    return means, draws, errors
