"""Rising items: an item's recent picks, relative to the number that its overall popularity would give."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from lowrank_recsys.solvers.lists.candidates import Candidates
from lowrank_recsys.solvers.lists.query import Query
from lowrank_recsys.solvers.lists.signals.signal import Feature, Signal, Training

# A pick counts half as recent once this share of all picks has come after it. Measuring age in picks and not in
# seconds makes wild dates harmless and needs no unit.
HALF_LIVES = {"slow": 0.1, "fast": 0.02}
# A trend is shrunk towards 1 as if this many more recent picks had been both expected and seen.
PRIOR_PICKS = 1.0
# In the blend, the item with the most recent picks gets this much. Less would keep rising items from the ranker.
BLEND_WEIGHT = 1.5
_QUANTILES = 1024


@dataclass(frozen=True, eq=False)
class Trend(Signal):
    """Only a user's latest pick of an item counts, so that no one user can make it rise."""

    name = "trend"
    layout: ClassVar = {"recent_counts": ("items", "half lives"), "trends": ("items", "half lives")}

    recent_counts: np.ndarray
    trends: np.ndarray

    @classmethod
    def applies(cls, data: Training) -> bool:
        return data.traits.dated

    @classmethod
    def learn(cls, data: Training) -> Self:
        timeline, n_items = data.timeline, len(data.counts)
        latest = np.full(len(timeline.pairs.items), np.nan)
        if timeline.times is not None:
            latest[timeline.pairs.of_event[timeline.is_pick]] = timeline.times[timeline.is_pick]
        items, times = timeline.pairs.items[~np.isnan(latest)], latest[~np.isnan(latest)]
        ages = _ages(times)
        recent = np.column_stack([np.bincount(items, np.exp2(-ages / half), n_items) for half in HALF_LIVES.values()])
        expected = np.bincount(items, minlength=n_items)[:, None] * recent.sum(axis=0) / max(len(items), 1)
        return cls(recent.astype(np.float32), np.log((recent + PRIOR_PICKS) / (expected + PRIOR_PICKS), dtype="f4"))

    @cached_property
    def _proposal(self) -> np.ndarray:
        return BLEND_WEIGHT * np.sqrt(self.recent_counts[:, -1] / max(self.recent_counts[:, -1].max(), 1))

    def propose(self, query: Query, blend: np.ndarray) -> None:
        blend += self._proposal

    def features(self, query: Query, candidates: Candidates) -> Iterator[Feature]:
        for at, name in enumerate(HALF_LIVES):
            yield Feature(name, self.trends[candidates.items, at], 0.3)


def _ages(times: np.ndarray) -> np.ndarray:
    """About the share of `times` that is later than each, with ties counted half."""
    marks = np.sort(times)[len(times) // (2 * _QUANTILES) :: len(times) // _QUANTILES + 1]
    return 1 - (np.searchsorted(marks, times, "left") + np.searchsorted(marks, times, "right")) / (2 * len(marks) or 1)
