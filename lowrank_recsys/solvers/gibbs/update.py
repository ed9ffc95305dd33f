"""Take new ratings into the rows that they concern, without a sweep over the others."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from lowrank_recsys.solvers.blocks.block import RowBlock
from lowrank_recsys.solvers.blocks.layout import ITEMS, USERS
from lowrank_recsys.solvers.gibbs.rows import RowPosteriors, RowPrior, solve_rows
from lowrank_recsys.solvers.units import Units

# A row with more new ratings than this share of its old ones is solved from scratch.
FRESH_SHARE = 0.5


def update_rows(
    rows: tuple[RowPosteriors, RowPosteriors],
    priors: tuple[RowPrior, RowPrior],
    noise_variance: float,
    units: Units,
    before: sparse.csr_array,
    ratings: sparse.csr_array,
    changes: sparse.csr_array,
) -> tuple[tuple[RowPosteriors, RowPosteriors], tuple[RowPrior, RowPrior]]:
    """Both sides, grown to the shape of `ratings`. New rows start as copies of the row for unseen ids.

    The sampled average is better than what `solve_rows` gives, so an established row only moves by the difference
    that the changes make to that solution.
    """
    users, items = (
        side[np.minimum(np.arange(count + 1), len(side) - 1)] for side, count in zip(rows, ratings.shape, strict=True)
    )
    user_prior, item_prior = (
        replace(prior, implicit=np.pad(prior.implicit, ((0, others - len(prior.implicit)), (0, 0))))
        for prior, others in zip(priors, ratings.shape[::-1], strict=True)
    )
    grown, grown_priors = (users, items), (user_prior, item_prior)

    def solve(
        side: int, matrix: sparse.csr_array, chosen: np.ndarray, weights: np.ndarray | None = None
    ) -> RowPosteriors:
        block = RowBlock.of(units.standardise_rows(matrix[chosen] if side == USERS else matrix[:, chosen].T))
        return solve_rows(side, block, grown[1 - side], grown_priors[side], noise_variance, weights)

    fresh, established = [], []
    for side, new_counts in enumerate(_counts(changes)):
        old_counts = np.pad(_counts(before)[side], (0, ratings.shape[side] - before.shape[side]))
        is_fresh = new_counts > FRESH_SHARE * old_counts
        fresh.append(np.flatnonzero(is_fresh))
        established.append(np.flatnonzero(~is_fresh & (new_counts > 0)))
    weights = [grown[side].noise_weights[established[side]] for side in (USERS, ITEMS)]
    # Fresh rows first, since the others are regressed on them; then users again, for the fresh items.
    for side in (USERS, ITEMS, USERS):
        if len(fresh[side]):
            grown[side][fresh[side]] = solve(side, ratings, fresh[side])
    for side in (USERS, ITEMS):
        if len(established[side]):
            old, new = (solve(side, matrix, established[side], weights[side]) for matrix in (before, ratings))
            moved = grown[side].vectors[established[side]] + (new.vectors - old.vectors)
            grown[side][established[side]] = replace(new, vectors=moved)
    return grown, grown_priors


def _counts(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    return np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=matrix.shape[1])
