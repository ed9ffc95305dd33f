"""The paper's convex competitor: the least nuclear norm within a ball around the measurements."""

import math
from collections.abc import Callable

import numpy as np

from lowrank_recsys._core.errors import notify
from lowrank_recsys.simulation._problems import Problem

# The threshold on singular values, as a share of the root mean square singular value of X. It only sets the speed.
STEP = 0.4
# Douglas-Rachford converges for any relaxation under 2, and is quickest near this one.
RELAXATION = 1.7
NEWTON_STEPS = 50
NEWTON_TOLERANCE = 1e-9

Projection = Callable[[np.ndarray], np.ndarray]


def nuclear_norm(problem: Problem, *, tol: float = 1e-4, max_iter: int = 5000) -> np.ndarray:
    """Minimise ||X||_* subject to ||y - A vec(X)|| <= sigma sqrt(m + sqrt(8m)). It is told the true sigma.

    Douglas-Rachford splitting alternates between shrinking the singular values and projecting on the constraint.

    Parameters
    ----------
    problem : Problem
        A completion or reconstruction problem.
    tol : float
        Stop when the shrunk and the projected matrix differ by this share of their norm.
    max_iter : int
        Stop here at the latest, with a notice.

    Returns
    -------
    ndarray of shape (p, q)
        The estimate of X.

    Examples
    --------
    >>> from lowrank_recsys.simulation import Setting, nmse, nuclear_norm
    >>> (problem,) = Setting().problems()
    >>> nmse(nuclear_norm(problem), problem.truth) < -10
    True
    """
    m = len(problem.y)
    radius = math.sqrt(problem.setting.noise_variance * (m + math.sqrt(8 * m)))
    # The transpose is the unknown, because its rows laid end to end are vec(X).
    state = np.zeros(problem.shape[::-1])
    if np.linalg.norm(problem.y) <= radius:
        return state.T
    project = _onto_ball(problem, radius) if problem.setting.kind == "completion" else _onto_ellipsoid(problem, radius)
    feasible = project(state)
    threshold = STEP * float(np.linalg.norm(feasible)) / math.sqrt(min(problem.shape) * problem.setting.fraction)
    for _ in range(max_iter):
        gap = _shrink_singular_values(2 * feasible - state, threshold) - feasible
        if np.vdot(gap, gap) <= tol**2 * np.vdot(feasible, feasible):
            break
        state += RELAXATION * gap
        feasible = project(state)
    else:
        notify("Nuclear-norm minimisation stopped short of its tolerance. Raise max_iter.")
    return feasible.T


def _shrink_singular_values(matrix: np.ndarray, threshold: float) -> np.ndarray:
    """Through the smaller Gram matrix: quicker than an SVD, and only values that are cut anyway lose digits."""
    if matrix.shape[0] < matrix.shape[1]:
        return _shrink_singular_values(matrix.T, threshold).T
    squares, vectors = np.linalg.eigh(matrix.T @ matrix)
    kept = 1.0 - threshold / np.sqrt(np.maximum(squares, threshold**2))
    return matrix @ ((vectors * kept) @ vectors.T)


def _onto_ball(problem: Problem, radius: float) -> Projection:
    places = problem.A.indices  # type: ignore[union-attr]

    def project(matrix: np.ndarray) -> np.ndarray:
        vector = matrix.flatten()
        residual = vector[places] - problem.y
        distance = math.sqrt(residual @ residual)
        if distance > radius:
            vector[places] = problem.y + residual * (radius / distance)
        return vector.reshape(matrix.shape)

    return project


def _onto_ellipsoid(problem: Problem, radius: float) -> Projection:
    left, gains, right = problem._sensing.svd
    target = left.T @ problem.y
    # With m > pq, part of y is out of any X's reach. If that alone breaks the constraint, least squares comes nearest.
    slack = math.sqrt(max(radius**2 - float(np.sum((problem.y - left @ target) ** 2)), 0.0))
    squares = gains**2

    def project(matrix: np.ndarray) -> np.ndarray:
        residual = gains * (right @ matrix.ravel()) - target
        remaining = _pull_in(residual, squares, slack)
        return matrix - (((residual - remaining) / gains) @ right).reshape(matrix.shape)

    return project


def _pull_in(residual: np.ndarray, squares: np.ndarray, radius: float) -> np.ndarray:
    """residual / (1 + mu squares) for the least mu >= 0 that brings it within `radius`, by Newton on 1 / norm."""
    if radius == 0:
        return np.zeros_like(residual)
    multiplier = 0.0
    for _ in range(NEWTON_STEPS):
        damping = 1.0 + multiplier * squares
        remaining = residual / damping
        norm = math.sqrt(remaining @ remaining)
        if norm <= radius * (1 + NEWTON_TOLERANCE):
            break
        multiplier += (norm / radius - 1) * norm**2 / (remaining @ (remaining * squares / damping))
    return remaining
