"""From the ids that users hold to positions in the training matrix."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from functools import cache, cached_property
from itertools import repeat
from typing import Any, TypeAlias
from uuid import UUID

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError, notify

UNKNOWN = -1
# From here on, several whole numbers share one float.
_EXACT_FLOATS = 2.0**53
_PADDED_NUMBER = re.compile(r"\+?0*(\d+)(?:\.0*)?")
_UUID = re.compile(r"[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}", re.I)
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")

Ids: TypeAlias = Sequence[Hashable] | np.ndarray | pd.Series | pd.Index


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


def factorize(values: Any, *, sort: bool = False) -> tuple[np.ndarray, Any]:
    """`pd.factorize`, safe for any text. Use it in place of pandas' `unique`, `nunique` and `groupby` on ids too.

    Where all values are Python strings, pandas 2 compares them as C strings, and so merges those that hold a NUL or a
    lone surrogate. One missing value among them makes it compare them as Python does.
    """
    if values.dtype != object and getattr(values.dtype, "storage", None) != "python":
        return pd.factorize(values, sort=sort)
    codes, distinct = pd.factorize(np.append(np.asarray(values, dtype=object), np.array([None])), sort=sort)
    return codes[:-1], pd.Index(distinct, dtype=values.dtype)


def is_integer(text: str) -> bool:
    """Whether `text` is how Python writes an int64, so that reading it as one loses nothing."""
    return _INTEGER.fullmatch(text) is not None and -(2**63) <= int(text) < 2**63


def native(value: Any) -> Any:
    """A NumPy scalar as the Python value that it stands for."""
    return value.item() if isinstance(value, np.number | np.character | np.bool_) else value


def normal_text(text: str) -> str:
    """The form in which text ids are compared: without spaces around them, and with accents composed (NFC)."""
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text.strip())


def _is_missing(value: object) -> bool:
    return value is None or value is pd.NA or value != value


def spelling_of(value: Hashable) -> str:
    """The text that an id is written as, whatever its type: "196" for 196, 196.0 and b"196"."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _unpadded(spelling: str) -> str:
    """What is left of a spelling after a reader has taken it for a number: "7" for "007" and " 7.0"."""
    number = _PADDED_NUMBER.fullmatch(spelling.strip())
    return number.group(1) if number else spelling


def distinct_ids(values: Iterable[Hashable]) -> tuple[np.ndarray, list[Hashable]]:
    """The position of each id among the distinct ones, and those. Of texts that differ only in how their accents
    are stored, the first stands for all."""
    seen: dict[Hashable, tuple[int, Hashable]] = {}
    positions = [seen.setdefault(_composed(value), (len(seen), value))[0] for value in values]
    return np.array(positions, dtype=np.int32), [value for _, value in seen.values()]


def _composed(value: Hashable) -> Hashable:
    return unicodedata.normalize("NFC", value) if isinstance(value, str) and not value.isascii() else value


class IdMap:
    """The users or the items of a model.

    An id is found by equality. Failing that, text is found in its normal form, and other types by their spelling.
    """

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

    def codes(self, values: Ids) -> np.ndarray:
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
        if missed:
            found = self._by_twins({values[at] for at in missed})
            codes[missed] = [found.get(values[at], UNKNOWN) for at in missed]
        return codes

    def extended(self, ids: pd.Index) -> tuple["IdMap", np.ndarray]:
        """A map with the unknown ones of `ids` added last, and the position of each of `ids` in it."""
        codes = self.codes(ids)
        new = np.flatnonzero(codes == UNKNOWN)
        if not len(new):
            return self, codes
        repeats, added = distinct_ids(map(self._in_own_type, ids[new].tolist()))
        codes[new] = len(self) + repeats
        return IdMap([*self._codes, *added], self.role), codes

    def respelled(self, value: Hashable) -> Hashable:
        """The known id that `value` stands for, or else the form in which `extended` would add it."""
        twin = None if value in self else self._twin(value)
        return self._in_own_type(value) if twin is None else twin

    def _twin(self, value: Hashable) -> Hashable:
        """The known id that is spelled as `value` is, though it is not equal to it, or None."""
        if _is_missing(value):
            return None
        if isinstance(value, str):
            normal = normal_text(value)
            if (twin := normal if normal in self._codes else self._by_normal_text.get(normal)) is not None:
                return twin
            if UUID in self._types and _UUID.fullmatch(normal) and UUID(normal) in self._codes:
                return UUID(normal)
        if self._types == {type(value)}:
            return None
        twin = self._by_spelling.get(spelling_of(value))
        return None if type(twin) is type(value) else twin

    def _in_own_type(self, value: Hashable) -> Hashable:
        """Convert a new id to the type that all known ids have, if that leaves its spelling as it is."""
        if self._types == {str} and isinstance(value, int | UUID):
            return str(value)
        if self._types == {UUID} and isinstance(value, str) and _UUID.fullmatch(value):
            return UUID(value)
        if self._types == {int} and is_integer(spelling_of(value)):
            return int(spelling_of(value))
        return value

    def _by_twins(self, values: set[Hashable]) -> dict[Hashable, int]:
        """Match ids to known ones with the same spelling, and give a notice if a match is uncertain."""
        found, uncertain = {}, []
        for given in values:
            value = native(given)
            if _is_missing(value):
                continue
            self._refuse_rounded(value)
            if (twin := self._twin(value)) is not None:
                found[given] = self._codes[twin]
                if len(self._types) > 1 and type(twin) is not type(value):
                    uncertain.append(f"{value!r} was taken for {twin!r}")
                continue
            if self._types == {type(value)}:
                continue
            lookalike = self._by_unpadded.get(_unpadded(spelling_of(value)))
            if lookalike is not None and type(lookalike) is not type(value):
                uncertain.append(f"{value!r} is treated as unknown, though the model knows {lookalike!r}")
        if uncertain:
            others = f" (and {len(uncertain) - 1:,} more like it)" if len(uncertain) > 1 else ""
            notify(f"The {self.role} id {min(uncertain)}{others}. Pass ids as they are in model.{self.role}s_.")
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
        return with_point | {spelling_of(value): value for value in self._codes}

    @cached_property
    def _by_normal_text(self) -> dict[str, Hashable]:
        """The known texts that are not in normal form, as a DataFrame or a Trainset may hold them."""
        texts = (value for value in self._codes if isinstance(value, str))
        return {normal: text for text in texts if (normal := normal_text(text)) != text}

    @cached_property
    def _by_unpadded(self) -> dict[str, Hashable]:
        return {_unpadded(spelling): value for spelling, value in self._by_spelling.items()}


def match_ids(ids: Iterable[Hashable], known: pd.Index) -> pd.Index:
    """Spell ids as `known` spells them, so that 196 from one file meets "196" from another.

    Parameters
    ----------
    ids : iterable
        Ids as they were read or typed.
    known : pandas.Index
        The ids to line up with, such as `Ratings.items`.

    Returns
    -------
    pandas.Index
        The ids in the same order. "007" never becomes 7, so the result may hold both integers and text.

    Examples
    --------
    >>> import pandas as pd
    >>> from lowrank_recsys.data import match_ids
    >>> match_ids(["196", "007"], pd.Index([7, 196])).tolist()
    [196, '007']
    """
    index = as_index(pd.Index(ids) if isinstance(ids, pd.Series | np.ndarray) and ids.dtype.kind not in "OU" else ids)
    if index.dtype.kind == "i" == known.dtype.kind:
        return index
    return as_index(map(cache(IdMap(known, "id").respelled), index.tolist()))
