"""The one error and the one warning that users need to catch."""

import sys
import warnings
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """The error for input that cannot be used. It is a `ValueError`, whose message says what to do.

    Examples
    --------
    >>> from lowrank_recsys import InputError, complete
    >>> try:
    ...     complete([[1, 2], [3, None]], max_rank=0)
    ... except InputError as error:
    ...     print(error)
    max_rank=0 must be a whole number of 1 or more, or None.
    """


class Notice(UserWarning):
    """The warning that something was assumed, left out or merged. Python's warning filters apply to it.

    Examples
    --------
    Stop at any notice, as a pipeline that nobody watches should:

    >>> import warnings
    >>> from lowrank_recsys import Notice, load_ratings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", Notice)
    ...     ratings = load_ratings("demo")
    """


def notify(message: str) -> None:
    """Issue a `Notice` that points at the user's line: that of the first caller outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "lowrank_recsys":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, Notice, stacklevel=level)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra, because {module} is not installed. "
            f'In a clone of lowrank-recsys, run: pip install ".[{extra}]"'
        ) from error
