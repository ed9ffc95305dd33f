"""A training part, a test part, and the lists that are asked for."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from surprise import Trainset

from lowrank_recsys._core.ids import as_index
from lowrank_recsys._core.sparse import cells, mask_of
from lowrank_recsys._history import History
from lowrank_recsys.data import match_ids
from lowrank_recsys.evaluation._log import Log, times_picked


@dataclass(frozen=True)
class Protocol:
    """What a split means for the algorithms.

    Attributes
    ----------
    by_time : bool
        No user's test event is older than their training events, so lists may use times.
    sequential : bool
        The test is of the very next item, basket or click.
    include_rated : bool
        Lists may hold what the user has picked before.
    holds_out_items : bool
        Training sees none of the test items, and lists choose among those alone.
    """

    by_time: bool = False
    sequential: bool = False
    include_rated: bool = False
    holds_out_items: bool = False


class Cases(NamedTuple):
    """A case is one list to make. Both arrays have a row for each case and a column for each test event.

    `shown` has the events that an algorithm is told of when it makes the list, and `tested` those that the list is
    scored on. Case u is the test part's user u, unless the cases are `anonymous`.
    """

    shown: sparse.csr_array
    tested: sparse.csr_array
    anonymous: bool = False


def user_cases(test: Log, shown: np.ndarray | None = None) -> Cases:
    """A case for each user, which is tested on all their events but the flagged ones."""

    def by_user(flags: np.ndarray) -> sparse.csr_array:
        shape = len(test.ratings.users), len(test)
        return sparse.csr_array((flags[flags], (test.owners[flags], np.flatnonzero(flags))), shape=shape)

    shown = np.zeros(len(test), dtype=bool) if shown is None else shown
    return Cases(by_user(shown), by_user(~shown))


class Fold:
    """A user's or an item's code is its position in `user_ids` or `item_ids`."""

    def __init__(self, train: Log, test: Log, protocol: Protocol, cases: Cases | None = None) -> None:
        self.train, self.test, self.protocol = train, test, protocol
        self.cases = user_cases(test) if cases is None else cases

    @cached_property
    def user_ids(self) -> list[Hashable]:
        """The training part's users, then the test part's. One who is in both has the first of their two codes."""
        return self.train.ratings.users.tolist() + self.test.ratings.users.tolist()

    @cached_property
    def item_ids(self) -> list[Hashable]:
        return self.train.ratings.items.tolist() + self.test.ratings.items.tolist()

    @cached_property
    def test_users(self) -> np.ndarray:
        """The code of each test event's user."""
        return codes_in(self.train.ratings.users, self.test.ratings.users)[self.test.owners]

    @cached_property
    def test_items(self) -> np.ndarray:
        return codes_in(self.train.ratings.items, self.test.ratings.items)[self.test.events.items]

    @cached_property
    def new_items(self) -> np.ndarray | None:
        """The codes of the held-out items, if whole items are held out."""
        return np.unique(self.test_items) if self.protocol.holds_out_items else None

    @cached_property
    def trainset(self) -> Trainset:
        """The training part for Surprise, which the peers share."""
        return self.train.ratings.to_surprise().build_full_trainset()

    def item_codes(self, ids: pd.Index) -> np.ndarray:
        """The code of each of these distinct items. Those in neither part get codes beyond `item_ids`."""
        trained, tested = self.train.ratings.items, self.test.ratings.items
        codes = codes_in(trained, ids)
        return np.where(codes < len(trained), codes, len(trained) + codes_in(tested, ids))

    @cached_property
    def case_users(self) -> np.ndarray:
        """The code of each case's user, or -1 if training has not seen them."""
        if self.cases.anonymous:
            return np.full(self.cases.shown.shape[0], -1)
        codes = codes_in(self.train.ratings.users, self.test.ratings.users)
        return np.where(codes < len(self.train.ratings.users), codes, -1)

    @cached_property
    def case_ids(self) -> pd.Index:
        """Each case's user id. Anonymous cases get ids that no training user has."""
        users = self.train.ratings.users
        if not self.cases.anonymous:
            return as_index([self.user_ids[code] for code in codes_in(users, self.test.ratings.users).tolist()])
        prefix = "session "
        while users.astype(str).str.startswith(prefix).any():
            prefix += "_"
        return as_index([f"{prefix}{case}" for case in range(len(self.case_users))])

    @property
    def has_shown_events(self) -> np.ndarray:
        return np.diff(self.cases.shown.indptr) > 0

    @cached_property
    def histories(self) -> History:
        """A row for each case, with its user's training events and the shown ones."""
        cases, rows = cells(self.cases.shown)
        trained = replace(self.train.history.of_users(self.case_users), n_items=len(self.item_ids))
        if not len(rows):
            return trained
        shown = replace(self.test.events[rows], items=self.test_items[rows].astype(np.int32))
        return trained.merged(cases, shown, trained.shape)

    @cached_property
    def seen(self) -> sparse.csr_array:
        """Cases x items: True for what is not new. With a target, only an event of that kind makes an item so."""
        target = self.train.target
        return mask_of(self.histories.seen if target is None else times_picked(self.histories, target)).astype(bool)

    @cached_property
    def held_out(self) -> pd.DataFrame:
        """The picks that lists are scored on: the columns case, item (a code), rating and is_repeat."""
        cases, rows = cells(self.cases.tested)
        is_pick = self.test.is_pick[rows]
        cases, rows = cases[is_pick], rows[is_pick]
        items = self.test_items[rows]
        # A rating of a rated pair is a fault of the split and no repeat, so it stays a hit that every list misses.
        can_repeat = self.train.ratings.implicit and len(rows)
        is_repeat = self.seen[cases, items] if can_repeat else np.zeros(len(rows), dtype=bool)
        columns = {"case": cases, "item": items, "rating": self.test.events.values[rows], "is_repeat": is_repeat}
        return pd.DataFrame(columns)


def codes_in(known: pd.Index, ids: pd.Index) -> np.ndarray:
    """Each id's position in `known` or, if it is not there, its own position after all of those."""
    # Two files may read the same id as a number and as text.
    codes = known.get_indexer(match_ids(ids, known))
    return np.where(codes < 0, len(known) + np.arange(len(ids)), codes)
