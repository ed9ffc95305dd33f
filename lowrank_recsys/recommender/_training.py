"""Ratings or clicks as the solvers take them: two id maps, a scale, a canonical sparse matrix and its times."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse
from surprise import Dataset, Trainset

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import IdMap
from lowrank_recsys._core.sparse import only, position_type
from lowrank_recsys.data import Ratings, load_ratings

Scale = tuple[float, float]


@dataclass(frozen=True)
class Training:
    users: IdMap
    items: IdMap
    scale: Scale
    matrix: sparse.csr_array
    times: np.ndarray | None = None  # along `matrix.data`
    implicit: bool = False


def read_training(data: Any, **options: Any) -> Training:
    """Take a Trainset, `Ratings`, or anything that `load_ratings` takes with `options`."""
    if isinstance(data, Trainset):
        return _from_trainset(data)
    if isinstance(data, Dataset):
        raise InputError("A Surprise Dataset is not yet a training set. Pass data.build_full_trainset().")
    ratings = data if isinstance(data, Ratings) else load_ratings(data, blanks="error", **options)
    if not len(ratings):
        raise InputError("There are no ratings to fit.")
    low, high = ratings.scale
    users, items = IdMap(ratings.users, "user"), IdMap(ratings.items, "item")
    return Training(
        users, items, (float(low), float(high)), ratings.to_sparse(), ratings.sparse_times(), ratings.implicit
    )


def _from_trainset(trainset: Trainset) -> Training:
    users = _raw_ids(trainset._raw2inner_id_users, "user")
    items = _raw_ids(trainset._raw2inner_id_items, "item")
    rows = [trainset.ur.get(user, ()) for user in range(len(users))]
    starts = np.cumsum([0, *map(len, rows)])
    if not starts[-1]:
        raise InputError("The training set has no ratings.")
    position = position_type(starts[-1])
    try:
        # One pass, because the tuples lie scattered in memory and visiting them takes most of the time.
        entries = np.fromiter(map(tuple, chain.from_iterable(rows)), [("item", position), ("rating", np.float64)])
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The training set holds a rating that is no number: {error}.") from None
    parts = entries["rating"].copy(), entries["item"].copy(), starts.astype(position)
    # Transposing twice sorts each row in linear time, and keeps repeats in order.
    matrix = sparse.csr_array(parts, shape=(len(users), len(items))).tocsc().tocsr()
    _refuse_non_finite(matrix, users, items)
    matrix = _without_repeats(matrix)
    return Training(users, items, _checked_scale(trainset.rating_scale, matrix.data), matrix)


def _raw_ids(inner_of: dict[Any, int], role: str) -> IdMap:
    ids = IdMap(sorted(inner_of, key=inner_of.__getitem__), role)
    if ids.index.hasnans:
        raise InputError(f"The training set has ratings with no {role} id (None or NaN). Drop those rows.")
    return ids


def _refuse_non_finite(matrix: sparse.csr_array, users: IdMap, items: IdMap) -> None:
    bad = np.flatnonzero(~np.isfinite(matrix.data))
    if len(bad):
        row = np.searchsorted(matrix.indptr, bad[0], side="right") - 1
        (user,), (item,) = users.index[[row]].tolist(), items.index[[matrix.indices[bad[0]]]].tolist()
        raise InputError(
            f"Ratings must be finite, but user {user!r} gave item {item!r} {matrix.data[bad[0]]} "
            f"(NaN or infinite ratings: {len(bad):,}). Drop those rows."
        )


def _without_repeats(matrix: sparse.csr_array) -> sparse.csr_array:
    """Keep the last of each run of entries in one cell."""
    if matrix.has_canonical_format:
        return matrix
    last = np.append(matrix.indices[:-1] != matrix.indices[1:], True)
    last[matrix.indptr[1:] - 1] = True
    notify(
        f"The training set repeats user-item pairs: the last rating of each is kept and {(~last).sum():,} left out. "
        "For another rule, pass load_ratings(..., duplicates=...)."
    )
    return only(matrix, last)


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


def as_trainset(training: Training) -> Trainset:
    """A Trainset whose inner ids are the positions in the training matrix."""

    def lists(matrix: sparse.csr_array) -> dict[int, list[tuple[int, float]]]:
        pairs = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
        return defaultdict(list, enumerate(pairs[span] for span in map(slice, matrix.indptr, matrix.indptr[1:])))

    matrix = training.matrix
    inner = ({raw: at for at, raw in enumerate(ids.index.tolist())} for ids in (training.users, training.items))
    return Trainset(lists(matrix), lists(matrix.T.tocsr()), *matrix.shape, matrix.nnz, training.scale, *inner)
