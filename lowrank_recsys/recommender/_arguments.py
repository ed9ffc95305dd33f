"""The forms in which callers pass ids, and the check of new ratings against the scale."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import IdMap, as_index
from lowrank_recsys.recommender._training import Scale

# A scale found from few ratings may lack its ends. A rating further off than this share of its width is an error.
SCALE_SLACK = 0.5


def is_one(ids: object, known: IdMap) -> bool:
    """Whether this is one id, and no collection of them. A tuple is one id if the model knows it as one."""
    is_many = isinstance(ids, Iterable) and not isinstance(ids, str | bytes) and getattr(ids, "ndim", 1) > 0
    return not is_many or (isinstance(ids, tuple) and ids in known)


def one_or_many(ids: Any, known: IdMap) -> pd.Index:
    """One id or a collection of them, as an index.

    A table of one column is such a collection, and so are rows of one element, as a database gives them.
    """
    ids = _unpacked(ids, known.role)
    index = as_index([ids] if is_one(ids, known) else ids)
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
