"""Fit the exposure model: learn from all but some hidden picks, choose the settings on those, and learn from all."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from lowrank_recsys._core.progress import report
from lowrank_recsys._core.simd import LANES
from lowrank_recsys._core.sparse import mask_of, only
from lowrank_recsys._core.threads import ThreadPool, single_threaded_blas
from lowrank_recsys.solvers.blocks.block import RowBlock
from lowrank_recsys.solvers.blocks.layout import ITEMS, USERS, BlockedRatings
from lowrank_recsys.solvers.blocks.local import LocalBlocks
from lowrank_recsys.solvers.context import NO_CONTEXT, Context
from lowrank_recsys.solvers.exposure.attributes import impute_items, impute_users
from lowrank_recsys.solvers.exposure.evidence import Evidence
from lowrank_recsys.solvers.exposure.histories import Dislikes
from lowrank_recsys.solvers.exposure.holdout import hold_out
from lowrank_recsys.solvers.exposure.model import Exposure
from lowrank_recsys.solvers.exposure.neighbours import all_cosines, successors
from lowrank_recsys.solvers.exposure.popularity import HALF_LIVES, count_recent, usable_times
from lowrank_recsys.solvers.exposure.regression import regression_weights, shrinkage
from lowrank_recsys.solvers.exposure.search import choose_settings
from lowrank_recsys.solvers.exposure.spectrum import power_step
from lowrank_recsys.solvers.exposure.state import State
from lowrank_recsys.solvers.options import Options

MOST_RANK = 256
# One list reads all the items' vectors, and reading this many numbers takes about 5 ms.
ITEM_CELLS = 13_000_000
# A power step holds a vector for each user.
USER_CELLS = 200_000_000
POWER_STEPS = 4
# Neighbours an item. A large catalogue gets fewer, down to the least, to stay within the entries of the whole table.
NEIGHBOURS, LEAST_NEIGHBOURS, NEIGHBOUR_ENTRIES = 200, 60, 6_000_000
# Every block of items needs the histories to find its neighbours. Beyond this many picks, a sample of users serves.
MOST_SAMPLED_PICKS = 30_000_000

_TASK = "Learning who picks what"
_STEPS = POWER_STEPS + 3


def fit_exposure(
    matrix: sparse.csr_array, options: Options, context: Context = NO_CONTEXT, *, implicit: bool = False
) -> Exposure:
    """Fit a matrix of ratings or, if `implicit`, of counts. The same data and seed give the same model."""
    sample, times = matrix, usable_times(context.times)
    if matrix.nnz > MOST_SAMPLED_PICKS:
        sizes = np.diff(matrix.indptr)
        kept = np.repeat(_sampled_users(sizes, options), sizes)
        sample, times = only(matrix, kept), None if times is None else times[kept]
    with LocalBlocks(matrix, options.n_threads) as blocks:
        state = _fit(blocks, sample, times, options, implicit)
    return Exposure(with_attributes(state, matrix, options, context))


def fit_exposure_on(blocks: BlockedRatings, options: Options, *, implicit: bool = False) -> Exposure:
    """Fit ratings or counts that are held in blocks, perhaps on a cluster, without times or attributes."""
    kept = _sampled_users(blocks.counts[USERS], options)
    items, values = blocks.map(USERS, _rows_of, per_row=(kept,))
    starts = np.append(0, np.cumsum(blocks.counts[USERS] * kept)).astype(np.int32)
    values = values.astype(np.float64) * blocks.units.scale + blocks.units.centre
    sample = sparse.csr_array((values, items, starts), shape=(len(kept), len(blocks.counts[ITEMS])))
    return Exposure(_fit(blocks, sample, None, options, implicit))


def with_attributes(state: State, matrix: sparse.csr_array, options: Options, context: Context) -> State:
    """Take in the attributes that `state` has not seen."""
    return replace(
        state,
        users=impute_users(state.users, context.users, matrix, options.seed),
        items=impute_items(state.items, context.items, matrix, state.fit_counts > 0, options.seed),
    )


def neighbours_for(n_items: int) -> int:
    return min(NEIGHBOURS, max(LEAST_NEIGHBOURS, NEIGHBOUR_ENTRIES // n_items))


def _sampled_users(sizes: np.ndarray, options: Options) -> np.ndarray:
    return np.random.default_rng(options.seed).random(len(sizes)) < MOST_SAMPLED_PICKS / sizes.sum()


def _rows_of(block: RowBlock, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    span, flags = slice(block.indptr[0], block.indptr[-1]), np.repeat(kept, np.diff(block.indptr))
    return block.indices[span][flags], block.values[span][flags]


def _fit(
    blocks: BlockedRatings, sample: sparse.csr_array, times: np.ndarray | None, options: Options, implicit: bool
) -> State:
    """`sample` has the rows of all users or of some, and `times` belongs to it."""
    rng = np.random.default_rng(options.seed)
    n_users, n_items = sample.shape
    dislikes = Dislikes() if implicit else Dislikes.of(float(sample.data.min()), blocks.units)

    def learn(hidden: np.ndarray, vectors: np.ndarray, steps: range, with_successors: bool) -> Evidence:
        shown, left_out = only(sample, ~hidden), mask_of(only(sample, hidden))
        for step in steps:
            report(_TASK, step, _STEPS)
            spectrum = power_step(blocks, left_out, vectors)
            vectors = spectrum.vectors
        report(_TASK, steps.stop, _STEPS)
        shown_times = None if times is None else times[~hidden]
        cosines = all_cosines(blocks, shown, left_out, neighbours_for(n_items))
        weights = regression_weights(blocks, cosines)
        return Evidence(
            n_users=n_users,
            implicit=implicit,
            dislikes=dislikes,
            counts=blocks.counts[ITEMS] - np.bincount(left_out.indices, minlength=n_items),
            spectrum=spectrum,
            regression_weights=weights,
            shrinkage=shrinkage(weights, cosines),
            successors=successors(shown, shown_times, rng)
            if with_successors and shown_times is not None
            else sparse.csr_array((n_items, n_items), dtype=np.float32),
            recent_counts=dict(zip(HALF_LIVES, count_recent(shown, shown_times, HALF_LIVES), strict=True)),
        )

    with single_threaded_blas(), ThreadPool(options.n_threads, most=4) as pool:
        holdout = hold_out(sample, times, rng)
        start = rng.standard_normal((n_items, _most_rank(blocks)), dtype=np.float32)
        evidence = learn(holdout.hidden, start, range(POWER_STEPS), True)
        settings = choose_settings(evidence, holdout, pool)
        # Twice the rank lets the last of the chosen vectors settle too.
        start = evidence.spectrum.vectors[:, : 2 * settings.rank]
        del evidence, holdout
        last_step = range(POWER_STEPS + 1, POWER_STEPS + 2)
        evidence = learn(np.zeros(sample.nnz, dtype=bool), start, last_step, settings.successor_weight > 0)
    report(_TASK, _STEPS, _STEPS)
    return evidence.state(settings)


def _most_rank(blocks: BlockedRatings) -> int:
    """A multiple of the kernels' lanes. Vectors beyond a quarter of the shorter side would only memorise picks."""
    n_users, n_items = map(len, blocks.counts)
    rank = min(MOST_RANK, ITEM_CELLS // n_items, USER_CELLS // n_users, min(n_users, n_items) // 4)
    return max(rank // LANES, 1) * LANES
