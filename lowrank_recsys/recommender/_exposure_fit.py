"""Fit the exposure model: a ridge regression of the mask on itself, through its leading singular vectors.

The mask is first damped, N = diag(n_u^-1/4) M diag(n_i^-1/8), so that heavy users and popular items do not take up
every direction. Ridge regression keeps the share v / (v + ridge) of an eigenvector of N'N with eigenvalue v. Niches
too small for the leading vectors are served by each item's closest neighbours in N'N. The rank, the ridge and the
neighbours' weight are chosen by how well they find ratings that were hidden from them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from lowrank_recsys._progress import report
from lowrank_recsys.recommender._exposure import Exposure
from lowrank_recsys.recommender._kernels import best_columns, closest_items
from lowrank_recsys.recommender._sparse import cells, mask_of, only, with_entries

# On validation splits of four real sets, these powers came within 2% of each set's best NDCG.
USER_DAMPING = 0.25
ITEM_DAMPING = 0.125
# Twice as many vectors gained 1% of NDCG at a million ratings, for twice the time.
RANK = 128
RANK_FOR_MANY_RATINGS = 256
MANY_RATINGS = 3_000_000
# The rank is cut so that an array of vectors stays near 100 MB, but never below the least.
VECTOR_CELLS = 26_000_000
LEAST_RANK = 16
POWER_STEPS = 5
# Below this share of the largest, a float32 eigenvalue is rounding error.
NEGLIGIBLE = 1e-5

NEIGHBOURS = 20
# Multiplications for the neighbours, which go to the rarest items first: the vectors serve the others well.
NEIGHBOUR_WORK_PER_RATING = 50
MOST_NEIGHBOUR_WORK = 2e9

HIDDEN_SHARE = 0.1
PROBE_USERS = 1500
PROBE_CELLS = 30_000_000
PROBE_DEPTH = 20
# As shares of the largest eigenvalue. Each search starts at the first value, which wins where nothing tells them apart.
RIDGES = (0.06, 0.5, 0.18, 0.02, 0.007)
RANK_SHARES = (1.0, 0.5, 0.25)
NEIGHBOUR_WEIGHTS = (0.0, 0.3, 1.0, 3.0)

# Few enough to stay in the processor's cache.
_GATHERED_CELLS = 100_000
_TASK = "Learning who picks what"
_STEPS = POWER_STEPS + 3


@dataclass(frozen=True)
class _Spectrum:
    """Leading eigenvalues and eigenvectors of N'N, largest first."""

    values: np.ndarray
    vectors: np.ndarray

    def filtered(self, rank: int, ridge: float) -> np.ndarray:
        values = self.values[:rank]
        return self.vectors[:, :rank] * np.sqrt(values / (values + ridge * values[0]))


def fit_exposure(ratings: sparse.csr_array, seed: int) -> Exposure:
    """The same ratings and seed give the same model."""
    rng = np.random.default_rng(seed)
    counts = np.bincount(ratings.indices, minlength=ratings.shape[1])
    item_damping = (np.maximum(counts, 1) ** -ITEM_DAMPING).astype(np.float32)
    damped = _damped(ratings, item_damping)
    popularity = (counts / counts.sum()).astype(np.float32)
    probed, hidden = _hide(damped, rng)
    shown = only(damped, ~hidden)

    vectors = rng.standard_normal((ratings.shape[1], _rank(ratings)), dtype=np.float32)
    for step in range(POWER_STEPS):
        report(_TASK, step, _STEPS)
        spectrum = _power_step(shown, vectors)
        vectors = spectrum.vectors

    def assemble(
        spectrum: _Spectrum, near: sparse.csr_array | None, rank: int, ridge: float, weight: float
    ) -> Exposure:
        if near is None or not weight:
            near = sparse.csr_array((len(counts), len(counts)), dtype=np.float32)
        rows, columns = cells(near)
        scale = np.float32(weight / (ridge * spectrum.values[0])) * item_damping[rows] / item_damping[columns]
        vectors = spectrum.filtered(rank, ridge) / item_damping[:, None]
        return Exposure(vectors, item_damping**2, with_entries(near, near.data * scale), popularity)

    report(_TASK, POWER_STEPS, _STEPS)
    near = _neighbours(shown, spectrum)
    quality = _judge(shown[probed], with_entries(damped, hidden)[probed])
    del shown
    report(_TASK, POWER_STEPS + 1, _STEPS)
    rank, ridge, weight = _search(lambda *choice: quality(assemble(spectrum, near, *choice)), len(spectrum.values))
    report(_TASK, POWER_STEPS + 2, _STEPS)
    spectrum = _power_step(damped, vectors)
    exposure = assemble(spectrum, _neighbours(damped, spectrum) if weight else None, rank, ridge, weight)
    report(_TASK, _STEPS, _STEPS)
    return exposure


def _damped(ratings: sparse.csr_array, item_damping: np.ndarray) -> sparse.csr_array:
    counts = np.diff(ratings.indptr)
    entries = np.repeat((np.maximum(counts, 1) ** -USER_DAMPING).astype(np.float32), counts)
    entries *= item_damping[ratings.indices]
    return with_entries(ratings, entries)


def _rank(ratings: sparse.csr_array) -> int:
    wanted = RANK_FOR_MANY_RATINGS if ratings.nnz >= MANY_RATINGS else RANK
    return min(wanted, max(LEAST_RANK, VECTOR_CELLS // ratings.shape[1]), ratings.shape[1])


def _power_step(damped: sparse.csr_array, vectors: np.ndarray) -> _Spectrum:
    """Multiply by N'N and take the result's SVD, which nears the spectrum as `vectors` near the eigenvectors."""
    image = np.zeros_like(vectors)
    step = VECTOR_CELLS // vectors.shape[1]
    for start in range(0, damped.shape[0], step):
        block = damped[start : start + step] if damped.shape[0] > step else damped
        image += block.T @ (block @ vectors)
    precise = image.astype(np.float64)
    squares, rotation = np.linalg.eigh(precise.T @ precise)
    del precise
    kept = np.flatnonzero(squares > NEGLIGIBLE**2 * squares[-1])[::-1]
    values = np.sqrt(squares[kept])
    return _Spectrum(values.astype(np.float32), image @ (rotation[:, kept] / values).astype(np.float32))


def _neighbours(damped: sparse.csr_array, spectrum: _Spectrum) -> sparse.csr_array:
    """By how much the largest entries off the diagonal of N'N exceed the spectrum's, in the cheapest rows."""
    work = mask_of(damped).T @ np.diff(damped.indptr).astype(np.float32)
    order = np.argsort(work, kind="stable")
    budget = min(NEIGHBOUR_WORK_PER_RATING * damped.nnz, MOST_NEIGHBOUR_WORK)
    wanted = np.zeros(damped.shape[1], dtype=bool)
    wanted[order] = np.cumsum(work[order], dtype=np.float64) <= budget
    near = closest_items(only(damped, wanted[damped.indices]).T.tocsr(), damped, NEIGHBOURS)
    rows, columns = cells(near)
    step = _GATHERED_CELLS // len(spectrum.values)
    for span in (slice(start, start + step) for start in range(0, near.nnz, step)):
        near.data[span] -= (spectrum.vectors[rows[span]] * spectrum.vectors[columns[span]]) @ spectrum.values
    return only(near, near.data > 0)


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


def _search(quality: Callable[[int, float, float], float], full_rank: int) -> tuple[int, float, float]:
    """The best rank, ridge and weight of the neighbours, one at a time."""
    quality = cache(quality)
    ranks = [math.ceil(share * full_rank) for share in RANK_SHARES]
    ridge = max(RIDGES, key=lambda ridge: quality(ranks[0], ridge, 0.0))
    rank = max(ranks, key=lambda rank: quality(rank, ridge, 0.0))
    return rank, ridge, max(NEIGHBOUR_WEIGHTS, key=lambda weight: quality(rank, ridge, weight))
