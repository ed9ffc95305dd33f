"""All that a fit leaves behind, as one immutable value.

`RSVM` holds one `Fitted`. A reader takes it once and works on it to the end; a writer makes a new one and swaps it
in. So a reader never waits for a writer and never sees half a change, and a change that fails leaves no trace.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
from scipy import sparse
from surprise import Trainset

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import IdMap
from lowrank_recsys._core.vectors import unit_rows
from lowrank_recsys._history import History
from lowrank_recsys.recommender._attributes import Sides
from lowrank_recsys.recommender._list_model import (
    MOST_WAITING,
    Addition,
    Backlog,
    Change,
    Removal,
    TrainingData,
    fit_list_model,
)
from lowrank_recsys.recommender._locks import built_once, lock
from lowrank_recsys.recommender._training import Scale, as_trainset
from lowrank_recsys.solvers import (
    ItemSimilarities,
    ListModel,
    Options,
    RatingModel,
    RatingScale,
    TimeEffects,
    Together,
    UserPosteriors,
    fit_scale,
)


class NotFittedError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr(model, "rank_")` is False before a fit."""


class ClickModelError(InputError, AttributeError):
    """Something about ratings was asked of a model of clicks. Also an AttributeError, for `hasattr`."""


class RemoteHistory(Protocol):
    """A history that stays on a cluster until this is called."""

    @property
    def n_pairs(self) -> int: ...

    @property
    def timed(self) -> bool: ...

    def __call__(self) -> History: ...


class Summary(NamedTuple):
    """What a fit found, and how it ended."""

    rank: int
    converged: bool
    n_iter: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Fitted(ABC):
    """The fitted models with their ids and training data. What only some callers need is built when one first asks.

    `_variants.py` has the subclasses for ratings and for clicks.

    Attributes
    ----------
    stored
        What the users did. Read it through `history`.
    scale
        The lowest and the highest rating. For clicks it means nothing.
    use_time
        The argument of that name, as the fit got it.
    attributes
        Those of the users and those of the items.
    reading
        How the source of the fit was read, for `load_like`.
    from_earlier_format
        It was loaded from a file whose list model this release has replaced, and has not learnt its lists anew yet.
    """

    implicit: ClassVar[bool]
    # What an event's value is called, what a tuple must hold at least, and the loader's keywords for new events.
    value_name: ClassVar[str]
    row_fields: ClassVar[tuple[str, ...]]
    load_keywords: ClassVar[Mapping[str, Any]]

    users: IdMap
    items: IdMap
    stored: History | RemoteHistory
    options: Options
    scale: Scale
    use_time: bool | None = None
    time_effects: TimeEffects | None = None
    attributes: Sides = (None, None)
    titles: pd.Series | None = None
    authors: pd.Series | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)
    from_earlier_format: bool = False

    # Fitting and changing

    @classmethod
    @abstractmethod
    def fit(cls, **parts: Any) -> Self:
        """Fit the models to the fields of this class in `parts`."""

    @classmethod
    def first_fit(cls, **parts: Any) -> Self:
        """`fit` for data that the caller has just given, with the notices about them."""
        if parts["use_time"] and not parts["stored"].timed:
            notify("use_time=True has no effect: these data have no times. A Surprise Trainset never has any.")
        return cls.fit(**parts)

    def refitted(self) -> Self:
        return self.fit(**{one.name: getattr(self, one.name) for one in fields(Fitted) if one.name != "time_effects"})

    @abstractmethod
    def scale_with(self, values: np.ndarray) -> Scale:
        """Check the values of new events, and give the scale that holds them too."""

    @abstractmethod
    def after_addition(self, old: Self, change: Addition) -> Self:
        """This state has the new data and still the models of `old`. Give it models that have followed."""

    @abstractmethod
    def after_removal(self, old: Self, change: Removal) -> Self:
        """Like `after_addition`."""

    def with_lists_of(self, old: Self, change: Change) -> Self:
        """Let the list model of `old` follow a change or, if it is not built, let the change wait for it."""
        with lock(old, "lists"):
            lists, backlog = old.built("lists"), old.built("backlog")
        if lists is not None:
            return self.with_built(lists=change.followed(lists, old.data, self.data, self.options))
        self.with_built(backlog=(backlog := (backlog or Backlog(old.data)).then(change)))
        return self.with_built(lists=self.lists if len(backlog.changes) > MOST_WAITING else None)

    # What the variants answer each in their own way

    @property
    @abstractmethod
    def rating_model(self) -> RatingModel:
        """Raises ClickModelError for clicks."""

    @property
    @abstractmethod
    def summary(self) -> Summary: ...

    @property
    @abstractmethod
    def rating_values(self) -> np.ndarray | None: ...

    @property
    @abstractmethod
    def ratings_differ(self) -> bool:
        """False for clicks and for ratings that are all equal, where only who picked what tells anything."""

    @abstractmethod
    def posteriors(
        self, users: np.ndarray, histories: History, changed: np.ndarray, when: np.ndarray
    ) -> UserPosteriors | None:
        """As `posteriors_now` gives them, or None for clicks."""

    @abstractmethod
    def factors(self, side: int) -> pd.DataFrame:
        """The factors of the users (side 0) or of the items (side 1), by position."""

    @abstractmethod
    def relevances(self) -> tuple[np.ndarray | None, np.ndarray | None]: ...

    @abstractmethod
    def completed(self) -> Self:
        """With all parts built that a loaded model needs to serve at once."""

    def require_ratings(self) -> Self:
        """Raise the error of `rating_model` for a model of clicks."""
        _ = self.rating_model
        return self

    # The data, and the lazily built parts

    @property
    def ratings(self) -> sparse.csr_array:
        return self.history.matrix

    @property
    def data(self) -> TrainingData:
        return TrainingData(self.history, self.attributes)

    def built(self, name: str) -> Any:
        """The lazily built part of that name, or None if nobody has asked for it. Waits for a build in progress."""
        with lock(self, name):
            return vars(self).get(name)

    def with_built(self, **parts: object) -> Self:
        """Give a new state, before anyone else sees it, the lazily built parts that are at hand. None is skipped."""
        vars(self).update({name: part for name, part in parts.items() if part is not None})
        return self

    @built_once
    def history(self) -> History:
        return self.stored if isinstance(self.stored, History) else self.stored()

    @built_once
    def lists(self) -> ListModel:
        if self.from_earlier_format:
            notify(
                "This model was saved by an earlier release, so its lists are now being learnt anew from the data that "
                "it holds. Save it again to keep them: model.save(path)."
            )
        backlog = self.built("backlog")
        lists = backlog.replayed(self.options) if backlog else fit_list_model(self.data, self.options)
        vars(self).update(lists=lists, backlog=None, from_earlier_format=False)
        return lists

    @built_once
    def together(self) -> Together:
        return Together.of(self.history)

    @built_once
    def item_similarities(self) -> ItemSimilarities:
        return ItemSimilarities.of(self.lists, self.history)

    @built_once
    def rating_scale(self) -> RatingScale:
        return fit_scale(self.rating_model, self.ratings)

    @built_once
    def trainset(self) -> Trainset:
        return as_trainset(self.users, self.items, self.scale, self.ratings)

    @built_once
    def mean_rating(self) -> float:
        return float(self.ratings.data.mean(dtype=np.float64))

    @built_once
    def item_directions(self) -> np.ndarray:
        return unit_rows(self.rating_model.item_vectors())

    @built_once
    def user_directions(self) -> np.ndarray:
        return unit_rows(self.rating_model.user_vectors())
