"""Several algorithms on the same folds."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import joblib
import pandas as pd

from lowrank_recsys._core.checks import check_jobs, check_whole
from lowrank_recsys._core.errors import InputError, Notice
from lowrank_recsys._core.progress import report
from lowrank_recsys.data import Ratings, load_ratings
from lowrank_recsys.evaluation._algorithms import DEFAULTS, POPULARITY, Algorithm, Algorithms, Popularity, resolve
from lowrank_recsys.evaluation._limits import neighbours_are_too_slow
from lowrank_recsys.evaluation._plot import plot_comparison
from lowrank_recsys.evaluation._splits import Split, check_split, make_split
from lowrank_recsys.evaluation._trial import ListSettings, Trial, run_fold

Source: TypeAlias = Ratings | pd.DataFrame | str | os.PathLike[str]

DEFAULT_TOP_N = 10
# By default the top quarter of the scale is relevant: 4 and 5 on five stars.
RELEVANT_FROM = 0.75
# Surprise seeds NumPy's older generator, which takes 32 bits.
MAX_SEED = 2**32 - 1

_ERRORS = ("rmse", "mae", "fit_seconds", "test_seconds", "interval_coverage")
_LISTS = ("ndcg", "precision", "recall", "catalogue_coverage", "rank_seconds")
_WITH_STD = ("rmse", "mae", "ndcg")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` measured. A measure that an algorithm does not have is NaN.

    Attributes
    ----------
    summary : DataFrame
        A row for each algorithm: means over the folds, and standard deviations in the columns ending in ``_std``.
    folds : DataFrame
        A row for each algorithm and fold.
    calibration : DataFrame
        Columns algorithm, level, coverage, for the algorithms that give intervals.
    skipped : dict
        For each algorithm that could not run, the reason.
    description : str
        The split, in words.
    top_n, relevant : int, float or None
        The length of the lists and the least relevant rating, if lists were scored.
    """

    summary: pd.DataFrame
    folds: pd.DataFrame
    calibration: pd.DataFrame
    skipped: dict[str, str]
    description: str
    top_n: int | None
    relevant: float | None

    def __repr__(self) -> str:
        return f"Comparison: {self.description}\n{self.summary.round(4)}"

    def plot(self, path: str | os.PathLike[str], title: str | None = None) -> None:
        """Draw errors, fit times, calibration and NDCG into a .png, .svg or .pdf file."""
        heading = f"{title}: {self.description}" if title else self.description
        plot_comparison(self.summary, self.calibration, self.top_n, heading, path)


def compare(
    ratings: Source,
    algorithms: Algorithms | None = None,
    *,
    split: str = "random",
    folds: int | None = None,
    test_share: float | None = None,
    test: Source | None = None,
    top_n: int | None = None,
    relevant: float | None = None,
    seed: int = 0,
    n_jobs: int = 1,
) -> Comparison:
    """Fit and score algorithms on the same folds. One that cannot run is left out with a `Notice`.

    Parameters
    ----------
    ratings : Ratings, or anything that `load_ratings` takes
    algorithms : names, or a dict from a label to a name or an unfitted Surprise algorithm
        By default RSVM, SVD, BaselineOnly and KNNBaseline.
    split : {"random", "time", "user-time"}
        Random folds, or one fold that tests the latest ratings of all users together or of each.
    folds : int, optional
        The number of random folds, 5 by default.
    test_share : float, optional
        Make one fold, and test on this share of the ratings. Splits by time take 0.2 by default.
    test : like `ratings`, optional
        Train on all of `ratings` and test on these.
    top_n : int, optional
        Also score lists of this length over all unrated items, beside a popularity baseline.
    relevant : float, optional
        The least rating that counts as a hit in a list. By default, the top quarter of the scale counts.
    seed : int
        Seeds the split and the algorithms that are given by name.
    n_jobs : int
        How many folds joblib runs at once, on whichever backend is active. -1 is all its workers.
    """
    check_settings(split, folds, test_share, test is not None, top_n, relevant, seed, n_jobs)
    chosen = resolve(DEFAULTS if algorithms is None else algorithms, seed)
    ratings, test = _loaded(ratings), None if test is None else _loaded(test)
    division = make_split(ratings, test, split, folds, test_share, seed)

    has_baseline = any(isinstance(algorithm, Popularity) for algorithm in chosen.values())
    ranking = None
    if has_baseline or top_n is not None or relevant is not None:
        ranking = ListSettings(
            top_n or DEFAULT_TOP_N, _least_relevant(relevant, ratings, ratings if test is None else test)
        )
        if not has_baseline:
            chosen.setdefault(POPULARITY, Popularity())

    skipped: dict[str, str] = {}
    if algorithms is None and neighbours_are_too_slow(ratings, division.n_tested / len(ratings)):
        skipped["KNNBaseline"] = "it is very slow when items have this many ratings. Name it in the algorithms to try."
    trials = _run(division, chosen, ranking, n_jobs, skipped)
    if not trials:
        raise InputError(f"No algorithm could run. {' '.join(f'{name}: {why}' for name, why in skipped.items())}")
    for name, reason in skipped.items():
        warnings.warn(f"{name} is left out: {reason}", Notice, stacklevel=2)
    _pass_on_warnings(trials)
    return _gather(trials, skipped, division.description, ranking)


def check_settings(
    split: str,
    folds: int | None,
    test_share: float | None,
    has_test: bool,
    top_n: int | None,
    relevant: float | None,
    seed: int,
    n_jobs: int,
) -> None:
    """Refuse bad settings of `compare` before any data is read."""
    check_split(split, folds, test_share, has_test)
    if top_n is not None:
        check_whole("top_n", top_n)
    if relevant is not None and not (isinstance(relevant, Real) and math.isfinite(relevant)):
        raise InputError(f"relevant={relevant!r} must be a rating, such as 4.")
    check_whole("seed", seed, least=0)
    if seed > MAX_SEED:
        raise InputError(f"The seed must be at most {MAX_SEED}.")
    check_jobs(n_jobs)


def _loaded(source: Source) -> Ratings:
    return source if isinstance(source, Ratings) else load_ratings(source)


def _least_relevant(relevant: float | None, ratings: Ratings, tested: Ratings) -> float:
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
    division: Split, chosen: Mapping[str, Algorithm], ranking: ListSettings | None, n_jobs: int, skipped: dict[str, str]
) -> dict[str, list[Trial]]:
    """Each algorithm's trials. One that fails on any fold is dropped from all, so that the means stay comparable."""
    at_once = min(joblib.effective_n_jobs(n_jobs), division.n_folds)
    tasks = (
        joblib.delayed(run_fold)(fold, {name: chosen[name] for name in chosen if name not in skipped}, ranking, at_once)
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
    for name, its_trials in trials.items():
        for text, kind in dict.fromkeys(warning for trial in its_trials for warning in trial.warned):
            warnings.warn(f"{name}: {text}", Notice if issubclass(kind, Notice) else UserWarning, stacklevel=3)


def _gather(
    trials: Mapping[str, list[Trial]], skipped: dict[str, str], description: str, ranking: ListSettings | None
) -> Comparison:
    measures = [*_ERRORS, *(_LISTS if ranking else ())]
    numbered = [(name, fold, trial) for name in trials for fold, trial in enumerate(trials[name], 1)]
    rows = [{"algorithm": name, "fold": fold, **trial.scores} for name, fold, trial in numbered]
    folds = pd.DataFrame(rows, columns=["algorithm", "fold", *measures])
    by_algorithm = folds.groupby("algorithm", sort=False)
    summary = by_algorithm[measures].mean()
    for measure in measures:
        if measure in _WITH_STD:
            summary.insert(summary.columns.get_loc(measure) + 1, f"{measure}_std", by_algorithm[measure].std())
    if ranking and summary["ndcg"].isna().all():
        message = "No user has both training ratings and a relevant test rating, so no list was scored."
        warnings.warn(message, Notice, stacklevel=3)

    covered = [(name, *point) for name, _, trial in numbered for point in trial.coverage.items()]
    calibration = pd.DataFrame(covered, columns=["algorithm", "level", "coverage"])
    calibration = calibration.groupby(["algorithm", "level"], sort=False, as_index=False).mean()
    top_n, relevant = (ranking.n, ranking.relevant) if ranking else (None, None)
    return Comparison(summary, folds, calibration, skipped, description, top_n, relevant)
