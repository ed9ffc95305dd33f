"""The state of the sampler, and one sweep of it: users given items, then items given users."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lowrank_recsys.solvers.blocks.block import RowBlock, sum_values
from lowrank_recsys.solvers.blocks.layout import ITEMS, USERS, BlockedRatings
from lowrank_recsys.solvers.gibbs.kernels import RowInputs, SharedInputs, draw_rows
from lowrank_recsys.solvers.gibbs.prior import HierarchicalPrior, baseline_variance
from lowrank_recsys.solvers.mask_features import PLAIN, MaskFeatures
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.penalties import Penalty

# Adler's over-relaxation: a draw lands beyond the mean, opposite the last one. That crosses the posterior in fewer
# sweeps, and successive draws' errors cancel in the average.
ROW_RELAXATION, WEIGHT_RELAXATION = -0.7, -0.8
# The first sweeps only move towards the posterior: they neither over-relax nor learn precisions.
WARM_UP_SWEEPS = 2
# The prior on a user's and on an item's noise weight counts as much as this many ratings.
NOISE_PRIOR_RATINGS = (20.0, 40.0)
# A user who uses more of the rating scale has both more noise and stronger tastes, so a row's prior is scaled by its
# relative noise variance to this power. Saved models rely on this value.
PRIOR_SCALE_POWER = 0.25
FIRST_NOISE_PRECISION = 1.8
# The least noise variance, as a share of the ratings' variance. Below it, float32 cannot hold a row's precision.
NOISE_FLOOR = 1e-4


class Sweep(NamedTuple):
    """The number of factors drawn in a sweep, and the noise variance after it in the ratings' units."""

    factors: int
    noise_variance: float


@dataclass
class SideState:
    """The state of all users or all items. `mean` is the conditional mean from which `draw` was drawn."""

    counts: np.ndarray
    prior: HierarchicalPrior
    penalty: Penalty | None
    draw: np.ndarray
    mean: np.ndarray
    prior_means: np.ndarray
    noise_weights: np.ndarray
    scales: np.ndarray


def noise_weights(side: int, counts: np.ndarray, scaled_errors: np.ndarray) -> np.ndarray:
    """Each row's noise precision relative to the overall one, from its squared errors times that precision."""
    return ((NOISE_PRIOR_RATINGS[side] + counts) / (NOISE_PRIOR_RATINGS[side] + scaled_errors)).astype(np.float32)


def prior_scales(weights: np.ndarray) -> np.ndarray:
    """What each row's prior mean and deviation are multiplied by, given its noise weight."""
    return weights ** np.float32(-PRIOR_SCALE_POWER)


def update_noise_precision(count: int, squared_error: float) -> float:
    """The paper's eq:noise_update1. A draw's squared error replaces the mean's plus the posterior's trace."""
    return (count + 1) / (squared_error + 0.1 + NOISE_FLOOR * count)


def draw_block(block: RowBlock, shared: SharedInputs, *per_row: np.ndarray) -> tuple[np.ndarray, ...]:
    """`kernels.draw_rows` as a block function. `per_row` are the fields of `RowInputs`."""
    # Numba converts the members of a plain tuple to the declared types, but not those of a named one.
    return draw_rows((block.indptr, block.indices, block.values, block.first), tuple(shared), per_row)


class Chain:
    def __init__(
        self,
        blocks: BlockedRatings,
        features: tuple[MaskFeatures, MaskFeatures],
        width: int,
        options: Options,
        rng: np.random.Generator,
    ) -> None:
        self.blocks, self.rng = blocks, rng
        self.size = int(blocks.counts[USERS].sum())
        self.noise_precision = FIRST_NOISE_PRECISION
        self.history: list[Sweep] = []
        self._backlog: list[Callable[[], None]] = []
        self.sides = []
        for side, name in ((USERS, "left"), (ITEMS, "right")):
            counts = blocks.counts[side]
            prior = HierarchicalPrior(features[side].values, width, self._bias_variance(side), self.noise_precision)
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
        """Estimate it by the method of moments. On sparse data the sampler would need hundreds of sweeps."""
        counts = self.blocks.counts[side].astype(np.float64)
        (sums,) = self.blocks.map(side, sum_values)
        row_weights = 1 / (counts + 10) ** 2
        excess, pairs = row_weights @ (sums**2 - counts), row_weights @ (counts * (counts - 1))
        return float(np.clip((excess + 0.15) / (pairs + 1), 1e-3, 1.0))

    def _first_items(self, directions: np.ndarray) -> np.ndarray:
        """Start the factors at the mask's singular vectors, which tastes tend to follow, and any others at random."""
        start = self.rng.standard_normal((len(directions), self.width), dtype=np.float32)
        sizes = directions[:, : self.width - 1].std(axis=0)
        usable = np.flatnonzero(sizes > 1e-3)
        start[:, 1 + usable] = directions[:, usable] / sizes[usable]
        start[:, 0] = 0
        return start * np.float32(np.sqrt(baseline_variance(self.width, self.noise_precision)))

    def sweep(self) -> None:
        for side in (USERS, ITEMS):
            self._draw_side(side)
        scale = self.blocks.units.scale
        self.history.append(Sweep(self.width - 1, scale * scale / self.noise_precision))

    def defer(self, work: Callable[[], None]) -> None:
        """Do `work` while the next side's blocks run. It still sees the state as it is now."""
        self._backlog.append(work)

    def catch_up(self) -> None:
        while self._backlog:
            self._backlog.pop(0)()

    def _draw_side(self, side: int) -> None:
        own, other = self.sides[side], self.sides[1 - side]
        settled = self.sweeps >= WARM_UP_SWEEPS
        relaxation = ROW_RELAXATION * settled
        precisions = own.noise_weights * np.float32(self.noise_precision)
        key = int(self.rng.integers(2**63))
        shared = SharedInputs(
            other.draw, np.sqrt(other.noise_weights), own.prior.precision, key, relaxation, np.sqrt(1 - relaxation**2)
        )
        per_row = RowInputs(own.draw, own.prior_means, own.scales, precisions, ridge=own.draw[:, :0])
        own.mean, own.draw, errors = self.blocks.map(side, draw_block, [shared], per_row, meanwhile=self.catch_up)
        if not np.isfinite(errors.sum()):
            raise FloatingPointError("The fit overflowed. Please report this, with the ratings if you can.")
        if self.sweeps:
            self._update_noise(side, errors.astype(np.float64))
        self.defer(partial(self._update_prior, own, settled))

    def _update_prior(self, own: SideState, settled: bool) -> None:
        own.scales = prior_scales(own.noise_weights)
        unscaled = own.draw / own.scales[:, None]
        own.prior.draw_weights(unscaled, WEIGHT_RELAXATION * settled, self.rng)
        own.prior_means = own.prior.means()
        if settled:
            unscaled -= own.prior_means
            own.prior.update_covariance(unscaled, self.noise_precision, own.penalty)
        own.prior_means *= own.scales[:, None]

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
        size = np.float32(np.sqrt(baseline_variance(width, self.noise_precision)))
        for state in self.sides:
            fresh = self.rng.standard_normal((len(state.draw), width - state.draw.shape[1]), dtype=np.float32)
            state.draw = state.mean = np.hstack([state.draw, size * fresh])
            state.prior.widen(width, self.noise_precision)
            state.prior_means = state.prior.means() * state.scales[:, None]
