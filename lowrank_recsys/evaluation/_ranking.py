"""Top-N lists from any scorer, a block of users at a time."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.top_k import best_columns

# From users' codes to a new (users, items) array of scores, the items in the order of their codes.
Scorer = Callable[[np.ndarray], np.ndarray]
# What a list may hold: the items that its user has not picked, those that they have, or any.
Among = Literal["new", "repeats", "all"]

# 32 MB of scores: enough to hide Python's overhead, and little beside the ratings.
BLOCK_CELLS = 4_000_000


def top_lists(scorer: Scorer, rated: sparse.csr_array, users: np.ndarray, n: int, among: Among = "new") -> pd.DataFrame:
    """Columns user, rank, item, in codes: the `n` best items for each of `users`, whose own are the mask `rated`."""
    step = max(1, BLOCK_CELLS // rated.shape[1])
    blocks = []
    for start in range(0, len(users), step):
        block = users[start : start + step]
        scores = scorer(block)
        if among == "new":
            scores[rated[block].nonzero()] = -np.inf
        elif among == "repeats":
            scores[rated[block].toarray() == 0] = -np.inf
        columns = best_columns(scores, n)
        rows, places = np.nonzero(np.take_along_axis(scores, columns, axis=1) > -np.inf)
        blocks.append(pd.DataFrame({"user": block[rows], "rank": places + 1, "item": columns[rows, places]}))
    return pd.concat(blocks, ignore_index=True)
