"""`RSVM`: the Surprise algorithm, and what a fitted one can do besides predicting."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.ids import UNKNOWN
from lowrank_recsys._core.sparse import take_rows
from lowrank_recsys.recommender import _storage
from lowrank_recsys.recommender._arguments import check_count, newcomer_ratings, one_or_many
from lowrank_recsys.recommender._estimator import SOLVER_SETTINGS, Estimator
from lowrank_recsys.recommender._ranking import top_lists
from lowrank_recsys.recommender._request import read_request
from lowrank_recsys.recommender._updating import updated
from lowrank_recsys.solvers.rating_model import Users


class RSVM(Estimator):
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

    def recommend(
        self,
        users: Any = None,
        n: int = 10,
        *,
        rank_by: str = "chance",
        candidates: Any = None,
        exclude: Any = None,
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
        codes = fitted.users.codes(ids)

        def block(span: slice) -> tuple[Users, sparse.csr_array]:
            return fitted.model.users(codes[span]), take_rows(fitted.ratings, codes[span])

        with self._reporting():
            owners, columns = top_lists(fitted, request, len(ids), block, self.n_threads)
        return pd.DataFrame({"user": ids[owners], **columns, "unknown_user": codes[owners] == UNKNOWN})

    def recommend_for(
        self,
        ratings: Mapping[Any, float] | pd.Series,
        n: int = 10,
        *,
        rank_by: str = "chance",
        candidates: Any = None,
        exclude: Any = None,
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
        items, values = newcomer_ratings(ratings, fitted.items, fitted.scale)
        rated = sparse.csr_array((values, items, [0, len(items)]), shape=(1, len(fitted.items)))
        with self._reporting():
            _, columns = top_lists(fitted, request, 1, lambda _: (fitted.model.fold_in(items, values), rated))
        return pd.DataFrame(columns, copy=False)

    def update(self, new_ratings: Any) -> Self:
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
        fitted = self._fitted
        code, n = fitted.items.known_code(item), check_count(n)
        similarity = (fitted.directions @ fitted.directions[code]).clip(-1, 1)
        order = np.argsort(-similarity, kind="stable")
        best = order[order != code][:n]
        ranks = np.arange(1, len(best) + 1)
        return pd.DataFrame({"rank": ranks, "item": fitted.items.index[best], "similarity": similarity[best]})

    def explain(self, user: Hashable, item: Hashable, n: int = 10) -> pd.DataFrame:
        """The `n` ratings of the user that moved their prediction for `item` most.

        Returns
        -------
        DataFrame
            Columns item, rating, influence, largest in size first. An influence is in the ratings' units, and
            positive if that rating raised the prediction.
        """
        fitted = self._fitted
        code, target, n = fitted.users.known_code(user), fitted.items.known_code(item), check_count(n)
        items, values = fitted.rated_by(code)
        influence = fitted.model.influence(code, items, values, target) if len(items) else np.empty(0)
        top = np.argsort(-np.abs(influence), kind="stable")[:n]
        return pd.DataFrame(
            {"item": fitted.items.index[items[top]], "rating": values[top], "influence": influence[top]}
        )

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
