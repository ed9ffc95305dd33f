"""Whether to average over the posterior, for how many sweeps, and the average itself."""

import numpy as np

from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.variational.designs import Design, unknowns
from lowrank_recsys.solvers.variational.sampling import NO_NOISE, Draw
from lowrank_recsys.solvers.variational.sweep import SweepState

# Measurements are few below this many for each unknown of a matrix whose rank is one more than was found.
FEW = 1.6
# A measurement counts by the share of it that the fit explains, since the rest may hide components. This is the least.
LEAST_WORTH = 0.4
# A sweep's time follows the cells of its precision matrices. Larger problems get fewer sweeps, and the largest none.
MOST_SWEEPS, FEWEST_SWEEPS, CELL_BUDGET, MOST_CELLS = 600, 300, 40_000_000, 1_000_000
# The draws are thinned so that their products have this many cells in all, but at least FEWEST_DRAWS stay.
PRODUCT_CELLS, FEWEST_DRAWS = 200_000_000, 50
BLOCK_CELLS = 1_000_000


def serves(options: Options) -> bool:
    """The sampler's Gamma priors are the log-determinant penalty and the first noise rule."""
    return (options.penalty, options.noise_rule) == ("logdet", "em")


def is_exact(state: SweepState, design: Design) -> bool:
    """Whether the fit leaves no noise though it has fewer unknowns than measurements. It is then the matrix itself."""
    return state.noise_variance < NO_NOISE and len(state.fitted) > unknowns(state.rank, design.shape)


def has_few_measurements(state: SweepState, design: Design) -> bool:
    worth = len(state.fitted) * max(1 - state.noise_variance, LEAST_WORTH)
    return worth < FEW * unknowns(state.rank + 1, design.shape)


def sweeps_to_sample(design: Design, components: int, options: Options, used: int) -> int:
    """After `used` variational sweeps. Zero if the options or the size rule sampling out."""
    cells = int(np.dot(design.shape, design.block_sizes)) * components**2
    sweeps = int(np.clip(CELL_BUDGET // cells, FEWEST_SWEEPS, MOST_SWEEPS))
    if options.max_iter is not None:
        sweeps = min(sweeps, options.max_iter - used)
    affordable = cells <= MOST_CELLS and sweeps >= FEWEST_SWEEPS
    return sweeps if options.solver == "sampled" or (options.solver == "auto" and serves(options) and affordable) else 0


class Average:
    """Keeps draws of the factors, which take far less room than their products. `places` are the measured rows."""

    def __init__(
        self, shape: tuple[int, int], places: tuple[np.ndarray, ...], unit: float, count: int, rng: np.random.Generator
    ) -> None:
        self._shape, self._places, self._unit, self._rng = shape, places, unit, rng
        self._step = max(1, count // max(PRODUCT_CELLS // (shape[0] * shape[1]), FEWEST_DRAWS))
        self._seen, self._noise = 0, np.zeros(1)
        self._draws: tuple[list[np.ndarray], list[np.ndarray]] = [], []

    def add(self, draw: Draw) -> None:
        self._seen, self._noise = self._seen + 1, self._noise + draw.noise_variances
        if (self._seen - 1) % self._step:
            return
        for side, factor in enumerate(draw.factors):
            if len(factor) < self._shape[side]:
                noise = self._rng.standard_normal((self._shape[side], factor.shape[1]))
                factor = draw.centres[side] + np.sqrt(draw.variances) * noise
                factor[self._places[side]] = draw.factors[side]
            self._draws[side].append(factor)

    def mean(self) -> np.ndarray:
        left, right = map(np.hstack, self._draws)
        return (left * (self._unit / len(self._draws[0]))) @ right.T

    def column_noise(self) -> np.ndarray:
        """The noise's variance in each column, for measurements of mean square 1. An empty column gets the mean."""
        noise = np.full(self._shape[1], self._noise.mean())
        noise[self._places[1]] = self._noise
        return noise / self._seen

    def deviations(self) -> np.ndarray:
        left, right = map(np.stack, self._draws)
        std, height = np.empty(self._shape), max(1, BLOCK_CELLS // (len(left) * self._shape[1]))
        for start in range(0, len(std), height):
            std[start : start + height] = (left[:, start : start + height] @ right.mT).std(axis=0)
        return np.multiply(std, self._unit, out=std)
