"""Turn each item's cosines with its neighbours into regression weights.

Ten neighbours that are always picked together say little more than one of them, yet each has the full cosine. A ridge
regression of the item on its neighbours shares that weight out among them. It is what EASE does for the whole
catalogue, at a cost that is linear in the number of items.
"""

import numpy as np
from numba import int64
from scipy import sparse

from lowrank_recsys._core.compiling import kernel
from lowrank_recsys._core.simd import LANES, load, splat, store
from lowrank_recsys._core.sparse import with_entries
from lowrank_recsys.solvers.blocks.block import RowBlock
from lowrank_recsys.solvers.blocks.layout import ITEMS, BlockedRatings
from lowrank_recsys.solvers.exposure.kernels import PARTS, Parts, parts_of

# The diagonal of the normal equations: an item's cosine with itself, plus the ridge penalty.
DIAGONAL = 6.0
# Multiplicative updates keep the weights positive, and need no positive definite matrix. More gain nothing.
STEPS = 4
# Of the cosines between two neighbours, only those among the first this many of either's row are looked up.
LOOKED_UP = 80


def regression_weights(blocks: BlockedRatings, cosines: sparse.csr_array) -> sparse.csr_array:
    """A weight for each entry of `cosines`, whose rows list the closest neighbours first."""
    (weights,) = blocks.map(ITEMS, _weight_rows, (parts_of(cosines),))
    return with_entries(cosines, weights)


def shrinkage(weights: sparse.csr_array, cosines: sparse.csr_array) -> np.ndarray:
    """For each item, the sum of its weights over the sum of its cosines, or 0 if it has no neighbours."""
    totals = cosines.sum(axis=1)
    return (weights.sum(axis=1) / np.where(totals > 0, totals, 1)).astype(np.float32)


def _weight_rows(block: RowBlock, cosines: Parts) -> tuple[np.ndarray]:
    return (_regress(cosines, block.first, block.first + len(block.indptr) - 1),)


@kernel(PARTS, int64, int64)
def _regress(cosines: Parts, first: int, last: int) -> np.ndarray:
    """For each of these rows c, with C the cosines among its columns: w = c, then w *= c / (C @ w + DIAGONAL * w)."""
    entries, columns, starts = cosines
    weights = entries[starts[first] : starts[last]].copy()
    width = 0
    for row in range(first, last):
        width = max(width, starts[row + 1] - starts[row])
    # An item that is no neighbour has the place `width`. Writing there is faster than testing for it.
    places = np.full(len(starts), width, np.uint16)
    stride = (width // LANES + 1) * LANES
    among, image = np.zeros((width + 1, stride), np.float32), np.empty((1, stride), np.float32)
    for row in range(first, last):
        start, size = starts[row], starts[row + 1] - starts[row]
        for at in range(size):
            places[columns[start + at]] = at
            for lane in range(0, size, LANES):
                store(among, at * stride + lane, splat(0))
        for at in range(size):
            begin, end = starts[columns[start + at]], starts[columns[start + at] + 1]
            for cell in range(np.uintp(begin), np.uintp(min(end, begin + LOOKED_UP))):
                place = places[np.uintp(columns[cell])]
                among[np.uintp(at), place] = among[place, np.uintp(at)] = entries[cell]
        own, right_side = weights[start - starts[first] :], entries[start:]
        for _ in range(STEPS):
            for lane in range(0, size, LANES):
                running = splat(0)
                for other in range(size):
                    running = running + splat(own[other]) * load(among, other * stride + lane)
                store(image, lane, running)
            for at in range(size):
                own[at] *= right_side[at] / (image[0, at] + np.float32(DIAGONAL) * own[at])
        for at in range(size):
            places[columns[start + at]] = width
    return weights
