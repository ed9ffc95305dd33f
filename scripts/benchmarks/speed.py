"""Fit time against Surprise's SVD, the gain from a second thread, the kernels' efficiency, and the commands' times."""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import real_sets
import surprise
from contenders import trainset_of
from measuring import median_seconds, print_header, print_row, timed
from threadpoolctl import threadpool_limits

import lowrank_recsys
from lowrank_recsys import RSVM
from lowrank_recsys.solvers.blocks.block import RowBlock
from lowrank_recsys.solvers.gibbs.chain import draw_block
from lowrank_recsys.solvers.gibbs.kernels import RowInputs, SharedInputs
from lowrank_recsys.solvers.gibbs.levels import CONTINUOUS

IMPORTS = "import pandas, scipy.sparse, surprise"


def fit_and_list(trainset: surprise.Trainset) -> None:
    RSVM(random_state=0, n_threads=2).fit(trainset).recommend(trainset.to_raw_uid(0))


def fit_times(arguments: argparse.Namespace) -> None:
    print_header("set", "SVD", "RSVM", "RSVM / SVD", "with the first list / SVD", "gain from two threads")
    for name in arguments.sets:
        trainset = trainset_of(next(real_sets.folds(name, real_sets.load(name, arguments.data)))[0])
        fits = {
            "svd": surprise.SVD(random_state=0).fit,
            "two": RSVM(random_state=0, n_threads=2).fit,
            "list": fit_and_list,
            "one": RSVM(random_state=0, n_threads=1).fit,
        }
        repeats = 3 if trainset.n_ratings > 200_000 else 5
        svd, two, listed, one = median_seconds({k: partial(fit, trainset) for k, fit in fits.items()}, repeats).values()
        print_row(name, f"{svd:.2f} s", f"{two:.3f} s", f"{two / svd:.2f}", f"{listed / svd:.1f}", f"{one / two:.2f}")


def kernel_seconds(width: int, rows: int, ratings_a_row: int) -> float:
    rng, columns = np.random.default_rng(0), 4000
    indices = rng.integers(columns, size=rows * ratings_a_row, dtype=np.int32)
    block = RowBlock(np.arange(rows + 1) * ratings_a_row, indices, rng.standard_normal(len(indices), np.float32))
    other, own = (rng.standard_normal((count, width), np.float32) for count in (columns, rows))
    roots, identity, ones = np.ones(columns, np.float32), np.eye(width, dtype=np.float32), np.ones(rows, np.float32)
    shared = SharedInputs(other, roots, identity, CONTINUOUS.boundaries, noise_share=1.0)
    call = partial(draw_block, block, shared, *RowInputs(own, own, ones, ones, own[:, :0]))
    return median_seconds({"kernel": call}, 9)["kernel"]


def kernel_shares() -> None:
    """Only useful operations count: a triangle of the Gram matrix, two products a rating; Cholesky, three solves."""
    size, rows, ratings_a_row = 2048, 4096, 160
    matrix = np.ones((size, size), np.float32)
    with threadpool_limits(1):
        peak = 2 * size**3 / median_seconds({"product": lambda: matrix @ matrix}, 5)["product"]
    print_header("width", "Gram kernel", "share", "solve kernel", "share", "float32 matrix product")
    for width in (16, 32, 48):
        solving = kernel_seconds(width, rows, 0)
        gram = rows * ratings_a_row * width * (width + 5) / (kernel_seconds(width, rows, ratings_a_row) - solving)
        solve = rows * (width**3 / 3 + 5 * width**2) / solving
        cells = (text for rate in (gram, solve) for text in (f"{rate / 1e9:.0f} GFLOP/s", f"{rate / peak:.0%}"))
        print_row(width, *cells, f"{peak / 1e9:.0f} GFLOP/s")


def command_times(package: Path, folder: Path) -> list[str]:
    """Of a fresh copy of the package, with its bytecode as pip would leave it and with no kernel compiled."""
    shutil.copytree(package, folder / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1)

    def run(*arguments: str, cache: str = "cache0") -> None:
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / cache)}
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment, cwd=folder)

    command = partial(run, "-m", package.name)
    first = min(timed(partial(command, "fit", "demo", "-o", "demo.npz", cache=f"cache{n}"))[1] for n in range(2))
    calls = {"list": partial(command, "recommend", "demo.npz", "7"), "imports": partial(run, "-c", IMPORTS)}
    listed, imports, helped = median_seconds(calls | {"help": partial(command, "--help")}, 5).values()
    command("fit", "movielens-small", "-o", "films.npz")
    size = (folder / "films.npz").stat().st_size
    return [f"{first:.1f} s", f"{listed:.2f} s", f"{listed / imports:.2f}", f"{helped:.2f} s", f"{size / 1e6:.1f} MB"]


def commands(against: Path | None) -> None:
    print_header("package", "first fit of demo", "recommend", f"against {IMPORTS}", "--help", "movielens-small's file")
    for package in [Path(lowrank_recsys.__file__).parent, *([against / "lowrank_recsys"] if against else [])]:
        with tempfile.TemporaryDirectory() as folder:
            print_row(package.parent.name, *command_times(package, Path(folder)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    real_sets.add_arguments(parser, real_sets.RATING_SETS)
    parser.add_argument("--against", type=Path, metavar="CLONE", help="time the commands of another version too")
    arguments = parser.parse_args()
    fit_times(arguments)
    kernel_shares()
    commands(arguments.against)
