"""The two rows that stand for a user and for an item that the model has never seen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lowrank_recsys.solvers.blocks.block import padded, sum_neighbours
from lowrank_recsys.solvers.blocks.layout import ITEMS, USERS, BlockedRatings
from lowrank_recsys.solvers.gibbs.rows import RowPosteriors

# The unseen row's factors are shrunk to the newcomers' mean by a prior worth this many rows of the other side.
_PRIOR_ROWS = 30


class _NewcomerFit(NamedTuple):
    row: RowPosteriors
    inverse_gram: np.ndarray  # of the other side's vectors, over the newcomers' ratings
    level: float  # the mean fitted value of those ratings


def unseen_rows(
    blocks: BlockedRatings, rows: Sequence[RowPosteriors], weights: Sequence[np.ndarray]
) -> list[RowPosteriors]:
    """`weights` say how much each row's ratings count as examples of a newcomer's.

    Each unseen row is fitted against the known rows of the other side, which says nothing about their own product.
    One is therefore moved so that, for a pair of two newcomers, the two differences from the overall mean add up.
    """
    fits = [_fit_newcomers(blocks, side, rows[side], rows[1 - side], weights[side]) for side in (USERS, ITEMS)]
    unseen = [fit.row for fit in fits]
    (sums,) = blocks.map(USERS, sum_neighbours, [padded(rows[ITEMS].vectors)])
    width, counts = unseen[USERS].vectors.shape[1], blocks.counts[USERS]
    total = np.einsum("ij,ij->i", rows[USERS].regressors(), sums[:, :width]) + counts * rows[USERS].vectors[:, 0]
    product = unseen[USERS].vectors[0] @ unseen[ITEMS].regressors()[0] + unseen[ITEMS].vectors[0, 0]
    gap = fits[USERS].level + fits[ITEMS].level - total.sum() / counts.sum() - product
    # The larger the leverage, the less the move changes the predictions for known rows.
    directions = [fit.inverse_gram @ other.regressors()[0] for fit, other in zip(fits, unseen[::-1], strict=True)]
    leverages = [direction @ other.regressors()[0] for direction, other in zip(directions, unseen[::-1], strict=True)]
    side = int(np.argmax(leverages))
    unseen[side].vectors[0] += gap * directions[side] / leverages[side]
    return unseen


def _fit_newcomers(
    blocks: BlockedRatings, side: int, own: RowPosteriors, other: RowPosteriors, weights: np.ndarray
) -> _NewcomerFit:
    """The one vector that best predicts the fitted values of all newcomers' ratings, and the variance around it.

    That is not the newcomers' mean vector, since people tend to rate what suits them.
    """
    weights = weights / np.float32(weights @ blocks.counts[side])
    shares, width = weights * blocks.counts[side], own.vectors.shape[1]
    mean = shares @ own.vectors
    deviations = own.vectors - mean.astype(np.float32)
    (sums,) = blocks.map(1 - side, sum_neighbours, [padded(deviations * weights[:, None])])
    totals = blocks.map(1 - side, sum_neighbours, [padded(weights[:, None])])[0][:, 0]
    regressors = other.regressors()
    gram = ((regressors * totals[:, None]).T @ regressors).astype(np.float64)
    # The bias is not shrunk. The other side's variances keep a factor that is barely known from a huge coefficient.
    ridge = (np.diag(gram) + totals @ other.variances) * _PRIOR_ROWS / len(other)
    inverse_gram = np.linalg.inv(gram + np.diag([0, *ridge[1:]]))
    vector = mean + inverse_gram @ (np.einsum("ij,ij->i", regressors, sums[:, :width]) @ regressors)
    variances = shares @ (own.variances + np.square(deviations))
    # A newcomer's noise is uncertain too, which costs more when it is underrated than when it is overrated.
    levels = 1 / own.noise_weights
    typical = shares @ levels
    noise = typical + np.sqrt(shares @ np.square(levels - typical))
    row = RowPosteriors(*(np.array([part], np.float32) for part in (vector, variances, 1 / noise)))
    return _NewcomerFit(row, inverse_gram, float(totals @ (regressors @ vector + other.vectors[:, 0])))
