"""Series and sittings: what is picked right after an item, soon after it, and shortly before it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from lowrank_recsys.solvers.lists.candidates import Candidates
from lowrank_recsys.solvers.lists.links import add_relative, overlaps_at, parts_of, products_at
from lowrank_recsys.solvers.lists.query import Query
from lowrank_recsys.solvers.lists.signals.nearby import nearby_links, updated_links
from lowrank_recsys.solvers.lists.signals.signal import Feature, Signal, Training, relative

WINDOWS = {
    "next": {1: 1.0, 2: 0.3},
    "later": {distance: 0.8**distance for distance in range(1, 10)},
    "earlier": {-distance: 0.8**distance for distance in range(1, 10)},
}
VIEWS = ("lately", "recent", "last")
WEIGHTS = {("next", "last"): 0.1, ("later", "recent"): 0.2}
# About what one sighting of a successor adds, so that a single one does not look like a rule.
SHRINKAGE = np.float32(0.5)


@dataclass(frozen=True, eq=False)
class Order(Signal):
    name = "order"
    layout: ClassVar = dict.fromkeys(WINDOWS, ("items", "items"))

    next: sparse.csr_array
    later: sparse.csr_array
    earlier: sparse.csr_array

    @classmethod
    def applies(cls, data: Training) -> bool:
        return data.traits.ordered

    @classmethod
    def learn(cls, data: Training) -> Self:
        return cls(**{name: nearby_links(data, window) for name, window in WINDOWS.items()})

    def updated(self, data: Training, outgrown: np.ndarray) -> Self:
        return type(self)(*(updated_links(getattr(self, name), data, WINDOWS[name], outgrown) for name in WINDOWS))

    def propose(self, query: Query, blend: np.ndarray) -> None:
        for table, view in ((self.next, "last"), (self.later, "recent"), (self.earlier, "recent")):
            picks = query.parts(query.views[view])
            add_relative(blend, picks, parts_of(table), picks, 0.7)

    def features(self, query: Query, candidates: Candidates) -> Iterator[Feature]:
        picks, n_items = {view: query.parts(query.views[view]) for view in VIEWS}, self.next.shape[1]
        for name in WINDOWS:
            links = parts_of(getattr(self, name))
            for view in VIEWS:
                scores = products_at(picks[view], links, candidates.items, n_items)
                yield from relative(f"{name}, {view}", scores, candidates, WEIGHTS.get((name, view), 0.0))
                if (name, view) == ("next", "last"):
                    # In a series one successor takes nearly all, which a logarithm would play down.
                    totals = (scores * candidates.reference).sum(axis=1, keepdims=True)
                    yield Feature("share of the successors", (scores / (totals + SHRINKAGE)).clip(max=1), 1.0)
            if name != "next":
                # Two items that were never picked together may still lead to the same ones, or come after them.
                overlaps = overlaps_at(picks["recent"], links, candidates.items, n_items)
                yield from relative(f"{name}, shared", overlaps, candidates)
