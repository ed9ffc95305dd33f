"""Opens the pickles of release 0.1, which name modules and classes that have since moved or gone.

A finder at the end of `sys.meta_path` supplies those modules. In them, a public name leads to its present home. An
internal class of a fitted model becomes a bare record of its fields, which `version_1_state` turns into what a model
file of that release held. So the solvers' classes are free to change.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple


class GibbsSweep(NamedTuple):
    """An entry of `history` in a pickled result of `complete`."""

    factors: int
    noise_variance: float


class VariationalSweep(NamedTuple):
    """An entry of `history` in a pickled result of `complete` or `reconstruct`."""

    change: float
    noise_variance: float
    rank: int


def _id_list(index: Any, role: str) -> list[Any]:
    return index.tolist()


_Record = SimpleNamespace
# For each module that is gone: what each of its names stands for. A string is the module that now has that name.
_OLD_MODULES: dict[str, dict[str, object]] = {
    "_errors": dict.fromkeys(["InputError", "Notice"], "_core.errors"),
    "_matrix": dict.fromkeys(["Fit", "complete", "reconstruct"], "matrix"),
    "recommender._estimator": {"NotFittedError": "recommender._state"},
    "recommender._exposure": {"Exposure": _Record},
    "recommender._fitted": {"Fitted": _Record},
    "recommender._ids": {"IdMap": _id_list},
    "solvers.covariance": {},
    "solvers.covariance.model": {"CovarianceModel": _Record},
    "solvers.covariance.newcomers": {"Population": _Record},
    "solvers.factored": {},
    "solvers.factored.chain": {"Sweep": GibbsSweep},
    "solvers.factored.model": {"FactoredModel": _Record},
    "solvers.factored.plain": {},
    "solvers.factored.plain.solver": {"Sweep": VariationalSweep},
    "solvers.factored.side": {"Rows": _Record, "RowPrior": _Record},
    "solvers.factored.table": {"Units": _Record},
}
_PREFIX = f"{__package__}."


class _OldModules:
    """A finder and loader, as `importlib` defines them, of the modules above."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in _OLD_MODULES:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name, value in _OLD_MODULES[module.__name__.removeprefix(_PREFIX)].items():
            setattr(module, name, getattr(import_module(_PREFIX + value), name) if isinstance(value, str) else value)


def install() -> None:
    sys.meta_path.append(_OldModules())


def version_1_state(fitted: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and arrays of format version 1, from the record of an old fitted model. Ids stay as they are."""
    kind, model = _model_arrays(fitted.model)
    title_of = {} if fitted.titles is None else dict(fitted.titles.items())
    header = {
        "kind": kind,
        "settings": vars(fitted.options),
        "scale": fitted.scale,
        "users": fitted.users,
        "items": fitted.items,
        "titles": [title_of.get(item) for item in fitted.items],
    }
    arrays = _csr_arrays("ratings/", fitted.source) | {f"model/{name}": array for name, array in model.items()}
    return header, arrays


def _csr_arrays(prefix: str, matrix: Any) -> dict[str, Any]:
    return {prefix + part: getattr(matrix, part) for part in ("data", "indices", "indptr")}


def _model_arrays(model: Any) -> tuple[str, dict[str, Any]]:
    import numpy as np  # not at the top, since every import of the package runs this module

    arrays = {"units": np.array([model.units.centre, model.units.spread], np.float64)}
    progress = [model.n_iter, model.converged, model.updated_ratings]
    if hasattr(model, "priors"):
        for side, rows, prior in zip(("user", "item"), model.rows, model.priors, strict=True):
            arrays |= {f"{side}_{name}": array for name, array in (vars(rows) | vars(prior)).items()}
        noise_variance = np.array(model.standard_noise_variance, np.float64)
        return "factored", arrays | {"noise_variance": noise_variance, "progress": np.array(progress, np.int64)}
    tables = ("mean", "variance", "left", "right", "projection", "centre", "coefficients")
    return "covariance", arrays | {name: getattr(model, name) for name in tables} | {
        "variances": np.array([model.standard_noise_variance, model.inflation], np.float64),
        "progress": np.array([model.rank, *progress], np.int64),
    }
