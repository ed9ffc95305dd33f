"""Fit and score algorithms on one fold. This is the part that may run in another process."""

import copy
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import TypeVar

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.progress import report
from lowrank_recsys.data import Ratings
from lowrank_recsys.evaluation._adapters import Adapter, ListSettings, adapt
from lowrank_recsys.evaluation._algorithms import Algorithm
from lowrank_recsys.evaluation._fold import Fold
from lowrank_recsys.evaluation._limits import check_memory
from lowrank_recsys.evaluation._metrics import interval_coverage, log_loss, mae, ranking_metrics, rmse
from lowrank_recsys.evaluation._ranking import Among
from lowrank_recsys.recommender import RSVM

HEADLINE_LEVEL = 0.9
LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, HEADLINE_LEVEL, 0.95, 0.99)
# For each group of lists: the prefix of its measures, and the key of its number of lists.
GROUP_SIZES = {"": "known_users", "new_user_": "new_users", "repeat_": "repeat_users", "new_item_": "new_item_users"}

T = TypeVar("T")


@dataclass
class Trial:
    """One algorithm on one fold."""

    scores: dict[str, float] = field(default_factory=dict)
    coverage: dict[float, float] = field(default_factory=dict)
    attributes: list[tuple[str, str, str, float]] = field(default_factory=list)
    failure: str | None = None
    warned: list[tuple[str, type[Warning]]] = field(default_factory=list)


def run_fold(
    fold: Fold, algorithms: Mapping[str, Algorithm], lists: ListSettings | None, n_parallel: int
) -> dict[str, Trial]:
    """Try a copy of each algorithm. Failures and warnings are returned, so that the calling process reports them."""
    trials = {}
    for name, algorithm in algorithms.items():
        report(name, 0, None)
        with warnings.catch_warnings(record=True) as caught:
            try:
                check_memory(algorithm, fold.train.ratings.shape, n_parallel)
                trial = _try(copy.deepcopy(algorithm), fold, lists)
            except InputError as error:
                trial = Trial(failure=str(error))
            except Exception as error:  # NMF, for one, divides by zero on some data; the others' results must survive.
                trial = Trial(failure=f"it failed on these data ({type(error).__name__}: {error}).")
        trial.warned = [(str(warning.message), warning.category) for warning in caught]
        trials[name] = trial
        report(name, 1, 1)
    return trials


def _try(algorithm: Algorithm, fold: Fold, lists: ListSettings | None) -> Trial:
    adapter, trial = adapt(algorithm, fold, lists), Trial()
    adapter.prepare()
    _, trial.scores["fit_seconds"] = _timed(adapter.fit)
    if adapter.predicts:
        _score_predictions(adapter, fold, trial)
    if isinstance(algorithm, RSVM):
        trial.attributes = list(algorithm.attributes_.itertuples(index=False, name=None))
        if algorithm.rating_values_ is not None:
            trial.scores |= _log_losses(algorithm, fold.train.ratings, fold.test.ratings)
    if lists is not None and adapter.ranks:
        trial.scores |= _list_scores(adapter, fold, lists)
    return trial


def _score_predictions(adapter: Adapter, fold: Fold, trial: Trial) -> None:
    (estimates, std), trial.scores["test_seconds"] = _timed(adapter.predict)
    # Surprise's own clipping would turn NaN into the top of the scale.
    if not np.isfinite(estimates).all():
        raise InputError("it diverged on these ratings, so its predictions are not numbers.")
    ratings, estimates = fold.test.ratings.values, np.clip(estimates, *fold.train.ratings.scale)
    trial.scores |= {"rmse": rmse(ratings, estimates), "mae": mae(ratings, estimates)}
    if std is not None:
        trial.coverage = {level: interval_coverage(ratings, estimates, std, level) for level in LEVELS}
        trial.scores["interval_coverage"] = trial.coverage[HEADLINE_LEVEL]


def _log_losses(model: RSVM, train: Ratings, test: Ratings) -> dict[str, float]:
    shares = pd.Series(train.values).value_counts(normalize=True).to_frame().T
    return {
        "log_loss": log_loss(test.values, model.predict_distribution(test)),
        "base_rate_log_loss": log_loss(test.values, shares),
    }


def _list_scores(adapter: Adapter, fold: Fold, lists: ListSettings) -> dict[str, float]:
    """Users of whom nothing is known are scored apart from the others, and so are repeats if they are common."""
    relevant = fold.held_out if lists.relevant is None else fold.held_out[fold.held_out["rating"] >= lists.relevant]
    is_known = ((fold.case_users >= 0) | fold.has_shown_events)[relevant["case"]]
    is_repeat = relevant["is_repeat"].to_numpy()
    scores = {"rank_seconds": 0.0}

    @cache
    def measure(known: bool, among: Among) -> tuple[int, dict[str, float]]:
        hits = relevant[(is_known == known) & {"new": ~is_repeat, "repeats": is_repeat, "all": True}[among]]
        if not len(cases := np.unique(hits["case"])):
            return 0, {}
        listed, seconds = _timed(partial(adapter.lists, cases, lists.n, among))
        scores["rank_seconds"] += seconds
        hits = hits.rename(columns={"case": "user"})
        return len(cases), ranking_metrics(listed, hits, n=lists.n, relevant=None, n_items=adapter.n_items)

    groups = {"": measure(True, "all" if fold.protocol.include_rated else "new"), "new_user_": measure(False, "new")}
    if lists.repeats_apart:
        groups |= {"repeat_": measure(True, "repeats"), "new_item_": measure(True, "new")}
    for prefix, (count, measures) in groups.items():
        scores |= {GROUP_SIZES[prefix]: float(count)} | {prefix + name: value for name, value in measures.items()}
    return scores


def _timed(work: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start
