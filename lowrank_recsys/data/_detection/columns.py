"""Which column of a long table holds the user, the item, the rating and the time, and for clicks the basket and
the kind of event.

Names and places propose columns for each role, and the contents decide. The reading that they contradict least is
taken; of those that fit equally well, the best named. One notice names what was assumed and each runner-up. If two
readings are left, the user must choose.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._detection import cells as looks
from lowrank_recsys.data._detection import events, ids, times
from lowrank_recsys.data._detection.cells import ENOUGH_ROWS, ColumnSample, Ranks, count_distinct, is_counter, mostly
from lowrank_recsys.data._detection.ids import IDS, MOST_COLUMNS, UNNAMED
from lowrank_recsys.data._detection.names import (
    SURE,
    is_certain,
    is_id_name,
    is_index_name,
    rank,
    sure_roles,
    words_of,
)
from lowrank_recsys.data._notes import OWN_RATINGS, ROLES, Notes, listing, option, quote, settings
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._table import SourceTable

_AS_CLICKS = settings(implicit=True)

Columns = list[ColumnSample]
Reading = dict[str, ColumnSample]


def choose_columns(table: SourceTable, options: ReadOptions, notes: Notes) -> dict[str, int]:
    """The position of each role. Clicks and pairs may have no "rating"."""
    chooser = _bare_clicks(table, options) or chooser_for(options)(table, options)
    for message in chooser.messages():
        notes.say(message)
    return {role: chooser.reading[role].position for role in ROLES if role in chooser.reading}


def chooser_for(options: ReadOptions) -> type["Chooser"]:
    return ClickChooser if options.implicit or options.rating is False else RatingChooser


def settle_feedback(options: ReadOptions, has_values: bool, name: str, notes: Notes) -> ReadOptions:
    """The options with `implicit` decided: a table without a column of values is clicks."""
    if has_values or options.implicit:
        return options.defaulting_to(False)
    notes.say(f"{name} has no rating column, so each row was read as a click. If that is right, give {_AS_CLICKS}.")
    return replace(options, implicit=True)


def _bare_clicks(table: SourceTable, options: ReadOptions) -> "ClickChooser | None":
    """Unasked, a table is read as clicks only if it holds nothing that could be a rating."""
    if options.implicit is None and options.rating is None and "rating" not in sure_roles(table.names):
        with suppress(InputError):
            chooser = ClickChooser(table, options)
            return chooser if chooser.is_bare else None
    return None


class Chooser(ABC):
    """Gives the columns of a table their roles, in `reading`.

    `value` is what the column in the role "rating" holds, and `roles` are all that such a table can have.
    """

    value: ClassVar[str]
    roles: ClassVar[tuple[str, ...]]
    # Whether a pair may well stand in many rows, and the highest value of a short scale, if there are scales.
    pairs_repeat: ClassVar[bool]
    most_stars: ClassVar[float]
    # What else a caller can do when the values' column is missing.
    without_values: ClassVar[str] = ""

    def __init__(self, table: SourceTable, options: ReadOptions) -> None:
        self._table, self._options, self._notes = table, options, Notes()
        columns = looks.sample_columns(table)
        self._wanted = [role for role in self.roles if getattr(options, role) is not False]
        given = {role: key for role in self._wanted if (key := getattr(options, role)) is not None}
        self.reading = {role: columns[table.find(key, option(role))] for role, key in given.items()}
        if len(set(self.reading.values())) < len(given):
            roles = ", ".join(f"the {role} is {column}" for role, column in self.reading.items())
            raise InputError(f"One column cannot have two roles, but {roles}.")
        self._columns = [one for one in columns if one.name or table.positional or any(one.cells)]
        # The roles that the notice names in any case, and the runners-up, for which it names a role too.
        self._assumed: set[str] = set()
        self._rivals: dict[str, Columns] = {}
        self._choose()

    def messages(self) -> list[str]:
        taken = {}
        for role in (role for role in self.roles if role in self.reading):
            rivals = [one for one in self._rivals.get(role, []) if one not in self.reading.values()]
            if rivals or role in self._assumed:
                noun = {"rating": self.value, "event": "kind of event"}.get(role, role)
                runner_up = f", not {quote(rivals[0].name) if rivals[0].name else rivals[0]}" if rivals else ""
                taken[role] = f"the {noun} from {self.reading[role]}{runner_up}"
        if not taken:
            return self._notes.messages()
        optional = {role: False for role in ("basket", "event") if role in taken}
        mend = ", ".join(map(option, taken)) + (f", or do without: {settings(**optional)}" if optional else "")
        return [*self._notes.messages(), f"Took {'; '.join(taken.values())}. Choose with {mend}."]

    @property
    def _free(self) -> Columns:
        return [column for column in self._columns if column not in self.reading.values()]

    def _lacks(self, role: str) -> bool:
        return role in self._wanted and role not in self.reading

    def _take(self, role: str, best_first: Columns) -> None:
        if best_first:
            self.reading[role], *self._rivals[role] = best_first

    def _choose(self) -> None:
        table = self._table
        if self._lacks("timestamp"):
            has_format = self._options.date_format is not None
            self._take("timestamp", times.times_by_name(self._named("timestamp"), has_format, self._notes))
        named = {role: self._named(role) for role in (*IDS, "rating") if self._lacks(role)}
        unnamed = [role for role in named if not named[role]]
        n_ids = len({*IDS} & {*unnamed})
        spare = [one for one in self._free[: 2 * MOST_COLUMNS] if not any(one in ranks for ranks in named.values())]
        usual = dict(zip(unnamed, spare, strict=False))
        if spare and _starts_with_row_numbers(table, spare, len(unnamed)):
            self._columns.remove(spare.pop(0))
        # Baskets and kinds may still turn out to be the ids, but they are no values and no times.
        labels = self._labels(bool(named.get("rating")))
        if self._lacks("timestamp") and (unnamed or not named.get("rating")):
            orders = list(events.basket_columns(labels))[:1]
            unlabelled = spare[:n_ids] + [one for one in spare[n_ids:] if one not in labels]
            unlabelled = [one for one in unlabelled if not any(times.is_barcode(one, order) for order in orders)]
            self._take("timestamp", times.time_by_order(unlabelled, n_ids, self._has_room(spare, unnamed)))
            spare = [one for one in spare if one not in self.reading.values()]

        by_order = table.header is None or len(unnamed) == len({*IDS, "rating"} & {*self._wanted})
        values = self._values_by_order(spare, n_ids, by_order) if "rating" in unnamed else named.get("rating", {})
        values = {column: found for column, found in values.items() if column not in labels}
        others = [column for column in (spare if by_order else self._free[: 2 * MOST_COLUMNS]) if column not in values]
        values = self._checked(values, ["rating"] if by_order and len(others) >= n_ids else unnamed)
        if by_order:
            self.reading |= ids.ids_by_order(others, [role for role in IDS if self._lacks(role)])
        else:
            self._choose_ids({role: ids.by_contents(named[role]) for role in IDS if role in named}, others)
        if lacking := [role for role in IDS if role not in self.reading]:
            raise self._not_found(lacking)
        self._choose_rest(values)

        guessed = {role: self.reading[role] for role in unnamed if role in self.reading}
        is_usual = guessed.items() <= usual.items() and not ("rating" in guessed and self._free)
        if not (is_usual and (table.header is None or table.typed)):
            self._assumed |= {*guessed}

    def _named(self, role: str) -> Ranks:
        """The free columns whose names fit the role, best first."""
        # Beside j, an i is the row and not the item.
        columns = [column for column in self._free if column.name != "i" or "u" in column.table.names]
        kind = self.value if role == "rating" else role
        ranks = {column: found for column in columns if (found := rank(kind, column.name)) is not None}
        fitting = sorted(ranks, key=ranks.__getitem__)[:MOST_COLUMNS]
        if role == "rating":  # "rating" may hold an age limit, and "note" a remark
            fitting = [one for one in fitting if one.is_numeric] or [one for one in fitting if ranks[one] <= 2]
        return {column: ranks[column] for column in fitting}

    def _values_by_order(self, spare: Columns, n_ids: int, by_order: bool) -> Ranks:
        """The numeric columns after the ids. Surprise's place counts as a name does; others must look the part."""
        usual = spare[n_ids : n_ids + 1] if by_order or len(spare) == n_ids + 1 else []
        after = _numeric(spare[n_ids : n_ids + 1 if self._table.positional else None])
        # Rows that are numbered where the users should stand are a list of things, with their attributes.
        is_list = n_ids and after and len(spare[0].cells) >= ENOUGH_ROWS and is_counter(spare[0].cells)
        likely = [] if is_list else [one for one in after if self._looks_like_values(one)]
        return {one: UNNAMED + (one not in usual) for one in after if one in usual or one in likely}

    def _choose_ids(self, named: dict[str, Ranks], others: Columns) -> None:
        baskets, kinds = self._baskets_as_users(others), events.kind_columns(others)
        others = [one for one in others if one not in kinds or one.is_numeric]
        candidates = [
            ids.id_candidates(role, named[role], others, baskets) if role in named else {self.reading[role]: 0}
            for role in IDS
        ]
        costs = ids.pair_costs(*candidates, are_rated=not self.pairs_repeat, by_place=self._options.rating is False)
        self.reading |= {role: next(iter(ranks)) for role, ranks in named.items() if ranks}
        for role, ranks, columns in zip(IDS, candidates, zip(*_cheapest(costs), strict=True), strict=False):
            first, *rest = dict.fromkeys(columns)
            # A barcode and its description are one choice.
            best = self._only(role, [first, *(one for one in rest if not first.pairs_with(one))])
            if best in baskets and best not in named.get(role, baskets):
                self._assumed.add(role)
            self._take(role, [best, *ids.id_rivals(role, best, named.get(role, {}), ranks)])

    def _value_costs(self, ranks: Ranks) -> dict[ColumnSample, tuple[int, int]]:
        """A value varies, where an average is fixed for the item, an age for the user and a total for the basket."""
        costs, pairs = {}, count_distinct(self.reading["user"], self.reading["item"])
        for one, found in ranks.items():
            rows, levels = len(one.cells), len(set(one.filled))
            is_serial = is_counter(one.cells) or (one.is_whole and levels > max(30, 0.95 * rows))
            is_unlike = found >= UNNAMED and rows >= ENOUGH_ROWS and (levels == 1 or is_serial)
            follows = sum(one.follows_from(self.reading[role], pairs) for role in IDS)
            follows += "basket" in self.reading and one.follows_from(self.reading["basket"], rows)
            costs[one] = follows + is_unlike + (found > 0 and one.is_sparse), found
        return costs

    def _take_value(self, best: ColumnSample, costs: dict[ColumnSample, tuple[int, int]]) -> None:
        """A runner-up is named for the role, or else has as little against it as a best one that is not named."""
        faults, found = costs[best]
        rivals = [
            one
            for one in sorted(costs, key=costs.__getitem__)
            if one is not best and not one.is_sparse and any(one.sizes)
            if costs[one][1] < UNNAMED or (found >= UNNAMED and costs[one][0] <= faults)
        ]
        self._take("rating", [best, *rivals])

    def _only(self, role: str, columns: Columns, otherwise: str = "") -> ColumnSample:
        """The one column that is left for a role. If several are, the error has the option for each."""
        if len(columns) > 1:
            keys = [self._table.key(column.position) for column in columns]
            choices = " or ".join(settings(**{role: key}) for key in keys[:4])
            raise self._not_found([role], f"Any of {listing(keys)} could be it: give {choices}.{otherwise}")
        return columns[0]

    def _not_found(self, roles: list[str], choices: str = "", otherwise: str = "") -> InputError:
        table, names = self._table, self._table.names
        mend = choices or f"{table.inventory()} Choose with {', '.join(map(option, roles))}.{otherwise}"
        if table.width == 1 and not table.typed:
            mend = f"{table.inventory()} If the fields were not told apart, give {option('separator')}."
        elif "rating" not in roles and any(rank("rating", name) is not None for name in names):
            mend += "" if any(is_certain("user", name) for name in names) else f" {OWN_RATINGS}"
        elif len(roles) > 1 and "rating" in roles and table.width > 3 and not any(is_certain("item", n) for n in names):
            mend += f" If it has a column for each item, give {settings(layout='wide')}."
        problem = "Cannot tell the" if choices else "Found no"
        return InputError(f"{problem} {' or '.join(roles)} column in {table.name}. {mend}")

    @abstractmethod
    def _labels(self, has_named_values: bool) -> Columns:
        """The columns of baskets and kinds."""

    @abstractmethod
    def _has_room(self, spare: Columns, unnamed: list[str]) -> bool:
        """Whether a spare column can be given to the times."""

    @abstractmethod
    def _looks_like_values(self, column: ColumnSample) -> bool: ...

    @abstractmethod
    def _checked(self, values: Ranks, lacking: list[str]) -> Ranks:
        """The candidates for the values that stay in the running. If the table needs one, `lacking` are reported."""

    @abstractmethod
    def _baskets_as_users(self, columns: Columns) -> Ranks: ...

    @abstractmethod
    def _choose_rest(self, values: Ranks) -> None:
        """Give out the other roles, once the ids are known."""


class RatingChooser(Chooser):
    value, roles, pairs_repeat, most_stars = "rating", ROLES[:4], False, looks.MOST_STARS

    def _labels(self, has_named_values: bool) -> Columns:
        return [] if has_named_values else events.plain_labels(self._free)

    def _has_room(self, spare: Columns, unnamed: list[str]) -> bool:
        return len(spare) > len(unnamed)

    def _looks_like_values(self, column: ColumnSample) -> bool:
        return column.could_be_ratings

    def _values_by_order(self, spare: Columns, n_ids: int, by_order: bool) -> Ranks:
        """The only numeric column may stand anywhere, unless it is the ids in a file of titles."""
        numeric = _numeric(spare)
        if len(numeric) == 1 and numeric[0] in spare[:n_ids] and len(spare) > n_ids:
            return {numeric[0]: UNNAMED} if numeric[0].distinct_share <= 0.5 else {}
        return super()._values_by_order(spare, n_ids, by_order)

    def _checked(self, values: Ranks, lacking: list[str]) -> Ranks:
        is_unnamed = self._lacks("rating") and min(values.values(), default=UNNAMED) >= UNNAMED
        if is_unnamed and self._if_clicks and events.is_order_log(self._columns, list(values)):
            raise self._order_log()
        if self._lacks("rating") and not values:
            raise self._not_found(lacking, otherwise=self._if_clicks * (lacking == ["rating"]))
        return values

    def _order_log(self) -> InputError:
        """All the advice that it takes to load the table."""
        try:
            ClickChooser(self._table, self._options)
        except InputError as error:
            return InputError(f"{error} It has no rating column either, so for purchases give {_AS_CLICKS} too.")
        return InputError(
            f"Found no rating column in {self._table.name}, which looks like a log of orders or events. To read it "
            f"so, give {_AS_CLICKS}. If it does hold ratings, choose them with {option('rating')}."
        )

    def _baskets_as_users(self, columns: Columns) -> Ranks:
        return {}

    def _choose_rest(self, values: Ranks) -> None:
        if len(values) == 1:
            self._take("rating", list(values))
        elif values:
            best = _cheapest(costs := self._value_costs(values))
            self._take_value(self._only("rating", best, self._if_clicks * (values[best[0]] >= UNNAMED)), costs)
        is_doubtful = values and values[self.reading["rating"]] >= SURE and self._if_clicks
        if is_doubtful and (labels := [*events.kind_columns(self._columns), *events.basket_columns(self._free)]):
            self._notes.say(f"{self._table.name} has a {labels[0]}, as a log of events would.{self._if_clicks}")

    @property
    def _if_clicks(self) -> str:
        """Advice for a caller who has not ruled them out."""
        advice = f" If the rows are clicks, plays or purchases, give {_AS_CLICKS}."
        return advice if self._options.implicit is None else ""


class ClickChooser(Chooser):
    value, roles, pairs_repeat, most_stars = "count", ROLES, True, 0
    without_values = f", or count every row once with {settings(rating=False)}"

    @property
    def is_bare(self) -> bool:
        """Whether the table has only the ids, times, and baskets and kinds that cannot be ratings."""
        known = [self.reading.get(role) for role in (*IDS, "timestamp")]
        rest = [column for column in self._columns if column not in known]
        return len(rest) <= MOST_COLUMNS and {*rest} <= {*events.plain_labels(rest)}

    def _choose(self) -> None:
        if self._table.positional and (fields := _fields_of_tuples(self._free, self.reading)):
            self.reading |= {role: column for role, column in fields.items() if role in self._wanted}
            self._choose_labels([column for column in self._free if column not in fields.values()])
        elif self._lacks("item") and (numbered := ids.numbered_items(self._free)):
            first = settings(item=self._table.key(numbered[0].position))
            raise InputError(
                f"Each row of {self._table.name} has several items, in {listing(one.name for one in numbered)} and so "
                f"on. Export a row for each item, or read only the first of each row with {first}."
            )
        else:
            super()._choose()

    def _labels(self, has_named_values: bool) -> Columns:
        # Where orders stand for the users, the customers' column is left over, and it holds no counts.
        users = [one for one in self._free if rank("user", one.name) in range(SURE)]
        return [*events.kind_columns(self._free), *events.basket_columns(self._free), *users]

    def _has_room(self, spare: Columns, unnamed: list[str]) -> bool:
        return True

    def _looks_like_values(self, column: ColumnSample) -> bool:
        return not column.name or (column.is_whole and all(column.sizes) and not column.holds_times)

    def _checked(self, values: Ranks, lacking: list[str]) -> Ranks:
        return values

    def _baskets_as_users(self, columns: Columns) -> Ranks:
        return events.basket_columns(columns)

    def _choose_rest(self, values: Ranks) -> None:
        self._choose_labels(self._free)
        if self._lacks("timestamp"):
            keys = [self.reading[role] for role in IDS]
            self._take("timestamp", times.times_by_contents(self._free[: 2 * MOST_COLUMNS], keys))
        values = {one: found for one, found in values.items() if one in self._free}
        if list(values.values()) == [1]:
            self._take("rating", list(values))
        elif values:
            self._choose_count(values)

    def _choose_labels(self, columns: Columns) -> None:
        if self._lacks("basket"):
            self._take("basket", events.best_first("basket", events.baskets_of(self.reading["user"], columns)))
        if self._lacks("event"):
            columns = [one for one in columns if one in self._free]
            self._take("event", events.best_first("event", events.kind_columns(columns)))
            if "event" not in self.reading:
                events.note_too_many_kinds(columns, self._notes)
        # Under the names that `Ratings.events` gives them, nothing is assumed.
        for role in ("basket", "event"):
            if role in self._rivals and self.reading[role].name == role:
                del self._rivals[role]
            elif role in self._rivals:
                self._assumed.add(role)

    def _choose_count(self, values: Ranks) -> None:
        costs = self._value_costs(values)
        keys = [self.reading[role] for role in ("user", "basket") if role in self.reading]
        # In an order, an amount is as likely to be money.
        sure = [one for one in values if values[one] < UNNAMED and (one.is_whole or "amount" not in words_of(one.name))]
        costs = {one: cost for one, cost in costs.items() if one in sure or events.could_be_counts(one, keys)}
        # Of "qty_canceled" and "qty_ordered", the counts are in the one that is seldom zero.
        best = sorted(_cheapest(costs), key=lambda one: one.sizes.count(0))
        if best and not costs[best[0]][0] and (len(best) == 1 or values[best[0]] < UNNAMED):
            self._take_value(best[0], costs)
        elif doubtful := best or [one for one in values if not events.is_never_count(one.name)]:
            mend = f"If {doubtful[0]} does, give {settings(rating=self._table.key(doubtful[0].position))}."
            self._notes.say(f"Every row counts once, since no column plainly holds counts. {mend}")


def _numeric(columns: Columns) -> Columns:
    """Those that hold numbers or nothing, other than ids and row numbers."""
    numeric = [one for one in columns if not is_id_name(one.name) and (one.is_numeric or not one.filled)]
    return [one for one in numeric if not (one.name and is_index_name(one.name) and is_counter(one.cells))]


def _fields_of_tuples(fields: Columns, known: Reading) -> Reading:
    """Tuples are (user, item, count, time), whatever they hold. Only a time, which is no count, may come third.

    The result is empty for tuples that cannot be read so, such as those that start with a date or have a word third.
    """
    roles = [role for role in IDS if role not in known]
    reading, rest = dict(zip(roles, fields, strict=False)), fields[len(roles) :]
    if len(reading) < len(roles) or any(mostly(looks.is_date, one.filled[:20]) for one in reading.values()):
        return {}
    numbers = [one for one in rest if one.is_numeric or not one.filled]
    if rest and not (rest[0] in numbers or rest[0].holds_times):
        return {}
    times = [] if "timestamp" in known else [one for one in rest[1:] + rest[:1] if one.holds_times]
    if "rating" not in known:
        counts = [one for one in rest[: 2 if times[:1] == rest[:1] else 1] if one in numbers and one not in times[:1]]
        reading |= dict(zip(["rating"], counts, strict=False))
    times += [one for one in rest[1:2] if one in numbers]
    return reading | dict(zip(["timestamp"], times, strict=False))


def _starts_with_row_numbers(table: SourceTable, spare: Columns, needed: int) -> bool:
    first = spare[0]
    if table.header is not None:
        is_index = is_index_name(first.name) and first.name != "x" and first.distinct_share == 1 and len(spare) > needed
        return is_index or (words_of(first.name)[:1] in ((), ("unnamed",)) and is_counter(first.cells))
    is_possible = not table.positional and len(spare) > needed > 2 and is_counter(first.cells)
    # A few new users in a frame are often numbered 1, 2, 3.
    is_few = is_possible and table.typed and len(first.cells) < ENOUGH_ROWS and max(spare[2].sizes) <= looks.MOST_STARS
    return is_possible and not is_few and spare[needed].could_be_ratings


def _cheapest(costs: dict[Any, Any]) -> list[Any]:
    least = min(costs.values(), default=None)
    return [key for key, cost in costs.items() if cost == least]
