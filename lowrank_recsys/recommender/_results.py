"""Result tables. For one user's list, building the DataFrame is a large share of the work."""

from collections.abc import Mapping
from functools import cache

import numpy as np
import pandas as pd


def result_table(columns: Mapping[str, np.ndarray | pd.Index | pd.Series]) -> pd.DataFrame:
    """`pd.DataFrame(columns, copy=False)`, but the index of the column names, which is slow to make, is reused."""
    table = pd.DataFrame(dict(enumerate(columns.values())), copy=False)
    table.columns = _names(tuple(columns)).view()
    return table


@cache
def _names(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)
