"""One variational sweep over both factors, their priors and the noise. The measurements have a mean square of 1."""

import math
from dataclasses import dataclass

import numpy as np

from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.variational.designs import Design, Matrix
from lowrank_recsys.solvers.variational.factor import Factor, FactorPrior, balanced

# -120 dB. Below it, rounding would swamp the prior of a row with fewer entries than the rank.
LEAST_NOISE = 1e-12


@dataclass(frozen=True)
class Observations:
    y: np.ndarray
    design: Design
    # The adjoint of the design, applied to y.
    back_projection: Matrix


@dataclass(frozen=True)
class SweepState:
    """The posterior after a sweep."""

    left: Factor
    right: Factor
    noise_variance: float
    fitted: np.ndarray
    # The expected squared error of the fit to the measurements.
    squared_error: float
    priors: tuple[FactorPrior, ...] = ()
    # The noise update counts this many measurements more: see `_gauge_dimensions`.
    gauge: float = 0.0
    # How far the sweep moved the fitted values, in standard deviations of the noise, or the noise's logarithm.
    change: float = 0.0

    @classmethod
    def of_rank_zero(cls, data: Observations) -> "SweepState":
        left, right = map(Factor.empty, data.design.shape, data.design.block_sizes)
        return cls(left, right, 1.0, np.zeros_like(data.y), float(len(data.y)))

    @property
    def rank(self) -> int:
        return self.left.mean.shape[1]

    @property
    def evidence(self) -> float:
        """The variational estimate of log p(y), but for a constant."""
        volume = (len(self.fitted) + self.gauge) * math.log(self.noise_variance)
        divergence = sum(map(Factor.divergence, (self.left, self.right), self.priors))
        return -(volume + self.squared_error / self.noise_variance) / 2 - divergence


def sweep(state: SweepState, data: Observations, options: Options, most_noise: float) -> SweepState:
    """Balance the factors, drop what is switched off, and update the priors, both factors and the noise."""
    left, right, certainty = balanced(state.left, state.right)
    if not len(certainty):
        return SweepState.of_rank_zero(data)
    priors = left.learn_prior(options.rule), right.learn_prior(options.rule)

    gram = data.design.gram(0, right.pair_moments())
    left = Factor.posterior(gram, data.back_projection @ right.mean, state.noise_variance, priors[0])
    gram = data.design.gram(1, left.pair_moments())
    right = Factor.posterior(gram, data.back_projection.T @ left.mean, state.noise_variance, priors[1])

    fitted = data.design.measure(left.mean, right.mean)
    misfit = float(np.sum((data.y - fitted) ** 2))
    variance = max(float(np.sum(gram * right.pair_moments()) - np.sum(fitted**2)), 0.0)
    gauge = _gauge_dimensions(certainty)
    noise_variance = _update_noise(misfit, variance, len(fitted) + gauge, state.noise_variance, options.noise_rule)
    noise_variance = min(max(noise_variance, LEAST_NOISE), most_noise)

    moved = math.sqrt(np.mean((fitted - state.fitted) ** 2) / noise_variance)
    change = max(moved, abs(math.log(noise_variance / state.noise_variance)))
    return SweepState(left, right, noise_variance, fitted, misfit + variance, priors, gauge, change)


def _gauge_dimensions(certainty: np.ndarray) -> float:
    """The k^2 directions (A R, B inv(R)') that no data can tell apart, counting each component as far as it is known.

    Independent posteriors of A and B pay for these as if the data had fixed them, and so overestimate the noise.
    That is nothing in a large matrix, but makes a small one collapse.
    """
    return float(certainty.sum()) ** 2


def _update_noise(misfit: float, variance: float, count: float, previous: float, rule: str) -> float:
    """The paper's eq:noise_update1, or eq:noise_update2 while the fit leaves a degree of freedom for it.

    `variance` is the posterior variance of the fitted values, summed.
    """
    spare = count - variance / previous
    return misfit / spare if rule == "mackay" and spare >= 1 else (misfit + variance) / count
