"""What every signal does, and what it learns from."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numba import boolean, float32
from scipy import sparse

from lowrank_recsys._core.allocation import zeros
from lowrank_recsys._core.compiling import kernel, reads
from lowrank_recsys._core.threads import ThreadPool
from lowrank_recsys._history import History
from lowrank_recsys.solvers.context import Context
from lowrank_recsys.solvers.lists.candidates import Candidates
from lowrank_recsys.solvers.lists.query import Query
from lowrank_recsys.solvers.lists.timeline import Timeline
from lowrank_recsys.solvers.lists.traits import Traits

# Scores below this share of the user's best are hardly told apart.
FLOOR = np.float32(0.02)
_TINY = np.float32(1e-12)


@dataclass(frozen=True, eq=False)
class Training:
    """The events of all users, and what several signals derive from them."""

    timeline: Timeline
    traits: Traits
    context: Context
    seed: int
    pool: ThreadPool
    has_events: np.ndarray

    @classmethod
    def of(cls, history: History, traits: Traits, context: Context, seed: int, pool: ThreadPool) -> Self:
        users, has_events = np.arange(history.shape[0]), np.diff(history.starts) > 0
        if traits.stride > 1:
            history = history.of_users(np.where(users % traits.stride, -1, users))
        return cls(Timeline.of(history, traits), traits, context, seed, pool, has_events)

    @cached_property
    def mask(self) -> sparse.csr_array:
        return self.timeline.mask()

    @cached_property
    def by_item(self) -> sparse.csr_array:
        return self.mask.T.tocsr()

    @cached_property
    def counts(self) -> np.ndarray:
        """For each item, the number of users who picked it."""
        return np.bincount(self.mask.indices, minlength=self.timeline.n_items).astype(np.float32)


class Feature(NamedTuple):
    """One input of the ranker: a value for each candidate, or for each user if it is a vector.

    `weight` is the fixed weight that the ranker starts from, and keeps where it has few examples to learn from.
    `source` is what gets the credit for it, if not its signal.
    """

    name: str
    values: np.ndarray
    weight: float = 0.0
    source: str = ""


class Signal(ABC):
    """A frozen dataclass of float32 arrays, and of sparse tables whose columns are items or attribute values.

    `layout` gives the shape of each field, in which "items" and "users" stand for their numbers and any other word
    for a length that must be the same wherever it stands. It is all that storing, checking and resizing need.
    """

    name: ClassVar[str]
    layout: ClassVar[dict[str, tuple[str, ...]]] = {}

    @classmethod
    def applies(cls, data: Training) -> bool:
        """Whether the data have what this signal learns from."""
        return True

    @classmethod
    def learn(cls, data: Training) -> Self:
        return cls()

    def relearnt(self, data: Training) -> Self:
        """Learn from more of the same events. A signal may start from what it has."""
        return self.learn(data)

    def updated(self, data: Training, outgrown: np.ndarray) -> Self:
        """Follow a small change. The tables have their new shape, and the `outgrown` items have many more picks."""
        return self.learn(data)

    def propose(self, query: Query, blend: np.ndarray) -> None:  # noqa: B027
        """Add to the (rows, items) blend that chooses the candidates. A signal's best new item gets about 1."""

    @abstractmethod
    def features(self, query: Query, candidates: Candidates) -> Iterator[Feature]: ...


def relative(
    name: str, scores: np.ndarray, candidates: Candidates, weight: float = 0.0, source: str = ""
) -> Iterator[Feature]:
    """The logarithm of each score relative to the user's best, and that of the best. They need no scale or exponent."""
    ratios, best = _ratios(np.ascontiguousarray(scores, np.float32), np.ascontiguousarray(candidates.reference))
    # NumPy's log is vectorised, and its log1p on most processors is not.
    yield Feature(name, np.log(ratios, out=ratios), weight, source)
    yield Feature(f"{name}, best", np.log(best + np.float32(1e-4)))


@kernel(reads(float32, 2), reads(boolean, 2))
def _ratios(scores: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """1 + each score in units of FLOOR times its row's best among the `reference` cells, and that best."""
    ratios, best = zeros(scores.shape, np.float32), zeros(len(scores), np.float32)
    for row in range(len(scores)):
        top = _TINY
        for at in range(scores.shape[1]):
            top = max(top, scores[row, at] * np.float32(reference[row, at]))
        best[row] = top
        for at in range(scores.shape[1]):
            ratios[row, at] = np.float32(1) + min(max(scores[row, at] / (FLOOR * top), np.float32(0)), np.float32(1e3))
    return ratios, best
