"""Which item a user picks next, judged by which items they have rated, whatever the ratings were.

This project's extension. With x a user's row of the mask, item j has the weight

    max(0, sum_i x_i weights_i vectors_i . vectors_j + (x neighbours)_j) + popularity_j,

and its chance of being picked is its share of the weights. Nothing is stored for a user, so a newcomer is served
like anyone else.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from lowrank_recsys._core.sparse import csr_from_arrays, csr_to_arrays, mask_of, with_entries


@dataclass(frozen=True, eq=False)
class Exposure:
    """All float32. Popularity sums to 1, about the weight that one rating spreads, so it fades as ratings come."""

    vectors: np.ndarray
    weights: np.ndarray
    neighbours: sparse.csr_array
    popularity: np.ndarray

    def pick_weights(self, rated: sparse.csr_array) -> np.ndarray:
        """A new (users, items) float32 array, from the stored entries of the users' rows."""
        if rated.shape[0] == 1:
            # For one user, building sparse matrices would take longer than the arithmetic.
            mask = np.zeros(rated.shape[1], np.float32)
            mask[rated.indices] = 1
            taste = self.weights[rated.indices] @ self.vectors[rated.indices]
            scores = (self.vectors @ taste + self.neighbours.T @ mask)[None]
        else:
            scores = (with_entries(rated, self.weights[rated.indices]) @ self.vectors) @ self.vectors.T
            if self.neighbours.nnz:
                near = (mask_of(rated) @ self.neighbours).tocoo()
                scores[near.coords] += near.data
        np.maximum(scores, 0, out=scores)
        scores += self.popularity
        return scores

    def to_arrays(self) -> dict[str, np.ndarray]:
        dense = {"vectors": self.vectors, "weights": self.weights, "popularity": self.popularity}
        return dense | csr_to_arrays(self.neighbours, "neighbours/")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], n_items: int) -> Self:
        """Raises KeyError or ValueError where the arrays do not fit together."""
        vectors, weights, popularity = (
            arrays[name].astype(np.float32, copy=False) for name in ("vectors", "weights", "popularity")
        )
        if vectors.ndim != 2 or not (vectors.shape[:1] == weights.shape == popularity.shape == (n_items,)):
            raise ValueError("the exposure model is not one of these items")
        neighbours = csr_from_arrays(arrays, "neighbours/", (n_items, n_items))
        return cls(vectors, weights, neighbours.astype(np.float32), popularity)
