"""From measurements to a `Solution`: units, when to stop, and the rank. Shared by the exact and iterative solvers."""

from collections.abc import Iterator

import numpy as np

from lowrank_recsys._progress import report
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.solution import Solution, Step
from lowrank_recsys.solvers.updates import Posterior, Settings, relative_change


def default_settings(options: Options) -> Settings:
    return Settings(
        penalty=options.rule,
        sides=options.sides,
        noise_rule=options.noise_rule,
        epsilon=1e-3,
        a=1e-3,
        b=1e-3,
        max_iter=options.max_iter or 25,
        tol=0.01 if options.tol is None else options.tol,
    )


def conclude(
    posteriors: Iterator[Posterior],
    settings: Settings,
    solver: str,
    gain: float,
    unit: float = 1.0,
    x_unit: float = 1.0,
) -> Solution:
    history: list[Step] = []
    previous = None
    for posterior in posteriors:
        change = 1.0 if previous is None else relative_change(posterior.mean, previous)
        history.append(Step(change, posterior.prior.noise_variance * unit**2))
        converged = previous is not None and change < settings.tol
        if converged or len(history) == settings.max_iter:
            break
        report("Fitting", len(history), settings.max_iter)
        previous = posterior.mean
    report("Fitting", settings.max_iter, settings.max_iter)
    variance = posterior.variance
    p, q = posterior.mean.shape
    edge = np.sqrt(posterior.prior.noise_variance * p * q / posterior.count) / gain * (p**0.5 + q**0.5)
    return Solution(
        matrix=posterior.mean * x_unit,
        std=lambda: np.sqrt(np.maximum(variance(), 0.0)) * x_unit,
        rank=int((np.linalg.svd(posterior.mean, compute_uv=False) > edge).sum()),
        noise_variance=history[-1].noise_variance,
        converged=converged,
        history=history,
        solver=solver,
    )
