"""The posteriors of a batch of users as of now, with the ratings that the model has not been updated with."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from lowrank_recsys._core.ids import UNKNOWN
from lowrank_recsys._history import History
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.solvers import RatingModel, UserPosteriors

Moments = tuple[np.ndarray, np.ndarray]


def posteriors_now(
    fitted: Fitted, users: np.ndarray, histories: History, changed: np.ndarray, when: np.ndarray
) -> UserPosteriors:
    """`histories` has a row for each of `users`, with more than the model holds where `changed` says so.

    `when` is each user's present, or NaN for no effect of time.
    """
    model, effects = fitted.rating_model, fitted.time_effects
    posteriors = model.users(users)
    if changed.any():
        shifts = {
            member: _Shift(
                None if users[member] == UNKNOWN else _folded_in(model, fitted.history, users[member]),
                _folded_in(model, histories, member),
            )
            for member in np.flatnonzero(changed).tolist()
        }
        posteriors = _WithRecent(posteriors, shifts)
    if effects is None or not effects.active or (times := histories.matrix_times) is None:
        return posteriors
    batch = cast(RatingModel, _BatchModel(model, users, posteriors))
    members = np.where(changed | (users != UNKNOWN), np.arange(len(users)), UNKNOWN)
    return _AdjustedForTime(posteriors, *effects.adjustments(batch, histories.matrix, times, members, when))


def _folded_in(model: RatingModel, history: History, user: int) -> UserPosteriors:
    own = slice(*history.starts[user : user + 2])
    return model.fold_in(history.events.items[own], history.events.values[own])


class _Shift(NamedTuple):
    """A user folded in from their stored ratings, or None for a newcomer, and from those and the recent ones."""

    before: UserPosteriors | None
    after: UserPosteriors


@dataclass(frozen=True)
class _WithRecent:
    """The fitted posterior is better than a fold-in, so a known user moves only as far as their fold-in does."""

    users: UserPosteriors
    shifts: Mapping[int, _Shift]

    def predict(self, members: np.ndarray, items: np.ndarray) -> Moments:
        mean, std = self.users.predict(members, items)
        for member, at in pd.Index(np.arange(len(members))).groupby(members).items():
            if (shift := self.shifts.get(member)) is not None:
                moments = (None if one is None else one.predict(np.zeros(len(at), np.intp), items[at]) for one in shift)
                mean[at], std[at] = _moved((mean[at], std[at]), *moments)
        return mean, std

    def predict_grid(self, items: np.ndarray | None = None) -> Moments:
        mean, std = self.users.predict_grid(items)
        for member, shift in self.shifts.items():
            at = slice(member, member + 1)
            moments = (None if one is None else one.predict_grid(items) for one in shift)
            mean[at], std[at] = _moved((mean[at], std[at]), *moments)
        return mean, std


def _moved(fitted: Moments, before: Moments | None, after: Moments | None) -> Moments:
    assert after is not None
    return after if before is None else (fitted[0] + after[0] - before[0], fitted[1] * after[1] / before[1])


@dataclass(frozen=True)
class _BatchModel:
    """The part of `RatingModel` that the time effects use, with the members of a batch for its users."""

    model: RatingModel
    users: np.ndarray
    posteriors: UserPosteriors

    def predict(self, members: np.ndarray, items: np.ndarray) -> Moments:
        return self.posteriors.predict(members, items) if len(members) else (np.empty(0), np.empty(0))

    def noise_variances(self, members: np.ndarray, items: np.ndarray) -> np.ndarray:
        return self.model.noise_variances(self.users[members], items)


@dataclass(frozen=True)
class _AdjustedForTime:
    """Each user's mean is shifted, by so many deviations, and their deviation is scaled."""

    users: UserPosteriors
    shifts: np.ndarray
    factors: np.ndarray

    def predict(self, members: np.ndarray, items: np.ndarray) -> Moments:
        mean, std = self.users.predict(members, items)
        return mean + self.shifts[members] * std, std * self.factors[members]

    def predict_grid(self, items: np.ndarray | None = None) -> Moments:
        mean, std = self.users.predict_grid(items)
        mean += self.shifts[:, None] * std
        std *= self.factors[:, None]
        return mean, std
