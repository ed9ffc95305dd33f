"""Features of users and items from who rated what, whatever the ratings were. This project's extension."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds


def mask_features(ratings: sparse.csr_array, dimensions: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """(users, d) and (items, d) float32 features, d <= `dimensions`: centred, with mean squared row norm 1."""
    mask = sparse.csr_array((np.ones(ratings.nnz), ratings.indices, ratings.indptr), shape=ratings.shape)
    found = []
    for side in (mask, mask.T):
        rows, columns = (np.maximum(side.sum(axis=axis), 1.0) for axis in (1, 0))
        scaled = sparse.diags_array(rows**-0.5) @ side @ sparse.diags_array(columns**-0.25)
        if min(side.shape) <= dimensions + 1:
            vectors, values, _ = np.linalg.svd(scaled.toarray(), full_matrices=False)
        else:
            vectors, values, _ = svds(scaled, dimensions, v0=rng.standard_normal(min(side.shape)))
        features = (vectors * values)[:, np.argsort(-values)[:dimensions]]
        features -= features.mean(axis=0)
        size = np.sqrt((features**2).sum(axis=1).mean())
        found.append((features / size if size > 1e-6 else np.zeros_like(features)).astype(np.float32))
    return found[0], found[1]
