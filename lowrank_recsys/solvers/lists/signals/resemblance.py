"""What the signals of attributes share: which attributes matter, and a row as a combination of the closest rows."""

import numpy as np
import scipy  # its optimize loads on first use, and is too slow to import for serving
from numba import float32, int64
from scipy import sparse

from lowrank_recsys._core.allocation import zeros
from lowrank_recsys._core.compiling import kernel
from lowrank_recsys._core.sparse import cells, only, take_rows, with_entries
from lowrank_recsys.solvers.context import Attributes
from lowrank_recsys.solvers.lists.links import PARTS, Parts, closest_items, parts_of

CLOSEST_ROWS = 200
CONJUGATE_STEPS = 12
# Multiplications for finding the closest rows. Beyond it, they are sought in a sample.
MOST_WORK = 3e9
# Pairs of rows from which the relevances are learnt.
SAMPLED_PAIRS = 30_000
# As a share of the largest. Even an attribute that seems useless may be all that a row has.
LEAST_RELEVANCE = 0.01


def checksums_of(attributes: Attributes) -> np.ndarray:
    """A number for each row that changes when its attributes do. It is 0 for a row with none."""
    return (attributes.values @ np.random.default_rng(0).uniform(1, 2, attributes.values.shape[1])).astype(np.float32)


def with_rows_replaced(old: sparse.csr_array, changed: np.ndarray, new: sparse.csr_array) -> sparse.csr_array:
    return (only(old, ~changed[cells(old)[0]]) + new).astype(np.float32).sorted_indices()


def placed(rows: sparse.csr_array, positions: np.ndarray, height: int) -> sparse.csr_array:
    """A matrix that has these rows at these positions, and nothing else."""
    row_at = np.full(height, -1)
    row_at[positions] = np.arange(len(positions))
    return take_rows(rows, row_at)


def relevances_of(attributes: Attributes, matrix: sparse.csr_array, seed: int) -> np.ndarray:
    """How well each attribute tells pairs of columns that share a row of `matrix` from random pairs, as shares.

    They are the coefficients of a non-negative ridge regression of that label on each attribute's inner product.
    """
    rng = np.random.default_rng(seed)
    n_attributes = int(attributes.groups.max(initial=-1)) + 1
    entries = rng.integers(matrix.nnz, size=SAMPLED_PAIRS)
    rows = np.searchsorted(matrix.indptr, entries, side="right") - 1
    partners = matrix.indices[rng.integers(matrix.indptr[rows], matrix.indptr[rows + 1])]
    first, second = np.tile(matrix.indices[entries], 2), np.append(partners, rng.permutation(partners))
    # A pair of one column with itself would make an id look relevant. Both of its labels go, to keep them balanced.
    distinct = np.tile((first != second).reshape(2, -1).all(axis=0), 2)
    if n_attributes < 2 or not distinct.any():
        return np.full(n_attributes, 1 / n_attributes, np.float32)
    by_group = sparse.csr_array(attributes.groups[:, None] == np.arange(n_attributes), dtype=np.float32)
    products = ((attributes.values[first[distinct]] * attributes.values[second[distinct]]) @ by_group).toarray()
    products = products - products.mean(axis=0, dtype=np.float64)
    labels = np.repeat([0.5, -0.5], len(products) // 2)
    # The ridge keeps an attribute that two rows seldom share from getting a large coefficient by chance.
    factor = np.linalg.cholesky(products.T @ products + 1e-3 * len(labels) * np.eye(n_attributes))
    found = scipy.optimize.nnls(factor.T, np.linalg.solve(factor, products.T @ labels))[0]
    found = np.maximum(found, LEAST_RELEVANCE * found.max() or 1.0)
    return (found / found.sum()).astype(np.float32)


def weighted(attributes: Attributes, relevances: np.ndarray) -> sparse.csr_array:
    """The attributes weighted by relevance, with rows of unit length."""
    values = attributes.values
    rows, columns = cells(values)
    entries = values.data * np.sqrt(relevances)[attributes.groups[columns]]
    lengths = np.sqrt(np.bincount(rows, entries**2, values.shape[0]))
    return with_entries(values, (entries / np.where(lengths > 0, lengths, 1)[rows]).astype(np.float32))


def ridge_weights(features: sparse.csr_array, wanted: np.ndarray, known: np.ndarray, ridge: float) -> sparse.csr_array:
    """A square matrix that gives each `wanted` row its regression weights on the closest `known` rows."""
    targets, sources = np.flatnonzero(wanted), np.flatnonzero(known)
    uses = [np.bincount(features[rows].indices, minlength=features.shape[1]) for rows in (targets, sources)]
    sources = sources[:: 1 + int(uses[0].astype(np.float64) @ uses[1] / MOST_WORK)]
    inner_products = closest_items(
        features[targets], features[sources].T.tocsr(), CLOSEST_ROWS, np.full(len(targets), -1)
    )
    closest = sparse.csr_array(
        (inner_products.data, sources[inner_products.indices].astype(np.int32), inner_products.indptr),
        shape=(len(targets), len(known)),
    )
    closest.sort_indices()
    closest.data = _solve_rows(parts_of(closest), parts_of(features), features.shape[1], ridge)
    return placed(closest, targets, len(wanted))


@kernel(PARTS, PARTS, int64, float32)
def _solve_rows(closest: Parts, features: Parts, width: int, ridge: float) -> np.ndarray:
    """solve(F @ F.T + ridge * I, row) for each row, by conjugate gradients. F holds its columns' features."""
    right_sides, members, row_starts = closest
    entries, columns, starts = features
    solution, combined = zeros(len(members), np.float32), zeros(width, np.float32)
    for row in range(len(row_starts) - 1):
        first, size = row_starts[row], row_starts[row + 1] - row_starts[row]
        residual, direction, image = zeros(size, np.float64), zeros(size, np.float64), zeros(size, np.float64)
        error = 0.0
        for at in range(size):
            residual[at] = direction[at] = right_sides[first + at]
            error += residual[at] ** 2
        enough = 1e-8 * error
        for _ in range(CONJUGATE_STEPS):
            if error <= enough:
                break
            for at in range(size):
                for cell in range(starts[members[first + at]], starts[members[first + at] + 1]):
                    combined[columns[cell]] += direction[at] * entries[cell]
            curvature = 0.0
            for at in range(size):
                product = ridge * direction[at]
                for cell in range(starts[members[first + at]], starts[members[first + at] + 1]):
                    product += combined[columns[cell]] * entries[cell]
                image[at] = product
                curvature += direction[at] * product
            step, earlier, error = error / curvature, error, 0.0
            for at in range(size):
                solution[first + at] += step * direction[at]
                residual[at] -= step * image[at]
                error += residual[at] ** 2
                for cell in range(starts[members[first + at]], starts[members[first + at] + 1]):
                    combined[columns[cell]] = 0
            for at in range(size):
                direction[at] = residual[at] + error / earlier * direction[at]
    return solution
