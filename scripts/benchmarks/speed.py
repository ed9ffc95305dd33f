"""Fit time against Surprise's SVD, the gain from a second thread, the kernels' efficiency, and start-up times."""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import real_sets
import surprise
from contenders import trainset_of
from measuring import median_seconds, print_header, print_row, timed
from threadpoolctl import threadpool_limits

from lowrank_recsys import RSVM
from lowrank_recsys.solvers.blocks.block import RowBlock
from lowrank_recsys.solvers.gibbs.chain import draw_block
from lowrank_recsys.solvers.gibbs.kernels import RowInputs, SharedInputs
from lowrank_recsys.solvers.gibbs.levels import CONTINUOUS

FIRST_FIT = "import lowrank_recsys as lr; lr.RSVM().fit(lr.load_ratings('demo'))"


def fit_times(arguments: argparse.Namespace) -> None:
    print_header("set", "SVD", "RSVM", "RSVM / SVD", "RSVM, one thread", "gain from two threads")
    for name in arguments.sets:
        trainset = trainset_of(next(real_sets.folds(name, real_sets.load(name, arguments.data)))[0])
        models = {
            "svd": surprise.SVD(random_state=0),
            "two": RSVM(random_state=0, n_threads=2),
            "one": RSVM(random_state=0, n_threads=1),
        }
        models["two"].fit(trainset)
        repeats = 3 if trainset.n_ratings > 200_000 else 7
        svd, two, one = median_seconds({k: partial(m.fit, trainset) for k, m in models.items()}, repeats).values()
        print_row(name, f"{svd:.2f} s", f"{two:.2f} s", f"{two / svd:.2f}", f"{one:.2f} s", f"{one / two:.2f}")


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


def start_up() -> None:
    print_header("new process", "seconds")
    with tempfile.TemporaryDirectory() as cache:
        run = partial(subprocess.run, check=True, capture_output=True, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        for label, command in (
            ("import, compile and fit the demo set", ["-c", FIRST_FIT]),
            ("the same with the kernels cached", ["-c", FIRST_FIT]),
            ("lowrank-recsys --help", ["-m", "lowrank_recsys", "--help"]),
        ):
            print_row(label, f"{timed(run, [sys.executable, *command])[1]:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    real_sets.add_arguments(parser, real_sets.RATING_SETS)
    fit_times(parser.parse_args())
    kernel_shares()
    start_up()
