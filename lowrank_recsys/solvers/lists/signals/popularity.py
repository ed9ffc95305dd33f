"""How many users have picked each item. It matters most where a history is short."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from lowrank_recsys.solvers.lists.candidates import Candidates
from lowrank_recsys.solvers.lists.query import Query
from lowrank_recsys.solvers.lists.signals.signal import Feature, Signal, Training

# A history of this many items is half way from short to long.
SHORT_HISTORY = 3.0
# In the blend, the most popular item gets this much.
BLEND_WEIGHT = 0.3


@dataclass(frozen=True, eq=False)
class Popularity(Signal):
    """A user counts once for an item, however often they pick it, so that no one user can make it popular."""

    name = "popularity"
    layout: ClassVar = {"counts": ("items",), "kind_counts": ("items", "kinds")}

    counts: np.ndarray
    kind_counts: np.ndarray

    @classmethod
    def learn(cls, data: Training) -> Self:
        timeline, kind_counts = data.timeline, np.zeros((len(data.counts), len(data.traits.kinds)), np.float32)
        for at in range(len(data.traits.kinds)):
            has_kind = timeline.by_pair(np.asarray(timeline.kinds == at)) > 0
            kind_counts[:, at] = np.bincount(timeline.pairs.items, has_kind, len(data.counts))
        return cls(data.counts, kind_counts)

    @cached_property
    def _most(self) -> np.float32:
        return np.float32(self.counts.max())

    @cached_property
    def _proposal(self) -> np.ndarray:
        return BLEND_WEIGHT * self.counts / max(self._most, 1)

    def propose(self, query: Query, blend: np.ndarray) -> None:
        blend += self._proposal

    def features(self, query: Query, candidates: Candidates) -> Iterator[Feature]:
        counts = self.counts[candidates.items]
        logs, shortness = np.log(counts + np.float32(0.5)), SHORT_HISTORY / (SHORT_HISTORY + query.lengths)
        yield Feature("users", logs, 0.1)
        yield Feature("users, for a short history", (logs - np.log1p(self._most)) * shortness[:, None], 0.7)
        for at, kind in enumerate(query.traits.kinds):
            shares = (self.kind_counts[candidates.items, at] + 1) / (counts + 3)
            yield Feature(f"share of kind {kind}", np.log(shares), source="kinds")
        yield Feature("length of the history", np.log1p(query.lengths))
        if query.traits.ordered:
            timeline = query.timeline
            yield Feature("steps of the history", np.log1p(timeline.n_steps))
            yield Feature("size of a step", np.log((timeline.sizes + 1) / (timeline.n_steps + 1)))
