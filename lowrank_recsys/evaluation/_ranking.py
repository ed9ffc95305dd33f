"""Top-N lists over all unrated items, from any scorer, a block of users at a time."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.top_k import best_columns

# From users' codes to a new (users, items) array of scores, the items in the order of their codes.
Scorer = Callable[[np.ndarray], np.ndarray]

# 32 MB of scores: enough to hide Python's overhead, and little beside the ratings.
BLOCK_CELLS = 4_000_000


def top_lists(scorer: Scorer, rated: sparse.csr_array, users: np.ndarray, n: int) -> pd.DataFrame:
    """Columns user, rank, item, in codes: for each of `users`, the `n` best items outside the mask `rated`."""
    step = max(1, BLOCK_CELLS // rated.shape[1])
    blocks = []
    for start in range(0, len(users), step):
        block = users[start : start + step]
        scores = scorer(block)
        scores[rated[block].nonzero()] = -np.inf
        columns = best_columns(scores, n)
        rows, places = np.nonzero(np.take_along_axis(scores, columns, axis=1) > -np.inf)
        blocks.append(pd.DataFrame({"user": block[rows], "rank": places + 1, "item": columns[rows, places]}))
    return pd.concat(blocks, ignore_index=True)
