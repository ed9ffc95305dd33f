"""The one error and the one warning that users need to catch."""

from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and what to do about it."""


class Notice(UserWarning):
    """Something was assumed, left out or merged, and the user should know."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra, because {module} is not installed. "
            f'In a clone of lowrank-recsys, run: pip install ".[{extra}]"'
        ) from error
