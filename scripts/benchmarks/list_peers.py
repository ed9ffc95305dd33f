"""What the benchmarks of lists share: EASE, and the NDCG of lists and of any scorer."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import real_sets
from scipy import sparse

from lowrank_recsys import Ratings, load_ratings
from lowrank_recsys.evaluation import ranking_metrics
from lowrank_recsys.evaluation._ranking import Scorer, top_lists

EASE_LAMBDAS = (10, 25, 50, 100, 200, 350, 500, 750, 1000, 1500, 2500, 5000)


def relevant_in(name: str) -> float:
    """The lowest relevant rating. MovieTweetings has ten stars."""
    return 8.0 if name == "movietweetings" else 4.0


def scorer_lists(scorer: Scorer, train: Ratings, n: int) -> pd.DataFrame:
    """The top `n` unseen items of every training user, in ids."""
    lists = top_lists(scorer, train.mask(), np.arange(len(train.users)), n)
    return lists.assign(user=train.users[lists["user"]], item=train.items[lists["item"]])


def ndcg(lists: pd.DataFrame, test: pd.DataFrame, n: int = 10, relevant: float | None = 4.0) -> float:
    return ranking_metrics(lists, test, n=n, relevant=relevant)["ndcg"]


class EASE:
    """EASE (Steck, 2019) for any lambda: the scores X B, with B = I - P / diag(P) and P = inv(X'X + lambda I).

    With X'X = V diag(w) V', lambda P = I - V diag(w / (w + lambda)) V', so one decomposition serves every lambda.
    """

    def __init__(self, train: Ratings, liked_only: bool) -> None:
        self.liked_only = liked_only
        x = self._input(train.to_sparse()).astype(np.float64)
        wide = x.shape[0] < x.shape[1]
        values, vectors = np.linalg.eigh(x @ x.T if wide else x.T @ x)
        kept = values > 1e-10 * values[-1]
        values, vectors = values[kept], vectors[:, kept]
        if wide:
            vectors = x.T @ vectors / np.sqrt(values)
        self.values, self.vectors = values.astype(np.float32), vectors.astype(np.float32)

    def _input(self, ratings: sparse.csr_array) -> np.ndarray:
        return (ratings >= 4 if self.liked_only else ratings > 0).toarray().astype(np.float32)

    def scorer(self, ratings: sparse.csr_array) -> Callable[[float, np.ndarray], np.ndarray]:
        """From a lambda and rows of `ratings`, which may be newcomers', to their scores."""
        x = self._input(ratings)
        projected, squares = x @ self.vectors, self.vectors**2

        def scores(ridge: float, users: np.ndarray) -> np.ndarray:
            shares = self.values / (self.values + ridge)
            own = squares @ shares
            return ((projected[users] * shares) @ self.vectors.T - x[users] * own) / (1 - own)

        return scores


def tuned_ease(train: pd.DataFrame) -> tuple[bool, float]:
    """Whether EASE should see only the liked items, and its lambda, by a validation split."""
    rest, held = real_sets.validation_split(train)
    ratings, found = load_ratings(rest), {}
    for liked_only in (False, True):
        scores = EASE(ratings, liked_only).scorer(ratings.to_sparse())
        for ridge in EASE_LAMBDAS:
            found[liked_only, ridge] = ndcg(scorer_lists(partial(scores, ridge), ratings, 10), held)
    return max(found, key=found.__getitem__)


def same_for_all(scores: np.ndarray) -> Scorer:
    return lambda users: np.tile(scores.astype(np.float64), (len(users), 1))
