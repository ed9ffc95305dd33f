"""Ids: from a column's cells to sorted, distinct ids and a code for each row."""

import re
import unicodedata
from collections.abc import Hashable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from lowrank_recsys._core.ids import as_index, distinct_ids, factorize, is_integer, match_ids, native, normal_text
from lowrank_recsys.data._detection.cells import LONGEST_BLANK, NOT_SET, is_blank
from lowrank_recsys.data._notes import Notes, counted, quote
from lowrank_recsys.data._parsing.arrays import joined, sliced
from lowrank_recsys.data._parsing.gather import GatheredColumn

BLANK = -1

# As pandas and numpy.savetxt write integers that have passed through a float column.
_FLOAT = re.compile(r"-?(0|[1-9][0-9]*)\.0+|-?[0-9](\.[0-9]+)?[eE]\+[0-9][0-9]")
# As a spreadsheet shows, and then saves, a number of twelve digits or more.
_ROUNDED = re.compile(r"\d([.,]\d{1,5})?E\+(1[1-9]|[2-9]\d)")
# Integers are coded through a table with a slot for each value, unless that would far outgrow the column.
_SLOTS_PER_ROW, _FREE_SLOTS = 4, 2**16


def code_ids(column: GatheredColumn, typed: bool) -> tuple[np.ndarray, np.ndarray]:
    """A code for each row, BLANK where it has no id, and the id of each code."""
    parts = [part for part, coded in column.parts if not coded and part.dtype.kind in "iu"]
    if len(parts) == len(column.parts) and all(part.dtype != np.uint64 or part.max() < 2**63 for part in parts):
        return _code_integers(parts)
    codes = np.concatenate([part if coded else column.encode(part) for part, coded in column.parts])
    cleaned = list(map(_clean_value if typed else _clean_text, column.spellings))
    if NOT_SET in column.spellings:
        cleaned = ["" if one == NOT_SET else one for one in cleaned]
    if cleaned == list(column.spellings) and "" not in column.spellings and _are_ascii(cleaned):
        return codes, np.fromiter(cleaned, dtype=object, count=len(cleaned))
    # The blank goes first, which gives it the code BLANK and the others the codes from 0.
    merged, ids = distinct_ids(["", *cleaned])
    return (merged[1:] + BLANK)[codes], np.fromiter(ids[1:], dtype=object, count=len(ids) - 1)


def _are_ascii(ids: list[Any]) -> bool:
    return set(map(type, ids)) == {str} and all(map(str.isascii, ids))


def _code_integers(parts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    lowest, highest = min(int(part.min()) for part in parts), max(int(part.max()) for part in parts)
    if lowest < 0 or highest > _SLOTS_PER_ROW * sum(map(len, parts)) + _FREE_SLOTS:
        codes, ids = pd.factorize(parts[0] if len(parts) == 1 else joined([(part, None) for part in parts], np.int64))
        return codes.astype(np.int32), ids.astype(np.int64)
    used = np.zeros(highest + 1, dtype=bool)
    for part in parts:
        for piece in sliced(part):
            used[piece.astype(np.intp, copy=False)] = True
    table = np.cumsum(used, dtype=np.int32) - 1
    return joined(
        [(part.view(np.int64) if part.dtype == np.uint64 else part, table) for part in parts], np.int32
    ), np.flatnonzero(used)


def blank_words(ids: np.ndarray) -> list[int]:
    """The positions of NA, NULL and the like."""
    return [
        at for at, one in enumerate(ids.tolist()) if type(one) is str and len(one) <= LONGEST_BLANK and is_blank(one)
    ]


def _clean_text(value: object) -> str:
    return "" if value is None else normal_text(str(value))


def _clean_value(value: Hashable) -> Hashable:
    return "" if value is None else native(value)


def settle_ids(
    codes: np.ndarray, ids: np.ndarray, role: str, typed: bool, known: pd.Index | None, notes: Notes
) -> tuple[np.ndarray, pd.Index]:
    """Give the ids their type and sort them. All of them must be in use."""
    index = typed_ids(ids, role, typed, notes)
    if known is not None:
        index = match_ids(index, known)
    if index.is_unique and index.is_monotonic_increasing:
        return codes, index
    renumbered, index = sorted_distinct(index)
    return renumbered[codes], index


def typed_ids(ids: np.ndarray, role: str, typed: bool, notes: Notes) -> pd.Index:
    if ids.dtype != object:
        return pd.Index(ids)
    return as_index((_from_values if typed else _from_text)(ids.tolist(), role, notes))


def sorted_distinct(ids: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """The position of each id among the distinct ones, and those, sorted if they can be compared."""
    try:
        codes, distinct = factorize(ids, sort=True)
    except TypeError:
        codes, distinct = factorize(ids)
    return codes.astype(np.int32), distinct


def _from_values(ids: list[Any], role: str, notes: Notes) -> list[Any]:
    """Whole floats become integers, because pandas turns integer ids into floats as soon as one is missing."""
    if len(set(map(type, ids))) > 1:
        texts = {value for value in ids if isinstance(value, str)}
        if twin := next(([value] for value in ids if isinstance(value, int) and str(value) in texts), None):
            notes.say(
                f"The {role} ids hold both {twin[0]} and '{twin[0]}', which stay two ids. Give the column one type."
            )
    if not all(type(value) is int or (type(value) is float and value.is_integer()) for value in ids):
        return ids
    if any(type(value) is float and abs(value) > 2**53 for value in ids):
        notes.say(f"The {role} ids are floats beyond 2^53, so different ids may have been merged. Read them as text.")
    return list(map(int, ids))


def _from_text(ids: list[str], role: str, notes: Notes) -> list[Any]:
    """Integers if every id is written as one, and otherwise the text, with a notice for ids that look damaged."""
    if all(map(is_integer, ids)):
        return list(map(int, ids))
    rounded = [text for text in ids if "E+" in text and _ROUNDED.fullmatch(text)]
    if not rounded and all(map(_FLOAT.fullmatch, ids)):
        numbers = list(map(Decimal, ids))
        if len(set(numbers)) == len(ids) and all(abs(number) <= 2**53 and number % 1 == 0 for number in numbers):
            notes.say(
                f"Every {role} id is a whole number written as a float, like {quote(ids[0])}; they are now integers."
            )
            return list(map(int, numbers))
    if rounded:
        notes.say(
            f"{quote(rounded[0])} looks rounded by a spreadsheet ({counted(len(rounded), role + ' id')} in all), "
            f"so different {role}s may have been merged. Export that column as text."
        )
    if (every := "".join(ids)).isascii() and "." not in every and every in (every.upper(), every.lower()):
        return ids  # no two can look alike
    first: dict[str, str] = {}
    alike = [(twin, text) for text in ids if (twin := first.setdefault(likeness(text), text)) != text]
    if alike:
        notes.say(
            f"The {role} ids {quote(alike[0][0])} and {quote(alike[0][1])} look alike but stay two ids "
            f"({counted(len(alike), 'such pair')}). If they are one, mend the file."
        )
    return ids


def likeness(text: str) -> str:
    """What is equal for texts that differ only in case, in width or in a final point."""
    text = text if text.isascii() else unicodedata.normalize("NFKC", text).replace("’", "'")
    return text.casefold().removesuffix(".0").removesuffix(".")
