"""What a list may hold, and the choice of its items. Every method that lists items goes through this module."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.checks import check_whole
from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import UNKNOWN, IdMap
from lowrank_recsys._core.sparse import flags_at, take_rows
from lowrank_recsys._core.top_k import best_columns
from lowrank_recsys.recommender._arguments import one_or_many
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._types import AtMost, ItemFilter, Where
from lowrank_recsys.recommender._where import Cap, caps, matching

BARRED = -np.inf
# Under `at_most`, this many times as many items are looked at as are wanted, before the full values are barred.
DEPTH = 10

# Takes some rows of a block, what they may list, and how many items each wants. It gives two (rows, candidates)
# arrays: items, and their scores or BARRED. A row has as many that are not barred as are wanted, if there are so many.
Scorer = Callable[[np.ndarray, np.ndarray | None, int], tuple[np.ndarray, np.ndarray]]


class Limits(NamedTuple):
    """For each list of a block: its length, its caps, and flags for the items that it may hold, or one row for all."""

    lengths: np.ndarray
    caps: Sequence[tuple[Cap, ...]]
    allowed: np.ndarray | None

    @classmethod
    def stacked(cls, parts: Sequence[Self], n_items: int) -> Self:
        """The limits of single lists as those of one block."""
        rows = [np.ones((1, n_items), dtype=bool) if part.allowed is None else part.allowed for part in parts]
        return cls(np.concatenate([part.lengths for part in parts]), [part.caps[0] for part in parts], np.vstack(rows))


class Chosen(NamedTuple):
    """The entries of a block's lists, by row and then by place."""

    rows: np.ndarray
    places: np.ndarray
    items: np.ndarray
    scores: np.ndarray


@dataclass(frozen=True)
class ItemSets:
    """A set of items for each user asked about: row `row_of[user]` of `sets`, where -1 is no set."""

    sets: sparse.csr_array
    row_of: np.ndarray

    def flags(self, span: slice) -> np.ndarray:
        return take_rows(self.sets, self.row_of[span]).toarray()


@dataclass(frozen=True)
class Filters:
    """`shared` flags the items that the filters for all lists let through. The sets differ from user to user."""

    n: int
    shared: np.ndarray | None = None
    caps: tuple[Cap, ...] = ()
    candidates: ItemSets | None = None
    exclude: ItemSets | None = None

    def limits(self, span: slice) -> Limits:
        """For the lists at these positions."""
        allowed = all_of(
            None if self.shared is None else self.shared[None],
            None if self.candidates is None else self.candidates.flags(span),
            None if self.exclude is None else ~self.exclude.flags(span),
        )
        count = span.stop - span.start
        return Limits(np.full(count, self.n), [self.caps] * count, allowed)


def all_of(*flags: np.ndarray | None) -> np.ndarray | None:
    given = [some for some in flags if some is not None]
    return reduce(np.logical_and, given) if given else None


def read_filters(
    fitted: Fitted,
    users: pd.Index | None,
    n: int,
    candidates: ItemFilter | None = None,
    exclude: ItemFilter | None = None,
    where: Where | None = None,
    at_most: AtMost | None = None,
) -> Filters:
    """Check the arguments that every list takes. `users` is None if the lists are not for the model's users."""
    wanted, unwanted = read_ids(fitted.items, users, candidates, exclude)
    shared = all_of(
        wanted if isinstance(wanted, np.ndarray) else None,
        ~unwanted if isinstance(unwanted, np.ndarray) else None,
        matching(fitted, where),
    )
    by_user = (some if isinstance(some, ItemSets) else None for some in (wanted, unwanted))
    return Filters(min(check_whole("n", n), len(fitted.items)), shared, caps(fitted, at_most), *by_user)


def read_ids(known: IdMap, users: pd.Index | None, candidates: Any, exclude: Any) -> tuple[Any, Any]:
    """Each of the two as flags, as `ItemSets` if it is a mapping by user, or as None."""
    wanted, unknown = _read_set(candidates, "candidates", known, users)
    if unknown:
        notify(f"Candidates that the model does not know are left out: {len(unknown):,}, first {unknown[0]!r}.")
    unwanted, unknown = _read_set(exclude, "exclude", known, users)
    # A list of sold-out items may well hold some that nobody has rated, but hardly only those.
    if unknown and not (unwanted.sets if isinstance(unwanted, ItemSets) else unwanted).sum():
        fault = f"The model knows no {known.role} in exclude, such as {unknown[0]!r}"
        notify(f"{fault}, so nothing is excluded. See model.{known.role}s_.")
    return wanted, unwanted


def _read_set(given: Any, name: str, known: IdMap, users: pd.Index | None) -> tuple[Any, list[Any]]:
    """The known ids of a list, or of a list for each user, and the unknown ones."""
    if given is None:
        return None, []
    lists = [one_or_many(ids, known) for ids in (given.values() if isinstance(given, Mapping) else [given])]
    ids = [one for some in lists for one in some.tolist()]
    codes = known.codes(ids)
    found = codes != UNKNOWN
    unknown = [ids[at] for at in np.flatnonzero(~found)]
    if not isinstance(given, Mapping):
        return flags_at(codes[found], len(known)), unknown
    if users is None:
        raise InputError(f"Here {name} is a list of {known.role}s, not a mapping. Only recommend takes one by user.")
    rows = np.repeat(np.arange(len(lists)), [len(some) for some in lists])
    sets = sparse.csr_array((found[found], (rows[found], codes[found])), shape=(len(lists), len(known)))
    row_of = IdMap(given, "user").codes(users)
    if name == "candidates" and (row_of == UNKNOWN).any():
        missing = users.tolist()[row_of.argmin()]
        raise InputError(f"candidates has no list for user {missing!r}. Give one for every user, or ask for fewer.")
    return ItemSets(sets, row_of), unknown


def among_all(scores: np.ndarray) -> Scorer:
    """The scorer for (rows, items) scores that are at hand."""

    def scorer(rows: np.ndarray, allowed: np.ndarray | None, _: int) -> tuple[np.ndarray, np.ndarray]:
        own = scores[rows] if allowed is None else np.where(allowed, scores[rows], BARRED)
        return np.broadcast_to(np.arange(own.shape[1]), own.shape), own

    return scorer


def choose(scorer: Scorer, limits: Limits, n_items: int, step: int | None = None) -> Chosen:
    """Go down each ranking, and take every item that breaks no cap, until the list is full.

    A scorer may offer only its likeliest candidates, and more of them for a longer list. With `step`, it is always
    asked for that many, so that a list is the start of any longer one.
    """
    n = step or int(limits.lengths.max())
    has_caps, rows = any(limits.caps), np.arange(len(limits.lengths))
    items, scores = _best(*scorer(rows, limits.allowed, n), DEPTH * n if has_caps else n)
    if not has_caps and n >= limits.lengths.max():
        rows, places = np.nonzero((scores > BARRED) & (np.arange(scores.shape[1]) < limits.lengths[:, None]))
        return Chosen(rows, places, items[rows, places], scores[rows, places])
    lists = [_List(length, caps) for length, caps in zip(limits.lengths.tolist(), limits.caps, strict=True)]
    while True:
        rows = rows[[lists[row].extend(items[at], scores[at], n) for at, row in enumerate(rows)]]
        if not len(rows):
            break
        allowed = np.array([lists[row].open_items(n_items) for row in rows])
        if limits.allowed is not None:
            allowed &= limits.allowed[rows % len(limits.allowed)]
        items, scores = _best(*scorer(rows, allowed, n), DEPTH * n)
    # A later round can bring a candidate that outscores earlier ones.
    found = [own.entries if step else sorted(own.entries, key=lambda entry: -entry[1]) for own in lists]
    table = np.array([(row, at, *entry) for row, some in enumerate(found) for at, entry in enumerate(some)])
    *positions, scores = table.reshape(-1, 4).T
    rows, places, items = np.array(positions, np.int64)
    return Chosen(rows, places, items, scores)


def _best(items: np.ndarray, scores: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    best = np.arange(len(scores))[:, None], best_columns(scores, n)
    return items[best], scores[best]


class _List:
    """One list while it is being filled, with the number of its items that have each capped value."""

    def __init__(self, length: int, caps: tuple[Cap, ...]) -> None:
        self.entries: list[tuple[int, float]] = []
        self._length, self._counts = length, [(cap, Counter[int]()) for cap in caps]

    def extend(self, items: np.ndarray, scores: np.ndarray, n: int) -> bool:
        """Take up to `n` of these, which come best first. Says whether another round could add more."""
        on_offer, wanted = np.count_nonzero(scores > BARRED), min(self._length, len(self.entries) + n)
        for item, score in zip(items[:on_offer].tolist(), scores.tolist(), strict=False):
            if len(self.entries) < wanted and self._counted(item):
                self.entries.append((item, score))
        return len(self.entries) < self._length and bool(on_offer >= n)

    def open_items(self, n_items: int) -> np.ndarray:
        """Flags the items that could still join."""
        flags = ~flags_at(np.array([item for item, _ in self.entries], np.int64), n_items)
        for cap, counts in self._counts:
            flags &= ~cap.column.items_with([value for value, count in counts.items() if count >= cap.most])
        return flags

    def _counted(self, item: int) -> bool:
        """Count the item's values, unless one of them is full."""
        own = [cap.column.of_item(item) for cap, _ in self._counts]
        for values, (cap, counts) in zip(own, self._counts, strict=True):
            if any(counts[value] >= cap.most for value in values):
                return False
        for values, (_, counts) in zip(own, self._counts, strict=True):
            counts.update(values)
        return True
