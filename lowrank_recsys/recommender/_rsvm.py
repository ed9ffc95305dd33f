"""`RSVM`, the public class. Its methods check their arguments and hand the work to the modules beside it."""

import inspect
import os
from collections.abc import Hashable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from surprise import AlgoBase, Prediction, Trainset

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import UNKNOWN
from lowrank_recsys.recommender import _lists, _storage
from lowrank_recsys.recommender._arguments import Ids, ItemFilter, Pairs, RatingSource, one_or_many, pair_columns
from lowrank_recsys.recommender._fitted import Fitted, NotFittedError
from lowrank_recsys.recommender._fitting import fit_model
from lowrank_recsys.recommender._logging import logging_progress
from lowrank_recsys.recommender._request import read_request
from lowrank_recsys.recommender._updating import updated
from lowrank_recsys.solvers import Options, seed_from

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


def _details(std: float, unknown_user: bool, unknown_item: bool) -> dict[str, Any]:
    return {"std": std, "unknown_user": unknown_user, "unknown_item": unknown_item, "was_impossible": False}


class RSVM(AlgoBase):
    """Collaborative filtering with the Relevance Singular Vector Machine, as a Surprise algorithm.

    The ratings are a low-rank matrix plus noise, and the rank, the regularisation and the noise are learnt from
    them. A prediction is the posterior mean, clipped to the scale, and comes with the standard deviation of a new
    rating. An unknown user or item gets the prior's prediction, a wider deviation and a flag.

    Parameters
    ----------
    penalty : {"logdet", "schatten"}
        The penalty that favours low rank.
    s : float
        The Schatten exponent, 0 < s <= 1.
    sides : {"both", "left", "right"}
        Learn the prior covariance of users and items, of users only, or of items only.
    solver : {"auto", "factored", "iterative", "exact"}
        "auto" is "factored", this project's rank-limited extension. The others run the paper's full model.
    noise_rule : {"em", "mackay"}
        Which of the paper's two updates sets the noise variance.
    preset : {None, "paper"}
        "paper" runs the exact solver with the authors' settings, which overfit real ratings.
    max_rank, max_iter, tol : int, int, float, optional
        Limits on the rank and on the iterations, and the change at which to stop. None leaves each to the solver.
    random_state : int, numpy Generator or RandomState, optional
        None draws from NumPy's global state, as Surprise does.
    n_threads : int, optional
        None uses all cores.
    verbose : bool
        Log the progress of long work to the logger "lowrank_recsys.progress".

    Attributes
    ----------
    users_, items_ : pandas.Index
        The ids that the model knows.
    item_counts_ : pandas.Series
        The number of ratings of each item.
    n_ratings_ : int
    scale_ : (float, float)
        The lowest and the highest rating.
    titles_ : pandas.Series or None
        The item titles that a loaded file holds.
    rank_ : int
    noise_variance_ : float
        In the ratings' units, squared.
    converged_ : bool
    n_iter_ : int

    References
    ----------
    Sundin, Rojas, Jansson and Chatterjee, arXiv:1501.05740.
    """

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
        settings = inspect.signature(RSVM).parameters.items()
        changed = [
            f"{name}={getattr(self, name)!r}" for name, given in settings if getattr(self, name) != given.default
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def fit(self, trainset: RatingSource) -> Self:
        """Fit the model. If the fit fails or is interrupted, the earlier one stays.

        Parameters
        ----------
        trainset : surprise.Trainset, Ratings, DataFrame, or anything else that `load_ratings` takes
            Of a repeated pair the last rating is kept, with a notice. NaN and infinite ratings are an error.
            A Dask DataFrame stays on the workers of the current `distributed.Client`, and is fitted there.
        """
        options = self._options(seed_from(self.random_state))
        with self._reporting():
            return self._adopt(fit_model(trainset, options))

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

    def predict_frame(self, pairs: Pairs, *, clip: bool = True) -> pd.DataFrame:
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

    def recommend(
        self,
        users: Ids | None = None,
        n: int = 10,
        *,
        rank_by: str = "chance",
        candidates: ItemFilter | None = None,
        exclude: ItemFilter | None = None,
        include_rated: bool = False,
    ) -> pd.DataFrame:
        """The best `n` items for each user. A user never seen gets what is popular and liked, and a flag.

        Parameters
        ----------
        users : id or collection of ids, optional
            None is every user of the model.
        n : int
            The length of a list. It is shorter if fewer items remain.
        rank_by : {"chance", "rating", "cautious", "optimistic"}
            "chance" is the chance that the user picks the item next, times the chance that they rate it above the
            mean training rating. The others are the unclipped estimate, and that less or plus one deviation.
        candidates, exclude : collection of items, or {user: collection of items}, optional
            The items to choose from, and items to leave out.
        include_rated : bool
            Also offer items that the user has rated.

        Returns
        -------
        DataFrame
            Columns user, rank (from 1), item, score, estimate, std, unknown_user; the users in the order given.
        """
        fitted = self._fitted
        ids = fitted.users.index if users is None else one_or_many(users, fitted.users)
        request = read_request(fitted.items, ids, n, rank_by, candidates, exclude, include_rated)
        with self._reporting():
            return _lists.for_users(fitted, ids, request, self.n_threads)

    def recommend_for(
        self,
        ratings: Mapping[Any, float] | pd.Series,
        n: int = 10,
        *,
        rank_by: str = "chance",
        candidates: ItemFilter | None = None,
        exclude: ItemFilter | None = None,
        include_rated: bool = False,
    ) -> pd.DataFrame:
        """The best `n` items for someone the model has never seen. The model does not change.

        Parameters
        ----------
        ratings : {item: rating} or Series
            What they have rated. Items that the model does not know are left out, with a notice.
        n, rank_by, candidates, exclude, include_rated
            As for `recommend`.

        Returns
        -------
        DataFrame
            Columns rank, item, score, estimate, std.
        """
        fitted = self._fitted
        request = read_request(fitted.items, None, n, rank_by, candidates, exclude, include_rated)
        with self._reporting():
            return _lists.for_newcomer(fitted, ratings, request)

    def update(self, new_ratings: RatingSource) -> Self:
        """Take in new ratings, users and items, starting from the present fit. If it fails, nothing changes.

        Parameters
        ----------
        new_ratings : list of (user, item, rating), or anything that `fit` takes
            A new rating of a pair replaces the old one, with a notice. The settings are those of the last `fit`.
        """
        fitted = self._fitted
        with self._reporting():
            return self._adopt(updated(fitted, new_ratings, replace(fitted.options, n_threads=self.n_threads)))

    def similar_items(self, item: Hashable, n: int = 10) -> pd.DataFrame:
        """The `n` items that the same people like and dislike.

        Returns
        -------
        DataFrame
            Columns rank, item, similarity: a cosine of the items' taste vectors, from -1 to 1.
        """
        return _lists.similar_items(self._fitted, item, n)

    def explain(self, user: Hashable, item: Hashable, n: int = 10) -> pd.DataFrame:
        """The `n` ratings of the user that moved their prediction for `item` most.

        Returns
        -------
        DataFrame
            Columns item, rating, influence, largest in size first. An influence is in the ratings' units, and
            positive if that rating raised the prediction.
        """
        return _lists.explain(self._fitted, user, item, n)

    def save(self, path: str | os.PathLike[str], *, titles: Mapping[Any, str] | pd.Series | None = None) -> None:
        """Write the model, its training ratings included, to one file: whole or not at all, and without pickle.

        Parameters
        ----------
        path : path
        titles : {item: title} or Series, optional
            Titles to keep in the file, in place of `titles_`. Those of unknown items are dropped.
        """
        fitted = self._fitted
        with self._reporting():
            _storage.save(
                fitted, fitted.titles if titles is None else _storage.match_titles(titles, fitted.items), path
            )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file that `save` wrote, in this release or an earlier one. No code in it is run."""
        fitted = _storage.load(path)
        settings = {name: getattr(fitted.options, name) for name in SOLVER_SETTINGS}
        return cls(random_state=fitted.options.seed, **settings)._adopt(fitted)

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
