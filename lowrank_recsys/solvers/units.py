"""Standardise ratings, so that the solvers' constants hold on any rating scale."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

Moments = tuple[int, float, float]

_CHUNK = 100_000


def moments(values: np.ndarray) -> list[Moments]:
    """Count, mean and standard deviation of each chunk of `values`. Chunks avoid a float64 copy of the whole."""
    found = []
    for start in range(0, len(values), _CHUNK):
        part = values[start : start + _CHUNK].astype(np.float64)
        size = float(np.abs(part).max()) or 1.0  # so that squares neither overflow nor vanish
        part /= size
        found.append((len(part), float(part.mean()) * size, float(part.std()) * size))
    return found


@dataclass(frozen=True)
class Units:
    """The solvers work on standardised ratings, (rating - centre) / scale."""

    centre: float
    scale: float

    @classmethod
    def of(cls, parts: Iterable[Moments]) -> Self:
        """Pool the moments of chunks into the mean and standard deviation of all ratings."""
        counts, means, deviations = np.array(list(parts)).T
        shares, size = counts / counts.sum(), max(np.abs(means).max(), deviations.max()) or 1.0
        mean = float(means[0] + shares @ (means - means[0]))
        deviation = size * np.sqrt(shares @ ((deviations / size) ** 2 + ((means - mean) / size) ** 2))
        # Equal ratings have no variance; a tiny scale keeps their predictions equal and their deviations positive.
        return cls(mean, float(max(deviation, abs(mean) * 1e-12)) or 1e-12)

    def standardise(self, values: np.ndarray) -> np.ndarray:
        result = np.empty(len(values), np.float32)
        for start in range(0, len(values), _CHUNK):
            part = slice(start, start + _CHUNK)
            result[part] = (values[part].astype(np.float64) - self.centre) / self.scale
        return result

    def standardise_rows(self, ratings: sparse.sparray) -> sparse.csr_array:
        rows = ratings.tocsr()
        return sparse.csr_array((self.standardise(rows.data), rows.indices, rows.indptr), rows.shape)
