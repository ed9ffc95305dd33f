"""Changes to the training data, which wait for the list model while nobody asks for a list.

A change can be applied at once or replayed later, with the same result. So it makes no difference to a list whether
the model was built before an update or after it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import flags_at
from lowrank_recsys._history import Events, History
from lowrank_recsys.recommender._attributes import Sides, padded_positions, solver_context
from lowrank_recsys.solvers import Context, ListModel, Options, fit_lists, follow_change

# The first list pays for replaying the changes that wait. Past this many, the writer builds the model instead.
MOST_WAITING = 200


class TrainingData(NamedTuple):
    """All that the models learn from."""

    history: History
    attributes: Sides

    @property
    def context(self) -> Context:
        return solver_context(self.history.matrix_times, self.attributes)


def fit_list_model(data: TrainingData, options: Options) -> ListModel:
    return fit_lists(data.history, data.context, options)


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

    def followed(self, lists: ListModel, before: TrainingData, after: TrainingData, options: Options) -> ListModel:
        users, items = (padded_positions(*counts) for counts in zip(before.history.shape, self.shape, strict=True))
        return follow_change(lists, after.history, after.context, options, users, items, len(self.events))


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
        flags = map(flags_at, (self.users, self.items, self.events), (*history.shape, len(history.events)))
        sides = zip(data.attributes, self.kept(history), strict=True)
        users, items = (side and side.reduced(rows) for side, rows in sides)
        return TrainingData(history.without(*flags), (users, items))

    def followed(self, lists: ListModel, before: TrainingData, after: TrainingData, options: Options) -> ListModel:
        n_removed = len(before.history.events) - len(after.history.events)
        return follow_change(lists, after.history, after.context, options, *self.kept(before.history), n_removed)


Change = Addition | Removal


@dataclass(frozen=True, eq=False)
class Backlog:
    """The data of the last full fit, and the changes since. It holds removed data, so it is never stored."""

    data: TrainingData
    changes: tuple[Change, ...] = ()

    def then(self, change: Change) -> Self:
        return replace(self, changes=(*self.changes, change))

    def replayed(self, options: Options) -> ListModel:
        before, lists = self.data, fit_list_model(self.data, options)
        for change in self.changes:
            after = change.applied(before)
            before, lists = after, change.followed(lists, before, after, options)
        return lists
