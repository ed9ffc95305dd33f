"""For a user who is known only by attributes: what the users with the closest attributes pick."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import cells, take_rows
from lowrank_recsys.solvers.lists.candidates import Candidates
from lowrank_recsys.solvers.lists.links import closest_items
from lowrank_recsys.solvers.lists.query import Query
from lowrank_recsys.solvers.lists.signals import resemblance
from lowrank_recsys.solvers.lists.signals.signal import Feature, Signal, Training

# Attributes say much less about a user than about an item, so users are smoothed more.
RIDGE = 10.0
LIKELY_ITEMS = 200
# What similar users pick outweighs plain popularity by this factor.
WEIGHT = 2.0


@dataclass(frozen=True, eq=False)
class SimilarUsers(Signal):
    """`likely` has the shares in which similar users pick the items, and `popular` those in which all users do."""

    name = "similar users"
    layout: ClassVar = {
        "likely": ("users", "items"),
        "popular": ("items",),
        "checksums": ("users",),
        "relevances": ("user attributes",),
    }

    likely: sparse.csr_array
    popular: np.ndarray
    checksums: np.ndarray
    relevances: np.ndarray

    @classmethod
    def applies(cls, data: Training) -> bool:
        return data.context.users is not None

    @classmethod
    def learn(cls, data: Training) -> Self:
        assert data.context.users is not None
        relevances = resemblance.relevances_of(data.context.users, data.by_item, data.seed)
        none = sparse.csr_array(data.mask.shape, dtype=np.float32)
        return cls(none, data.counts, np.zeros(none.shape[0], np.float32), relevances).updated(data, np.empty(0))

    def updated(self, data: Training, outgrown: np.ndarray) -> Self:
        assert data.context.users is not None
        checksums, values = resemblance.checksums_of(data.context.users), data.context.users
        changed, popular = checksums != self.checksums, (data.counts + 1) / (data.counts + 1).sum()
        if not changed.any():
            return replace(self, popular=popular)
        weights = resemblance.ridge_weights(
            resemblance.weighted(values, self.relevances), changed & ~data.has_events, data.timeline.sizes > 0, RIDGE
        )
        wanted = np.flatnonzero(np.diff(weights.indptr))
        found = closest_items(weights[wanted], data.mask, LIKELY_ITEMS, np.full(len(wanted), -1))
        found.data /= found.sum(axis=1)[cells(found)[0]]
        likely = resemblance.with_rows_replaced(self.likely, changed, resemblance.placed(found, wanted, len(changed)))
        return type(self)(likely, popular, checksums, self.relevances)

    def _shares(self, query: Query) -> sparse.csr_array:
        """They fade as the user gets picks of their own."""
        shares = take_rows(self.likely, query.users)
        shares.data /= 1 + query.lengths[cells(shares)[0]]
        return shares

    def propose(self, query: Query, blend: np.ndarray) -> None:
        shares = self._shares(query)
        blend[cells(shares)] += shares.data / self.popular.max()

    def features(self, query: Query, candidates: Candidates) -> Iterator[Feature]:
        shares = np.zeros(candidates.items.shape, np.float32)
        if (likely := self._shares(query)).nnz:
            shares = np.take_along_axis(likely.toarray(), candidates.items, axis=1)
        # No held-out user is known by attributes alone, so this weight stays as it is.
        yield Feature("lift", np.log1p(WEIGHT * shares / self.popular[candidates.items]), 1.0)
