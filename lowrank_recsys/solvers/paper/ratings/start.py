"""The covariance that one side starts from, built from the mask alone. It is the general S of the paper's appendix."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse

from lowrank_recsys.solvers.blocks.local import LocalBlocks
from lowrank_recsys.solvers.mask_features import PLAIN, MaskFeatures, damping, mask_features
from lowrank_recsys.solvers.options import Options

# Chosen on validation splits of MovieLens 100K and FilmTrust: a row's own variance, and beside it the weights of the
# constant and of the mask features.
MOST_FEATURES = 32
SIZE, CONSTANT, SHARED = 0.4, 0.85, 0.57


@dataclass(frozen=True)
class StartCovariance:
    """S = SIZE (I + Phi Phi'). A row of Phi holds a constant and the row's mask features.

    A row that rated the columns c has the features damping(len(c)) * projection[c].sum(axis=0) - centre.
    """

    features: np.ndarray
    projection: np.ndarray
    centre: np.ndarray

    @classmethod
    def of_mask(cls, ratings: sparse.csr_array, options: Options) -> tuple[Self, Self]:
        with LocalBlocks(ratings, options.n_threads) as blocks:
            users, items = mask_features(blocks, MOST_FEATURES, np.random.default_rng(options.seed))
        return cls._of(users), cls._of(items)

    @classmethod
    def _of(cls, found: MaskFeatures) -> Self:
        features = np.column_stack([np.full(len(found.values), CONSTANT), SHARED * found.values[:, PLAIN:]])
        return cls(features, SHARED * found.projection, SHARED * found.centre)

    @classmethod
    def featureless(cls, rows: int, columns: int) -> Self:
        return cls(np.full((rows, 1), CONSTANT), np.zeros((columns, 0), np.float32), np.zeros(0, np.float32))

    def covariance(self) -> np.ndarray:
        return SIZE * (np.eye(len(self.features)) + self.features @ self.features.T)

    def regression(self) -> np.ndarray:
        """The matrix B for which, under S, a new row with features phi is expected to be phi' B X."""
        gram = self.features.T @ self.features
        return linalg.solve(gram + np.eye(len(gram)), self.features.T, assume_a="pos")


def features_of(columns: np.ndarray, projection: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The row of Phi for one that rated `columns`."""
    return np.append(CONSTANT, damping(np.array(len(columns))) * projection[columns].sum(axis=0) - centre)
