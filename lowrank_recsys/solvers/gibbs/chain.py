"""The state of the sampler, and one sweep of it: users given items, then items given users."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lowrank_recsys._core.simd import LANES
from lowrank_recsys.solvers.blocks.block import RowBlock, padded, sum_values
from lowrank_recsys.solvers.blocks.layout import ITEMS, USERS, BlockedRatings
from lowrank_recsys.solvers.context import Attributes
from lowrank_recsys.solvers.gibbs.kernels import RowInputs, SharedInputs, draw_rows
from lowrank_recsys.solvers.gibbs.levels import RatingLevels
from lowrank_recsys.solvers.gibbs.prior import PRODUCT_SIZE, HierarchicalPrior, baseline_variance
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
# A user who varies more around their predictions also has stronger tastes, so a row's prior is scaled by its relative
# noise variance to this power. For items, that gained nothing on validation data.
PRIOR_SCALE_POWER = (0.25, 0.0)
# The least noise variance, as a share of the ratings' variance. Below it, float32 cannot hold a row's precision.
NOISE_FLOOR = 1e-4
# The first noise variance is what the biases and the factors' prior leave, but the biases leave at least this.
LEAST_UNEXPLAINED = 0.3


class Sweep(NamedTuple):
    """The number of factors drawn in a sweep, and the noise variance after it in the ratings' units."""

    factors: int
    noise_variance: float


@dataclass(frozen=True)
class Design:
    """All that the sampler takes as given besides the ratings. Each pair is for the users and the items."""

    levels: RatingLevels
    features: tuple[MaskFeatures, MaskFeatures]
    attributes: tuple[Attributes | None, Attributes | None]


@dataclass
class SideState:
    """The state of all users or all items. `mean` is the conditional mean from which `draw` was drawn."""

    counts: np.ndarray
    prior: HierarchicalPrior
    penalty: Penalty | None
    draw: np.ndarray
    mean: np.ndarray
    noise_weights: np.ndarray


def noise_weights(side: int, counts: np.ndarray, scaled_errors: np.ndarray) -> np.ndarray:
    """Each row's noise precision relative to the overall one, from its squared errors times that precision."""
    weights = (NOISE_PRIOR_RATINGS[side] + counts) / (NOISE_PRIOR_RATINGS[side] + scaled_errors)
    return weights.astype(np.float32, copy=False)


def prior_scales(side: int, weights: np.ndarray) -> np.ndarray:
    return weights ** np.float32(-PRIOR_SCALE_POWER[side])


def update_noise_precision(count: int, squared_error: float) -> float:
    """The paper's eq:noise_update1. A draw's squared error replaces the mean's plus the posterior's trace."""
    return (count + 1) / (squared_error + 0.1 + NOISE_FLOOR * count)


def draw_block(block: RowBlock, shared: SharedInputs, *per_row: np.ndarray) -> tuple[np.ndarray, ...]:
    """`kernels.draw_rows` as a block function, for any width. `per_row` are the fields of `RowInputs`."""
    width = per_row[0].shape[1]
    if width % LANES:
        per_row = tuple(padded(array) if array.ndim > 1 else array for array in per_row)
    # Numba converts the members of a plain tuple to the declared types, but not those of a named one.
    means, draws, errors = draw_rows((block.indptr, block.indices, block.values, block.first), tuple(shared), per_row)
    return means[:, :width], draws[:, :width], errors


def padded_precision(precision: np.ndarray) -> np.ndarray:
    """A prior precision as the kernel takes it. The added coordinates are independent of the others."""
    wide = np.eye(padded(precision).shape[1], dtype=np.float32)
    wide[: len(precision), : len(precision)] = precision
    return wide


class Chain:
    """All variances are those of the latent values, which on a continuous scale are the standardised ratings."""

    def __init__(
        self, blocks: BlockedRatings, design: Design, width: int, options: Options, rng: np.random.Generator
    ) -> None:
        self.blocks, self.design, self.rng = blocks, design, rng
        self.size = int(blocks.counts[USERS].sum())
        biases = [self._bias_variance(side) for side in (USERS, ITEMS)]
        self.noise_precision = (1 + PRODUCT_SIZE**2) / max(1 - sum(biases), LEAST_UNEXPLAINED)
        self.history: list[Sweep] = []
        self._backlog: list[Callable[[], None]] = []
        self.sides = []
        for side, name in ((USERS, "left"), (ITEMS, "right")):
            counts, features = blocks.counts[side].astype(np.float32), design.features[side].values
            prior = HierarchicalPrior(features, width, biases[side], self.noise_precision, design.attributes[side])
            penalty = options.rule if options.sides in ("both", name) else None
            self.sides.append(SideState(counts, prior, penalty, prior.means, prior.means, np.ones_like(counts)))
        self.sides[ITEMS].draw = self._first_items(design.features[ITEMS].values[:, PLAIN:])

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
        return float(np.clip((excess / self.design.levels.slope**2 + 0.15) / (pairs + 1), 1e-3, 1.0))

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
        noise, scale = 1 / self.noise_precision, self.blocks.units.scale
        noise = self.design.levels.noise_variance(noise, signal=max(1 - noise, 0))
        self.history.append(Sweep(self.width - 1, scale * scale * noise))

    def defer(self, work: Callable[[], None]) -> None:
        """Do `work` while the next side's blocks run. It still sees the state as it is now."""
        self._backlog.append(work)

    def catch_up(self) -> None:
        while self._backlog:
            self._backlog.pop(0)()

    def _draw_side(self, side: int) -> None:
        own, other = self.sides[side], self.sides[1 - side]
        warm = self.sweeps >= WARM_UP_SWEEPS
        relaxation = ROW_RELAXATION * warm
        shared = SharedInputs(
            padded(other.draw) if self.width % LANES else other.draw,
            np.sqrt(other.noise_weights),
            padded_precision(own.prior.precision),
            self.design.levels.boundaries,
            key=int(self.rng.integers(2**62)),
            relaxation=relaxation,
            noise_share=np.sqrt(1 - relaxation**2),
        )
        precisions = own.noise_weights * np.float32(self.noise_precision)
        scales = prior_scales(side, own.noise_weights)
        means = own.prior.means * scales[:, None] if PRIOR_SCALE_POWER[side] else own.prior.means
        per_row = RowInputs(own.draw, means, scales**-2, precisions, own.draw[:, :0])
        own.mean, own.draw, errors = self.blocks.map(side, draw_block, [shared], per_row, meanwhile=self.catch_up)
        total = float(errors.sum(dtype=np.float64))
        if not np.isfinite(total):
            raise FloatingPointError("The fit overflowed. Please report this, with the ratings if you can.")
        if self.sweeps:
            self._update_noise(side, errors / precisions, total / self.noise_precision)
        self.defer(partial(self._update_prior, side, warm))

    def _update_prior(self, side: int, warm: bool) -> None:
        own = self.sides[side]
        unscaled = own.draw / prior_scales(side, own.noise_weights)[:, None] if PRIOR_SCALE_POWER[side] else own.draw
        deviations = own.prior.draw_weights(unscaled, WEIGHT_RELAXATION * warm, self.rng)
        if warm:
            own.prior.update_covariance(deviations, self.noise_precision, own.penalty)

    def _update_noise(self, side: int, errors: np.ndarray, weighted_total: float) -> None:
        """The overall precision is set before the weights, which would otherwise make the same errors look smaller."""
        own = self.sides[side]
        # With two levels the ratings do not tell the latent scale, so the noise fixes it.
        if len(self.design.levels.values) != 2:
            self.noise_precision = update_noise_precision(self.size, weighted_total)
        weights = noise_weights(side, own.counts, errors * np.float32(self.noise_precision))
        # Weights keep a mean of 1, or they would take over what belongs to the overall precision.
        own.noise_weights = weights / weights.mean()

    def widen(self, width: int) -> None:
        """Add factors, drawn from their prior."""
        self.catch_up()
        size = np.float32(np.sqrt(baseline_variance(width, self.noise_precision)))
        for state in self.sides:
            fresh = self.rng.standard_normal((len(state.draw), width - state.draw.shape[1]), dtype=np.float32)
            state.draw = state.mean = np.hstack([state.draw, size * fresh])
            state.prior.widen(width, self.noise_precision)
