"""What the exact and iterative solvers do without the preset: the paper's iteration until it slows, then pruning."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.progress import report
from lowrank_recsys.solvers.measurements import Measurements, root_mean_square
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.paper.relevance import LEAST_NOISE, Relevant, error_variance, find_relevant, prune
from lowrank_recsys.solvers.paper.updates import (
    Inference,
    IterationSettings,
    KroneckerPrior,
    MatrixPosterior,
    next_prior,
    relative_change,
)
from lowrank_recsys.solvers.solution import Solution, Step

TASK = "Fitting"
MAX_ITERATIONS = 200
# Starting with less noise than signal keeps a small problem from being explained as noise alone.
START_NOISE = 0.1
# Left alone, the noise variance heads for zero, where solves are slow and probes erratic. Pruning removes this floor.
LEAST_UNPRUNED_NOISE = 0.02
# Pruning starts once the estimate moves by less than the authors' 1%, or after this many iterations.
SLOW_CHANGE = 0.01
MOST_UNPRUNED = 40
# A direction pruned too early seldom comes back. So the first test is lenient, and the full one waits until the
# estimate has settled or this many iterations have passed.
MOST_UNTESTED = 25
# Without `tol`, an estimate has settled when a step is this share of the error that the noise must leave anyway.
SETTLED_SHARE = 0.015
# Random probes keep the estimate moving. It has also settled when this many steps go no farther than a random walk.
RANDOM_WALK_STEPS = 6

# (y, measurements, sides, gain) -> posteriors for y = (A / gain) vec(X) + n
Form = Callable[[np.ndarray, Measurements, str, float], Inference]


def default_settings(options: Options, count: int) -> IterationSettings:
    """For `count` measurements with a mean square of 1. Epsilon and b only keep rounding away."""
    return IterationSettings(
        penalty=options.rule,
        sides=options.sides,
        noise_rule=options.noise_rule,
        epsilon=LEAST_NOISE,
        a=0.0,
        b=LEAST_NOISE * count / 2,
        max_iter=options.max_iter or MAX_ITERATIONS,
        tol=SLOW_CHANGE,
    )


def learn(y: np.ndarray, measurements: Measurements, options: Options, form: Form, solver: str) -> Solution:
    """Fit in units where y and A's rows have a mean square of 1, and give the result in the caller's."""
    unit, gain = root_mean_square(y), measurements.gain
    if not gain:
        raise InputError("A is all zeros, so y says nothing about the matrix.")
    if not unit:
        zeros = np.zeros(measurements.shape)
        return Solution(
            matrix=zeros, std=zeros.copy(), rank=0, noise_variance=0.0, converged=True, history=[], solver=solver
        )
    y = y / unit
    infer = form(y, measurements, options.sides, gain)
    find = partial(find_relevant, y=y, measure=lambda x: measurements.apply(x) / gain, max_rank=options.max_rank)
    run = _Run(infer, KroneckerPrior.white(measurements.shape, START_NOISE), default_settings(options, len(y)))
    run.until_slow()
    unpruned, converged = run.posterior, not run.out_of_steps
    relevant = find(unpruned.mean, lenient=not run.out_of_steps)
    if relevant.rank and not run.out_of_steps:
        relevant, converged = run.pruning(relevant, find, options.tol)
    report(TASK, len(run.history), len(run.history))

    if relevant.is_conclusive or relevant.rank == options.max_rank:
        matrix, variance = relevant.matrix, partial(error_variance, relevant, infer)
    else:
        matrix, variance = _cut(unpruned.mean, options.max_rank), partial(_unpruned_variance, unpruned, relevant)
    return Solution(
        matrix=matrix * (unit / gain),
        std=lambda: np.sqrt(np.maximum(variance(), 0.0)) * (unit / gain),
        rank=relevant.rank,
        noise_variance=relevant.noise_variance * unit * unit,
        converged=converged and run.posterior.accurate,
        history=[Step(step.change, step.noise_variance * unit * unit) for step in run.history],
        solver=solver,
    )


class _Run:
    """The iteration so far. It starts with the posterior under `prior`."""

    def __init__(self, infer: Inference, prior: KroneckerPrior, settings: IterationSettings) -> None:
        self.infer, self.settings = infer, settings
        self.posterior: MatrixPosterior = infer(prior)
        self.history = [Step(1.0, prior.noise_variance)]
        self.recent = deque([self.posterior.mean], maxlen=RANDOM_WALK_STEPS + 1)

    @property
    def out_of_steps(self) -> bool:
        return len(self.history) >= self.settings.max_iter

    def until_slow(self) -> None:
        """Run the paper's iteration until the estimate hardly moves."""
        while not self.out_of_steps and len(self.history) < MOST_UNPRUNED:
            prior = next_prior(self.posterior, self.settings)
            self._advance(replace(prior, noise_variance=max(prior.noise_variance, LEAST_UNPRUNED_NOISE)))
            if self._has_settled(self.settings.tol):
                break

    def pruning(self, relevant: Relevant, find: Callable[..., Relevant], tol: float | None) -> tuple[Relevant, bool]:
        """Go on with a pruned prior. Return the directions that remain, and whether they settled."""
        age = 0
        while relevant.rank and not self.out_of_steps:
            if not age:
                self.recent.clear()
            self._advance(prune(next_prior(self.posterior, self.settings), relevant, self.settings.sides))
            relevant, age = find(self.posterior.mean, least_rank=relevant.rank), age + 1
            settled = self._has_settled(SETTLED_SHARE * np.sqrt(relevant.least_error) if tol is None else tol)
            if settled or age > MOST_UNTESTED or self.out_of_steps:
                tested = find(self.posterior.mean)
                if tested.rank < relevant.rank:
                    relevant, age = tested, 0
                elif settled:
                    return relevant, True
        return relevant, not relevant.rank

    def _advance(self, prior: KroneckerPrior) -> None:
        report(TASK, len(self.history), None)
        previous, self.posterior = self.posterior, self.infer(prior)
        self.history.append(Step(relative_change(self.posterior.mean, previous.mean), prior.noise_variance))
        self.recent.append(self.posterior.mean)

    def _has_settled(self, tol: float) -> bool:
        if len(self.recent) > 1 and self.history[-1].change < tol:
            return True
        if not tol or len(self.recent) <= RANDOM_WALK_STEPS:
            return False
        steps = sum(np.sum((after - before) ** 2) for before, after in pairwise(self.recent))
        return bool(np.sum((self.recent[-1] - self.recent[0]) ** 2) < steps)


def _unpruned_variance(posterior: MatrixPosterior, relevant: Relevant) -> np.ndarray:
    """The unpruned estimate fits the noise of its measurements, so that noise is added to its variance."""
    return posterior.variance() + relevant.noise_variance * min(1.0, posterior.count / posterior.mean.size)


def _cut(matrix: np.ndarray, rank: int | None) -> np.ndarray:
    if rank is None:
        return matrix
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return (left[:, :rank] * values[:rank]) @ right[:rank]
