"""New ratings into a fitted model."""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.errors import InputError, Notice
from lowrank_recsys._core.sparse import cells, position_type
from lowrank_recsys.data import Ratings
from lowrank_recsys.recommender._arguments import check_near_scale
from lowrank_recsys.recommender._fitted import Fitted
from lowrank_recsys.recommender._training import read_training
from lowrank_recsys.solvers import Options

# A few new ratings say nothing of the scale, so the loader must not judge them by it: `check_near_scale` does.
_ANY_SCALE = (-sys.float_info.max / 2, sys.float_info.max / 2)


def updated(fitted: Fitted, new_ratings: Any, options: Options) -> Fitted:
    """The model of the old and the new ratings together. `fitted` is left as it is."""
    if isinstance(new_ratings, list | pd.DataFrame | Ratings) and not len(new_ratings):
        return fitted
    new = read_training(new_ratings, scale=_ANY_SCALE)
    scale = check_near_scale(new.matrix.data, fitted.scale)
    users, user_codes = fitted.users.extended(new.users.index)
    items, item_codes = fitted.items.extended(new.items.index)
    rows, columns = cells(new.matrix)
    where = user_codes[rows].astype(np.int32), item_codes[columns].astype(np.int32)
    changes = sparse.csr_array((new.matrix.data, where), shape=(len(users), len(items)))
    if changes.nnz < new.matrix.nnz:
        raise InputError("The new ratings hold one pair twice, with ids such as 7 and '7'. Use ids of one type.")
    ratings = _merged(fitted.ratings, changes)
    if replaced := fitted.ratings.nnz + changes.nnz - ratings.nnz:
        warnings.warn(f"Earlier ratings replaced by new ones of the same pair: {replaced:,}.", Notice, stacklevel=3)
    model = fitted.model.updated(fitted.ratings, ratings, changes, options)
    return Fitted(
        users=users, items=items, scale=scale, source=ratings, model=model, options=options, titles=fitted.titles
    )


def _merged(old: sparse.csr_array, changes: sparse.csr_array) -> sparse.csr_array:
    """`old`, grown to the shape of `changes` and overwritten by them. Sparse arithmetic would drop ratings of zero."""
    starts = np.pad(old.indptr, (0, changes.shape[0] - old.shape[0]), mode="edge")
    rows, columns = cells(changes)
    places = _insertion_points(old.indices, starts[rows], starts[rows + 1], columns)
    added = (places == starts[rows + 1]) | (old.indices.take(places, mode="clip") != columns)
    data = np.insert(old.data, places[added], changes.data[added])
    data[(places + np.cumsum(added))[~added]] = changes.data[~added]
    indices = np.insert(old.indices, places[added], columns[added])
    starts = starts + np.searchsorted(rows[added], np.arange(len(starts)))
    return sparse.csr_array((data, indices, starts.astype(position_type(len(data)))), shape=changes.shape)


def _insertion_points(values: np.ndarray, low: np.ndarray, high: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`searchsorted` for each of `wanted` in its own sorted stretch, `values[low:high]`."""
    low, high = low.astype(np.int64), high.astype(np.int64)
    while (searching := low < high).any():
        middle = (low + high) // 2
        right = searching & (values.take(middle, mode="clip") < wanted)
        low, high = np.where(right, middle + 1, low), np.where(right, high, middle)
    return low
