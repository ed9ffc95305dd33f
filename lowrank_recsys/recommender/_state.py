"""All that a fit leaves behind, as one immutable value.

`RSVM` holds one `Fitted`. A reader takes it once and works on it to the end; a writer makes a new one and swaps it
in. So a reader never waits for a writer and never sees half a change, and a change that fails leaves no trace.
"""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
from scipy import sparse
from surprise import Trainset

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import IdMap
from lowrank_recsys.recommender._attributes import EncodedAttributes, solver_context
from lowrank_recsys.recommender._locks import built_once, lock
from lowrank_recsys.recommender._training import Scale, Training, as_trainset
from lowrank_recsys.solvers import (
    Context,
    Exposure,
    Options,
    RatingModel,
    RatingScale,
    TimeEffects,
    fit_exposure,
    fit_scale,
)


class NotFittedError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr(model, "rank_")` is False before a fit."""


class ClickModelError(InputError, AttributeError):
    """Something about ratings was asked of a model of clicks. Also an AttributeError, for `hasattr`."""


class RemoteMatrix(Protocol):
    """A training matrix that stays on a cluster until this is called."""

    @property
    def nnz(self) -> int: ...

    def __call__(self) -> sparse.csr_array: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Fitted:
    """The fitted models with their ids and training data. What only some callers need is built when one first asks.

    Attributes
    ----------
    source
        The training matrix of ratings or counts. Read it through `ratings`.
    model, scale
        The rating model, and the lowest and highest rating. Clicks have no model, and their scale means nothing.
    use_time
        The argument of that name, as the fit got it.
    times, now
        The time of each entry of the training matrix, and the time that predictions are for unless told otherwise.
        Both are None if the model does not use time.
    attributes
        Those of the users and those of the items.
    """

    users: IdMap
    items: IdMap
    source: sparse.csr_array | RemoteMatrix
    options: Options
    model: RatingModel | None
    scale: Scale
    use_time: bool | None = None
    times: np.ndarray | None = None
    now: float | None = None
    time_effects: TimeEffects | None = None
    attributes: tuple[EncodedAttributes | None, EncodedAttributes | None] = (None, None)
    titles: pd.Series | None = None

    @property
    def implicit(self) -> bool:
        return self.model is None

    @property
    def rating_model(self) -> RatingModel:
        if self.model is None:
            raise ClickModelError(
                "This model was fitted to clicks, which have no ratings, so it cannot predict a rating. "
                "Use recommend to rank items; with candidates= it scores the items that you name."
            )
        return self.model

    def require_ratings(self) -> Self:
        """Raise the error of `rating_model` for a model of clicks."""
        _ = self.rating_model
        return self

    @property
    def context(self) -> Context:
        return solver_context(self.times, self.attributes)

    def built(self, name: str) -> Any:
        """The lazily built part of that name, or None if nobody has asked for it. Waits for a build in progress."""
        with lock(self, name):
            return vars(self).get(name)

    def with_built(self, **parts: object) -> Self:
        """Give a new state, before anyone else sees it, the lazily built parts that are at hand. None is skipped."""
        vars(self).update({name: part for name, part in parts.items() if part is not None})
        return self

    @built_once
    def ratings(self) -> sparse.csr_array:
        return self.source() if callable(self.source) else self.source

    @built_once
    def exposure(self) -> Exposure:
        return fit_exposure(self.ratings, self.options, self.context, implicit=self.implicit)

    @built_once
    def rating_scale(self) -> RatingScale:
        return fit_scale(self.rating_model, self.ratings)

    @built_once
    def trainset(self) -> Trainset:
        return as_trainset(Training(self.users, self.items, self.scale, self.ratings))

    @built_once
    def mean_rating(self) -> float:
        return float(self.ratings.data.mean(dtype=np.float64))

    @built_once
    def item_directions(self) -> np.ndarray:
        return _unit_rows(self.rating_model.item_vectors())

    @built_once
    def user_directions(self) -> np.ndarray:
        return _unit_rows(self.rating_model.user_vectors())

    @built_once
    def ratings_differ(self) -> bool:
        """False for clicks and for ratings that are all equal, where only who picked what tells anything."""
        return not self.implicit and bool(np.ptp(self.scale if callable(self.source) else self.source.data))


def _unit_rows(vectors: np.ndarray) -> np.ndarray:
    vectors = np.asarray(vectors, dtype=np.float64)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1.0)
