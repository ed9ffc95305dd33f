"""Users' top-N lists, a block of users at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lowrank_recsys._core.progress import report
from lowrank_recsys._core.sparse import cells
from lowrank_recsys._core.threads import ThreadPool, single_threaded_blas
from lowrank_recsys._history import History
from lowrank_recsys.recommender._batch import Batch
from lowrank_recsys.recommender._filters import BARRED, Limits, choose
from lowrank_recsys.recommender._request import DEVIATIONS, Ranking
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.solvers import Offer, UserPosteriors

# 32 MB for each array of scores.
BLOCK_CELLS = 8_000_000
BLOCK_USERS = 512
# Each thread holds a block of scores, and with more of them ranking would pass 1 GB.
MOST_THREADS = 4

_TASK = "Ranking"


class Entries(NamedTuple):
    """The lists' entries, by position. Only a model of ratings gives the unclipped `means` and their `stds`."""

    owners: np.ndarray = np.empty(0, np.int64)
    places: np.ndarray = np.empty(0, np.int64)
    items: np.ndarray = np.empty(0, np.int64)
    scores: np.ndarray = np.empty(0)
    means: np.ndarray = np.empty(0)
    stds: np.ndarray = np.empty(0)


def dense_block_size(n_items: int) -> int:
    """How many lists to make at once where every item gets a score."""
    return min(BLOCK_USERS, max(1, BLOCK_CELLS // n_items))


def in_blocks(lists: Callable[[slice], Entries], count: int, size: int, n_threads: int | None) -> Entries:
    """The entries of `count` lists, made `size` at a time."""
    if 0 < count <= size:
        # Setting up threads and limiting BLAS would take longer than one list.
        return lists(slice(0, count))
    spans, parts = [slice(start, min(start + size, count)) for start in range(0, count, size)], [Entries()]
    with single_threaded_blas(), ThreadPool(n_threads, most=MOST_THREADS) as pool:
        for span, part in zip(spans, pool.imap(lists, spans), strict=True):
            parts.append(part._replace(owners=part.owners + span.start))
            report(_TASK, len(parts) - 1, len(spans))
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))


def top_lists(
    fitted: Fitted, ranking: Ranking, batch: Batch, limits: Callable[[slice], Limits], n: int, n_threads: int | None
) -> Entries:
    """`limits` gives those of any span of the batch, and no list is longer than `n`."""
    # The list model is built here, so that its fit has the threads to itself and can report its progress.
    size = fitted.lists.block_size(n) if ranking.rank_by == "chance" else dense_block_size(len(fitted.items))
    return in_blocks(lambda span: _block_lists(fitted, ranking, batch[span], limits(span)), len(batch), size, n_threads)


def _block_lists(fitted: Fitted, ranking: Ranking, batch: Batch, limits: Limits) -> Entries:
    def prepared(some: Batch) -> tuple[History, UserPosteriors | None]:
        histories = some.histories()
        return histories, fitted.posteriors(some.users, histories, some.changed, some.when)

    def scorer(rows: np.ndarray, allowed: np.ndarray | None, n: int) -> tuple[np.ndarray, np.ndarray]:
        histories, users = whole if len(rows) == len(batch) else prepared(batch[rows])
        if ranking.rank_by != "chance":
            assert users is not None
            return _bounds(users, ranking, histories.matrix, allowed)
        query = fitted.lists.query(histories, batch.users[rows], fitted.history.now, users)
        return fitted.lists.chances(query, Offer(n, allowed, ranking.include_rated, ranking.discovery))

    _, users = whole = prepared(batch)
    rows, places, items, scores = choose(scorer, limits, len(fitted.items), ranking.step)
    if users is None or not len(rows):
        return Entries(rows, places, items, scores.astype(np.float64))
    means, stds = users.predict(rows, items)
    if ranking.rank_by == "chance":
        return Entries(rows, places, items, scores.astype(np.float64), means, stds)
    # The float32 grid chose the items, and the exact predictions order them.
    scores = means + DEVIATIONS[ranking.rank_by] * stds
    order = np.lexsort((-scores, rows))
    return Entries(rows, places, items[order], scores[order], means[order], stds[order])


def _bounds(
    users: UserPosteriors, ranking: Ranking, rated: sparse.csr_array, allowed: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The items that any of the users may get, and each one's predicted rating plus so many deviations."""
    items = np.arange(rated.shape[1]) if allowed is None else np.flatnonzero(allowed.any(axis=0))
    scores = np.empty((rated.shape[0], 0), np.float32)
    if len(items):
        means, stds = users.predict_grid(None if allowed is None else items)
        scores = means + DEVIATIONS[ranking.rank_by] * stds
    if allowed is not None:
        np.copyto(scores, BARRED, where=~allowed[:, items])
    own = cells(rated if allowed is None else rated[:, items])
    if ranking.include_rated == "only":
        own_scores, scores = scores[own], np.full_like(scores, BARRED)
        scores[own] = own_scores
    elif not ranking.include_rated:
        scores[own] = BARRED
    return np.broadcast_to(items, scores.shape), scores
