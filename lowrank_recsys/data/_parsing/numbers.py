"""Ratings as people write them. NaN stands for a blank, and infinity for what cannot be read."""

import math
import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from lowrank_recsys.data._detection.cells import TRUTH_VALUES, WITH_UNIT, is_blank
from lowrank_recsys.data._notes import Notes, option, quote
from lowrank_recsys.data._parsing.gather import GatheredColumn

UNREADABLE = math.inf
# What the user's `missing` becomes; no rating is this low.
UNRATED = -np.finfo(np.float64).max

_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# 1,234 is about one or about a thousand.
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
# Accounting software writes -2 as (2) or 2-.
_ACCOUNTING_MINUS = re.compile(r"\(([0-9][0-9.,' ]*)\)|([0-9][0-9.,' ]*)-")
_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{group}' ][0-9]{{3}})+(\{decimal}[0-9]*)?")
    for decimal, group in (".,", ",.")
}


def read_numbers(
    column: GatheredColumn, missing: tuple[Any, ...], decimal: str | None, notes: Notes, *, are_counts: bool = False
) -> np.ndarray:
    """The column as float64. Without `decimal`, the column's own values settle what a comma or a point means."""
    spellings = list(column.spellings)
    texts = {value: _tidy(value) for value in spellings if isinstance(value, str)}
    words = {_tidy(value).lower() for value in missing if isinstance(value, str)}
    if are_counts:  # as a rating, 2- is a school grade
        texts = {value: text if text in words else _minus_first(text) for value, text in texts.items()}
    _strip_unit(texts, words, notes)
    marks = {decimal} if decimal else decimal_marks(texts.values())

    def meaning(value: Hashable) -> float:
        if isinstance(value, str):
            return UNRATED if texts[value].lower() in words else _parse(texts[value], marks, decimal is not None)
        try:
            return math.nan if value is None else float(value)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            return UNREADABLE

    values = column.resolve(np.array([meaning(value) for value in spellings], dtype=np.float64))
    for value in missing:
        code = _parse(_tidy(str(value)), {".", ","}, False)
        if math.isfinite(code):
            values[values == code] = UNRATED
    return values


def why_unreadable(cell: object) -> str:
    if isinstance(cell, float) or str(cell).strip().lower().lstrip("+-") in ("inf", "infinity"):
        return "is infinite. Mend or drop that row."
    if _EITHER.fullmatch(_tidy(str(cell))):
        return f"could have a decimal mark or a thousands mark. Give {option('decimal')} as '.' or ','."
    return (
        f"is not a number. Mend it, give it as {option('missing')} if it means unrated, "
        f"or choose another column with {option('rating')}."
    )


def _tidy(text: str) -> str:
    if not text.isascii():
        # Not NFKC, which would turn 4² into 42.
        text = "".join(
            str(unicodedata.decimal(character)) if character.isdecimal() else character for character in text
        ).translate(str.maketrans("−–－．，\xa0\u202f’", "---.,  '"))
    return text.strip()


def _minus_first(text: str) -> str:
    match = _ACCOUNTING_MINUS.fullmatch(text)
    return f"-{(match[1] or match[2]).strip()}" if match else text


def _strip_unit(texts: dict[str, str], missing: set[str], notes: Notes) -> None:
    """Take "4 stars" or "4/5" as 4, if every rating has the same unit."""
    found = {}
    for value, text in texts.items():
        if not is_blank(text) and text.lower() not in missing:
            if (match := WITH_UNIT.fullmatch(text)) is None:
                return
            found[value] = match
    if len({match[2].lower().replace(" ", "").removesuffix("s") for match in found.values()}) == 1:
        example = next(iter(found.values()))
        notes.say(f"Read ratings such as {quote(example[0])} as {example[1]}.")
        texts.update({value: match[1] for value, match in found.items()})


def decimal_marks(cells: Iterable[Hashable]) -> set[str]:
    """The marks that some value proves to be decimal."""
    texts = {cell.strip() for cell in cells if isinstance(cell, str)}
    return {
        mark
        for mark in ".,"
        if any(mark in text and not _EITHER.fullmatch(text) and _parse_with(text, mark) is not None for text in texts)
    }


def _parse(text: str, marks: set[str], given: bool) -> float:
    if is_blank(text):
        return math.nan
    if either := _EITHER.fullmatch(text):
        # Unless the column has decimal commas, a point is a decimal point. A comma has no such default.
        settled = given or (marks or {"."}) == {either[1]}
        tried = list(marks or ".") if settled else []
    else:
        tried = list(marks) if given else [".", ","]
    numbers = (_parse_with(text, mark) for mark in tried)
    return next((number for number in numbers if number is not None), TRUTH_VALUES.get(text.lower(), UNREADABLE))


def _parse_with(text: str, decimal: str) -> float | None:
    other = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(f"[{other}' ]", "", text)
    if other in text or not _PLAIN.fullmatch(text := text.replace(decimal, ".")):
        return None
    return float(text)
