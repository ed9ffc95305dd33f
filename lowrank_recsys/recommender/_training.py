"""A log of ratings or clicks from any source: two id maps, a scale, and the events by position."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Self

import numpy as np
from scipy import sparse
from surprise import Dataset, Trainset

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import IdMap
from lowrank_recsys._history import Events, History
from lowrank_recsys.data import Ratings, load_ratings

Scale = tuple[float, float]


@dataclass(frozen=True)
class Training:
    """The events are in order of arrival, and `owners` has the user of each."""

    users: IdMap
    items: IdMap
    scale: Scale
    owners: np.ndarray
    events: Events
    implicit: bool = False
    reading: Mapping[str, Any] = field(default_factory=dict)

    def timed_unless(self, untimed: bool) -> Self:
        return replace(self, events=self.events.untimed()) if untimed else self

    def merged_into(self, empty: History, shape: tuple[int, int]) -> History:
        history = empty.merged(self.owners, self.events, shape)
        if repeats := len(self.events) - len(history.events):  # the loader leaves none, but a Trainset may hold some
            notify(
                f"The training set repeats user-item pairs: the last rating of each is kept and {repeats:,} left out. "
                "For another rule, pass load_ratings(..., duplicates=...)."
            )
        return history


def read_training(data: Any) -> Training:
    """Take a Trainset, `Ratings`, or anything that `load_ratings` takes."""
    if isinstance(data, Trainset):
        return _from_trainset(data)
    if isinstance(data, Dataset):
        raise InputError("A Surprise Dataset is not yet a training set. Pass data.build_full_trainset().")
    ratings = data if isinstance(data, Ratings) else load_ratings(data, blanks="error")
    owners, events = ratings._log()
    if not len(events):
        raise InputError("There are no ratings to fit.")
    # The scale of clicks would need their pairs added up, which is the history's work.
    low, high = (0, 0) if ratings.implicit else ratings.scale
    users, items = IdMap(ratings.users, "user"), IdMap(ratings.items, "item")
    return Training(users, items, (float(low), float(high)), owners, events, ratings.implicit, dict(ratings._reading))


def _from_trainset(trainset: Trainset) -> Training:
    users = _raw_ids(trainset._raw2inner_id_users, "user")
    items = _raw_ids(trainset._raw2inner_id_items, "item")
    rows = [trainset.ur.get(user, ()) for user in range(len(users))]
    owners = np.repeat(np.arange(len(users), dtype=np.int32), list(map(len, rows)))
    if not len(owners):
        raise InputError("The training set has no ratings.")
    try:
        # One pass, because the tuples lie scattered in memory and visiting them takes most of the time.
        entries = np.fromiter(map(tuple, chain.from_iterable(rows)), [("item", np.int32), ("rating", np.float64)])
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The training set holds a rating that is no number: {error}.") from None
    events = Events(entries["item"].copy(), entries["rating"].copy())
    _refuse_non_finite(owners, events, users, items)
    return Training(users, items, _checked_scale(trainset.rating_scale, events.values), owners, events)


def _raw_ids(inner_of: dict[Any, int], role: str) -> IdMap:
    ids = IdMap(sorted(inner_of, key=inner_of.__getitem__), role)
    if ids.index.hasnans:
        raise InputError(f"The training set has ratings with no {role} id (None or NaN). Drop those rows.")
    return ids


def _refuse_non_finite(owners: np.ndarray, events: Events, users: IdMap, items: IdMap) -> None:
    bad = np.flatnonzero(~np.isfinite(events.values))
    if len(bad):
        (user,), (item,) = users.index[owners[bad[:1]]].tolist(), items.index[events.items[bad[:1]]].tolist()
        raise InputError(
            f"Ratings must be finite, but user {user!r} gave item {item!r} {events.values[bad[0]]} "
            f"(NaN or infinite ratings: {len(bad):,}). Drop those rows."
        )


def _checked_scale(declared: Scale, values: np.ndarray) -> Scale:
    """The declared scale, unless the ratings contradict it."""
    low, high = map(float, declared)
    least, most = float(values.min()), float(values.max())
    if low <= least and most <= high:
        return low, high
    notify(
        f"The ratings run from {least:g} to {most:g}, outside the training set's rating_scale of {low:g} to {high:g}. "
        f"Predictions are clipped to the ratings' range. Set Reader(rating_scale=({least:g}, {most:g}))."
    )
    return least, most


def as_trainset(users: IdMap, items: IdMap, scale: Scale, matrix: sparse.csr_array) -> Trainset:
    """A Trainset whose inner ids are the positions in the training matrix."""

    def lists(matrix: sparse.csr_array) -> dict[int, list[tuple[int, float]]]:
        pairs = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
        return defaultdict(list, enumerate(pairs[span] for span in map(slice, matrix.indptr, matrix.indptr[1:])))

    inner = ({raw: at for at, raw in enumerate(ids.index.tolist())} for ids in (users, items))
    return Trainset(lists(matrix), lists(matrix.T.tocsr()), *matrix.shape, matrix.nnz, scale, *inner)
