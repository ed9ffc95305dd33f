"""What `complete` takes, turned into a list of observed entries."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data import Ratings
from lowrank_recsys.solvers import Entries

# The estimate and its standard deviations then take 1.6 GB each. MovieLens 1M has 22 million cells.
MAX_CELLS = 200_000_000


@dataclass(frozen=True)
class Observed:
    """Finite values at distinct entries, with the source's labels and rating scale if it had them."""

    values: np.ndarray
    entries: Entries
    labels: tuple[pd.Index, pd.Index] | None = None
    scale: tuple[float, float] | None = None


def check_cells(shape: tuple[int, ...]) -> None:
    """Refuse a shape whose dense result would be too large."""
    if len(shape) != 2:
        raise InputError(f"The matrix must have two dimensions, but its shape is {shape}.")
    cells = int(shape[0]) * int(shape[1])
    if cells > MAX_CELLS:
        raise InputError(
            f"The result would be a dense {shape[0]:,} x {shape[1]:,} matrix of {cells:,} cells, and the limit is "
            f"{MAX_CELLS:,}. Take a part of it, or fit RSVM() and ask its predict_frame for the entries you need."
        )


def read_observed(data: Any) -> Observed:
    if isinstance(data, Ratings):
        if data.implicit:
            raise InputError(
                "These are clicks, which have no missing values to fill in. Fit RSVM() for lists of items."
            )
        check_cells(data.shape)
        return _observed(
            data.values, data.user_codes, data.item_codes, data.shape, (data.users, data.items), data.scale
        )
    if isinstance(data, str | os.PathLike):
        raise InputError("complete takes a matrix, not a name. For a rating file, use complete(load_ratings(path)).")
    if sparse.issparse(data):
        return _from_sparse(data)
    if hasattr(data, "shape"):
        check_cells(tuple(data.shape))
    labels = (data.index, data.columns) if isinstance(data, pd.DataFrame) else None
    table = _from_frame(data) if isinstance(data, pd.DataFrame) else _from_array(data)
    check_cells(table.shape)
    rows, cols = np.nonzero(~np.isnan(table))
    return _observed(table[rows, cols], rows, cols, table.shape, labels)


def _observed(
    values: np.ndarray,
    rows: np.ndarray,
    cols: np.ndarray,
    shape: tuple[int, ...],
    labels: tuple[pd.Index, pd.Index] | None = None,
    scale: tuple[float, float] | None = None,
) -> Observed:
    if not len(values):
        raise InputError("The matrix has no observed entries. Give at least one value that is not NaN.")
    if len(infinite := np.flatnonzero(np.isinf(values))):
        place = f"row {rows[infinite[0]]}, column {cols[infinite[0]]}"
        raise InputError(f"The entry at {place} (counted from 0) is infinite. Use NaN for an entry that is unknown.")
    return Observed(values, Entries(rows, cols, (int(shape[0]), int(shape[1]))), labels, scale)


def _from_sparse(matrix: Any) -> Observed:
    check_cells(matrix.shape)
    stored = sparse.coo_array(matrix)
    places, first = np.unique(np.ravel_multi_index(stored.coords, stored.shape), return_index=True)
    if len(places) < stored.nnz:
        raise InputError(
            f"The sparse matrix stores {stored.nnz - len(places):,} of its entries more than once. Call its "
            "sum_duplicates() if they are meant to add up, or keep one value for each entry."
        )
    values = _from_array(stored.data)
    known = first[~np.isnan(values[first])]
    return _observed(values[known], stored.row[known], stored.col[known], stored.shape)


def _from_frame(frame: pd.DataFrame) -> np.ndarray:
    names = [name.lower() for name in frame.columns if isinstance(name, str)]
    if frame.shape[1] <= 4 and "rating" in names and any(name.startswith("user") for name in names):
        raise InputError(
            "This DataFrame looks like a list of ratings, not a matrix. Use complete(load_ratings(frame)), or "
            "complete(frame.to_numpy()) if it really is a matrix."
        )
    if all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return frame.to_numpy(dtype=np.float64, na_value=np.nan)
    columns = []
    for name, column in frame.items():
        try:
            columns.append(_from_array(column.to_numpy()))
        except InputError as error:
            raise InputError(f"Column {name!r}: {error} If it holds labels, move it away with set_index.") from error
    return np.column_stack(columns)


def _from_array(data: Any) -> np.ndarray:
    """As float64, with NaN for whatever is masked or missing. It may be the caller's own array."""
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise InputError("The matrix's rows differ in length. Fill the short ones with NaN.") from error
    if array.dtype.kind == "O":
        array = np.where(pd.isna(array), np.nan, array)
        odd = next((cell for cell in array.flat if isinstance(cell, str | bytes | complex)), None)
        if odd is not None:
            raise InputError(f"The matrix must hold real numbers, but holds {odd!r:.40}. Use NaN for unknown entries.")
    elif array.dtype.kind not in "biuf":
        raise InputError(f"The matrix must hold real numbers, but its type is {array.dtype}. Convert it first.")
    try:
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The matrix must hold real numbers, with NaN for unknown entries ({error}).") from error
    return np.where(np.ma.getmaskarray(data), np.nan, array) if np.ma.isMaskedArray(data) else array
