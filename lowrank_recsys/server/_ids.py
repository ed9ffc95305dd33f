"""Ids of any type, to and from JSON."""

import json
import math
from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any, TypeAlias

import pandas as pd

from lowrank_recsys._core.ids import IdMap, native

JsonId: TypeAlias = str | int | float | tuple["JsonId", ...]

# No model holds this id.
UNKNOWN_ID: Hashable = object()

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
    if isinstance(value, list | tuple) and nesting < _MAX_NESTING:
        return tuple(checked_id(part, nesting + 1) for part in value)
    if type(value) is str or type(value) is int or (type(value) is float and math.isfinite(value)):
        return value
    raise ValueError("an id must be a string, a finite number or an array of those")


def id_schema(nesting: int = 0) -> dict[str, Any]:
    """The JSON Schema of what `checked_id` takes."""
    options: list[dict[str, Any]] = [{"type": name} for name in ("string", "integer", "number")]
    if nesting < _MAX_NESTING:
        options.append({"type": "array", "items": id_schema(nesting + 1)})
    return {"anyOf": options}


class JsonIds:
    """Finds a model's users or items by what `to_json` wrote. As in the library, "196" finds 196.

    The model is then asked about its own ids only, so no client can make it give a notice and fill the log.
    """

    def __init__(self, ids: pd.Index, role: str) -> None:
        self.ids: list[Hashable] = ids.tolist()
        self._map = IdMap(ids, role)
        mixed = self.ids if ids.dtype == object else []
        # An id that is spelled the same in the model wins over one that only looks so in JSON.
        self._originals = {written: value for value in mixed if (written := to_json(value)) not in self._map}
        self._has_tuples = any(isinstance(value, tuple) for value in mixed)

    def from_body(self, value: JsonId) -> Hashable:
        """The id as the model spells it, or UNKNOWN_ID. As in the library, a row of one element stands for it."""
        spelled = self._map.respelled(self._originals.get(value, value))
        if spelled in self._map:
            return self.ids[self._map.code(spelled)]
        return self.from_body(value[0]) if isinstance(value, tuple) and len(value) == 1 else UNKNOWN_ID

    def from_url(self, text: str) -> Hashable:
        """A URL holds only text, so a tuple is written there as its JSON array."""
        if self._has_tuples and text.startswith("["):
            with suppress(ValueError, RecursionError):
                return self.from_body(checked_id(json.loads(text)))
        return self.from_body(text)

    def listed_in_url(self, texts: Iterable[str]) -> dict[str, Hashable]:
        """`from_url` of each text. One that is no id is split at its commas, if that finds an id."""
        found = {}
        for text in texts:
            whole = self.from_url(text)
            splits = whole is UNKNOWN_ID and not text.startswith("[")
            parts = {part: self.from_body(part) for part in map(str.strip, text.split(",")) if splits and part}
            found.update(parts if any(one is not UNKNOWN_ID for one in parts.values()) else {text: whole})
        return found
