"""The loops that score items for histories, each beside the NumPy line that it stands for."""

from typing import NamedTuple

import numpy as np
from numba import float32, int32, int64, types
from scipy import sparse

from lowrank_recsys._core.compiling import kernel, reads
from lowrank_recsys._core.simd import LANES, load, splat, total

# The entries, columns and row starts of a CSR matrix.
Parts = tuple[np.ndarray, np.ndarray, np.ndarray]
PARTS = types.Tuple([reads(float32), reads(int32), reads(int32)])


def parts_of(matrix: sparse.csr_array, entries: np.ndarray | None = None) -> Parts:
    """A matrix, perhaps with other entries, as the kernels take it."""
    entries = np.ascontiguousarray(matrix.data if entries is None else entries, np.float32)
    return entries, np.ascontiguousarray(matrix.indices, np.int32), np.ascontiguousarray(matrix.indptr, np.int32)


class Links(NamedTuple):
    """Weights from items to items: `diag(source) @ matrix @ diag(target)`, in float32."""

    matrix: sparse.csr_array
    source: np.ndarray
    target: np.ndarray

    def add_to(self, scores: np.ndarray, picks: Parts) -> None:
        """scores += picks @ links."""
        if self.matrix.nnz:
            _add_links(scores, picks, self.source, parts_of(self.matrix), self.target)

    def between(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """links[sources][:, targets], as a dense array."""
        if not self.matrix.nnz:
            return np.zeros((len(sources), len(targets)), np.float32)
        return self.source[sources, None] * self.matrix[sources][:, targets].toarray() * self.target[targets]


@kernel(float32[:, ::1], PARTS, reads(float32), PARTS, reads(float32))
def _add_links(scores: np.ndarray, picks: Parts, source: np.ndarray, links: Parts, target: np.ndarray) -> None:
    weights, items, row_starts = picks
    entries, columns, starts = links
    for row in range(len(scores)):
        own = scores[row]
        for pick in range(row_starts[row], row_starts[row + 1]):
            item = items[pick]
            factor = weights[pick] * source[item]
            if factor != 0:
                for at in range(np.uintp(starts[item]), np.uintp(starts[item + 1])):
                    column = np.uintp(columns[at])
                    own[column] += factor * entries[at] * target[column]


@kernel(float32[:, ::1], reads(float32), reads(float32))
def clip_scale_shift(scores: np.ndarray, scale: np.ndarray, shift: np.ndarray) -> None:
    """scores[:] = maximum(scores, 0) * scale + shift, in one pass."""
    for row in range(len(scores)):
        own = scores[row]
        for column in range(len(own)):
            own[column] = max(own[column], np.float32(0)) * scale[column] + shift[column]


@kernel(PARTS, PARTS, reads(int64, 2))
def sparse_products_at(picks: Parts, links: Parts, candidates: np.ndarray) -> np.ndarray:
    """take_along_axis(picks @ links, candidates, axis=1), for square links."""
    weights, items, row_starts = picks
    entries, columns, starts = links
    found, sums = np.empty(candidates.shape, np.float32), np.zeros(len(starts), np.float32)
    for row in range(len(found)):
        for item in candidates[row]:
            sums[item] = 0
        for pick in range(row_starts[row], row_starts[row + 1]):
            item, factor = items[pick], weights[pick]
            for at in range(np.uintp(starts[item]), np.uintp(starts[item + 1])):
                sums[np.uintp(columns[at])] += factor * entries[at]
        for at in range(candidates.shape[1]):
            found[row, at] = sums[candidates[row, at]]
    return found


@kernel(reads(float32, 2), reads(float32, 2), reads(int64, 2))
def dense_products_at(left: np.ndarray, right: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """take_along_axis(left @ right.T, candidates, axis=1), for tables of one width that are padded to whole lanes."""
    found, width = np.empty(candidates.shape, np.float32), left.shape[1]
    for row in range(len(found)):
        for at in range(candidates.shape[1]):
            running = splat(0)
            for lane in range(0, width, LANES):
                running = running + load(left, row * width + lane) * load(right, candidates[row, at] * width + lane)
            found[row, at] = total(running)
    return found


@kernel(reads(float32, 2), reads(int64), reads(int64))
def ranks_of(scores: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(scores[rows] >= scores[rows, columns][:, None]).sum(axis=1)."""
    ranks = np.empty(len(rows), np.int64)
    for cell in range(len(rows)):
        own, rank = scores[rows[cell]], 0
        score = own[columns[cell]]
        for column in range(len(own)):
            rank += own[column] >= score
        ranks[cell] = rank
    return ranks
