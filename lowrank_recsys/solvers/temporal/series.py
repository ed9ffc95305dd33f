"""Users' residuals from a rating model, as time series."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lowrank_recsys.solvers.rating_model import RatingModel

# A residual is inflated by at most this factor, so that a rating which the model fits exactly cannot dominate.
MOST_INFLATION = 3.0


@dataclass(frozen=True)
class Residuals:
    """The ratings with a known time of some users, grouped by user. `owners` counts those users from 0.

    `values` are centred for each user, because the rating model's bias already holds the user's mean offset, and are
    in units of the user's noise deviation. For each user, `counts` holds the number of these ratings, and
    `noise_shares` that noise deviation as a share of the predictive one.
    """

    owners: np.ndarray
    times: np.ndarray
    values: np.ndarray
    counts: np.ndarray
    noise_shares: np.ndarray


def residuals_of(model: RatingModel, ratings: sparse.csr_array, times: np.ndarray, users: np.ndarray) -> Residuals:
    starts = ratings.indptr[users]
    lengths = ratings.indptr[users + 1] - starts
    owners = np.repeat(np.arange(len(users)), lengths)
    entries = np.arange(len(owners)) + (starts - (np.cumsum(lengths) - lengths))[owners]
    timed = np.isfinite(times[entries])
    owners, entries = owners[timed], entries[timed]
    counts = np.bincount(owners, minlength=len(users))

    def user_means(values: np.ndarray) -> np.ndarray:
        return np.bincount(owners, values, len(users)) / np.maximum(counts, 1)

    pairs = users[owners], ratings.indices[entries]
    (mean, std), noise = model.predict(*pairs), model.noise_variances(*pairs)
    # The model has seen these ratings, which shrinks their residuals. In a Gaussian model, the ratio of the predictive
    # variance to the noise variance undoes that to first order, and gives the leave-one-out residual.
    values = (ratings.data[entries] - mean) * np.minimum(std * std / noise, MOST_INFLATION)
    deviations = np.sqrt(user_means(noise))
    values = (values - user_means(values)[owners]) / deviations[owners]
    noise_shares = deviations / np.sqrt(np.where(counts > 0, user_means(std * std), 1))
    return Residuals(owners, times[entries], values, counts, noise_shares)


def decays_between(owners: np.ndarray, times: np.ndarray, time_scales: np.ndarray) -> np.ndarray:
    """For events sorted by owner and time, each kernel's correlation with the event before; 0 at an owner's first.

    The last column is that of the owner's constant level, which does not decay.
    """
    decays = np.ones((len(times), len(time_scales) + 1))
    with np.errstate(over="ignore"):
        decays[1:, :-1] = np.exp(np.abs(np.diff(times))[:, None] / -time_scales)
    # Products of smaller numbers would be subnormal, which processors handle very slowly.
    decays[decays < 1e-12] = 0
    decays[np.diff(owners, prepend=-1) != 0] = 0
    return decays
