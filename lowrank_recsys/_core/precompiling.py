"""Compile the kernels of a usual fit in two processes, which nearly halves the wait after installing."""

import atexit
import gc
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from subprocess import DEVNULL

from lowrank_recsys._core.compiling import TASK, Kernel
from lowrank_recsys._core.progress import listening, report
from lowrank_recsys._core.threads import default_threads

# A second process works from the top and the caller from the bottom. Each finds what the other has stored, and they
# meet among the quickest kernels, where little is lost if both compile the same one.
USUAL = (
    "gibbs.kernels.draw_rows",
    "gibbs.levels._rating_moments",
    "blocks.block._gather_sums",
    "temporal.kalman.kalman_filter",
    "lists.timeline._distinct",
    "lists.signals.signal._ratios",
    "lists.signals.factors._weighted_sums",
    "lists.signals.factors._partial_products",
    "lists.links.products_at",
    "lists.links.overlaps_at",
    "lists.links.add_relative",
    "lists.signals.neighbours._regress",
    "lists.links._closest",
    "ordinal._match_moments",
)


def usual_kernel(name: str) -> Kernel:
    module, _, function = name.rpartition(".")
    return getattr(import_module(f"lowrank_recsys.solvers.{module}"), function)


def start_compiling(n_threads: int | None) -> Callable[[], None]:
    """On a first run with a core to spare, start the second process. Returns a function that joins in until the end.

    Otherwise nothing happens, and the kernels are loaded or compiled as they are called.
    """
    if (n_threads or default_threads()) < 2 or usual_kernel(USUAL[0]).is_stored:
        return lambda: None
    # -P and the folder make it import this copy of the package, and nothing from the user's working folder.
    code = f"import sys; sys.path.insert(0, sys.argv[1]); import {__name__} as module; module._work()"
    command = [sys.executable, "-P", "-c", code, str(Path(__file__).parents[2])]
    try:
        helper = subprocess.Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
    except OSError:
        return lambda: None
    atexit.register(helper.terminate)
    return partial(_join, helper)


def _join(helper: subprocess.Popen[bytes]) -> None:
    for done, name in enumerate(reversed(USUAL[1:])):
        report(TASK, done, len(USUAL))
        with listening(lambda *_: None):  # each kernel would report a task of its own
            usual_kernel(name).compile()
    while helper.poll() is None and not usual_kernel(USUAL[0]).is_stored:
        time.sleep(0.05)
    helper.terminate()
    helper.wait()
    report(TASK, len(USUAL), len(USUAL))


def _work() -> None:
    gc.disable()
    for name in USUAL:
        usual_kernel(name).compile()
