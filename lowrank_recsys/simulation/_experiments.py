"""The figures: which parameter each one varies, and which curves it shows."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.simulation._estimators import ESTIMATORS, altered
from lowrank_recsys.simulation._problems import Setting
from lowrank_recsys.simulation._runner import PAPER_BATCHES, PAPER_REPEATS, Estimator, Plan, measure

SCHATTEN_FORMS = ("RSVM-SN", "RSVM-SN left", "RSVM-SN right")
LOGDET_FORMS = ("RSVM-LD", "RSVM-LD left", "RSVM-LD right")
FOR_RECONSTRUCTION = ("RSVM-SN", "RSVM-LD", "nuclear norm", "default", "bound")
FOR_COMPLETION = ("RSVM-SN", "RSVM-LD", "nuclear norm", "VB", "default", "bound")

RECONSTRUCTION, COMPLETION = Setting("reconstruction"), Setting("completion")
FRACTIONS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
DECIBELS = (0, 10, 20, 30, 40)
ITERATIONS = (5, 10, 25, 50, 100, 200)
VARIANTS: dict[str, dict[str, Any]] = {
    "authors'": {},
    "second noise rule": {"noise_rule": "mackay as printed"},
    "MacKay's rule": {"noise_rule": "mackay"},
    "no balancing": {"balance": False},
    "epsilon 1e-8": {"epsilon": 1e-8},
    "epsilon 0.1": {"epsilon": 0.1},
    "s 0.1": {"s": 0.1},
    "s 1": {"s": 1.0},
}


@dataclass(frozen=True)
class Experiment:
    """`axis` is a field of the setting, a setting of the RSVM curves, or "variant". Those curves also get `changes`."""

    title: str
    base: Setting
    axis: str
    values: tuple[Any, ...]
    curves: tuple[str, ...]
    changes: Mapping[str, Any] = field(default_factory=dict)

    def points(self, curve: str) -> Iterator[tuple[Any, Setting, Estimator]]:
        for value in self.values:
            change = VARIANTS[value] if self.axis == "variant" else {self.axis: value}
            if hasattr(self.base, self.axis):
                yield value, replace(self.base, **change), ESTIMATORS[curve]
            else:
                yield value, self.base, altered(ESTIMATORS[curve], {**self.changes, **change})


FIGURES = {
    "sides": Experiment(
        "One- and two-sided precisions",
        RECONSTRUCTION,
        "fraction",
        FRACTIONS,
        (*SCHATTEN_FORMS, *LOGDET_FORMS, "default"),
    ),
    "reconstruction-m": Experiment("Number of measurements", RECONSTRUCTION, "fraction", FRACTIONS, FOR_RECONSTRUCTION),
    "reconstruction-smnr": Experiment("Noise", RECONSTRUCTION, "smnr", DECIBELS, FOR_RECONSTRUCTION),
    "completion-m": Experiment(
        "Number of measurements", COMPLETION, "fraction", (0.4, 0.5, 0.6, 0.7, 0.8, 0.9), FOR_COMPLETION
    ),
    "completion-smnr": Experiment("Noise", COMPLETION, "smnr", DECIBELS, FOR_COMPLETION),
    "completion-q": Experiment("Width of the matrix", COMPLETION, "q", (10, 15, 20, 30, 45), FOR_COMPLETION),
    "s": Experiment(
        "The Schatten exponent",
        replace(RECONSTRUCTION, fraction=0.5),
        "s",
        (0.1, 0.25, 0.5, 0.75, 1.0),
        FOR_RECONSTRUCTION,
    ),
    "rank": Experiment("Rank", COMPLETION, "rank", (1, 2, 3, 4, 6), FOR_COMPLETION),
}

# Would another of the paper's settings rescue the claims that fail? These run only when named.
STUDIES = {
    "reconstruction-iterations": Experiment(
        "Iterations, without the early stop",
        replace(RECONSTRUCTION, fraction=0.4),
        "max_iter",
        ITERATIONS,
        (*SCHATTEN_FORMS, *LOGDET_FORMS, "nuclear norm"),
        {"tol": 0.0},
    ),
    "completion-iterations": Experiment(
        "Iterations, without the early stop",
        replace(COMPLETION, fraction=0.5),
        "max_iter",
        ITERATIONS,
        ("RSVM-SN", "RSVM-LD", "nuclear norm", "VB"),
        {"tol": 0.0},
    ),
    "settings": Experiment(
        "One setting changed at a time",
        replace(RECONSTRUCTION, fraction=0.4),
        "variant",
        tuple(VARIANTS),
        (*SCHATTEN_FORMS, *LOGDET_FORMS, "nuclear norm"),
    ),
}

EXPERIMENTS = FIGURES | STUDIES


def run_experiments(
    names: str | Iterable[str] | None = None,
    *,
    curves: str | Iterable[str] | None = None,
    batches: int = PAPER_BATCHES,
    repeats: int = PAPER_REPEATS,
    seed: int = 0,
    n_jobs: int = 1,
    cache: str | os.PathLike[str] | None = None,
) -> dict[str, pd.DataFrame]:
    """Run named experiments, as `lowrank-recsys simulate` does. Points that they share are computed once.

    Parameters
    ----------
    names : str or iterable of str, optional
        By default the paper's six figures, the choice of s, and NMSE against rank.
    curves : str or iterable of str, optional
        Only these keys of `ESTIMATORS`.
    batches, repeats, seed, n_jobs, cache
        As for `simulate`.

    Returns
    -------
    dict of DataFrame
        For each experiment, a table like that of `simulate`, whose first column is the parameter that varies.

    Examples
    --------
    >>> from lowrank_recsys.simulation import run_experiments
    >>> results = run_experiments("rank", curves="bound", batches=2, repeats=1)
    >>> results["rank"]["rank"].tolist()
    [1, 2, 3, 4, 6]
    """
    plan = Plan(batches=batches, repeats=repeats, seed=seed, n_jobs=n_jobs, cache=cache)
    chosen = choose(names, curves)
    points = [
        (name, value, (setting, curve, estimator))
        for name, experiment in chosen.items()
        for curve in experiment.curves
        for value, setting, estimator in experiment.points(curve)
    ]
    owners, values, wanted = zip(*points, strict=True)
    table = measure(wanted, plan)
    results = {}
    for name, experiment in chosen.items():
        rows = [row for row, owner in enumerate(owners) if owner == name]
        results[name] = table.iloc[rows].drop(columns=experiment.axis, errors="ignore").reset_index(drop=True)
        results[name].insert(0, experiment.axis, [values[row] for row in rows])
    return results


def choose(names: str | Iterable[str] | None, curves: str | Iterable[str] | None) -> dict[str, Experiment]:
    """The named experiments that have any of `curves`, cut down to those."""
    names = _known("experiment", FIGURES if names is None else names, EXPERIMENTS)
    curves = _known("curve", ESTIMATORS if curves is None else curves, ESTIMATORS)
    kept = {name: tuple(curve for curve in EXPERIMENTS[name].curves if curve in curves) for name in names}
    if not any(kept.values()):
        raise InputError("None of these experiments has any of these curves. Name others, or leave the curves out.")
    return {name: replace(EXPERIMENTS[name], curves=shown) for name, shown in kept.items() if shown}


def _known(noun: str, names: str | Iterable[str], choices: Mapping[str, object]) -> list[str]:
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in choices:
            raise InputError(f"The {noun} {name!r} is unknown. Use one of: {', '.join(map(repr, choices))}.")
    return names
