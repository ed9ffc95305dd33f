"""All that a fit leaves behind, as one value: a new fit replaces it in one step or not at all."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import sparse
from surprise import Trainset

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import IdMap
from lowrank_recsys.recommender._training import Scale, Training, as_trainset
from lowrank_recsys.solvers import Exposure, Options, RatingModel, fit_exposure


class NotFittedError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr(model, "rank_")` is False before a fit."""


class RemoteMatrix(Protocol):
    """A training matrix that stays on a cluster until this is called."""

    @property
    def nnz(self) -> int: ...

    def __call__(self) -> sparse.csr_array: ...


@dataclass(kw_only=True, eq=False)
class Fitted:
    """A rating model with its ids. What only some callers need is made when the first one asks."""

    users: IdMap
    items: IdMap
    scale: Scale
    model: RatingModel
    options: Options
    source: sparse.csr_array | RemoteMatrix  # read it through `ratings`
    titles: pd.Series | None = None
    ready_exposure: Exposure | None = None
    ready_trainset: Trainset | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"source": self.ratings}

    @property
    def ratings(self) -> sparse.csr_array:
        if callable(self.source):
            self.source = self.source()
        return self.source

    @property
    def exposure(self) -> Exposure:
        if self.ready_exposure is None:
            self.ready_exposure = fit_exposure(self.ratings, self.options.seed, self.options.n_threads)
        return self.ready_exposure

    @property
    def trainset(self) -> Trainset:
        if self.ready_trainset is None:
            self.ready_trainset = as_trainset(Training(self.users, self.items, self.scale, self.ratings))
        return self.ready_trainset

    @cached_property
    def mean_rating(self) -> float:
        return float(self.ratings.data.mean(dtype=np.float64))

    @cached_property
    def directions(self) -> np.ndarray:
        """The items' taste vectors at unit length."""
        vectors = np.asarray(self.model.item_vectors(), dtype=np.float64)
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        return vectors / np.where(lengths > 0, lengths, 1.0)

    def rated_by(self, user: int) -> tuple[np.ndarray, np.ndarray]:
        """The items that a known user has rated, and the ratings."""
        span = slice(*self.ratings.indptr[user : user + 2])
        return self.ratings.indices[span], self.ratings.data[span]
