"""The half of `RSVM` that Surprise sees: settings, fitting and predicting."""

import inspect
from collections.abc import Hashable, Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import numpy as np
import pandas as pd
from surprise import AlgoBase, Prediction, Trainset

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import UNKNOWN
from lowrank_recsys.data._partitions import Partitions, is_dask_frame
from lowrank_recsys.recommender._arguments import pair_columns
from lowrank_recsys.recommender._cluster import current_client, fit_on_cluster
from lowrank_recsys.recommender._fitted import Fitted
from lowrank_recsys.recommender._logging import logging_progress
from lowrank_recsys.recommender._training import read_training
from lowrank_recsys.solvers.options import Options, seed_from
from lowrank_recsys.solvers.rating_model import fit_ratings

# The constructor's arguments that are fields of `Options` too.
SOLVER_SETTINGS = (
    "penalty",
    "s",
    "sides",
    "solver",
    "noise_rule",
    "preset",
    "max_rank",
    "max_iter",
    "tol",
    "n_threads",
)


class NotFittedError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr(model, "rank_")` is False before a fit."""


def _details(std: float, unknown_user: bool, unknown_item: bool) -> dict[str, Any]:
    return {"std": std, "unknown_user": unknown_user, "unknown_item": unknown_item, "was_impossible": False}


class Estimator(AlgoBase):
    _state: Fitted | None = None

    def __init__(
        self,
        *,
        penalty: str = "logdet",
        s: float = 0.5,
        sides: str = "both",
        solver: str = "auto",
        noise_rule: str = "em",
        preset: str | None = None,
        max_rank: int | None = None,
        max_iter: int | None = None,
        tol: float | None = None,
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
        n_threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        super().__init__()
        self.penalty = penalty
        self.s = s
        self.sides = sides
        self.solver = solver
        self.noise_rule = noise_rule
        self.preset = preset
        self.max_rank = max_rank
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_threads = n_threads
        self.verbose = verbose

    def __repr__(self) -> str:
        settings = inspect.signature(Estimator).parameters.items()
        changed = [
            f"{name}={getattr(self, name)!r}" for name, given in settings if getattr(self, name) != given.default
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def fit(self, trainset: Any) -> Self:
        """Fit the model. If the fit fails or is interrupted, the earlier one stays.

        Parameters
        ----------
        trainset : surprise.Trainset, Ratings, DataFrame, or anything else that `load_ratings` takes
            Of a repeated pair the last rating is kept, with a notice. NaN and infinite ratings are an error.
            A Dask DataFrame stays on the workers of the current `distributed.Client`, and is fitted there.
        """
        options = self._options(seed_from(self.random_state))
        with self._reporting():
            if isinstance(trainset, Partitions) or is_dask_frame(trainset):
                if client := current_client():
                    return self._adopt(fit_on_cluster(client, trainset, options))
                trainset = trainset.compute()
            data = read_training(trainset)
            model = fit_ratings(data.matrix, options)
        fitted = Fitted(
            users=data.users,
            items=data.items,
            scale=data.scale,
            source=data.matrix,
            model=model,
            options=options,
            ready_trainset=trainset if isinstance(trainset, Trainset) else None,
        )
        return self._adopt(fitted)

    def predict(
        self, uid: Hashable, iid: Hashable, r_ui: float | None = None, clip: bool = True, verbose: bool = False
    ) -> Prediction:
        """Predict one rating. An unknown user or item gets the prior's prediction and a wider deviation.

        Parameters
        ----------
        uid, iid : id
            The user and the item, as in the training data. "196" finds 196, and the reverse.
        r_ui : float, optional
            The true rating, passed on to the result.
        clip : bool
            Keep the estimate within `scale_`.
        verbose : bool
            Print the prediction, as Surprise does.

        Returns
        -------
        surprise.Prediction
            Its `details` hold `std` (of a new rating, noise included), `unknown_user` and `unknown_item`.
        """
        fitted = self._fitted
        estimate, details = self.estimate(fitted.users.code(uid), fitted.items.code(iid))
        if clip:
            estimate = min(max(estimate, fitted.scale[0]), fitted.scale[1])
        prediction = Prediction(uid, iid, r_ui, estimate, details)
        if verbose:
            print(prediction)
        return prediction

    def estimate(self, u: int | str, i: int | str) -> tuple[float, dict[str, Any]]:
        """Surprise's hook: the unclipped estimate and its details, for inner ids of `trainset`."""
        model = self._fitted.model
        user, item = (
            int(inner) if not isinstance(inner, str) and 0 <= inner < count else UNKNOWN
            for inner, count in zip((u, i), model.shape, strict=True)
        )
        mean, std = model.predict(np.array([user]), np.array([item]))
        return float(mean[0]), _details(float(std[0]), user == UNKNOWN, item == UNKNOWN)

    def test(self, testset: Iterable[tuple[Hashable, Hashable, float]], verbose: bool = False) -> list[Prediction]:
        """`predict` for each (user, item, rating) of a Surprise test set, all at once."""
        try:
            rows = list(testset)
            users, items, ratings = [u for u, _, _ in rows], [i for _, i, _ in rows], [r for _, _, r in rows]
        except (TypeError, ValueError):
            raise InputError("test takes a list of (user, item, rating). For a table, use predict_frame.") from None
        estimates, *rest = (column.tolist() for column in self._predict_many(users, items, clip=True).values())
        predictions = list(map(Prediction, users, items, ratings, estimates, map(_details, *rest)))
        if verbose:
            print(*predictions, sep="\n")
        return predictions

    def predict_frame(self, pairs: Any, *, clip: bool = True) -> pd.DataFrame:
        """Predict many ratings at once.

        Parameters
        ----------
        pairs : DataFrame, Ratings or list of (user, item, ...)
            Of a DataFrame, the columns named user and item (or userId, movie_id and the like), else the first two.
        clip : bool
            Keep the estimates within `scale_`.

        Returns
        -------
        DataFrame
            Columns user, item, estimate, std, unknown_user, unknown_item, with the order and index of `pairs`.
        """
        users, items = pair_columns(pairs)
        return pd.DataFrame({"user": users, "item": items, **self._predict_many(users, items, clip)})

    def _predict_many(self, user_ids: Any, item_ids: Any, clip: bool) -> dict[str, np.ndarray]:
        fitted = self._fitted
        users, items = fitted.users.codes(user_ids), fitted.items.codes(item_ids)
        mean, std = fitted.model.predict(users, items) if len(users) else (np.empty(0), np.empty(0))
        estimate = mean.clip(*fitted.scale) if clip else mean
        return {"estimate": estimate, "std": std, "unknown_user": users == UNKNOWN, "unknown_item": items == UNKNOWN}

    def _options(self, seed: int) -> Options:
        return Options(seed=seed, **{name: getattr(self, name) for name in SOLVER_SETTINGS})

    def _reporting(self) -> AbstractContextManager[None]:
        return logging_progress() if self.verbose else nullcontext()

    def _adopt(self, fitted: Fitted) -> Self:
        """Become the model `fitted`. Every way to a fitted model ends here."""
        # Where AlgoBase.compute_baselines caches its result.
        self.bu = self.bi = None
        self._state = fitted
        return self

    @property
    def _fitted(self) -> Fitted:
        if self._state is None:
            raise NotFittedError("This model is not fitted yet. Call fit(ratings) first, or RSVM.load(path).")
        return self._state

    @property
    def trainset(self) -> Trainset:
        """The training ratings as a Surprise Trainset: the one given to `fit`, else one built on first use."""
        return self._fitted.trainset

    @property
    def users_(self) -> pd.Index:
        return self._fitted.users.index.rename("user")

    @property
    def items_(self) -> pd.Index:
        return self._fitted.items.index.rename("item")

    @property
    def item_counts_(self) -> pd.Series:
        ratings = self._fitted.ratings
        return pd.Series(np.bincount(ratings.indices, minlength=ratings.shape[1]), self.items_, name="ratings")

    @property
    def n_ratings_(self) -> int:
        return int(self._fitted.source.nnz)

    @property
    def scale_(self) -> tuple[float, float]:
        return self._fitted.scale

    @property
    def titles_(self) -> pd.Series | None:
        return self._fitted.titles

    @property
    def rank_(self) -> int:
        return self._fitted.model.rank

    @property
    def noise_variance_(self) -> float:
        return self._fitted.model.noise_variance

    @property
    def converged_(self) -> bool:
        return self._fitted.model.converged

    @property
    def n_iter_(self) -> int:
        return self._fitted.model.n_iter
