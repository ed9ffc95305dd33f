"""The paper's ansatz X = alpha_L^(-1/2) U alpha_R^(-1/2) (eq:X_doubleprior_1), along the prior's eigenvectors."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lowrank_recsys.solvers.paper.updates import KroneckerPrior


@dataclass(frozen=True)
class Basis:
    """X = left_root U right_root', with U white under the prior.

    `left` and `right` hold the eigenvectors, and `variances` (p x q) the eigenvalues of K_R ⊗ K_L.
    """

    left: np.ndarray
    right: np.ndarray
    left_root: np.ndarray
    right_root: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, prior: KroneckerPrior) -> Self:
        (left_values, left), (right_values, right) = spectrum(prior.left), spectrum(prior.right)
        roots = left * np.sqrt(left_values), right * np.sqrt(right_values)
        return cls(left, right, *roots, np.outer(left_values, right_values))

    def colour(self, white: np.ndarray) -> np.ndarray:
        """X from U, for one matrix or a stack."""
        return self.left_root @ white @ self.right_root.T

    def colour_adjoint(self, matrices: np.ndarray) -> np.ndarray:
        return self.left_root.T @ matrices @ self.right_root

    def moments(
        self, mean: np.ndarray, variance: np.ndarray, left: np.ndarray | None, right: np.ndarray | None
    ) -> dict[str, Any]:
        """The posterior's fields from U's mean and variance, and its covariance summed over columns and over rows."""
        return {
            "mean": self.colour(mean),
            "left_moment": None if left is None else self.left_root @ (mean @ mean.T + left) @ self.left_root.T,
            "right_moment": None if right is None else self.right_root @ (mean.T @ mean + right) @ self.right_root.T,
            "energy": float(np.vdot(self.variances, mean**2 + variance)),
        }


def spectrum(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, none negative, and eigenvectors. Those of a diagonal matrix are the axes, in order."""
    if np.count_nonzero(covariance) == np.count_nonzero(covariance.diagonal()):
        return np.maximum(covariance.diagonal(), 0.0), np.eye(len(covariance))
    values, vectors = np.linalg.eigh(covariance)
    return np.maximum(values, 0.0), vectors
