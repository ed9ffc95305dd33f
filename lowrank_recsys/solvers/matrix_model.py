"""The choice among the three solvers of a plain low-rank matrix."""

import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.solvers.measurements import Measurements
from lowrank_recsys.solvers.options import Options
from lowrank_recsys.solvers.paper import exact, iterative
from lowrank_recsys.solvers.solution import Solution
from lowrank_recsys.solvers.variational import solver as variational

_SOLVERS = {"factored": variational, "exact": exact, "iterative": iterative}


def fit_matrix(y: np.ndarray, measurements: Measurements, options: Options) -> Solution:
    """Fit the solver that `options` names. "auto" is the first of factored, exact and iterative that can serve."""
    name = _first_able(measurements, options) if options.solver == "auto" else options.solver
    return _SOLVERS[name].solve(y, measurements, options)


def _first_able(measurements: Measurements, options: Options) -> str:
    if options.preset:
        return "exact"
    if variational.refusal(measurements, options) is None:
        return "factored"
    try:
        exact.check_size(measurements)
    except InputError:
        return "iterative"
    return "exact"
