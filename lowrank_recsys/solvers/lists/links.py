"""Sparse tables of weights from items to items: finding each row's largest entries, and scoring histories with them."""

import numpy as np
from numba import float32, int32, int64, types
from scipy import sparse

from lowrank_recsys._core.allocation import zeros
from lowrank_recsys._core.compiling import inner, kernel, reads
from lowrank_recsys._core.sparse import cells, only
from lowrank_recsys._core.top_k import select_best

# An item keeps at most this many links for each of its picks. On validation data, 10 cost up to 2% and 4 up to 7%.
LINKS_A_PICK = 20
_LARGEST_HALF = float(np.finfo(np.float16).max)
# The entries, columns and row starts of a CSR matrix.
Parts = tuple[np.ndarray, np.ndarray, np.ndarray]
PARTS = types.Tuple([reads(float32), reads(int32), reads(int32)])


def parts_of(matrix: sparse.csr_array) -> Parts:
    """A matrix as the kernels take it."""
    entries = np.ascontiguousarray(matrix.data, np.float32)
    return entries, np.ascontiguousarray(matrix.indices, np.int32), np.ascontiguousarray(matrix.indptr, np.int32)


def count_powers(counts: np.ndarray, exponent: float) -> np.ndarray:
    return np.maximum(counts, 1, dtype=np.float32) ** np.float32(exponent)


def coarse(weights: np.ndarray) -> np.ndarray:
    """Rounded to float16's three digits. Lists need no more, and a model file then takes half the room for them."""
    return weights.clip(-_LARGEST_HALF, _LARGEST_HALF).astype(np.float16).astype(np.float32)


def row_limits(counts: np.ndarray, most: int) -> np.ndarray:
    """How many links items with these numbers of picks keep. A rare item's further links are one user's history."""
    return np.minimum(LINKS_A_PICK * np.maximum(counts, 1), most)


def closest_items(
    by_item: sparse.csr_array, by_user: sparse.csr_array, n: int | np.ndarray, own: np.ndarray | None = None
) -> sparse.csr_array:
    """The `n` largest positive entries in each row of `by_item @ by_user`, largest first. The product is never formed.

    `n` may have a value for each row. Each row's entry in its column of `own` is left out (-1: none). By default
    that is the diagonal.
    """
    own = np.arange(by_item.shape[0]) if own is None else own
    width = by_user.shape[1]
    limits = np.broadcast_to(np.minimum(n, width), len(own)).astype(np.int64)
    columns, values = _closest(
        parts_of(by_item), parts_of(by_user), own.astype(np.int64), limits, limits.max(initial=0), width
    )
    kept = values > 0
    starts = np.append(0, np.cumsum(kept.sum(axis=1))).astype(np.int32)
    return sparse.csr_array((values[kept], columns[kept], starts), shape=(len(values), width))


def with_items_replaced(
    table: sparse.csr_array, items: np.ndarray, rows: sparse.csr_array, columns: sparse.csr_array
) -> sparse.csr_array:
    """A square table in which `items` have these rows, and these columns, which are given as rows too."""
    is_replaced = np.zeros(table.shape[0], dtype=bool)
    is_replaced[items] = True
    placing = sparse.csr_array((np.ones(len(items), np.float32), (items, np.arange(len(items)))), rows.shape[::-1])
    return without_items(table, is_replaced) + (placing @ rows).maximum((placing @ columns).T)


def without_items(table: sparse.csr_array, dropped: np.ndarray) -> sparse.csr_array:
    """A square table without the entries in the flagged rows and columns."""
    rows, columns = cells(table)
    return only(table, ~(dropped[rows] | dropped[columns]))


@inner
def _keep_best(sums: np.ndarray, touched: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    """Move the largest sums among the `touched` columns to `columns` and `values`, and zero all of those sums."""
    found = zeros(len(touched), np.float32)
    for at in range(len(touched)):
        found[at], sums[touched[at]] = sums[touched[at]], 0
    best = zeros(min(len(columns), len(touched)), np.int64)
    if len(best):
        select_best(found, best, np.float32(-np.inf))
    for at in range(len(best)):
        columns[at], values[at] = touched[best[at]], found[best[at]]


@inner
def _add_row(left: Parts, right: Parts, row: int, sums: np.ndarray, touched: np.ndarray) -> int:
    """sums += left[row] @ right. The columns reached are listed in `touched`, and their number is returned."""
    factors, middles, row_starts = left
    entries, columns, starts = right
    work = count = 0
    for at in range(row_starts[row], row_starts[row + 1]):
        work += (starts[middles[at] + 1] - starts[middles[at]]) * (factors[at] != 0)
    # With more products than columns, listing every column is cheaper than listing those that were reached.
    listed = work < len(sums)
    for at in range(row_starts[row], row_starts[row + 1]):
        first, last, factor = np.uintp(starts[middles[at]]), np.uintp(starts[middles[at] + 1]), factors[at]
        if factor == 0:
            continue
        if listed:
            for cell in range(first, last):
                touched[count] = columns[cell]
                count += sums[np.uintp(columns[cell])] == 0
        for cell in range(first, last):
            sums[np.uintp(columns[cell])] += factor * entries[cell]
    if listed:
        return count
    for column in range(len(sums)):
        touched[column] = column
    return len(sums)


@kernel(PARTS, PARTS, reads(int64), reads(int64), int64, int64)
def _closest(
    left: Parts, right: Parts, own: np.ndarray, limits: np.ndarray, n: int, width: int
) -> tuple[np.ndarray, np.ndarray]:
    best, values = zeros((len(own), n), np.int32), zeros((len(own), n), np.float32)
    sums, touched = zeros(width, np.float32), zeros(width, np.uint32)
    for row in range(len(own)):
        count = _add_row(left, right, row, sums, touched)
        if own[row] >= 0:
            sums[own[row]] = 0
        _keep_best(sums, touched[:count], best[row, : limits[row]], values[row])
    return best, values


@kernel(float32[:, ::1], PARTS, PARTS, PARTS, float32)
def add_relative(blend: np.ndarray, picks: Parts, links: Parts, own: Parts, weight: float) -> None:
    """blend += weight * scores / scores.max(axis=1), where scores = picks @ links, and 0 in the cells of `own`."""
    _, own_items, own_starts = own
    sums, touched = zeros(blend.shape[1], np.float32), zeros(blend.shape[1], np.uint32)
    for row in range(len(blend)):
        count, best = _add_row(picks, links, row, sums, touched), np.float32(1e-30)
        for at in range(own_starts[row], own_starts[row + 1]):
            sums[own_items[at]] = 0
        for at in range(count):
            best = max(best, sums[touched[at]])
        scale, scores = weight / best, blend[row]
        for at in range(count):
            scores[touched[at]] += scale * max(sums[touched[at]], np.float32(0))
            sums[touched[at]] = 0


@kernel(PARTS, PARTS, reads(int64, 2), int64)
def products_at(picks: Parts, links: Parts, candidates: np.ndarray, n_items: int) -> np.ndarray:
    """take_along_axis(picks @ links, candidates, axis=1)."""
    weights, items, row_starts = picks
    entries, columns, starts = links
    found, sums = zeros(candidates.shape, np.float32), zeros(n_items, np.float32)
    for row in range(len(found)):
        for item in candidates[row]:
            sums[item] = 0
        for pick in range(row_starts[row], row_starts[row + 1]):
            item, factor = items[pick], weights[pick]
            if factor != 0:
                for at in range(np.uintp(starts[item]), np.uintp(starts[item + 1])):
                    sums[np.uintp(columns[at])] += factor * entries[at]
        for at in range(candidates.shape[1]):
            found[row, at] = sums[candidates[row, at]]
    return found


@kernel(PARTS, PARTS, reads(int64, 2), int64)
def overlaps_at(picks: Parts, links: Parts, candidates: np.ndarray, width: int) -> np.ndarray:
    """take_along_axis(picks @ links @ links.T, candidates, axis=1). `links` has `width` columns."""
    weights, items, row_starts = picks
    entries, columns, starts = links
    found, sums = zeros(candidates.shape, np.float32), zeros(width, np.float32)
    for row in range(len(found)):
        for column in range(width):
            sums[column] = 0
        for pick in range(row_starts[row], row_starts[row + 1]):
            item, factor = items[pick], weights[pick]
            if factor != 0:
                for at in range(np.uintp(starts[item]), np.uintp(starts[item + 1])):
                    sums[np.uintp(columns[at])] += factor * entries[at]
        for place, item in enumerate(candidates[row]):
            overlap = np.float32(0)
            for at in range(np.uintp(starts[item]), np.uintp(starts[item + 1])):
                overlap += sums[np.uintp(columns[at])] * entries[at]
            found[row, place] = overlap
    return found
