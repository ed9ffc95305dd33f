"""The search for the rank: components are offered, switched off by their precisions, and judged by the evidence."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.variational.designs import Design, Table
from lowrank_recsys.solvers.variational.factor import balanced
from lowrank_recsys.solvers.variational.sweep import LEAST_NOISE, Data, State, sweep

# The components offered at first. While all of them stay the rank doubles; after that, a few are offered at a time.
FIRST_OFFER = 8
LATER_OFFER = 2
# New components start under this share of the noise found so far. Under all of it they would be switched off
# before they had found their directions.
FIRST_COOLING = 0.01
LATER_COOLING = 0.1
TOLERANCE = 1e-3
MAX_SWEEPS = 2000
# An offer is judged once a sweep changes the fit by this little, or after so many sweeps.
TRIAL_TOLERANCE = 2e-2
TRIAL_SWEEPS = 100
# Dropping is tried for a component whose means hold less than this share of its second moment.
WEAK = 0.7
# The variational evidence undervalues weak components, so dropping must gain this many nats for each.
MARGIN = 5.0
# A handful of entries cannot tell structure from noise. Unless the evidence is against it by more than this
# many nats, believe the caller that there is structure, and that the noise is at most this share of the data.
HANDFUL = 300
BENEFIT_OF_DOUBT = 10.0
BELIEVED_NOISE = 0.1
# Of the randomised SVD. It only gives a start, so it can be rough.
POWER_STEPS = 4
OVERSAMPLING = 8
# A singular value below this share of the largest is rounding.
NUMERICAL_ZERO = 1e-7


class RankSearch:
    """Fits `y`, of mean square 1, and calls `observe` with the state after every sweep."""

    def __init__(self, y: np.ndarray, design: Design, options: Options, observe: Callable[[State], None]) -> None:
        self._data = Data(y, design, design.spread(y))
        self._options, self._observe = options, observe
        self._rng = np.random.default_rng(options.seed)
        self._sweeps_left = options.max_iter or MAX_SWEEPS
        self._most_noise = 1.0
        self._tol = TOLERANCE if options.tol is None else options.tol

    def run(self, max_rank: int) -> State:
        found = self._search(max_rank)
        if found.rank == 0 and len(self._data.y) < HANDFUL:
            self._most_noise = BELIEVED_NOISE
            believed = self._search(max_rank)
            if believed.evidence > found.evidence - BENEFIT_OF_DOUBT:
                return believed
        return found

    def converged(self, state: State) -> bool:
        """Whether the search ended by itself, and with this state settled."""
        return self._sweeps_left > 0 and state.change <= self._tol

    def _search(self, max_rank: int) -> State:
        best, offer = State.of_rank_zero(self._data), FIRST_OFFER
        while best.rank < max_rank and self._sweeps_left and best.noise_variance > LEAST_NOISE:
            start = self._grown(best, min(offer, max_rank - best.rank))
            trial = self._thinned(self._tried(start))
            if best.rank and trial.evidence <= best.evidence:
                break
            grew, best = trial.rank > best.rank, trial
            if not grew:
                break
            offer = trial.rank if trial.rank == start.rank else LATER_OFFER
        return self._settled(best, self._tol, self._sweeps_left)

    def _thinned(self, state: State) -> State:
        """Without the weak components that the evidence is against. Their precisions could take hundreds of sweeps."""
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
                return self._thinned(trial)
            count //= 2
        return state

    def _tried(self, start: State) -> State:
        return self._settled(start, max(self._tol, TRIAL_TOLERANCE), TRIAL_SWEEPS)

    def _settled(self, state: State, tol: float, most_sweeps: int) -> State:
        for _ in range(min(most_sweeps, self._sweeps_left)):
            if state.change <= tol:
                break
            state = sweep(state, self._data, self._options, self._most_noise)
            self._sweeps_left -= 1
            self._observe(state)
        return state

    def _grown(self, state: State, count: int) -> State:
        """With the leading singular vectors of what is still unexplained as further components."""
        y, design = self._data.y, self._data.design
        coverage = len(y) / math.prod(design.shape)
        left, values, right = _leading_svd(design.spread((y - state.fitted) / coverage), count, self._rng)
        if not len(values):
            return state
        return replace(
            state,
            left=state.left.extended(left * np.sqrt(values)),
            right=state.right.extended(right * np.sqrt(values)),
            noise_variance=max((LATER_COOLING if state.rank else FIRST_COOLING) * state.noise_variance, LEAST_NOISE),
            change=math.inf,
        )


def _leading_svd(table: Table, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    basis = np.linalg.qr(table @ rng.standard_normal((table.shape[1], count + OVERSAMPLING)))[0]
    for _ in range(POWER_STEPS if basis.shape[1] < min(table.shape) else 0):
        basis = np.linalg.qr(table @ (table.T @ basis))[0]
    right, values, inner = np.linalg.svd(table.T @ basis, full_matrices=False)
    count = min(count, int(np.count_nonzero(values > NUMERICAL_ZERO * values[0])))
    return basis @ inner[:count].T, values[:count], right[:, :count]
