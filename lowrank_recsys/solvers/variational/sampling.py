"""A Gibbs sampler of X = A B' that starts from the variational fit. The measurements have a mean square of 1.

Each component has one Gamma-distributed precision for both its factors. The noise's precision is Gamma too, and is
either one for all measurements or one for each column of X.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from lowrank_recsys.solvers.variational.designs import Design
from lowrank_recsys.solvers.variational.factor import balancing, precisions
from lowrank_recsys.solvers.variational.search import grown
from lowrank_recsys.solvers.variational.sweep import Observations, SweepState

# Components beyond the variational rank, for those that it missed, and the least in all.
SPARE_COMPONENTS, FEWEST_COMPONENTS = 3, 6
# They start at this share of the residual's singular vectors. At full size they would go on fitting the noise.
SPARE_SIZE = 0.3
# Adler's over-relaxation: a draw lands beyond the mean, opposite the last one, which crosses the posterior sooner.
RELAXATION = -0.6
# The Gamma priors count as much as this many values. With a weaker one for the noise, a tiny table is taken for noise.
COMPONENT_STRENGTH, NOISE_STRENGTH = 1, 2
# The prior's noise variance, unless the variational fit found less.
PRIOR_NOISE = 0.01
# Each column's noise stays this high for this share of the burn-in, which sheds the components that stand in for it.
FIRST_COLUMN_NOISE, FIRST_SHARE = 0.3, 0.125
# With more measurements than this, the chain cannot leave a poor mode by itself, and a spare component patches it up.
# So the noise is annealed, between these multiples of the prior's.
MANY_MEASUREMENTS, ANNEALING = 1000, (30, 0.7)
# -80 dB, below which a fit counts as free of noise. The sampler's solves are not accurate enough for less.
NO_NOISE = 1e-8
# The prior's variance for a spare component, as a share of the least that shows above the noise. With less, one that
# is switched off stays off for too long; with more, unused ones fit the noise.
SPARE_VARIANCE = 0.03
# A component counts towards the rank if it explains this many noise variances for each of its p + q unknowns.
# Fitted to noise alone, it would explain one for each.
STANDS_OUT = 1.5


@dataclass(frozen=True)
class Draw:
    """One state of the chain. A row of a factor has the prior N(that side's `centres`, diag(`variances`))."""

    factors: tuple[np.ndarray, np.ndarray]
    centres: tuple[np.ndarray, np.ndarray]
    variances: np.ndarray
    # One value, or one for each column.
    noise_variances: np.ndarray
    fitted: np.ndarray

    @property
    def rank(self) -> int:
        left, right = self.factors
        squares = np.linalg.eigvals((left.T @ left) @ (right.T / self.noise_variances @ right)).real
        explained = squares * len(self.fitted) / (len(left) * len(right))
        return int(np.count_nonzero(explained > STANDS_OUT * (len(left) + len(right))))


def sampled_components(rank: int, most: int) -> int:
    return min(max(rank + SPARE_COMPONENTS, FEWEST_COMPONENTS), most)


def burn_in_floors(start: SweepState, by_column: bool, sweeps: int) -> np.ndarray:
    """The least noise variance for each sweep of the burn-in, which takes a quarter or a half of the `sweeps`."""
    if by_column:
        return np.where(np.arange(sweeps // 4) < FIRST_SHARE * (sweeps // 4), FIRST_COLUMN_NOISE, 0.0)
    if len(start.fitted) > MANY_MEASUREMENTS:
        return min(start.noise_variance, PRIOR_NOISE) * np.geomspace(*ANNEALING, sweeps // 2)
    return np.zeros(sweeps // 4)


def chain(
    start: SweepState,
    data: Observations,
    groups: np.ndarray,
    components: int,
    floors: np.ndarray,
    rng: np.random.Generator,
) -> Iterator[Draw]:
    """Sweeps without end. `groups` is the column of each measurement, or all zeros for one noise level.

    `floors` are those of the burn-in. The spare components' prior follows the noise during it, and is then fixed.
    """
    (left, right), centres, first_variances = _first_factors(start, data, components, rng)
    design, sizes = data.design, np.bincount(groups)
    # Under one noise level, the variational fit's components are trusted and its noise may be some that it missed.
    # With a level for each column it is the other way round: some of its components are only a noisy column's noise.
    trusted, most_noise = (0, math.inf) if len(sizes) > 1 else (start.rank, PRIOR_NOISE)
    prior_noise = max(min(start.noise_variance, most_noise), NO_NOISE)
    noise = np.full(len(sizes), prior_noise)
    faintest = math.prod(design.shape) ** 0.25 / math.sqrt(len(data.y))
    for sweep in count():
        if sweep <= len(floors):
            spare = np.minimum(SPARE_VARIANCE * faintest * math.sqrt(noise.mean()), first_variances)
            prior_variances = np.where(np.arange(len(spare)) < trusted, first_variances, spare)
        squares = np.square(left - centres[0]).sum(axis=0) + np.square(right - centres[1]).sum(axis=0)
        variances = draw_variance(prior_variances, COMPONENT_STRENGTH, squares, sum(design.shape), rng)
        if sweep < len(floors):
            noise = np.maximum(noise, floors[sweep])
        # Dividing the measurements and B's rows by the noise's deviation leaves a problem with noise of variance 1.
        deviations = np.sqrt(noise)[:, None]
        y, right = data.y / deviations[groups, 0], right / deviations
        left = draw_factor(design, 0, y, left, right, centres[0], variances[None], rng)
        right = draw_factor(design, 1, y, right, left, centres[1] / deviations, variances / deviations**2, rng)
        right *= deviations
        fitted = design.measure(left, right)
        errors = np.bincount(groups, (data.y - fitted) ** 2)
        noise = np.maximum(draw_variance(prior_noise, NOISE_STRENGTH, errors, sizes, rng), NO_NOISE)
        yield Draw((left, right), centres, variances, noise, fitted)


def draw_variance(
    prior: np.ndarray | float, strength: int, squares: np.ndarray, size: np.ndarray | int, rng: np.random.Generator
) -> np.ndarray:
    """Variances, given for each the sum of the squares of `size` normal values that have it."""
    return (strength * prior + squares) / rng.chisquare(strength + size, len(squares))


def draw_factor(
    design: Design,
    side: int,
    y: np.ndarray,
    current: np.ndarray,
    other: np.ndarray,
    centres: np.ndarray,
    variances: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """One factor given the other, under noise of variance 1. `variances` has one row, or one for each of the factor's.

    The posterior mean for perturbed measurements and perturbed prior means is a draw from the posterior.
    """
    pull, shake = 1 - RELAXATION, math.sqrt(1 - RELAXATION**2)
    measured = design.adjoint(pull * y + shake * rng.standard_normal(len(y)))
    expected = pull * centres + shake * np.sqrt(variances) * rng.standard_normal(current.shape)
    sides = (measured.T if side else measured) @ other + expected / variances
    matrices = precisions(design.gram_given(side, other), 1.0, np.eye(other.shape[1]) / variances[:, None, None])
    return np.linalg.solve(matrices, sides.reshape(len(matrices), -1, 1)).reshape(current.shape) + RELAXATION * current


def _first_factors(
    start: SweepState, data: Observations, components: int, rng: np.random.Generator
) -> tuple[tuple[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray], np.ndarray]:
    """The variational means with spare components, their prior's centres, and the variances that both sides share."""
    wide = grown(start, data, components - start.rank, rng)
    sizes = np.diag(np.where(np.arange(wide.rank) < start.rank, 1.0, SPARE_SIZE))
    left, right = wide.left.transformed(sizes), wide.right.transformed(sizes)
    found = [prior.mean for prior in start.priors] or [np.zeros(0)] * 2
    centres = [np.pad(centre, (0, wide.rank - start.rank)) for centre in found]
    for_left, for_right, variances = balancing(left.moment(centres[0]), right.moment(centres[1]))
    return (left.mean @ for_left, right.mean @ for_right), (centres[0] @ for_left, centres[1] @ for_right), variances
