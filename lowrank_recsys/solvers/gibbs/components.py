"""The singular components of the fitted matrix, and which of them are relevant."""

from dataclasses import dataclass

import numpy as np

# All sizes below are relative to the largest component that noise alone could show in the ratings.
# The components of real ratings fade slowly, and thanks to the mask features even very small ones help to predict.
NEGLIGIBLE = 0.012
# A matrix of exactly low rank shows a spectral gap: a size above 1, then one below BELOW_GAP and GAP_RATIO times less.
BELOW_GAP, GAP_RATIO = 0.5, 5.0


@dataclass(frozen=True)
class Components:
    """A side's `vectors @ changes[side] + shifts[side]` gives the same ratings, from centred, orthogonal factors.

    `sizes` are the factors' sizes, largest first. Each row counts by its share of the ratings.
    """

    sizes: np.ndarray
    changes: tuple[np.ndarray, np.ndarray]
    shifts: tuple[np.ndarray, np.ndarray]

    def express(self, side: int, vectors: np.ndarray) -> np.ndarray:
        return vectors @ self.changes[side].astype(np.float32) + self.shifts[side].astype(np.float32)

    def relevant(self) -> int:
        """How many leading components to keep."""
        before, after = self.sizes[:-1], self.sizes[1:]
        gaps = np.flatnonzero((before > 1) & (after < BELOW_GAP) & (before > GAP_RATIO * after))
        return int(gaps[0]) + 1 if len(gaps) else int((self.sizes > NEGLIGIBLE).sum())


def singular_components(vectors: list[np.ndarray], counts: tuple[np.ndarray, ...], noise_variance: float) -> Components:
    """The SVD of the factors' product, after moving each side's mean factor into the biases."""
    centres, roots = [], []
    for rows, count in zip(vectors, counts, strict=True):
        shares = (count / count.sum()).astype(np.float32)
        centre = shares @ rows[:, 1:]
        weighted = (rows[:, 1:] - centre) * np.sqrt(shares)[:, None]
        gram = (weighted.T @ weighted).astype(np.float64)
        centres.append(centre.astype(np.float64))
        roots.append(np.linalg.cholesky(gram + np.eye(len(gram)) * (1e-5 * np.trace(gram) + 1e-20)))
    left, sizes, right = np.linalg.svd(roots[0].T @ roots[1])
    changes, shifts = [], []
    for side, directions in enumerate((right.T, left)):
        change = np.eye(len(sizes) + 1)
        change[1:, 1:] = roots[1 - side] @ directions / np.sqrt(sizes)
        change[1:, 0] = centres[1 - side]
        changes.append(change)
        shifts.append(np.concatenate([[-centres[0] @ centres[1] / 2], -centres[side] @ change[1:, 1:]]))
    # The edge of the spectrum of a random matrix with this many rows, columns and entries.
    noise_edge = sum(np.sqrt(np.count_nonzero(count)) for count in counts) * np.sqrt(noise_variance / counts[0].sum())
    return Components(sizes / noise_edge, (changes[0], changes[1]), (shifts[0], shifts[1]))
