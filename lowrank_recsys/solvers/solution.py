"""What `complete` and `reconstruct` return."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np


class Step(NamedTuple):
    """One iteration: the relative change of the estimate (1 at first), and the noise variance that it used."""

    change: float
    noise_variance: float


class Solution:
    """The posterior of a low-rank matrix.

    Attributes
    ----------
    matrix : ndarray of shape (p, q)
        The posterior mean.
    std : ndarray of shape (p, q)
        The posterior standard deviation of each entry, without measurement noise. Computed on first use.
    rank : int
        How many directions stand out from the noise.
    noise_variance : float
        The estimated variance of a measurement's noise.
    converged : bool
        Whether the solver's own rule stopped it, and not the limit on iterations.
    history : list of named tuples
        One record an iteration; `pandas.DataFrame(history)` makes a table of them.
    solver : str
        The solver that ran.
    """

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

    def __repr__(self) -> str:
        return (
            f"Solution(shape={self.matrix.shape}, rank={self.rank}, noise_variance={self.noise_variance:.4g}, "
            f"converged={self.converged}, iterations={len(self.history)}, solver={self.solver!r})"
        )
