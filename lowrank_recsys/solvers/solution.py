"""What a solver of a whole matrix returns."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np


class Step(NamedTuple):
    """One iteration: the relative change of the estimate (1 at first), and the noise variance that it used."""

    change: float
    noise_variance: float


class Solution:
    """The posterior of a low-rank matrix. `matrix.Fit`, which users get, describes the attributes."""

    # For the pickles of earlier releases, which lack them.
    rank_probabilities: np.ndarray | None = None
    _column_noise: np.ndarray | None = None

    def __init__(
        self,
        *,
        matrix: np.ndarray,
        std: np.ndarray | Callable[[], np.ndarray],
        rank: int,
        noise_variance: float,
        converged: bool,
        history: Sequence[Any],
        solver: str,
        rank_probabilities: np.ndarray | None = None,
        column_noise: np.ndarray | None = None,
    ) -> None:
        self.matrix = matrix
        self._std = std
        self.rank = int(rank)
        self.noise_variance = float(noise_variance)
        self.converged = bool(converged)
        self.history = list(history)
        self.solver = solver
        self.rank_probabilities = rank_probabilities
        self._column_noise = column_noise

    @property
    def std(self) -> np.ndarray:
        if callable(self._std):
            self._std = self._std()
        return self._std

    @property
    def column_noise(self) -> np.ndarray:
        if self._column_noise is None:
            return np.full(self.matrix.shape[1], np.sqrt(self.noise_variance))
        return self._column_noise

    def __getstate__(self) -> dict[str, Any]:
        # The function behind a pending std holds the whole problem, and may not pickle.
        return {**self.__dict__, "_std": self.std}
