"""The paper's two low-rank penalties, as rules that turn a second moment into the next prior covariance."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Penalty:
    """Log-determinant or Schatten-s penalty. The first is the limit s -> 0 of the second."""

    name: str = "logdet"
    s: float = 0.5

    @property
    def exponent(self) -> float:
        return 1.0 if self.name == "logdet" else 1.0 - self.s / 2.0

    def covariance(self, moment: np.ndarray) -> np.ndarray:
        """The inverse of the paper's precision update (eq:alpha_schatten, eq:alpha_rsvm), up to a constant factor.

        `moment` is the bracket of those equations, epsilon included. Balancing sets the factor afterwards.
        """
        if self.exponent == 1.0:
            return moment
        values, vectors = np.linalg.eigh(moment)
        return (vectors * np.maximum(values, 0.0) ** self.exponent) @ vectors.T

    def covariance_with_same_trace(self, moment: np.ndarray) -> np.ndarray:
        """`covariance`, rescaled so that prior and posterior hold the same energy."""
        shaped = self.covariance(moment)
        total = np.trace(shaped)
        return shaped * (np.trace(moment) / total) if total > 0 else shaped
