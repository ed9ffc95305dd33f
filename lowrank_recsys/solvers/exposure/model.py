"""Which item a user picks next, judged by what they have picked so far. This project's extension.

With x the weights of a user's picks, and x' the same with only the latest few left, item j has the weight

    max(0, x F F' + x neighbours + x' successors)_j * trend_j + popularity_j,

and its chance of being picked is its share of the weights. `Settings` describes how the three parts are scaled.
Nothing is stored for a user with picks, so a newcomer is served like anyone else.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import take_rows, with_entries
from lowrank_recsys.solvers.exposure.histories import Histories
from lowrank_recsys.solvers.exposure.kernels import Links, clip_scale_shift, parts_of
from lowrank_recsys.solvers.exposure.popularity import count_powers, trend_and_prior
from lowrank_recsys.solvers.exposure.state import State

# To score an item from its attributes, the user's own picks are added to their predicted ones, at this share.
OWN_PICKS_SHARE = 0.15
# An item that gets picks after the fit relies half on its attributes once it has this many.
ATTRIBUTE_PICKS = 5.0
# For a user known by attributes, what similar users pick outweighs plain popularity by this factor.
SIMILAR_USERS_WEIGHT = 2.0
# Full discovery divides an item's weight by its number of picks to this power.
DISCOVERY_POWER = 0.8

_TINY = np.finfo(np.float32).tiny


@dataclass(frozen=True, eq=False)
class _Imputation:
    """The items known by attributes, their weights on the other items, and how far each still relies on those."""

    items: np.ndarray
    weights: sparse.csr_array
    reliance: np.ndarray


class Exposure:
    """A fitted model. It never changes: all that scoring needs is derived from `state` here, once."""

    def __init__(self, state: State) -> None:
        self.state = state
        settings, counts = state.settings, state.row_counts

        def scales(weight: float, source: float, target: float) -> tuple[np.ndarray, np.ndarray]:
            return np.float32(weight) * count_powers(counts, source), count_powers(counts, target)

        # The stored vectors hold the targets' scale, which saves a pass over the scores. A source must undo it.
        self._factor_source, _ = scales(settings.factor_weight, settings.factor_source - settings.factor_target, 0)
        source, target = scales(settings.neighbour_weight, settings.neighbour_source, settings.neighbour_target)
        current = counts == state.fit_counts
        self._neighbours = (
            Links(state.neighbours, source * current, target * current),
            Links(state.new_neighbours, source, target),
        )
        self._successors = Links(
            state.successors, *scales(settings.successor_weight, settings.successor_source, settings.successor_target)
        )
        self._trend, self._prior = trend_and_prior(state.counts, state.recent_counts, settings)
        imputed = np.flatnonzero(np.diff(state.items.rows.indptr))
        reliance = ATTRIBUTE_PICKS / (ATTRIBUTE_PICKS + state.counts[imputed])
        self._imputation = _Imputation(imputed, state.items.rows[imputed], reliance.astype(np.float32))

    @property
    def rank(self) -> int:
        return self.state.vectors.shape[1]

    @property
    def implicit(self) -> bool:
        return self.state.implicit

    @property
    def settings(self) -> dict[str, float]:
        return self.state.settings._asdict()

    def pick_weights(self, histories: Histories) -> np.ndarray:
        """A new (users, items) float32 array of positive weights."""
        state, rows = self.state, histories.rows
        weights = histories.weights(state.settings, state.dislikes)
        rows, weights = self._with_imputed_picks(rows, weights)
        scores = self._tastes(rows, weights) @ state.vectors.T
        for links in self._neighbours:
            links.add_to(scores, parts_of(rows, weights))
        if state.settings.successor_weight:
            latest = histories.latest_weights(state.settings, state.dislikes)
            self._successors.add_to(scores, parts_of(histories.rows, latest))
        if len(self._imputation.items):
            self._impute(scores, with_entries(rows, weights))
        clip_scale_shift(scores, self._trend, self._prior)
        if state.users.rows.nnz and histories.users is not None:
            likely = take_rows(state.users.rows, histories.users).tocoo()
            weight = SIMILAR_USERS_WEIGHT * state.settings.popularity
            scores[likely.coords] += weight * likely.data * self._trend[likely.coords[1]]
        return scores

    def discovery_factors(self, discovery: float) -> np.ndarray:
        """What to multiply each item's weight by, to favour less popular ones with a strength from 0 to 1."""
        # Counting from the median keeps the rarest items, of which least is known, from gaining most.
        counts = self.state.counts
        return count_powers(counts + np.median(counts[counts > 0]), -DISCOVERY_POWER * discovery)

    def contributions(self, history: Histories, items: np.ndarray) -> np.ndarray:
        """How much each pick of one user adds to their chance of picking each of `items`, as (items, picks).

        Popularity makes up the rest of the chance. A dislike adds nothing.
        """
        state, picked = self.state, history.rows.indices
        sources, source_items = self._as_known_items(picked, np.ones(len(picked), np.float32))
        reliance = np.zeros(len(state.counts), np.float32)
        reliance[self._imputation.items] = self._imputation.reliance
        targets, target_items = self._as_known_items(items, reliance[items])
        table = (self._factor_source[source_items, None] * state.vectors[source_items]) @ state.vectors[target_items].T
        table += sum(links.between(source_items, target_items) for links in self._neighbours)
        weights = history.weights(state.settings, state.dislikes)
        added = weights[:, None] * (sources @ table)
        if state.settings.successor_weight:
            latest = history.latest_weights(state.settings, state.dislikes)
            added += latest[:, None] * self._successors.between(picked, target_items)
        found = targets @ added.T
        all_weights = self.pick_weights(history)[0]
        if reliance[items].any() and weights.any():
            own = OWN_PICKS_SHARE * all_weights.sum() / weights.sum() * weights
            found += reliance[items, None] * state.items.rows[items][:, picked].toarray() * own
        return found * self._trend[items, None] / max(all_weights.sum() - all_weights[picked].sum(), _TINY)

    def item_similarities(self, matrix: sparse.csr_array, item: int) -> np.ndarray:
        """The similarity of every item to `item`: the mean of the cosine of their factors and that of their picks.

        For an item known by attributes, its weights on the other items stand in for the second.
        """
        state = self.state
        shared = np.bincount(matrix[_column(matrix, item)[0]].indices, minlength=matrix.shape[1])
        direct = shared / np.sqrt(np.maximum(state.counts * state.counts[item], 1))
        if state.items.rows.nnz:
            np.maximum(direct, _row_or_column(state.items.rows, item), out=direct)
        return (_cosines(self._item_factors(), item) + direct.clip(max=1)) / 2

    def user_similarities(self, matrix: sparse.csr_array, user: int) -> np.ndarray:
        """The cosine of every user's factors with those of `user`."""
        return _cosines(self._user_factors(matrix), user)

    def factors(self, matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
        """The users' and the items' factors. Their products are the low-rank part of the weights, without time."""
        return self._user_factors(matrix), self._item_factors().copy()

    def relevances(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """For the users' and the items' attributes, each one's share in deciding which rows are alike."""
        users, items = (
            side.relevances if len(side.relevances) else None for side in (self.state.users, self.state.items)
        )
        return users, items

    def to_arrays(self) -> dict[str, np.ndarray]:
        return self.state.to_arrays()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], shape: tuple[int, int]) -> Self:
        """Read either version's arrays. Raises KeyError or ValueError where they do not fit together."""
        return cls(State.from_arrays(arrays, shape))

    def _tastes(self, rows: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
        weights = weights * self._factor_source[rows.indices]
        if rows.shape[0] == 1:
            return (weights @ self.state.vectors[rows.indices])[None]
        return with_entries(rows, weights) @ self.state.vectors

    def _with_imputed_picks(self, rows: sparse.csr_array, weights: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """Count the pick of an item known by attributes as a pick of the items that are like it."""
        imputed = self.state.items.rows
        if not imputed.nnz or (imputed.indptr[rows.indices] == imputed.indptr[rows.indices + 1]).all():
            return rows, weights
        rows = with_entries(rows, weights)
        rows = rows + rows @ imputed
        return rows, rows.data

    def _impute(self, scores: np.ndarray, picks: sparse.csr_array) -> None:
        known = np.maximum(scores, 0)
        totals = OWN_PICKS_SHARE * known.sum(axis=1) / np.maximum(picks.sum(axis=1), 1e-6)
        own = picks.tocoo()
        known[own.coords] += own.data * totals[own.coords[0]]
        imputation = self._imputation
        scores[:, imputation.items] += (imputation.weights @ known.T).T * imputation.reliance

    def _as_known_items(self, items: np.ndarray, reliance: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """Each of `items` as itself plus its imputed weights, and the items that the columns stand for."""
        imputed = self.state.items.rows[items]
        rows = sparse.csr_array((np.ones(len(items)), items, np.arange(len(items) + 1)), shape=imputed.shape)
        rows = rows + with_entries(imputed, imputed.data * np.repeat(reliance, np.diff(imputed.indptr)))
        columns = np.unique(rows.indices)
        return rows[:, columns], columns

    def _item_factors(self) -> np.ndarray:
        vectors, imputation = self.state.vectors, self._imputation
        if len(imputation.items):
            vectors = vectors.copy()
            vectors[imputation.items] += imputation.reliance[:, None] * (imputation.weights @ self.state.vectors)
        return vectors

    def _user_factors(self, matrix: sparse.csr_array) -> np.ndarray:
        state = self.state
        picks = with_entries(
            matrix, Histories(matrix).weights(state.settings._replace(recency_floor=1), state.dislikes)
        )
        if state.users.rows.nnz:
            picks = picks + state.users.rows
        return self._tastes(*self._with_imputed_picks(picks, picks.data))


def _row_or_column(matrix: sparse.csr_array, item: int) -> np.ndarray:
    """The larger of each entry of the item's row and column, and 0."""
    found = matrix[[item]].toarray()[0].clip(min=0)
    rows, entries = _column(matrix, item)
    found[rows] = np.maximum(found[rows], entries)
    return found


def _column(matrix: sparse.csr_array, column: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have an entry in the column, and those entries."""
    places = np.flatnonzero(matrix.indices == column)
    return np.searchsorted(matrix.indptr, places, side="right") - 1, matrix.data[places]


def _cosines(vectors: np.ndarray, row: int) -> np.ndarray:
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    return (vectors @ vectors[row] / np.maximum(lengths * lengths[row], _TINY)).clip(-1, 1)
