"""Ids of any type, to and from JSON."""

import json
import math
from collections.abc import Hashable
from contextlib import suppress
from typing import TypeAlias

import pandas as pd

from lowrank_recsys._core.ids import native

JsonId: TypeAlias = str | int | float | tuple["JsonId", ...]

# JavaScript reads larger integers as floats, which changes them.
_LARGEST_EXACT = 2**53 - 1
_MAX_NESTING = 4


def to_json(value: Hashable) -> JsonId:
    """An id as responses write it: a tuple is an array, and what JSON cannot hold exactly is text."""
    value = native(value)
    if isinstance(value, tuple):
        return tuple(map(to_json, value))
    if (type(value) is int and abs(value) <= _LARGEST_EXACT) or (type(value) is float and math.isfinite(value)):
        return value
    return str(value)


def checked_id(value: object, nesting: int = 0) -> JsonId:
    """An id of a request's body, with arrays as tuples."""
    if isinstance(value, list) and nesting < _MAX_NESTING:
        return tuple(checked_id(part, nesting + 1) for part in value)
    if type(value) is str or type(value) is int or (type(value) is float and math.isfinite(value)):
        return value
    raise ValueError("an id must be a string, a finite number or an array of those")


class JsonIds:
    """Undoes `to_json` for a model's ids. The model itself matches 196 with "196"."""

    def __init__(self, ids: pd.Index) -> None:
        mixed = ids.tolist() if ids.dtype == object else []
        self._originals = {written: value for value in mixed if (written := to_json(value)) != value}
        # An id that is spelled the same in the model wins over one that only looks so in JSON.
        for value in mixed:
            self._originals.pop(value, None)
        self._has_tuples = any(isinstance(value, tuple) for value in mixed)

    def from_body(self, value: JsonId) -> Hashable:
        return self._originals.get(value, value)

    def from_url(self, text: str) -> Hashable:
        """A URL holds only text, so a tuple is written there as its JSON array."""
        if self._has_tuples and text.startswith("["):
            with suppress(ValueError, RecursionError):
                return self.from_body(checked_id(json.loads(text)))
        return self.from_body(text)
