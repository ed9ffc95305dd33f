"""What the signals of order and of baskets share: counting the items that come a given number of steps apart."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import cells, only
from lowrank_recsys.solvers.blocks.layout import split_rows
from lowrank_recsys.solvers.lists.links import closest_items, coarse, count_powers, row_limits, with_items_replaced
from lowrank_recsys.solvers.lists.signals.signal import Training

LINKS, LEAST_LINKS, ENTRIES = 100, 30, 4_000_000
# The work grows with the square of a basket's size, so a larger one is thinned to about this.
LARGEST_STEP = 100
# A count is divided by the picks of the item in the history, and by those of the candidate, to these powers.
SOURCE_DAMPING, TARGET_DAMPING = 0.6, 0.45

# The weight of an item that comes so many steps later. A negative distance is earlier, and 0 is the same basket.
Window = Mapping[int, float]


def nearby_links(data: Training, window: Window) -> sparse.csr_array:
    """For each item, the items that most often fall in its window."""
    # Sorted as in a model file, so that sums along a row round alike after loading.
    return _rows(data, window, np.arange(len(data.counts)), SOURCE_DAMPING, TARGET_DAMPING).sorted_indices()


def updated_links(links: sparse.csr_array, data: Training, window: Window, items: np.ndarray) -> sparse.csr_array:
    """The table with the rows and columns of `items` counted again."""
    if not len(items):
        return links
    rows = _rows(data, window, items, SOURCE_DAMPING, TARGET_DAMPING)
    mirrored = {-distance: weight for distance, weight in window.items()}
    columns = _rows(data, mirrored, items, TARGET_DAMPING, SOURCE_DAMPING)
    return with_items_replaced(links, items, rows, columns).sorted_indices()


def _rows(data: Training, window: Window, items: np.ndarray, own_damping: float, damping: float) -> sparse.csr_array:
    """These items' largest entries in B' W B, where B is steps x items, and W links the steps of one user."""
    timeline, n_items = data.timeline, len(data.counts)
    starts = np.append(np.flatnonzero(np.diff(timeline.steps, prepend=-1)), len(timeline)).astype(np.int32)
    sizes, step_owners = np.diff(starts), timeline.owners[starts[:-1]]
    weights = timeline.is_pick * count_powers(sizes, -0.5)[timeline.steps]
    by_step = sparse.csr_array((weights, timeline.items, starts), shape=(len(sizes), n_items))
    by_item = by_step.T.tocsr()
    by_step.data = weights * count_powers(data.counts, -damping)[timeline.items]
    if sizes.max() > LARGEST_STEP:
        by_step = only(by_step, np.arange(len(timeline)) % -(-sizes // LARGEST_STEP)[timeline.steps] == 0)
    distances, closeness = np.array(list(window), np.int32), np.array(list(window.values()), np.float32)
    n = row_limits(data.counts[items], min(LINKS, max(LEAST_LINKS, ENTRIES // n_items)))

    def closest(span: slice) -> sparse.csr_array:
        own = by_item[items[span]]
        steps = (own.indices[:, None] + distances).clip(-1, len(sizes))
        reached = padded_owners[steps] == step_owners[own.indices, None]
        entries = (own.data[:, None] * closeness * reached).ravel()
        parts = entries, (steps * reached).ravel(), own.indptr * len(distances)
        return closest_items(sparse.csr_array(parts, shape=own.shape), by_step, n[span], items[span])

    padded_owners, events = np.append(step_owners, -1), np.diff(by_item.indptr)[items]
    found = sparse.vstack(data.pool.map(closest, split_rows(events, 1 + int(events.sum()) // 30_000)), format="csr")
    found.data = coarse(found.data * count_powers(data.counts[items], -own_damping)[cells(found)[0]])
    return found
