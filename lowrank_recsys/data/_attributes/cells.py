"""An attribute's cells as numbers, as dates or as sets of terms."""

import re
import unicodedata
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from lowrank_recsys._core.ids import factorize, native
from lowrank_recsys.data._detection.cells import LONGEST_BLANK, YEAR_LAST, is_blank
from lowrank_recsys.data._fields import python_literal
from lowrank_recsys.data._notes import Notes
from lowrank_recsys.data._parsing.gather import GatheredColumn
from lowrank_recsys.data._parsing.numbers import read_numbers

# Of a text, only this many characters are read.
LONGEST_TEXT = 5_000
TITLE_YEAR = re.compile(r"\(((?:18|19|20)\d\d)(?:[-–]\d{0,4})?\)(?:\s*\([^()]*\))?\s*$")

# Chinese and Japanese are written without spaces, so each of their characters counts as a word.
_UNSPACED = "\u3040-\u30ff\u3400-\u9fff"
# Python's \w leaves out the vowel signs of the scripts of India and South-East Asia, which would cut their words apart.
_WORD = re.compile(rf"[{_UNSPACED}]|(?:[^\W{_UNSPACED}]|[\u0900-\u0963\u0966-\u0eff])+")
_ASCII_WORD = re.compile(r"\w+", re.ASCII)
_SEVERAL_WORDS = re.compile(rf"\s|[{_UNSPACED}]")
_CURRENCY = re.compile(r"^[$€£¥₹] ?| ?[$€£¥₹]$")
_UNIT = re.compile(r"(?<=\d) ?([^\W\d]+\.?|%)$")
_SHORTENED = re.compile(r"(\d+(?:[.,]\d\d?)?) ?([kKMG]B?|B|bn)")
_EXPONENTS = {"K": 3, "M": 6, "G": 9, "B": 9}
_ZERO_PADDED = re.compile(r"0\d+")
_LONGEST_NUMBER = 40

Cell = str | tuple[str, ...]


@dataclass(frozen=True)
class Cells:
    """A column as its distinct cells, so that each is parsed once, and each row's position among them (-1: blank).

    A cell is text, or a tuple of texts where the table held a list.
    """

    distinct: list[Cell]
    codes: np.ndarray

    @classmethod
    def of(cls, column: pd.Series) -> Self:
        try:
            codes, values = factorize(column)
        except (TypeError, NotImplementedError):  # lists and the like
            codes, values = factorize(pd.Series([_hashable(value) for value in column.tolist()], dtype=object))
        positions: dict[Cell, int] = {}
        merged = [positions.setdefault(cell, len(positions)) if cell else -1 for cell in map(_cell, values.tolist())]
        return cls(list(positions), np.array([*merged, -1])[codes])

    @property
    def counts(self) -> np.ndarray:
        """The number of rows that hold each distinct cell."""
        return np.bincount(self.codes + 1, minlength=len(self.distinct) + 1)[1:]

    @property
    def texts(self) -> list[str]:
        return [cell if isinstance(cell, str) else "|".join(cell) for cell in self.distinct]

    def share(self, flags: Sequence[object] | np.ndarray) -> float:
        """The share of the rows that are not blank whose distinct cell is flagged."""
        return float(np.average(np.fromiter(map(bool, flags), bool), weights=self.counts))

    def by_row(self, values: np.ndarray) -> np.ndarray:
        return np.append(values, np.nan)[self.codes]


def _hashable(value: object) -> Hashable:
    if isinstance(value, dict):  # as in {"id": 18, "name": "Drama"}
        return _hashable(value["name"]) if "name" in value else tuple(f"{key}: {part}" for key, part in value.items())
    if isinstance(value, list | tuple | set | frozenset) or (isinstance(value, np.ndarray) and value.ndim):
        parts = map(_hashable, value)
        return tuple(inner for part in parts for inner in (part if isinstance(part, tuple) else (part,)))
    return value if isinstance(value, Hashable) else str(value)


def _cell(value: object) -> Cell:
    if type(value) is str:
        if not value.startswith(("[", "{")):
            return _text(value)
        if (written := python_literal(value)) is not None:  # a list, as JSON or pandas writes it
            value = written
    value = _hashable(value)
    return tuple(filter(None, map(_text, value))) if isinstance(value, tuple) else _text(value)


def _text(value: object) -> str:
    if type(value) is not str:
        value = native(value)
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
            value = int(value)
        value = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = value.strip()
    return "" if len(text) <= LONGEST_BLANK and is_blank(text) else text


def parse_numbers(texts: Sequence[str], *, units: bool = True, in_full: bool = True) -> np.ndarray:
    """Each text as a number, or NaN.

    With `units`, a currency sign, a final plus or a unit that all texts share is dropped. With `in_full`, 19M is 19e6.
    """
    texts = [text if len(text) <= _LONGEST_NUMBER else "" for text in texts]
    if units:
        texts = [_CURRENCY.sub("", text).removesuffix("+") for text in texts]
        texts = list(map(_in_full, texts)) if in_full else texts
        if len({unit[1].lower().rstrip("s.") for text in texts if (unit := _UNIT.search(text))}) == 1:
            texts = [_UNIT.sub("", text) for text in texts]
    if not texts:
        return np.empty(0)
    column = GatheredColumn()
    column.add(np.array(texts, dtype=object))
    numbers = read_numbers(column, (), None, Notes())
    if np.isinf(numbers).any():
        # Unlike a rating, an attribute such as 1,234 is far more likely a thousand than one.
        grouped = read_numbers(column, (), ".", Notes())
        numbers = grouped if np.isfinite(grouped).sum() > np.isfinite(numbers).sum() else numbers
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _in_full(text: str) -> str:
    """19e6 for 19M. A small m is left alone, as it is likelier to mean metres or minutes."""
    if (short := _SHORTENED.fullmatch(text)) is None:
        return text
    return f"{short[1]}e{_EXPONENTS[short[2][0].upper()]}"


def parse_dates(texts: Sequence[str]) -> np.ndarray:
    """Each text in Unix seconds, or NaN. In 03/04/1995 the month comes first, unless another text rules that out."""
    day_first = any((parts := YEAR_LAST.match(text)) and int(parts[1]) > 12 for text in texts)
    short = pd.Series([text[:_LONGEST_NUMBER] for text in texts], dtype=object)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on time zones that it does not know
        seconds = np.full(len(short), np.nan)
        if not any(map(YEAR_LAST.match, texts)):  # one format for all texts is far quicker
            seconds[:] = seconds_of(pd.to_datetime(short, errors="coerce", utc=True))
        if (left := np.isnan(seconds)).any():
            dates = pd.to_datetime(short[left], errors="coerce", format="mixed", dayfirst=day_first, utc=True)
            seconds[left] = seconds_of(dates)
    return seconds


def seconds_of(dates: pd.Series) -> np.ndarray:
    naive = pd.to_datetime(dates, utc=True).dt.tz_convert(None)
    return (naive.to_numpy("datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def is_zero_padded(text: str) -> bool:
    """Whether the text is a code such as 05201, which only looks like a number."""
    return _ZERO_PADDED.fullmatch(text) is not None


def has_several_words(text: str) -> bool:
    return _SEVERAL_WORDS.search(text) is not None


def values_in(cell: Cell, separator: str = "") -> set[str]:
    """The values of a list, or the whole cell if there is no separator, regardless of case and of a final period."""
    if isinstance(cell, tuple):
        parts = list(map(_folded, cell))
    else:
        parts = _folded(cell).split(separator) if separator else [_folded(cell)]
    return {part.strip().rstrip(".") for part in parts} - {""}


def words_in(cell: Cell) -> set[str]:
    """The words of a text. A title's year is left out, because it has a column of its own."""
    text = cell if isinstance(cell, str) else " ".join(cell)
    text = _folded(TITLE_YEAR.sub("", text[:LONGEST_TEXT]))
    return set((_ASCII_WORD if text.isascii() else _WORD).findall(text))


def _folded(text: str) -> str:
    return text.lower() if text.isascii() else unicodedata.normalize("NFKC", text).casefold()
