"""Broad tastes: a ridge regression of the users x items mask on itself, through its leading singular vectors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numba import float32, int32, int64
from scipy import sparse

from lowrank_recsys._core.allocation import zeros
from lowrank_recsys._core.compiling import kernel, reads
from lowrank_recsys._core.simd import LANES, load, splat, total
from lowrank_recsys._core.svd import thin_svd
from lowrank_recsys._core.threads import ThreadPool
from lowrank_recsys.solvers.blocks.block import RowBlock, padded, sum_neighbours
from lowrank_recsys.solvers.blocks.layout import split_rows
from lowrank_recsys.solvers.lists.candidates import Candidates
from lowrank_recsys.solvers.lists.links import coarse, count_powers
from lowrank_recsys.solvers.lists.query import Query, source_of
from lowrank_recsys.solvers.lists.signals.signal import Feature, Signal, Training, relative

MOST_RANK = 256
# One list reads all the items' vectors, and reading this many numbers takes about 5 ms.
ITEM_CELLS = 13_000_000
# A power step holds a vector for each user.
USER_CELLS = 200_000_000
POWER_STEPS = 4
# The mask's rows and columns are divided by their numbers of picks to these powers, which keeps active users and
# popular items from taking up every direction. An item of a history is damped by the third.
USER_DAMPING, ITEM_DAMPING, HISTORY_DAMPING = 0.35, 0.25, 0.4
# The ridge penalty, as a multiple of the smallest eigenvalue kept.
RIDGE = 3.0
# Below this share of the largest, a float32 eigenvalue is rounding error.
NEGLIGIBLE = 1e-5
# The ranker also gets the scores of the first quarter and sixteenth of the vectors, so that no rank need be chosen.
BANDS = {"broad": 16, "middle": 4, "fine": 1}
VIEW_WEIGHTS = {"all": 0.3, "ratings": 0.1, "counts": 0.1, "lately": 0.15, "recent": 0.05}


@dataclass(frozen=True, eq=False)
class Factors(Signal):
    """`vectors` are scaled for candidates. An item of a history has its vector times `history_scales`."""

    name = "factors"
    layout: ClassVar = {"vectors": ("items", "lanes"), "history_scales": ("items",), "eigenvalues": ("lanes",)}

    vectors: np.ndarray
    history_scales: np.ndarray
    eigenvalues: np.ndarray

    @classmethod
    def learn(cls, data: Training) -> Self:
        n_users, n_items = data.mask.shape
        # Vectors beyond a quarter of the shorter side would only memorise picks.
        rank = min(MOST_RANK, ITEM_CELLS // n_items, USER_CELLS // n_users, min(n_users, n_items) // 4)
        shape = n_items, max(rank // LANES, 1) * LANES
        return cls._from(np.random.default_rng(data.seed).standard_normal(shape, np.float32), POWER_STEPS, data)

    @property
    def rank(self) -> int:
        return max(int(np.count_nonzero(self.eigenvalues)), 1)

    def relearnt(self, data: Training) -> Self:
        start = self.vectors * count_powers(data.counts, -ITEM_DAMPING)[:, None]
        lengths = np.linalg.norm(start, axis=0)
        return self._from(start / lengths, 1, data) if lengths.all() else self.learn(data)

    @classmethod
    def _from(cls, vectors: np.ndarray, steps: int, data: Training) -> Self:
        """Subspace iteration on N'N, where N is the damped mask."""
        damping = count_powers(data.counts, -ITEM_DAMPING)[:, None]
        for _ in range(steps):
            image = _through_users(data.by_item, data.mask, padded(vectors * damping), data.pool)
            vectors, values, _ = thin_svd(image * damping, NEGLIGIBLE)
        vectors *= np.sqrt(values / (values + RIDGE * values[-1])).astype(np.float32)
        vectors /= damping
        return cls(padded(coarse(vectors)), _history_scales(data.counts), padded(values[None])[0])

    def updated(self, data: Training, outgrown: np.ndarray) -> Self:
        """An eigenvector's entry is its row of N'N V over the eigenvalue, with the other items' entries as they are."""
        if not len(outgrown):
            return self
        by_item = data.by_item[outgrown]
        users = np.unique(by_item.indices)
        damped = self.vectors * count_powers(data.counts, -2 * ITEM_DAMPING)[:, None]
        image = _through_users(by_item[:, users], data.mask[users], damped, data.pool)
        vectors, scales = self.vectors.copy(), self.history_scales.copy()
        vectors[outgrown] = coarse(image / np.where(self.eigenvalues > 0, self.eigenvalues, 1))
        scales[outgrown] = _history_scales(data.counts[outgrown])
        return replace(self, vectors=vectors, history_scales=scales)

    def tastes(self, query: Query, weights: np.ndarray) -> np.ndarray:
        """A vector for each row, from weights for the query's pairs."""
        weights, items, starts = query.parts(weights)
        return _weighted_sums(weights * self.history_scales[items], items, starts, self.vectors)

    def propose(self, query: Query, blend: np.ndarray) -> None:
        views = query.views
        weights = views["all"]
        if query.traits.ordered:
            shares = np.sqrt(query.by_row(weights**2) / np.maximum(query.by_row(views["recent"] ** 2), 1e-9))
            weights = weights + views["recent"] * shares[query.own[0]]
        # This signal comes first, so it writes the blend and saves two passes over it.
        np.matmul(self.tastes(query, weights), self.vectors.T, out=blend)
        blend[query.own] = 0
        blend *= 1 / np.maximum(blend.max(axis=1, keepdims=True), 1e-12)

    def features(self, query: Query, candidates: Candidates) -> Iterator[Feature]:
        tastes = np.stack([self.tastes(query, weights) for weights in query.views.values()], axis=1)
        lanes = self.vectors.shape[1] // LANES
        ends = np.array([LANES * max(lanes // share, 1) for share in BANDS.values()])
        scores = _partial_products(tastes, self.vectors, candidates.items, ends)
        for view, (broad, middle, fine) in zip(query.views, scores, strict=True):
            if view == "all":
                yield from relative("all, broad", broad, candidates, 0.25)
                yield from relative("all, middle", middle, candidates, 0.3)
            yield from relative(view, fine, candidates, VIEW_WEIGHTS.get(view, 0.0), source_of(view))


def _history_scales(counts: np.ndarray) -> np.ndarray:
    return count_powers(counts, -HISTORY_DAMPING - ITEM_DAMPING)


def _through_users(
    by_item: sparse.csr_array, by_user: sparse.csr_array, table: np.ndarray, pool: ThreadPool
) -> np.ndarray:
    """by_item @ diag(the users' damping ** 2) @ by_user @ table, for masks."""

    def product(mask: sparse.csr_array, table: np.ndarray) -> np.ndarray:
        block, found = RowBlock.of(mask), np.empty((mask.shape[0], table.shape[1]), np.float32)

        def fill(rows: slice) -> None:
            (found[rows],) = sum_neighbours(block.part(rows), table)

        pool.map(fill, split_rows(np.diff(mask.indptr), 1 + mask.nnz // 50_000))
        return found

    table = product(by_user, table)
    table *= count_powers(np.diff(by_user.indptr), -2 * USER_DAMPING)[:, None]
    return product(by_item, table)


@kernel(reads(float32), reads(int32), reads(int32), reads(float32, 2))
def _weighted_sums(weights: np.ndarray, items: np.ndarray, starts: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """csr_array((weights, items, starts)) @ vectors, which skips the many weights that are zero."""
    sums = zeros((len(starts) - 1, vectors.shape[1]), np.float32)
    for row in range(len(sums)):
        for at in range(starts[row], starts[row + 1]):
            if weights[at] != 0:
                weight, vector, own = weights[at], vectors[items[at]], sums[row]
                for column in range(len(own)):
                    own[column] += weight * vector[column]
    return sums


@kernel(reads(float32, 3), reads(float32, 2), reads(int64, 2), reads(int64))
def _partial_products(tastes: np.ndarray, vectors: np.ndarray, candidates: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """found[view, band, row, at] = tastes[row, view, : ends[band]] @ vectors[candidates[row, at], : ends[band]]."""
    n_rows, n_views, width = tastes.shape
    found = zeros((n_views, len(ends), n_rows, candidates.shape[1]), np.float32)
    for row in range(n_rows):
        for at in range(candidates.shape[1]):
            vector = candidates[row, at] * width
            for view in range(n_views):
                running, first, taste = splat(0), 0, (row * n_views + view) * width
                for band in range(len(ends)):
                    for lane in range(first, ends[band], LANES):
                        running = running + load(tastes, taste + lane) * load(vectors, vector + lane)
                    found[view, band, row, at], first = total(running), ends[band]
    return found
