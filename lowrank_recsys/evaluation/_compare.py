"""Several algorithms on the same folds."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Literal, TypeAlias

import joblib
import pandas as pd

from lowrank_recsys._core.checks import check_fraction, check_jobs, check_whole
from lowrank_recsys._core.errors import InputError, Notice, notify
from lowrank_recsys._core.progress import report
from lowrank_recsys.data import Ratings, Source, load_attributes, load_ratings
from lowrank_recsys.evaluation import _lineup
from lowrank_recsys.evaluation._adapters import ListSettings
from lowrank_recsys.evaluation._algorithms import Algorithm, Algorithms, uses_features
from lowrank_recsys.evaluation._baselines import Popularity
from lowrank_recsys.evaluation._comparison import Comparison, gather
from lowrank_recsys.evaluation._limits import neighbours_are_too_slow
from lowrank_recsys.evaluation._log import Log
from lowrank_recsys.evaluation._splits import Split, check_split, make_split
from lowrank_recsys.evaluation._trial import Trial, run_fold

TableSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]

DEFAULT_TOP_N = 10
# By default the top quarter of the scale is relevant: 4 and 5 on five stars.
RELEVANT_FROM = 0.75
# Surprise seeds NumPy's older generator, which takes 32 bits.
MAX_SEED = 2**32 - 1

_NAME_THE_KINDS = "Name the column of kinds with --event-column (in Python, event=)."
# A fit says this to those who will call `recommend`. A comparison scores the repeats apart instead.
_ADVICE_ON_REPEATS = "default lists leave repeats out"


def compare(
    ratings: Source,
    algorithms: Algorithms | None = None,
    *,
    split: str = "random",
    folds: int | None = None,
    test_share: float | None = None,
    test: "Source | None" = None,
    top_n: int | None = None,
    relevant: float | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    use_time: bool = True,
    item_features: TableSource | None = None,
    user_features: TableSource | None = None,
    discovery: float = 0.0,
    negative: str | Iterable[str] | None = None,
) -> Comparison:
    """Fit algorithms on the same folds, and score them on the held-out ratings or clicks.

    "RSVM" sees what the other algorithms see, and so no times and no attributes. Where the data have times,
    "RSVM-time" joins it, and where attributes are given, "RSVM-features". An algorithm that cannot run is left out
    with a `Notice`.

    Parameters
    ----------
    ratings : Ratings, or anything that `load_ratings` takes
        Clicks are scored by their lists alone.
    algorithms : names, or a dict from a label to a name or an unfitted Surprise algorithm
        By default RSVM, SVD, BaselineOnly and KNNBaseline; for clicks RSVM, ALS and ItemKNN. An `RSVM` of your own
        sees the times only if it has ``use_time=True``.
    split : {"random", "time", "user-time", "new-users", "new-items", "next-item", "next-basket", "sessions"}
        Test on random events (the default), on the latest ones, on each user's latest, or on all events of random
        users or items. For clicks also: on each user's last item or last basket, or on each click of some sessions.
    folds : int, optional
        The number of folds, 5 by default. Only the random splits have several.
    test_share : float, optional
        Make one fold, and test on this share of the events, users, items or sessions. By time or by sessions, the
        default is 0.2.
    test : like `ratings`, optional
        Train on all of `ratings` and test on these. `split` may then be "next-basket" or "sessions", to say how.
    top_n : int, optional
        Also score lists of this length over all unrated items, beside a popularity baseline.
    relevant : float, optional
        The least rating that counts as a hit in a list. By default, the top quarter of the scale counts.
    seed : int, default 0
        Seeds the split and the algorithms that are given by name.
    n_jobs : int, default 1
        How many folds joblib runs at once, on whichever backend is active. -1 is all its workers.
    use_time : bool, default True
        False leaves RSVM-time out.
    item_features, user_features : DataFrame, path or a data set's name, optional
        The attributes for RSVM-features, as `RSVM` takes them.
    discovery : float, default 0
        As in `RSVM.recommend`, for the lists of every RSVM.
    negative : kinds of event, optional
        As in `RSVM`, but each must occur. Such events are never hits, and no algorithm takes them for picks.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from lowrank_recsys.evaluation import compare
    >>> rmse = compare("demo", "RSVM,BaselineOnly", test_share=0.2).summary["rmse"]
    >>> rmse.index.tolist()
    ['RSVM', 'BaselineOnly', 'RSVM-time']
    >>> bool(rmse["RSVM"] < rmse["BaselineOnly"])
    True
    """
    check_settings(split, folds, test_share, test is not None, top_n, relevant, seed, n_jobs, discovery)
    log, test_log = _loaded(ratings, test, negative)
    ratings = log.ratings
    given: dict[Literal["item", "user"], TableSource | None] = {"item": item_features, "user": user_features}
    features = {f"{role}_features": load_attributes(table, role) for role, table in given.items() if table is not None}
    chosen = _lineup.asked_for(algorithms, ratings.implicit, split, features, seed)
    division = make_split(log, test_log, split, folds, test_share, seed)
    protocol = division.protocol
    informed = _lineup.informed_models(chosen, log, protocol, use_time, features)

    lists = None
    has_baseline = any(isinstance(algorithm, Popularity) for algorithm in chosen.values())
    if has_baseline or ratings.implicit or top_n is not None or relevant is not None or discovery:
        if protocol.holds_out_items and not any(uses_features(model, "item") for model in (chosen | informed).values()):
            raise InputError(_lineup.NEW_ITEMS_NEED_FEATURES)
        threshold = _least_relevant(relevant, ratings, ratings if test_log is None else test_log.ratings)
        # Nothing can be repeated where whole users or items are held out.
        repeats_apart = not split.startswith("new-") and log.has_common_repeats
        lists = ListSettings(top_n or DEFAULT_TOP_N, threshold, discovery, repeats_apart)
        kinds = {type(algorithm) for algorithm in chosen.values()}
        chosen |= {
            name: one
            for name, one in _lineup.baselines(log, protocol, repeats_apart, seed).items()
            if type(one) not in kinds and name not in chosen
        }

    skipped: dict[str, str] = {}
    if algorithms is None and "KNNBaseline" in chosen and neighbours_are_too_slow(ratings, division.tested_share):
        skipped["KNNBaseline"] = "it is very slow when items have this many ratings. Name it in the algorithms to try."
    trials = _run(division, chosen | informed, lists, n_jobs, skipped)
    if not trials:
        raise InputError(f"No algorithm could run. {' '.join(f'{name}: {why}' for name, why in skipped.items())}")
    for name, reason in skipped.items():
        notify(f"{name} is left out: {reason}")
    _pass_on_warnings(trials)
    return gather(trials, skipped, division, lists)


def check_settings(
    split: str,
    folds: int | None,
    test_share: float | None,
    has_test: bool,
    top_n: int | None,
    relevant: float | None,
    seed: int,
    n_jobs: int,
    discovery: float,
) -> None:
    """Refuse bad settings of `compare` before any data is read."""
    check_split(split, folds, test_share, has_test)
    if top_n is not None:
        check_whole("top_n", top_n)
    if relevant is not None and not (isinstance(relevant, Real) and math.isfinite(relevant)):
        raise InputError(f"relevant={relevant!r} must be a rating, such as 4.")
    if check_whole("seed", seed, least=0) > MAX_SEED:
        raise InputError(f"The seed must be at most {MAX_SEED}.")
    check_jobs(n_jobs)
    check_fraction("discovery", discovery)


def _loaded(source: Source, test: "Source | None", negative: str | Iterable[str] | None) -> tuple[Log, Log | None]:
    ratings = source if isinstance(source, Ratings) else load_ratings(source)
    if test is None:
        return Log(ratings, _negative_kinds(negative, ratings)), None
    test = test if isinstance(test, Ratings) else load_ratings(test, implicit=ratings.implicit)
    if test.implicit != ratings.implicit:
        raise InputError("One of the two sets holds clicks and the other ratings. Load both with the same implicit=.")
    kinds = _negative_kinds(negative, ratings, test)
    return Log(ratings, kinds), Log(test, kinds)


def _negative_kinds(negative: str | Iterable[str] | None, *parts: Ratings) -> tuple[str, ...] | None:
    """A misspelt kind would count as a hit, so each must occur."""
    if negative is None:
        return None
    if not parts[0].implicit:
        raise InputError(
            "Only clicks have kinds of event. Leave out --negative (in Python, negative=), or read the ratings as "
            "clicks with --implicit."
        )
    is_many = isinstance(negative, Iterable) and not isinstance(negative, str)
    kinds = tuple(str(kind).strip() for kind in (negative if is_many else [negative]))
    known = sorted({name for part in parts for name in part._log()[1].kind_names if name})
    if absent := [kind for kind in kinds if kind not in known]:
        mend = f"Choose from: {', '.join(map(repr, known))}." if known else _NAME_THE_KINDS
        raise InputError(f"No event is of the negative kind {absent[0]!r}. {mend}")
    return kinds


def _least_relevant(relevant: float | None, ratings: Ratings, tested: Ratings) -> float | None:
    if ratings.implicit:
        if relevant is not None:
            raise InputError("Every held-out click is a hit. Leave out --relevant (in Python, relevant=).")
        return None
    low, high = ratings.scale
    threshold = low + RELEVANT_FROM * (high - low) if relevant is None else relevant
    reaching = tested.values[tested.values >= threshold]
    if not len(reaching):
        raise InputError(
            f"No test rating is {threshold:g} or more, so a list could have no hit. "
            "Set a lower threshold with --relevant (in Python, relevant=)."
        )
    # The same threshold, as a rating that occurs: 4 reads better than 3.875.
    return float(reaching.min() if relevant is None else relevant)


def _run(
    division: Split, chosen: Mapping[str, Algorithm], lists: ListSettings | None, n_jobs: int, skipped: dict[str, str]
) -> dict[str, list[Trial]]:
    """Each algorithm's trials. One that fails on any fold is dropped from all, so that the means stay comparable."""
    at_once = min(joblib.effective_n_jobs(n_jobs), division.n_folds)
    tasks = (
        joblib.delayed(run_fold)(fold, {name: chosen[name] for name in chosen if name not in skipped}, lists, at_once)
        for fold in division.folds
    )
    trials: dict[str, list[Trial]] = {name: [] for name in chosen}
    report("Folds", 0, division.n_folds)
    # Under a threading backend, the folds' own catch_warnings could leave this process's warnings switched off.
    with warnings.catch_warnings():
        results = joblib.Parallel(n_jobs=at_once, return_as="generator", batch_size=1, pre_dispatch="n_jobs")(tasks)
        for done, result in enumerate(results, 1):
            for name, trial in result.items():
                trials[name].append(trial)
                if trial.failure is not None:
                    skipped.setdefault(name, trial.failure)
            report("Folds", done, division.n_folds)
    return {name: its_trials for name, its_trials in trials.items() if name not in skipped}


def _pass_on_warnings(trials: Mapping[str, list[Trial]]) -> None:
    """Each warning once, after the names of the algorithms that gave it."""
    given_by: dict[tuple[str, type[Warning]], list[str]] = {}
    for name, its_trials in trials.items():
        for warning in dict.fromkeys(warning for trial in its_trials for warning in trial.warned):
            given_by.setdefault(warning, []).append(name)
    for (text, kind), names in given_by.items():
        if _ADVICE_ON_REPEATS not in text:
            category = Notice if issubclass(kind, Notice) else UserWarning
            warnings.warn(f"{', '.join(names)}: {text}", category, stacklevel=3)
