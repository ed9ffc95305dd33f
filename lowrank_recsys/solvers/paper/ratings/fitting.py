"""The paper's iteration, kept from overfitting ratings. The start, the longer steps and the stop are our extension."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from lowrank_recsys._core.progress import report
from lowrank_recsys.solvers.measurements import Entries
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.paper import exact
from lowrank_recsys.solvers.paper.learning import TASK, default_settings
from lowrank_recsys.solvers.paper.ratings.sparse_form import SparseForm
from lowrank_recsys.solvers.paper.updates import (
    Inference,
    IterationSettings,
    KroneckerPrior,
    MatrixPosterior,
    balance,
    paper_settings,
    relative_change,
    update_noise_variance,
)
from lowrank_recsys.solvers.penalties import Penalty
from lowrank_recsys.solvers.solution import Step

MAX_ITERATIONS = 40
# As shares of the ratings' variance. Single precision sets the floor.
START_NOISE, LEAST_NOISE = 0.5, 1e-3
# The paper's rule moves the noise into the covariances. So it is kept above this share of the held-out error.
NOISE_SHARE = 0.7
# A tenth of the ratings is held out, or up to a fifth where that would be fewer than this.
ENOUGH_HELD_OUT = 200
# With fewer ratings none can be held out, so the starting prior is kept.
FEWEST_TO_LEARN = 50
# Without `tol`, a step must take this share off the held-out squared error.
LEAST_GAIN = 0.002
# The paper's step moves a covariance by about the share of entries observed. Ours moves it by this much, and at least
# twice as far. Chosen on a validation split of MovieLens 100K.
STRIDE, LEAST_STRIDE = 0.12, 2.0
# A probed moment can have eigenvalues at or below zero, which no step may follow.
LEAST_RATIO = 0.1


@dataclass(frozen=True)
class LearntPosterior:
    """`inflation` is the ratio of held-out squared errors to what the posterior expects."""

    posterior: MatrixPosterior
    history: list[Step]
    converged: bool
    inflation: float = 1.0


def learn(y: np.ndarray, entries: Entries, start: tuple[np.ndarray, np.ndarray], options: Options) -> LearntPosterior:
    """The posterior of standardised ratings, under the prior that best predicted a held-out share of them."""
    prior = KroneckerPrior(*start, START_NOISE)
    history, converged, inflation = [Step(1.0, START_NOISE)], True, 1.0
    if len(y) >= FEWEST_TO_LEARN:
        prior, history, converged, inflation = _validated(y, entries, prior, options)
    report(TASK, len(history), None)
    posterior = inference(y, entries, options)(prior)
    return LearntPosterior(posterior, history, converged and posterior.accurate, inflation)


def learn_as_authors(y: np.ndarray, entries: Entries, options: Options) -> LearntPosterior:
    with exact.refusing_breakdown():
        return LearntPosterior(*exact.iterate(y, entries, paper_settings(options)))


def inference(y: np.ndarray, entries: Entries, options: Options) -> Inference:
    if options.solver != "iterative":
        return exact.inference(y, entries, options.sides)
    rng = np.random.default_rng(options.seed)
    return SparseForm(y, entries, options.sides, rng, options.n_threads)


def _validated(
    y: np.ndarray, entries: Entries, start: KroneckerPrior, options: Options
) -> tuple[KroneckerPrior, list[Step], bool, float]:
    count = max(len(y) // 10, min(len(y) // 5, ENOUGH_HELD_OUT))
    held = np.random.default_rng([options.seed, 1]).permutation(len(y)) < count
    kept, unseen = (Entries(entries.rows[part], entries.cols[part], entries.shape) for part in (~held, held))
    infer, settings = inference(y[~held], kept, options), default_settings(options, len(kept))
    stride = max(LEAST_STRIDE, STRIDE * entries.shape[0] * entries.shape[1] / len(kept))
    least_gain = LEAST_GAIN if options.tol is None else options.tol

    def error_of(posterior: MatrixPosterior) -> float:
        return float(np.mean((unseen.apply(posterior.mean) - y[held]) ** 2))

    report(TASK, 0, None)
    best, history, converged = infer(start), [Step(1.0, start.noise_variance)], False
    least_error = error_of(best)
    while not converged and len(history) < (options.max_iter or MAX_ITERATIONS):
        report(TASK, len(history), None)
        prior = next_prior(best, start, settings, stride)
        posterior = infer(replace(prior, noise_variance=max(prior.noise_variance, NOISE_SHARE * least_error)))
        error = error_of(posterior)
        converged = error >= least_error * (1 - least_gain)
        if error < least_error:
            history.append(Step(relative_change(posterior.mean, best.mean), posterior.prior.noise_variance))
            best, least_error = posterior, error
    # Left out one at a time, the ratings would be predicted with a mean precision of freedom / (m noise).
    expected = best.count * best.prior.noise_variance / best.freedom
    return best.prior, history, converged, max(least_error, LEAST_NOISE) / expected


def next_prior(
    posterior: MatrixPosterior, start: KroneckerPrior, settings: IterationSettings, stride: float
) -> KroneckerPrior:
    """The paper's update of both sides and the noise, `stride` times as far for the covariances."""
    (p, q), left, right = posterior.mean.shape, posterior.prior.left, posterior.prior.right
    if posterior.left_moment is not None:
        left = penalised(lengthen(left, posterior.left_moment / q, stride), start.left, settings.penalty)
    if posterior.right_moment is not None:
        right = penalised(lengthen(right, posterior.right_moment / p, stride), start.right, settings.penalty)
    left, right = balance(left, right, posterior.energy, settings.sides)
    return KroneckerPrior(left, right, max(update_noise_variance(posterior, settings), LEAST_NOISE))


def lengthen(present: np.ndarray, proposed: np.ndarray, stride: float) -> np.ndarray:
    """Go `stride` times as far as `proposed`: in variance where that grows, and in precision where it shrinks."""
    ratios, duals = linalg.eigh(proposed, present, check_finite=False)
    ratios = np.maximum(ratios, LEAST_RATIO)
    ratios = np.where(ratios > 1, 1 + stride * (ratios - 1), 1 / (1 + stride * (1 / ratios - 1)))
    root = present @ (duals * np.sqrt(ratios))
    return root @ root.T


def penalised(moment: np.ndarray, start: np.ndarray, penalty: Penalty) -> np.ndarray:
    """The penalty acts where `start` is white, so that Schatten's pulls towards `start` and not towards I."""
    if penalty.exponent == 1:
        return moment
    root = np.linalg.cholesky(start)
    white = linalg.solve_triangular(root, linalg.solve_triangular(root, moment, lower=True).T, lower=True)
    return root @ penalty.covariance(white) @ root.T
