"""From the ids that users hold to positions in the training matrix."""

import re
import warnings
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import repeat
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError, Notice

UNKNOWN = -1
# From here on, several whole numbers share one float.
_EXACT_FLOATS = 2.0**53
_PADDED_NUMBER = re.compile(r"\+?0*(\d+)(?:\.0*)?")
# At most 18 digits, so that it fits an int64.
_PLAIN_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")

Column: TypeAlias = Sequence[Any] | np.ndarray | pd.Series | pd.Index


def as_index(ids: Iterable[Any]) -> pd.Index:
    """An index whose dtype depends on the ids alone and changes none of them."""
    if isinstance(ids, pd.Index) and ids.dtype.kind == "i" and not ids.hasnans:
        return ids.astype(np.int64).rename(None)
    values = ids.tolist() if isinstance(ids, pd.Index) else list(ids)
    types = set(map(type, values))
    if any(issubclass(kind, np.generic) for kind in types):
        values = list(map(native, values))
        types = set(map(type, values))
    with suppress(OverflowError, UnicodeEncodeError):
        if types == {int}:
            return pd.Index(np.array(values, dtype=np.int64))
        if types in ({str}, {float}):
            return pd.Index(values)
    return pd.Index(np.fromiter(values, dtype=object, count=len(values)), dtype=object)


def native(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.character | np.bool_) else value


def _spelling(value: Hashable) -> str:
    """The text that an id is written as, whatever its type: "196" for 196, 196.0 and b"196"."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _unpadded(spelling: str) -> str:
    """What is left of a spelling after a reader has taken it for a number: "7" for "007" and " 7.0"."""
    number = _PADDED_NUMBER.fullmatch(spelling.strip())
    return number.group(1) if number else spelling


class IdMap:
    """The users or the items of a model. An id is found by equality or, across types, by its spelling."""

    def __init__(self, ids: Iterable[Any], role: str) -> None:
        self.index = as_index(ids)
        self.role = role

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, value: object) -> bool:
        with suppress(TypeError):
            return value in self._codes
        return False

    def __reduce__(self) -> tuple[type, tuple[pd.Index, str]]:
        return type(self), (self.index, self.role)

    def code(self, value: Any) -> int:
        """The position of one id, or UNKNOWN."""
        try:
            return self._codes[value]
        except (KeyError, TypeError):
            return int(self.codes([value])[0])

    def known_code(self, value: Any) -> int:
        code = self.code(value)
        if code == UNKNOWN:
            raise InputError(f"The model has no ratings for {self.role} {value!r}. Use one of model.{self.role}s_.")
        return code

    def codes(self, values: Column) -> np.ndarray:
        """The position of each id, or UNKNOWN."""
        if isinstance(values, np.ndarray | pd.Series | pd.Index):
            if values.dtype.kind in "iuf" or isinstance(values.dtype, pd.CategoricalDtype):
                repeats, distinct = pd.factorize(values, use_na_sentinel=False)
                if distinct.dtype.kind == "f" and len(distinct):
                    self._refuse_rounded(float(pd.Series(distinct, dtype=float).abs().max()))
                return self.codes(distinct.tolist())[repeats]
            values = values.tolist()
        try:
            codes = np.fromiter(map(self._codes.get, values, repeat(UNKNOWN)), dtype=np.int64, count=len(values))
        except TypeError as error:
            raise InputError(f"Each {self.role} id must be one value, such as a number or a string: {error}.") from None
        missed = np.flatnonzero(codes == UNKNOWN).tolist()
        if missed and len(self._types | {type(values[at]) for at in missed}) > 1:
            found = self._across_types({values[at] for at in missed})
            codes[missed] = [found.get(values[at], UNKNOWN) for at in missed]
        return codes

    def extended(self, ids: pd.Index) -> tuple["IdMap", np.ndarray]:
        """A map with the unknown ones of `ids` added last, and the position of each of `ids` in it."""
        codes = self.codes(ids)
        new = np.flatnonzero(codes == UNKNOWN)
        if not len(new):
            return self, codes
        added: dict[Hashable, int] = {}
        codes[new] = [len(self) + added.setdefault(self._in_own_type(value), len(added)) for value in ids[new].tolist()]
        return IdMap([*self._codes, *added], self.role), codes

    def _in_own_type(self, value: Hashable) -> Hashable:
        """Keep ids of one type so, where that leaves the new id's spelling as it is."""
        if self._types == {str} and isinstance(value, int):
            return str(value)
        if self._types == {int} and _PLAIN_NUMBER.fullmatch(_spelling(value)):
            return int(_spelling(value))
        return value

    def _across_types(self, values: set[Hashable]) -> dict[Hashable, int]:
        """Match ids to those of another type with the same spelling, and tell of every doubtful case."""
        found, doubts = {}, []
        for given in values:
            value = native(given)
            if value is None or value is pd.NA or value != value:
                continue
            self._refuse_rounded(value)
            spelling = _spelling(value)
            twin = self._by_spelling.get(spelling)
            if twin is not None and type(twin) is not type(value):
                found[given] = self._codes[twin]
                if len(self._types) > 1:
                    doubts.append(f"{value!r} was taken for {twin!r}")
                continue
            lookalike = self._by_unpadded.get(_unpadded(spelling))
            if lookalike is not None and type(lookalike) is not type(value):
                doubts.append(f"{value!r} is treated as unknown, though the model knows {lookalike!r}")
        if doubts:
            others = f" (and {len(doubts) - 1:,} more like it)" if len(doubts) > 1 else ""
            message = f"The {self.role} id {min(doubts)}{others}. Pass ids as they are in model.{self.role}s_."
            warnings.warn(message, Notice, stacklevel=2)
        return found

    def _refuse_rounded(self, value: Hashable) -> None:
        if isinstance(value, float) and _EXACT_FLOATS <= abs(value) < np.inf and float not in self._types:
            raise InputError(
                f"The {self.role} id {value!r} is a float, too large to hold all of an id's digits. "
                "Pass ids as integers or strings."
            )

    @cached_property
    def _codes(self) -> dict[Hashable, int]:
        return dict(zip(self.index.tolist(), range(len(self)), strict=True))

    @cached_property
    def _types(self) -> set[type]:
        return set(map(type, self._codes))

    @cached_property
    def _by_spelling(self) -> dict[str, Hashable]:
        with_point = {str(value): value for value in self._codes if isinstance(value, float)}
        return with_point | {_spelling(value): value for value in self._codes}

    @cached_property
    def _by_unpadded(self) -> dict[str, Hashable]:
        return {_unpadded(spelling): value for spelling, value in self._by_spelling.items()}
