"""Fit the list model: learn the signals without some hidden events, the ranker on those, and the signals on all."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import call
from typing import Any

import numpy as np
from scipy import sparse

from lowrank_recsys._core.progress import report
from lowrank_recsys._core.threads import ThreadPool, single_threaded_blas
from lowrank_recsys._history import History
from lowrank_recsys.solvers.context import Context
from lowrank_recsys.solvers.lists.examples import Examiner
from lowrank_recsys.solvers.lists.holdout import hold_out
from lowrank_recsys.solvers.lists.learning import Examples, learn_ranker
from lowrank_recsys.solvers.lists.model import ListModel
from lowrank_recsys.solvers.lists.shares import shares_of
from lowrank_recsys.solvers.lists.signals import SIGNALS, Feature, Signal, Training
from lowrank_recsys.solvers.lists.traits import Traits
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.rating_model import RatingModel, fit_ratings

# The real rating model has seen the hidden ratings, so the ranker learns from a short run that has not.
STAND_IN_SWEEPS = 10
# Up to this many events, the signals are learnt side by side. With more, that would add memory and delay Ctrl-C.
MOST_SIDE_BY_SIDE = 1_000_000

_TASK, _STEPS = "Learning who picks what", 3


def fit_lists(history: History, context: Context, options: Options) -> ListModel:
    """The same data and seed give the same model."""
    with single_threaded_blas(), ThreadPool(options.n_threads) as pool:
        report(_TASK, 0, _STEPS)
        data = Training.of(history, Traits.for_reading(history), context, options.seed, pool)
        data = replace(data, traits=data.traits.with_patterns_of(data.timeline))
        rng = np.random.default_rng(options.seed)
        signals, examples, features = _learn_without_hidden_events(data, options, rng)
        report(_TASK, 2, _STEPS)
        # The ranker works on one core, so the signals are learnt again beside it.
        ranking = pool.submit(learn_ranker, examples, np.array([each.weight for each in features], np.float32), rng)
        signals = tuple(signal.relearnt(data) for signal in signals)
        ranker = ranking.result()
        shares = shares_of(ranker, examples, features)
        report(_TASK, 3, _STEPS)
    return ListModel(traits=data.traits, signals=signals, ranker=ranker, shares=shares, counts_when_learnt=data.counts)


def _learn_without_hidden_events(
    data: Training, options: Options, rng: np.random.Generator
) -> tuple[tuple[Signal, ...], Examples, list[Feature]]:
    holdout = hold_out(data.timeline, data.traits, data.context.items is not None, rng)
    shown = replace(data, timeline=data.timeline.only(~holdout.hidden))
    tasks: list[Callable[[], Any]] = [partial(kind.learn, shown) for kind in SIGNALS if kind.applies(data)]
    tasks.insert(0, partial(_stand_in, shown, options))
    stand_in, *signals = data.pool.map(call, tasks) if len(shown.timeline) <= MOST_SIDE_BY_SIDE else map(call, tasks)
    report(_TASK, 1, _STEPS)
    examiner = Examiner(signals, data.traits, holdout.events, shown.timeline.now, stand_in)
    return tuple(signals), examiner.examples(holdout.cases, data.pool, rng), examiner.features(holdout.cases)


def _stand_in(shown: Training, options: Options) -> RatingModel | None:
    if not shown.traits.rating_marks:
        return None
    timeline = shown.timeline
    parts = timeline.values.astype(np.float64), timeline.items.copy(), timeline.starts.astype(np.int32)
    ratings = sparse.csr_array(parts, shape=(timeline.n_users, timeline.n_items))
    ratings.sort_indices()
    return fit_ratings(ratings, Options(seed=options.seed, n_threads=options.n_threads, n_sweeps=STAND_IN_SWEEPS))
