"""Times, in whatever spelling, as Unix seconds. NaN stands for a blank, and infinity for what cannot be read."""

import re
import warnings
from collections.abc import Hashable, Iterable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection.cells import (
    MONTH_NAMED,
    PACKED_DAYS,
    SERIAL_DAYS,
    YEAR_FIRST,
    YEAR_LAST,
    is_blank,
    rough_number,
)
from lowrank_recsys.data._detection.names import is_date_name
from lowrank_recsys.data._notes import option, quote
from lowrank_recsys.data._parsing.gather import GatheredColumn

_DAY = 86_400
# As seconds this is the year 5138; as milliseconds, 1973. Each finer unit starts a thousand times higher.
_MILLISECONDS_FROM = 1e11
# A spreadsheet's number for the first day of 1970.
_SERIAL_EPOCH = 25_569
_PACKED_DATES = {"%Y%m%d": PACKED_DAYS, "%Y%m%d%H%M%S": (19000101e6, 21010000e6)}
# Two-digit years turn here, as in strptime.
_CENTURY_TURN = 69
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p", ", %H:%M", ", %H:%M:%S")
# A format that fits this many dates is taken for the column's.
_FORMAT_SAMPLE = 100


class AmbiguousDates(InputError):
    """Every date could be either day first or month first."""


def quick_times(values: Any) -> Any:
    """Seconds for a chunk of datetimes or of ISO dates, which need no look at the other chunks. Else the chunk."""
    if values.dtype.kind == "M":
        return _seconds(values, None)
    if values.dtype.kind == "O" and isinstance(first := next(iter(values)), str) and YEAR_FIRST.match(first):
        seconds = _seconds(values, "ISO8601")
        # pandas also takes "now", "today" and a bare year.
        if not np.isnan(seconds).any() and min(map(len, map(str, values))) >= len("2024-1-1"):
            return seconds
    return values


def read_times(column: GatheredColumn, name: str, date_format: str | None) -> np.ndarray:
    """The column as int64 if every time is a whole second, else as float64."""
    if not column.spellings and all(part.dtype.kind == "i" for part, _ in column.parts) and date_format is None:
        times = column.resolve(np.empty(0, dtype=np.int64))
    else:
        if date_format is not None:
            column.parts = [(part if coded else column.encode(part), True) for part, coded in column.parts]
        texts = ["" if value is None else str(value).strip() for value in column.spellings]
        times = column.resolve(_parse(texts, date_format))
    if date_format is None:
        times = _in_seconds(times, name)
    return whole_if_possible(times)


def column_seconds(column: GatheredColumn, name: str, date_format: str | None = None) -> np.ndarray:
    """The column as float64, with NaN for a blank. A time that cannot be read is an error."""
    seconds = read_times(column, name, date_format).astype(np.float64)
    if (unreadable := np.isinf(seconds)).any():
        raise InputError(
            f"The time {quote(column.cell(int(unreadable.argmax())))} cannot be read. "
            "Write times as Unix seconds or as dates such as 2024-01-31 13:05."
        )
    return seconds


def to_seconds(values: object, name: str = "") -> np.ndarray:
    """One time or many as Unix seconds in a float64 array, by the rules of `load_ratings`. None becomes NaN."""
    series = pd.Series(values if pd.api.types.is_list_like(values) else [values]).infer_objects()
    if not len(series):
        return np.empty(0)
    column = GatheredColumn(quick_times)
    column.add(series)
    return column_seconds(column, name)


def fit_format(texts: list[str], date_format: str) -> bool:
    return not np.isnan(_seconds(texts, date_format)).any()


def proven_date_format(cells: Iterable[Hashable]) -> str | None:
    """The format of dates such as 31/01/2024, if some show whether the day or the month comes first."""
    dates = (match for cell in cells if isinstance(cell, str) and (match := YEAR_LAST.fullmatch(cell.strip())))
    proofs = list(islice((match for match in dates if max(int(match[1]), int(match[3])) > 12), _FORMAT_SAMPLE))
    if not proofs:
        return None
    first, texts = proofs[0], [match[0] for match in proofs]
    parts = ("%d", "%m") if int(first[1]) > 12 else ("%m", "%d")
    day = first[2].join([*parts, "%Y" if len(first[4]) == 4 else "%y"])
    return next((day + clock for clock in _CLOCKS if fit_format(texts, day + clock)), None)


def are_whole(times: np.ndarray) -> bool:
    return bool(np.abs(times).max(initial=0) < 2**53 and (times == np.round(times)).all())


def whole_if_possible(times: np.ndarray) -> np.ndarray:
    return times.astype(np.int64) if times.dtype.kind == "f" and are_whole(times) else times


def _seconds(values: Any, date_format: str | None) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        moments = pd.DatetimeIndex(pd.to_datetime(values, format=date_format, utc=True, errors="coerce", cache=False))
    return (moments.tz_localize(None).to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _parse(texts: list[str], date_format: str | None) -> np.ndarray:
    blank = np.array([is_blank(text) or text.startswith("0000-00-00") for text in texts], dtype=bool)
    if date_format is not None:
        try:
            seconds = _seconds(texts, date_format)
        except (ValueError, re.error) as error:
            raise InputError(f"{option('date_format')} cannot be {quote(date_format)}: {error}") from error
    else:
        texts = _year_first(texts)
        seconds = np.array([None if YEAR_FIRST.match(text) else rough_number(text) for text in texts], dtype=np.float64)
        ways = [(YEAR_FIRST, "ISO8601"), (YEAR_FIRST, "mixed"), *_named_month_format(texts), (MONTH_NAMED, "mixed")]
        for pattern, way in ways:
            if left := [at for at in np.flatnonzero(np.isnan(seconds)) if pattern.match(texts[at])]:
                left = [at for at in left if way != "mixed" or not re.match(r"\d{4}\D(1[3-9]|[2-9]\d)", texts[at])]
                seconds[left] = _seconds([texts[at] for at in left], way)
    return np.where(blank, np.nan, np.where(np.isnan(seconds), np.inf, seconds))


def _named_month_format(texts: list[str]) -> list[tuple[re.Pattern[str], str]]:
    """A fixed format parses ten times as fast as "mixed", which still takes whatever it leaves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        guess = next((guess_datetime_format(text) for text in texts[:10] if MONTH_NAMED.match(text)), None)
    return [(MONTH_NAMED, guess)] if guess and "%Y" in guess else []


def _year_first(texts: list[str]) -> list[str]:
    """Respell 31/01/2024 and 1/31/24 as 2024-01-31. One date with a day above 12 settles the order for all."""
    matches = [YEAR_LAST.fullmatch(text) for text in texts]
    dates = [match for match in matches if match]
    days_first, months_first = (sum(int(match[group]) > 12 for match in dates) for group in (1, 3))
    # Dates with points are day first wherever they are used.
    if not days_first and not months_first and any(match[2] != "." for match in dates):
        for match in dates:
            if int(match[1]) != int(match[3]):
                raise AmbiguousDates(
                    f"Dates such as {quote(match[0])} could be day first or month first. "
                    f"Give {option('date_format')}, such as %d/%m/%Y or %m/%d/%Y."
                )
    day, month = (1, 3) if days_first >= months_first else (3, 1)

    def respell(match: re.Match[str]) -> str:
        year = int(match[4])
        year += 0 if len(match[4]) == 4 else 2000 if year < _CENTURY_TURN else 1900
        return f"{year}-{int(match[month]):02}-{int(match[day]):02}{match[5]}"

    return [respell(match) if match else text for match, text in zip(matches, texts, strict=True)]


def _in_seconds(times: np.ndarray, name: str) -> np.ndarray:
    """Numbers are Unix seconds unless their size says that they are finer units, 20240131, or a spreadsheet's days."""
    known = times[np.isfinite(times)] if times.dtype.kind == "f" else times
    if not len(known):
        return times
    low, high = known.min(), known.max()
    if SERIAL_DAYS[0] <= low and high <= SERIAL_DAYS[1] and is_date_name(name):
        return np.round((times - _SERIAL_EPOCH) * _DAY)
    for date_format, (first, last) in _PACKED_DATES.items():
        if first <= low and high <= last:
            codes, distinct = pd.factorize(known)
            seconds = _seconds([f"{number:.0f}" for number in distinct], date_format)
            if not np.isnan(seconds).any():
                result = times.astype(np.float64)
                result[np.isfinite(result)] = seconds[codes]
                return result
    if high < _MILLISECONDS_FROM:
        return times
    # Row by row, since logs that changed their unit midway hold both.
    units = 1000.0 ** np.searchsorted(_MILLISECONDS_FROM * 1000.0 ** np.arange(3), times, side="right")
    return times / units
