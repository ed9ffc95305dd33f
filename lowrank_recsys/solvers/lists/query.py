"""A block of users to make lists for, and the views of their histories that the signals score."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lowrank_recsys.solvers.lists.links import Parts
from lowrank_recsys.solvers.lists.timeline import Timeline
from lowrank_recsys.solvers.lists.traits import Traits
from lowrank_recsys.solvers.rating_model import UserPosteriors

# What is left of an event's weight after each later step, in the views that favour recent events.
DECAYS = {"lately": 0.93, "recent": 0.65}
# A smaller weight is dropped, so that those views cost little however long the history is.
NEGLIGIBLE = 0.02


def source_of(view: str) -> str:
    """What in the data a view brings in, beyond who picked what."""
    return {"all": "", "counts": "counts", "ratings": "ratings"}.get(view, "kinds" if " " in view else "order")


@dataclass(frozen=True, eq=False)
class Query:
    """`users` gives each row's position among the model's users, or -1. `now` is the model's latest time.

    `ratings` predicts the ratings of these rows, if the model is one of ratings.
    """

    timeline: Timeline
    traits: Traits
    users: np.ndarray
    now: float | None = None
    ratings: UserPosteriors | None = None

    def __len__(self) -> int:
        return len(self.users)

    @cached_property
    def own(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the item of each pair in the histories."""
        pairs = self.timeline.pairs
        return np.repeat(np.arange(len(self)), np.diff(pairs.starts)), pairs.items

    @cached_property
    def is_done(self) -> np.ndarray:
        """Flags the pairs that default lists leave out: those picked, with the kind aimed at, or rejected."""
        return self.timeline.by_pair(self.timeline.is_target | ~self.timeline.is_pick) > 0

    @cached_property
    def views(self) -> dict[str, np.ndarray]:
        """Weights for the pairs, by the name of the view. A dislike weighs nothing in any of them."""
        timeline, traits = self.timeline, self.traits
        weights, total = timeline.weights, timeline.by_pair
        views = {"all": np.minimum(total(weights), 1)}
        if traits.rating_marks:
            _, full, mean = traits.rating_marks
            views["ratings"] = total(((timeline.values - full) / (mean - full)).clip(0, 20))
        elif traits.valued or traits.repeats:
            views["counts"] = np.sqrt(total(weights * timeline.values))
        if traits.ordered:
            for name, decay in DECAYS.items():
                decayed = np.exp(np.float32(np.log(decay)) * timeline.steps_back.astype(np.float32))
                views[name] = total(weights * decayed * (decayed > NEGLIGIBLE))
            views["last"] = total(weights * (timeline.steps_back == 0))
        for at, kind in enumerate(traits.kinds):
            views[f"kind {kind}"] = np.sqrt(total(weights * (timeline.kinds == at)))
        return views

    @cached_property
    def lengths(self) -> np.ndarray:
        """For each row, the number of items that count in its history."""
        return self.by_row(self.views["all"])

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum of `values` over its pairs."""
        return np.bincount(self.own[0], values, len(self)).astype(np.float32)

    def parts(self, weights: np.ndarray) -> Parts:
        """Weights for the pairs, as the kernels take a rows x items matrix."""
        pairs = self.timeline.pairs
        return np.ascontiguousarray(weights, np.float32), pairs.items, pairs.starts
