"""Predicted ratings: means and deviations, adjusted for time, and what follows from them on the rating scale."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import UNKNOWN
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.solvers import UserPosteriors


def predict(
    fitted: Fitted, users: np.ndarray, items: np.ndarray, times: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The unclipped mean and the standard deviation for pairs of positions. A missing time means now."""
    model = fitted.rating_model
    if not len(users):
        return np.empty(0), np.empty(0)
    mean, std = model.predict(users, items)
    if adjustments := _time_adjustments(fitted, users, times):
        return mean + adjustments[0] * std, std * adjustments[1]
    return mean, std


def _time_adjustments(
    fitted: Fitted, users: np.ndarray, times: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray] | None:
    """For each of these users, a shift of the mean, in deviations, and a factor of the deviation. None without time."""
    effects = fitted.time_effects
    if effects is None or not effects.active or fitted.times is None or fitted.now is None:
        return None
    when = fitted.now if times is None else np.where(np.isnan(times), fitted.now, times)
    return effects.adjustments(fitted.rating_model, fitted.ratings, fitted.times, users, when)


@dataclass(frozen=True)
class _AdjustedUsers:
    """`UserPosteriors` with each user's mean shifted and deviation scaled."""

    users: UserPosteriors
    shifts: np.ndarray
    factors: np.ndarray

    def predict(self, members: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, std = self.users.predict(members, items)
        return mean + self.shifts[members] * std, std * self.factors[members]

    def predict_grid(self, items: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        mean, std = self.users.predict_grid(items)
        mean += self.shifts[:, None] * std
        std *= self.factors[:, None]
        return mean, std


def users_now(fitted: Fitted, users: np.ndarray) -> UserPosteriors:
    """The posteriors of these users as of now, for ranking."""
    posteriors = fitted.rating_model.users(users)
    adjustments = _time_adjustments(fitted, users)
    return _AdjustedUsers(posteriors, *adjustments) if adjustments else posteriors


def predict_one(fitted: Fitted, user: int, item: int, time: np.ndarray | None) -> tuple[float, dict[str, Any]]:
    mean, std = predict(fitted, np.array([user]), np.array([item]), time)
    return float(mean[0]), details(float(std[0]), user == UNKNOWN, item == UNKNOWN)


def details(std: float, unknown_user: bool, unknown_item: bool) -> dict[str, Any]:
    """The `details` of a Surprise prediction."""
    return {"std": std, "unknown_user": unknown_user, "unknown_item": unknown_item, "was_impossible": False}


def interval_columns(fitted: Fitted, mean: np.ndarray, std: np.ndarray, level: float | None) -> dict[str, np.ndarray]:
    """The columns median, low and high on the rating scale, or none if `level` is None."""
    if level is None:
        return {}
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level={level!r} must lie between 0 and 1. A 90% interval has level=0.9.")
    scale, tail = fitted.rating_scale, (1 - float(level)) / 2
    shares = [0.5, tail, 1 - tail]
    median, low, high = _where_defined(lambda *moments: scale.quantile(*moments, shares, fitted.scale).T, mean, std).T
    return {"median": np.full(len(mean), np.nan) if scale.values is None else median, "low": low, "high": high}


def distribution(fitted: Fitted, mean: np.ndarray, std: np.ndarray, index: pd.Index) -> pd.DataFrame:
    scale = fitted.rating_scale
    if scale.values is None:
        raise InputError(
            f"The ratings take {len(np.unique(fitted.ratings.data)):,} distinct values, so the scale counts as "
            "continuous and has no probability for each value. Use predict_frame(pairs, level=0.9) for an interval."
        )
    chances = _where_defined(scale.probabilities, mean, std)
    return pd.DataFrame(chances, index=index, columns=pd.Index(scale.values, name="rating"))


def _where_defined(rows_of: Callable[..., np.ndarray], mean: np.ndarray, std: np.ndarray) -> np.ndarray:
    """`rows_of(mean, std)`, with a row of NaN wherever a subclass's `estimate` gave no mean or no deviation."""
    defined = np.isfinite(mean) & np.isfinite(std)
    if defined.all():
        return rows_of(mean, std)
    notify(
        "Where estimate() gives no standard deviation or no finite number, intervals and probabilities are NaN. "
        "Return (estimate, {'std': deviation})."
    )
    return np.where(defined[:, None], rows_of(np.where(defined, mean, 0.0), np.where(defined, std, 1.0)), np.nan)
