"""The Cramér-Rao bound for a matrix of known rank."""

import math

import numpy as np
from scipy.linalg import lapack

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.simulation._problems import MAX_CELLS, Problem

# A Fisher information whose inverse has a larger trace than this is singular but for rounding.
SINGULAR = 1e11


def cramer_rao_bound(problem: Problem) -> float:
    """Return the least expected squared error of an unbiased estimator that knows the rank.

    It is sigma^2 tr((T'A'AT)^-1), where the columns of T are an orthonormal basis of the tangent space of the
    rank-r matrices at the true X. Among the estimators of `simulate`, it gives the bound's curve.

    Returns
    -------
    float
        NaN where the bound does not exist: with fewer than r(p + q - r) measurements, or with a row or column that
        has fewer than r observed entries.

    Examples
    --------
    With every entry observed, it is the noise variance times the r(p + q - r) unknowns:

    >>> from lowrank_recsys.simulation import Setting, cramer_rao_bound
    >>> (problem,) = Setting(p=15, q=30, rank=3, fraction=1).problems()
    >>> round(cramer_rao_bound(problem) / problem.setting.noise_variance)
    126
    """
    (p, q), rank = problem.shape, problem.setting.rank
    freedom = rank * (p + q - rank)
    if len(problem.y) < freedom:
        return math.nan
    if freedom * p * q > MAX_CELLS:
        raise InputError(
            f"The bound at {p} x {q}, rank {rank} needs {freedom * p * q:,} cells; the limit is {MAX_CELLS:,}. "
            "Leave the bound out at this size."
        )
    left, _, right = np.linalg.svd(problem.truth)
    tangent = np.hstack([np.kron(right[:rank].T, np.eye(p)), np.kron(right[rank:].T, left[:, :rank])])
    measured = problem.A @ tangent
    factor, failed = lapack.dpotrf(measured.T @ measured)
    trace = math.inf if failed else float(np.sum(lapack.dtrtri(factor)[0] ** 2))
    return problem.setting.noise_variance * trace if trace < SINGULAR else math.nan
