"""The leading eigenvectors of N'N, where N = diag(n_u ** -a) M diag(n_i ** -b) is the damped mask of the picks."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lowrank_recsys._core.svd import thin_svd
from lowrank_recsys.solvers.blocks.block import padded, sum_neighbours
from lowrank_recsys.solvers.blocks.layout import ITEMS, USERS, BlockedRatings
from lowrank_recsys.solvers.exposure.popularity import count_powers
from lowrank_recsys.solvers.exposure.settings import Settings

# The exponents a and b keep active users and popular items from taking up every direction.
USER_DAMPING, ITEM_DAMPING = 0.35, 0.25
# Below this share of the largest, a float32 eigenvalue is rounding error.
NEGLIGIBLE = 1e-5


class Spectrum(NamedTuple):
    """Eigenvalues, largest first, and the (items, rank) eigenvectors, in float32."""

    values: np.ndarray
    vectors: np.ndarray

    def filtered(self, settings: Settings) -> np.ndarray:
        """Vectors F with F F' = (N'N + ridge)^-1 N'N at this rank: the ridge regression of N on itself."""
        values = self.values[: settings.rank]
        return self.vectors[:, : settings.rank] * np.sqrt(values / (values + np.float32(settings.ridge) * values[-1]))


def power_step(blocks: BlockedRatings, hidden: sparse.csr_array, vectors: np.ndarray) -> Spectrum:
    """Multiply by N'N, without the `hidden` picks, and take the result's SVD. Repeating this nears the spectrum."""
    by_user = count_powers(blocks.counts[USERS] - np.diff(hidden.indptr), -2 * USER_DAMPING)[:, None]
    counts = blocks.counts[ITEMS] - np.bincount(hidden.indices, minlength=hidden.shape[1])
    by_item = (count_powers(counts, -ITEM_DAMPING) * (counts > 0))[:, None]
    image = padded(vectors)
    image *= by_item
    for side, left_out, damping in ((USERS, hidden, by_user), (ITEMS, hidden.T, by_item)):
        table, (image,) = image, blocks.map(side, sum_neighbours, (image,))
        if hidden.nnz:
            image -= left_out @ table
        image *= damping
    vectors, values, _ = thin_svd(image, NEGLIGIBLE)
    return Spectrum(values.astype(np.float32), vectors)


def folded_in(
    by_item: sparse.csr_array, histories: sparse.csr_array, counts: np.ndarray, vectors: np.ndarray
) -> np.ndarray:
    """Some items' rows of N'N V, but for the items' own damping.

    `histories` is the mask of the users who picked them, and `by_item` is their rows of its transpose. Its columns
    belong to `counts` and `vectors`.
    """
    by_user = count_powers(np.diff(histories.indptr), -2 * USER_DAMPING)[:, None]
    return by_item @ (by_user * (histories @ (count_powers(counts, -ITEM_DAMPING)[:, None] * vectors)))
