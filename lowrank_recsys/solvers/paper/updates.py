"""The paper's iteration (its section "Practical algorithms"), which the exact and iterative solvers share.

It is written with covariances, K = inv(alpha), which stay finite as the precisions grow without bound.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.penalties import Penalty

AUTHORS_EPSILON = {"schatten": 1e-5, "logdet": 1e-3}
AUTHORS_NOISE_PRIOR = 1e-3
AUTHORS_ITERATIONS = 25
AUTHORS_TOLERANCE = 0.01


@dataclass(frozen=True, kw_only=True)
class IterationSettings:
    """Every choice in the iteration. `noise_rule` is "em", "mackay" or "mackay as printed"."""

    penalty: Penalty
    sides: str
    noise_rule: str
    epsilon: float
    a: float
    b: float
    max_iter: int
    tol: float
    balance: bool = True


def paper_settings(options: Options) -> IterationSettings:
    """The settings of the authors' code."""
    return IterationSettings(
        penalty=options.rule,
        sides=options.sides,
        noise_rule="mackay as printed" if options.noise_rule == "mackay" else "em",
        epsilon=AUTHORS_EPSILON[options.penalty],
        a=AUTHORS_NOISE_PRIOR,
        b=AUTHORS_NOISE_PRIOR,
        max_iter=options.max_iter or AUTHORS_ITERATIONS,
        tol=AUTHORS_TOLERANCE if options.tol is None else options.tol,
    )


@dataclass(frozen=True)
class KroneckerPrior:
    """vec(X) ~ N(0, right ⊗ left), and white noise of variance 1 / beta."""

    left: np.ndarray
    right: np.ndarray
    noise_variance: float

    @classmethod
    def white(cls, shape: tuple[int, int], noise_variance: float = 1.0) -> "KroneckerPrior":
        return cls(np.eye(shape[0]), np.eye(shape[1]), noise_variance)


@dataclass(frozen=True, kw_only=True)
class MatrixPosterior:
    """What the updates need to know of p(X | y) under `prior`. Sigma is its covariance."""

    prior: KroneckerPrior
    mean: np.ndarray
    left_moment: np.ndarray | None  # X alpha_R X' + Sigma_L; None for a side that is not learnt
    right_moment: np.ndarray | None  # X' alpha_L X + Sigma_R
    energy: float  # |X|² + tr(Sigma)
    squared_error: float  # |y - A vec(X)|²
    count: int  # m
    freedom: float  # m - beta tr(A Sigma A'): the residual degrees of freedom
    variance: Callable[[], np.ndarray]  # the diagonal of Sigma, p x q
    accurate: bool = True  # False if conjugate gradients ran out of steps


Inference = Callable[[KroneckerPrior], MatrixPosterior]


def next_prior(posterior: MatrixPosterior, settings: IterationSettings) -> KroneckerPrior:
    """Update both sides and the noise from the same posterior."""
    p, q = posterior.mean.shape
    left, right = posterior.prior.left, posterior.prior.right
    if posterior.left_moment is not None:
        left = update_covariance(posterior.left_moment, q, settings)
    if posterior.right_moment is not None:
        right = update_covariance(posterior.right_moment, p, settings)
    if settings.balance:
        left, right = balance(left, right, posterior.energy, settings.sides)
    return KroneckerPrior(left, right, update_noise_variance(posterior, settings))


def update_covariance(moment: np.ndarray, samples: int, settings: IterationSettings) -> np.ndarray:
    """The inverse of eq:alpha_schatten or eq:alpha_rsvm. nu is the other side's length; balancing cancels it."""
    penalty = settings.penalty
    constant = samples if penalty.name == "logdet" else (penalty.s / 2) ** (penalty.s / 2)
    return penalty.covariance((moment + moment.T) / 2 + settings.epsilon * np.eye(len(moment))) / constant


def balance(left: np.ndarray, right: np.ndarray, energy: float, sides: str) -> tuple[np.ndarray, np.ndarray]:
    """Give the prior the posterior's energy, in equal shares. A side that is not learnt stays as it is."""
    if sides == "both":
        return left * (np.sqrt(energy) / left.trace()), right * (np.sqrt(energy) / right.trace())
    factor = energy / (left.trace() * right.trace())
    return (left * factor, right) if sides == "left" else (left, right * factor)


def update_noise_variance(posterior: MatrixPosterior, settings: IterationSettings) -> float:
    """1 / beta by eq:noise_update1 ("em") or eq:noise_update2.

    The second is printed with tr((alpha_R ⊗ alpha_L) Sigma) above the line, which exceeds MacKay's count by pq - m.
    """
    error, count = posterior.squared_error, posterior.freedom
    if settings.noise_rule == "em":
        error += (posterior.count - posterior.freedom) * posterior.prior.noise_variance
        count = posterior.count
    elif settings.noise_rule == "mackay as printed":
        # More measurements than entries cannot make a trace negative; only rounding can.
        count = max(count + posterior.mean.size - posterior.count, 0.0)
    return (error + 2 * settings.b) / (count + 2 * settings.a)


def relative_change(new: np.ndarray, old: np.ndarray) -> float:
    moved, size = np.linalg.norm(new - old), np.linalg.norm(old)
    return float(moved / size) if size else float(moved > 0)
