"""Measures of predictions, of their intervals and of top-N lists."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from lowrank_recsys._core.checks import check_whole
from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import factorize

# A test rating of a value that training never saw has probability zero, and would make the log loss infinite.
LEAST_PROBABILITY = 1e-6


def rmse(ratings: np.ndarray, estimates: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(ratings - estimates))))


def mae(ratings: np.ndarray, estimates: np.ndarray) -> float:
    return float(np.mean(np.abs(ratings - estimates)))


def log_loss(ratings: np.ndarray, distribution: pd.DataFrame) -> float:
    """The mean of -ln(probability of the true rating).

    `distribution` has a column for each rating value, and a row for each rating or one row for all.
    """
    values = distribution.columns.to_numpy(dtype=float)
    # A model may hold its values in single precision.
    is_true = np.isclose(ratings[:, None], values, rtol=1e-6, atol=0)
    return float(-np.log(np.maximum(np.sum(distribution.to_numpy() * is_true, axis=1), LEAST_PROBABILITY)).mean())


def interval_coverage(ratings: ArrayLike, estimates: ArrayLike, std: ArrayLike, level: float = 0.9) -> float:
    """The share of ratings that lie within the central normal interval of their prediction.

    Parameters
    ----------
    ratings, estimates, std : array-like of shape (n,)
        Held-out ratings, and the mean and standard deviation predicted for each.
    level : float
        The probability that the interval claims. A calibrated model's coverage is close to it.

    Examples
    --------
    >>> from lowrank_recsys.evaluation import interval_coverage
    >>> interval_coverage([4, 5, 1, 3], [3.8, 4.1, 3.5, 3.2], [0.8, 0.8, 0.8, 0.8], level=0.9)
    0.75
    """
    if not 0 < level < 1:
        raise InputError(f"level={level!r} is no probability. For a 90% interval, use 0.9.")
    truth, mean, deviation = arrays = [np.asarray(values, dtype=float) for values in (ratings, estimates, std)]
    if truth.size == 0 or not truth.shape == mean.shape == deviation.shape:
        raise InputError("ratings, estimates and std must have one length, above zero.")
    if not all(np.isfinite(values).all() for values in arrays):
        raise InputError("ratings, estimates and std must be finite. Drop the rows that are not.")
    return float(np.mean(np.abs(truth - mean) <= ndtri(0.5 + level / 2) * deviation))


def ranking_metrics(
    recommended: pd.DataFrame,
    held_out: pd.DataFrame,
    *,
    n: int = 10,
    relevant: float | None = 4.0,
    n_items: int | None = None,
) -> dict[str, float]:
    """Measures of top-`n` lists, averaged over the users who have a relevant held-out rating.

    Parameters
    ----------
    recommended : DataFrame with columns user, rank, item
        The lists, as `RSVM.recommend` returns them; ranks start at 1. A user without a list scores zero.
    held_out : DataFrame with columns user, item, rating
    n : int, default 10
        Ranks beyond it are ignored.
    relevant : float or None, default 4
        A held-out rating of this or more is relevant. All relevant items count alike. For clicks, pass None: every
        held-out row is then relevant, and the column rating is not needed.
    n_items : int, optional
        The size of the catalogue.

    Returns
    -------
    dict
        ``ndcg``, ``precision`` and ``recall``; given `n_items`, ``catalogue_coverage``, the share of the catalogue
        that is on at least one of those users' lists; ``hit_rate``, the share of lists with a hit; and ``mrr``, the
        mean of 1 / the first hit's rank, or 0 for a list without one.

    Examples
    --------
    >>> import pandas as pd
    >>> from lowrank_recsys.evaluation import ranking_metrics
    >>> lists = pd.DataFrame({"user": "ann", "rank": [1, 2, 3, 4], "item": ["Up", "Heat", "Alien", "Big"]})
    >>> held_out = pd.DataFrame({"user": "ann", "item": ["Alien", "Up"], "rating": [5, 2]})
    >>> ranking_metrics(lists, held_out, n=4)
    {'ndcg': 0.5, 'precision': 0.25, 'recall': 1.0, 'hit_rate': 1.0, 'mrr': 0.3333333333333333}
    """
    check_whole("n", n)
    if n_items is not None:
        check_whole("n_items", n_items)
    _check_lists(recommended, held_out, with_ratings=relevant is not None)
    if held_out.empty:
        raise InputError("`held_out` has no rows, so nothing is relevant.")
    recommended, held_out = _with_codes(recommended, held_out)
    _check_repeats(recommended)
    liked = (held_out if relevant is None else held_out[held_out["rating"] >= relevant])[["user", "item"]]
    liked = liked.drop_duplicates()
    if liked.empty:
        raise InputError(f"No held-out rating is {relevant:g} or more, so nothing is relevant. Lower `relevant`.")
    n_liked = liked["user"].value_counts(sort=False).loc[lambda counts: counts > 0]
    lists = recommended.loc[(recommended["rank"] <= n) & recommended["user"].isin(n_liked.index)]
    hits = lists[["user", "rank", "item"]].merge(liked, on=["user", "item"])

    hit_users = n_liked.index.get_indexer(hits["user"])
    n_hits = np.bincount(hit_users, minlength=len(n_liked))
    gain = np.bincount(hit_users, weights=_discount(hits["rank"].to_numpy()), minlength=len(n_liked))
    best_length = np.minimum(n_liked.to_numpy(), n)
    best_gain = np.cumsum(_discount(np.arange(1, best_length.max() + 1)))[best_length - 1]
    metrics = {
        "ndcg": float(np.mean(gain / best_gain)),
        "precision": float(np.mean(n_hits / n)),
        "recall": float(np.mean(n_hits / n_liked.to_numpy())),
    }
    if n_items is not None:
        metrics["catalogue_coverage"] = lists["item"].nunique() / n_items
    first_hits = hits["rank"].groupby(hit_users).min()
    return metrics | {"hit_rate": len(first_hits) / len(n_liked), "mrr": float((1 / first_hits).sum() / len(n_liked))}


def _discount(ranks: np.ndarray) -> np.ndarray:
    return 1.0 / np.log2(1.0 + ranks.astype(float))


def _with_codes(first: pd.DataFrame, second: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables with integers for their users and items, equal where the ids are."""
    for role in ("user", "item"):
        dtype = None if first[role].dtype == second[role].dtype else object
        codes = factorize(np.concatenate([first[role].to_numpy(dtype), second[role].to_numpy(dtype)]))[0]
        first, second = first.assign(**{role: codes[: len(first)]}), second.assign(**{role: codes[len(first) :]})
    return first, second


def _check_repeats(recommended: pd.DataFrame) -> None:
    for column in ("item", "rank"):
        if recommended.duplicated(["user", column]).any():
            raise InputError(f"A user's list holds the same {column} twice. Give one list for each user.")


def _check_lists(recommended: pd.DataFrame, held_out: pd.DataFrame, *, with_ratings: bool) -> None:
    if not (isinstance(recommended, pd.DataFrame) and {"user", "item", "rank"} <= set(recommended.columns)):
        raise InputError("`recommended` must be a DataFrame with the columns user, item and rank.")
    if not (isinstance(held_out, pd.DataFrame) and {"user", "item"} <= set(held_out.columns)):
        raise InputError("`held_out` must be a DataFrame with the columns user, item and rating.")
    if with_ratings and "rating" not in held_out:
        raise InputError("`held_out` has no column rating. For clicks, pass relevant=None.")
    if recommended.empty:
        return
    if recommended["rank"].min() < 1:
        raise InputError("Ranks start at 1. Add 1 to the column `rank`.")
    for column in ("user", "item"):
        kinds = {pd.api.types.infer_dtype(frame[column]) for frame in (recommended, held_out)}
        if kinds == {"string", "integer"}:
            raise InputError(f"The {column} ids are numbers in one table and text in the other. Convert one of them.")
