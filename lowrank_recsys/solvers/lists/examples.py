"""Turn the held-out cases into the ranker's examples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lowrank_recsys._core.threads import ThreadPool
from lowrank_recsys._core.top_k import best_columns
from lowrank_recsys.solvers.lists.candidates import BARRED, Candidates
from lowrank_recsys.solvers.lists.holdout import Cases
from lowrank_recsys.solvers.lists.learning import Examples
from lowrank_recsys.solvers.lists.query import Query
from lowrank_recsys.solvers.lists.scoring import blend_of, block_size, competing, features_of, inputs_of
from lowrank_recsys.solvers.lists.signals import Feature, Signal
from lowrank_recsys.solvers.lists.timeline import Timeline
from lowrank_recsys.solvers.lists.traits import Traits
from lowrank_recsys.solvers.rating_model import RatingModel

# An example keeps this many of its candidates: the hits, and a weighted sample of the rest.
KEPT = 48
# The candidate at this place of the blend is half as likely to be sampled as the first.
HALF_PLACE = 15


@dataclass(frozen=True)
class Examiner:
    """Puts cases to the signals, and to a rating model, that have not seen the answers."""

    signals: Sequence[Signal]
    traits: Traits
    events: Timeline
    now: float | None
    ratings: RatingModel | None

    def examples(self, cases: Cases, pool: ThreadPool, rng: np.random.Generator) -> Examples:
        step = block_size(self.events.n_items)
        blocks = [cases.part(slice(first, first + step)) for first in range(0, len(cases.users), step)]
        tasks = list(zip(blocks, rng.spawn(len(blocks)), strict=True))
        return Examples.joined(pool.map(lambda task: self._block(*task), tasks))

    def features(self, cases: Cases) -> list[Feature]:
        """The features that have a value for each candidate, in the order of the examples' columns."""
        query = self._query(cases.part(slice(1)))
        features = features_of(self.signals, query, competing(query, blend_of(self.signals, query)))
        return [feature for feature in features if feature.values.ndim == 2]

    def _query(self, cases: Cases) -> Query:
        ratings = None if self.ratings is None else self.ratings.users(cases.users)
        return Query(self.events.spans(cases.firsts, cases.cuts), self.traits, cases.users, self.now, ratings)

    def _block(self, cases: Cases, rng: np.random.Generator) -> Examples:
        query, events = self._query(cases), self.events
        blend = blend_of(self.signals, query)
        if not self.traits.repeats:
            # What a shortened history leaves out cannot be picked again, so it must not count as a miss.
            beginnings = events.starts[np.searchsorted(events.starts, cases.firsts, "right") - 1]
            left_out = events.spans(beginnings, cases.firsts)
            blend[left_out.owners, left_out.items] = BARRED
        candidates = competing(query, blend)
        gains, outcomes = _answers(query, events.spans(cases.cuts, cases.stops), cases.gains, candidates)
        # A case with many hits teaches more than one with few, but lists are judged user by user.
        gains *= (cases.weights[:, None] / np.sqrt(np.maximum(gains.sum(axis=1, keepdims=True), 1))).astype(np.float32)

        inputs = inputs_of(features_of(self.signals, query, candidates))
        kept, counts = _sampled(candidates, gains > 0, rng)
        cells = np.arange(len(query))[:, None], kept
        with np.errstate(divide="ignore"):
            log_weights = np.log(counts)
        gains, outcomes = gains[cells] * counts, outcomes[cells]
        return Examples(inputs.cells[cells], inputs.users, log_weights, gains, outcomes, cases.users)


def _answers(
    query: Query, later: Timeline, later_gains: np.ndarray, candidates: Candidates
) -> tuple[np.ndarray, np.ndarray]:
    """For each candidate, what finding it is worth, and its share of the chance of being the next pick."""
    traits, wanted = query.traits, later.is_target.astype(np.float32)
    if traits.rating_marks:
        wanted *= later.values > traits.rating_marks[2]
    ahead = later.n_steps[later.owners] - 1 - later.steps_back if traits.ordered else np.zeros(len(later))
    gains = np.append(later.by_pair(wanted * later_gains[later.owners] ** ahead), np.float32(0))
    outcomes = np.append(later.by_pair(wanted * (ahead == 0)) > 0, 0).astype(np.float32)
    n_pairs = np.diff(later.pairs.starts)
    keys = np.repeat(np.arange(len(query)), n_pairs) * later.n_items + later.pairs.items
    order = np.append(np.argsort(keys), -1)
    asked = np.arange(len(query))[:, None] * later.n_items + candidates.items
    places = order[np.searchsorted(keys[order[:-1]], asked)]
    places[(np.append(keys, -1)[places] != asked) | ~candidates.real] = -1
    # Without order, each hidden pick is as likely as the others to be the next.
    return gains[places], outcomes[places] / (
        1 if traits.ordered else np.maximum(n_pairs, 1, dtype=np.float32)[:, None]
    )


def _sampled(candidates: Candidates, is_hit: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Priority sampling: KEPT columns of each row, and the number of candidates that each stands for."""
    places = np.where(candidates.pairs < 0, np.cumsum(candidates.reference, 1), np.cumsum(candidates.pairs >= 0, 1) / 3)
    weights = np.where(is_hit, 100, 1 / (HALF_PLACE + places)) * candidates.real
    # Padding makes room for a threshold, and gives all blocks one width.
    weights = np.pad(weights, ((0, 0), (0, KEPT + 1)))
    priorities = weights / (1 - rng.random(weights.shape))
    best = best_columns(priorities.astype(np.float32), KEPT + 1)
    threshold, chosen = np.take_along_axis(priorities, best[:, -1:], 1), np.take_along_axis(weights, best[:, :-1], 1)
    counts = np.maximum(chosen, threshold) / np.where(chosen > 0, chosen, np.inf)
    return best[:, :-1].clip(max=is_hit.shape[1] - 1), counts.astype(np.float32)
