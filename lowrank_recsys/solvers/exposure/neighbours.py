"""Sparse item-to-item tables: the items picked by the same users, and the items picked next."""

import numpy as np
from numba import int32, int64
from scipy import sparse

from lowrank_recsys._core.compiling import inner, kernel, reads
from lowrank_recsys._core.sparse import cells, only, with_entries
from lowrank_recsys._core.top_k import select_best
from lowrank_recsys.solvers.blocks.block import RowBlock
from lowrank_recsys.solvers.blocks.layout import ITEMS, BlockedRatings
from lowrank_recsys.solvers.exposure.kernels import PARTS, Parts, parts_of

# A user with n picks gives each of their pairs the weight n ** -USER_DAMPING.
USER_DAMPING = 0.8
# Neighbours are chosen by shared weight over the candidate's own weight to this power. The cosine's 0.5 would choose
# more items with a single pick.
SELECTION_DAMPING = 0.4
# The work grows with the square of a history's length, so a longer one is thinned to about this.
LONGEST_HISTORY = 2000
# An item's successors come within this many picks after it. The picks before it count too, at a lower weight.
SUCCESSOR_WINDOW, PREDECESSOR_WEIGHT = 20, 0.25
SUCCESSORS = 100


def closest_items(
    by_item: sparse.csr_array, by_user: sparse.csr_array, n: int, own: np.ndarray | None = None
) -> sparse.csr_array:
    """The `n` largest positive entries in each row of `by_item @ by_user`, which is never formed.

    Each row's entry in its column of `own` is left out (-1: none). By default that is the diagonal.
    """
    own = np.arange(by_item.shape[0]) if own is None else own
    width = by_user.shape[1]
    columns, values = _closest(parts_of(by_item), parts_of(by_user), own.astype(np.int64), min(n, width), width)
    return _table(columns, values, width)


class CoPicks:
    """Cosines between the columns of a mask in which active users weigh less."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        sizes = np.diff(matrix.indptr)
        weights = np.repeat(np.maximum(sizes, 1, dtype=np.float32) ** np.float32(-USER_DAMPING), sizes)
        self._squares = np.bincount(matrix.indices, weights, matrix.shape[1]).astype(np.float32)
        self._squares[self._squares == 0] = 1
        weights *= (self._squares**-SELECTION_DAMPING)[matrix.indices]
        self._by_user = with_entries(matrix, weights)
        if sizes.max() > LONGEST_HISTORY:
            strides = np.repeat(np.maximum(-(-sizes // LONGEST_HISTORY), 1), sizes)
            self._by_user = only(self._by_user, np.arange(matrix.nnz) % strides == 0)

    def cosines(self, by_item: sparse.csr_array, items: np.ndarray, n: int) -> sparse.csr_array:
        """The cosines of `items` with `n` neighbours each. `by_item` holds their rows of the transposed mask."""
        found = closest_items(by_item, self._by_user, n, items)
        rows, columns = cells(found)
        found.data *= (self._squares ** (SELECTION_DAMPING - 0.5))[columns] / np.sqrt(self._squares[items])[rows]
        return found


def all_cosines(blocks: BlockedRatings, sample: sparse.csr_array, hidden: sparse.csr_array, n: int) -> sparse.csr_array:
    """Every item's cosines with `n` neighbours, judged by the users in `sample`, without the `hidden` picks."""
    sizes, columns, entries = blocks.map(ITEMS, _cosine_rows, (CoPicks(sample), hidden.T.tocsr(), n))
    starts = np.append(0, np.cumsum(sizes)).astype(np.int32)
    return sparse.csr_array((entries, columns, starts), shape=(len(sizes), len(sizes)))


def _cosine_rows(block: RowBlock, co_picks: CoPicks, hidden: sparse.csr_array, n: int) -> tuple[np.ndarray, ...]:
    items = np.arange(block.first, block.first + len(block.indptr) - 1)
    users = block.indices[block.indptr[0] : block.indptr[-1]]
    parts = np.ones(len(users), np.float32), users, block.indptr - block.indptr[0]
    found = co_picks.cosines(sparse.csr_array(parts, shape=(len(items), hidden.shape[1])) - hidden[items], items, n)
    return np.diff(found.indptr), found.indices, found.data


def successors(matrix: sparse.csr_array, times: np.ndarray, rng: np.random.Generator) -> sparse.csr_array:
    """For each item, the items most often picked soon after it, with their counts weighted by closeness."""
    known = ~np.isnan(times)
    matrix, times = only(matrix, known), times[known]
    owners = cells(matrix)[0].astype(np.int32)
    # Equal times are put in a random order, since the order of the items' positions means nothing.
    shuffled = rng.permutation(matrix.nnz)
    items = matrix.indices[shuffled[np.lexsort((times[shuffled], owners[shuffled]))]].astype(np.int32)
    n_items = matrix.shape[1]
    places = sparse.csr_array((np.ones(len(items), np.float32), (items, np.arange(len(items)))), (n_items, len(items)))
    columns, values = _following(parts_of(places), items, owners, min(SUCCESSORS, n_items))
    return _table(columns, values, n_items)


def _table(columns: np.ndarray, values: np.ndarray, width: int) -> sparse.csr_array:
    kept = values > 0
    starts = np.append(0, np.cumsum(kept.sum(axis=1))).astype(np.int32)
    return sparse.csr_array((values[kept], columns[kept], starts), shape=(len(values), width))


@inner
def _keep_best(sums: np.ndarray, touched: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    """Move the largest sums among the `touched` columns to `columns` and `values`, and zero all of those sums."""
    found = np.empty(len(touched), np.float32)
    for at in range(len(touched)):
        found[at], sums[touched[at]] = sums[touched[at]], 0
    best = np.empty(min(len(columns), len(touched)), np.int64)
    if len(best):
        select_best(found, best)
    for at in range(len(best)):
        columns[at], values[at] = touched[best[at]], found[best[at]]


@kernel(PARTS, PARTS, reads(int64), int64, int64)
def _closest(left: Parts, right: Parts, own: np.ndarray, n: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    factors, middles, row_starts = left
    entries, columns, starts = right
    best, values = np.zeros((len(own), n), np.int32), np.zeros((len(own), n), np.float32)
    sums, touched, every = np.zeros(width, np.float32), np.empty(width, np.uint32), np.arange(width).astype(np.uint32)
    for row in range(len(own)):
        work = count = 0
        for at in range(row_starts[row], row_starts[row + 1]):
            work += starts[middles[at] + 1] - starts[middles[at]]
        # With more products than columns, looking at every column is cheaper than listing those that were reached.
        listed = work < width
        for at in range(row_starts[row], row_starts[row + 1]):
            first, last, factor = np.uintp(starts[middles[at]]), np.uintp(starts[middles[at] + 1]), factors[at]
            if listed:
                for cell in range(first, last):
                    touched[count] = columns[cell]
                    count += sums[np.uintp(columns[cell])] == 0
            for cell in range(first, last):
                sums[np.uintp(columns[cell])] += factor * entries[cell]
        if own[row] >= 0:
            sums[own[row]] = 0
        _keep_best(sums, touched[:count] if listed else every, best[row], values[row])
    return best, values


@kernel(PARTS, reads(int32), reads(int32), int64)
def _following(by_item: Parts, items: np.ndarray, owners: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """`items` and `owners` list all picks by user and time, and `by_item` lists each item's places in them."""
    _, places, starts = by_item
    n_items = len(starts) - 1
    best, values = np.zeros((n_items, n), np.int32), np.zeros((n_items, n), np.float32)
    sums, touched = np.zeros(n_items, np.float32), np.empty(n_items + 1, np.uint32)
    for item in range(n_items):
        count = 0
        for place in places[starts[item] : starts[item + 1]]:
            for other in range(max(place - SUCCESSOR_WINDOW, 0), min(place + SUCCESSOR_WINDOW + 1, len(items))):
                if other != place and owners[other] == owners[place]:
                    closeness = 1 - (abs(other - place) - 1) / SUCCESSOR_WINDOW
                    touched[count] = items[other]
                    count += sums[items[other]] == 0
                    sums[items[other]] += closeness if other > place else PREDECESSOR_WEIGHT * closeness
        _keep_best(sums, touched[:count], best[item], values[item])
    return best, values
