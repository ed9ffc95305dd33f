"""SciPy's sparse matrices, in memory or saved with `save_npz`."""

from typing import IO

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data import _limits
from lowrank_recsys.data._notes import NoRatings
from lowrank_recsys.data._readers.streams import DAMAGE
from lowrank_recsys.data._table import FrameTable


class SparseTable(FrameTable):
    """A row for each stored entry. `shape` is the matrix's, which counts its empty rows and columns too."""

    unit = "entry"

    def __init__(self, matrix: sparse.sparray, name: str = "the sparse matrix") -> None:
        if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
            raise InputError("A sparse matrix of ratings must have two dimensions, users and items, and real values.")
        if max(*matrix.shape, matrix.nnz) > _limits.ROWS:
            raise InputError(f"The sparse matrix has more rows, columns or entries than the limit of {_limits.ROWS:,}.")
        if not matrix.nnz:
            raise NoRatings("The sparse matrix is empty: it holds no ratings.")
        entries = matrix.tocoo(copy=False)
        if matrix.format == "bsr":  # its blocks are padded with zeros that nobody stored
            entries = entries.copy()
            entries.eliminate_zeros()
        values = entries.data.view(np.uint8) if entries.dtype == bool else entries.data
        super().__init__(pd.DataFrame({"user": entries.row, "item": entries.col, "rating": values}, copy=False), name)
        self.shape: tuple[int, int] = matrix.shape
        self.origin = {"layout": "sparse"}


def npz_table(file: IO[bytes], name: str) -> SparseTable:
    try:
        matrix = sparse.load_npz(file)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    except (ValueError, KeyError, TypeError, AttributeError, MemoryError, *DAMAGE) as error:
        raise InputError(
            f"{name} holds NumPy arrays, but no sparse matrix that can be read ({error}). "
            "Save the ratings with scipy.sparse.save_npz, or as CSV."
        ) from error
    return SparseTable(matrix, name)
