"""The rating model's chance that the user would rate an item above the mean."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from lowrank_recsys.solvers.lists.candidates import Candidates
from lowrank_recsys.solvers.lists.query import Query
from lowrank_recsys.solvers.lists.signals.signal import Feature, Signal, Training


@dataclass(frozen=True, eq=False)
class PredictedRating(Signal):
    name = "predicted rating"

    @classmethod
    def applies(cls, data: Training) -> bool:
        return bool(data.traits.rating_marks)

    def features(self, query: Query, candidates: Candidates) -> Iterator[Feature]:
        assert query.ratings is not None
        rows = np.repeat(np.arange(len(query)), candidates.items.shape[1])
        mean, std = query.ratings.predict(rows, candidates.items.ravel())
        with np.errstate(over="ignore"):
            chances = special.ndtr((mean - query.traits.rating_marks[-1]) / np.maximum(std, np.finfo(np.float32).tiny))
        yield Feature("chance of liking", np.log(chances + 1e-3, dtype=np.float32).reshape(candidates.items.shape), 1.0)
