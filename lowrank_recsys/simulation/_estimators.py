"""The curves of the figures, by the names they have there."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from lowrank_recsys.matrix import complete, reconstruct
from lowrank_recsys.simulation._babacan import variational_bayes
from lowrank_recsys.simulation._bound import cramer_rao_bound
from lowrank_recsys.simulation._nuclear import nuclear_norm
from lowrank_recsys.simulation._problems import Problem
from lowrank_recsys.simulation._runner import Estimator
from lowrank_recsys.solvers import Entries, Operator, Options, solve_altered


def rsvm(problem: Problem, **options: str | float | None) -> np.ndarray:
    """Return the estimate of `complete` or `reconstruct`, whichever suits the problem, with their `options`.

    Examples
    --------
    >>> from lowrank_recsys.simulation import Setting, nmse, rsvm
    >>> (problem,) = Setting().problems()
    >>> nmse(rsvm(problem), problem.truth) < -10
    True
    """
    arguments: dict[str, Any] = options
    if problem.setting.kind == "completion":
        return complete(problem.observed, **arguments).matrix
    return reconstruct(problem.y, problem.A, shape=problem.shape, **arguments).matrix


def altered_rsvm(problem: Problem, changes: Mapping[str, Any], **options: Any) -> np.ndarray:
    """The paper's algorithm with `changes` to the authors' settings. NaN if they make its arithmetic break down."""
    entries = problem._sensing.entries
    measurements = Entries(*entries, problem.shape) if entries else Operator(problem.A, problem.shape)
    return solve_altered(problem.y, measurements, Options(**options), changes)


def altered(estimator: Estimator, changes: Mapping[str, Any]) -> Estimator:
    """An RSVM curve with other settings. What they do not touch stays the same object, so that figures share it."""
    if not isinstance(estimator, partial):
        return estimator
    if settings := {name: value for name, value in changes.items() if name != "s"}:
        estimator = partial(altered_rsvm, changes=settings, **estimator.keywords)
    if "s" in changes and estimator.keywords.get("s") not in (None, changes["s"]):
        estimator = partial(estimator, s=changes["s"])
    return estimator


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
