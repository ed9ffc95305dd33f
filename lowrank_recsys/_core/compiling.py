"""Compile numba kernels on first use, cache them on disk, and say so while it lasts."""

import inspect
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial, update_wrapper
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
from numba import njit, types
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.kernel_cache import KernelCache, source_digest
from lowrank_recsys._core.progress import is_watched, report

TASK = "Compiling the numerical kernels (first run only, a few seconds)"
_PACKAGE = Path(__file__).parents[1]

# A child would inherit the lock without the thread that holds it, and hang. So a fork waits for any compilation.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def reads(dtype: Any, dimensions: int = 1) -> Any:
    """The type of an input array. Read-only, so that arrays off the network need no second compilation."""
    return types.Array(dtype, dimensions, "C", readonly=True)


def inner(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, compiled and cached as part of it. Python cannot call it, which saves time to compile."""
    return _jitted(function, no_cpython_wrapper=True)


def _jitted(function: Callable[..., Any], **options: Any) -> Any:
    source_digest(inspect.getfile(function))  # now, because the file may change before the kernel's first call
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return njit(**options)(function)


def kernel(*argument_types: Any) -> Callable[[Callable[..., Any]], "Kernel"]:
    """Decorate a function that Python calls, without the GIL, for exactly these argument types."""
    return partial(Kernel, argument_types=argument_types)


class Kernel:
    """A function that is loaded from the cache, or else compiled, when it is first called."""

    def __init__(self, function: Callable[..., Any], argument_types: tuple[Any, ...]) -> None:
        update_wrapper(self, function)
        self.cache = KernelCache(function, argument_types)
        self.cache_error: str | None = None
        self._name, self._types, self._ready = function.__qualname__, argument_types, False
        self._dispatcher = _jitted(function)
        self._dispatcher._cache = self.cache

    def __call__(self, *arguments: Any) -> Any:
        if not self._ready:
            self.compile()
        try:
            return self._dispatcher(*arguments)
        except SystemError as error:
            raise _interrupt_behind(error) from None

    def __reduce__(self) -> str:
        """Pickle by name, as a function does, so that a cluster's workers use their own cache."""
        return self._name

    @property
    def is_stored(self) -> bool:
        """Whether the cache holds it as it is now."""
        with suppress(Exception):  # as in `compile`
            return self.cache.stored_code(self._dispatcher.targetctx.codegen()) is not None
        return False

    def compile(self) -> None:
        with global_compiler_lock:
            if self._ready:
                return
            with event.install_listener("numba:compile", _Announcer()):
                try:
                    self._dispatcher.compile(self._types)
                except Exception as error:
                    # numba may have changed what the cache relies on. An error in the kernel itself is raised again.
                    self._dispatcher = _jitted(self._dispatcher.py_func)
                    self._dispatcher.compile(self._types)
                    self.cache_error = repr(error)
            self._dispatcher.disable_compile()
            self._ready = True
        report(TASK, 1, 1)


def compile_kernels() -> list[Path]:
    """Compile every kernel of the package now, as when an image is built, and return their files in the cache."""
    files = []
    for found in all_kernels():
        found.compile()
        if found.cache_error:
            raise InputError(
                f"The kernels cannot be stored with numba {numba.__version__} ({found.cache_error}), so each process "
                "compiles them. Upgrade lowrank-recsys, or install an earlier numba."
            )
        if found.cache.path is None:
            raise InputError("The kernels cannot be stored. Set NUMBA_CACHE_DIR to a folder that can be written.")
        files.append(found.cache.path)
    return files


def all_kernels() -> list[Kernel]:
    """Only the modules that mention this one are imported, because others may need an extra."""
    paths = (path for path in sorted(_PACKAGE.rglob("*.py")) if __name__.encode() in path.read_bytes())
    names = (".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts) for path in paths)
    modules = (import_module(name.removesuffix(".__init__")) for name in names)
    found = (value for module in modules for value in vars(module).values() if isinstance(value, Kernel))
    return list(dict.fromkeys(found))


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
            report(TASK, 0, None)
        elif not _Announcer.told and sys.stderr is not None and sys.stderr.isatty():
            # The library's only printed line: a silent wait would look like a hang.
            print(f"lowrank-recsys: {TASK}", file=sys.stderr)
        _Announcer.told = True

    def on_end(self, _: Any) -> None:
        pass
