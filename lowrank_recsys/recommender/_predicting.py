"""Predicted ratings: means and deviations, adjusted for time, and what follows from them on the rating scale."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import UNKNOWN
from lowrank_recsys.recommender._state import Fitted


def predict(
    fitted: Fitted, users: np.ndarray, items: np.ndarray, times: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The unclipped mean and the standard deviation for pairs of positions. A missing time means now."""
    model = fitted.rating_model
    if not len(users):
        return np.empty(0), np.empty(0)
    mean, std = model.predict(users, items)
    if (effects := fitted.time_effects) is None or not effects.active:
        return mean, std
    history = fitted.history
    assert history.now is not None and history.matrix_times is not None
    when = history.now if times is None else np.where(np.isnan(times), history.now, times)
    shifts, factors = effects.adjustments(model, history.matrix, history.matrix_times, users, when)
    return mean + shifts * std, std * factors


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
