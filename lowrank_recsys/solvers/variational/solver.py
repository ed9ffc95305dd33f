"""The entry point of the factored and the sampled solver: units, limits, and rows that were never measured."""

import math
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lowrank_recsys._core.blas import limit_blas
from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.progress import report
from lowrank_recsys.solvers.measurements import Entries, Measurements, Operator, checked_values, root_mean_square
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.solution import Solution
from lowrank_recsys.solvers.variational import averaging
from lowrank_recsys.solvers.variational.designs import Design, MaskDesign, MatrixDesign, unknowns
from lowrank_recsys.solvers.variational.factor import Factor, product_std
from lowrank_recsys.solvers.variational.sampling import burn_in_floors, chain, sampled_components
from lowrank_recsys.solvers.variational.search import RankSearch, leading_svd
from lowrank_recsys.solvers.variational.sweep import Observations, SweepState

# The most entries of X with a general A, for which A'A takes 330 MB.
MAX_OPERATOR_ENTRIES = 6400
# The cells of all rows' k x k covariances. A sweep holds several such arrays, of 400 MB each at most.
MAX_COVARIANCE_CELLS = 50_000_000
FITTING, SAMPLING = "Fitting the factors", "Sampling the factors"


class SweepRecord(NamedTuple):
    """One sweep: how far it moved the fit, in standard deviations of the noise, and what it ended with."""

    change: float
    noise_variance: float
    rank: int


def refusal(measurements: Measurements, options: Options) -> str | None:
    """Why this solver cannot serve the request, if it cannot."""
    name = f"solver={options.solver!r}"
    if options.sides != "both":
        return f"{name} has no sides={options.sides!r}: it learns both. Use solver='exact' or 'iterative'."
    if isinstance(measurements, Operator) and math.prod(measurements.shape) > MAX_OPERATOR_ENTRIES:
        return (
            f"With a general A, {name} serves a matrix of up to {MAX_OPERATOR_ENTRIES:,} entries, and this "
            f"one has {math.prod(measurements.shape):,}. Use solver='iterative'."
        )
    if options.solver == "sampled" and not averaging.serves(options):
        return f"{name} has only penalty='logdet' and noise_rule='em'. Drop the other, or use solver='factored'."
    return None


def solve(y: np.ndarray, measurements: Measurements, options: Options) -> Solution:
    return FactorFit(y, measurements, options).solution()


class FactorFit:
    """The variational fit. It is cheap enough to compare models by; `solution` then samples, where that pays."""

    def __init__(self, y: np.ndarray, measurements: Measurements, options: Options) -> None:
        if reason := refusal(measurements, options):
            raise InputError(reason)
        y = checked_values(y, measurements)
        if measurements.gain == 0:
            raise InputError("A is all zeros, so the measurements say nothing about the matrix.")
        self._shape, self._options, self._scale = measurements.shape, options, root_mean_square(y)
        self._unit = self._scale / measurements.gain
        design, self._places = _design(measurements)
        y = y / (self._scale or 1.0)
        self._data = Observations(y, design, design.adjoint(y))
        self._history: list[SweepRecord] = []
        affordable = max(1, math.isqrt(MAX_COVARIANCE_CELLS // sum(design.shape)))
        self._max_rank = min(options.max_rank or affordable, affordable) if self._scale else 0
        search = RankSearch(self._data, options, self._observe)
        self._state = search.run(min(self._max_rank, _identifiable_rank(len(y), design.shape)))
        self._converged = search.converged(self._state)
        report(FITTING, len(self._history), len(self._history))
        if self._state.rank == affordable < (options.max_rank or math.inf):
            notify(f"The rank stopped at {affordable}, the most that this solver holds for a matrix of this size.")

    def _observe(self, state: SweepState) -> None:
        self._history.append(SweepRecord(state.change, self._in_units(state.noise_variance), state.rank))
        report(FITTING, len(self._history), None)

    def _in_units(self, variance: float) -> float:
        return variance * self._scale * self._scale

    @property
    def noise(self) -> float:
        """The standard deviation of the noise."""
        return math.sqrt(self._state.noise_variance) * self._scale

    def column_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """For observed entries: each measured column's number of them, and their expected squared error in all.

        The posterior's variance is included. The bare residuals are smaller where a column has more say in the fit.
        """
        state, design = self._state, self._data.design
        assert isinstance(design, MaskDesign)
        errors = np.bincount(design.cols, self._data.y * (self._data.y - 2 * state.fitted))
        if state.rank:
            errors += np.sum(design.gram(1, state.left.pair_moments()) * state.right.pair_moments(), axis=(1, 2, 3, 4))
        return np.bincount(design.cols), np.maximum(errors, np.finfo(float).eps)

    @property
    def is_exact(self) -> bool:
        return not self._scale or averaging.is_exact(self._state, self._data.design)

    @property
    def evidence(self) -> float:
        """The variational estimate of log p(y), but for a constant that depends only on the number of measurements."""
        return self._state.evidence - len(self._data.y) * math.log(self._scale) if self._scale else math.inf

    def solution(self, *, noise_by_column: bool = False) -> Solution:
        """`noise_by_column` is for observed entries. Only the sampler can learn it, so it asks for sampling."""
        design, options = self._data.design, self._options
        asked = noise_by_column or options.solver == "sampled"
        if self.is_exact or not (asked or averaging.has_few_measurements(self._state, design)):
            return self._variational()
        components = sampled_components(self._state.rank, min(self._max_rank, *design.shape))
        if not (sweeps := averaging.sweeps_to_sample(design, components, options, len(self._history))):
            return self._variational()
        if noise_by_column and isinstance(design, MaskDesign):
            return self._sampled(design.cols, components, sweeps)
        return self._sampled(np.zeros(len(self._data.y), np.intp), components, sweeps)

    def _variational(self) -> Solution:
        state = self._state
        if state.rank:
            left, right = map(Factor.among, (state.left, state.right), self._places, self._shape, state.priors)
            matrix, std = (left.mean * self._unit) @ right.mean.T, partial(product_std, left, right, self._unit)
        else:  # Nothing stands out from the noise, so X could be anything as large as the data.
            matrix, std = np.zeros(self._shape), partial(np.full, self._shape, self._unit)
        return Solution(
            matrix=matrix,
            std=std,
            rank=state.rank,
            noise_variance=self._in_units(state.noise_variance),
            converged=self._converged,
            history=self._history,
            solver="factored",
        )

    @limit_blas(1)  # the sweeps are many small products, on which threads only wait for each other
    def _sampled(self, groups: np.ndarray, components: int, sweeps: int) -> Solution:
        floors = burn_in_floors(self._state, bool(groups.any()), sweeps)
        rng, burn_in = np.random.default_rng(self._options.seed), len(floors)
        average = averaging.Average(self._shape, self._places, self._unit, sweeps - burn_in, rng)
        history, last = list(self._history), self._state.fitted
        for done, draw in enumerate(islice(chain(self._state, self._data, groups, components, floors, rng), sweeps)):
            noise_variance, moved, last = float(draw.noise_variances.mean()), draw.fitted - last, draw.fitted
            change = math.sqrt(moved @ moved / len(moved) / noise_variance)
            history.append(SweepRecord(change, self._in_units(noise_variance), draw.rank))
            if done >= burn_in:
                average.add(draw)
            report(SAMPLING, done + 1, sweeps)
        _, noise_variances, ranks = zip(*history[burn_in - sweeps :], strict=True)
        probabilities = np.bincount(ranks, minlength=components + 1) / len(ranks)
        matrix = average.mean()
        if (most := self._options.max_rank or math.inf) < min(self._shape):
            # Each draw keeps to the ceiling, but their mean does not.
            left, values, right = leading_svd(matrix, int(most), rng)
            matrix = (left * values) @ right.T
        return Solution(
            matrix=matrix,
            std=average.deviations,
            rank=int(probabilities.argmax()),
            rank_probabilities=probabilities,
            noise_variance=float(np.mean(noise_variances)),
            column_noise=np.sqrt(average.column_noise()) * self._scale,
            converged=sweeps >= averaging.FEWEST_SWEEPS,
            history=history,
            solver="sampled",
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


def _identifiable_rank(m: int, shape: tuple[int, int]) -> int:
    """The least rank whose unknowns can match any m measurements."""
    return next((k for k in range(1, min(shape)) if unknowns(k, shape) >= m), min(shape))
