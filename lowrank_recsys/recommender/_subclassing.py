"""Surprise's way to change an algorithm is to override `estimate`. This calls such an override for one pair."""

from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
from surprise import AlgoBase, PredictionImpossible

from lowrank_recsys._core.ids import UNKNOWN
from lowrank_recsys.recommender._state import Fitted


class Call(NamedTuple):
    """A running call of an override. `estimate` takes only positions, so what they refer to travels here."""

    model: AlgoBase
    fitted: Fitted
    time: np.ndarray | None


_call: ContextVar[Call | None] = ContextVar("estimate_call", default=None)


def running_call(model: AlgoBase) -> Call | None:
    call = _call.get()
    return call if call is not None and call.model is model else None


def overrides(model: AlgoBase, base: type, name: str) -> bool:
    """Whether `model` replaces the method of `base`. Calls made by the override itself get the original."""
    return getattr(getattr(model, name), "__func__", None) is not getattr(base, name) and not running_call(model)


def call_estimate(call: Call, user: int, item: int) -> tuple[float, dict[str, Any]]:
    """As in Surprise, an override may return a bare number or raise PredictionImpossible."""
    flags = {"unknown_user": user == UNKNOWN, "unknown_item": item == UNKNOWN, "was_impossible": False}
    token = _call.set(call)
    try:
        result = call.model.estimate(user, item)
    except PredictionImpossible as error:
        result = call.model.default_prediction(), {"was_impossible": True, "reason": str(error)}
    finally:
        _call.reset(token)
    estimate, details = result if isinstance(result, tuple) else (result, {})
    return estimate, flags | details


def estimate_columns(
    model: AlgoBase, fitted: Fitted, users: np.ndarray, items: np.ndarray, times: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The override's estimate and standard deviation for each pair. The deviation is NaN where it gives none."""
    mean, std = np.empty((2, len(users)))
    for at, (user, item) in enumerate(zip(users.tolist(), items.tolist(), strict=True)):
        mean[at], details = call_estimate(Call(model, fitted, None if times is None else times[[at]]), user, item)
        std[at] = details.get("std", np.nan)
    return mean, std
