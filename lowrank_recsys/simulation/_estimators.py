"""The curves of the figures, by the names they have there."""

from functools import partial
from typing import Any

import numpy as np

from lowrank_recsys._matrix import complete, reconstruct
from lowrank_recsys.simulation._babacan import variational_bayes
from lowrank_recsys.simulation._bound import cramer_rao_bound
from lowrank_recsys.simulation._nuclear import nuclear_norm
from lowrank_recsys.simulation._problems import Problem
from lowrank_recsys.simulation._runner import Estimator


def rsvm(problem: Problem, **options: Any) -> np.ndarray:
    """The estimate of `complete` or `reconstruct`, whichever suits the problem, with their `options`."""
    if problem.setting.kind == "completion":
        return complete(problem.observed, **options).matrix
    return reconstruct(problem.y, problem.A, shape=problem.shape, **options).matrix


SCHATTEN = partial(rsvm, preset="paper", penalty="schatten", s=0.5)
LOGDET = partial(rsvm, preset="paper", penalty="logdet")

ESTIMATORS: dict[str, Estimator] = {
    "RSVM-SN": SCHATTEN,
    "RSVM-SN left": partial(SCHATTEN, sides="left"),
    "RSVM-SN right": partial(SCHATTEN, sides="right"),
    "RSVM-LD": LOGDET,
    "RSVM-LD left": partial(LOGDET, sides="left"),
    "RSVM-LD right": partial(LOGDET, sides="right"),
    "nuclear norm": nuclear_norm,
    "VB": variational_bayes,
    "default": rsvm,
    "bound": cramer_rao_bound,
}
