"""The fitted list model, and how it scores the items on offer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from lowrank_recsys._history import History
from lowrank_recsys.solvers.lists.candidates import BARRED, NEW_ITEMS, OWN_ITEMS, Candidates
from lowrank_recsys.solvers.lists.query import Query
from lowrank_recsys.solvers.lists.ranker import Ranker
from lowrank_recsys.solvers.lists.scoring import blend_of, block_size, competing, features_of, inputs_of
from lowrank_recsys.solvers.lists.signals import Attributes, Factors, Popularity, Signal, SimilarUsers
from lowrank_recsys.solvers.lists.timeline import Timeline
from lowrank_recsys.solvers.lists.traits import Traits
from lowrank_recsys.solvers.rating_model import UserPosteriors

# A list of n is chosen from at least this many times n candidates.
CHOICE = 2

Some = TypeVar("Some", bound=Signal)


class Offer(NamedTuple):
    """What may be listed. `allowed` flags the items, in one row for all users or a row for each. None allows all."""

    n: int
    allowed: np.ndarray | None = None
    include_picked: bool | Literal["only"] = False
    discovery: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class ListModel:
    """It never changes, and holds nothing for a user with picks, so a newcomer is served like anyone else.

    Attributes
    ----------
    shares
        How much each signal, and each view of a history, adds to the ranker's scores.
    counts_when_learnt
        Each item's number of picks when its entries in the tables were last learnt.
    changed_events
        How many events were added or removed since the last full fit.
    """

    traits: Traits
    signals: tuple[Signal, ...]
    ranker: Ranker
    shares: dict[str, float]
    counts_when_learnt: np.ndarray
    changed_events: int = 0

    def signal(self, kind: type[Some]) -> Some | None:
        return next((signal for signal in self.signals if isinstance(signal, kind)), None)

    def required(self, kind: type[Some]) -> Some:
        """A signal that applies to all data."""
        signal = self.signal(kind)
        assert signal is not None
        return signal

    @property
    def rank(self) -> int:
        return self.required(Factors).rank

    def relevances(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """For the users' and the items' attributes, each one's share in deciding which rows are alike."""
        users, items = self.signal(SimilarUsers), self.signal(Attributes)
        return users.relevances if users else None, items.relevances if items else None

    def block_size(self, n: int) -> int:
        """How many users to ask about at once, for lists of `n`."""
        n_items = len(self.counts_when_learnt)
        return block_size(n_items, min(CHOICE * n, n_items))

    def query(
        self, histories: History, users: np.ndarray, now: float | None, ratings: UserPosteriors | None = None
    ) -> Query:
        return Query(Timeline.of(histories, self.traits), self.traits, users, now, ratings)

    def chances(self, query: Query, offer: Offer) -> tuple[np.ndarray, np.ndarray]:
        """Two (users, candidates) arrays: items, and the chance that each is picked next, or BARRED if not on offer.

        A filter changes no item's chance: the same candidates compete, and those that it adds are measured by them.
        """
        blend = blend_of(self.signals, query)
        rivals = competing(query, blend)
        factors = self._rarities**offer.discovery if offer.discovery else None
        new = rivals.none() if offer.include_picked == "only" else _more_new(blend, rivals, offer, factors)
        candidates = rivals + new + _more_own(query, rivals, offer)
        competes = np.zeros_like(candidates.real)
        competes[:, : rivals.real.shape[1]] = rivals.real
        chances = self.ranker.chances(inputs_of(features_of(self.signals, query, candidates)), competes)
        if factors is not None:
            chances *= factors[candidates.items]
        return candidates.items, np.where(_on_offer(query, candidates, offer), chances, BARRED)

    @cached_property
    def _rarities(self) -> np.ndarray:
        # Counting from the median keeps the rarest items, of which least is known, from gaining most.
        counts = self.required(Popularity).counts
        return 1 / (1 + counts / np.median(np.append(counts[counts > 0], np.float32(1))))


def _on_offer(query: Query, candidates: Candidates, offer: Offer) -> np.ndarray:
    flags = candidates.real
    if offer.allowed is not None:
        flags = flags & np.take_along_axis(offer.allowed, candidates.items, axis=1)
    return flags & np.append(_own_on_offer(query, offer), offer.include_picked != "only")[candidates.pairs]


def _own_on_offer(query: Query, offer: Offer) -> np.ndarray:
    """Flags the pairs of the histories that `include_picked` lets through."""
    if offer.include_picked != "only":
        return np.ones_like(query.is_done) if offer.include_picked else ~query.is_done
    # Of a pick and a rejection of one item, the later decides.
    timeline, flags = query.timeline, np.zeros_like(query.is_done)
    decides = timeline.is_target | ~timeline.is_pick
    flags[timeline.pairs.of_event[decides]] = timeline.is_target[decides]
    return flags


def _more_new(blend: np.ndarray, rivals: Candidates, offer: Offer, factors: np.ndarray | None) -> Candidates:
    """The best new items on offer that are not among the `rivals` yet. This overwrites `blend`."""
    wanted = np.full(len(blend), max(NEW_ITEMS, CHOICE * offer.n))
    rows, places = np.nonzero(rivals.reference)
    cells = rows, rivals.items[rows, places]
    if offer.allowed is not None:
        np.copyto(blend, BARRED, where=~offer.allowed)
    if factors is None:
        wanted -= np.bincount(rows[blend[cells] > BARRED], minlength=len(blend))
    if not wanted.any():
        return rivals.none()
    blend[cells] = BARRED
    return Candidates.new(blend, wanted.max(), factors).added(wanted)


def _more_own(query: Query, rivals: Candidates, offer: Offer) -> Candidates:
    """The same for the users' own items."""
    free = _own_on_offer(query, offer)
    if offer.allowed is not None:
        free &= np.broadcast_to(offer.allowed, (len(query), offer.allowed.shape[1]))[query.own]
    taken = rivals.pairs[rivals.pairs >= 0]
    wanted = max(OWN_ITEMS, CHOICE * offer.n) - np.bincount(query.own[0][taken[free[taken]]], minlength=len(query))
    free[taken] = False
    return Candidates.own(query, free, wanted.max()).added(wanted) if free.any() else rivals.none()
