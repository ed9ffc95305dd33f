"""Follow added and removed picks without a new fit. Each function returns a new model and leaves the old one whole."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import cells, mask_of, only
from lowrank_recsys.solvers.context import Context
from lowrank_recsys.solvers.exposure.attributes import Imputed
from lowrank_recsys.solvers.exposure.fitting import fit_exposure, neighbours_for, with_attributes
from lowrank_recsys.solvers.exposure.model import Exposure
from lowrank_recsys.solvers.exposure.neighbours import CoPicks
from lowrank_recsys.solvers.exposure.popularity import count_powers, count_recent
from lowrank_recsys.solvers.exposure.regression import DIAGONAL
from lowrank_recsys.solvers.exposure.spectrum import ITEM_DAMPING, folded_in
from lowrank_recsys.solvers.exposure.state import State
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.rating_model import STALE_SHARE

# An item gets a new vector and new neighbours when its picks have grown by this factor, or from none.
OUTGROWN = 1.25


def update_exposure(
    exposure: Exposure,
    before: sparse.csr_array,
    matrix: sparse.csr_array,
    changes: sparse.csr_array,
    options: Options,
    context: Context,
) -> Exposure:
    """From a model of `before` to one of `matrix`, which differ in the cells of `changes`.

    New rows and columns come last. A user's list follows their history by itself, so only the items need work.
    """
    changed_picks = exposure.state.changed_picks + changes.nnz
    if changed_picks > STALE_SHARE * matrix.nnz:
        return fit_exposure(matrix, options, context, implicit=exposure.implicit)
    state = _grown(exposure.state, matrix.shape)
    users = np.flatnonzero(np.diff(changes.indptr))
    gained, lost = (
        np.bincount(rows.indices, minlength=matrix.shape[1])
        for rows in (matrix[users], before[users[users < before.shape[0]]])
    )
    state = replace(state, counts=(state.counts + gained - lost).astype(np.float32), changed_picks=changed_picks)
    if state.settings.uses_trend and changes.nnz:
        state = replace(state, recent_counts=count_recent(matrix, context.times, [state.settings.trend_half_life])[0])
    outgrown = np.flatnonzero(state.counts > OUTGROWN * state.row_counts)
    if len(outgrown):
        state = _relearnt(state, matrix, outgrown)
    return Exposure(with_attributes(state, matrix, options, context))


def reduce_exposure(
    exposure: Exposure,
    before: sparse.csr_array,
    matrix: sparse.csr_array,
    users: np.ndarray,
    items: np.ndarray,
    options: Options,
    context: Context,
) -> Exposure:
    """From a model of `before` to one of `matrix`, which has only the kept `users` and `items`, and maybe fewer picks.

    Popularity is counted again. The removed picks keep their share in the vectors and tables of the remaining items,
    except for those that have no pick left.
    """
    state = exposure.state
    changed_picks = state.changed_picks + before.nnz - matrix.nnz
    if changed_picks > STALE_SHARE * matrix.nnz:
        return fit_exposure(matrix, options, context, implicit=exposure.implicit)
    counts = np.bincount(matrix.indices, minlength=len(items)).astype(np.float32)
    picked, times = counts > 0, context.times if state.settings.uses_trend else None
    state = replace(
        state,
        vectors=state.vectors[items] * picked[:, None],
        neighbours=_among(state.neighbours[items][:, items], picked),
        new_neighbours=_among(state.new_neighbours[items][:, items], picked),
        successors=_among(state.successors[items][:, items], picked),
        counts=counts,
        recent_counts=count_recent(matrix, times, [state.settings.trend_half_life])[0],
        shrinkage=state.shrinkage[items] * picked,
        fit_counts=state.fit_counts[items] * picked,
        row_counts=state.row_counts[items] * picked,
        users=Imputed.empty((len(users), len(items))),
        items=Imputed.empty((len(items), len(items))),
        changed_picks=changed_picks,
    )
    return Exposure(with_attributes(state, matrix, options, context))


def _among(table: sparse.csr_array, kept: np.ndarray) -> sparse.csr_array:
    """The table without the entries in the rows and columns that are not kept."""
    rows, columns = cells(table)
    return only(table, kept[rows] & kept[columns])


def _grown(state: State, shape: tuple[int, int]) -> State:
    n_users, n_items = shape

    def longer(array: np.ndarray, length: int) -> np.ndarray:
        extra = length - len(array)
        return np.concatenate([array, np.zeros((extra, *array.shape[1:]), array.dtype)]) if extra else array

    def larger(table: sparse.csr_array, height: int = n_items) -> sparse.csr_array:
        starts = np.pad(table.indptr, (0, height - table.shape[0]), mode="edge")
        return sparse.csr_array((table.data, table.indices, starts), shape=(height, n_items))

    def with_rows(side: Imputed, height: int) -> Imputed:
        return Imputed(larger(side.rows, height), side.relevances, longer(side.checksums, height))

    return replace(
        state,
        vectors=longer(state.vectors, n_items),
        neighbours=larger(state.neighbours),
        new_neighbours=larger(state.new_neighbours),
        successors=larger(state.successors),
        shrinkage=longer(state.shrinkage, n_items),
        counts=longer(state.counts, n_items),
        recent_counts=longer(state.recent_counts, n_items),
        fit_counts=longer(state.fit_counts, n_items),
        row_counts=longer(state.row_counts, n_items),
        users=with_rows(state.users, n_users),
        items=with_rows(state.items, n_items),
    )


def _relearnt(state: State, matrix: sparse.csr_array, items: np.ndarray) -> State:
    """Give `items` the vectors and neighbours that their present picks imply, with the other items as they are."""
    settings, is_relearnt = state.settings, np.zeros(matrix.shape[1], dtype=bool)
    is_relearnt[items] = True
    users = np.unique(np.searchsorted(matrix.indptr, np.flatnonzero(is_relearnt[matrix.indices]), side="right") - 1)
    histories = mask_of(matrix[users])
    by_item = histories[:, items].T.tocsr()

    # An eigenvector's entry is its row of N'N V over the eigenvalue. The stored vectors carry a scale for each item.
    unscaled = state.vectors * count_powers(state.row_counts, -settings.factor_target)[:, None]
    vectors = state.vectors.copy()
    vectors[items] = folded_in(by_item, histories, state.counts, unscaled) / state.eigenvalues
    vectors[items] *= count_powers(state.counts[items], settings.factor_target - ITEM_DAMPING)[:, None]

    cosines = CoPicks(matrix).cosines(mask_of(matrix)[:, items].T.tocsr(), items, neighbours_for(matrix.shape[1]))
    rows, columns = cells(cosines)
    # A regression would need the cosines among the neighbours, so each cosine shrinks as that neighbour's own did.
    weights = cosines.data * np.where(state.shrinkage > 0, state.shrinkage, np.float32(1 / DIAGONAL))[columns]
    where = items[rows].astype(np.int32), columns
    links = sparse.csr_array((weights ** np.float32(settings.neighbour_power), where), shape=state.neighbours.shape)
    new_neighbours = _among(state.new_neighbours, ~is_relearnt) + links.maximum(links.T)
    row_counts = np.where(is_relearnt, state.counts, state.row_counts)
    return replace(state, vectors=vectors, new_neighbours=new_neighbours, row_counts=row_counts)
