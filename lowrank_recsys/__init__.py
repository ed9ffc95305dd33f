"""Collaborative filtering and low-rank reconstruction with the Relevance Singular Vector Machine."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lowrank_recsys._core.errors import InputError, Notice

if TYPE_CHECKING:
    from lowrank_recsys.data import Ratings, load_ratings
    from lowrank_recsys.matrix import complete, reconstruct
    from lowrank_recsys.recommender import RSVM

__all__ = ["RSVM", "InputError", "Notice", "Ratings", "complete", "load_ratings", "reconstruct"]

# Imported on first use, so that the command's --help does not wait for pandas and numba.
_HOMES = {
    "RSVM": "recommender",
    "Ratings": "data",
    "load_ratings": "data",
    "complete": "matrix",
    "reconstruct": "matrix",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("lowrank-recsys")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
