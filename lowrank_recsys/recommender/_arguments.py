"""The forms in which callers pass ids and a newcomer's ratings."""

import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import UNKNOWN, IdMap, as_index
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._training import Scale

# A scale found from few ratings may lack its ends. A rating further off than this share of its width is an error.
SCALE_SLACK = 0.5

# The concrete types first, because asking an abstract class is slow.
_NUMBERS = (float, int, Real, Decimal)


def _is_many(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) > 0


def one_or_many(ids: Any, known: IdMap) -> pd.Index:
    """One id or a collection of them, as an index. A tuple is one id if the model knows it as one.

    A table of one column is such a collection, and so are rows of one element, as a database gives them.
    """
    ids = _unpacked(ids, known.role)
    index = as_index([ids] if not _is_many(ids) or (isinstance(ids, tuple) and ids in known) else ids)
    if index.dtype == object and index.inferred_type != "string":
        index = as_index(_only_element(row, known) for row in index.tolist())
    # True equals 1, so a mask would be taken for the ids 0 and 1.
    if index.inferred_type == "boolean" and not any(isinstance(one, bool) for one in known.index):
        role = known.role
        raise InputError(
            f"True and False are no {role} ids. For a mask, pass the ids it selects: model.{role}s_[mask]."
        )
    return index


def _unpacked(ids: Any, role: str) -> Any:
    """The cells or rows of a table of one column. What is no table is returned as it is."""
    shape = getattr(ids, "shape", ())
    if len(shape) > 1:
        if shape[1:] != (1,) or sparse.issparse(ids):
            raise InputError(f"Pass the {role}s as one id, a list of ids or a table of one column.")
        if isinstance(ids, pd.DataFrame):
            return ids.iloc[:, 0]
        if not hasattr(ids, "to_pylist"):
            return np.ravel(ids)
    # Arrow's own scalars equal no id.
    return ids.to_pylist() if hasattr(ids, "to_pylist") else ids


def _only_element(row: Any, known: IdMap) -> Any:
    """The id in a row of one element. Anything else, and a row that is itself a known id, is returned as it is."""
    if isinstance(row, str | bytes | int) or row in known:
        return row
    cells = list(row.values()) if isinstance(row, Mapping) else row.tolist() if hasattr(row, "tolist") else row
    return cells[0] if isinstance(cells, Sequence) and not isinstance(cells, str | bytes) and len(cells) == 1 else row


def check_near_scale(values: np.ndarray, scale: Scale) -> Scale:
    """Refuse new ratings far off the model's scale, warn of those just off it, and give the scale that holds all."""
    low, high = scale
    least, most = float(values.min(initial=low)), float(values.max(initial=high))
    excess = max(low - least, most - high)
    if excess > 0:
        fault = f"The rating {least if low - least == excess else most:g} is off the model's scale, {low:g} to {high:g}"
        if excess > SCALE_SLACK * (high - low) > 0:
            raise InputError(f"{fault}. Correct it, or fit the model to load_ratings(..., scale=(low, high)).")
        notify(f"{fault}. It is used as it is.")
    return least, most


def newcomer_row(history: object, fitted: Fitted) -> sparse.csr_array:
    """A newcomer's ratings or counts of the known items, as one row like those of the training matrix."""
    ids, values = _items_and_values(history, fitted)
    if not fitted.implicit:
        check_near_scale(values, fitted.scale)
    codes = fitted.items.codes(ids)
    known = codes != UNKNOWN
    if not known.all():
        example, kind = ids[known.argmin()], "Clicks on" if fitted.implicit else "Ratings of"
        if not known.any():
            rated = "" if fitted.implicit else "rated "
            raise InputError(f"The model knows none of the {rated}items, such as {example!r}. See model.items_.")
        message = f"{kind} items that the model does not know are left out: {(~known).sum():,}, first {example!r}."
        notify(message)
    distinct, groups, repeats = np.unique(codes[known], return_inverse=True, return_counts=True)
    if not fitted.implicit and (repeats > 1).any():
        twice = fitted.items.index.tolist()[distinct[repeats.argmax()]]
        raise InputError(f"Item {twice!r} is rated twice. Keep one rating.")
    sums = np.bincount(groups, values[known]).astype(np.float64)
    return sparse.csr_array((sums, distinct, [0, len(distinct)]), shape=(1, len(fitted.items)))


def _items_and_values(history: object, fitted: Fitted) -> tuple[list[Any], np.ndarray]:
    is_column = isinstance(history, pd.Series) and fitted.implicit and _holds_items(history, fitted.items)
    if is_column or not isinstance(history, Mapping | pd.Series):
        if not fitted.implicit:
            raise InputError("Pass the ratings as {item: rating}, or as a Series of ratings indexed by item.")
        ids = one_or_many(history, fitted.items).tolist()
        return ids, np.ones(len(ids))
    ids, given = [item for item, _ in history.items()], [value for _, value in history.items()]
    for item, value in zip(ids, given, strict=True):
        if not (isinstance(value, _NUMBERS) and math.isfinite(value)):
            noun = "count" if fitted.implicit else "rating"
            raise InputError(f"The {noun} of item {item!r} is {value!r}. It must be a finite number.")
        if fitted.implicit and value <= 0:
            raise InputError(f"The count of item {item!r} is {value!r}. It must be above zero; or leave the item out.")
    return ids, np.array(given, dtype=np.float64)


def _holds_items(series: pd.Series, items: IdMap) -> bool:
    """Whether a Series lists items, as `frame["item"]` does, or gives a count for each item in its index."""
    if series.name == "item" or not pd.api.types.is_numeric_dtype(series):
        return True
    if series.index.name is None and len(series) and all(value in items for value in series.tolist()):
        raise InputError(
            "Cannot tell whether this Series lists items or gives counts by item. "
            "Pass series.tolist() for items, or series.to_dict() for counts."
        )
    return False
