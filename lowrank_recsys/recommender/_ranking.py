"""Top-N lists, a block of users at a time."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lowrank_recsys._core.progress import report
from lowrank_recsys._core.sparse import cells, take_rows
from lowrank_recsys._core.threads import ThreadPool, single_threaded_blas
from lowrank_recsys._core.top_k import best_columns
from lowrank_recsys.recommender._batch import Batch
from lowrank_recsys.recommender._request import DEVIATIONS, ItemSets, Request
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.solvers import Offer, UserPosteriors

# 32 MB for each array of predicted ratings.
BLOCK_CELLS = 8_000_000
BLOCK_USERS = 512
# Each thread holds a block of scores, and with more of them ranking would pass 1 GB.
MOST_THREADS = 4

_BARRED = -np.inf
_TASK = "Ranking"


class Entries(NamedTuple):
    """The lists' entries, by position. Only a model of ratings gives the unclipped `means` and their `stds`."""

    owners: np.ndarray = np.empty(0, np.int64)
    places: np.ndarray = np.empty(0, np.int64)
    items: np.ndarray = np.empty(0, np.int64)
    scores: np.ndarray = np.empty(0)
    means: np.ndarray = np.empty(0)
    stds: np.ndarray = np.empty(0)


def top_lists(fitted: Fitted, request: Request, batch: Batch, n_threads: int | None = None) -> Entries:
    # The list model is built here, so that its fit has the threads to itself and can report its progress.
    by_rating = min(BLOCK_USERS, max(1, BLOCK_CELLS // len(fitted.items)))
    step = fitted.lists.block_size(request.n) if request.rank_by == "chance" else by_rating
    starts = range(0, len(batch), step)

    def lists(start: int) -> Entries:
        span = slice(start, start + step)
        entries = _block_lists(fitted, request, batch[span], _allowed(request, span, len(fitted.items)))
        return entries._replace(owners=entries.owners + start)

    if len(starts) == 1:
        # Setting up threads and limiting BLAS would take longer than one user's list.
        return lists(0)
    parts = [Entries()]
    with single_threaded_blas(), ThreadPool(n_threads, most=MOST_THREADS) as pool:
        for done, part in enumerate(pool.imap(lists, starts), 1):
            parts.append(part)
            report(_TASK, done, len(starts))
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))


def _allowed(request: Request, span: slice, n_items: int) -> np.ndarray | None:
    """Flags the items that the filters let through, in one row for all users or in a row for each."""

    def flags(items: np.ndarray | ItemSets) -> np.ndarray:
        if isinstance(items, ItemSets):
            return take_rows(items.sets, items.row_of[span]).toarray()
        row = np.zeros((1, n_items), dtype=bool)
        row[0, items] = True
        return row

    if request.exclude is None:
        return None if request.candidates is None else flags(request.candidates)
    return (
        ~flags(request.exclude) if request.candidates is None else flags(request.candidates) & ~flags(request.exclude)
    )


def _block_lists(fitted: Fitted, request: Request, batch: Batch, allowed: np.ndarray | None) -> Entries:
    histories = batch.histories()
    users = fitted.posteriors(batch.users, histories, batch.changed, batch.when)
    if request.rank_by == "chance":
        query = fitted.lists.query(histories, batch.users, fitted.history.now, users)
        offer = Offer(request.n, allowed, request.include_rated, request.discovery)
        items, scores = fitted.lists.chances(query, offer)
    else:
        assert users is not None
        items, scores = _bounds(users, request, histories.matrix, allowed)
    best = best_columns(scores, request.n)
    rows, places = np.nonzero(np.take_along_axis(scores, best, axis=1) > _BARRED)
    items, scores = items[rows, best[rows, places]], scores[rows, best[rows, places]]
    if users is None or not len(rows):
        return Entries(rows, places, items, scores.astype(np.float64))
    means, stds = users.predict(rows, items)
    if request.rank_by != "chance":
        # The float32 grid chose the items, and the exact predictions order them.
        scores = means + DEVIATIONS[request.rank_by] * stds
    order = np.lexsort((-scores, rows))
    return Entries(rows, places, items[order], scores[order], means[order], stds[order])


def _bounds(
    users: UserPosteriors, request: Request, rated: sparse.csr_array, allowed: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The items that any of the users may get, and each one's predicted rating plus so many deviations."""
    items = np.arange(rated.shape[1]) if allowed is None else np.flatnonzero(allowed.any(axis=0))
    scores = np.empty((rated.shape[0], 0), np.float32)
    if len(items):
        means, stds = users.predict_grid(None if allowed is None else items)
        scores = means + DEVIATIONS[request.rank_by] * stds
    if allowed is not None:
        np.copyto(scores, _BARRED, where=~allowed[:, items])
    if not request.include_rated:
        scores[cells(rated if allowed is None else rated[:, items])] = _BARRED
    return np.broadcast_to(items, scores.shape), scores
