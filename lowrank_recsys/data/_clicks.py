"""The events behind a table of clicks, in the source's order."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from lowrank_recsys._core.ids import as_index
from lowrank_recsys._history import NO_BASKET, ClickHistory, Events, basket_keys


@dataclass(frozen=True, eq=False)
class ClickLog:
    """`events.baskets` are positions in `basket_ids`, or NO_BASKET."""

    user_codes: np.ndarray
    events: Events
    basket_ids: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.events)

    def __getitem__(self, rows: np.ndarray) -> Self:
        """These events, and the ids of their baskets only."""
        events, ids = self.events[rows], self.basket_ids
        if events.baskets is not None and ids is not None:
            known = events.baskets != NO_BASKET
            used, events.baskets[known] = np.unique(events.baskets[known], return_inverse=True)
            ids = ids[used]
        return type(self)(self.user_codes[rows], events, ids)

    def keyed_events(self) -> Events:
        """The events as a history takes them, with baskets that can be compared between sources."""
        if self.basket_ids is None:
            return self.events
        keys = np.append(basket_keys(self._basket_index()), np.int32(NO_BASKET))
        return replace(self.events, baskets=keys[self.events.baskets])

    def labels(self) -> dict[str, pd.Index]:
        """The columns basket and event, where they exist, as the source spells them."""
        events, columns = self.events, {}
        if events.baskets is not None:
            columns["basket"] = _labelled(events.baskets, self._basket_index())
        if events.kinds is not None:
            has_blank = events.kind_names[0] == ""
            columns["event"] = _labelled(events.kinds - has_blank, as_index(events.kind_names[has_blank:]))
        return columns

    def returns(self) -> np.ndarray:
        """A flag for each event that is a return."""
        history = ClickHistory(self.events)
        return (self.events.values < 0) | history.of_kind(history.kinds.is_return)

    def net_counts(self) -> np.ndarray:
        """`ClickHistory.net_counts`, in the source's order."""
        if not (returns := self.returns()).any():
            return self.events.values
        rows, history = self._history_around(returns)
        counts = self.events.values.copy()
        counts[rows] = history.net_counts()
        return counts

    def count_unmatched(self, returns: np.ndarray) -> int:
        """How many of the flagged returns cancel nothing.

        With time running backwards, it is the purchases that cancel the returns, so what is left of each return is
        its net count in that mirrored history.
        """
        rows, history = self._history_around(returns)
        events, kinds, returns = history.events, history.kinds, returns[rows]
        purchase = kinds.names[kinds.is_purchase.argmax()] if kinds.is_purchase.any() else ""
        mirrored = replace(
            events,
            values=np.where(returns, 1, -1) * np.abs(events.values),
            times=None if events.times is None else -events.times,
            kind_names=tuple(
                purchase if flag else name for name, flag in zip(kinds.names, kinds.is_return, strict=True)
            ),
        )
        left = replace(history, events=mirrored).net_counts()
        return int(np.isclose(left[returns], mirrored.values[returns], rtol=1e-9, atol=0).sum())

    def _history_around(self, flagged: np.ndarray) -> tuple[np.ndarray, ClickHistory]:
        """The events of the pairs that have a flagged one: their positions, and a history of them in that order."""
        n_items = int(self.events.items.max()) + 1
        keys = self.user_codes.astype(np.int64) * n_items + self.events.items
        rows = np.flatnonzero(pd.Series(keys, copy=False).isin(keys[flagged]))
        rows = rows[np.argsort(self.user_codes[rows], kind="stable")]
        starts = np.append(0, np.cumsum(np.bincount(self.user_codes[rows])))
        return rows, ClickHistory(self.events[rows], starts, n_items)

    def _basket_index(self) -> pd.Index:
        assert self.basket_ids is not None
        return pd.Index(self.basket_ids) if self.basket_ids.dtype.kind == "i" else as_index(self.basket_ids.tolist())


def compact_ids(ids: pd.Index) -> np.ndarray:
    """Ids in few bytes. A log may hold nearly as many baskets as events, and a Python string takes 50 bytes or more."""
    if ids.inferred_type == "string":
        with suppress(UnicodeEncodeError):
            return np.array(ids.tolist(), dtype=np.dtypes.StringDType())
    return ids.to_numpy()


def _labelled(codes: np.ndarray, labels: pd.Index) -> pd.Index:
    """The label of each code, and a missing value for -1."""
    if codes.min(initial=0) >= 0:
        return labels.take(codes)
    nullable = labels.astype("Int64") if labels.dtype.kind == "i" else labels
    return pd.Index(nullable.array.take(codes, allow_fill=True), dtype=nullable.dtype)
