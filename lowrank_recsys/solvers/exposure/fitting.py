"""Fit the exposure model: a ridge regression of the mask on itself, through its leading singular vectors.

The mask is first damped, N = diag(n_u^-1/4) M diag(n_i^-1/8), so that heavy users and popular items do not take up
every direction. Ridge regression keeps the share v / (v + ridge) of an eigenvector of N'N with eigenvalue v. Niches
too small for the leading vectors are served by each item's closest neighbours in N'N. The rank, the ridge and the
neighbours' weight are chosen by how well they find ratings that were hidden from them.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lowrank_recsys._core.progress import report
from lowrank_recsys._core.sparse import cells, only, with_entries
from lowrank_recsys._core.threads import ThreadPool, single_threaded_blas
from lowrank_recsys._core.top_k import best_columns
from lowrank_recsys.solvers.exposure.model import Exposure
from lowrank_recsys.solvers.exposure.spectrum import Spectrum, missed_neighbours, power_step

# On validation splits of four real sets, these powers came within 2% of each set's best NDCG.
USER_DAMPING = 0.25
ITEM_DAMPING = 0.125
# At a million ratings, twice as many vectors gained only 1% of NDCG; more ratings can fill more.
RANK = 128
RANK_FOR_MANY_RATINGS = 256
MANY_RATINGS = 3_000_000
# The rank is cut so that an array of vectors stays near 100 MB, but never below the least.
VECTOR_CELLS = 26_000_000
LEAST_RANK = 16
POWER_STEPS = 5

HIDDEN_SHARE = 0.1
PROBE_USERS = 1500
PROBE_CELLS = 20_000_000
PROBE_DEPTH = 20
# As shares of the largest eigenvalue. Each search starts at the first value, which wins where nothing tells them apart.
RIDGES = (0.06, 0.5, 0.18, 0.02, 0.007)
RANK_SHARES = (1.0, 0.5, 0.25)
NEIGHBOUR_WEIGHTS = (0.0, 0.3, 1.0, 3.0)

_TASK = "Learning who picks what"
_STEPS = POWER_STEPS + 3


class _Choice(NamedTuple):
    rank: int
    ridge: float
    neighbour_weight: float


def fit_exposure(ratings: sparse.csr_array, seed: int, n_threads: int | None = None) -> Exposure:
    """The same ratings and seed give the same model."""
    rng = np.random.default_rng(seed)
    counts = np.bincount(ratings.indices, minlength=ratings.shape[1])
    damped = _damped(ratings, _item_damping(counts))
    with single_threaded_blas(), ThreadPool(n_threads, most=4) as pool:
        choice, spectrum = _choose(damped, counts, rng, pool)
        report(_TASK, _STEPS - 1, _STEPS)
        spectrum = power_step(damped, spectrum.vectors, pool)
        near = missed_neighbours(damped, spectrum) if choice.neighbour_weight else None
    report(_TASK, _STEPS, _STEPS)
    return _assemble(spectrum, near, counts, choice)


def _choose(
    damped: sparse.csr_array, counts: np.ndarray, rng: np.random.Generator, pool: ThreadPool
) -> tuple[_Choice, Spectrum]:
    """The settings that best find some hidden ratings, and the spectrum of the other ratings."""
    probed, hidden = _hide(damped, rng)
    shown = only(damped, ~hidden)
    vectors = rng.standard_normal((damped.shape[1], _rank(damped)), dtype=np.float32)
    for step in range(POWER_STEPS):
        report(_TASK, step, _STEPS)
        spectrum = power_step(shown, vectors, pool)
        vectors = spectrum.vectors
    report(_TASK, POWER_STEPS, _STEPS)
    near = missed_neighbours(shown, spectrum)
    report(_TASK, POWER_STEPS + 1, _STEPS)
    ndcg = _judge(shown[probed], with_entries(damped, hidden)[probed])
    choice = _search(lambda choice: ndcg(_assemble(spectrum, near, counts, choice)), len(spectrum.values), pool)
    return choice, spectrum


def _assemble(spectrum: Spectrum, near: sparse.csr_array | None, counts: np.ndarray, choice: _Choice) -> Exposure:
    """The regression, with the items' damping undone. For small v, the share v / (v + ridge) is v / ridge."""
    damping, values = _item_damping(counts), spectrum.values[: choice.rank]
    ridge = choice.ridge * values[0]
    vectors = spectrum.vectors[:, : choice.rank] * np.sqrt(values / (values + ridge))
    vectors /= damping[:, None]
    if near is None or not choice.neighbour_weight:
        near = sparse.csr_array((len(counts), len(counts)), dtype=np.float32)
    rows, columns = cells(near)
    neighbours = with_entries(near, near.data * (choice.neighbour_weight / ridge) * damping[rows] / damping[columns])
    return Exposure(vectors, damping**2, neighbours, (counts / counts.sum()).astype(np.float32))


def _item_damping(counts: np.ndarray) -> np.ndarray:
    return (np.maximum(counts, 1) ** -ITEM_DAMPING).astype(np.float32)


def _damped(ratings: sparse.csr_array, item_damping: np.ndarray) -> sparse.csr_array:
    counts = np.diff(ratings.indptr)
    entries = np.repeat((np.maximum(counts, 1) ** -USER_DAMPING).astype(np.float32), counts)
    entries *= item_damping[ratings.indices]
    return with_entries(ratings, entries)


def _rank(ratings: sparse.csr_array) -> int:
    wanted = RANK_FOR_MANY_RATINGS if ratings.nnz >= MANY_RATINGS else RANK
    return min(wanted, max(LEAST_RANK, VECTOR_CELLS // ratings.shape[1]), ratings.shape[1])


def _hide(ratings: sparse.csr_array, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A sample of the users, and a flag for each rating that hides a share of theirs, but never all."""
    counts = np.diff(ratings.indptr)
    size = min(PROBE_USERS, max(1, PROBE_CELLS // ratings.shape[1]))
    users = np.sort(rng.permutation(np.flatnonzero(counts > 1))[:size])
    hidden = np.zeros(ratings.nnz, dtype=bool)
    for start, count in zip(ratings.indptr[users], counts[users], strict=True):
        hidden[start + rng.permutation(count)[: max(1, round(HIDDEN_SHARE * count))]] = True
    return users, hidden


def _judge(shown: sparse.csr_array, hidden: sparse.csr_array) -> Callable[[Exposure], float]:
    """A function that sums, over these users, the NDCG with which a model finds their hidden ratings."""
    wanted, seen = hidden.toarray(), cells(shown)
    discounts = 1 / np.log2(2 + np.arange(min(PROBE_DEPTH, shown.shape[1])))
    ideal = np.cumsum(discounts)[np.minimum(wanted.sum(axis=1), len(discounts)) - 1]

    def quality(exposure: Exposure) -> float:
        scores = exposure.pick_weights(shown)
        scores[seen] = -np.inf
        hits = np.take_along_axis(wanted, best_columns(scores, PROBE_DEPTH), axis=1)
        return float((hits @ discounts / ideal).sum())

    return quality


def _search(quality: Callable[[_Choice], float], full_rank: int, pool: ThreadPool) -> _Choice:
    """The best ridge, then the best rank, then the best weight of the neighbours."""
    quality = cache(quality)

    def best(choices: Sequence[_Choice]) -> _Choice:
        return choices[int(np.argmax(pool.map(quality, choices)))]

    choice = best([_Choice(full_rank, ridge, 0.0) for ridge in RIDGES])
    choice = best([choice._replace(rank=math.ceil(share * full_rank)) for share in RANK_SHARES])
    return best([choice._replace(neighbour_weight=weight) for weight in NEIGHBOUR_WEIGHTS])
