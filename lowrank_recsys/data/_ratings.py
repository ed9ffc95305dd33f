"""The rating table that everything else in the package takes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._history import Events
from lowrank_recsys.data._clicks import ClickLog
from lowrank_recsys.data._parsing.repeats import add_up_repeats, pair_keys
from lowrank_recsys.data._parsing.times import whole_if_possible

if TYPE_CHECKING:
    from surprise.dataset import DatasetAutoFolds

_PAIR_COLUMNS = ("user_codes", "item_codes", "values", "timestamps")


class Ratings:
    """Ratings of items by users, or counts of their clicks, at most one for each pair. Make one with `load_ratings`.

    Clicks also keep every event that the counts were added up from: see `events`.

    Attributes
    ----------
    users, items : pandas.Index
        The ids, sorted. An id's position is its code: its row or column in `to_sparse` and `mask`.
    user_codes, item_codes : ndarray of int32, shape (n,)
        Who rated what, in the source's row order.
    values : ndarray of float64, shape (n,)
        The ratings, all finite. For clicks, each pair's summed count less its returns, which is above zero.
    timestamps : ndarray of shape (n,), or None
        Unix seconds: int64, or float64 if some are fractional or unknown (NaN). For clicks, the time of
        each pair's latest one.
    scale : (float, float)
        The lowest and the highest rating.
    implicit : bool
        Whether these are clicks, plays or purchases, and not ratings.
    notices : tuple of str
        What was assumed, left out or merged while loading.
    origin : dict of str
        How the source was understood: its layout, encoding, columns and so on.

    Examples
    --------
    >>> from lowrank_recsys import load_ratings
    >>> ratings = load_ratings([("ann", "Heat", 5), ("ann", "Up", 3), ("bob", "Up", 4)])
    >>> ratings.users.tolist(), ratings.scale
    (['ann', 'bob'], (3.0, 5.0))
    >>> ratings.to_sparse().toarray().tolist()
    [[5.0, 3.0], [0.0, 4.0]]
    """

    # Pickles of earlier versions lack these attributes.
    implicit = False
    # Loaded clicks hold their events, and derive the pairs on first use. Without a log, each pair is one event.
    _clicks: ClickLog | None = None
    # Whether a table without a log had a column of times with nothing in it.
    _has_blank_times = False
    # The keywords with which `load_like` reads a further file of the same source.
    _reading: Mapping[str, Any] = {}

    def __init__(
        self,
        *,
        users: pd.Index,
        items: pd.Index,
        user_codes: np.ndarray,
        item_codes: np.ndarray,
        values: np.ndarray,
        scale: tuple[float, float],
        timestamps: np.ndarray | None = None,
        notices: Sequence[str] = (),
        origin: Mapping[str, str] | None = None,
        implicit: bool = False,
    ) -> None:
        self.users = users
        self.items = items
        self.user_codes = user_codes.astype(np.int32, copy=False)
        self.item_codes = item_codes.astype(np.int32, copy=False)
        self.values = values.astype(np.float64, copy=False)
        self.scale = scale
        self.timestamps = timestamps
        self.implicit = implicit
        self.notices = tuple(notices)
        self.origin = dict(origin or {})

    @classmethod
    def _of_clicks(cls, users: pd.Index, items: pd.Index, log: ClickLog, origin: Mapping[str, str]) -> "Ratings":
        clicks = cls.__new__(cls)
        vars(clicks).update(users=users, items=items, _clicks=log, implicit=True, notices=(), origin=dict(origin))
        return clicks

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _PAIR_COLUMNS and self._clicks is not None:
            # The events would no longer add up to the pairs, so from here on the pairs stand alone.
            vars(self).update({kept: getattr(self, kept) for kept in (*_PAIR_COLUMNS, "scale")}, _clicks=None)
        super().__setattr__(name, value)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        (users, items), (low, high) = self.shape, self.scale
        what = "implicit pairs" if self.implicit else f"from {low:g} to {high:g}"
        return f"<Ratings: {len(self):,} {what}, by {users:,} users of {items:,} items>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("frame", "_pairs")}

    @cached_property
    def user_codes(self) -> np.ndarray:
        return self._pairs.user_codes

    @cached_property
    def item_codes(self) -> np.ndarray:
        return self._pairs.item_codes

    @cached_property
    def values(self) -> np.ndarray:
        return self._pairs.values

    @cached_property
    def timestamps(self) -> np.ndarray | None:
        return self._pairs.timestamps

    @cached_property
    def scale(self) -> tuple[float, float]:
        return (float(self.values.min()), float(self.values.max())) if len(self) else (0.0, 0.0)

    @cached_property
    def _pairs(self) -> "Ratings":
        """The events that no return has cancelled, added up by pair."""
        assert self._clicks is not None
        events, counts = self._clicks.events, self._clicks.net_counts()
        left = slice(None) if counts is events.values else counts > 0
        times = None if events.times is None or _are_blank(events.times) else whole_if_possible(events.times[left])
        pairs = Ratings(
            users=self.users,
            items=self.items,
            user_codes=self._clicks.user_codes[left],
            item_codes=events.items[left],
            values=counts[left],
            timestamps=times,
            scale=(0, 0),
        )
        add_up_repeats(pairs)
        return pairs

    @property
    def shape(self) -> tuple[int, int]:
        """The number of users and of items."""
        return len(self.users), len(self.items)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The result of `to_frame`, kept from its first use. It is yours: editing it changes nothing else."""
        return self.to_frame()

    def to_frame(self) -> pd.DataFrame:
        """A new DataFrame with the columns user, item, rating (for clicks, the count) and, if known, timestamp."""
        columns = {
            "user": self.users.take(self.user_codes),
            "item": self.items.take(self.item_codes),
            "rating": self.values.copy(),
        }
        if self.timestamps is not None:
            columns["timestamp"] = self.timestamps.copy()
        return pd.DataFrame(columns, copy=False)

    @property
    def events(self) -> pd.DataFrame:
        """A new DataFrame with a row for each event, in the source's order.

        Clicks have the columns user, item and count, and then timestamp, basket and event where the source has them.
        Returns are among the rows. Ratings have the rows of `frame`. A column of times that is blank throughout is
        here as NaN, though `frame` leaves it out.
        """
        user_codes, events = self._log() if self._clicks is None else (self._clicks.user_codes, self._clicks.events)
        columns = {
            "user": self.users.take(user_codes),
            "item": self.items.take(events.items),
            "count" if self.implicit else "rating": events.values.copy(),
        }
        if events.times is not None:
            columns["timestamp"] = whole_if_possible(events.times.copy())
        return pd.DataFrame(columns | ({} if self._clicks is None else self._clicks.labels()), copy=False)

    def mask(self) -> sparse.csr_array:
        """A sparse boolean users x items array, True where there is a rating."""
        return self._as_matrix(np.ones(len(self), dtype=bool))

    def to_sparse(self) -> sparse.csr_array:
        """The users x items array of ratings, with sorted indices. A rating of zero is a stored entry."""
        return self._as_matrix(self.values)

    def sparse_times(self) -> np.ndarray | None:
        """The times as float64, in the order of `to_sparse().data`, or None if there are none."""
        return None if self.timestamps is None else self._as_matrix(self.timestamps.astype(np.float64)).data

    def to_surprise(self) -> "DatasetAutoFolds":
        """A Surprise Dataset with the same ids and scale, for `cross_validate`, the splitters and the searches."""
        from surprise import Dataset, Reader

        return Dataset.load_from_df(self.to_frame()[["user", "item", "rating"]], Reader(rating_scale=self.scale))

    def subset(self, rows: ArrayLike) -> "Ratings":
        """Some of the ratings, on the same scale. Users and items left without a rating are dropped.

        Clicks keep all events of the chosen pairs.

        Parameters
        ----------
        rows : array of int or bool
            Distinct positions, in the order wanted, or a flag for each rating.
        """
        positions = self._positions(rows)
        pairs = self._of_pairs(positions)
        if self._clicks is not None:
            chosen = pair_keys(self.user_codes[positions], self.item_codes[positions], self.shape)
            keys = pair_keys(self._clicks.user_codes, self._clicks.events.items, self.shape)
            pairs._clicks = self._of_events(pd.Series(keys, copy=False).isin(chosen).to_numpy())._clicks
        return pairs

    def _log(self) -> tuple[np.ndarray, Events]:
        """The user's code of each event, and the events, in the source's order. The arrays may be this object's own."""
        if self._clicks is not None:
            return self._clicks.user_codes, self._clicks.keyed_events()
        times = np.full(len(self), np.nan) if self._has_blank_times and self.timestamps is None else self.timestamps
        seconds = None if times is None else times.astype(np.float64, copy=False)
        return self.user_codes, Events(self.item_codes, self.values, seconds)

    def _of_events(self, rows: np.ndarray) -> "Ratings":
        """The events of `_log` at these flags or distinct positions. Users and items left without one are dropped."""
        rows = np.asarray(rows) if len(rows) else np.empty(0, np.intp)
        if self._clicks is None:
            return self._of_pairs(rows)
        log = self._clicks[rows]
        user_codes, users = drop_unused(log.user_codes, self.users)
        item_codes, items = drop_unused(log.events.items, self.items)
        log = replace(log, user_codes=user_codes, events=replace(log.events, items=item_codes))
        clicks = self._of_clicks(users, items, log, self.origin)
        clicks._reading = self._reading
        return clicks

    def _of_pairs(self, positions: np.ndarray) -> "Ratings":
        user_codes, users = drop_unused(self.user_codes[positions], self.users)
        item_codes, items = drop_unused(self.item_codes[positions], self.items)
        pairs = Ratings(
            users=users,
            items=items,
            user_codes=user_codes,
            item_codes=item_codes,
            values=self.values[positions],
            scale=self.scale,
            timestamps=None if self.timestamps is None else self.timestamps[positions],
            origin=self.origin,
            implicit=self.implicit,
        )
        pairs._reading, pairs._has_blank_times = self._reading, self._has_blank_times
        return pairs

    def _positions(self, rows: ArrayLike) -> np.ndarray:
        rows = np.asarray(rows)
        if rows.dtype == bool and rows.shape == (len(self),):
            return rows
        if rows.shape == (0,):
            return rows.astype(np.intp)
        if rows.ndim != 1 or rows.dtype.kind not in "iu" or rows.min() < -len(self) or rows.max() >= len(self):
            raise InputError(f"subset takes positions below {len(self):,}, or one True or False for each rating.")
        taken = np.zeros(len(self), dtype=bool)
        taken[rows] = True
        if np.count_nonzero(taken) < len(rows):
            raise InputError("subset was given a position twice, but a user can rate an item only once.")
        return rows

    def _as_matrix(self, entries: np.ndarray) -> sparse.csr_array:
        return sparse.coo_array((entries, (self.user_codes, self.item_codes)), shape=self.shape).tocsr()


def _are_blank(times: np.ndarray) -> bool:
    return bool(len(times) and np.isnan(times).all())


def drop_unused(codes: np.ndarray, ids: Any) -> tuple[np.ndarray, Any]:
    """Leave out the ids that no code points to, and renumber the codes."""
    used = np.zeros(len(ids), dtype=bool)
    used[codes] = True
    if used.all():
        return codes, ids
    return (np.cumsum(used, dtype=np.int32) - 1)[codes], ids[used]
