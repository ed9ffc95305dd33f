"""Limits on BLAS's threads that may overlap in any order, and that leave the program's own settings as they were.

threadpoolctl's `with` blocks cannot do that: each restores what it found, which may be another thread's limit.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any

import threadpoolctl

_lock = threading.Lock()
# The thread and the limit of each open block.
_blocks: list[tuple[int, int]] = []
# For each library with one setting for the whole process: the program's own number of threads, and ours.
_changed: dict[Any, tuple[int, int]] = {}
_context_limit: ContextVar[int | None] = ContextVar("blas_limit", default=None)


@contextmanager
def limit_blas(n_threads: int | None) -> Iterator[None]:
    """Give BLAS this many threads. None changes nothing. Where blocks share a setting, the lowest limit holds."""
    if n_threads is None:
        yield
        return
    block = threading.get_ident(), int(n_threads)
    token = _context_limit.set(block[1])
    try:
        with _lock:
            _blocks.append(block)
            _follow_blocks()
        with limit_this_thread():
            yield
    finally:
        with _lock:
            if block in _blocks:  # not so if Ctrl-C came while waiting for the lock
                _blocks.remove(block)
            _follow_blocks()
        _context_limit.reset(token)


def limit_this_thread() -> AbstractContextManager[object]:
    """Apply the context's limit to the libraries that have a setting for each thread, as a pool's workers must."""
    limit = _context_limit.get()
    if limit is None or not _libraries(per_thread=True).lib_controllers:
        return nullcontext()
    return _libraries(per_thread=True).limit(limits=limit)


def _follow_blocks() -> None:
    limit = min((n_threads for _, n_threads in _blocks), default=None)
    for library in _libraries(per_thread=False).lib_controllers:
        found = library.num_threads
        original, ours = _changed.pop(library, (found, found))
        if limit is not None:
            _changed[library] = original, limit
            if limit != ours:
                _set_threads(library, limit)
        elif found == ours != original:  # a number that the program has set since then stays
            _set_threads(library, original)


def _set_threads(library: Any, n_threads: int) -> None:
    """From threadpoolctl 3.8, the first thread to set OpenBLAS owns the setting, and other threads are ignored.

    The last block to end must restore it from any thread, and own nothing afterwards. So this goes round the ownership
    where it can. Otherwise the empty `with` block gives it up.
    """
    if setter := getattr(library, "_real_set_num_threads", None):
        setter(n_threads)
    else:
        with _controller().select(filepath=[]).limit():
            library.set_num_threads(n_threads)


_controller = cache(threadpoolctl.ThreadpoolController)


@cache
def _libraries(*, per_thread: bool) -> threadpoolctl.ThreadpoolController:
    blas = _controller().select(user_api="blas")
    return blas.select(filepath=[found["filepath"] for found in blas.info() if _is_per_thread(found) == per_thread])


def _is_per_thread(info: dict[str, Any]) -> bool:
    """From version 3.7, threadpoolctl sets MKL, and OpenBLAS on OpenMP, for the calling thread alone."""
    version = tuple(map(int, threadpoolctl.__version__.split(".")[:2]))
    kind = info["internal_api"]
    return version >= (3, 7) and (kind == "mkl" or (kind == "openblas" and info["threading_layer"] == "openmp"))


def _drop_other_threads() -> None:
    """A forked child has only the thread that forked, so the others' blocks would never end."""
    _lock.release()
    if _blocks:
        _blocks[:] = [block for block in _blocks if block[0] == threading.get_ident()]
        _follow_blocks()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_drop_other_threads)
