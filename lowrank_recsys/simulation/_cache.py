"""Finished draws on disk: one small JSON file for each setting, estimator and seed."""

import json
import os
import pickle
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import joblib
import numpy as np

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.files import check_output, replacing
from lowrank_recsys.simulation._problems import Setting

# For each batch, a (repeats, 2) array: each draw's squared error and the squared norm of its X.
Batches = dict[int, np.ndarray]


def make_folder(path: str | os.PathLike[str]) -> Path:
    """Create a folder that can be written to, or say why not."""
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder} as a folder: {error.strerror}. Choose another place.") from error
    check_output(folder / ".probe")
    return folder


def key_of(setting: Setting, estimator: Any, seed: int) -> str | None:
    """What a result is filed under, whatever the estimator is called. None for one that cannot be identified."""
    try:
        return joblib.hash((repr(setting), _identity(estimator), seed))
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError):
        return None


def _identity(value: Any) -> Any:
    """Something that pickles alike in every run, and differs when an estimator's settings do."""
    if isinstance(value, partial):
        keywords = {name: _identity(given) for name, given in value.keywords.items()}
        return _identity(value.func), [_identity(given) for given in value.args], keywords
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, [_identity(constant) for constant in value.co_consts]
    if not isinstance(value, FunctionType):
        return value
    if str(value.__module__).startswith("lowrank_recsys."):
        return value.__name__
    enclosed = [_identity(cell.cell_contents) for cell in value.__closure__ or ()]
    constants = {name: value.__globals__.get(name) for name in value.__code__.co_names}
    constants = {name: given for name, given in constants.items() if isinstance(given, int | float | str)}
    name = value.__module__, value.__qualname__
    return name, _identity(value.__code__), value.__defaults__, value.__kwdefaults__, enclosed, constants


def read(path: Path) -> Batches:
    """What is stored at `path`. A missing or damaged file holds nothing, so its draws are run again."""
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        return {int(batch): np.array(draws, dtype=float).reshape(-1, 2) for batch, draws in stored.items()}
    except (FileNotFoundError, ValueError, TypeError, AttributeError):
        return {}


def write(path: Path, batches: Batches) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps({batch: draws.tolist() for batch, draws in batches.items()}), encoding="utf-8")
