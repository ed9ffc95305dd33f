"""Compile numba kernels on first use, cache them on disk, and say so while it lasts."""

import sys
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any

from numba import njit, types
from numba.core import event

from lowrank_recsys._core.progress import is_watched, report

_TASK = "Compiling the numerical kernels (first run only, a few seconds)"
_lock = threading.Lock()


def reads(dtype: Any, dimensions: int = 1) -> Any:
    """The type of an input array. Read-only, so that arrays off the network need no second compilation."""
    return types.Array(dtype, dimensions, "C", readonly=True)


def inner(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, compiled and cached as part of it."""
    return njit(nogil=True, error_model="numpy")(function)


def kernel(*argument_types: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A function that Python calls, without the GIL, for exactly these argument types."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        try:
            compiled = njit(nogil=True, error_model="numpy", cache=True)(function)
        except RuntimeError:  # nowhere to write the cache
            compiled = inner(function)
        ready = threading.Event()

        @wraps(function)
        def call(*arguments: Any) -> Any:
            if not ready.is_set():
                with _lock:
                    if not ready.is_set():
                        _compile(compiled, argument_types)
                        ready.set()
            try:
                return compiled(*arguments)
            except SystemError as error:
                raise _interrupt_behind(error) from None

        return call

    return decorate


def _interrupt_behind(error: BaseException) -> BaseException:
    """Ctrl-C while numba wraps up a kernel's result arrives as the cause of a SystemError."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, KeyboardInterrupt):
        cause = cause.__cause__
    return cause or error


class _Announcer(event.Listener):
    """Numba signals only real compilation, not a load from the cache."""

    told = False

    def on_start(self, _: Any) -> None:
        if is_watched():
            report(_TASK, 0, None)
        elif not _Announcer.told and sys.stderr is not None and sys.stderr.isatty():
            # The library's only printed line: a silent wait would look like a hang.
            print(f"lowrank-recsys: {_TASK}", file=sys.stderr)
        _Announcer.told = True

    def on_end(self, _: Any) -> None:
        pass


def _compile(dispatcher: Any, argument_types: tuple[Any, ...]) -> None:
    with event.install_listener("numba:compile", _Announcer()):
        dispatcher.compile(argument_types)
    dispatcher.disable_compile()
    report(_TASK, 1, 1)
