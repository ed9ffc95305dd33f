"""The search for the rank: add components, let their precisions switch some off, and keep the best evidence."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lowrank_recsys._core.svd import SVD, orthonormal, randomized_svd
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.variational.designs import Matrix, unknowns
from lowrank_recsys.solvers.variational.factor import balanced
from lowrank_recsys.solvers.variational.sweep import LEAST_NOISE, Observations, SweepState, sweep

# How many components are added. The rank doubles while all new ones survive, and then grows by a few at a time.
FIRST_BATCH = 8
LATER_BATCH = 2
# After components are added, the noise variance restarts at this share of its value. At its full value they would
# be switched off before they had found their directions.
FIRST_NOISE_SHARE = 0.01
LATER_NOISE_SHARE = 0.1
TOLERANCE = 1e-3
MAX_SWEEPS = 2000
# A trial rank is judged once a sweep changes the fit by this little, or after so many sweeps.
TRIAL_TOLERANCE = 2e-2
TRIAL_SWEEPS = 100
# A rank with fewer measurements than this for each unknown can match any data. That drives the noise to zero and the
# evidence up, so such a trial replaces no smaller fit.
SATURATED = 1.1
# Dropping is tried for a component whose means hold less than this share of its second moment.
WEAK = 0.7
# The variational evidence undervalues weak components, so dropping must gain this many nats for each.
MARGIN = 5.0
# So few measurements cannot tell structure from noise. If they give rank zero, the search is repeated with the noise
# capped at ASSUMED_NOISE of the data, and that result stands unless its evidence is lower by this many nats.
FEW_MEASUREMENTS = 300
EVIDENCE_ALLOWANCE = 10.0
ASSUMED_NOISE = 0.1
# The randomised SVD only gives a starting point, so it can be rough.
POWER_STEPS = 4
OVERSAMPLING = 8
# A singular value below this share of the largest is rounding.
NUMERICAL_ZERO = 1e-7


class RankSearch:
    """Fits the data, and calls `observe` with the state after every sweep."""

    def __init__(self, data: Observations, options: Options, observe: Callable[[SweepState], None]) -> None:
        self._data, self._options, self._observe = data, options, observe
        self._rng = np.random.default_rng(options.seed)
        self._sweeps_left = options.max_iter or MAX_SWEEPS
        self._most_noise = 1.0
        self._tol = TOLERANCE if options.tol is None else options.tol

    def run(self, max_rank: int) -> SweepState:
        found = self._search(max_rank)
        if found.rank == 0 and len(self._data.y) < FEW_MEASUREMENTS:
            self._most_noise = ASSUMED_NOISE
            assumed = self._search(max_rank)
            if assumed.evidence > found.evidence - EVIDENCE_ALLOWANCE:
                return assumed
        return found

    def converged(self, state: SweepState) -> bool:
        """Whether the search ended by itself, and with this state settled."""
        return self._sweeps_left > 0 and state.change <= self._tol

    def _search(self, max_rank: int) -> SweepState:
        best, batch = SweepState.of_rank_zero(self._data), FIRST_BATCH
        while best.rank < max_rank and self._sweeps_left and best.noise_variance > LEAST_NOISE:
            start = grown(best, self._data, min(batch, max_rank - best.rank), self._rng)
            trial = self._without_weak(self._tried(start))
            saturated = SATURATED * unknowns(trial.rank, self._data.design.shape) > len(self._data.y)
            if best.rank and (saturated or trial.evidence <= best.evidence):
                break
            grew, best = trial.rank > best.rank, trial
            if not grew:
                break
            batch = trial.rank if trial.rank == start.rank else LATER_BATCH
        return self._settled(best, self._tol, self._sweeps_left)

    def _without_weak(self, state: SweepState) -> SweepState:
        """Drop weak components where the evidence gains. Their precisions could take hundreds of sweeps to do so."""
        if state.rank < 2:
            return state
        left, right, certainty = balanced(state.left, state.right)
        count = min(int(np.count_nonzero(certainty < WEAK)), len(certainty) - 1)
        while count > 0 and self._sweeps_left:
            strongest = np.eye(len(certainty))[:, np.argsort(certainty)[count:]]
            start = replace(
                state, left=left.transformed(strongest), right=right.transformed(strongest), change=math.inf
            )
            trial = self._tried(start)
            if trial.rank and trial.evidence > state.evidence + MARGIN * count:
                return self._without_weak(trial)
            count //= 2
        return state

    def _tried(self, start: SweepState) -> SweepState:
        return self._settled(start, max(self._tol, TRIAL_TOLERANCE), TRIAL_SWEEPS)

    def _settled(self, state: SweepState, tol: float, most_sweeps: int) -> SweepState:
        for _ in range(min(most_sweeps, self._sweeps_left)):
            if state.change <= tol:
                break
            state = sweep(state, self._data, self._options, self._most_noise)
            self._sweeps_left -= 1
            self._observe(state)
        return state


def grown(state: SweepState, data: Observations, count: int, rng: np.random.Generator) -> SweepState:
    """Add the residual's leading singular vectors as further components."""
    coverage = len(data.y) / math.prod(data.design.shape)
    left, values, right = leading_svd(data.design.adjoint((data.y - state.fitted) / coverage), count, rng)
    if not len(values):
        return state
    share = LATER_NOISE_SHARE if state.rank else FIRST_NOISE_SHARE
    return replace(
        state,
        left=state.left.extended(left * np.sqrt(values)),
        right=state.right.extended(right * np.sqrt(values)),
        noise_variance=max(share * state.noise_variance, LEAST_NOISE),
        change=math.inf,
    )


def leading_svd(matrix: Matrix, rank: int, rng: np.random.Generator) -> SVD:
    start = orthonormal(matrix @ rng.standard_normal((matrix.shape[1], rank + OVERSAMPLING)))
    steps = POWER_STEPS if start.shape[1] < min(matrix.shape) else 0
    return randomized_svd(matrix.dot, matrix.T.dot, start, rank=rank, steps=steps, tolerance=NUMERICAL_ZERO)
