"""What a history has to learn from. It is settled at a full fit, and decides which views and signals exist."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from lowrank_recsys._history import ClickHistory, History

if TYPE_CHECKING:
    from lowrank_recsys.solvers.lists.timeline import Timeline

# On the way from the lowest rating to the mean, a rating starts to count at the first share and counts fully from the
# second.
DISLIKE_SHARES = np.array([0.3, 0.8])
# The lowest rating is taken to be no further below the mean than this, so that one stray value cannot move it.
LOWEST_DEVIATIONS = 3.0
# Each kind costs a pass over every table, so only the most frequent ones are told apart.
MOST_KINDS = 6
# With fewer repeats than this share of the events, they are taken for accidents.
FEWEST_REPEATS = 0.002
# With fewer steps than this share of the events, the steps are baskets.
BASKET_STEPS = 0.7
# Beyond this many events, the model learns from every second or third user, and so on. That bounds its memory.
MOST_EVENTS = 30_000_000


@dataclass(frozen=True, kw_only=True)
class Traits:
    """
    Attributes
    ----------
    ordered
        Some user's events come in more than one step. A step is a basket, or all that happened at one time.
    dated
        The times are on a clock that all users share, and are not positions in each user's sequence.
    baskets
        Most events share their step with others.
    valued
        The counts or ratings differ.
    repeats
        Users come back to items that are in their history, or reject them.
    kinds
        The kinds of pick that are told apart.
    plain_kind
        What a later event of no kind is taken for, if the training events all had kinds.
    rating_marks
        For ratings: one that counts for nothing in a history, one that counts fully, and the mean.
    stride
        The model learns from one user in this many.
    """

    ordered: bool = False
    dated: bool = False
    baskets: bool = False
    valued: bool = False
    repeats: bool = False
    kinds: tuple[str, ...] = ()
    plain_kind: str = ""
    rating_marks: tuple[float, ...] = ()
    stride: int = 1

    @classmethod
    def for_reading(cls, history: History) -> Self:
        """The traits that `Timeline.of` needs. `with_patterns_of` adds the others."""
        traits = cls(dated=history.has_dates, stride=1 + (len(history.events) - 1) // MOST_EVENTS)
        if isinstance(history, ClickHistory):
            return traits._with_kinds_of(history)
        ratings = history.events.values
        mean = float(ratings.mean())
        lowest = max(float(ratings.min()), mean - LOWEST_DEVIATIONS * float(ratings.std()))
        if mean - lowest <= 1e-9 * abs(lowest):
            return traits
        return replace(traits, rating_marks=(*(lowest + DISLIKE_SHARES * (mean - lowest)).tolist(), mean))

    def _with_kinds_of(self, history: ClickHistory) -> Self:
        events = history.events
        if events.kinds is None:
            return self
        sizes = np.bincount(events.kinds, minlength=len(events.kind_names)) * history.kinds.is_pick
        names = tuple(events.kind_names[at] for at in np.argsort(-sizes, kind="stable")[:MOST_KINDS] if sizes[at])
        plain = "" if "" in events.kind_names or not names else history.target or names[0]
        return replace(self, kinds=names if len(names) > 1 else (), plain_kind=plain)

    def with_patterns_of(self, timeline: "Timeline") -> Self:
        ordered = bool((timeline.n_steps > 1).any())
        repeats = len(timeline) - len(timeline.pairs.items) > FEWEST_REPEATS * len(timeline)
        return replace(
            self,
            ordered=ordered,
            dated=ordered and self.dated,
            baskets=ordered and bool(timeline.n_steps.sum() < BASKET_STEPS * len(timeline)),
            valued=bool(np.ptp(timeline.values)),
            repeats=repeats or not timeline.is_target.all(),
        )
