"""Niches too small for the factors: each item's non-negative ridge regression on those most often picked with it.

Ten neighbours that are always picked together say little more than one of them, yet each has the full cosine. The
regression shares that weight out among them. It is what EASE does for the whole catalogue, at a cost that is linear
in the number of items.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numba import int64
from scipy import sparse

from lowrank_recsys._core.allocation import zeros
from lowrank_recsys._core.compiling import kernel
from lowrank_recsys._core.simd import LANES, load, splat, store
from lowrank_recsys._core.sparse import cells, only, with_entries
from lowrank_recsys.solvers.blocks.layout import split_rows
from lowrank_recsys.solvers.lists.candidates import Candidates
from lowrank_recsys.solvers.lists.links import (
    PARTS,
    Parts,
    add_relative,
    closest_items,
    coarse,
    count_powers,
    parts_of,
    products_at,
    row_limits,
    with_items_replaced,
)
from lowrank_recsys.solvers.lists.query import Query, source_of
from lowrank_recsys.solvers.lists.signals.signal import Feature, Signal, Training, relative

# Neighbours an item. A large catalogue gets fewer, down to the least, to stay within the entries of the whole table.
NEIGHBOURS, LEAST_NEIGHBOURS, ENTRIES = 200, 60, 6_000_000
# A user with n picks gives each of their pairs the weight n ** -USER_DAMPING.
USER_DAMPING = 0.8
# Neighbours are chosen by shared weight over the candidate's own weight to this power. The cosine's 0.5 would choose
# more items with a single pick.
SELECTION_DAMPING = 0.4
# The work grows with the square of a history's length, so a longer one is thinned to about this.
LONGEST_HISTORY = 2000
# The diagonal of the normal equations: an item's cosine with itself, plus the ridge penalty.
DIAGONAL = 6.0
# Multiplicative updates keep the weights positive, and need no positive definite matrix. More gain nothing.
STEPS = 4
# Of the cosines between two neighbours, only those among the first this many of either's row are looked up.
LOOKED_UP = 80
# A link is the regression weight to the first power, times the picks of the item in the history to the second, and
# those of the candidate to the third.
WEIGHT_POWER, SOURCE_POWER, TARGET_POWER = 0.75, -0.3, 0.2
VIEW_WEIGHTS = {"all": 0.4, "ratings": 0.05, "counts": 0.05, "lately": 0.1}


@dataclass(frozen=True, eq=False)
class Neighbours(Signal):
    """`shrinkage` is the sum of each item's regression weights over the sum of its cosines."""

    name = "neighbours"
    layout: ClassVar = {"links": ("items", "items"), "shrinkage": ("items",)}

    links: sparse.csr_array
    shrinkage: np.ndarray

    @classmethod
    def learn(cls, data: Training) -> Self:
        items = np.arange(len(data.counts))
        found = cosines(data, items)
        spans = split_rows(np.diff(found.indptr), 1 + found.nnz // 50_000)
        parts = data.pool.map(lambda rows: _regress(parts_of(found), rows.start, rows.stop), spans)
        weights = with_entries(found, np.concatenate(parts))
        shrinkage = weights.sum(axis=1) / np.maximum(found.sum(axis=1), 1e-12)
        return cls(_scaled(weights, data.counts, items, SOURCE_POWER, TARGET_POWER), shrinkage.astype(np.float32))

    def updated(self, data: Training, outgrown: np.ndarray) -> Self:
        if not len(outgrown):
            return self
        # A regression would need the cosines among the neighbours, so each cosine shrinks as that neighbour's own did.
        weights = cosines(data, outgrown)
        weights.data *= np.where(self.shrinkage > 0, self.shrinkage, np.float32(1 / DIAGONAL))[weights.indices]
        rows = _scaled(weights, data.counts, outgrown, SOURCE_POWER, TARGET_POWER)
        columns = _scaled(weights, data.counts, outgrown, TARGET_POWER, SOURCE_POWER)
        return type(self)(with_items_replaced(self.links, outgrown, rows, columns), self.shrinkage)

    def propose(self, query: Query, blend: np.ndarray) -> None:
        for view in ("all", "recent"):
            if view in query.views:
                picks = query.parts(query.views[view])
                add_relative(blend, picks, parts_of(self.links), picks, 1 / (1 + query.traits.ordered))

    def features(self, query: Query, candidates: Candidates) -> Iterator[Feature]:
        for view, weights in query.views.items():
            scores = products_at(query.parts(weights), parts_of(self.links), candidates.items, len(self.shrinkage))
            yield from relative(view, scores, candidates, VIEW_WEIGHTS.get(view, 0.0), source_of(view))


def cosines(data: Training, items: np.ndarray) -> sparse.csr_array:
    """The cosines of `items` with their neighbours, closest first, in a mask in which active users weigh less."""
    mask, n_items = data.mask, len(data.counts)
    sizes = np.diff(mask.indptr)
    weights = np.repeat(count_powers(sizes, -USER_DAMPING), sizes)
    squares = np.bincount(mask.indices, weights, n_items).astype(np.float32)
    squares[squares == 0] = 1
    by_user = with_entries(mask, weights * (squares**-SELECTION_DAMPING)[mask.indices])
    if sizes.max() > LONGEST_HISTORY:
        strides = np.repeat(np.maximum(-(-sizes // LONGEST_HISTORY), 1), sizes)
        by_user = only(by_user, np.arange(mask.nnz) % strides == 0)
    most, by_item = min(NEIGHBOURS, max(LEAST_NEIGHBOURS, ENTRIES // n_items)), data.by_item
    n = row_limits(data.counts[items], most)
    spans = split_rows(data.counts[items], 1 + int(data.counts[items].sum()) // 10_000)
    parts = data.pool.map(lambda rows: closest_items(by_item[items[rows]], by_user, n[rows], items[rows]), spans)
    found = sparse.vstack(parts, format="csr")
    rows, columns = cells(found)
    found.data *= (squares ** (SELECTION_DAMPING - 0.5))[columns] / np.sqrt(squares[items])[rows]
    return found


def _scaled(
    weights: sparse.csr_array, counts: np.ndarray, items: np.ndarray, row_power: float, column_power: float
) -> sparse.csr_array:
    rows, columns = cells(weights)
    scales = count_powers(counts[items], row_power)[rows] * count_powers(counts, column_power)[columns]
    return with_entries(weights, coarse(weights.data ** np.float32(WEIGHT_POWER) * scales))


@kernel(PARTS, int64, int64)
def _regress(cosines: Parts, first: int, last: int) -> np.ndarray:
    """For each of these rows c, with C the cosines among its columns: w = c, then w *= c / (C @ w + DIAGONAL * w)."""
    entries, columns, starts = cosines
    weights = zeros(starts[last] - starts[first], np.float32)
    width = 0
    for row in range(first, last):
        width = max(width, starts[row + 1] - starts[row])
    # An item that is no neighbour has the place `width`. Writing there is faster than testing for it.
    places = zeros(len(starts), np.uint16)
    for item in range(len(places)):
        places[item] = width
    stride = (width // LANES + 1) * LANES
    among, image = zeros((width + 1, stride), np.float32), zeros((1, stride), np.float32)
    for row in range(first, last):
        start, size = starts[row], starts[row + 1] - starts[row]
        for at in range(size):
            places[columns[start + at]], weights[start - starts[first] + at] = at, entries[start + at]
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
