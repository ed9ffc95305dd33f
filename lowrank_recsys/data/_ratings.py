"""The rating table that everything else in the package takes."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from lowrank_recsys._core.errors import InputError

if TYPE_CHECKING:
    from surprise.dataset import DatasetAutoFolds


class Ratings:
    """Ratings of items by users, or counts of their clicks, at most one for each pair. Make one with `load_ratings`.

    Attributes
    ----------
    users, items : pandas.Index
        The ids, sorted. An id's position is its code: its row or column in `to_sparse` and `mask`.
    user_codes, item_codes : ndarray of int32, shape (n,)
        Who rated what, in the source's row order.
    values : ndarray of float64, shape (n,)
        The ratings, all finite. For clicks, each pair's summed count, which is above zero.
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

    # Pickles of earlier versions lack this attribute.
    implicit = False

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

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        (users, items), (low, high) = self.shape, self.scale
        what = "implicit pairs" if self.implicit else f"from {low:g} to {high:g}"
        return f"<Ratings: {len(self):,} {what}, by {users:,} users of {items:,} items>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "frame"}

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

        Parameters
        ----------
        rows : array of int or bool
            Distinct positions, in the order wanted, or a flag for each rating.
        """
        positions = self._positions(rows)
        user_codes, users = drop_unused(self.user_codes[positions], self.users)
        item_codes, items = drop_unused(self.item_codes[positions], self.items)
        return Ratings(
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


def drop_unused(codes: np.ndarray, ids: Any) -> tuple[np.ndarray, Any]:
    """Leave out the ids that no code points to, and renumber the codes."""
    used = np.zeros(len(ids), dtype=bool)
    used[codes] = True
    if used.all():
        return codes, ids
    return (np.cumsum(used, dtype=np.int32) - 1)[codes], ids[used]
