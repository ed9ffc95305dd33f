"""Run the sampler until it has settled, and summarise it as the posteriors and priors of the users and items."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.progress import report
from lowrank_recsys._core.simd import LANES
from lowrank_recsys.solvers.blocks.block import padded, sum_neighbours
from lowrank_recsys.solvers.blocks.layout import ITEMS, USERS, BlockedRatings
from lowrank_recsys.solvers.gibbs.average import PosteriorAverage
from lowrank_recsys.solvers.gibbs.chain import Chain, Sweep, prior_scales
from lowrank_recsys.solvers.gibbs.components import Components, singular_components
from lowrank_recsys.solvers.gibbs.holdout import WithoutHoldout
from lowrank_recsys.solvers.gibbs.rows import RowPosteriors, RowPrior, posterior_variances
from lowrank_recsys.solvers.mask_features import CONSTANT, PLAIN, MaskFeatures, mask_features
from lowrank_recsys.solvers.options import Options

MAX_SWEEPS = 200
BURN_IN = 4
# The average starts over when the noise precision has risen by this factor: the chain was still burning in.
NOISE_DRIFT = 1.25
# After this many averaged sweeps, more factors are added if even the weakest components exceed this size.
GROWTH_CHECK, GROWTH_SIZE = 6, 0.7
DEFAULT_MAX_RANK = 127
# If even the strongest component is smaller than this, held-out ratings decide whether to keep any factors.
WEAK_SIZE = 0.5
TRIAL_WINDOW = 10
# With fewer ratings than this, too few would be held out to decide.
FEWEST_FOR_TRIAL = 200


@dataclass(frozen=True)
class FitPlan:
    """The sizes of a fit. A width counts the bias and the factors; `window` is the number of sweeps averaged."""

    width: int
    max_width: int
    features: int
    window: int
    max_sweeps: int


@dataclass(frozen=True)
class GibbsFit:
    rows: tuple[RowPosteriors, RowPosteriors]
    priors: tuple[RowPrior, RowPrior]
    noise_variance: float
    history: list[Sweep]
    converged: bool


def plan_fit(counts: tuple[np.ndarray, np.ndarray], options: Options) -> FitPlan:
    """Choose the sizes: denser data get more factors and features, and larger data a longer average."""
    if options.noise_rule != "em":
        raise InputError(
            f"The factored solver has no noise_rule={options.noise_rule!r}. Use 'em', or solver='exact' or 'iterative'."
        )
    size = int(counts[USERS].sum())
    per_row = size / (len(counts[USERS]) + len(counts[ITEMS]))
    most = min(options.max_rank or DEFAULT_MAX_RANK, *map(len, counts))
    max_width = -(-(most + 1) // LANES) * LANES
    width, features = (16, 32) if per_row < 6 else (32, 64) if per_row < 50 else (48, 112)
    window = round(float(np.clip(26 * (size / 80_000) ** 0.15, 26, 36)))
    max_sweeps = options.max_iter or MAX_SWEEPS
    if options.tol is not None:
        window = max(1, round(1 / max(options.tol, 1e-6)))
        max_sweeps = options.max_iter or MAX_SWEEPS + window * (options.tol > 0)
    return FitPlan(min(width, max_width), max_width, features, window, max_sweeps)


def fit_blocks(blocks: BlockedRatings, options: Options) -> GibbsFit:
    plan, rng = plan_fit(blocks.counts, options), np.random.default_rng(options.seed)
    report("Fitting", 0, BURN_IN + plan.window)
    features = mask_features(blocks, plan.features, rng)
    chain = Chain(blocks, features, plan.width, options, rng)
    for average in _averages(chain, plan):
        report("Fitting", chain.sweeps, min(chain.sweeps + plan.window - average.count, plan.max_sweeps) + 1)
    components = _components(chain, average)
    rank, shrinkage = min(components.relevant(), options.max_rank or chain.width), 1.0
    if rank and components.sizes[0] < WEAK_SIZE and chain.size >= FEWEST_FOR_TRIAL:
        shrinkage = _factor_shrinkage(blocks, features, plan, options, rng)
    rows, priors, noise_variance = _summarise(chain, average, features, components, rank if shrinkage else 0, shrinkage)
    report("Fitting", 1, 1)
    return GibbsFit(rows, priors, noise_variance, chain.history, average.count >= plan.window)


def _averages(chain: Chain, plan: FitPlan) -> Iterator[PosteriorAverage]:
    """Sweep until the average holds a whole window, and yield it after each sweep."""
    average, start = PosteriorAverage(chain), BURN_IN
    while True:
        chain.sweep()
        if chain.sweeps <= start + 1 or chain.noise_precision > NOISE_DRIFT * average.first_noise_precision:
            average = PosteriorAverage(chain)
        average.add()
        yield average
        if chain.sweeps >= plan.max_sweeps or (average.count >= plan.window and chain.sweeps > start):
            return
        may_grow = chain.width < plan.max_width and chain.sweeps + BURN_IN + GROWTH_CHECK < plan.max_sweeps
        if may_grow and average.count == GROWTH_CHECK and _components(chain, average).sizes[-3] > GROWTH_SIZE:
            chain.widen(min(plan.max_width, chain.width + max(1, chain.width // 32) * LANES))
            start = chain.sweeps + BURN_IN


def _components(chain: Chain, average: PosteriorAverage) -> Components:
    return singular_components(average.vectors(), chain.blocks.counts, average.noise_variance)


def _factor_shrinkage(
    blocks: BlockedRatings,
    features: tuple[MaskFeatures, MaskFeatures],
    plan: FitPlan,
    options: Options,
    rng: np.random.Generator,
) -> float:
    """A multiplier from 0 to 1 for the factors' term: the slope of held-out ratings on it, in a short trial fit."""
    rest = WithoutHoldout(blocks)
    chain = Chain(rest, features, plan.width, options, rng)
    for average in _averages(chain, FitPlan(plan.width, plan.width, plan.features, TRIAL_WINDOW, 2 * TRIAL_WINDOW)):
        report("Checking the factors", chain.sweeps, chain.sweeps + TRIAL_WINDOW - average.count + 1)
    report("Checking the factors", 1, 1)
    components = _components(chain, average)
    slope, error = rest.factor_slope(*(components.express(*side) for side in enumerate(average.vectors())))
    # The short trial is noisier than the real fit, so it reaches only about 2/3 where the factors are sound.
    return min(1.0, 1.5 * slope) if slope > 2 * error else 0.0


def _summarise(
    chain: Chain,
    average: PosteriorAverage,
    features: tuple[MaskFeatures, MaskFeatures],
    components: Components,
    rank: int,
    shrinkage: float,
) -> tuple[tuple[RowPosteriors, RowPosteriors], tuple[RowPrior, RowPrior], float]:
    """Keep `rank` components, scaled by `shrinkage`. The variance of the others is added to the noise."""
    counts, means = chain.blocks.counts, average.vectors()
    weights = [average.noise_weights(side) for side in (USERS, ITEMS)]
    vectors = [components.express(side, means[side]) for side in (USERS, ITEMS)]
    covariances = [change.T @ average.covariance(side) @ change for side, change in enumerate(components.changes)]
    kept, dropped = slice(0, rank + 1), slice(rank + 1, None)
    multipliers = np.array([1.0] + [np.sqrt(shrinkage)] * rank)
    rows, priors, dropped_variances = [], [], []
    for side in (USERS, ITEMS):
        squares = np.square(vectors[1 - side])
        squares[:, 0] = 1
        (information,) = chain.blocks.map(side, sum_neighbours, [padded(squares * weights[1 - side][:, None])])
        information *= (weights[side] / np.float32(average.noise_variance))[:, None]
        scales = prior_scales(weights[side])
        variances = posterior_variances(covariances[side], scales, information, counts[side])
        shares = counts[side] / counts[side].sum()
        dropped_variances.append(shares @ (variances[:, dropped] + np.square(vectors[side][:, dropped])))
        own = vectors[side][:, kept] * multipliers.astype(np.float32)
        rows.append(RowPosteriors(own, np.ascontiguousarray(variances[:, kept]), weights[side]))
        regression = chain.sides[side].prior.expected_weights(means[side] / scales[:, None]) @ components.changes[side]
        shift = components.shifts[side][kept] * multipliers
        covariance = covariances[side][kept, kept] * np.outer(multipliers, multipliers)
        priors.append(_row_prior(features[side], counts, side, regression[:, kept] * multipliers, shift, covariance))
    noise_variance = average.noise_variance + float(dropped_variances[USERS] @ dropped_variances[ITEMS])
    return (rows[USERS], rows[ITEMS]), (priors[USERS], priors[ITEMS]), noise_variance


def _row_prior(
    features: MaskFeatures,
    counts: tuple[np.ndarray, np.ndarray],
    side: int,
    weights: np.ndarray,
    shift: np.ndarray,
    covariance: np.ndarray,
) -> RowPrior:
    """Multiply the features' linear map into their weights, so that the model need not keep the features."""
    slope = weights[1] * features.activity_scale
    base = CONSTANT * weights[0] - features.activity_centre * slope - features.centre @ weights[PLAIN:]
    implicit = features.projection @ weights[PLAIN:].astype(np.float32)
    activity_range = np.log1p([counts[side].min(), counts[side].max()])
    typical = np.average(implicit, axis=0, weights=counts[1 - side])
    return RowPrior(shift, base, slope, activity_range, implicit, typical, covariance)
