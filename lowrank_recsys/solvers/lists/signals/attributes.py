"""The items' attributes: how well a candidate's match those of a history, and stand-ins for items with no picks.

Such an item is expressed, by kernel ridge regression, as a combination of the picked items with the closest attributes.
It gets that combination of their scores, less and less as it gets picks of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import cells
from lowrank_recsys.solvers.lists.candidates import Candidates
from lowrank_recsys.solvers.lists.links import add_relative, overlaps_at, parts_of
from lowrank_recsys.solvers.lists.query import Query
from lowrank_recsys.solvers.lists.signals import resemblance
from lowrank_recsys.solvers.lists.signals.signal import Feature, Signal, Training, relative

# Attributes have unit length.
RIDGE = 2.0
# The regression shrinks the weights of an item with few or common attributes. This power of their length undoes part.
LENGTH_POWER, USUAL_LENGTH = 0.5, 0.25
# An item relies half on its stand-ins once it has this many picks.
HALF_PICKS = 5.0
# For a stand-in's score, the user's own picks together count as this share of all the other items.
OWN_PICKS_SHARE = 0.5
BLEND_WEIGHT = 0.4
VIEW_WEIGHTS = {"all": 0.2, "recent": 0.0, "last": 0.0}


@dataclass(frozen=True, eq=False)
class Attributes(Signal):
    """`values` are weighted by each attribute's relevance. `checksums` show whose attributes have changed."""

    name = "attributes"
    layout: ClassVar = {
        "values": ("items", "attribute values"),
        "stand_ins": ("items", "items"),
        "reliance": ("items",),
        "checksums": ("items",),
        "relevances": ("item attributes",),
    }

    values: sparse.csr_array
    stand_ins: sparse.csr_array
    reliance: np.ndarray
    checksums: np.ndarray
    relevances: np.ndarray

    @classmethod
    def applies(cls, data: Training) -> bool:
        return data.context.items is not None

    @classmethod
    def learn(cls, data: Training) -> Self:
        assert data.context.items is not None
        relevances = resemblance.relevances_of(data.context.items, data.mask, data.seed)
        none = sparse.csr_array(2 * data.counts.shape, dtype=np.float32)
        return cls._with(none, data.counts == 0, data.counts == 0, relevances, data)

    def updated(self, data: Training, outgrown: np.ndarray) -> Self:
        assert data.context.items is not None
        changed = resemblance.checksums_of(data.context.items) != self.checksums
        return self._with(self.stand_ins, changed, changed & (data.counts < 2 * HALF_PICKS), self.relevances, data)

    @classmethod
    def _with(
        cls, old: sparse.csr_array, dropped: np.ndarray, wanted: np.ndarray, relevances: np.ndarray, data: Training
    ) -> Self:
        assert data.context.items is not None
        values = resemblance.weighted(data.context.items, relevances)
        found = resemblance.ridge_weights(values, wanted, (data.counts > 0) & ~wanted, RIDGE)
        lengths = np.sqrt((found**2).sum(axis=1))
        found.data *= ((lengths / USUAL_LENGTH).clip(0.25) ** -LENGTH_POWER)[cells(found)[0]]
        stand_ins = resemblance.with_rows_replaced(old, dropped, found)
        reliance = (np.diff(stand_ins.indptr) > 0) * HALF_PICKS / (HALF_PICKS + data.counts)
        checksums = resemblance.checksums_of(data.context.items)
        return cls(values, stand_ins, reliance.astype(np.float32), checksums, relevances)

    @cached_property
    def _by_value(self) -> sparse.csr_array:
        return self.values.T.tocsr()

    @cached_property
    def _new_items(self) -> tuple[np.ndarray, sparse.csr_array]:
        items = np.flatnonzero(self.reliance)
        return items, self.stand_ins[items]

    def propose(self, query: Query, blend: np.ndarray) -> None:
        items, stand_ins = self._new_items
        # Read before the matches are added, which would count the attributes twice.
        stood_in = (stand_ins @ _with_own_picks(blend, query).T).T if len(items) else 0
        picks = query.parts(query.views.get("recent", query.views["all"]))
        profiles = sparse.csr_array(picks, shape=blend.shape) @ self.values
        add_relative(blend, parts_of(profiles), parts_of(self._by_value), picks, BLEND_WEIGHT)
        blend[:, items] += (stood_in - blend[:, items]) * self.reliance[items]

    def features(self, query: Query, candidates: Candidates) -> Iterator[Feature]:
        reliance, (logs, _) = self.reliance[candidates.items], relative("", candidates.blend, candidates)
        for view in (view for view in VIEW_WEIGHTS if view in query.views):
            picks = query.parts(query.views[view])
            matches = overlaps_at(picks, parts_of(self.values), candidates.items, self.values.shape[1])
            # The stand-ins use the same attributes better, and too few examples show how to weigh the two.
            yield from relative(view, matches * (1 - reliance), candidates, VIEW_WEIGHTS[view])
        yield Feature("reliance on stand-ins", reliance, -2.0)
        yield Feature("score of the stand-ins", reliance * logs.values, 2.0)


def _with_own_picks(blend: np.ndarray, query: Query) -> np.ndarray:
    scores = np.maximum(blend, 0)
    shares = OWN_PICKS_SHARE * scores.sum(axis=1) / np.maximum(query.lengths, 1e-6)
    scores[query.own] += query.views["all"] * shares[query.own[0]]
    return scores
