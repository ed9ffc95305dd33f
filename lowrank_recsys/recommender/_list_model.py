"""The calls into the model behind the lists, and the changes that wait for it while nobody asks for a list.

A change can be applied at once or replayed later, with the same result. So it makes no difference to a list whether
the model was built before an update or after it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from lowrank_recsys._history import ClickHistory, Events, History
from lowrank_recsys.recommender._attributes import Sides, solver_context
from lowrank_recsys.solvers import Context, Exposure, Histories, Options, fit_exposure, reduce_exposure, update_exposure

# The first list pays for replaying the changes that wait. Past this many, the writer builds the model instead.
MOST_WAITING = 200


class TrainingData(NamedTuple):
    """All that the models learn from."""

    history: History
    attributes: Sides

    @property
    def context(self) -> Context:
        return solver_context(self.history.matrix_times, self.attributes)


def fit_list_model(data: TrainingData, options: Options) -> Exposure:
    return fit_exposure(data.history.matrix, options, data.context, implicit=isinstance(data.history, ClickHistory))


def pick_weights(exposure: Exposure, histories: History, users: np.ndarray) -> np.ndarray:
    """A weight for each row of `histories` and each item. `users` has each row's position in the model, or -1."""
    return exposure.pick_weights(Histories(histories.matrix, histories.matrix_times, users))


def contributions(exposure: Exposure, history: History, user: int, items: np.ndarray) -> np.ndarray:
    """What each entry in the matrix of one user's history adds to their chance of picking each of `items`."""
    return exposure.contributions(Histories(history.matrix, history.matrix_times, np.array([user])), items)


@dataclass(frozen=True, eq=False)
class Addition:
    """New events with their users, the shape after them, and the attributes of each side that got a new table."""

    users: np.ndarray
    events: Events
    shape: tuple[int, int]
    attributes: Sides

    @property
    def matrix(self) -> sparse.csr_array:
        """Has an entry for each pair that got an event. For ratings it is the new rating."""
        return sparse.csr_array((self.events.values, (self.users, self.events.items)), shape=self.shape)

    def applied(self, data: TrainingData) -> TrainingData:
        sides = zip(self.attributes, data.attributes, self.shape, strict=True)
        users, items = (new or (old and old.grown(count)) for new, old, count in sides)
        return TrainingData(data.history.merged(self.users, self.events, self.shape), (users, items))

    def followed(self, exposure: Exposure, before: TrainingData, after: TrainingData, options: Options) -> Exposure:
        matrices = before.history.matrix, after.history.matrix, self.matrix
        return update_exposure(exposure, *matrices, options, after.context)


@dataclass(frozen=True, eq=False)
class Removal:
    """The positions of the users, the items and the single events that go."""

    users: np.ndarray
    items: np.ndarray
    events: np.ndarray

    def kept(self, before: History) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the users and of the items that stay."""
        return np.delete(np.arange(before.shape[0]), self.users), np.delete(np.arange(before.shape[1]), self.items)

    def applied(self, data: TrainingData) -> TrainingData:
        history = data.history
        flags = [np.zeros(count, dtype=bool) for count in (*history.shape, len(history.events))]
        for some, positions in zip(flags, (self.users, self.items, self.events), strict=True):
            some[positions] = True
        sides = zip(data.attributes, self.kept(history), strict=True)
        users, items = (side and side.reduced(rows) for side, rows in sides)
        return TrainingData(history.without(*flags), (users, items))

    def followed(self, exposure: Exposure, before: TrainingData, after: TrainingData, options: Options) -> Exposure:
        matrices = before.history.matrix, after.history.matrix
        return reduce_exposure(exposure, *matrices, *self.kept(before.history), options, after.context)


Change = Addition | Removal


@dataclass(frozen=True, eq=False)
class Backlog:
    """The data of the last full fit, and the changes since. It holds removed data, so it is never stored."""

    data: TrainingData
    changes: tuple[Change, ...] = ()

    def then(self, change: Change) -> Self:
        return replace(self, changes=(*self.changes, change))

    def replayed(self, options: Options) -> Exposure:
        before, exposure = self.data, fit_list_model(self.data, options)
        for change in self.changes:
            after = change.applied(before)
            before, exposure = after, change.followed(exposure, before, after, options)
        return exposure
