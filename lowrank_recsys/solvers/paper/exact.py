"""The paper's algorithm, with every posterior computed exactly."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.progress import report
from lowrank_recsys.solvers.measurements import Entries, Measurements, checked_values, root_mean_square
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.paper.direct import MissingForm, ObservedForm, OperatorForm
from lowrank_recsys.solvers.paper.learning import TASK, learn
from lowrank_recsys.solvers.paper.relevance import find_relevant
from lowrank_recsys.solvers.paper.updates import (
    Inference,
    IterationSettings,
    KroneckerPrior,
    MatrixPosterior,
    next_prior,
    paper_settings,
    relative_change,
)
from lowrank_recsys.solvers.solution import Solution, Step

# At these limits an iteration takes seconds, and the arrays stay under 1 GB.
MAX_MEASUREMENTS = 5_000
MAX_SIDE = 2_000
MAX_CELLS = 500_000
MAX_OPERATOR_CELLS = 20_000_000
# From this share of observed entries on, a system for the missing ones is the cheaper.
MOSTLY_OBSERVED = 0.65


def solve(y: np.ndarray, measurements: Measurements, options: Options) -> Solution:
    """Fit the paper's model: as its authors do under the preset, and otherwise with rescaling and pruning."""
    check_size(measurements)
    y = checked_values(y, measurements)
    if options.preset is None:
        return learn(y, measurements, options, inference, "exact")
    if options.max_rank is not None:
        raise InputError("preset='paper' has no limit on the rank. Drop the preset or max_rank.")
    with refusing_breakdown():
        posterior, history, converged = iterate(y, measurements, paper_settings(options))
    return Solution(
        matrix=posterior.mean,
        std=lambda: np.sqrt(np.maximum(posterior.variance(), 0.0)),
        rank=find_relevant(posterior.mean, y / (root_mean_square(y) or 1.0), measurements.apply).rank,
        noise_variance=posterior.prior.noise_variance,
        converged=converged,
        history=history,
        solver="exact",
    )


def solve_altered(
    y: np.ndarray, measurements: Measurements, options: Options, changes: Mapping[str, Any]
) -> np.ndarray:
    """The estimate with `changes` to the authors' `IterationSettings`. It is all NaN if the arithmetic breaks down."""
    check_size(measurements)
    try:
        with np.errstate(over="raise", invalid="raise"):
            return iterate(y, measurements, replace(paper_settings(options), **changes))[0].mean
    except (np.linalg.LinAlgError, FloatingPointError):
        return np.full(measurements.shape, np.nan)


@contextmanager
def refusing_breakdown() -> Iterator[None]:
    try:
        with np.errstate(over="raise", invalid="raise"):
            yield
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise InputError(
            "preset='paper' takes the data as given, and its arithmetic broke down on values of this size. "
            "Rescale them to about 1, or drop the preset."
        ) from error


def iterate(
    y: np.ndarray, measurements: Measurements, settings: IterationSettings
) -> tuple[MatrixPosterior, list[Step], bool]:
    """The authors' loop, on the data as given. Return the last posterior, the history, and whether it converged."""
    infer = inference(y, measurements, settings.sides)
    posterior, converged = infer(KroneckerPrior.white(measurements.shape)), False
    history = [Step(1.0, posterior.prior.noise_variance)]
    while not converged and len(history) < settings.max_iter:
        report(TASK, len(history), settings.max_iter)
        previous, posterior = posterior, infer(next_prior(posterior, settings))
        history.append(Step(relative_change(posterior.mean, previous.mean), posterior.prior.noise_variance))
        converged = history[-1].change < settings.tol
    report(TASK, settings.max_iter, settings.max_iter)
    return posterior, history, converged


def inference(y: np.ndarray, measurements: Measurements, sides: str, gain: float = 1.0) -> Inference:
    """The cheapest exact form for these measurements, with A divided by `gain`."""
    if not isinstance(measurements, Entries):
        return OperatorForm(y, measurements.to_dense() / gain, measurements.shape, sides)
    counts = measurements.counts
    form = MissingForm if len(y) > MOSTLY_OBSERVED * counts.size and counts.max() == 1 else ObservedForm
    return form(y, measurements, sides)


def check_size(measurements: Measurements, larger: str = "solver='factored'") -> None:
    """Refuse a problem past the limits, before any memory is taken. For too large a shape, suggest `larger`."""
    (p, q), m = measurements.shape, len(measurements)
    if max(p, q) > MAX_SIDE or p * q > MAX_CELLS:
        limit, others = f"sides up to {MAX_SIDE:,} and {MAX_CELLS:,} entries in all", larger
    elif isinstance(measurements, Entries) and m > MAX_MEASUREMENTS:
        limit, others = f"{MAX_MEASUREMENTS:,} observed entries", "solver='factored' or solver='iterative'"
    elif not isinstance(measurements, Entries) and m * p * q > MAX_OPERATOR_CELLS:
        limit, others = f"an A with {MAX_OPERATOR_CELLS:,} entries, zeros included", "solver='iterative'"
    else:
        return
    raise InputError(
        f"{m:,} measurements of a {p:,} x {q:,} matrix are too much for the exact solver, which takes {limit}. "
        f"Use {others}, with no preset."
    )
