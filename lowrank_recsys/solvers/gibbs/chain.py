"""The state of the sampler, and one sweep of it: users given items, then items given users."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lowrank_recsys.solvers.gibbs.blocks import draw_rows, sum_values
from lowrank_recsys.solvers.gibbs.features import PLAIN, Features
from lowrank_recsys.solvers.gibbs.prior import Prior, resting_variance
from lowrank_recsys.solvers.gibbs.table import ITEMS, USERS, Table
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.penalties import Penalty

# Adler's over-relaxation: a draw lands beyond the mean, opposite the last one. That crosses the posterior in fewer
# sweeps, and successive draws' errors cancel in the average.
ROW_REFLECTION, WEIGHT_REFLECTION = -0.7, -0.8
# The first sweeps only find the posterior: they neither reflect nor learn precisions.
PLAIN_SWEEPS = 2
# A row's own noise level has a prior worth this many ratings: users, items.
NOISE_PRIOR_RATINGS = (20.0, 40.0)
# Who uses more of the scale has both more noise and stronger tastes. Saved models rely on this value.
SPREAD_POWER = 0.25
FIRST_NOISE_PRECISION = 1.8
# As a share of the ratings' variance. Below it, float32 cannot hold a row's precision matrix.
NOISE_FLOOR = 1e-4


class Sweep(NamedTuple):
    """The number of factors drawn in a sweep, and the noise variance after it in the ratings' units."""

    factors: int
    noise_variance: float


@dataclass
class SideState:
    counts: np.ndarray
    prior: Prior
    penalty: Penalty | None
    draw: np.ndarray
    mean: np.ndarray
    prior_means: np.ndarray
    noise_weights: np.ndarray
    spreads: np.ndarray


def noise_weights(side: int, counts: np.ndarray, scaled_errors: np.ndarray) -> np.ndarray:
    """Each row's noise precision relative to the overall one, from its squared errors times that precision."""
    return ((NOISE_PRIOR_RATINGS[side] + counts) / (NOISE_PRIOR_RATINGS[side] + scaled_errors)).astype(np.float32)


def prior_spreads(weights: np.ndarray) -> np.ndarray:
    """The factor on each row's prior, mean and deviation alike, from its noise weight."""
    return weights ** np.float32(-SPREAD_POWER)


def update_noise_precision(count: int, squared_error: float) -> float:
    """The paper's eq:noise_update1, where a draw's error stands for the mean's error plus the posterior's trace."""
    return (count + 1) / (squared_error + 0.1 + NOISE_FLOOR * count)


class Chain:
    def __init__(
        self, table: Table, features: tuple[Features, Features], width: int, options: Options, rng: np.random.Generator
    ) -> None:
        self.table, self.rng = table, rng
        self.size = int(table.counts[USERS].sum())
        self.noise_precision = FIRST_NOISE_PRECISION
        self.history: list[Sweep] = []
        self._backlog: list[Callable[[], None]] = []
        self.sides = []
        for side, name in ((USERS, "left"), (ITEMS, "right")):
            counts = table.counts[side]
            prior = Prior(features[side].values, width, self._bias_variance(side), self.noise_precision)
            penalty = options.rule if options.sides in ("both", name) else None
            zeros = np.zeros((len(counts), width), np.float32)
            ones = np.ones(len(counts), np.float32)
            self.sides.append(SideState(counts, prior, penalty, zeros, zeros, zeros, ones, ones))
        self.sides[ITEMS].draw = self._first_items(features[ITEMS].values[:, PLAIN:])

    @property
    def sweeps(self) -> int:
        return len(self.history)

    @property
    def width(self) -> int:
        return self.sides[USERS].draw.shape[1]

    def _bias_variance(self, side: int) -> float:
        """By moments: with few ratings a row, the sampler would take hundreds of sweeps to learn it."""
        counts = self.table.counts[side].astype(np.float64)
        (sums,) = self.table.map(side, sum_values)
        trust = 1 / (counts + 10) ** 2
        excess, pairs = trust @ (sums**2 - counts), trust @ (counts * (counts - 1))
        return float(np.clip((excess + 0.15) / (pairs + 1), 1e-3, 1.0))

    def _first_items(self, directions: np.ndarray) -> np.ndarray:
        """Tastes tend to follow the mask's leading directions, so start there; at random where there are too few."""
        start = self.rng.standard_normal((len(directions), self.width), dtype=np.float32)
        sizes = directions[:, : self.width - 1].std(axis=0)
        usable = np.flatnonzero(sizes > 1e-3)
        start[:, 1 + usable] = directions[:, usable] / sizes[usable]
        start[:, 0] = 0
        return start * np.float32(np.sqrt(resting_variance(self.width, self.noise_precision)))

    def sweep(self) -> None:
        for side in (USERS, ITEMS):
            self._draw_side(side)
        spread = self.table.units.spread
        self.history.append(Sweep(self.width - 1, spread * spread / self.noise_precision))

    def defer(self, work: Callable[[], None]) -> None:
        """Do `work` while the next side's blocks run. It still sees the state as it is now."""
        self._backlog.append(work)

    def catch_up(self) -> None:
        while self._backlog:
            self._backlog.pop(0)()

    def _draw_side(self, side: int) -> None:
        own, other = self.sides[side], self.sides[1 - side]
        settled = self.sweeps >= PLAIN_SWEEPS
        reflection = ROW_REFLECTION * settled
        precisions = own.noise_weights * np.float32(self.noise_precision)
        key = int(self.rng.integers(2**63))
        own.mean, own.draw, errors = self.table.map(
            side,
            draw_rows,
            [
                other.draw,
                np.sqrt(other.noise_weights),
                own.prior.precision,
                key,
                reflection,
                np.sqrt(1 - reflection**2),
            ],
            [own.draw, own.prior_means, own.spreads, precisions, own.draw[:, :0]],
            meanwhile=self.catch_up,
        )
        if not np.isfinite(errors.sum()):
            raise FloatingPointError("The fit overflowed. Please report this, with the ratings if you can.")
        if self.sweeps:
            self._update_noise(side, errors.astype(np.float64))
        self.defer(partial(self._update_prior, own, settled))

    def _update_prior(self, own: SideState, settled: bool) -> None:
        own.spreads = prior_spreads(own.noise_weights)
        levelled = own.draw / own.spreads[:, None]
        own.prior.draw_weights(levelled, WEIGHT_REFLECTION * settled, self.rng)
        own.prior_means = own.prior.means()
        if settled:
            levelled -= own.prior_means
            own.prior.update_covariance(levelled, self.noise_precision, own.penalty)
        own.prior_means *= own.spreads[:, None]

    def _update_noise(self, side: int, errors: np.ndarray) -> None:
        own = self.sides[side]
        overall = update_noise_precision(self.size, float(own.noise_weights @ errors))
        weights = noise_weights(side, own.counts, overall * errors)
        # Weights keep a mean of 1, or they would take over what belongs to the overall precision.
        own.noise_weights = weights / weights.mean()
        self.noise_precision = update_noise_precision(self.size, float(own.noise_weights @ errors))

    def widen(self, width: int) -> None:
        """Add factors, drawn from their prior."""
        self.catch_up()
        size = np.float32(np.sqrt(resting_variance(width, self.noise_precision)))
        for state in self.sides:
            fresh = self.rng.standard_normal((len(state.draw), width - state.draw.shape[1]), dtype=np.float32)
            state.draw = state.mean = np.hstack([state.draw, size * fresh])
            state.prior.widen(width, self.noise_precision)
            state.prior_means = state.prior.means() * state.spreads[:, None]
