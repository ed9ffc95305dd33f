"""A model file keeps each large array in the narrowest type that holds its values exactly."""

from collections.abc import Mapping

import numpy as np

Arrays = Mapping[str, np.ndarray]

# Narrowest first.
_TYPES = (np.uint8, np.uint16, np.float16, np.int32, np.float32)
# The wide types that a file may name.
_WIDE = ("int32", "int64", "float32", "float64")
# A smaller array is not worth it, and in a larger one so many values rule out most types.
_SAMPLE = 4096


def narrowed(arrays: Arrays) -> tuple[Arrays, dict[str, str]]:
    """The arrays to store, and the own type of each that has changed."""
    stored = {name: _narrowest(array) for name, array in arrays.items()}
    return stored, {name: array.dtype.name for name, array in arrays.items() if stored[name] is not array}


def wide_types(stored: Arrays, types: Mapping[str, str]) -> dict[str, np.dtype]:
    """The types that a file names. Raises KeyError or ValueError where they do not fit its arrays."""
    for name, kind in dict(types).items():
        if kind not in _WIDE or not np.can_cast(stored[name].dtype, kind):
            raise ValueError(f"{name} cannot be widened to {kind!r:.40}")
    return {name: np.dtype(kind) for name, kind in dict(types).items()}


def _narrowest(array: np.ndarray) -> np.ndarray:
    if array.size < _SAMPLE or array.dtype.name not in _WIDE:
        return array
    sample = array.flat[:_SAMPLE]
    with np.errstate(all="ignore"):
        for kind in _TYPES:
            is_narrower = np.dtype(kind).itemsize < array.itemsize and np.can_cast(kind, array.dtype)
            if (
                is_narrower
                and (sample.astype(kind) == sample).all()
                and ((narrow := array.astype(kind)) == array).all()
            ):
                return narrow
    return array
