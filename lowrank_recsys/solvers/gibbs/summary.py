"""Turn the sampler's average into the fitted model: posteriors and priors of the users and the items."""

from dataclasses import replace

import numpy as np

from lowrank_recsys.solvers.blocks.block import padded, sum_neighbours
from lowrank_recsys.solvers.blocks.layout import ITEMS, USERS
from lowrank_recsys.solvers.gibbs.average import PosteriorAverage
from lowrank_recsys.solvers.gibbs.chain import PRIOR_SCALE_POWER, Chain, prior_scales
from lowrank_recsys.solvers.gibbs.components import Components
from lowrank_recsys.solvers.gibbs.newcomers import attribute_effects, newcomer_weights
from lowrank_recsys.solvers.gibbs.rows import Posterior, RowPosteriors, RowPrior, posterior_variances
from lowrank_recsys.solvers.gibbs.unseen import with_unseen_rows
from lowrank_recsys.solvers.mask_features import CONSTANT, PLAIN


def summarise(
    chain: Chain,
    average: PosteriorAverage,
    components: Components,
    rank: int,
    shrinkage: float,
    recent: tuple[np.ndarray, np.ndarray] | None,
) -> Posterior:
    """Keep `rank` components, with their term times `shrinkage`. The variance of the others is added to the noise."""
    blocks, means = chain.blocks, average.vectors()
    full = _row_posteriors(chain, average, components)
    multipliers = np.array([1.0] + [np.sqrt(shrinkage)] * rank, np.float32)
    kept, dropped = slice(0, rank + 1), slice(rank + 1, None)
    rows = [
        replace(side, vectors=side.vectors[:, kept] * multipliers, variances=side.variances[:, kept].copy())
        for side in full
    ]
    users, items = (
        np.average(side.variances[:, dropped] + np.square(side.vectors[:, dropped]), axis=0, weights=counts)
        if rank + 1 < chain.width
        else np.zeros(0)
        for side, counts in zip(full, blocks.counts, strict=True)
    )
    examples = [
        newcomer_weights(blocks.counts[side], rows[side].vectors[:, 0], None if recent is None else recent[side])
        for side in (USERS, ITEMS)
    ]
    finished = with_unseen_rows(blocks, rows, examples)
    priors, effects = [], []
    for side, weights in enumerate(examples):
        change, prior = components.changes[side][:, kept] * multipliers, chain.sides[side].prior
        prior.settle_weights(means[side] / prior_scales(side, rows[side].noise_weights)[:, None])
        shift, effect = components.shifts[side][kept] * multipliers, None
        covariance = change.T @ average.covariance(side) @ change
        if prior.attributes is not None:
            effect = attribute_effects(
                prior.attributes, change, covariance, finished[side], rows[1 - side], blocks.counts, side, weights
            )
            shift = shift + effect.prior_centre
        effects.append(effect)
        priors.append(_row_prior(chain, side, prior.weights @ change, shift, covariance))
    noise_variance = average.noise_variance + float(users @ items)
    return Posterior(chain.design.levels, tuple(finished), tuple(priors), tuple(effects), noise_variance)


def _row_posteriors(chain: Chain, average: PosteriorAverage, components: Components) -> list[RowPosteriors]:
    """Both sides in the components' coordinates."""
    vectors = [components.express(*side) for side in enumerate(average.vectors())]
    weights = [average.noise_weights(side) for side in (USERS, ITEMS)]
    precision = chain.design.levels.information(average.noise_variance) / average.noise_variance
    rows = []
    for side, change in enumerate(components.changes):
        squares = np.square(vectors[1 - side])
        squares[:, 0] = 1
        (information,) = chain.blocks.map(side, sum_neighbours, [padded(squares * weights[1 - side][:, None])])
        information = information[:, : chain.width]
        information *= (weights[side] * np.float32(precision))[:, None]
        prior_variances = np.diag(change.T @ average.covariance(side) @ change).astype(np.float32)
        prior_variances = prior_variances * np.square(prior_scales(side, weights[side]))[:, None]
        variances = posterior_variances(prior_variances, information, chain.blocks.counts[side])
        rows.append(RowPosteriors.rated(vectors[side], variances, weights[side]))
    return rows


def _row_prior(chain: Chain, side: int, weights: np.ndarray, shift: np.ndarray, covariance: np.ndarray) -> RowPrior:
    """Multiply the features' linear map into their weights, so that the model need not keep the features."""
    features, counts = chain.design.features[side], chain.blocks.counts
    slope = weights[1] * features.activity_scale
    base = CONSTANT * weights[0] - features.activity_centre * slope - features.centre @ weights[PLAIN:]
    implicit = features.projection @ weights[PLAIN:].astype(np.float32)
    activity_range = np.log1p([counts[side].min(), counts[side].max()])
    typical = counts[1 - side] @ implicit / counts[1 - side].sum()
    return RowPrior(
        shift, base, slope, activity_range, implicit, typical, covariance, np.array(PRIOR_SCALE_POWER[side])
    )
