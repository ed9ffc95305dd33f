"""The two rows that stand for a user and for an item that the model has never seen."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lowrank_recsys.solvers.blocks.block import padded, sum_neighbours
from lowrank_recsys.solvers.blocks.layout import ITEMS, USERS, BlockedRatings
from lowrank_recsys.solvers.gibbs.rows import RowPosteriors

# The unseen row's factors are shrunk to the newcomers' mean by a prior worth this many rows of the other side.
_PRIOR_ROWS = 30
# A known row's offset for newcomers is shrunk to zero by a prior worth this many ratings.
_PRIOR_RATINGS = 10


class _NewcomerFit(NamedTuple):
    row: RowPosteriors
    offsets: np.ndarray  # for each row of the other side
    level: float  # the mean fitted value of the newcomers' ratings


def with_unseen_rows(
    blocks: BlockedRatings, rows: Sequence[RowPosteriors], weights: Sequence[np.ndarray]
) -> list[RowPosteriors]:
    """Append each side's unseen row. `weights` say how much a row's ratings count as examples of a newcomer's.

    Each unseen row is fitted against the known rows of the other side, which says nothing about their own product.
    Their offsets are therefore set so that, for two newcomers, the two differences from the overall mean add up.
    """
    fits = [_fit_newcomers(blocks, side, rows[side], rows[1 - side], weights[side]) for side in (USERS, ITEMS)]
    user, item = (fit.row for fit in fits)
    (sums,) = blocks.map(USERS, sum_neighbours, [padded(rows[ITEMS].vectors)])
    width, counts = user.vectors.shape[1], blocks.counts[USERS]
    totals = np.einsum("ij,ij->i", rows[USERS].regressors(), sums[:, :width]) + counts * rows[USERS].vectors[:, 0]
    product = user.vectors[0] @ item.regressors()[0] + item.vectors[0, 0]
    gap = fits[USERS].level + fits[ITEMS].level - totals.sum() / counts.sum() - product
    user.newcomer_offsets[0] = item.newcomer_offsets[0] = gap / 2
    return [
        replace(rows[side], newcomer_offsets=fits[1 - side].offsets).joined(fits[side].row) for side in (USERS, ITEMS)
    ]


def _fit_newcomers(
    blocks: BlockedRatings, side: int, own: RowPosteriors, other: RowPosteriors, weights: np.ndarray
) -> _NewcomerFit:
    """The one vector that best predicts the fitted values of all newcomers' ratings, and the variance around it.

    That is not the newcomers' mean vector, since people tend to rate what suits them. For the same reason no one
    vector fits every row of the other side: an item that divides opinion is rated mostly by its fans. What is left
    becomes that row's offset.
    """
    size = blocks.counts[side].sum()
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
    targets = np.einsum("ij,ij->i", regressors, sums[:, :width])
    change = np.linalg.solve(gram + np.diag([0, *ridge[1:]]), targets @ regressors)
    offsets = (targets - totals * (regressors @ change)) / (totals + _PRIOR_RATINGS / size)
    variances = shares @ (own.variances + np.square(deviations))
    # A newcomer's noise is uncertain too, which costs more when it is underrated than when it is overrated.
    levels = 1 / own.noise_weights
    typical = shares @ levels
    noise = typical + np.sqrt(shares @ np.square(levels - typical))
    row = RowPosteriors(*(np.array([part], np.float32) for part in (mean + change, variances, 1 / noise, 1, 0)))
    level = totals @ (regressors @ (mean + change) + other.vectors[:, 0])
    return _NewcomerFit(row, offsets.astype(np.float32), float(level))
