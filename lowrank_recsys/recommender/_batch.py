"""The users whom one call asks about, with their stored and their recent events."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from lowrank_recsys._core.ids import UNKNOWN
from lowrank_recsys._history import Events, History
from lowrank_recsys.recommender._state import Fitted


@dataclass(frozen=True)
class Batch:
    """Each array has an entry for each user.

    Attributes
    ----------
    users
        The position in the model, or -1.
    rows
        The row of `history`, or -1 for no events.
    changed
        Whether that row has events that the model does not hold.
    when
        The time that the list is for, or NaN.
    """

    history: History
    users: np.ndarray
    rows: np.ndarray
    changed: np.ndarray
    when: np.ndarray

    @classmethod
    def of(cls, fitted: Fitted, users: np.ndarray) -> Self:
        now = fitted.history.now
        when = np.full(len(users), np.nan if now is None else now)
        return cls(fitted.history, users, users, np.zeros(len(users), dtype=bool), when)

    @classmethod
    def with_recent(cls, fitted: Fitted, users: np.ndarray, owners: np.ndarray, events: Events) -> Self:
        """`owners` are positions in `users`."""
        stored, when = fitted.history, cls.of(fitted, users).when
        if events.times is None:
            when[users == UNKNOWN] = np.nan  # nothing says when a newcomer gave these ratings
        else:
            np.fmax.at(when, owners, events.times)
        history = stored.of_users(users).merged(owners, stored.dated(events), (len(users), stored.n_items))
        return cls(history, users, np.arange(len(users)), np.bincount(owners, minlength=len(users)) > 0, when)

    @classmethod
    def of_newcomer(cls, fitted: Fitted, events: Events) -> Self:
        return cls.with_recent(fitted, np.array([UNKNOWN]), np.zeros(len(events), np.int32), events)

    @classmethod
    def of_each(cls, fitted: Fitted, users: np.ndarray, recent: Sequence[Events]) -> Self:
        """As if `with_recent` were called for each user alone, with their own events."""
        if not any(recent):
            return cls.of(fitted, users)
        owners = np.repeat(np.arange(len(users), dtype=np.int32), list(map(len, recent)))
        batch = cls.with_recent(fitted, users, owners, Events.joined(list(map(fitted.history.dated, recent))))
        batch.when[(users == UNKNOWN) & [events.times is None for events in recent]] = np.nan
        return batch

    def without_each(self, items: np.ndarray) -> Self:
        """This batch's one user again and again, each time without the events of one of `items`."""
        copies = self[np.zeros(len(items), np.intp)]
        history, none = copies.histories(), np.zeros(len(items), dtype=bool)
        dropped = history.events.items == items[history.owners]
        history = history.without(none, np.zeros(history.n_items, dtype=bool), dropped)
        return type(self)(history, copies.users, np.arange(len(items)), ~none, copies.when)

    def __len__(self) -> int:
        return len(self.users)

    def __getitem__(self, some: np.ndarray | slice) -> Self:
        return type(self)(self.history, self.users[some], self.rows[some], self.changed[some], self.when[some])

    def histories(self) -> History:
        """A row for each user."""
        return self.history.of_users(self.rows)
