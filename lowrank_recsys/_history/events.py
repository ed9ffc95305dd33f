"""Events as aligned columns, in no particular order."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from lowrank_recsys._history.kinds import united_kinds

NO_BASKET = -1

# What stands in an optional column for an event that has nothing there. Kind 0 is "" wherever some event has no kind.
_BLANKS = {"times": np.float64(np.nan), "baskets": np.int32(NO_BASKET), "kinds": np.int8(0)}


@dataclass(frozen=True, eq=False)
class Events:
    """Whose events these are is kept apart, since a history stores that by row.

    Attributes
    ----------
    items : int32
    values : float64
        Ratings or counts. A negative count is a return.
    times : float64, optional
        Unix seconds, or NaN.
    baskets : int32, optional
        A key that is equal for the events of one basket of one user, or NO_BASKET. See `basket_keys`.
    kinds : int8, optional
        Positions in `kind_names`, which are sorted.
    """

    items: np.ndarray
    values: np.ndarray
    times: np.ndarray | None = None
    baskets: np.ndarray | None = None
    kinds: np.ndarray | None = None
    kind_names: tuple[str, ...] = ("",)

    @classmethod
    def none(cls) -> Self:
        return cls(np.empty(0, np.int32), np.empty(0))

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return replace(self, **{name: column[rows] for name, column in self.columns().items()})  # type: ignore[arg-type]

    def untimed(self) -> Self:
        return replace(self, times=None)

    def columns(self) -> dict[str, np.ndarray]:
        """The columns that exist, by name."""
        return {name: column for name in ("items", "values", *_BLANKS) if (column := getattr(self, name)) is not None}

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One after the other. A column that only some have is blank in the others."""
        return cls.combined([part for part in parts if len(part)] or parts, np.concatenate)

    @classmethod
    def combined(cls, parts: Sequence[Self], combine: Callable[[list[np.ndarray]], np.ndarray]) -> Self:
        """Make each column from that column of all the parts."""
        names = united_kinds(part.kind_names for part in parts)
        parts = [part.with_kind_names(names) for part in parts]
        present = {name for part in parts for name in part.columns()}
        columns = {name: combine([part._column_or_blanks(name) for part in parts]) for name in present}
        return cls(kind_names=names, **columns)

    def tidied(self) -> Self:
        """Without all-blank columns and kinds that do not occur, so that equal logs are stored alike."""
        used = [True] if self.kinds is None else np.bincount(self.kinds, minlength=len(self.kind_names)) > 0
        names = tuple(name for name, occurs in zip(self.kind_names, used, strict=True) if occurs) or ("",)
        return replace(
            self,
            times=None if self.times is None or np.isnan(self.times).all() else self.times,
            baskets=None if self.baskets is None or (self.baskets == NO_BASKET).all() else self.baskets,
            kinds=None if names == ("",) else self.with_kind_names(names).kinds,
            kind_names=names,
        )

    def with_kind_names(self, names: Sequence[str]) -> Self:
        """The same kinds, as positions in `names`, which must hold all that occur."""
        if self.kinds is None or names == self.kind_names:
            return self
        codes = np.array([names.index(name) if name in names else 0 for name in self.kind_names], np.int8)
        return replace(self, kinds=codes[self.kinds], kind_names=tuple(names))

    def _column_or_blanks(self, name: str) -> np.ndarray:
        column = getattr(self, name)
        return np.full(len(self), _BLANKS[name]) if column is None else column


def basket_keys(ids: pd.Index) -> np.ndarray:
    """A number from 0 to 2**31 for each basket id, which is the same in every file and for 7 and "7".

    Keys are compared only within one user's events, so a hash serves, and a model need not keep the ids.
    """
    spelled = (str(int(one) if isinstance(one, float) and one.is_integer() else one) for one in ids.tolist())
    return np.fromiter((zlib.crc32(text.encode(errors="surrogatepass")) >> 1 for text in spelled), np.int32, len(ids))
