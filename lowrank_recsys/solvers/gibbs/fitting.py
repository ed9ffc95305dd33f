"""Plan a fit, run the sampler until it has settled, and decide which factors to keep."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.progress import report
from lowrank_recsys._core.simd import LANES
from lowrank_recsys.solvers.blocks.layout import ROW_COST, USERS, BlockedRatings
from lowrank_recsys.solvers.context import Attributes
from lowrank_recsys.solvers.gibbs.average import PosteriorAverage
from lowrank_recsys.solvers.gibbs.chain import Chain, Design, Sweep
from lowrank_recsys.solvers.gibbs.components import Components, singular_components
from lowrank_recsys.solvers.gibbs.holdout import WithoutHoldout
from lowrank_recsys.solvers.gibbs.levels import find_levels
from lowrank_recsys.solvers.gibbs.rows import Posterior
from lowrank_recsys.solvers.gibbs.summary import summarise
from lowrank_recsys.solvers.mask_features import mask_features
from lowrank_recsys.solvers.options import Options

BURN_IN = 4
# This many sweeps are averaged. Sets under SMALL_SET ratings get more, since their sweeps vary more.
WINDOW, SMALL_SET = 26, 18_000
# They get no more than this much work allows, which takes about a tenth of a second. Work is counted in ratings, and a
# sweep has a fixed cost besides its ratings and rows.
SMALL_WORK, SWEEP_COST = 3_800_000, 35_000
# By default a fit may take three times the sweeps that it averages, and this many more, for restarts of the average.
SPARE_SWEEPS = 120
# `tol` asks for an average of 1 / tol sweeps, but never of more than this.
LONGEST_TOL_WINDOW = 1000
# With `tol=0` the fit runs for `max_iter` sweeps, or else for this many.
ZERO_TOL_SWEEPS = 200
# The average starts over when the noise precision has risen by this factor: the chain was still burning in.
NOISE_DRIFT = 1.25
# After this many averaged sweeps, more factors are added if even the weakest components exceed this size.
GROWTH_CHECK, GROWTH_SIZE = 6, 0.7
DEFAULT_MAX_RANK = 127
# If even the strongest component could be noise, held-out ratings decide whether to keep any factors. In made-up
# ratings without tastes it stays under this size for each rating a row, and always under WEAK_SIZE.
WEAK_SIZE_PER_RATING, WEAK_SIZE = 0.02, 0.5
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
    posterior: Posterior
    history: list[Sweep]
    converged: bool


def _ratings_a_row(counts: tuple[np.ndarray, np.ndarray]) -> float:
    return int(counts[USERS].sum()) / sum(map(len, counts))


def plan_fit(counts: tuple[np.ndarray, np.ndarray], options: Options) -> FitPlan:
    """Choose the sizes: denser data get more factors and features, and small data, being cheap, a longer average."""
    if options.noise_rule != "em":
        raise InputError(
            f"The factored solver has no noise_rule={options.noise_rule!r}. Use 'em', or solver='exact' or 'iterative'."
        )
    size = int(counts[USERS].sum())
    per_row, shortest = _ratings_a_row(counts), min(map(len, counts))
    max_width = min((options.max_rank or DEFAULT_MAX_RANK) + 1, -(-(shortest + 1) // LANES) * LANES)
    # On validation data, sparse or small sets gained little from more factors, and wide fits least from more sweeps.
    width = 16 if per_row < 6 or size < 40_000 else 32 if per_row < 50 else 48
    # A short side has few singular vectors that are more than noise.
    features = 112 if width == 48 else 32 if per_row < 6 or shortest < 500 else 64
    affordable = SMALL_WORK / (SWEEP_COST + size + ROW_COST * sum(map(len, counts)))
    window = 22 if width > 32 else max(WINDOW, int(min(WINDOW * (SMALL_SET / size) ** 2, affordable)))
    if options.n_sweeps is not None:
        window = options.n_sweeps
    elif options.tol:
        window = max(1, round(1 / max(options.tol, 1 / LONGEST_TOL_WINDOW)))
    elif options.tol == 0:
        window = max(1, (options.max_iter or ZERO_TOL_SWEEPS) - BURN_IN)
    return FitPlan(min(width, max_width), max_width, features, window, options.max_iter or 3 * window + SPARE_SWEEPS)


def fit_blocks(
    blocks: BlockedRatings,
    options: Options,
    attributes: tuple[Attributes | None, Attributes | None] = (None, None),
    recent: tuple[np.ndarray, np.ndarray] | None = None,
) -> GibbsFit:
    """Every row must have a rating. `recent` flags the users and the items that arrived lately, if that is known."""
    plan, rng = plan_fit(blocks.counts, options), np.random.default_rng(options.seed)
    report("Fitting", 0, BURN_IN + plan.window)
    design = Design(find_levels(blocks), mask_features(blocks, plan.features, rng), attributes)
    chain = Chain(blocks, design, plan.width, options, rng)
    for average in _averages(chain, plan):
        report("Fitting", chain.sweeps, min(chain.sweeps + plan.window - average.count, plan.max_sweeps) + 1)
    components = _components(chain, average)
    rank, shrinkage = components.relevant(), 1.0
    weak = min(WEAK_SIZE_PER_RATING * _ratings_a_row(blocks.counts), WEAK_SIZE)
    if rank and components.sizes[0] < weak and chain.size >= FEWEST_FOR_TRIAL:
        shrinkage = _factor_shrinkage(chain, plan, options)
    posterior = summarise(chain, average, components, rank if shrinkage else 0, shrinkage, recent)
    report("Fitting", 1, 1)
    return GibbsFit(posterior, chain.history, average.count >= plan.window and chain.sweeps > BURN_IN)


def _averages(chain: Chain, plan: FitPlan) -> Iterator[PosteriorAverage]:
    """Sweep until the average holds a whole window, and yield it after each sweep."""
    average, start = PosteriorAverage(chain), BURN_IN
    # With few ratings the noise precision swings widely even in a settled chain.
    drift = NOISE_DRIFT + 6 / np.sqrt(chain.size)
    while True:
        chain.sweep()
        if chain.sweeps <= start + 1 or average.noise_decline() > drift:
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


def _factor_shrinkage(fitted: Chain, plan: FitPlan, options: Options) -> float:
    """A multiplier from 0 to 1 for the factors' term: the slope of held-out ratings on it, in a short trial fit."""
    rest = WithoutHoldout(fitted.blocks)
    chain = Chain(rest, fitted.design, plan.width, options, fitted.rng)
    trial = replace(plan, max_width=plan.width, window=TRIAL_WINDOW, max_sweeps=2 * TRIAL_WINDOW)
    for average in _averages(chain, trial):
        report("Checking the factors", chain.sweeps, chain.sweeps + TRIAL_WINDOW - average.count + 1)
    report("Checking the factors", 1, 1)
    components = _components(chain, average)
    vectors = (components.express(*side) for side in enumerate(average.vectors()))
    slope, error = rest.factor_slope(chain.design.levels, average.noise_variance, *vectors)
    # The short trial is noisier than the real fit, so it reaches only about 2/3 where the factors are sound.
    return min(1.0, 1.5 * slope) if slope > 2 * error else 0.0
