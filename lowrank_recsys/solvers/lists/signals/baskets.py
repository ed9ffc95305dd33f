"""What goes into the same basket as the items of a history."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from lowrank_recsys.solvers.lists.candidates import Candidates
from lowrank_recsys.solvers.lists.links import parts_of, products_at
from lowrank_recsys.solvers.lists.query import Query
from lowrank_recsys.solvers.lists.signals.nearby import nearby_links, updated_links
from lowrank_recsys.solvers.lists.signals.signal import Feature, Signal, Training, relative

SAME_BASKET = {0: 1.0}


@dataclass(frozen=True, eq=False)
class Baskets(Signal):
    name = "baskets"
    layout: ClassVar = {"links": ("items", "items")}

    links: sparse.csr_array

    @classmethod
    def applies(cls, data: Training) -> bool:
        return data.traits.baskets

    @classmethod
    def learn(cls, data: Training) -> Self:
        return cls(nearby_links(data, SAME_BASKET))

    def updated(self, data: Training, outgrown: np.ndarray) -> Self:
        return type(self)(updated_links(self.links, data, SAME_BASKET, outgrown))

    def features(self, query: Query, candidates: Candidates) -> Iterator[Feature]:
        links = parts_of(self.links)
        for view in ("all", "last"):
            scores = products_at(query.parts(query.views[view]), links, candidates.items, self.links.shape[1])
            yield from relative(view, scores, candidates, 0.1)
