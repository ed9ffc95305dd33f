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
    ) -> None:
        self.matrix = matrix
        self._std = std
        self.rank = int(rank)
        self.noise_variance = float(noise_variance)
        self.converged = bool(converged)
        self.history = list(history)
        self.solver = solver

    @property
    def std(self) -> np.ndarray:
        if callable(self._std):
            self._std = self._std()
        return self._std

    def __getstate__(self) -> dict[str, Any]:
        # The function behind a pending std holds the whole problem, and may not pickle.
        return {**self.__dict__, "_std": self.std}
