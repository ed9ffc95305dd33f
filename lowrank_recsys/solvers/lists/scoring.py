"""The steps from histories to the ranker's inputs, which learning and serving share."""

from collections.abc import Sequence

import numpy as np

from lowrank_recsys.solvers.lists.candidates import BARRED, NEW_ITEMS, OWN_ITEMS, Candidates
from lowrank_recsys.solvers.lists.query import Query
from lowrank_recsys.solvers.lists.ranker import Inputs
from lowrank_recsys.solvers.lists.signals import Feature, Signal

# A block of users has at most this many cells of the blend, which is 16 MB, and this many candidates.
BLOCK_CELLS, BLOCK_CANDIDATES = 4_000_000, 40_000


def block_size(n_items: int, n_candidates: int = 0) -> int:
    return max(1, min(BLOCK_CELLS // n_items, BLOCK_CANDIDATES // max(n_candidates, NEW_ITEMS)))


def blend_of(signals: Sequence[Signal], query: Query) -> np.ndarray:
    """The (rows, items) scores that choose the new candidates. The users' own items are BARRED."""
    blend = np.empty((len(query), query.timeline.n_items), np.float32)
    for signal in signals:
        signal.propose(query, blend)
    blend[query.own] = BARRED
    return blend


def competing(query: Query, blend: np.ndarray) -> Candidates:
    """The candidates among which the chance of the next pick is shared."""
    new = Candidates.new(blend, NEW_ITEMS)
    return new + Candidates.own(query, np.ones(len(query.own[0]), bool), OWN_ITEMS) if query.traits.repeats else new


def features_of(signals: Sequence[Signal], query: Query, candidates: Candidates) -> list[Feature]:
    return [
        feature if feature.source else feature._replace(source=signal.name)
        for signal in signals
        for feature in signal.features(query, candidates)
    ]


def inputs_of(features: Sequence[Feature]) -> Inputs:
    values = [feature.values for feature in features]
    cells, users = (np.array([one for one in values if one.ndim == axes], np.float32) for axes in (2, 1))
    return Inputs(np.moveaxis(cells, 0, -1), users.T)
