"""Hide some training picks, so that settings can be judged by how well they find them again."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import cells, only, with_entries
from lowrank_recsys.solvers.exposure.histories import Histories
from lowrank_recsys.solvers.exposure.popularity import ages

HIDDEN_SHARE = 0.15
# With times, everyone's picks are hidden from the point where this share of all picks is still to come.
FUTURE_SHARE = 0.1
# These bound the time of the search: the probed users, their picks, and their scores for all items.
MOST_USERS, MOST_PICKS, MOST_CELLS = 4000, 250_000, 200_000_000
# The users with picks in the hidden future get half of the say, but no user more than this many times another's.
MOST_FUTURE_WEIGHT = 4.0


@dataclass(frozen=True)
class Holdout:
    """`hidden` flags the training matrix's entries. `future_counts` counts each item's picks in the hidden future.

    The rest describes the probed users, a row each. The first `returning` of them have picks in that future.
    """

    hidden: np.ndarray
    future_counts: np.ndarray
    returning: int
    histories: Histories
    wanted: sparse.csr_array
    user_weights: np.ndarray


def hold_out(matrix: sparse.csr_array, times: np.ndarray | None, rng: np.random.Generator) -> Holdout:
    """Hide a share of the picks of some users: at random or, with times, their latest.

    With times, the end of the data is hidden too. That shows whether rising items go on rising, while the other
    users, of whom there are usually many more, show what follows from the order of a history.
    """
    sizes, owners = np.diff(matrix.indptr), cells(matrix)[0]
    hidden = np.zeros(matrix.nnz, dtype=bool)
    if times is not None:
        hidden = ~np.isnan(times) & (ages(times, times) < FUTURE_SHARE)
    in_future = np.bincount(owners[hidden], minlength=len(sizes))
    returning = np.flatnonzero((in_future > 0) & (in_future < sizes))
    returning = _sample(returning, sizes, matrix.shape[1], 0.5, rng)
    others = _sample(
        np.flatnonzero((in_future == 0) & (sizes > 1)), sizes, matrix.shape[1], 0.5 if len(returning) else 1, rng
    )
    future_counts = np.bincount(matrix.indices[hidden], minlength=matrix.shape[1])

    places = with_entries(matrix, np.arange(matrix.nnz))[others]
    keys = [rng.random(places.nnz), cells(places)[0]]
    if times is not None:
        keys.insert(1, np.nan_to_num(times[places.data], nan=-np.inf))
    steps_back = places.indptr[1:][keys[-1]] - np.arange(places.nnz)
    quotas = np.maximum(np.round(HIDDEN_SHARE * sizes[others]), 1)
    hidden[places.data[np.lexsort(keys)][steps_back <= quotas[keys[-1]]]] = True

    users = np.append(returning, others)
    histories = Histories.of(only(matrix, ~hidden), None if times is None else times[~hidden], users)
    future_weight = np.clip(len(others) / max(len(returning), 1), 1, MOST_FUTURE_WEIGHT)
    weights = np.repeat([future_weight, 1.0], [len(returning), len(others)])
    return Holdout(hidden, future_counts, len(returning), histories, only(matrix, hidden)[users], weights)


def _sample(users: np.ndarray, sizes: np.ndarray, n_items: int, share: float, rng: np.random.Generator) -> np.ndarray:
    """As many of the users as fit in a share of the limits, and at least one if there are any."""
    users = rng.permutation(users)[: max(1, int(share * min(MOST_USERS, MOST_CELLS / n_items)))]
    return np.sort(users[np.cumsum(sizes[users]) - sizes[users] < share * MOST_PICKS])
