"""Fit and score algorithms on one fold. This is the part that may run in another process."""

import copy
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.progress import report
from lowrank_recsys.evaluation._algorithms import Popularity
from lowrank_recsys.evaluation._limits import check_memory
from lowrank_recsys.evaluation._metrics import interval_coverage, mae, ranking_metrics, rmse
from lowrank_recsys.evaluation._ranking import top_lists
from lowrank_recsys.evaluation._splits import Fold
from lowrank_recsys.evaluation._surprise_scores import score_all_items
from lowrank_recsys.recommender import RSVM

HEADLINE_LEVEL = 0.9
LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, HEADLINE_LEVEL, 0.95, 0.99)
# Small enough to fit in milliseconds, with every solver.
WARM_UP_SHAPE = (12, 10)


@dataclass(frozen=True)
class ListSettings:
    """The length of the top-N lists, and the least rating that counts as a hit."""

    n: int
    relevant: float


@dataclass
class Trial:
    """One algorithm on one fold."""

    scores: dict[str, float] = field(default_factory=dict)
    coverage: dict[float, float] = field(default_factory=dict)
    failure: str | None = None
    warned: list[tuple[str, type[Warning]]] = field(default_factory=list)


def run_fold(
    fold: Fold, algorithms: Mapping[str, Any], ranking: ListSettings | None, n_parallel: int
) -> dict[str, Trial]:
    """Try a copy of each algorithm. Failures and warnings are returned, so that the calling process reports them."""
    trials = {}
    for name, algorithm in algorithms.items():
        report(name, 0, None)
        with warnings.catch_warnings(record=True) as caught:
            try:
                check_memory(algorithm, fold.train.shape, n_parallel)
                trial = _try(copy.deepcopy(algorithm), fold, ranking)
            except InputError as error:
                trial = Trial(failure=str(error))
            except Exception as error:  # NMF, for one, divides by zero on some data; the others' results must survive.
                trial = Trial(failure=f"it failed on these ratings ({type(error).__name__}: {error}).")
        trial.warned = [(str(warning.message), warning.category) for warning in caught]
        trials[name] = trial
        report(name, 1, 1)
    return trials


def _try(algorithm: Any, fold: Fold, ranking: ListSettings | None) -> Trial:
    if isinstance(algorithm, RSVM):
        _warm_up(algorithm.solver, algorithm.preset, with_lists=ranking is not None)
    peer = _PopularityAdapter if isinstance(algorithm, Popularity) else _SurpriseAdapter
    adapter = _RSVMAdapter if isinstance(algorithm, RSVM) else peer
    contender = adapter(algorithm, fold)
    trial = Trial()
    _, trial.scores["fit_seconds"] = _timed(contender.fit)
    if not isinstance(contender, _PopularityAdapter):
        (estimates, std), trial.scores["test_seconds"] = _timed(contender.predict)
        # Surprise's own clipping would turn NaN into the top of the scale.
        if not np.isfinite(estimates).all():
            raise InputError("it diverged on these ratings, so its predictions are not numbers.")
        ratings, estimates = fold.test.values, np.clip(estimates, *fold.train.scale)
        trial.scores |= {"rmse": rmse(ratings, estimates), "mae": mae(ratings, estimates)}
        if std is not None:
            trial.coverage = {level: interval_coverage(ratings, estimates, std, level) for level in LEVELS}
            trial.scores["interval_coverage"] = trial.coverage[HEADLINE_LEVEL]
    if ranking is not None and len(users := fold.users_to_rank(ranking.relevant)):
        lists, trial.scores["rank_seconds"] = _timed(lambda: contender.lists(users, ranking.n))
        held_out = fold.held_out[fold.held_out["user"].isin(users)]
        n_items = len(fold.train.items)
        trial.scores |= ranking_metrics(lists, held_out, n=ranking.n, relevant=ranking.relevant, n_items=n_items)
    return trial


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


class _RSVMAdapter:
    def __init__(self, model: RSVM, fold: Fold) -> None:
        self.model, self.fold = model, fold

    def fit(self) -> None:
        self.model.fit(self.fold.train)

    def predict(self) -> tuple[np.ndarray, np.ndarray | None]:
        predicted = self.model.predict_frame(self.fold.test)
        return predicted["estimate"].to_numpy(), predicted["std"].to_numpy()

    def lists(self, users: np.ndarray, n: int) -> pd.DataFrame:
        train = self.fold.train
        lists = self.model.recommend(train.users[users], n=n)
        return lists.assign(user=train.users.get_indexer(lists["user"]), item=train.items.get_indexer(lists["item"]))


class _SurpriseAdapter:
    def __init__(self, algorithm: Any, fold: Fold) -> None:
        self.algorithm, self.fold, self.trainset = algorithm, fold, fold.trainset
        self.user_ids, self.item_ids = fold.train.users.tolist(), fold.train.items.tolist()
        self.test_users = _test_ids(self.user_ids, fold.held_out["user"], fold.test.users)
        self.test_items = _test_ids(self.item_ids, fold.held_out["item"], fold.test.items)

    def fit(self) -> None:
        self.algorithm.fit(self.trainset)

    def predict(self) -> tuple[np.ndarray, np.ndarray | None]:
        pairs = zip(self.test_users, self.test_items, strict=True)
        return np.array([self.algorithm.predict(user, item, clip=False).est for user, item in pairs], float), None

    def lists(self, users: np.ndarray, n: int) -> pd.DataFrame:
        inner_users = np.array([self.trainset.to_inner_uid(user) for user in self.user_ids])
        inner_items = np.array([self.trainset.to_inner_iid(item) for item in self.item_ids])

        def scorer(block: np.ndarray) -> np.ndarray:
            return score_all_items(self.algorithm, inner_users[block]).take(inner_items, axis=1)

        return top_lists(scorer, self.fold.train.mask(), users, n)


class _PopularityAdapter:
    def __init__(self, _: Popularity, fold: Fold) -> None:
        self.train = fold.train

    def fit(self) -> None:
        self.counts = np.bincount(self.train.item_codes).astype(float)

    def lists(self, users: np.ndarray, n: int) -> pd.DataFrame:
        return top_lists(lambda block: np.tile(self.counts, (len(block), 1)), self.train.mask(), users, n)


def _test_ids(known: list[Any], codes: pd.Series, test_ids: pd.Index) -> list[Any]:
    """Each test rating's id as the training part spells it, or as the test part does if it is unseen."""
    ids = known + test_ids.tolist()
    return [ids[code] for code in codes.tolist()]


@cache
def _warm_up(solver: str, preset: str | None, *, with_lists: bool) -> None:
    """Load the solver and its compiled kernels, once a process, so that no fold's time includes that."""
    users, items = np.indices(WARM_UP_SHAPE).reshape(2, -1)
    ratings = pd.DataFrame({"user": users, "item": items, "rating": 1.0 + users * items % 5})[(users + items) % 3 > 0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = RSVM(solver=solver, preset=preset, random_state=0).fit(ratings)
        model.predict_frame(ratings)
        if with_lists:
            model.recommend(n=1)
