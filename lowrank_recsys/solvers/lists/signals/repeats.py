"""The user's own items: how often they were picked, how lately, and whether they are due again."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from lowrank_recsys.solvers.lists.candidates import Candidates
from lowrank_recsys.solvers.lists.query import Query, source_of
from lowrank_recsys.solvers.lists.signals.signal import Feature, Signal, Training
from lowrank_recsys.solvers.lists.timeline import Timeline

# An item's share of users who come back to it is shrunk to that of all items, as if it had this many more users.
PRIOR_USERS = 3.0


@dataclass(frozen=True, eq=False)
class Repeats(Signal):
    """`rates` holds the logarithm of each item's share of users who picked it again, relative to that of all items.

    `paces` holds that of its repeats, relative to those that its users' pace with all their items would give.
    """

    name = "repeats"
    layout: ClassVar = {"rates": ("items",), "paces": ("items",)}

    rates: np.ndarray
    paces: np.ndarray

    @classmethod
    def applies(cls, data: Training) -> bool:
        return data.traits.repeats or (data.traits.valued and not data.traits.rating_marks)

    @classmethod
    def learn(cls, data: Training) -> Self:
        timeline = data.timeline
        again = np.bincount(timeline.pairs.items, timeline.by_pair(timeline.is_pick) > 1, len(data.counts))
        overall = (again.sum() + 1) / (data.counts.sum() + 1)
        rates = np.log((again / overall + PRIOR_USERS) / (data.counts + PRIOR_USERS), dtype=np.float32)
        return cls(rates, _paces(timeline) if data.traits.ordered and data.traits.repeats else np.zeros_like(rates))

    def features(self, query: Query, candidates: Candidates) -> Iterator[Feature]:
        timeline, rows = query.timeline, query.own[0]
        picks = timeline.by_pair(timeline.is_pick)
        loyalty = np.log((query.by_row(picks) - query.lengths + 1) / (query.by_row(picks) + 5))
        yield Feature("the user's share of repeats", loyalty)
        yield Feature("the item's share of repeats", self.rates[candidates.items])
        yield Feature("the item's pace", self.paces[candidates.items])
        for name, values, weight in [
            ("picked before", picks > 0, 1.0),
            ("rejected", timeline.by_pair(~timeline.is_pick) > 0, -3.0),
            ("picks", np.log(np.maximum(picks, 1)), 1.0),
            ("picked, by the user's share of repeats", loyalty[rows], 0.5),
            ("picked, by the item's share of repeats", self.rates[query.own[1]], 0.0),
            ("picked, by the item's pace", self.paces[query.own[1]], 0.0),
            *(_rhythm(query, picks) if query.traits.ordered else ()),
        ]:
            yield Feature(name, candidates.of_pairs(values), weight)
        for view, weights in list(query.views.items())[1:]:
            yield Feature(view, candidates.of_pairs(np.log1p(4 * weights)), 1.0 * (view == "counts"), source_of(view))


def _paces(timeline: Timeline) -> np.ndarray:
    first, _, visits = _first_and_last(timeline)
    owners, repeats, occasions = timeline.owners[first], visits - 1, timeline.steps_back[first]
    own_paces = np.bincount(owners, repeats) / np.maximum(np.bincount(owners, occasions), 1)
    # Long histories say more, but not in proportion.
    weights = np.maximum(occasions, 1) ** -0.5
    seen, expected = (
        np.bincount(timeline.pairs.items, counts * weights, timeline.n_items)
        for counts in (repeats, occasions * own_paces[owners])
    )
    return np.log((seen + 1) / (expected + 1), dtype=np.float32)


def _rhythm(query: Query, picks: np.ndarray) -> Iterator[tuple[str, np.ndarray, float]]:
    timeline, rows = query.timeline, query.own[0]
    n_steps = timeline.n_steps[rows]
    first, last, visits = _first_and_last(timeline)
    since_first, since_last = timeline.steps_back[first], timeline.steps_back[last]
    yield "share of the steps", visits / (n_steps + 1), 1.0
    yield "share of the steps since the first", visits / (since_first + 2), 0.0
    yield "steps since", np.log1p(since_last), -0.2
    yield "picked, by steps", np.log(n_steps), 0.0
    yield from _due("steps", since_last + 1.0, since_first - since_last, visits)
    if query.traits.dated:
        times = np.zeros(len(timeline)) if timeline.times is None else timeline.times
        began, ended = times[timeline.starts[rows]], times[timeline.starts[rows + 1] - 1]
        next_visit = ended + np.nan_to_num(ended - began) / np.maximum(n_steps - 1, 1)
        yield from _due("time", next_visit - times[last], times[last] - times[first], visits)
        yield from _due("now", np.fmax(query.now or 0, ended) - times[last], times[last] - times[first], visits)


def _due(
    unit: str, waited: np.ndarray, span: np.ndarray, visits: np.ndarray
) -> Iterator[tuple[str, np.ndarray, float]]:
    """The wait since an item's last pick, against the mean gap between its picks. More gaps make that surer."""
    known = (span > 0) & (waited >= 0)
    gaps = np.where(known, visits - 1, 0)
    ratio = np.log(np.where(known, waited * gaps / np.where(known, span, 1), 1).clip(0.1, 10)) * gaps / (gaps + 1)
    yield f"early, in {unit}", np.minimum(ratio, 0), 0.0
    yield f"late, in {unit}", np.maximum(ratio, 0), 0.0


def _first_and_last(timeline: Timeline) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pair, its first event, its last, and the number of steps that it is in."""
    order = np.argsort(timeline.pairs.of_event, kind="stable")
    pairs, steps = timeline.pairs.of_event[order], timeline.steps[order]
    begins, ends = np.diff(pairs, prepend=-1) != 0, np.diff(pairs, append=-1) != 0
    return order[begins], order[ends], np.bincount(pairs, begins | (np.diff(steps, prepend=-1) != 0))
