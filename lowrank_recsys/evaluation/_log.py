"""Ratings or clicks as the splits see them: a row for each event, read by the rules of `_history`."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._history import NO_BASKET, ClickHistory, History, RatingHistory, time_order
from lowrank_recsys.data import Ratings


class Log:
    """Each array has an entry for each event, in the source's order. `negative` and `target` are as in `RSVM`."""

    def __init__(self, ratings: Ratings, negative: tuple[str, ...] | None = None, target: str | None = None) -> None:
        self.ratings, self.negative, self.target = ratings, negative, target
        self.owners, events = ratings._log()
        self.events = events.tidied()

    def __len__(self) -> int:
        return len(self.owners)

    @cached_property
    def history(self) -> History:
        empty = ClickHistory(negative=self.negative) if self.ratings.implicit else RatingHistory()
        return empty.merged(self.owners, self.events, self.ratings.shape)

    @cached_property
    def times(self) -> np.ndarray:
        """Keys that sort the events from the oldest to the newest. Without timestamps, the rows are in that order."""
        return np.arange(len(self), dtype=float) if self.events.times is None else time_order(self.events.times)

    @cached_property
    def places(self) -> np.ndarray:
        """Where each click stands in `history`: by user, then by time, then by row."""
        places = np.empty(len(self), np.intp)
        places[np.lexsort((self.times, self.owners))] = np.arange(len(self))
        return places

    @cached_property
    def is_pick(self) -> np.ndarray:
        """False for returns, cancelled purchases, negative kinds and, if there is a target, all other kinds."""
        if not self.ratings.implicit:
            return np.ones(len(self), dtype=bool)
        return _picks(self.history, self.target)[self.places]

    @cached_property
    def in_basket(self) -> np.ndarray:
        return np.zeros(len(self), dtype=bool) if self.events.baskets is None else self.events.baskets != NO_BASKET

    @cached_property
    def basket_times(self) -> np.ndarray:
        """`times`, with a basket dated by its last pick. A later return that names the basket keeps its own time."""
        if self.events.baskets is None:
            return self.times
        of_picks = pd.Series(np.where(self.is_pick & self.in_basket, self.times, -np.inf))
        return np.maximum(self.times, of_picks.groupby([self.owners, self.events.baskets]).transform("max").to_numpy())

    @cached_property
    def units(self) -> np.ndarray:
        """A code from 0 for what no split may cut in two: each basket, and each event that is in none."""
        rows = np.arange(len(self))
        if self.events.baskets is None:
            return rows
        keys = [self.owners, np.where(self.in_basket, self.events.baskets, -1 - rows), self.basket_times]
        return pd.Series(rows).groupby(keys, sort=False).ngroup().to_numpy()

    @property
    def has_common_repeats(self) -> bool:
        history = self.history
        if not isinstance(history, ClickHistory):
            return False
        repeats, picks = history.count_repeats()
        return repeats > 0 and repeats >= history.COMMON_REPEATS * picks

    def latest(self, values: np.ndarray, among: np.ndarray) -> np.ndarray:
        """For each event, the largest of `values` over its user's flagged events, or -inf."""
        largest = np.full(len(self.ratings.users), -np.inf)
        np.maximum.at(largest, self.owners[among], values[among].astype(float))
        return largest[self.owners]

    def training_part(self, flags: np.ndarray) -> "Log":
        """These events, which know nothing of the others: a purchase that is returned later is still a pick."""
        return Log(self.ratings._of_events(flags), self.negative, self.target)

    def test_part(self, flags: np.ndarray) -> "Log":
        """These events, judged by the whole log: a purchase is no pick, wherever its return is."""
        part = self.training_part(flags)
        part.is_pick = self.is_pick[flags]
        return part


def times_picked(history: History, kind: str | None = None) -> sparse.csr_array:
    """Users x items: the number of each pair's picks, whatever their quantities. `kind` leaves out the other kinds."""
    picks = _picks(history, kind)
    pairs = history.owners[picks], history.events.items[picks]
    return sparse.csr_array((np.ones(len(pairs[0]), np.float32), pairs), shape=history.shape)


def _picks(history: History, kind: str | None) -> np.ndarray:
    if not isinstance(history, ClickHistory):
        return np.ones(len(history.events), dtype=bool)
    picks = history.pick_counts() > 0
    return picks if kind is None else picks & history.of_kind(np.array(history.kinds.names) == kind)
