"""The forms in which callers pass pairs, ids and a newcomer's ratings."""

import math
import os
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from surprise import Trainset

from lowrank_recsys._core.errors import InputError, Notice
from lowrank_recsys._core.ids import UNKNOWN, IdMap, as_index
from lowrank_recsys.data import Ratings
from lowrank_recsys.data._detection.names import rank
from lowrank_recsys.recommender._training import Scale

Pairs: TypeAlias = pd.DataFrame | Ratings | Iterable[Sequence[Hashable]]
RatingSource: TypeAlias = Trainset | Pairs | str | os.PathLike[str]
Ids: TypeAlias = Hashable | Iterable[Hashable]
ItemFilter: TypeAlias = Ids | Mapping[Hashable, Ids]

# A scale found from few ratings may lack its ends. A rating further off than this share of its width is an error.
SCALE_SLACK = 0.5

# The concrete types first, because asking an abstract class is slow.
_NUMBERS = (float, int, Real, Decimal)


def pair_columns(pairs: Any) -> tuple[pd.Series, pd.Series]:
    """The users and the items of a frame, of `Ratings`, or of rows that start with a user and an item."""
    if isinstance(pairs, Ratings):
        pairs = pairs.frame
    elif isinstance(pairs, Mapping) and {"user", "item"} <= set(pairs):
        pairs = pd.DataFrame(pairs)
    if isinstance(pairs, pd.DataFrame):
        users, items = (pairs.iloc[:, at] for at in _id_positions(pairs.columns))
        return users, items
    rows = pairs.tolist() if isinstance(pairs, np.ndarray) else list(pairs) if _is_many(pairs) else [pairs]
    if not all(isinstance(row, tuple | list | np.ndarray) and len(row) >= 2 for row in rows):
        raise InputError("Pass the pairs as a DataFrame with columns user and item, or as a list of (user, item).")
    users, items = (pd.Series(as_index([row[at] for row in rows])) for at in (0, 1))
    return users, items


def _id_positions(columns: pd.Index) -> tuple[int, int]:
    """Where the user and the item are: by name or, if no name says, first and second."""
    user, item = (_named(role, columns) for role in ("user", "item"))
    if user is not None and item is not None and user != item:
        return user, item
    if len(columns) == 2 and (user == 1 or item == 0):
        return 1, 0
    if len(columns) >= 2 and user in (None, 0) and item in (None, 1):
        return 0, 1
    raise InputError(f"Cannot tell the ids among the columns {list(columns)}. Name two columns user and item.")


def _named(role: str, columns: pd.Index) -> int | None:
    """The column whose name fits the role best, by the rules of `load_ratings`."""
    fits = {at: fit for at, name in enumerate(columns) if (fit := rank(role, str(name))) is not None}
    return min(fits, key=fits.__getitem__, default=None)


def _is_many(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) > 0


def one_or_many(ids: Any, known: IdMap) -> pd.Index:
    """One id or a collection of them, as an index. A tuple is one id if the model knows it as one."""
    if isinstance(ids, pd.DataFrame) or getattr(ids, "ndim", 1) > 1:
        raise InputError(f"Pass the {known.role}s as one id or a list of ids, not as a table.")
    if not _is_many(ids) or (isinstance(ids, tuple) and ids in known):
        return as_index([ids])
    return as_index(ids)


def check_near_scale(values: np.ndarray, scale: Scale) -> Scale:
    """Refuse new ratings far off the model's scale, tell of those just off it, and give the scale that holds all."""
    low, high = scale
    least, most = float(values.min(initial=low)), float(values.max(initial=high))
    excess = max(low - least, most - high)
    if excess > 0:
        fault = f"The rating {least if low - least == excess else most:g} is off the model's scale, {low:g} to {high:g}"
        if excess > SCALE_SLACK * (high - low) > 0:
            raise InputError(f"{fault}. Correct it, or fit the model to load_ratings(..., scale=(low, high)).")
        warnings.warn(f"{fault}. It is used as it is.", Notice, stacklevel=2)
    return least, most


def newcomer_ratings(ratings: Any, items: IdMap, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
    """The sorted positions of the known items that a newcomer has rated, and the ratings."""
    if not isinstance(ratings, Mapping | pd.Series):
        raise InputError("Pass the ratings as {item: rating}, or as a Series of ratings indexed by item.")
    ids, given = [item for item, _ in ratings.items()], [rating for _, rating in ratings.items()]
    for item, rating in zip(ids, given, strict=True):
        if not (isinstance(rating, _NUMBERS) and math.isfinite(rating)):
            raise InputError(f"The rating of item {item!r} is {rating!r}. It must be a finite number.")
    values = np.array(given, dtype=np.float64)
    check_near_scale(values, scale)
    codes = items.codes(ids)
    known = codes != UNKNOWN
    if not known.all():
        example = ids[known.argmin()]
        if not known.any():
            raise InputError(f"The model knows none of the rated items, such as {example!r}. See model.items_.")
        message = f"Ratings of items that the model does not know are left out: {(~known).sum():,}, first {example!r}."
        warnings.warn(message, Notice, stacklevel=2)
    distinct, first, counts = np.unique(codes[known], return_index=True, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"Item {items.index.tolist()[distinct[counts.argmax()]]!r} is rated twice. Keep one rating.")
    return distinct, values[known][first]
