"""What differs between a model of ratings and a model of clicks, which has only the list model."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import notify
from lowrank_recsys._history import History
from lowrank_recsys.recommender._arguments import check_near_scale
from lowrank_recsys.recommender._click_notices import check_has_picks, check_target, tell_of_fit
from lowrank_recsys.recommender._list_model import Addition, Change, Removal, TrainingData
from lowrank_recsys.recommender._locks import built_once
from lowrank_recsys.recommender._posteriors import posteriors_now
from lowrank_recsys.recommender._state import ClickModelError, Fitted, Summary
from lowrank_recsys.recommender._training import Scale
from lowrank_recsys.solvers import RatingModel, UserPosteriors, fit_ratings, fit_time_effects, list_factors

# A few new ratings say nothing of the scale, so the loader must not judge them by it: `check_near_scale` does.
_ANY_SCALE = (-sys.float_info.max / 2, sys.float_info.max / 2)


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedRatings(Fitted):
    """Its list model is built on first use. A model that was fitted without times has no time effects."""

    implicit = False
    value_name = "rating"
    row_fields = ("user", "item", "rating")
    load_keywords: ClassVar[Mapping[str, Any]] = {"implicit": False, "scale": _ANY_SCALE}

    model: RatingModel

    @classmethod
    def fit(cls, **parts: Any) -> Self:
        data = TrainingData(parts["stored"], parts["attributes"])
        model, times = fit_ratings(data.history.matrix, parts["options"], data.context), data.history.matrix_times
        effects = None if times is None else fit_time_effects(model, data.history.matrix, times)
        return cls(model=model, time_effects=effects, **parts).with_notice()

    def with_notice(self) -> Self:
        """Warn if the fit has not settled."""
        if not self.model.converged:
            sampled = self.model.kind == "factored"
            steps = f"{self.model.n_iter:,} {'sweeps' if sampled else 'iterations'}"
            limit = "max_iter" if self.options.max_iter or not sampled else "n_sweeps"
            notify(
                f"The fit had not settled when it stopped, after {steps}, so it may be less accurate than it could be. "
                f"Raise {limit} (--{limit.replace('_', '-')})."
            )
        return self

    def scale_with(self, values: np.ndarray) -> Scale:
        return check_near_scale(values, self.scale)

    def after_addition(self, old: Self, change: Addition) -> Self:
        changes = change.matrix
        model = old.model.updated(old.ratings, self.ratings, changes, self.options, self.data.context)
        refitted = bool(changes.nnz) and not model.updated_ratings
        new = self._with_model(old, change, model, refitted)
        if (scale := old.built("rating_scale")) is None:
            return new
        covered = scale.values is None or np.isin(changes.data, scale.values).all()
        return new.with_built(rating_scale=scale if covered and not refitted else new.rating_scale)

    def after_removal(self, old: Self, change: Removal) -> Self:
        model = old.model.reduced(old.ratings, self.ratings, *change.kept(old.history), self.options, self.data.context)
        new = self._with_model(old, change, model, self.ratings.nnz < old.ratings.nnz and not model.updated_ratings)
        return new.with_built(rating_scale=old.built("rating_scale") and new.rating_scale)

    def _with_model(self, old: Self, change: Change, model: RatingModel, refitted: bool) -> Self:
        """With time effects and lists that suit this rating model. If that was fitted anew, they start anew too."""
        effects, times = self.time_effects, self.history.matrix_times
        if times is None:
            effects = None
        elif effects is not None:
            effects = effects.updated(model, self.ratings, times)
        elif refitted:
            effects = fit_time_effects(model, self.ratings, times)
        new = replace(self, model=model, time_effects=effects)
        if refitted:
            return new.with_built(lists=old.built("lists") and new.lists)
        return new.with_lists_of(old, change)

    @property
    def rating_model(self) -> RatingModel:
        return self.model

    @property
    def summary(self) -> Summary:
        return Summary(self.model.rank, self.model.converged, self.model.n_iter)

    @property
    def rating_values(self) -> np.ndarray | None:
        return self.rating_scale.values

    @built_once
    def ratings_differ(self) -> bool:  # type: ignore[override]
        return bool(np.ptp(self.ratings.data if isinstance(self.stored, History) else self.scale))

    def posteriors(
        self, users: np.ndarray, histories: History, changed: np.ndarray, when: np.ndarray
    ) -> UserPosteriors:
        return posteriors_now(self, users, histories, changed, when)

    def factors(self, side: int) -> pd.DataFrame:
        return _factor_table(self.model.factors()[side], "bias")

    def relevances(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        return self.model.relevances()

    def completed(self) -> Self:
        return self.with_built(lists=self.lists, rating_scale=self.rating_scale)


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedClicks(Fitted):
    """A fit builds its list model at once."""

    implicit = True
    value_name = "count"
    row_fields = ("user", "item")
    load_keywords: ClassVar[Mapping[str, Any]] = {"implicit": True}

    @classmethod
    def fit(cls, **parts: Any) -> Self:
        counts = parts["stored"].matrix.data
        return replace(cls(**parts), scale=(float(counts.min()), float(counts.max()))).completed()

    @classmethod
    def first_fit(cls, **parts: Any) -> Self:
        check_has_picks(parts["stored"].n_pairs)
        check_target(parts["stored"].kinds)
        tell_of_fit(parts["stored"])
        return super().first_fit(**parts)

    def scale_with(self, values: np.ndarray) -> Scale:
        return self.scale

    def after_addition(self, old: Self, change: Addition) -> Self:
        return self.with_lists_of(old, change)

    def after_removal(self, old: Self, change: Removal) -> Self:
        return self.with_lists_of(old, change)

    @property
    def rating_model(self) -> RatingModel:
        raise ClickModelError(
            "This model was fitted to clicks, which have no ratings, so it cannot predict a rating. "
            "Use recommend to rank items; with candidates= it scores the items that you name."
        )

    @property
    def summary(self) -> Summary:
        return Summary(self.lists.rank, converged=True, n_iter=0)

    @property
    def rating_values(self) -> None:
        return None

    @property
    def ratings_differ(self) -> bool:
        return False

    def posteriors(self, users: np.ndarray, histories: History, changed: np.ndarray, when: np.ndarray) -> None:
        return None

    def factors(self, side: int) -> pd.DataFrame:
        return _factor_table(list_factors(self.lists, self.history, side))

    def relevances(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        return self.lists.relevances()

    def completed(self) -> Self:
        return self.with_built(lists=self.lists)


def _factor_table(table: np.ndarray, *first_names: str) -> pd.DataFrame:
    names = [f"factor_{number}" for number in range(1, table.shape[1] - len(first_names) + 1)]
    return pd.DataFrame(table, columns=[*first_names, *names], copy=True)
