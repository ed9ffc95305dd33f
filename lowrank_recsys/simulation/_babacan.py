"""The paper's Bayesian competitor: variational Bayes for matrix completion."""

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.simulation._problems import Problem

# The gamma priors' shape and rate, for data of unit power: next to no information.
VAGUE = 1e-6
# The noise starts at this share of the data's power. From all of it, true components are pruned with the false ones.
START_NOISE = 0.01
# A component that holds less than this share of the estimate's energy has been switched off by its precision.
NEGLIGIBLE = 1e-8


def variational_bayes(problem: Problem, *, tol: float = 1e-4, max_iter: int = 500) -> np.ndarray:
    """Complete a matrix by the method of Babacan, Luessi, Molina and Katsaggelos (2012).

    X = LR' with min(p, q) components. Column k of both factors has the precision gamma_k, which switches it off
    where it is not needed. Every row of both factors has a Gaussian posterior with a full covariance. The method
    is told neither the rank nor the noise, and starts from the SVD of the observed entries.

    Parameters
    ----------
    problem : Problem
        A completion problem.
    tol : float
        Stop when a sweep moves the estimate by this share of its norm.
    max_iter : int
        Stop here at the latest.

    Returns
    -------
    ndarray of shape (p, q)
        The estimate of X.

    Examples
    --------
    >>> from lowrank_recsys.simulation import Setting, nmse, variational_bayes
    >>> (problem,) = Setting().problems()
    >>> nmse(variational_bayes(problem), problem.truth) < -10
    True
    """
    if problem.setting.kind != "completion":
        raise InputError("variational_bayes is a method for completion. Use Setting('completion').")
    p, q = problem.shape
    scale = np.sqrt(np.mean(problem.y**2))
    observed = problem.observed / scale
    mask, data = 1.0 - np.isnan(observed), np.nan_to_num(observed)

    _, values, vectors = np.linalg.svd(data / mask.mean(), full_matrices=False)
    right = vectors.T * np.sqrt(values)
    right_moments = right[:, :, None] * right[:, None, :]
    gamma, beta = (p + q) / (2 * values + VAGUE), 1 / START_NOISE
    estimate = data
    for _ in range(max_iter):
        left, left_moments, _ = _update_rows(data, mask, right, right_moments, gamma, beta)
        right, right_moments, grams = _update_rows(data.T, mask.T, left, left_moments, gamma, beta)
        previous, estimate = estimate, left @ right.T
        gamma = (p + q + 2 * VAGUE) / (left_moments.sum(0).diagonal() + right_moments.sum(0).diagonal() + 2 * VAGUE)
        squared_error = np.vdot(data, data - 2 * estimate) + np.vdot(grams, right_moments)
        beta = (len(problem.y) + 2 * VAGUE) / (squared_error + 2 * VAGUE)

        energy = np.vdot(estimate, estimate)
        alive = (left**2).sum(0) * (right**2).sum(0) > NEGLIGIBLE * max(energy, 1.0)
        if not alive.any() or np.sum((estimate - previous) ** 2) <= tol**2 * energy:
            break
        if not alive.all():
            right, right_moments, gamma = right[:, alive], right_moments[:, alive][:, :, alive], gamma[alive]
    return estimate * scale


def _update_rows(
    data: np.ndarray, mask: np.ndarray, other: np.ndarray, other_moments: np.ndarray, gamma: np.ndarray, beta: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's posterior mean and second moment, and the other factor's second moments summed over its entries."""
    k = len(gamma)
    grams = (mask @ other_moments.reshape(-1, k * k)).reshape(-1, k, k)
    covariances = np.linalg.inv(beta * grams + np.diag(gamma))
    means = beta * (covariances @ (data @ other)[:, :, None])
    return means[:, :, 0], covariances + means * means.transpose(0, 2, 1), grams
