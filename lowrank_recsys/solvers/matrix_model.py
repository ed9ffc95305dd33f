"""The choice among the three solvers of a plain low-rank matrix."""

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.solvers.measurements import Measurements
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.paper import exact, iterative
from lowrank_recsys.solvers.solution import Solution
from lowrank_recsys.solvers.variational import solver as variational

_SOLVERS = {"factored": variational, "sampled": variational, "exact": exact, "iterative": iterative}


def fit_matrix(y: np.ndarray, measurements: Measurements, options: Options) -> Solution:
    return _SOLVERS[solver_for(measurements, options)].solve(y, measurements, options)


def solver_for(measurements: Measurements, options: Options) -> str:
    """The solver that `options` names. "auto" is the first of factored, exact and iterative that can serve."""
    if options.solver != "auto":
        return options.solver
    if options.preset:
        return "exact"
    if variational.refusal(measurements, options) is None:
        return "factored"
    try:
        exact.check_size(measurements)
    except InputError:
        return "iterative"
    return "exact"
