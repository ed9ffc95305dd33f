"""Running estimators on many draws: in parallel, reproducibly, and from where an earlier run stopped."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

from lowrank_recsys._core.checks import check_jobs, check_whole
from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.progress import listening, report
from lowrank_recsys._core.threads import single_threaded_blas
from lowrank_recsys.simulation import _cache
from lowrank_recsys.simulation._bound import cramer_rao_bound
from lowrank_recsys.simulation._problems import Problem, Setting
from lowrank_recsys.simulation._scores import summarise

Estimator = Callable[[Problem], np.ndarray | float]

# The paper's T1 and T2.
PAPER_REPEATS = PAPER_BATCHES = 25
# Another processor or BLAS moves an error by less than this share; another algorithm moves it by more.
SAME_RESULT = 1e-6


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How many draws, from which seed, on how many workers, and where they are kept."""

    batches: int = PAPER_BATCHES
    repeats: int = PAPER_REPEATS
    seed: int = 0
    n_jobs: int = 1
    cache: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        for name, least in (("batches", 1), ("repeats", 1), ("seed", 0)):
            object.__setattr__(self, name, check_whole(name, getattr(self, name), least))
        check_jobs(self.n_jobs)


@dataclass
class _Job:
    """One estimator at one setting, and the batches that it has finished."""

    setting: Setting
    name: str
    estimator: Estimator
    path: Path | None = None
    done: _cache.Batches = field(default_factory=dict)


def simulate(
    settings: Setting | Iterable[Setting],
    estimators: Mapping[str, Estimator],
    *,
    batches: int = PAPER_BATCHES,
    repeats: int = PAPER_REPEATS,
    seed: int = 0,
    n_jobs: int = 1,
    cache: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Measure each estimator's NMSE at each setting. All estimators get the same draws.

    Parameters
    ----------
    settings : Setting or iterable of Setting
        The kinds and sizes of the problems to draw.
    estimators : mapping of name to function
        Each takes a `Problem` and returns the (p, q) estimate. `cramer_rao_bound` may be one of them.
    batches, repeats : int
        The paper's T2 measurement matrices, and its T1 draws of X and the noise for each.
    seed : int
        The seed of the draws.
    n_jobs : int
        joblib workers, -1 for all. The results do not depend on it, nor on joblib's backend.
    cache : path, optional
        A folder that keeps every finished batch, so that a later call computes only what is missing. Results are
        filed by setting, seed and the estimator's own code and arguments. Before any are reused, one draw is run
        again, and they are discarded if it now comes out differently.

    Returns
    -------
    DataFrame
        A row for each setting and estimator: the setting's fields, `estimator`, `nmse_db`, `stderr_db` and `draws`.
        The NMSE is NaN if any draw's is, as where the bound does not exist.

    Examples
    --------
    >>> from lowrank_recsys.simulation import Setting, rsvm, simulate
    >>> results = simulate([Setting(smnr=10), Setting(smnr=30)], {"default": rsvm}, batches=2, repeats=2)
    >>> results[["smnr", "estimator", "draws"]]
       smnr estimator  draws
    0  10.0   default      4
    1  30.0   default      4
    """
    settings = list(settings) if isinstance(settings, Iterable) else [settings]
    if not settings or not all(isinstance(setting, Setting) for setting in settings):
        raise InputError("settings must be a Setting, such as Setting('completion', p=20, q=40), or a list of them.")
    if not isinstance(estimators, Mapping) or not estimators or not all(map(callable, estimators.values())):
        raise InputError("estimators must map names to functions of a problem, such as {'nuclear': nuclear_norm}.")
    plan = Plan(batches=batches, repeats=repeats, seed=seed, n_jobs=n_jobs, cache=cache)
    return measure([(setting, *named) for setting in settings for named in estimators.items()], plan)


def measure(wanted: Sequence[tuple[Setting, str, Estimator]], plan: Plan) -> pd.DataFrame:
    """A row for each (setting, name, estimator). What is wanted twice is computed once."""
    folder = None if plan.cache is None else _cache.make_folder(plan.cache)
    jobs: dict[object, _Job] = {}
    job_of_row = []
    for setting, name, estimator in wanted:
        key = _cache.key_of(setting, estimator, plan.seed) if folder else None
        if folder and key is None:
            notify(f"{name} holds something that cannot be pickled, so it is not cached.")
        job = _Job(setting, name, estimator, folder / f"{key}.json" if folder and key else None)
        job_of_row.append(jobs.setdefault((setting, id(estimator)), job))
    _resume(list(jobs.values()), plan)
    _finish(list(jobs.values()), plan)

    rows = []
    for (setting, name, _), job in zip(wanted, job_of_row, strict=True):
        draws = np.stack([job.done[batch][: plan.repeats] for batch in range(plan.batches)])
        level, stderr = summarise(draws[..., 0], draws[..., 1])
        scores = {"estimator": name, "nmse_db": level, "stderr_db": stderr, "draws": plan.batches * plan.repeats}
        rows.append(asdict(setting) | scores)
    return pd.DataFrame(rows)


def _resume(jobs: list[_Job], plan: Plan) -> None:
    """Reuse the stored batches of every job whose first stored draw comes out the same when run again."""
    for job in jobs:
        job.done = _cache.read(job.path) if job.path else {}
    checks = [(job, min(job.done)) for job in jobs if job.done]
    changed = set()
    for job, batch, draws in _run("Checking stored draws", checks, 1, plan):
        stored = job.done[batch][:1]
        if not (len(stored) and np.allclose(draws, stored, rtol=SAME_RESULT, atol=0, equal_nan=True)):
            changed.add(id(job.estimator))
    # An estimator that has changed at one setting may have changed at all of them.
    stale = [job for job in jobs if id(job.estimator) in changed]
    for job in stale:
        job.done = {}
        if job.path:
            job.path.unlink(missing_ok=True)
    if stale:
        names = ", ".join(dict.fromkeys(str(job.name) for job in stale))
        notify(f"The stored draws of {names} no longer reproduce, and are run again.")


def _finish(jobs: list[_Job], plan: Plan) -> None:
    # Batch by batch, so that an interrupted run has some draws of every curve.
    missing = [
        (job, batch) for batch in range(plan.batches) for job in jobs if len(job.done.get(batch, ())) < plan.repeats
    ]
    for job, batch, draws in _run("Simulating", missing, plan.repeats, plan):
        job.done[batch] = draws
        if job.path:
            _cache.write(job.path, job.done)


def _run(title: str, tasks: list[tuple[_Job, int]], repeats: int, plan: Plan) -> Iterator[tuple[_Job, int, np.ndarray]]:
    """Yield each task with its draws as it ends. Workers only compute, so they need not share the caller's disk."""
    if not tasks:
        return
    calls = (
        joblib.delayed(_run_batch)(number, job.setting, job.name, job.estimator, batch, repeats, plan.seed)
        for number, (job, batch) in enumerate(tasks)
    )
    report(title, 0, len(tasks))
    try:
        parallel = joblib.Parallel(n_jobs=plan.n_jobs, return_as="generator_unordered")
    except ValueError:
        # Some backends return nothing until all is done.
        parallel = joblib.Parallel(n_jobs=plan.n_jobs)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*You could benefit from adjusting the input task")
        for count, (number, draws) in enumerate(parallel(calls), start=1):
            yield *tasks[number], draws
            report(title, count, len(tasks))


def _run_batch(
    number: int, setting: Setting, name: str, estimator: Estimator, batch: int, repeats: int, seed: int
) -> tuple[int, np.ndarray]:
    # One BLAS thread rounds alike on any number of workers, and is the quickest at the paper's sizes.
    with single_threaded_blas(), listening(None):
        problems = setting.problems(repeats, batch=batch, seed=seed)
        draws = [(_squared_error(name, estimator, problem), np.sum(problem.truth**2)) for problem in problems]
    return number, np.array(draws)


def _squared_error(name: str, estimator: Estimator, problem: Problem) -> float:
    result = estimator(problem)
    if estimator is cramer_rao_bound:
        return float(result)
    if np.shape(result) != problem.shape or np.iscomplexobj(result):
        raise InputError(
            f"{name} returned {type(result).__name__} of shape {np.shape(result)}. An estimator returns a real array "
            f"of shape {problem.shape}: for a fit object, its .matrix."
        )
    return float(np.sum((np.asarray(result, dtype=float) - problem.truth) ** 2))
