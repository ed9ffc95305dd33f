"""The inner loops of the Gibbs sampler. The tests hold each against a few lines of NumPy.

All tables are float32 with a width that is a multiple of `LANES`.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from lowrank_recsys._core.allocation import zeros
from lowrank_recsys._core.compiling import inner, kernel, reads
from lowrank_recsys._core.simd import LANES, broadcast, load, prefetch, root, splat, store, totals, transpose
from lowrank_recsys.solvers.gibbs.linalg import add_outer_products, add_product, factorise, substitute
from lowrank_recsys.solvers.gibbs.normal import level_bounds, truncated_draw, truncated_moments

# This many ratings are taken at a time, so that their gathered rows stay in the first-level cache.
_CHUNK = 96
# Where the scratch array `terms` keeps each quantity of a chunk's ratings.
_OBSERVED, _ROOT, _UNIFORM, _ERROR, _SQUARE = range(0, 5 * _CHUNK, _CHUNK)

_VECTOR, _TABLE = reads(types.float32), reads(types.float32, 2)


class SharedInputs(NamedTuple):
    """What the regressions of all rows on one side have in common."""

    other: np.ndarray  # the other side's vectors
    other_roots: np.ndarray  # the square roots of their noise weights
    prior_precision: np.ndarray
    boundaries: np.ndarray  # see `RatingLevels.boundaries`; empty for continuous ratings
    key: int = 0  # seeds the random numbers
    relaxation: float = 0.0
    noise_share: float = 0.0


class RowInputs(NamedTuple):
    """What differs between the rows. Each array has one entry for each row."""

    current: np.ndarray
    prior_means: np.ndarray
    prior_weights: np.ndarray
    precisions: np.ndarray
    ridge: np.ndarray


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
def fill_uniform(terms: np.ndarray, counters: np.ndarray, count: int) -> None:
    """A uniform number in (0, 1) for each counter, from MurmurHash3's finaliser."""
    for at in range(count):
        bits = np.uint32(np.uint32(counters[at] ^ (counters[at] >> 16)) * np.uint32(0x85EBCA6B))
        bits = np.uint32(np.uint32(bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35))
        terms[np.uintp(_UNIFORM + at)] = (np.float32(np.int32(bits >> 9)) + np.float32(0.5)) * np.float32(2.0**-23)


@inner
def gather(block: tuple, shared: tuple, own: tuple, start: int, size: int, scratch: tuple, origin: int) -> None:
    """Copy `size` ratings of one row into the chunk from `origin` on, with their regressors over the noise's deviation.

    `masks` clears the first lane and then sets it to 1: that swaps the other side's bias for the 1 that multiplies
    this side's.
    """
    (_, indices, values, _), (other, other_roots) = block, shared[:2]
    (current, row, row_root, counter), (rows, terms, products, counters, masks) = own, scratch
    width, shift = current.shape[1], origin - start
    keep, unit = load(masks, 0), load(masks, LANES)
    leading, bias = load(current, row * width) * keep + unit, unit * broadcast(current, row * width)
    # One simple loop for each group of columns is twice as fast as one loop with the columns inside it.
    for at in range(start, start + size):
        source, place = indices[np.uintp(at)], np.uintp(at + shift)
        first, scale = load(other, source * width), other_roots[np.uintp(source)] * row_root
        store(products, (at + shift) * LANES, first * leading + bias)
        store(rows, (at + shift) * width, (first * keep + unit) * scale)
        terms[np.uintp(_OBSERVED) + place], terms[np.uintp(_ROOT) + place] = values[np.uintp(at)], scale
        counters[place] = counter + at
    for column in range(LANES, width, LANES):
        factors = load(current, row * width + column)
        for at in range(start, start + size):
            b, slot = load(other, indices[np.uintp(at)] * width + column), at + shift
            store(products, slot * LANES, load(products, slot * LANES) + b * factors)
            store(rows, slot * width + column, b * broadcast(terms, _ROOT + slot))


@inner
def standardise_errors(scratch: tuple, count: int, width: int, boundaries: np.ndarray, drawing: bool) -> None:
    """Set each rating's error in units of the noise's deviation, and its square.

    A rating on a scale of levels only bounds its error. If `drawing`, the error is drawn within the bounds. If not,
    errors and regressors are scaled so that solving the regression is one step of Newton's method.
    """
    rows, terms, products, counters, _ = scratch
    if drawing and len(boundaries):
        fill_uniform(terms, counters, -(-count // LANES) * LANES)
    for at in range(0, count, LANES):
        observed, fitted, scale = load(terms, _OBSERVED + at), totals(products, at * LANES), load(terms, _ROOT + at)
        error = (observed - fitted) * scale
        square = error * error
        if len(boundaries):
            low, high = level_bounds(observed, boundaries)
            low, high = (low - fitted) * scale, (high - fitted) * scale
            if drawing:
                error = truncated_draw(low, high, load(terms, _UNIFORM + at))
                square = error * error
            else:
                mean, variance = truncated_moments(low, high)
                curvature = root(1.0 - variance)
                error, square = mean / curvature, mean * mean + variance
                store(terms, _ROOT + at, curvature)
                for rating in range(at, min(at + LANES, count)):
                    for cell in range(rating * width, (rating + 1) * width, LANES):
                        store(rows, cell, load(rows, cell) * broadcast(terms, _ROOT + rating))
        store(terms, _ERROR + at, error)
        store(terms, _SQUARE + at, square)


@inner
def add_gradient(scratch: tuple, first: int, stop: int, width: int, gradient: np.ndarray, origin: int) -> np.float32:
    """Add the chunk's regressors `first:stop` times their errors at `origin`. Returns the sum of squared errors."""
    rows, terms = scratch[:2]
    for column in range(0, width, LANES):
        even, odd = load(gradient, origin + column), splat(0)
        for at in range(first, stop - 1, 2):
            even = even + load(rows, at * width + column) * broadcast(terms, _ERROR + at)
            odd = odd + load(rows, (at + 1) * width + column) * broadcast(terms, _ERROR + at + 1)
        if (stop - first) % 2:
            odd = odd + load(rows, (stop - 1) * width + column) * broadcast(terms, _ERROR + stop - 1)
        store(gradient, origin + column, even + odd)
    squares = np.float32(0)
    for at in range(first, stop):
        squares += terms[np.uintp(_SQUARE + at)]
    return squares


@kernel(
    types.Tuple((reads(types.int64), reads(types.int32), _VECTOR, types.int64)),
    types.Tuple((_TABLE, _VECTOR, _TABLE, _TABLE, types.int64, types.float32, types.float32)),
    types.Tuple((_TABLE, _TABLE, _VECTOR, _VECTOR, _TABLE)),
)
def draw_rows(
    block: tuple[np.ndarray, np.ndarray, np.ndarray, int], shared: SharedInputs, per_row: RowInputs
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row of a `RowBlock`, a Bayesian regression of its ratings on the other side's vectors.

    A vector is (bias, factors), with prior N(prior_means[row], inv(prior_weights[row] * prior_precision)). A rating,
    or the latent value behind it, has mean bias + other bias + factors @ other factors, and precision
    precisions[row] * other_roots[column] ** 2. `ridge`, if it has columns, is a further precision that pulls each row
    towards zero.

    Returns the posterior means; draws mean + relaxation * (current - mean) + noise_share * N(0, posterior
    covariance); and the sums of the squared errors of `current`, each times its precision.

    Rows are taken `LANES` at a time: each builds its Gram matrix, then all are solved together, one in each SIMD lane.
    """
    indptr, indices, _, first_row = block
    other, other_roots, prior_precision, boundaries, key, relaxation, noise_share = shared
    current, prior_means, prior_weights, precisions, ridge = per_row
    count, width = current.shape
    means, draws = zeros((count, width), np.float32), zeros((count, width), np.float32)
    errors = zeros(count, np.float32)
    # Neither stride is a power of two, or entries a stride apart would compete for the same cache sets.
    stride, gram_stride, cells = (width + 1) * LANES, width * width + LANES, width * LANES
    matrices, grams = zeros(width * stride, np.float32), zeros(LANES * gram_stride, np.float32)
    gradients, gaps, right = zeros(cells, np.float32), zeros(cells, np.float32), zeros(cells, np.float32)
    noise, pivots, masks = zeros(cells, np.float32), zeros(cells, np.float32), zeros(2 * LANES, np.float32)
    store(masks, 1, splat(1))
    rows, terms = zeros(_CHUNK * width, np.float32), zeros(_SQUARE + _CHUNK, np.float32)
    scratch = rows, terms, zeros(_CHUNK * LANES, np.float32), zeros(_CHUNK, np.uint32), masks
    lines = width // LANES + 1
    coming = zeros(_CHUNK * lines, np.intp)
    # A chunk holds consecutive pieces of rows: their lanes, and where each starts.
    lanes, edges = zeros(LANES, np.intp), zeros(LANES + 1, np.intp)

    for group in range(0, count, LANES):
        members = min(LANES, count - group)
        for lane in range(members):
            row = group + lane
            weight = broadcast(prior_weights, row)
            for column in range(0, width, LANES):
                at = row * width + column
                store(gaps, lane * width + column, (load(prior_means, at) - load(current, at)) * weight)
                store(gradients, lane * width + column, splat(0))
                for cell in range(column * width + column, width * width, width):
                    store(grams, lane * gram_stride + cell, load(prior_precision, cell) * weight)
            for i in range(ridge.shape[1]):
                grams[lane * gram_stride + i * width + i] += ridge[row, i]
                gradients[lane * width + i] -= ridge[row, i] * current[row, i]

        # A row is cut into pieces by its own length alone, so its sums round alike in any block.
        row, start = group, indptr[group]
        while row < group + members:
            pieces = 0
            while row < group + members:
                size = min(_CHUNK, indptr[row + 1] - start)
                if edges[pieces] + size > _CHUNK:
                    break
                counter = key + (first_row + row) * 0x9E3779B1 - indptr[row]
                gather(
                    block,
                    shared,
                    (current, row, np.sqrt(precisions[row]), counter),
                    start,
                    size,
                    scratch,
                    edges[pieces],
                )
                lanes[pieces], edges[pieces + 1] = row - group, edges[pieces] + size
                pieces, start = pieces + 1, start + size
                row += start == indptr[row + 1]
            # While this chunk's products are summed, the next one's rows are fetched. A row may straddle one more line.
            for at in range(min(edges[pieces], len(indices) - start)):
                source = indices[np.uintp(start + at)]
                prefetch(other_roots, source)
                for line in range(lines):
                    coming[np.uintp(at * lines + line)] = source * width + line * LANES
            standardise_errors(scratch, edges[pieces], width, boundaries, noise_share > 0)
            for piece in range(pieces):
                lane, first, stop = lanes[piece], edges[piece], edges[piece + 1]
                errors[group + lane] += add_gradient(scratch, first, stop, width, gradients, lane * width)
                add_outer_products(rows, first, stop, width, grams, lane * gram_stride, (other, coming))

        for column in range(0, width, LANES):
            transpose(gradients, column, width, right, column * LANES)
            transpose(gaps, column, width, noise, column * LANES)
        for i in range(width):
            for column in range(0, i + 1, LANES):
                transpose(grams, i * width + column, gram_stride, matrices, i * stride + column * LANES)
        add_product(prior_precision, noise, right)
        factorise(matrices, width, stride, pivots)
        fill_noise(noise, key, first_row + group, width)
        substitute(matrices, width, stride, pivots, right, noise)

        # The buffers of the gradients and gaps are reused to put the steps and the noise back in row order.
        for column in range(0, width, LANES):
            transpose(right, column * LANES, LANES, gradients, 0)
            transpose(noise, column * LANES, LANES, gaps, 0)
            for lane in range(members):
                at, step = (group + lane) * width + column, load(gradients, lane * LANES)
                mean = load(current, at) + step
                store(means, at, mean)
                store(draws, at, mean - relaxation * step + noise_share * load(gaps, lane * LANES))
    return means, draws, errors
