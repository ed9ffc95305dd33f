"""Lists for a server. Most of one list's time is overhead, so unlike requests share a block, and get no DataFrames."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import UNKNOWN
from lowrank_recsys._core.sparse import flags_at
from lowrank_recsys._history import NO_BASKET, Events, basket_keys, united_kinds
from lowrank_recsys.recommender._batch import Batch
from lowrank_recsys.recommender._filters import Filters, Limits, all_of, read_filters
from lowrank_recsys.recommender._item_lists import basket_entries, similar_entries
from lowrank_recsys.recommender._item_values import TEXT
from lowrank_recsys.recommender._lists import score_columns
from lowrank_recsys.recommender._ranking import Entries, top_lists
from lowrank_recsys.recommender._reasons import strongest_reasons
from lowrank_recsys.recommender._request import Ranking, read_ranking
from lowrank_recsys.recommender._rsvm import RSVM
from lowrank_recsys.recommender._types import IncludeRated

Row = dict[str, Any]

# A user's list is made this many items at a time, so that its pages neither overlap nor leave gaps.
STEP = 50
# One request's reasons try leaving out at most this many items, and fewer where the copies of the history would have
# more than so many events together.
MOST_TRIED, FEWEST_TRIED, MOST_TRIED_EVENTS = 32, 4, 20_000


class Event(NamedTuple):
    """A rating or a count of an item that the model knows. Either all events of a request have a time, or none."""

    item: Hashable
    value: float = 1.0
    time: float | None = None
    basket: Hashable = None
    kind: str = ""


@dataclass(frozen=True, kw_only=True)
class Ask:
    """One list, for `user` or else for a newcomer. `filters` holds the keywords that every list takes."""

    n: int
    user: Hashable = None
    events: Sequence[Event] = ()
    in_order: bool = True
    filters: Mapping[str, Any] = field(default_factory=dict)
    rank_by: str = "chance"
    include_rated: IncludeRated = False
    discovery: float = 0.0
    offset: int = 0
    reasons: int = 0


class Lister:
    """It never lists an item that is `unavailable`. Ids must be spelled as the model spells them."""

    def __init__(self, model: RSVM, level: float | None, unavailable: Iterable[Hashable] = ()) -> None:
        self._fitted, self._level = model._fitted, level
        self._ids = model.items_.tolist()
        self.available = ~flags_at(self._fitted.items.codes(list(unavailable)), len(self._ids))

    @property
    def basis(self) -> str:
        return self._fitted.together.basis

    @property
    def kinds(self) -> list[str]:
        return [name for name in self._fitted.history.events.kind_names if name]

    def categories(self, most: int) -> dict[str, list[str]]:
        """The values of each attribute of text that has from two to `most`, and that several items share."""
        side = self._fitted.attributes[1]
        return {
            name: sorted(column.values, key=str.casefold)
            for name, column in (side.given.columns if side and side.given else {}).items()
            if column.kind == TEXT and 2 <= len(column.values) <= min(most, column.cells.nnz / 2)
        }

    def lists(self, asks: Sequence[Ask]) -> list[list[Row]]:
        """Each row has the item, its numbers, and under "because" its reasons."""
        fitted, groups = self._fitted, defaultdict(list)
        limits = [self._filters(ask.offset + ask.n, ask.filters).limits(slice(0, 1)) for ask in asks]
        for at, ask in enumerate(asks):
            ranking = read_ranking(fitted, ask.rank_by, ask.include_rated, ask.discovery)
            # A newcomer's list is not paged. Its length decides the candidates, so only equal lengths go together.
            groups[(ranking, ask.n) if ask.user is None else (ranking._replace(step=STEP), STEP)].append(at)
        found: dict[int, list[Row]] = {}
        for (ranking, n), members in groups.items():
            lists = self._alike([asks[at] for at in members], [limits[at] for at in members], ranking, n)
            found.update(zip(members, lists, strict=True))
        return [found[at] for at in range(len(asks))]

    def similar_items(self, item: Hashable, n: int) -> list[Row]:
        entries = similar_entries(self._fitted, self._fitted.items.codes([item]), self._filters(n, {}))
        return self._rows(entries, {"similarity": entries.scores})

    def picked_with(self, items: list[Hashable], n: int, filters: Mapping[str, Any], fewest_users: int) -> list[Row]:
        """An item that is in the baskets of fewer users than that has no say in the list."""
        basket, together = np.unique(self._fitted.items.codes(items)), self._fitted.together
        counted = basket[together.n_users[basket] >= fewest_users]
        entries = basket_entries(self._fitted, counted, self._filters(n, filters, basket))
        return self._rows(entries, {"score": entries.scores})

    def _filters(self, n: int, keywords: Mapping[str, Any], left_out: np.ndarray | None = None) -> Filters:
        filters = read_filters(self._fitted, None, n, **keywords)
        others = None if left_out is None else ~flags_at(left_out, len(self._ids))
        return replace(filters, shared=all_of(self.available, filters.shared, others))

    def _alike(self, asks: list[Ask], limits: list[Limits], ranking: Ranking, n: int) -> list[list[Row]]:
        fitted = self._fitted
        users = np.array([UNKNOWN if ask.user is None else fitted.users.code(ask.user) for ask in asks])
        batch = Batch.of_each(fitted, users, list(map(self._events, asks)))
        entries = top_lists(fitted, ranking, batch, lambda span: Limits.stacked(limits[span], len(self._ids)), n, 1)
        numbers, intervals = score_columns(fitted, entries, self._level)
        rows, starts = self._rows(entries, numbers | intervals), np.searchsorted(entries.owners, range(len(asks) + 1))
        spans = [slice(starts[at] + ask.offset, starts[at + 1]) for at, ask in enumerate(asks)]
        for at, (ask, span) in enumerate(zip(asks, spans, strict=True)):
            if ask.reasons:
                self._add_reasons(rows[span], entries.items[span], batch[at : at + 1], ask.reasons)
        return [rows[span] for span in spans]

    def _add_reasons(self, rows: list[Row], items: np.ndarray, batch: Batch, n: int) -> None:
        affordable = MOST_TRIED_EVENTS // max(len(batch.histories().events), 1)
        found = strongest_reasons(self._fitted, batch, items, n, min(max(affordable, FEWEST_TRIED), MOST_TRIED))
        for at, item, influence in zip(found.targets, found.items, found.influences, strict=True):
            rows[at].setdefault("because", []).append({"item": self._ids[item], "influence": influence})

    def _rows(self, entries: Entries, numbers: Mapping[str, np.ndarray]) -> list[Row]:
        columns = [self._ids[item] for item in entries.items.tolist()], *(one.tolist() for one in numbers.values())
        return [dict(zip(("item", *numbers), cells, strict=True)) for cells in zip(*columns, strict=True)]

    def _events(self, ask: Ask) -> Events:
        if not ask.events:
            return Events.none()
        items, values, times, baskets, kinds = zip(*ask.events, strict=True)
        if unknown := set(kinds).difference(self.kinds, [""]):
            known = f"Its kinds are: {', '.join(self.kinds)}." if self.kinds else "It has no kinds, so leave that out."
            raise InputError(f"The model knows no event of the kind {min(unknown)!r}. {known}")
        events = Events(self._fitted.items.codes(items).astype(np.int32), np.array(values, np.float64))
        if any(kinds):
            names = united_kinds([kinds])
            events = replace(events, kinds=np.array(list(map(names.index, kinds)), np.int8), kind_names=names)
        if times[0] is not None and self._fitted.use_time is not False:
            keys = np.where([one is None for one in baskets], NO_BASKET, basket_keys(pd.Index(baskets, dtype=object)))
            return replace(events, times=np.array(times), baskets=keys.astype(np.int32))
        if not ask.in_order:
            return events
        # An event shares the step of the one before it if it is in the same basket.
        steps = np.cumsum([0, *(one is None or one != before for before, one in pairwise(baskets))])
        marked = self._fitted.history.in_sequence(events)[steps]
        return replace(events, times=marked.times, baskets=marked.baskets)
