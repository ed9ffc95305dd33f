"""The memory and time that Surprise's k-NN methods and SlopeOne would need, estimated before they start."""

import numpy as np
import surprise
from surprise.prediction_algorithms.knns import SymmetricAlgo

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.memory import available_memory
from lowrank_recsys.data import Ratings

# How many square arrays of 8-byte numbers Surprise holds at once.
_SIMILARITY_ARRAYS = {"msd": 3, "cosine": 5, "pearson": 7, "pearson_baseline": 5}
_SLOPE_ONE_ARRAYS = 2
# The rest is for the Trainset, the predictions and whatever else the machine does.
MEMORY_SHARE = 0.5
# Surprise's k-NN visits a few million neighbours a second, so this many take about a quarter of an hour.
MAX_DEFAULT_NEIGHBOUR_VISITS = 2e9


def check_memory(algorithm: object, shape: tuple[int, int], n_parallel: int) -> None:
    """Refuse an algorithm whose table of all pairs would not fit, if `n_parallel` folds run at once."""
    if isinstance(algorithm, SymmetricAlgo):
        by_user = algorithm.sim_options["user_based"]
        arrays = _SIMILARITY_ARRAYS.get(algorithm.sim_options.get("name", "msd").lower(), 0)
    elif isinstance(algorithm, surprise.SlopeOne):
        by_user, arrays = False, _SLOPE_ONE_ARRAYS
    else:
        return
    count, noun = (shape[0], "users") if by_user else (shape[1], "items")
    needed, allowed = 8 * arrays * count**2, MEMORY_SHARE * available_memory() / n_parallel
    if needed > allowed:
        raise InputError(
            f"comparing all pairs of {count:,} {noun} needs {needed / 1e9:,.1f} GB of memory, "
            f"and {allowed / 1e9:,.1f} GB can be spared."
        )


def neighbours_are_too_slow(ratings: Ratings, test_share: float) -> bool:
    """Whether user-based k-NN, which visits all raters of the item for each prediction, would hold up the others."""
    raters = np.bincount(ratings.item_codes).astype(float)
    return test_share * float(raters @ raters) > MAX_DEFAULT_NEIGHBOUR_VISITS
