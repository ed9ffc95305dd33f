"""From gathered rows to `Ratings`. Every row that does not make it is refused by its line or counted in a notice."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import native
from lowrank_recsys._history import Events
from lowrank_recsys.data._clicks import ClickLog
from lowrank_recsys.data._notes import NoRatings, Notes, counted, listing, option, quote, settings
from lowrank_recsys.data._options import WIDE_LAYOUTS, ReadOptions
from lowrank_recsys.data._parsing.checks import note_suspect_counts, note_suspicions
from lowrank_recsys.data._parsing.gather import GatheredColumn, GatheredRows
from lowrank_recsys.data._parsing.guests import blank_ids, crowd_ids, named_ids
from lowrank_recsys.data._parsing.ids import BLANK, code_ids, settle_ids
from lowrank_recsys.data._parsing.labels import read_baskets, read_kinds
from lowrank_recsys.data._parsing.numbers import UNRATED, decimal_marks, read_numbers, why_unreadable
from lowrank_recsys.data._parsing.repeats import merge_repeats
from lowrank_recsys.data._parsing.times import AmbiguousDates, are_whole, proven_date_format, read_times
from lowrank_recsys.data._ratings import Ratings, drop_unused
from lowrank_recsys.data._table import NUMBERED_ROWS

Known = tuple[pd.Index | None, pd.Index | None]
# The code of each row's user or item, and the ids.
Side = tuple[np.ndarray, pd.Index]


class Assembly(ABC):
    """The steps of one load, and which rows are still in it.

    Afterwards `proven` holds the options that the cells have settled, and that a shorter file might leave open.
    """

    _noun: ClassVar[str]

    def __init__(
        self, rows: GatheredRows, origin: dict[str, str], typed: bool, options: ReadOptions, notes: Notes
    ) -> None:
        self._rows = rows
        self._origin = origin
        self._typed = typed
        self._options = options
        self._notes = notes
        self._is_wide = origin["layout"] in WIDE_LAYOUTS
        self._kept: np.ndarray | None = None
        self._has_blank_times = False
        self.proven: dict[str, Any] = {}

    def ratings(self, known: Known, shape: tuple[int, int] | None = None) -> Ratings:
        """With `shape`, the ids are a matrix's row and column numbers, and all of them stay."""
        columns = self._rows.columns
        coded = {} if shape else {role: self._coded(role) for role in ("user", "item")}
        values, times = self._values(), self._times()
        columns.pop("timestamp", None)
        if self._kept is not None and not self._kept.any():
            raise NoRatings(f"{self._origin['source']} holds no ratings. {' '.join(self._notes.messages())}")

        sides = []
        for side, role in enumerate(("user", "item")):
            if shape is not None:
                sides.append((self._keep(columns[role].parts[0][0]).astype(np.int32), pd.RangeIndex(shape[side])))
                continue
            codes, ids = coded.pop(role)
            if self._kept is not None:
                codes, ids = drop_unused(codes[self._kept], ids)
            sides.append(settle_ids(codes, ids, role, self._typed, known[side], self._notes))
        values, times = self._keep(values), None if times is None else self._keep(times)
        return self._finished(sides[0], sides[1], values, times)

    @abstractmethod
    def _finished(self, user: Side, item: Side, values: np.ndarray, times: np.ndarray | None) -> Ratings:
        """The result, from the rows that are kept."""

    @abstractmethod
    def _numbers(self, column: GatheredColumn) -> np.ndarray: ...

    @abstractmethod
    def _settle_blank_values(self, values: np.ndarray) -> None: ...

    @abstractmethod
    def _check_values(self, values: np.ndarray, column: GatheredColumn) -> None: ...

    def _coded(self, role: str) -> tuple[np.ndarray, np.ndarray]:
        column = self._rows.columns[role]
        codes, ids = code_ids(column, self._typed)
        column.parts.clear()
        advice = self._advice_for_guests() if role == "user" else ""
        if codes.min() == BLANK:
            codes = self._filled_down(role, codes, codes == BLANK)
            self._leave_blanks(codes == BLANK, f"{role} id", advice)
        if role == "user" and not self._is_wide and (guests := self._guests(codes, ids)):
            if self._options.guest is None:
                self.proven["guest"] = ids[guests].tolist()
                advice += f" To keep the id as one user, give {settings(guest=False)}."
            reason = f"whose user id, {listing(ids[guests])}, stands for no one"
            self._leave_out(np.isin(codes, guests), reason, advice)
        elif role == "item" and self._options.implicit and not self._is_wide and (blanks := blank_ids(ids)):
            self._leave_out(np.isin(codes, blanks), f"whose item id, {listing(ids[blanks])}, stands for none")
        return codes, ids

    def _guests(self, codes: np.ndarray, ids: np.ndarray) -> list[int]:
        """The positions of the user ids that stand for no one."""
        named = self._options.remembered.get("guest") if self._options.guest is None else self._options.guest
        return self._likely_guests(codes, ids) if named is None else named_ids(ids, named)

    def _likely_guests(self, codes: np.ndarray, ids: np.ndarray) -> list[int]:
        return blank_ids(ids)

    def _advice_for_guests(self) -> str:
        return ""

    def _filled_down(self, role: str, values: np.ndarray, blank: np.ndarray) -> np.ndarray:
        return values

    def _values(self) -> np.ndarray:
        column, options = self._rows.columns.get("rating"), self._options
        if column is None:
            return np.ones(self._rows.count)
        values = self._numbers(column)
        if options.decimal is None and decimal_marks(column.spellings) == {","}:
            self.proven["decimal"] = ","
        if not UNRATED < values.min() <= values.max() < np.inf:
            if (at := self._first(np.isinf(values))) is not None:
                cell, place = column.cell(at), self._rows.place(at)
                may_be_header = self._origin.get("header") == "no" and place == self._rows.place(0)
                mend = f" If that row names the columns, give {settings(header=True)}." if may_be_header else ""
                raise InputError(f"{place}: the {self._noun} {quote(cell)} {why_unreadable(cell)}{mend}")
            if self._is_wide:
                self._leave_out(np.isnan(values), None)
            else:
                self._settle_blank_values(values)
            self._leave_out(values == UNRATED, f"marked as unrated by {listing(options.missing)}")
        self._check_values(values, column)
        column.parts.clear()
        return values

    def _times(self) -> np.ndarray | None:
        if (column := self._rows.columns.get("timestamp")) is None:
            return None
        try:
            times = read_times(column, self._origin["timestamp"], self._options.date_format)
        except AmbiguousDates as error:
            if self._options.timestamp is not None:
                raise InputError(str(error)) from None
            self._notes.say(f"Left out the times in {self._origin.pop('timestamp')}. {error}")
            return None
        if self._options.date_format is None:
            self.proven["date_format"] = proven_date_format(column.spellings)
        if times.dtype.kind == "f":
            times = self._filled_down("timestamp", times, np.isnan(times))
            if (at := self._first(np.isinf(times))) is not None:
                raise InputError(
                    f"{self._rows.place(at)}: the time {quote(column.cell(at))} cannot be read like the others. "
                    f"Mend it, give {option('date_format')}, or do without: timestamp=False (--timestamp-column none)."
                )
            if np.isnan(self._keep(times)).all():
                del self._origin["timestamp"]
                self._has_blank_times = True
                return None
            if self._kept is not None and are_whole(times[self._kept]):
                return np.where(self._kept, times, 0).astype(np.int64)
        return times

    def _leave_blanks(self, blank: np.ndarray, what: str, advice: str = "") -> None:
        if self._options.blanks == "error" and (at := self._first(blank)) is not None:
            raise InputError(
                f"{self._rows.place(at)}: the {what} is missing (NaN or blank). "
                "Drop such rows, or pass the table through load_ratings, which leaves them out by default."
            )
        self._leave_out(blank, f"with no {what}", advice)

    def _leave_out(self, flagged: np.ndarray, reason: str | None, advice: str = "") -> None:
        if self._first(flagged) is None:
            return
        if reason is not None:
            self._tally(f"Left out {{}} {reason}", flagged, advice)
        self._kept = ~flagged if self._kept is None else self._kept & ~flagged

    def _tally(self, message: str, flagged: np.ndarray, advice: str = "") -> None:
        if (at := self._first(flagged)) is not None:
            number = int(np.count_nonzero(self._keep(flagged)))
            self._notes.tally(message, number, self._rows.place(at), "cell" if self._is_wide else "row", advice)

    def _first(self, flagged: np.ndarray) -> int | None:
        flagged = flagged if self._kept is None else flagged & self._kept
        at = int(flagged.argmax())
        return at if flagged[at] else None

    def _keep(self, array: np.ndarray) -> np.ndarray:
        return array if self._kept is None else array[self._kept]

    def _place_of_kept(self) -> Callable[[int], str]:
        return lambda at: self._rows.place(at if self._kept is None else np.flatnonzero(self._kept)[at])


class RatingAssembly(Assembly):
    _noun = "rating"

    def _numbers(self, column: GatheredColumn) -> np.ndarray:
        return read_numbers(column, self._options.missing, self._options.decimal, self._notes)

    def _settle_blank_values(self, values: np.ndarray) -> None:
        self._leave_blanks(np.isnan(values), "rating")

    def _check_values(self, values: np.ndarray, column: GatheredColumn) -> None:
        if self._options.scale is None:
            return
        low, high = self._options.scale
        if (at := self._first((values < low) | (values > high))) is not None:
            raise InputError(
                f"{self._rows.place(at)}: the rating {quote(column.cell(at))} is outside the scale {low:g} to "
                f"{high:g}. Widen the {option('scale')}, or give it as {option('missing')} if it means unrated."
            )

    def _finished(self, user: Side, item: Side, values: np.ndarray, times: np.ndarray | None) -> Ratings:
        self._rows.columns.clear()
        ratings = Ratings(
            users=user[1],
            items=item[1],
            user_codes=user[0],
            item_codes=item[0],
            values=values,
            timestamps=times,
            scale=(0, 0),
            origin=self._origin,
        )
        ratings._has_blank_times = self._has_blank_times
        merge_repeats(ratings, self._options.duplicates, self._place_of_kept(), self._notes)
        extremes = float(ratings.values.min()), float(ratings.values.max())
        ratings.scale = self._options.scale or extremes
        note_suspicions(ratings, extremes, self._options, self._notes)
        return ratings


class ClickAssembly(Assembly):
    _noun = "count"

    @cached_property
    def _baskets(self) -> tuple[np.ndarray, np.ndarray]:
        return code_ids(self._rows.columns.pop("basket"), self._typed)

    def _likely_guests(self, codes: np.ndarray, ids: np.ndarray) -> list[int]:
        # A further file may well be mostly one user's.
        guests, doubtful = ([], []) if self._options.remembered else crowd_ids(codes, ids)
        for at in doubtful if self._origin["layout"] == "long" else ():
            self._notes.say(
                f"The user {quote(ids[at])} has {np.mean(codes == at):.0%} of the rows, far more than any other. If "
                f"that id stands for guests, give {settings(guest=native(ids[at]))}; if not, {settings(guest=False)}."
            )
        return sorted({*blank_ids(ids), *guests})

    def _advice_for_guests(self) -> str:
        if (column := self._origin.get("basket", NUMBERED_ROWS)) == NUMBERED_ROWS:
            return ""
        return f" To keep them, make each basket a user: give {option('user')} the {column}."

    def _filled_down(self, role: str, values: np.ndarray, blank: np.ndarray) -> np.ndarray:
        """Some exports write what holds for a whole order on its first line only."""
        if "basket" not in self._origin or not blank.any():
            return values
        baskets = self._baskets[0]
        is_named = baskets != BLANK
        # Others leave even the order's id blank on its further lines. In a log of events, such rows are guests' views.
        is_once = is_named[0] and is_named.sum() == len(np.unique(baskets[is_named]))
        if role == "user" and "event" not in self._origin and is_once and blank[~is_named].all():
            baskets[:] = baskets[is_named][np.cumsum(is_named) - 1]
        starts = np.append(True, baskets[1:] != baskets[:-1]) | (baskets == BLANK)
        if not blank[~starts].all():
            return values
        firsts = np.flatnonzero(starts)[np.cumsum(starts) - 1]
        self._tally(f"Gave {{}} the {role} on the first line of the same basket", blank & ~blank[firsts])
        return values[firsts]

    def _numbers(self, column: GatheredColumn) -> np.ndarray:
        return read_numbers(column, self._options.missing, self._options.decimal, self._notes, are_counts=True)

    def _settle_blank_values(self, values: np.ndarray) -> None:
        if self._options.blanks == "error":
            self._leave_blanks(np.isnan(values), "count")
        self._tally("Counted {} with a blank count as 1", blank := np.isnan(values))
        values[blank] = 1

    def _check_values(self, values: np.ndarray, column: GatheredColumn) -> None:
        reason = f"with a count of zero; to count every row once, give {settings(rating=False)}"
        # In a matrix of counts, zero is the usual way to say "none".
        self._leave_out(values == 0, None if self._is_wide or self._origin["layout"] == "sparse" else reason)

    def _finished(self, user: Side, item: Side, values: np.ndarray, times: np.ndarray | None) -> Ratings:
        (user_codes, users), (item_codes, items) = user, item
        log = self._log(user_codes, item_codes, values, times)
        returns, place = log.returns(), self._place_of_kept()
        first_return = place(int(returns.argmax())) if returns.any() else None
        if (rule := self._options.duplicates) is not None:
            kept = one_row_a_pair(users, items, log.user_codes, log.events, ~returns, rule, place, self._notes)
            log = log if kept is None else log[kept]
            returns = log.returns()
        if first_return is not None:
            number, unmatched = int(returns.sum()), log.count_unmatched(returns)
            rest = f", but this source holds no purchase for {counted(unmatched, 'return')}" if unmatched else ""
            self._notes.say(
                f"Read {counted(number, 'return')} ({'first at ' if number > 1 else ''}{first_return}). "
                f"A return cancels its purchase{rest}."
            )
        if "count" in self._origin:
            note_suspect_counts(log.events, len(items), self._origin, self._options, self._notes)
        return Ratings._of_clicks(users, items, log, self._origin)

    def _log(self, users: np.ndarray, items: np.ndarray, counts: np.ndarray, times: np.ndarray | None) -> ClickLog:
        columns, basket_ids = self._rows.columns, None
        times = np.full(len(counts), np.nan) if self._has_blank_times else times
        events = Events(items, counts, None if times is None else times.astype(np.float64, copy=False))
        if "basket" in self._origin:
            baskets, basket_ids = read_baskets(self._baskets, self._keep, self._typed, self._notes)
            events = replace(events, baskets=baskets)
        if "event" in columns:
            where = f"{self._origin['event']} of {self._origin['source']}"
            kinds, names = read_kinds(
                code_ids(columns.pop("event"), self._typed), self._keep, self._typed, where, self._notes
            )
            events = replace(events, kinds=kinds, kind_names=names)
        columns.clear()
        return ClickLog(users, events, basket_ids)


def one_row_a_pair(
    users: pd.Index,
    items: pd.Index,
    owners: np.ndarray,
    events: Events,
    may_merge: np.ndarray,
    rule: str | None,
    place: Callable[[int], str],
    notes: Notes,
) -> np.ndarray | None:
    """The events that stay once the flagged ones are merged by `rule`, or None if all do. A mean is set in place."""
    rows = np.flatnonzero(may_merge)
    merged = events[rows].tidied()
    pairs = Ratings(
        users=users,
        items=items,
        user_codes=owners[rows],
        item_codes=merged.items,
        values=merged.values,
        timestamps=merged.times,
        scale=(0, 0),
    )
    if (stays := merge_repeats(pairs, rule, lambda at: place(rows[at]), notes)) is None:
        return None
    if rule == "mean":
        events.values[rows[stays]] = pairs.values
    return np.delete(np.arange(len(owners)), rows[~stays])
