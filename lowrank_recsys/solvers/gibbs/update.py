"""Take added and removed ratings into the rows that they concern, without a sweep over the others."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from lowrank_recsys.solvers.blocks.block import RowBlock
from lowrank_recsys.solvers.blocks.layout import ITEMS, USERS
from lowrank_recsys.solvers.context import Context
from lowrank_recsys.solvers.gibbs.fold_in import FoldIn
from lowrank_recsys.solvers.gibbs.rows import Posterior, RowPosteriors
from lowrank_recsys.solvers.units import Units

# A row is solved from scratch if the changed ratings are more than this share of its earlier ones.
FRESH_SHARE = 0.5

Pair = tuple[np.ndarray, np.ndarray]


def rating_counts(matrix: sparse.csr_array) -> Pair:
    return np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=matrix.shape[1])


def rearranged(posterior: Posterior, sources: Pair) -> Posterior:
    """A copy whose users and items are the present ones at `sources`, where -1 is a new one without ratings."""
    rows = tuple(side[np.append(source, -1)] for side, source in zip(posterior.rows, sources, strict=True))
    priors = tuple(
        replace(prior, implicit=prior.implicit[source] * (source >= 0)[:, None])
        for prior, source in zip(posterior.priors, sources[::-1], strict=True)
    )
    return replace(posterior, rows=rows, priors=priors)


def reset_unrated(posterior: Posterior, counts: Pair, context: Context) -> None:
    """In place, give each row without ratings what its attributes say, or else the unseen row."""
    for rows, effects, count, attributes in zip(
        posterior.rows, posterior.effects, counts, (context.users, context.items), strict=True
    ):
        unrated = np.flatnonzero(count == 0)
        rows[unrated] = rows[-1:]
        if effects is not None and attributes is not None:
            described = unrated[np.diff(attributes.values.indptr)[unrated] > 0]
            rows.vectors[described], rows.variances[described] = effects.unrated(attributes.values[described])


def follow_changes(
    posterior: Posterior,
    units: Units,
    before: sparse.csr_array,
    after: sparse.csr_array,
    changed: Pair,
    context: Context,
) -> None:
    """In place, move the rows from the ratings `before` to those `after`. `changed` counts each row's changes.

    The sampled average is better than a fold-in, so an established row only moves by the difference that the changes
    make to its fold-in.
    """
    touched = [np.flatnonzero(changes) for changes in changed]
    old, new = ([matrix[touched[USERS]], _columns(matrix, touched[ITEMS])] for matrix in (before, after))

    def solve(side: int, ratings: sparse.csr_array, chosen: np.ndarray, start: RowPosteriors | None) -> RowPosteriors:
        block = RowBlock.of(units.standardise_rows(ratings if chosen.all() else ratings[np.flatnonzero(chosen)]))
        used = np.zeros(ratings.shape[1], bool)
        used[block.indices] = True
        block = replace(block, indices=(np.cumsum(used, dtype=np.int32) - 1)[block.indices])
        effects, attributes, rows = posterior.effects[side], (context.users, context.items)[side], touched[side][chosen]
        offsets = 0.0 if effects is None or attributes is None else effects.prior_offsets(attributes.values[rows])
        return FoldIn(posterior, side).solve(block, np.flatnonzero(used), offsets, start)

    rated = [np.diff(ratings.indptr) > 0 for ratings in new]
    fresh = [changed[side][touched[side]] > FRESH_SHARE * np.diff(old[side].indptr) for side in (USERS, ITEMS)]
    # Fresh rows first, since the others are regressed on them; then users again, for the fresh items.
    for side in (USERS, ITEMS, USERS):
        if (chosen := rated[side] & fresh[side]).any():
            posterior.rows[side][touched[side][chosen]] = solve(side, new[side], chosen, None)
    for side in (USERS, ITEMS):
        if (chosen := rated[side] & ~fresh[side]).any():
            start = posterior.rows[side][touched[side][chosen]]
            old_rows, new_rows = (solve(side, ratings[side], chosen, start) for ratings in (old, new))
            moved = start.vectors + (new_rows.vectors - old_rows.vectors)
            posterior.rows[side][touched[side][chosen]] = replace(start, vectors=moved, variances=new_rows.variances)


def _columns(matrix: sparse.csr_array, columns: np.ndarray) -> sparse.csr_array:
    return matrix[:, columns].T.tocsr()
