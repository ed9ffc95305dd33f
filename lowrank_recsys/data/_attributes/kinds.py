"""Decide what an attribute's column holds: numbers, dates, a flag, categories, lists, text, or nothing of use."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from lowrank_recsys.data._attributes.cells import Cells, has_several_words, is_zero_padded, parse_numbers
from lowrank_recsys.data._attributes.features import (
    ColumnFeatures,
    NumberFeatures,
    NumberKind,
    TermFeatures,
    numbers_of,
)
from lowrank_recsys.data._detection.cells import is_date
from lowrank_recsys.data._detection.names import is_id_name, is_index_name, words_of

# A column holds numbers or dates if this share of its filled cells do. The others then count as blank.
READABLE_SHARE = 0.9
STAND_IN_SHARE, _FEWEST_NUMBERS = 0.6, 5
# For each separator of lists, the share of cells that must hold it and the share of the values that must recur. Commas
# and semicolons also stand in titles and sentences, whose pieces do not recur.
SEPARATORS = {"|": (0.01, 0.0), ";": (0.02, 0.6), ",": (0.02, 0.6)}
# A column is text if over WORDY_SHARE of its cells have several words. But if CATEGORY_SHARE of the cells recur whole,
# as authors' names do, they are categories.
WORDY_SHARE, CATEGORY_SHARE = 0.3, 0.3
# Where fewer cells recur than this, the column is an id or a name.
ID_SHARE = 0.05
_SAMPLE = 200
_YEAR_AND_MONTH = re.compile(r"[12]\d{3}-(0[1-9]|1[0-2])")
_TITLE_NAMES = {"title", "name"}
_CODE_WORDS = {"zip", "zipcode", "postcode", "postal"}
_LABEL_WORDS = {"category", "genre", "tag", "brand", "type", "department", "aisle", "manufacturer", "vendor"}


class Reading(NamedTuple):
    """A column's features, or None if it is left out, and how it was read, in words."""

    features: ColumnFeatures | None
    description: str


_BLANK = Reading(None, "left out: all blank")
_CONSTANT = Reading(None, "left out: the same in every row")
_ID = Reading(None, "left out: an id, with a value of its own in nearly every row")


def read_column(name: str, column: pd.Series) -> Reading:
    if name.endswith(":token_seq"):  # RecBole's lists
        cells = Cells.of(column)
        are_quoted = any("', " in text for text in cells.texts)
        return _terms(TermFeatures.fit("list", cells, "," if are_quoted else " ")[0])
    if name.endswith(":float_seq"):
        return Reading(None, "left out: lists of numbers, which need a column for each number")
    is_code = isinstance(column.dtype, pd.CategoricalDtype) or names_a_code(name)
    if column.dtype.kind in "biufmM" and not (is_code and column.dtype.kind in "iuf"):
        return _numbers(name, column, "date" if column.dtype.kind == "M" else "number")
    cells = Cells.of(column)
    if not cells.distinct:
        return _BLANK
    if isinstance(getattr(column.dtype, "categories", None), pd.IntervalIndex):  # bins, written as (1, 2]
        return _terms(TermFeatures.fit("category", cells)[0])
    if cells.share([isinstance(cell, tuple) for cell in cells.distinct]) >= SEPARATORS["|"][0]:
        return _terms(TermFeatures.fit("list", cells, "|")[0])
    texts = cells.texts
    sample = [texts[code] for code in _evenly(cells.codes[cells.codes >= 0])]
    if np.mean([text.startswith(("http://", "https://")) for text in sample]) >= READABLE_SHARE:
        return Reading(None, "left out: web addresses")
    if np.mean([is_date(text) or bool(_YEAR_AND_MONTH.fullmatch(text)) for text in sample]) >= READABLE_SHARE:
        return _numbers(name, column, "date")
    if not is_code and _holds_numbers(sample):
        return _numbers(name, column, "number")
    for separator, (least_holding, least_recurring) in SEPARATORS.items():
        may_separate = separator == "|" or name.lower() not in _TITLE_NAMES
        if may_separate and cells.share([separator in text for text in texts]) >= least_holding:
            features, recurring = TermFeatures.fit("list", cells, separator)
            if recurring >= least_recurring:
                return _terms(features)
    if cells.share(cells.counts > 1) < CATEGORY_SHARE and np.mean(list(map(has_several_words, sample))) > WORDY_SHARE:
        return _terms(TermFeatures.fit("text", cells)[0])
    features, recurring = TermFeatures.fit("category", cells)
    if recurring < ID_SHARE:
        return _ID
    return _CONSTANT if recurring == 1 and not len(features) else _terms(features)


def _evenly(codes: np.ndarray) -> np.ndarray:
    return codes[:: -(-len(codes) // _SAMPLE)]


def names_a_code(name: str) -> bool:
    """Whether numbers under this name are labels, as under brand_id, category, zip or RecBole's age:token."""
    words = words_of(name)
    if (name.endswith(":token") and "year" not in words) or _LABEL_WORDS.intersection(words[-1:]):
        return True
    # As in page_num, but not in product_type_no.
    is_amount = (
        bool(words) and words[-1] in ("num", "number", "index", "no", "nr") and _LABEL_WORDS.isdisjoint(words[-2:])
    )
    return (is_id_name(name) and not is_amount) or bool(_CODE_WORDS.intersection(words))


def _holds_numbers(sample: list[str]) -> bool:
    # Parsing text that is no number is slow, so a few cells are tried first.
    if len(sample) > _SAMPLE / 2 and np.isnan(parse_numbers(sample[::11])).all():
        return False
    unread = [text for text, number in zip(sample, parse_numbers(sample), strict=True) if np.isnan(number)]
    # In a column of numbered tags, the cells with one tag look like numbers.
    has_lists = any(separator in text and text[0].isdigit() for text in unread for separator in SEPARATORS)
    # One phrase, such as "varies" or "on request", may stand in for many a number.
    has_stand_in = (
        len(set(unread)) == 1 and len(set(sample)) > _FEWEST_NUMBERS and len(unread) <= STAND_IN_SHARE * len(sample)
    )
    is_readable = has_stand_in or len(unread) <= (1 - READABLE_SHARE) * len(sample)
    return is_readable and not has_lists and not any(map(is_zero_padded, sample))


def _numbers(name: str, column: pd.Series, kind: NumberKind) -> Reading:
    numbers = numbers_of(column, kind)
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return _BLANK
    lowest, highest = known.min(), known.max()
    if lowest == highest and (len(known) == len(numbers) or highest != 1):
        return _CONSTANT
    if kind == "number" and ((known == 0) | (known == 1)).all():
        return Reading(NumberFeatures("flag", [0.0, 1.0]), "a flag")
    if kind == "number" and _is_numbering(name, column, known):
        return _ID
    return Reading(NumberFeatures.fit(kind, known), f"{kind}s")


def _is_numbering(name: str, column: pd.Series, numbers: np.ndarray) -> bool:
    """Whether the numbers are a copy of the ids, or count the rows."""
    if len(numbers) < len(column) or (numbers % 1).any():
        return False
    is_counter = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    is_copy = column.index.dtype.kind in "iu" and (numbers == column.index).all()
    return bool(is_counter or is_copy or (is_index_name(name) and name.lower() != "x" and column.is_unique))


def _terms(features: TermFeatures) -> Reading:
    noun = {"category": "value", "list": "value", "text": "word"}[features.kind]
    if not len(features):
        return Reading(None, f"left out: no {noun} is shared by some rows but not all")
    kind = {"category": "categories", "list": "lists", "text": "text"}[features.kind]
    return Reading(features, f"{kind} ({len(features):,} {noun}{'s' * (len(features) > 1)})")
