"""`lowrank-recsys compile`: fill numba's cache ahead of time."""

import time

from lowrank_recsys.cli._console import plain, showing_progress


def command() -> None:
    """Compile the numerical kernels now, so that no first fit waits.

    Run it once when you build an image. The machine code is cached beside the package, or in NUMBA_CACHE_DIR.
    """
    from lowrank_recsys._core.compiling import compile_kernels

    start = time.perf_counter()
    with showing_progress():
        files = compile_kernels()
    print(f"{len(files)} kernels are ready, after {time.perf_counter() - start:.1f} s. They are cached in:")
    for folder in sorted({file.parent for file in files}):
        print(f"  {plain(folder)}")
