"""The year that ends a title, as in "The Salt Road (1994)", as an attribute of its own."""

import numpy as np
import pandas as pd

from lowrank_recsys.data._attributes.cells import TITLE_YEAR
from lowrank_recsys.data._detection.names import title_rank, words_of


def with_year(frame: pd.DataFrame, least_share: float = 0.5) -> pd.DataFrame:
    """Add a column `year` if there is none, and over `least_share` of the titles end in a year."""
    if any("year" in words_of(str(label)) for label in frame.columns):
        return frame
    for label, column in frame.items():
        if column.dtype.kind == "O" and (title_rank(str(label)) is not None or label == "column 1"):
            years = [TITLE_YEAR.search(cell[-100:]) if isinstance(cell, str) else None for cell in column.tolist()]
            if sum(year is not None for year in years) > least_share * column.count():
                return frame.assign(year=[float(year[1]) if year else np.nan for year in years])
    return frame
