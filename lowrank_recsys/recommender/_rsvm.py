"""`RSVM`, the public class. Its methods take the present state and hand the work to the modules beside this one."""

import copy
import os
from collections.abc import Hashable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd
from surprise import AlgoBase, Prediction, Trainset

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.files import changing
from lowrank_recsys._core.ids import UNKNOWN
from lowrank_recsys._core.threads import limit_threads
from lowrank_recsys.data import Ratings, read_pairs, to_seconds
from lowrank_recsys.recommender import _inspecting, _item_lists, _lists, _pickling, _predicting, _reasons, _storage
from lowrank_recsys.recommender._arguments import one_or_many
from lowrank_recsys.recommender._authors import known_authors
from lowrank_recsys.recommender._filters import read_filters
from lowrank_recsys.recommender._fitting import fit_model
from lowrank_recsys.recommender._locks import lock
from lowrank_recsys.recommender._logging import logging_progress
from lowrank_recsys.recommender._new_events import load_for
from lowrank_recsys.recommender._removed_ids import RemovedIds, after_removal
from lowrank_recsys.recommender._removing import removed
from lowrank_recsys.recommender._request import read_ranking
from lowrank_recsys.recommender._results import result_table
from lowrank_recsys.recommender._settings import SOLVER_SETTINGS, FitSettings, changed_settings, parameter_defaults
from lowrank_recsys.recommender._state import Fitted, NotFittedError
from lowrank_recsys.recommender._subclassing import Call, call_estimate, estimate_columns, overrides, running_call
from lowrank_recsys.recommender._types import (
    AtMost,
    AttributeSource,
    File,
    Ids,
    IncludeRated,
    ItemFilter,
    OwnEvents,
    Pairs,
    RatingSource,
    RecentEvents,
    Time,
    Titles,
    Where,
)
from lowrank_recsys.recommender._updating import updated
from lowrank_recsys.solvers import Options, Seed


class RSVM(AlgoBase):
    """A recommender for ratings or clicks that needs no tuning. It is also a Surprise algorithm.

    Ratings are modelled as a low-rank matrix plus noise, with the Relevance Singular Vector Machine's prior. The
    regularisation and the noise are learnt from the data, and every prediction has a standard deviation. Top-N lists
    also use a list model, which learns what a user picks next. For clicks, that model is the only one. It is this
    project's extension and not the paper's, and so is the use of times and attributes.

    Every method is safe to call from several threads. `fit`, `update` and `remove` take turns. The other methods
    never wait for them, and see the model as it was either before a change or after it.

    Parameters
    ----------
    penalty : {"logdet", "schatten"}, default "logdet"
        The penalty that favours low rank.
    s : float, default 0.5
        The Schatten exponent, 0 < s <= 1.
    sides : {"both", "left", "right"}, default "both"
        Learn the prior covariance of users and items, of users only, or of items only.
    solver : {"auto", "factored", "sampled", "iterative", "exact"}, default "auto"
        "auto" and "sampled" are "factored", a Gibbs sampler. The other two run the paper's full model, for small data.
    noise_rule : {"em", "mackay"}, default "em"
        Which of the paper's two updates sets the noise variance.
    preset : {None, "paper"}, default None
        "paper" runs the exact solver with the authors' settings, which overfit real ratings.
    max_rank : int, optional
        The most factors that the sampler draws and keeps. Since it limits the sampling too, a low value costs more
        accuracy than cutting the result to that rank would.
    max_iter : int, optional
        The most sweeps of the sampler, burn-in included, or the most iterations of the other solvers.
    tol : float, optional
        The exact and iterative solvers stop when the estimate changes by less than this. The sampler has no such test:
        it averages about 1 / tol sweeps, up to a cap. `n_sweeps` says that directly.
    n_sweeps : int, optional
        How many sweeps the sampler averages after its burn-in. By default it chooses by the size of the data.
    use_time : bool, optional
        By default, times are used if the data have them. False ignores them. True asks for them, so that data without
        times give a notice, and a cluster, which cannot use them for predicted ratings, refuses.
    item_features, user_features : DataFrame or path, optional
        Attributes, such as genres or ages, with a row for each id: numbers, categories, lists and short text. They
        let the model serve items and users that have no ratings yet.
    negative : str or list of str, optional
        For clicks, the kinds of event that are no picks. By default the usual words, such as dislike and skip, are
        recognised. A notice at the fit says what was made of each kind.
    target : str, optional
        For clicks, the kind of event that lists aim at, such as "buy". Only that kind then counts as having picked an
        item, so one that was merely viewed may be listed. By default lists aim at any pick.
    random_state : int, numpy Generator or RandomState, optional
        None draws from NumPy's global state, as Surprise does.
    n_threads : int, optional
        None uses all cores.
    verbose : bool, default False
        Log the progress of long work at level INFO to the logger "lowrank_recsys.progress", or to stderr if logging is
        not set up.

    References
    ----------
    Sundin, Rojas, Jansson and Chatterjee, arXiv:1501.05740.

    Examples
    --------
    >>> from lowrank_recsys import RSVM
    >>> model = RSVM(random_state=0).fit("demo")
    >>> 1 <= model.predict(1, 20).est <= 5
    True
    >>> model.recommend(1, n=3)["rank"].tolist()
    [1, 2, 3]
    """

    _state: Fitted | None = None
    _assigned_trainset: Trainset | None = None
    _removed_ids: RemovedIds = MappingProxyType({})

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
        n_sweeps: int | None = None,
        use_time: bool | None = None,
        item_features: AttributeSource | None = None,
        user_features: AttributeSource | None = None,
        negative: str | Iterable[str] | None = None,
        target: str | None = None,
        random_state: Seed = None,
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
        self.n_sweeps = n_sweeps
        self.use_time = use_time
        self.item_features = item_features
        self.user_features = user_features
        self.negative = negative
        self.target = target
        self.random_state = random_state
        self.n_threads = n_threads
        self.verbose = verbose

    # Fitting and changing

    def fit(self, trainset: RatingSource, *, implicit: bool | None = None) -> Self:
        """Fit the model to ratings or clicks. If the fit fails or is interrupted, the earlier one stays.

        Parameters
        ----------
        trainset : Ratings, surprise.Trainset, DataFrame, or anything else that `load_ratings` takes
            Of a pair rated twice one rating is kept, with a notice. NaN and infinite ratings are an error. A Dask
            DataFrame stays on the workers of the current `distributed.Client`, and is fitted there.
        implicit : bool, optional
            True reads the data as clicks, as `load_ratings(..., implicit=True)` does. Data that were loaded as clicks
            do not need it.

        Warns
        -----
        Notice
            If the fit has not settled. `converged_` is then False.

        Examples
        --------
        >>> from lowrank_recsys import RSVM, load_ratings
        >>> RSVM(random_state=0).fit(load_ratings("demo-clicks")).implicit_
        True
        """
        settings = FitSettings.of(self._own_settings())
        with self._writing():
            return self._adopt(fit_model(trainset, implicit, settings, self._state, self._removed_ids))

    def update(
        self,
        new_ratings: RatingSource | None = None,
        *,
        item_features: AttributeSource | None = None,
        user_features: AttributeSource | None = None,
    ) -> Self:
        """Take in new ratings, clicks, users or items, starting from the present fit. If it fails, nothing changes.

        The settings are those of the last `fit`. Once a tenth of the data has changed, the model is fitted anew.

        Parameters
        ----------
        new_ratings : list of tuples, or anything that `fit` takes, optional
            A tuple is user, item, rating and perhaps a time. For clicks the rating is an optional count. A table is
            read as that of the fit was. Of two ratings of a pair the newer stays, with a notice, and clicks add up.
            Rows with no column of times are happening now, but a blank among times is older than all.
        item_features, user_features : DataFrame or path, optional
            Attributes of new ids, which join the model, or of known ids, whose earlier attributes they replace. If the
            model had none for that side, it is fitted anew with them.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> model = RSVM(random_state=0).fit("demo")
        >>> 9001 in model.update([(9001, 20, 5), (9001, 7, 2)]).users_
        True
        """
        with self._writing():
            return self._adopt(updated(self._fitted, new_ratings, user_features, item_features, self._next_options()))

    def remove(self, *, users: Ids | None = None, items: Ids | None = None, pairs: Pairs | None = None) -> Self:
        """Take users, items or single ratings out of the model. If it fails, nothing changes.

        Their ids, ratings, times, titles and attributes are gone from the model, and from any file saved afterwards.
        What the other users' and items' factors have learnt from those ratings remains until the next `fit`.

        Parameters
        ----------
        users, items : id or collection of ids, optional
        pairs : list of (user, item), or a table of pairs, optional
            Only these ratings, or all events of these pairs, go. Their users and items stay, even with no other.

        Raises
        ------
        InputError
            If the model holds none of them, or if no rating would be left. If it lacks only some, that is a notice.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> model = RSVM(random_state=0).fit("demo").remove(users=[1], items=[20])
        >>> 1 in model.users_, 20 in model.items_
        (False, False)
        """
        with self._writing():
            old = self._fitted
            new = removed(old, users, items, pairs, self._next_options())
            user_features, skipped = after_removal(self.user_features, old.users, new.users, self._removed_ids)
            item_features, skipped = after_removal(self.item_features, old.items, new.items, skipped)
            self.user_features, self.item_features, self._removed_ids = user_features, item_features, dict(skipped)
            return self._adopt(new)

    # Predicting

    def predict(
        self,
        uid: Hashable,
        iid: Hashable,
        r_ui: float | None = None,
        clip: bool = True,
        verbose: bool = False,
        *,
        timestamp: Time | None = None,
        level: float | None = None,
    ) -> Prediction:
        """Predict one rating. An unknown user or item gets a typical newcomer's prediction and a wider deviation.

        Parameters
        ----------
        uid, iid : id
            The user and the item, as in the training data. "196" finds 196, and the reverse.
        r_ui : float, optional
            The true rating, passed on to the result.
        clip : bool, default True
            Keep the estimate within `scale_`.
        verbose : bool, default False
            Print the prediction, as Surprise does.
        timestamp : number, datetime or str, optional
            When the rating is given. By default that is now: the latest time that the model has seen.
        level : float, optional
            Add `median`, `low` and `high` to the details, as `predict_frame` does.

        Returns
        -------
        surprise.Prediction
            Its `details` hold `std` (of a new rating, noise included), `unknown_user` and `unknown_item`.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> details = RSVM(random_state=0).fit("demo").predict(1, 20, level=0.9).details
        >>> 1 <= details["low"] <= details["median"] <= details["high"] <= 5
        True
        """
        if self._state is None and self._assigned_trainset is not None:  # a subclass with its own fit and estimate
            return super().predict(uid, iid, r_ui, clip, verbose)
        fitted = self._fitted
        user, item = fitted.users.code(uid), fitted.items.code(iid)
        time = None if timestamp is None else to_seconds([timestamp])
        if overrides(self, RSVM, "estimate"):
            estimate, details = call_estimate(Call(self, fitted, time), user, item)
        else:
            estimate, details = _predicting.predict_one(fitted, user, item, time)
        if level is not None:
            mean, std = np.array([[estimate], [details.get("std", np.nan)]])
            interval = _predicting.interval_columns(fitted, mean, std, level)
            details |= {name: float(column[0]) for name, column in interval.items()}
        if clip:
            estimate = min(max(estimate, fitted.scale[0]), fitted.scale[1])
        prediction = Prediction(uid, iid, r_ui, estimate, details)
        if verbose:
            print(prediction)
        return prediction

    def estimate(self, u: int | str, i: int | str) -> tuple[float, dict[str, Any]]:
        """Give the unclipped estimate and its details for inner ids of `trainset`. This is Surprise's hook.

        If a subclass overrides it, `predict`, `test`, `predict_frame` and `predict_distribution` call the override for
        each pair, with -1 for an unknown id. Top-N lists do not.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> class Cautious(RSVM):
        ...     def estimate(self, u, i):
        ...         mean, details = super().estimate(u, i)
        ...         return mean - details["std"], details
        >>> cautious, plain = Cautious(random_state=0).fit("demo"), RSVM(random_state=0).fit("demo")
        >>> cautious.predict(1, 20).est < plain.predict(1, 20).est
        True
        """
        fitted, call = self._fitted, running_call(self)
        user, item = (
            int(inner) if not isinstance(inner, str) and 0 <= inner < len(ids) else UNKNOWN
            for inner, ids in ((u, fitted.users), (i, fitted.items))
        )
        return _predicting.predict_one(fitted, user, item, call.time if call else None)

    def test(self, testset: Iterable[tuple[Hashable, Hashable, float]], verbose: bool = False) -> list[Prediction]:
        """Predict each (user, item, rating) of a Surprise test set.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> predictions = RSVM(random_state=0).fit("demo").test([(1, 20, 4.0), ("nobody", 20, 3.0)])
        >>> [prediction.details["unknown_user"] for prediction in predictions]
        [False, True]
        """
        try:
            rows = list(testset)
            users, items, ratings = [u for u, _, _ in rows], [i for _, i, _ in rows], [r for _, _, r in rows]
        except (TypeError, ValueError):
            raise InputError("test takes a list of (user, item, rating). For a table, use predict_frame.") from None
        if overrides(self, RSVM, "estimate") or overrides(self, RSVM, "predict"):
            return super().test(rows, verbose)
        fitted = self._fitted
        columns = self._prediction_columns(fitted, users, items, None)
        columns["estimate"] = columns["estimate"].clip(*fitted.scale)
        estimates, *rest = (column.tolist() for column in columns.values())
        predictions = list(map(Prediction, users, items, ratings, estimates, map(_predicting.details, *rest)))
        if verbose:
            print(*predictions, sep="\n")
        return predictions

    def predict_frame(self, pairs: Pairs, *, clip: bool = True, level: float | None = None) -> pd.DataFrame:
        """Predict many ratings at once.

        Parameters
        ----------
        pairs : DataFrame, Polars or Arrow table, Ratings, or list of tuples
            The user and the item are found as `load_ratings` finds them, in the index too. If there is a column of
            times, each prediction is for its time, and otherwise for now. A tuple is user, item, rating, time, of
            which the last two are optional.
        clip : bool, default True
            Keep the estimates within `scale_`.
        level : float, optional
            Also give the median and the central interval that holds this share of the probability, such as 0.9. All
            three are values on the rating scale. On a continuous scale the median is NaN.

        Returns
        -------
        DataFrame
            Columns user, item, estimate, std, unknown_user and unknown_item, then with `level` median, low and high.
            The order and the index are those of `pairs`.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> model = RSVM(random_state=0).fit("demo")
        >>> list(model.predict_frame([(1, 20), (2, 20)], level=0.9))
        ['user', 'item', 'estimate', 'std', 'unknown_user', 'unknown_item', 'median', 'low', 'high']
        """
        fitted = self._fitted
        table = read_pairs(pairs, times=fitted.stored.timed)
        columns = self._prediction_columns(fitted, table["user"], table["item"], table.get("timestamp"))
        columns |= _predicting.interval_columns(fitted, columns["estimate"], columns["std"], level)
        if clip:
            columns["estimate"] = columns["estimate"].clip(*fitted.scale)
        return result_table({"user": table["user"].copy(), "item": table["item"].copy(), **columns})

    def predict_distribution(self, pairs: Pairs) -> pd.DataFrame:
        """Give the probability of each rating value, for stars, thumbs and other scales with a few values.

        Parameters
        ----------
        pairs : DataFrame, Polars or Arrow table, Ratings, or list of tuples
            As for `predict_frame`.

        Returns
        -------
        DataFrame
            A row for each pair, with the order and index of `pairs`, and a column for each of `rating_values_`.

        Raises
        ------
        InputError
            On a continuous scale. `predict_frame(pairs, level=0.9)` gives an interval there.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> chances = RSVM(random_state=0).fit("demo").predict_distribution([(1, 20)])
        >>> chances.columns.tolist(), round(float(chances.loc[0].sum()), 6)
        ([1.0, 2.0, 3.0, 4.0, 5.0], 1.0)
        """
        fitted = self._fitted
        table = read_pairs(pairs, times=fitted.stored.timed)
        columns = self._prediction_columns(fitted, table["user"], table["item"], table.get("timestamp"))
        return _predicting.distribution(fitted, columns["estimate"], columns["std"], table.index)

    # Recommending

    def recommend(
        self,
        users: Ids | None = None,
        n: int = 10,
        *,
        rank_by: str = "chance",
        candidates: ItemFilter | None = None,
        exclude: ItemFilter | None = None,
        include_rated: IncludeRated = False,
        discovery: float = 0.0,
        level: float | None = None,
        recent: RecentEvents | None = None,
        where: Where | None = None,
        at_most: AtMost | None = None,
    ) -> pd.DataFrame:
        """List the best `n` items for each user, as of now. An unknown user gets what is popular and liked.

        Parameters
        ----------
        users : id or collection of ids, optional
            None is every user of the model.
        n : int, default 10
            The length of a list. It is shorter if fewer items remain.
        rank_by : {"chance", "rating", "cautious", "optimistic"}, default "chance"
            "chance" is the probability that the user picks the item next and, for ratings, rates it above the mean
            training rating. The others are the unclipped estimate, and that less or plus one deviation. Clicks have
            only "chance".
        candidates, exclude : collection of items, or {user: collection of items}, optional
            The items to choose from, and items to leave out. Like any collection of ids, each may be a table of one
            column, or rows such as those of `cursor.fetchall()`. If the model knows no excluded item, that is a notice.
        include_rated : bool or "only", default False
            True also offers items that the user has rated or picked, which for orders gives the next basket. "only"
            offers no others, which gives "buy again".
        discovery : float, default 0
            From 0 to 1. Higher values favour less popular items, at some cost in accuracy.
        level : float, optional
            Add the columns median, low and high, as `predict_frame` does.
        recent : table, list or mapping, optional
            What the users did since the last update. It counts for these lists and is not stored. Give a table of any
            users, as for `update`, or for one user what `recommend_for` takes. An unknown user with recent events is
            an anonymous session. Items that the model does not know are left out, with a notice.
        where : {attribute: condition}, optional
            List only items whose `item_features` meet every condition: a value, a list of values (any of them), or a
            tuple (low, high) that includes both ends, with None for an open one. No filter changes an item's score.
        at_most : {attribute: int}, optional
            The most items in one list that may share a value of that attribute, as in {"brand": 2}.

        Returns
        -------
        DataFrame
            Columns user, rank (from 1), item, score, estimate, std and unknown_user, with the users in the order
            given. For clicks there is no estimate or std.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> lists = RSVM(random_state=0).fit("demo").recommend([1, 2], n=2)
        >>> lists[["user", "rank"]].to_numpy().tolist()
        [[1, 1], [1, 2], [2, 1], [2, 2]]
        """
        fitted = self._fitted
        ids = fitted.users.index if users is None else one_or_many(users, fitted.users)
        ranking = read_ranking(fitted, rank_by, include_rated, discovery)
        filters = read_filters(fitted, ids, n, candidates, exclude, where, at_most)
        with self._reporting():
            return _lists.for_users(fitted, ids, recent, ranking, filters, level, self.n_threads)

    def recommend_for(
        self,
        ratings: OwnEvents,
        n: int = 10,
        *,
        rank_by: str = "chance",
        candidates: Ids | None = None,
        exclude: Ids | None = None,
        include_rated: IncludeRated = False,
        discovery: float = 0.0,
        level: float | None = None,
        where: Where | None = None,
        at_most: AtMost | None = None,
    ) -> pd.DataFrame:
        """List the best `n` items for someone the model has never seen. The model does not change.

        Parameters
        ----------
        ratings : mapping, Series, list, set or table
            What they have rated: {item: rating}, or a list of (item, rating). For clicks: {item: count}, or a list or
            set of items. A list is in order, the oldest first. A table is read as for `update`, with its times, baskets
            and kinds, and needs no column of users. Items that the model does not know are left out, with a notice.
        n, rank_by, candidates, exclude, include_rated, discovery, level, where, at_most
            As for `recommend`.

        Returns
        -------
        DataFrame
            Columns rank, item, score, estimate and std. For clicks there is no estimate or std.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> list(RSVM(random_state=0).fit("demo").recommend_for({20: 5, 7: 1}, n=3))
        ['rank', 'item', 'score', 'estimate', 'std']
        """
        fitted = self._fitted
        ranking = read_ranking(fitted, rank_by, include_rated, discovery)
        filters = read_filters(fitted, None, n, candidates, exclude, where, at_most)
        with self._reporting():
            return _lists.for_newcomer(fitted, ratings, ranking, filters, level)

    def picked_with(
        self,
        items: Ids,
        n: int = 10,
        *,
        candidates: Ids | None = None,
        exclude: Ids | None = None,
        where: Where | None = None,
        at_most: AtMost | None = None,
    ) -> pd.DataFrame:
        """List what else goes into a basket that holds these items: "bought together".

        Parameters
        ----------
        items : id or collection of ids
            One basket. Items that the model does not know are left out, with a notice.
        n, candidates, exclude, where, at_most
            As for `recommend`.

        Returns
        -------
        DataFrame
            Columns rank, item, score and basis. The score is the item's share of the baskets that hold one of `items`,
            where recent and small baskets count more. `basis` says what was taken for a basket: the data's "baskets",
            or else a user's picks at equal "times", or else their whole "histories".

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> RSVM(random_state=0).fit("demo-shop").picked_with([5, 9], n=1)["basis"].tolist()
        ['baskets']
        """
        fitted = self._fitted
        filters = read_filters(fitted, None, n, candidates, exclude, where, at_most)
        return _item_lists.picked_with(fitted, items, filters)

    def recommend_users(
        self,
        item: Hashable,
        n: int = 10,
        *,
        rank_by: str = "chance",
        candidates: Ids | None = None,
        exclude: Ids | None = None,
        include_rated: IncludeRated = False,
    ) -> pd.DataFrame:
        """List the `n` users who are likeliest to pick an item next. It takes about as long as every user's list.

        Parameters
        ----------
        item : id
        candidates, exclude : collection of users, optional
            The users to choose from, and users to leave out.
        n, rank_by, include_rated
            As for `recommend`. By default, users who have rated or picked the item are left out.

        Returns
        -------
        DataFrame
            Columns rank, user, score, estimate and std, with the numbers that the item has in each user's own list.
            For clicks there is no estimate or std.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> list(RSVM(random_state=0).fit("demo").recommend_users(20, n=3))
        ['rank', 'user', 'score', 'estimate', 'std']
        """
        fitted = self._fitted
        ranking = read_ranking(fitted, rank_by, include_rated, 0.0)
        with self._reporting():
            return _lists.users_for(fitted, item, n, ranking, candidates, exclude, self.n_threads)

    # Looking inside

    def similar_items(
        self,
        item: Ids | None = None,
        n: int = 10,
        *,
        candidates: Ids | None = None,
        exclude: Ids | None = None,
        where: Where | None = None,
        at_most: AtMost | None = None,
    ) -> pd.DataFrame:
        """List the `n` items that the same people like and dislike or, for clicks, that the same people pick.

        Parameters
        ----------
        item : id or collection of ids, optional
            Each gets a list of its own. None is every item of the model.
        n, candidates, exclude, where, at_most
            As for `recommend`.

        Returns
        -------
        DataFrame
            Columns rank, item and similarity, which is a cosine from -1 to 1. Unless `item` is one id, the column
            similar_to follows, and says whose list a row belongs to.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> RSVM(random_state=0).fit("demo").similar_items([20, 7], n=2)["similar_to"].tolist()
        [20, 20, 7, 7]
        """
        fitted = self._fitted
        filters = read_filters(fitted, None, n, candidates, exclude, where, at_most)
        with self._reporting():
            return _item_lists.similar_items(fitted, item, filters, self.n_threads)

    def similar_users(self, user: Hashable, n: int = 10) -> pd.DataFrame:
        """List the `n` users who like and dislike the same items or, for clicks, who pick the same items.

        Returns
        -------
        DataFrame
            Columns rank, user and similarity, which is a cosine from -1 to 1.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> RSVM(random_state=0).fit("demo").similar_users(1, n=3).shape
        (3, 3)
        """
        return _inspecting.similar_users(self._fitted, user, n)

    def explain(self, user: Hashable, item: Hashable, n: int = 10) -> pd.DataFrame:
        """List the `n` ratings of a user that moved their prediction for `item` most.

        Returns
        -------
        DataFrame
            Columns item, rating and influence, the largest in size first. An influence is in the ratings' units, and
            is positive if that rating raised the prediction. For clicks the columns are item, count and influence, and
            an influence is the score of `item`, less its score without that item in the history.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> list(RSVM(random_state=0).fit("demo").explain(1, 20, n=3))
        ['item', 'rating', 'influence']
        """
        return _reasons.explain(self._fitted, user, item, n)

    def explain_for(self, ratings: OwnEvents, items: Ids, n: int = 3) -> pd.DataFrame:
        """Say which of a newcomer's ratings or clicks led to each item in their list.

        Parameters
        ----------
        ratings : mapping, Series, list, set or table
            As for `recommend_for`.
        items : id or collection of ids
            The items to explain, such as the item column of the list.
        n : int, default 3
            The most reasons for one item.

        Returns
        -------
        DataFrame
            Columns item, because (one of the newcomer's items), rating (for clicks, count) and influence, which is
            how much lower the item's score would be without that one. Only those that raised the
            score are given, the strongest first, so an item that is listed for its popularity may have no row.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> model, mine = RSVM(random_state=0).fit("demo"), {20: 5}
        >>> model.explain_for(mine, model.recommend_for(mine, n=1)["item"])["because"].tolist()
        [20]
        """
        return _reasons.explain_for(self._fitted, ratings, items, n)

    # Storing

    def save(self, path: File, *, titles: Titles | None = None, authors: Titles | None = None) -> None:
        """Write the model, its training ratings included, to one file that holds no pickle.

        Parameters
        ----------
        path : path, or a binary file open for writing
            A path is written whole or not at all. A file object is left open.
        titles : {item: title} or Series, optional
            Titles to keep in the file, in place of `titles_`. Those of unknown items are dropped.
        authors : {item: authors} or Series, optional
            The same for books' authors, by which `lowrank-recsys recommend --ratings` tells namesakes apart.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> RSVM(random_state=0).fit("demo").save("demo.rsvm", titles={20: "The Salt Road"})
        >>> RSVM.load("demo.rsvm").titles_[20]
        'The Salt Road'
        """
        with self._reporting():
            _storage.save(self._fitted, path, titles=titles, authors=authors)

    @classmethod
    def load(cls, path: File) -> Self:
        """Read a model that `save` wrote, in this release or an earlier one. No code in the file is run.

        Parameters
        ----------
        path : path, or a binary file open for reading

        Examples
        --------
        >>> import io
        >>> from lowrank_recsys import RSVM
        >>> model, file = RSVM(random_state=0).fit("demo"), io.BytesIO()
        >>> model.save(file)
        >>> RSVM.load(io.BytesIO(file.getvalue())).predict(1, 20) == model.predict(1, 20)
        True
        """
        fitted = _storage.load(path)
        settings = {name: getattr(fitted.options, name) for name in SOLVER_SETTINGS} | {"use_time": fitted.use_time}
        if (negative := getattr(fitted.history, "negative", None)) is not None:
            settings["negative"] = list(negative)
        settings["target"] = getattr(fitted.history, "target", None)
        # A subclass may take only some of the arguments, so it is not given those that the fit left at None.
        given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
        return cls(random_state=fitted.options.seed, **given)._adopt(fitted)

    @classmethod
    @contextmanager
    def editing(cls, path: str | os.PathLike[str]) -> Iterator[Self]:
        """Load a model file for a `with` block, and save it if the block ends without an error.

        Other writers of the file wait until then, so no change is lost. Readers do not wait.

        Parameters
        ----------
        path : path

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> RSVM(random_state=0).fit("demo").save("demo.rsvm")
        >>> with RSVM.editing("demo.rsvm") as model:
        ...     _ = model.remove(users=[1])
        >>> 1 in RSVM.load("demo.rsvm").users_
        False
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"Only a path can be locked, not this {type(path).__name__}. Use load and save for it.")
        with changing(path) as target:
            model = cls.load(target)
            yield model
            model.save(target)

    def __getstate__(self) -> dict[str, Any]:
        state = self._without_locks()
        return state | {"_state": _pickling.packed(state.get("_state"))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from an earlier release lacks the arguments that were added since.
        self.__dict__ = parameter_defaults(RSVM, RSVM) | state | {"_state": _pickling.unpacked(state.get("_state"))}

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__ = self._without_locks()
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        state = self._without_locks()
        fitted = state.pop("_state", None)  # immutable, so the two can share it
        twin.__dict__ = copy.deepcopy(state, memo) | {"_state": fitted}
        return twin

    # Settings

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Give the constructor's arguments by name, as scikit-learn's `clone` needs. `deep` makes no difference.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> RSVM(max_rank=8).get_params()["max_rank"]
        8
        """
        return {name: getattr(self, name) for name in parameter_defaults(type(self), RSVM)}

    def set_params(self, **params: object) -> Self:
        """Change arguments of the constructor. All but `n_threads` and `verbose` take effect at the next `fit`.

        Examples
        --------
        >>> from lowrank_recsys import RSVM
        >>> RSVM().set_params(n_sweeps=200)
        RSVM(n_sweeps=200)
        """
        known = parameter_defaults(type(self), RSVM)
        if unknown := [name for name in params if name not in known]:
            raise InputError(f"{type(self).__name__} has no argument {unknown[0]!r}. It has: {', '.join(known)}.")
        for name, value in params.items():
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        return f"{type(self).__name__}({changed_settings(self._own_settings(), parameter_defaults(RSVM, RSVM))})"

    # What the fit found

    @property
    def implicit_(self) -> bool:
        """Whether the model was fitted to clicks, and so predicts no ratings."""
        return self._fitted.implicit

    @property
    def uses_time_(self) -> bool:
        """Whether the model holds times. The fit may still have found that they make no difference."""
        return self._fitted.stored.timed

    @property
    def users_(self) -> pd.Index:
        """The users that the model knows, by their ratings or by their attributes."""
        return self._fitted.users.index.rename("user")

    @property
    def items_(self) -> pd.Index:
        """The items that the model knows, by their ratings or by their attributes."""
        return self._fitted.items.index.rename("item")

    @property
    def item_counts_(self) -> pd.Series:
        """For each item, the number of users who rated or clicked it."""
        fitted = self._fitted
        counts = np.bincount(fitted.ratings.indices, minlength=len(fitted.items))
        return pd.Series(counts, fitted.items.index.rename("item"), name="ratings")

    @property
    def n_ratings_(self) -> int:
        """The number of ratings or, for clicks, of distinct user-item pairs."""
        return int(self._fitted.stored.n_pairs)

    @property
    def scale_(self) -> tuple[float, float]:
        """The lowest and the highest rating. A model of clicks has none."""
        return self._fitted.require_ratings().scale

    @property
    def rating_values_(self) -> np.ndarray | None:
        """The distinct ratings in rising order, or None for a continuous scale and for clicks."""
        return copy.copy(self._fitted.rating_values)

    @property
    def titles_(self) -> pd.Series | None:
        """The item titles that a loaded file holds, or None."""
        return self._fitted.titles

    @property
    def attributes_(self) -> pd.DataFrame:
        """A row for each column of `user_features` and `item_features`: side, column, read_as and relevance.

        The relevance is learnt, and is near zero for a column that does not help. It is NaN for one that was left out.
        """
        return _inspecting.attributes(self._fitted)

    @property
    def signals_(self) -> pd.Series:
        """Each signal that the lists were learnt from, with its share in what orders them, the largest first.

        A share measures what the other signals could not have told, so it is near zero for one that does not help.
        """
        with self._reporting():
            return _inspecting.signals(self._fitted)

    @property
    def user_factors_(self) -> pd.DataFrame:
        """A row for each user, with the columns bias, factor_1, factor_2 and so on. For clicks there is no bias."""
        return _inspecting.factors(self._fitted, 0)

    @property
    def item_factors_(self) -> pd.DataFrame:
        """A row for each item, with the same columns as `user_factors_`."""
        return _inspecting.factors(self._fitted, 1)

    @property
    def rank_(self) -> int:
        """The number of factors kept.

        Where the data show a clear rank, the fit finds it. Real ratings seldom do, and then this mostly reflects the
        number of factors that the sampler drew.
        """
        return self._fitted.summary.rank

    @property
    def noise_variance_(self) -> float:
        """The variance of a rating around its true value, in the ratings' units squared. A model of clicks has none."""
        return self._fitted.rating_model.noise_variance

    @property
    def converged_(self) -> bool:
        """Whether the fit had settled when it stopped. Always True for clicks, whose fit takes fixed steps."""
        return self._fitted.summary.converged

    @property
    def n_iter_(self) -> int:
        """The number of sweeps or iterations that the rating model took, or 0 for clicks."""
        return self._fitted.summary.n_iter

    @property
    def trainset(self) -> Trainset:
        """The training data as a Surprise Trainset: the one given to `fit`, or else one built on first use."""
        assigned = self._assigned_trainset
        return self._fitted.trainset if assigned is None else assigned

    @trainset.setter
    def trainset(self, trainset: Trainset) -> None:
        # `AlgoBase.fit` assigns it, and Surprise's subclasses call that first.
        self._assigned_trainset = trainset

    # Shared by the methods above

    @property
    def _authors(self) -> dict[Hashable, str]:
        return known_authors(self._fitted)

    @property
    def _fitted(self) -> Fitted:
        """The present state. A method reads it once, so that all its steps see the same model."""
        state = call.fitted if (call := running_call(self)) else self._state
        if state is None:
            raise NotFittedError("This model is not fitted yet. Call fit(ratings) first, or RSVM.load(path).")
        return state

    def _adopt(self, fitted: Fitted) -> Self:
        """Become the model `fitted`. Every way to a fitted model ends here."""
        self.bu = self.bi = None  # where `AlgoBase.compute_baselines` caches its result
        self._assigned_trainset = None
        self._state = fitted
        return self

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with lock(self, "writer"), limit_threads(self.n_threads), self._reporting():
            yield

    def _reporting(self) -> AbstractContextManager[None]:
        return logging_progress() if self.verbose else nullcontext()

    def _load_more(self, source: RatingSource, **keywords: Any) -> Ratings:
        """For the commands: read more events as the model's own were read, except where `keywords` differ."""
        return load_for(self._fitted, source, like=(self.users_, self.items_), **keywords)

    def _own_settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in parameter_defaults(RSVM, RSVM)}

    def _next_options(self) -> Options:
        return replace(self._fitted.options, n_threads=self.n_threads)

    def _without_locks(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).copy().items() if name != "_locks"}

    def _prediction_columns(
        self, fitted: Fitted, user_ids: Any, item_ids: Any, timestamps: pd.Series | None
    ) -> dict[str, np.ndarray]:
        """The columns estimate (unclipped), std, unknown_user and unknown_item."""
        users, items = fitted.users.codes(user_ids), fitted.items.codes(item_ids)
        times = None if timestamps is None else timestamps.to_numpy(np.float64)
        if overrides(self, RSVM, "estimate"):
            mean, std = estimate_columns(self, fitted, users, items, times)
        else:
            mean, std = _predicting.predict(fitted, users, items, times)
        return {"estimate": mean, "std": std, "unknown_user": users == UNKNOWN, "unknown_item": items == UNKNOWN}
