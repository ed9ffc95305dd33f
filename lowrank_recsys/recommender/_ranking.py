"""Top-N lists, a block of users at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse, special

from lowrank_recsys._core.progress import report
from lowrank_recsys._core.sparse import cells, take_rows
from lowrank_recsys._core.threads import ThreadPool, single_threaded_blas
from lowrank_recsys._core.top_k import best_columns
from lowrank_recsys.recommender._fitted import Fitted
from lowrank_recsys.recommender._request import DEVIATIONS, ItemSets, Request
from lowrank_recsys.solvers.exposure import Exposure
from lowrank_recsys.solvers.rating_model import Users

# 32 MB for each array of scores.
BLOCK_CELLS = 8_000_000
BLOCK_USERS = 512
# Each thread holds a block of scores, and with more of them ranking would pass 1 GB.
MOST_THREADS = 4
# Past this share of a block, predicting all of its cells at once is cheaper than predicting the chosen ones.
GRID_SHARE = 0.1
# The first guess at a list of n comes from this many times n likely picks.
FIRST_GUESSES = 3

_BARRED = -np.inf
# Keeps a divisor, and a factor of _BARRED, from being zero.
_TINY = float(np.finfo(np.float32).tiny)
_NO_ENTRIES = tuple(np.empty(0, dtype=kind) for kind in 3 * [np.int64] + 3 * [np.float64])
_TASK = "Ranking"

_Cells = tuple[np.ndarray, np.ndarray]


def top_lists(
    fitted: Fitted,
    request: Request,
    count: int,
    block: Callable[[slice], tuple[Users, sparse.csr_array]],
    n_threads: int | None = None,
) -> tuple[np.ndarray, dict[str, Any]]:
    """Lists for `count` users: whose each row is, and the columns rank, item, score, estimate and std.

    `block` gives the posterior and the ratings of a span of those users.
    """
    step = min(BLOCK_USERS, max(1, BLOCK_CELLS // len(fitted.items)))
    starts = range(0, count, step)
    # Built here, or each thread would build its own.
    exposure = fitted.exposure if request.rank_by == "chance" else None

    def lists(start: int) -> tuple[np.ndarray, ...]:
        span = slice(start, start + step)
        rows, *rest = _Block(fitted, request, span, *block(span)).lists(exposure)
        return (rows + start, *rest)

    parts = [_NO_ENTRIES]
    with single_threaded_blas(), ThreadPool(n_threads, most=MOST_THREADS) as pool:
        for done, part in enumerate(pool.imap(lists, starts), 1):
            parts.append(part)
            if len(starts) > 1:
                report(_TASK, done, len(starts))
    owners, places, items, scores, mean, std = map(np.concatenate, zip(*parts, strict=True))
    ids = fitted.items.index[items]
    return owners, {"rank": places + 1, "item": ids, "score": scores, "estimate": mean.clip(*fitted.scale), "std": std}


class _Block:
    """Some users against the items in play. Cheap float32 scores make a shortlist, and exact ones order it."""

    def __init__(self, fitted: Fitted, request: Request, span: slice, users: Users, rated: sparse.csr_array) -> None:
        self.fitted = fitted
        self.request = request
        self.span = span
        self.users = users
        self.rated = rated
        wanted = request.candidates
        if isinstance(wanted, ItemSets):
            wanted = np.unique(self._own(wanted).indices).astype(np.int64)
        self.all_items = wanted is None
        self.items = np.arange(len(fitted.items)) if wanted is None else wanted
        self.n = min(request.n, len(self.items))

    def lists(self, exposure: Exposure | None) -> tuple[np.ndarray, ...]:
        """For each entry of the lists: its row, place, item, score, and the prediction's mean and deviation."""
        if not self.n:
            return _NO_ENTRIES
        if exposure is not None:
            weights, totals = self._pick_weights(exposure)
            rows, columns = self._shortlist_by_chance(weights)
            mean, std = self._predict(rows, columns)
            scores = weights[rows, columns] / totals[rows] * self._liking(mean, std)
        else:
            rows, columns = self._best(self._bar(self._bound(*self._predict_all())))
            mean, std = self._predict(rows, columns)
            scores = self._bound(mean, std)
        order = np.lexsort((-scores, rows))
        places = np.arange(len(rows)) - np.searchsorted(rows, rows)
        top, places = order[places < self.n], places[places < self.n]
        return rows[top], places, self.items[columns[top]], scores[top], mean[top], std[top]

    def _pick_weights(self, exposure: Exposure) -> tuple[np.ndarray, np.ndarray]:
        """The weights of the items in play, and each user's total over all that they could pick."""
        weights = exposure.pick_weights(self.rated)
        if not self.request.include_rated:
            weights[cells(self.rated)] = 0
        totals = np.maximum(weights.sum(axis=1), _TINY)
        return self._bar(weights if self.all_items else weights.take(self.items, axis=1)), totals

    def _shortlist_by_chance(self, weights: np.ndarray) -> _Cells:
        """Liking is at most 1, so an item whose weight is below the n-th score of any list cannot make the best one."""
        if FIRST_GUESSES * self.n <= GRID_SHARE * len(self.items):
            guesses = best_columns(weights, FIRST_GUESSES * self.n)
            rows = np.repeat(np.arange(len(weights)), guesses.shape[1])
            scores = weights[rows, guesses.ravel()] * self._liking(*self._predict(rows, guesses.ravel()))
            floor = np.sort(scores.reshape(guesses.shape), axis=1)[:, [-self.n]].clip(min=0).astype(np.float32)
            possible = weights >= floor
            if np.count_nonzero(possible) <= GRID_SHARE * possible.size:
                return np.divmod(np.flatnonzero(possible), len(self.items))
        return self._best(weights * self._liking(*self._predict_all()))

    def _liking(self, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
        """The chance of a rating above the mean of the training ratings."""
        with np.errstate(over="ignore"):
            return np.maximum(special.ndtr((mean - self.fitted.mean_rating) / np.maximum(std, _TINY)), _TINY)

    def _bound(self, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
        return mean + DEVIATIONS[self.request.rank_by] * std

    def _best(self, scores: np.ndarray) -> _Cells:
        columns = best_columns(scores, self.n)
        rows, places = np.nonzero(np.take_along_axis(scores, columns, axis=1) > _BARRED)
        return rows, columns[rows, places]

    def _predict(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.users.predict(rows, self.items[columns]) if len(rows) else (np.empty(0), np.empty(0))

    def _predict_all(self) -> tuple[np.ndarray, np.ndarray]:
        return self.users.predict_grid(None if self.all_items else self.items)

    def _bar(self, scores: np.ndarray) -> np.ndarray:
        """Mark, in place, what must not be recommended."""
        request = self.request
        if isinstance(request.candidates, ItemSets):
            allowed = self._in_play(self._own(request.candidates))
            kept = scores[allowed]
            scores.fill(_BARRED)
            scores[allowed] = kept
        if isinstance(request.exclude, ItemSets):
            scores[self._in_play(self._own(request.exclude))] = _BARRED
        elif request.exclude is not None:
            scores[:, np.isin(self.items, request.exclude)] = _BARRED
        if not request.include_rated:
            scores[self._in_play(self.rated)] = _BARRED
        return scores

    def _own(self, sets: ItemSets) -> sparse.csr_array:
        return take_rows(sets.sets, sets.row_of[self.span])

    def _in_play(self, matrix: sparse.csr_array) -> _Cells:
        return cells(matrix if self.all_items else matrix[:, self.items])
