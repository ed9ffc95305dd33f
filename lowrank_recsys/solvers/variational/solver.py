"""The variational solver's entry point: units, limits, and rows that were never measured."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.progress import report
from lowrank_recsys.solvers.measurements import Entries, Measurements, Operator, checked_values, root_mean_square
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.solution import Solution
from lowrank_recsys.solvers.variational.designs import Design, MaskDesign, MatrixDesign
from lowrank_recsys.solvers.variational.factor import product_std
from lowrank_recsys.solvers.variational.search import RankSearch
from lowrank_recsys.solvers.variational.sweep import SweepState

# The most entries of X with a general A, for which A'A takes 330 MB.
MAX_OPERATOR_ENTRIES = 6400
# The cells of all rows' k x k covariances. A sweep holds several such arrays, of 400 MB each at most.
MAX_COVARIANCE_CELLS = 50_000_000
TASK = "Fitting the factors"


class SweepRecord(NamedTuple):
    """One sweep: how far it moved the fit, in standard deviations of the noise, and what it ended with."""

    change: float
    noise_variance: float
    rank: int


def refusal(measurements: Measurements, options: Options) -> str | None:
    """Why this solver cannot serve the request, if it cannot."""
    if options.sides != "both":
        return f"solver='factored' has no sides={options.sides!r}: it learns both. Use solver='exact' or 'iterative'."
    if isinstance(measurements, Operator) and math.prod(measurements.shape) > MAX_OPERATOR_ENTRIES:
        return (
            f"With a general A, solver='factored' serves a matrix of up to {MAX_OPERATOR_ENTRIES:,} entries, and this "
            f"one has {math.prod(measurements.shape):,}. Use solver='iterative'."
        )
    return None


def solve(y: np.ndarray, measurements: Measurements, options: Options) -> Solution:
    if reason := refusal(measurements, options):
        raise InputError(reason)
    y = checked_values(y, measurements)
    if measurements.gain == 0:
        raise InputError("A is all zeros, so the measurements say nothing about the matrix.")
    scale = root_mean_square(y)
    if scale == 0:
        return _rank_zero(measurements, 0.0, [], converged=True)
    design, (rows, cols) = _design(measurements)
    history: list[SweepRecord] = []

    def observe(state: SweepState) -> None:
        history.append(SweepRecord(state.change, state.noise_variance * scale * scale, state.rank))
        report(TASK, len(history), None)

    search = RankSearch(y / scale, design, options, observe)
    affordable = max(1, math.isqrt(MAX_COVARIANCE_CELLS // sum(design.shape)))
    state = search.run(min(options.max_rank or affordable, affordable, _identifiable_rank(len(y), *design.shape)))
    report(TASK, len(history), len(history))
    if state.rank == affordable < (options.max_rank or math.inf):
        message = f"The rank stopped at {affordable}, the most that this solver holds for a matrix of this size."
        notify(message)
    if state.rank == 0:
        return _rank_zero(measurements, scale, history, converged=search.converged(state))

    unit = scale / measurements.gain
    left = state.left.among(rows, measurements.shape[0], state.priors[0])
    right = state.right.among(cols, measurements.shape[1], state.priors[1])
    return Solution(
        matrix=(left.mean * unit) @ right.mean.T,
        std=partial(product_std, left, right, unit),
        rank=state.rank,
        noise_variance=state.noise_variance * scale * scale,
        converged=search.converged(state),
        history=history,
        solver="factored",
    )


def _design(measurements: Measurements) -> tuple[Design, tuple[np.ndarray, np.ndarray]]:
    """The design, and the rows and columns of X that it covers."""
    if isinstance(measurements, Entries):
        rows, row_codes = np.unique(measurements.rows, return_inverse=True)
        cols, col_codes = np.unique(measurements.cols, return_inverse=True)
        return MaskDesign(row_codes, col_codes, (len(rows), len(cols))), (rows, cols)
    matrix = measurements.A if sparse.issparse(measurements.A) else measurements.to_dense()
    p, q = measurements.shape
    return MatrixDesign(matrix / measurements.gain, (p, q)), (np.arange(p), np.arange(q))


def _identifiable_rank(m: int, p: int, q: int) -> int:
    """The least rank whose k(p + q - k) degrees of freedom can match any m measurements."""
    return next((k for k in range(1, min(p, q)) if k * (p + q - k) >= m), min(p, q))


def _rank_zero(measurements: Measurements, scale: float, history: list[SweepRecord], *, converged: bool) -> Solution:
    """Nothing stands out from the noise, so X could be anything as large as the data."""
    return Solution(
        matrix=np.zeros(measurements.shape),
        std=partial(np.full, measurements.shape, scale / measurements.gain),
        rank=0,
        noise_variance=scale * scale,
        converged=converged,
        history=history,
        solver="factored",
    )
