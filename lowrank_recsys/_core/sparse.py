"""Small operations on CSR arrays whose stored entries count even where they are zero."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

_PARTS = ("data", "indices", "indptr")


def position_type(entries: int) -> type[np.signedinteger]:
    """The smallest type that SciPy takes for the indices of so many entries."""
    return np.int32 if entries <= np.iinfo(np.int32).max else np.int64


def with_entries(matrix: sparse.csr_array, entries: np.ndarray) -> sparse.csr_array:
    """The same cells with other values. The indices are shared, not copied."""
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def mask_of(matrix: sparse.csr_array) -> sparse.csr_array:
    return with_entries(matrix, np.ones(matrix.nnz, dtype=np.float32))


def cells(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices


def flags_at(positions: np.ndarray | list[int], count: int) -> np.ndarray:
    """`count` flags, of which those at these positions are set."""
    flags = np.zeros(count, dtype=bool)
    flags[positions] = True
    return flags


def only(matrix: sparse.csr_array, kept: np.ndarray) -> sparse.csr_array:
    """The matrix without the stored entries whose flag in `kept` is False."""
    # Positions take 8 bytes each, so list the kind of flag that there are fewer of.
    if 2 * np.count_nonzero(kept) < len(kept):
        starts = np.searchsorted(np.flatnonzero(kept), matrix.indptr)
    else:
        starts = matrix.indptr - np.searchsorted(np.flatnonzero(~kept), matrix.indptr)
    starts = starts.astype(matrix.indptr.dtype)
    return sparse.csr_array((matrix.data[kept], matrix.indices[kept], starts), shape=matrix.shape)


def take_rows(matrix: sparse.csr_array, rows: np.ndarray) -> sparse.csr_array:
    """Those rows of the matrix, where -1 is an empty one."""
    found = matrix[rows[rows >= 0]]
    starts = found.indptr[np.append(0, np.cumsum(rows >= 0))]
    return sparse.csr_array((found.data, found.indices, starts), shape=(len(rows), matrix.shape[1]))


def csr_to_arrays(matrix: sparse.csr_array, prefix: str) -> dict[str, np.ndarray]:
    return {prefix + part: getattr(matrix, part) for part in _PARTS}


def csr_from_arrays(arrays: Mapping[str, np.ndarray], prefix: str, shape: tuple[int, int]) -> sparse.csr_array:
    """Raises KeyError or ValueError unless the arrays are a canonical matrix of that shape."""
    data, indices, starts = (arrays[prefix + part] for part in _PARTS)
    if data.dtype.kind != "f" or indices.dtype.kind != "i" or starts.dtype.kind != "i":
        raise ValueError(f"the arrays under {prefix} have the wrong types")
    matrix = sparse.csr_array((data, indices, starts), shape=shape)
    matrix.check_format(full_check=True)
    if matrix.nnz != len(data) or not matrix.has_canonical_format:
        raise ValueError(f"the entries under {prefix} are out of order")
    return matrix
