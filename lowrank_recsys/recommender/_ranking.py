"""Top-N lists, a block of users at a time."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from lowrank_recsys._core.progress import report
from lowrank_recsys._core.sparse import cells, take_rows
from lowrank_recsys._core.threads import ThreadPool, single_threaded_blas
from lowrank_recsys._core.top_k import best_columns
from lowrank_recsys.recommender._batch import Batch
from lowrank_recsys.recommender._list_model import pick_weights
from lowrank_recsys.recommender._posteriors import posteriors_now
from lowrank_recsys.recommender._request import DEVIATIONS, ItemSets, Request
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.solvers import Exposure, UserPosteriors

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
    fitted: Fitted, request: Request, batch: Batch, n_threads: int | None = None
) -> tuple[np.ndarray, dict[str, Any]]:
    """Whose list each row is in, and the columns rank, item and score.

    Ratings also get the columns estimate, std and mean, which is the unclipped estimate.
    """
    block = _Block if fitted.implicit else _RatingBlock
    step = min(BLOCK_USERS, max(1, BLOCK_CELLS // len(fitted.items)))
    starts = range(0, len(batch), step)
    # Built here, so that its fit has the threads to itself and can report its progress.
    exposure = fitted.exposure if request.rank_by == "chance" else None

    def lists(start: int) -> tuple[np.ndarray, ...]:
        span = slice(start, start + step)
        rows, *rest = block(fitted, request, span, batch[span]).lists(exposure)
        return (rows + start, *rest)

    parts = [_NO_ENTRIES]
    if len(starts) == 1:
        # Setting up threads and limiting BLAS would take longer than one user's list.
        parts.append(lists(0))
    else:
        with single_threaded_blas(), ThreadPool(n_threads, most=MOST_THREADS) as pool:
            for done, part in enumerate(pool.imap(lists, starts), 1):
                parts.append(part)
                report(_TASK, done, len(starts))
    owners, places, items, scores, *predictions = map(np.concatenate, zip(*parts, strict=False))
    columns = {"rank": places + 1, "item": fitted.items.index.take(items), "score": scores}
    return owners, columns | block.prediction_columns(fitted, *predictions)


class _Block:
    """Some users against the items on offer, scored by the chance that they pick each."""

    def __init__(self, fitted: Fitted, request: Request, span: slice, batch: Batch) -> None:
        self.fitted = fitted
        self.request = request
        self.span = span
        self.batch = batch
        self.histories = batch.histories()
        wanted = request.candidates
        if isinstance(wanted, ItemSets):
            wanted = np.unique(self._own(wanted).indices).astype(np.int64)
        # None stands for all items.
        self.items = wanted
        self.n = min(request.n, len(fitted.items if wanted is None else wanted))

    def lists(self, exposure: Exposure | None) -> tuple[np.ndarray, ...]:
        """For each entry of the lists: its row, place, item and score and, for ratings, the predicted mean and std."""
        if not self.n:
            return _NO_ENTRIES
        rows, columns, scores, *predictions = self._scored(exposure)
        order = np.lexsort((-scores, rows))
        places = np.arange(len(rows)) - np.searchsorted(rows, rows)
        top, places = order[places < self.n], places[places < self.n]
        return rows[top], places, self._item_at(columns[top]), scores[top], *(values[top] for values in predictions)

    @staticmethod
    def prediction_columns(fitted: Fitted, *predictions: np.ndarray) -> dict[str, np.ndarray]:
        return {}

    def _scored(self, exposure: Exposure | None) -> tuple[np.ndarray, ...]:
        """The row, column and score of each cell that may make a list, and any predictions for them."""
        assert exposure is not None
        weights, totals = self._pick_weights(exposure)
        rows, columns = self._shortlist(weights)
        return rows, columns, weights[rows, columns].astype(np.float64) / totals[rows]

    def _shortlist(self, weights: np.ndarray) -> _Cells:
        return self._best(weights)

    def _pick_weights(self, exposure: Exposure) -> tuple[np.ndarray, np.ndarray]:
        """The weights of the items on offer, and each user's total over all that they could pick."""
        weights = pick_weights(exposure, self.histories, self.batch.users)
        if self.request.discovery:
            weights *= exposure.discovery_factors(self.request.discovery)
        if not self.request.include_rated:
            weights[cells(self.histories.seen)] = 0
        totals = np.maximum(weights.sum(axis=1), _TINY)
        return self._bar(weights if self.items is None else weights.take(self.items, axis=1)), totals

    def _best(self, scores: np.ndarray) -> _Cells:
        columns = best_columns(scores, self.n)
        rows, places = np.nonzero(np.take_along_axis(scores, columns, axis=1) > _BARRED)
        return rows, columns[rows, places]

    def _item_at(self, columns: np.ndarray) -> np.ndarray:
        return columns if self.items is None else self.items[columns]

    def _bar(self, scores: np.ndarray) -> np.ndarray:
        """Mark, in place, what must not be recommended."""
        request = self.request
        if isinstance(request.candidates, ItemSets):
            allowed = self._on_offer(self._own(request.candidates))
            kept = scores[allowed]
            scores.fill(_BARRED)
            scores[allowed] = kept
        if isinstance(request.exclude, ItemSets):
            scores[self._on_offer(self._own(request.exclude))] = _BARRED
        elif request.exclude is not None:
            scores[:, request.exclude if self.items is None else np.isin(self.items, request.exclude)] = _BARRED
        if not request.include_rated:
            scores[self._on_offer(self.histories.seen)] = _BARRED
        return scores

    def _own(self, sets: ItemSets) -> sparse.csr_array:
        return take_rows(sets.sets, sets.row_of[self.span])

    def _on_offer(self, matrix: sparse.csr_array) -> _Cells:
        return cells(matrix if self.items is None else matrix[:, self.items])


class _RatingBlock(_Block):
    """Also predicts the ratings. Cheap float32 scores make a shortlist, and exact ones order it."""

    @cached_property
    def users(self) -> UserPosteriors:
        return posteriors_now(self.fitted, self.batch.users, self.histories, self.batch.changed, self.batch.when)

    @staticmethod
    def prediction_columns(fitted: Fitted, *predictions: np.ndarray) -> dict[str, np.ndarray]:
        mean, std = predictions
        return {"estimate": mean.clip(*fitted.scale), "std": std, "mean": mean}

    def _scored(self, exposure: Exposure | None) -> tuple[np.ndarray, ...]:
        if exposure is None:
            rows, columns = self._best(self._bar(self._bound(*self._predict_all())))
            predictions = self._predict(rows, columns)
            return rows, columns, self._bound(*predictions), *predictions
        rows, columns, chances = super()._scored(exposure)
        predictions = self._predict(rows, columns)
        return rows, columns, chances * self._liking(*predictions), *predictions

    def _shortlist(self, weights: np.ndarray) -> _Cells:
        """Liking is at most 1, so an item whose weight is below the n-th score of any list cannot make the best one."""
        if FIRST_GUESSES * self.n <= GRID_SHARE * weights.shape[1]:
            guesses = best_columns(weights, FIRST_GUESSES * self.n)
            rows = np.repeat(np.arange(len(weights)), guesses.shape[1])
            scores = weights[rows, guesses.ravel()] * self._liking(*self._predict(rows, guesses.ravel()))
            floor = np.sort(scores.reshape(guesses.shape), axis=1)[:, [-self.n]].clip(min=0).astype(np.float32)
            possible = weights >= floor
            if np.count_nonzero(possible) <= GRID_SHARE * possible.size:
                return np.divmod(np.flatnonzero(possible), weights.shape[1])
        return self._best(weights * self._liking(*self._predict_all()))

    def _liking(self, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
        """The chance of a rating above the mean of the training ratings."""
        with np.errstate(over="ignore"):
            return np.maximum(special.ndtr((mean - self.fitted.mean_rating) / np.maximum(std, _TINY)), _TINY)

    def _bound(self, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
        return mean + DEVIATIONS[self.request.rank_by] * std

    def _predict(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.users.predict(rows, self._item_at(columns)) if len(rows) else (np.empty(0), np.empty(0))

    def _predict_all(self) -> tuple[np.ndarray, np.ndarray]:
        return self.users.predict_grid(self.items)
