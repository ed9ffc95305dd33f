"""The types of `RSVM`'s arguments."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import date
from typing import IO, Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from surprise import Trainset

from lowrank_recsys.data import Partitions, Ratings


class ForeignTable(Protocol):
    """A table of Polars, Arrow or Dask, which need not be installed."""

    @property
    def columns(self) -> object: ...


Path: TypeAlias = str | os.PathLike[str]
File: TypeAlias = Path | IO[bytes]
Table: TypeAlias = pd.DataFrame | ForeignTable
Pairs: TypeAlias = Table | Ratings | np.ndarray | Iterable[Sequence[Hashable]]
RatingSource: TypeAlias = Pairs | Trainset | File | sparse.sparray | sparse.spmatrix | Partitions
AttributeSource: TypeAlias = Table | Path
Ids: TypeAlias = Hashable | Iterable[Hashable]
ItemFilter: TypeAlias = Ids | Mapping[Hashable, Ids]
Where: TypeAlias = Mapping[str, Any]
AtMost: TypeAlias = Mapping[str, int]
IncludeRated: TypeAlias = bool | Literal["only"]
# One person's ratings or counts by item, their items or (item, rating) in order, or a table of their events.
OwnEvents: TypeAlias = Mapping[Hashable, float] | pd.Series | Iterable[Hashable] | Table | Ratings
RecentEvents: TypeAlias = OwnEvents | Pairs | File
Titles: TypeAlias = Mapping[Hashable, str] | pd.Series
Time: TypeAlias = float | str | date | np.datetime64
