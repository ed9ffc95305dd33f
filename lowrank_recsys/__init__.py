"""Collaborative filtering and low-rank reconstruction with the Relevance Singular Vector Machine."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lowrank_recsys import _old_pickles
from lowrank_recsys._core.errors import InputError, Notice
from lowrank_recsys._core.lazy import lazy_exports
from lowrank_recsys._core.surprise_folder import ensure_surprise_folder

if TYPE_CHECKING:
    from lowrank_recsys.data import Ratings, load_ratings
    from lowrank_recsys.matrix import complete, reconstruct
    from lowrank_recsys.recommender import RSVM

__all__ = ["RSVM", "InputError", "Notice", "Ratings", "complete", "load_ratings", "reconstruct"]

_old_pickles.install()

_export = lazy_exports(
    __name__, {"recommender": ["RSVM"], "data": ["Ratings", "load_ratings"], "matrix": ["complete", "reconstruct"]}
)

ensure_surprise_folder()


def __getattr__(name: str) -> Any:
    return import_module("importlib.metadata").version("lowrank-recsys") if name == "__version__" else _export(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
