"""What the recommender asks of a solver that was fitted to ratings.

Users and items are positions in the training matrix; -1 is one the model has never seen. All values are in the
ratings' own units. A standard deviation is that of a new rating, noise included. Clipping to the scale is the
caller's job. A training matrix is a canonical CSR array whose stored entries, zeros too, are the ratings. It may
have empty rows and columns, for users and items that are known only by their attributes or have lost their ratings.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import ClassVar, Protocol, Self

import numpy as np
from scipy import sparse

from lowrank_recsys.solvers.context import NO_CONTEXT, Context
from lowrank_recsys.solvers.options import Options

# An update does not relearn the priors, so the model is fitted anew once this share of the ratings came after the last
# full fit, or a new rating lies this many standard deviations from the mean.
STALE_SHARE, FAR_OUT = 0.1, 20.0


class UserPosteriors(Protocol):
    """The posterior of a batch of users."""

    def predict(self, members: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and standard deviation (float64) for pairs of a position in this batch and an item."""

    def predict_grid(self, items: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The same for the whole batch against `items` (None: all), as two float32 (users, items) arrays."""


class RatingModel(Protocol):
    """A fitted model. It never changes."""

    kind: ClassVar[str]

    @property
    def rank(self) -> int: ...

    @property
    def noise_variance(self) -> float: ...

    @property
    def converged(self) -> bool: ...

    @property
    def n_iter(self) -> int: ...

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def on_levels(self) -> bool:
        """Whether predictions are the moments of a rating on a few levels, and not those of a Gaussian."""

    @property
    def updated_ratings(self) -> int:
        """How many ratings were added or removed since the last full fit."""

    @classmethod
    def fit(cls, ratings: sparse.csr_array, options: Options, context: Context = NO_CONTEXT) -> Self: ...

    def predict(self, users: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and standard deviation (float64) of each pair, in memory linear in the pairs."""

    def noise_variances(self, users: np.ndarray, items: np.ndarray) -> np.ndarray:
        """The noise's part of each pair's variance."""

    def users(self, users: np.ndarray) -> UserPosteriors: ...

    def fold_in(self, items: np.ndarray, values: np.ndarray) -> UserPosteriors:
        """A batch of one new user, who gave `values` to the known `items` (maybe none)."""

    def influence(self, user: int, items: np.ndarray, values: np.ndarray, target: int) -> np.ndarray:
        """How far each of the user's ratings moved their prediction for the item `target`."""

    def item_vectors(self) -> np.ndarray:
        """(items, k) coordinates whose inner products measure shared taste, without the items' overall level."""

    def user_vectors(self) -> np.ndarray:
        """Like `item_vectors`, for the users."""

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """A (rows, 1 + rank) array for the users and one for the items, in the ratings' units.

        Column 0 is the bias, and the users' includes the mean rating. The two biases plus the inner product of the
        other columns give the estimate; on a scale of levels, only approximately, since that bends at the ends.
        """

    def relevances(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """For each attribute of the users and of the items, the share of their effect on ratings that it explains."""

    def updated(
        self,
        before: sparse.csr_array,
        ratings: sparse.csr_array,
        changes: sparse.csr_array,
        options: Options,
        context: Context = NO_CONTEXT,
    ) -> Self:
        """Update this model of `before` to `ratings`, which differ by `changes`. New users and items come last.

        `changes` may be empty. `context` describes `ratings`, and rows without ratings follow its attributes.
        """

    def reduced(
        self,
        before: sparse.csr_array,
        ratings: sparse.csr_array,
        users: np.ndarray,
        items: np.ndarray,
        options: Options,
        context: Context = NO_CONTEXT,
    ) -> Self:
        """Update this model of `before` to `ratings`, which hold some of those at the positions `users` and `items`."""

    def to_arrays(self) -> dict[str, np.ndarray]:
        """The whole state as plain numeric arrays."""

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """The inverse of `to_arrays`. Raises KeyError or ValueError where the arrays do not fit together."""


_CLASSES = {
    "factored": ("gibbs.model", "GibbsModel"),
    "covariance": ("paper.ratings.model", "CovarianceModel"),
}


def model_class(kind: str) -> type[RatingModel]:
    """The class for a `kind`, imported only now because each is slow to load. Raises KeyError for an unknown one."""
    module, name = _CLASSES[kind]
    return getattr(import_module(f"lowrank_recsys.solvers.{module}"), name)


def needs_refit(stale: int, ratings: sparse.csr_array, changes: sparse.csr_array, centre: float, scale: float) -> bool:
    """Whether to refit, given that `stale` of the ratings came after the last fit, which had these units."""
    return stale > STALE_SHARE * ratings.nnz or bool(np.abs(changes.data - centre).max(initial=0) > FAR_OUT * scale)


def check_layout(arrays: Mapping[str, np.ndarray], expected: Mapping[str, tuple[tuple[int, ...], type]]) -> None:
    """Raise ValueError unless each named array is finite, with its expected shape and type."""
    for name, (shape, dtype) in expected.items():
        if arrays[name].shape != shape or arrays[name].dtype != dtype or not np.isfinite(arrays[name]).all():
            raise ValueError(f"{name} should be finite {np.dtype(dtype)} values of shape {shape}")


def fit_ratings(ratings: sparse.csr_array, options: Options, context: Context = NO_CONTEXT) -> RatingModel:
    """Fit the solver that `options` names. For ratings, "auto", "factored" and "sampled" are the Gibbs sampler."""
    full_covariances = options.solver in ("exact", "iterative") or options.preset == "paper"
    return model_class("covariance" if full_covariances else "factored").fit(ratings, options, context)
