"""The structure of N'N for a damped mask N: its leading eigenvectors, and the large entries that they miss."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import cells, mask_of, only
from lowrank_recsys._core.svd import thin_svd
from lowrank_recsys._core.threads import ThreadPool
from lowrank_recsys.solvers.exposure.neighbours import closest_items

# Below this share of the largest, a float32 eigenvalue is rounding error.
NEGLIGIBLE = 1e-5
# One thread's share of the vectors: long enough for vector instructions, and small beside the whole.
VECTORS_AT_ONCE = 64
# Gathered vectors that stay in the processor's cache.
GATHERED_CELLS = 100_000

NEIGHBOURS = 20
# Multiplications for the neighbours, which go to the rarest items first: the vectors serve the others well.
NEIGHBOUR_WORK_PER_RATING = 50
MOST_NEIGHBOUR_WORK = 2e9


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues, largest first, and the (items, rank) eigenvectors, in float32."""

    values: np.ndarray
    vectors: np.ndarray


def power_step(damped: sparse.csr_array, vectors: np.ndarray, pool: ThreadPool) -> Spectrum:
    """Multiply by N'N and take the result's SVD, which nears the spectrum as `vectors` near the eigenvectors."""
    shares = np.hsplit(vectors, range(VECTORS_AT_ONCE, vectors.shape[1], VECTORS_AT_ONCE))
    image = np.hstack(pool.map(lambda share: damped.T @ (damped @ share), shares))
    vectors, values, _ = thin_svd(image, NEGLIGIBLE)
    return Spectrum(values.astype(np.float32), vectors)


def missed_neighbours(damped: sparse.csr_array, spectrum: Spectrum) -> sparse.csr_array:
    """By how much the largest entries off the diagonal of N'N exceed the spectrum's, in the cheapest rows."""
    work = mask_of(damped).T @ np.diff(damped.indptr).astype(np.float32)
    order = np.argsort(work, kind="stable")
    budget = min(NEIGHBOUR_WORK_PER_RATING * damped.nnz, MOST_NEIGHBOUR_WORK)
    wanted = np.zeros(damped.shape[1], dtype=bool)
    wanted[order] = np.cumsum(work[order], dtype=np.float64) <= budget
    near = closest_items(only(damped, wanted[damped.indices]).T.tocsr(), damped, NEIGHBOURS)
    rows, columns = cells(near)
    step = GATHERED_CELLS // len(spectrum.values)
    for span in (slice(start, start + step) for start in range(0, near.nnz, step)):
        near.data[span] -= (spectrum.vectors[rows[span]] * spectrum.vectors[columns[span]]) @ spectrum.values
    return only(near, near.data > 0)
