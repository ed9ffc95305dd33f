"""Checks of numeric arguments."""

from numbers import Integral, Real
from typing import TypeGuard

from lowrank_recsys._core.errors import InputError


def is_whole(value: object, least: int | None = None) -> TypeGuard[int]:
    """Whether `value` is a Python or NumPy integer, but not a bool, of `least` or more."""
    return isinstance(value, Integral) and not isinstance(value, bool) and (least is None or int(value) >= least)


def check_whole(name: str, value: object, least: int = 1) -> int:
    """Return the argument called `name` as an int, or raise InputError unless it is a whole number from `least`."""
    if not is_whole(value, least):
        raise InputError(f"{name}={value!r} must be a whole number of {least} or more.")
    return int(value)


def check_fraction(name: str, value: float) -> None:
    """Raise InputError unless the argument called `name` is a number from 0 to 1."""
    if not (isinstance(value, float | Real) and 0 <= value <= 1):
        raise InputError(f"{name}={value!r} must be a number from 0 to 1.")


def check_jobs(n_jobs: object) -> int:
    """Return a number of processes as joblib counts them, where -1 is one for each core."""
    if not is_whole(n_jobs) or n_jobs == 0:
        raise InputError(f"n_jobs={n_jobs!r} must be a number of processes, or -1 for all cores.")
    return int(n_jobs)
