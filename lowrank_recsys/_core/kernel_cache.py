"""The disk cache of compiled kernels.

numba's own cache ignores folders that it cannot write, so it misses what was compiled when an image was built. It also
raises on a damaged file or a full disk, and looks for changes only in the kernel's own module.

Storing compiled code takes numba's private methods, so `Kernel` does without this cache if it raises.
"""

import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, config, serialize
from numba.core.runtime import rtsys
from numba.misc.appdirs import user_cache_dir

from lowrank_recsys._core import simd
from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.files import replacing

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# What numba freezes into machine code when a kernel reads it from a global.
_CONSTANTS = (int, float, str, tuple, np.generic, np.ndarray)


class KernelCache(caching.NullCache):
    """One file for a kernel on one kind of machine: a checksum, and then the compiled code.

    The checksum covers the kernel's sources too, so a stale file and a damaged one are both compiled again.
    `path` is the file that was read or written, if any.
    """

    def __init__(self, function: Callable[..., Any], argument_types: tuple[Any, ...]) -> None:
        self._function, self._types = function, argument_types
        self.path: Path | None = None

    def load_overload(self, _signature: Any, target_context: Any) -> Any:
        # numba's own cache refreshes the context here, which imports the whole compiler. Stored code needs only this.
        rtsys.initialize(target_context)
        code = self.stored_code(target_context.codegen())
        return None if code is None else compiler.CompileResult._rebuild(target_context, *pickle.loads(code))

    def stored_code(self, codegen: Any) -> bytes | None:
        for path in self._places(codegen):
            with suppress(OSError):
                stored = path.read_bytes()
                checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if checksum == self._checksum(code):
                    self.path = path
                    return code
        return None

    def save_overload(self, _signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # such code holds addresses of this process
            return
        code = serialize.dumps(result._reduce())
        for path in self._places(result.codegen):
            with suppress(OSError, InputError):
                path.parent.mkdir(parents=True, exist_ok=True)
                with replacing(path) as scratch:
                    scratch.write_bytes(self._checksum(code) + code)
                self.path = path
                return

    def _places(self, codegen: Any) -> list[Path]:
        """In NUMBA_CACHE_DIR if that is set; otherwise beside the module, or else in the user's cache folder."""
        machine = numba.__version__, llvmlite.__version__, np.__version__, sys.version, codegen.magic_tuple()
        switches = [getattr(config, name, None) for name in ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT")]
        tag = hashlib.sha256(repr((machine, switches)).encode()).hexdigest()[:12]
        name = f"{self._function.__module__.removeprefix('lowrank_recsys.')}.{self._function.__name__}.{tag}.kernel"
        if chosen := getattr(config, "CACHE_DIR", ""):
            return [Path(chosen, "lowrank-recsys", name)]
        beside = Path(inspect.getfile(self._function)).with_name("__pycache__")
        # Where the home folder is unknown, "~" stays in the path, and would be made in the working folder.
        return [folder / name for folder in (beside, Path(user_cache_dir("lowrank-recsys"))) if folder.is_absolute()]

    def _checksum(self, code: bytes) -> bytes:
        shared = [source_digest(path) for path in (simd.__file__, str(Path(__file__).with_name("compiling.py")))]
        signature = repr([(str(kind), getattr(kind, "fields", ())) for kind in self._types]).encode()
        return hashlib.sha256(b"".join([*shared, signature, *_ingredients(self._function, set()), code])).digest()


@cache
def source_digest(path: str) -> bytes:
    """The hash of a source file as it was when first asked for. A file that cannot be read never matches a cache."""
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:
        return os.urandom(_CHECKSUM_BYTES)


def _ingredients(function: Callable[..., Any], seen: set[object]) -> Iterator[bytes]:
    """The sources of a function and of the compiled helpers that it calls, and the constants that they read."""
    seen.add(function)
    yield source_digest(inspect.getfile(function))
    names = sorted(set(_global_names(function.__code__)))
    values = [function.__globals__.get(name) for name in names]
    package = function.__module__.partition(".")[0]
    modules = [value for value in values if isinstance(value, ModuleType) and value.__name__.startswith(package)]
    for value in values + [vars(module).get(name) for module in modules for name in names]:
        helper = getattr(value, "py_func", None) or getattr(value, "_defn", None)  # a jitted function, an intrinsic
        if helper and helper not in seen:
            yield from _ingredients(helper, seen)
        elif isinstance(value, _CONSTANTS):
            yield value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
