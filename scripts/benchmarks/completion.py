"""`complete` and `reconstruct` at their defaults: small and sparse matrices, large ones, and pivoted rating tables."""

import argparse
import math
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import real_sets
from measuring import print_header, print_row
from scipy import sparse

from lowrank_recsys import RSVM, complete, reconstruct
from lowrank_recsys.matrix import Fit
from lowrank_recsys.simulation import Problem, Setting, nmse

# A setting, and how many draws of it.
SMALL = [
    (Setting(), 200),
    (Setting(fraction=0.5), 200),
    (Setting(smnr=math.inf), 50),
    (Setting(p=4, q=5, rank=1), 200),
    (Setting(p=6, q=10, rank=2), 200),
    (Setting(p=2000, q=20, fraction=0.4), 5),
    (Setting(p=1000, q=1000, fraction=0.012), 5),
    (Setting(p=1000, q=1000, fraction=0.008), 5),
    (Setting("reconstruction", fraction=0.4), 50),
    (Setting("reconstruction"), 50),
]
LARGE = [Setting(p=2000, q=2000, rank=10, fraction=0.05), Setting(p=1000, q=1000, rank=60, fraction=0.3)]
# Half the width of a normal distribution's central 90%.
Z90 = 1.645
# Enough for alternating least squares to reach the same error as `complete`; its default is 10.
ALS_SWEEPS = 15


def fit_of(problem: Problem) -> Fit:
    if problem.setting.kind == "completion":
        return complete(problem.observed)
    return reconstruct(problem.y, problem.A, problem.shape)


def timed(work: Callable[[], object]) -> tuple:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def describe(setting: Setting) -> str:
    return f"{setting.p} x {setting.q}, rank {setting.rank}, {setting.fraction:.1%}, {setting.smnr:g} dB"


def print_table(header: list[str], rows: list[list]) -> None:
    print_header(*header)
    for row in rows:
        print_row(*row)


def small(_: argparse.Namespace) -> None:
    rows = []
    for setting, draws in SMALL:
        problems = [next(setting.problems(batch=batch)) for batch in range(draws)]
        fits, truths = list(map(fit_of, problems)), np.array([problem.truth for problem in problems])
        estimates = np.array([fit.matrix for fit in fits])
        right_rank = np.mean([fit.rank == setting.rank for fit in fits])
        covered = np.mean(abs(estimates - truths) <= Z90 * np.array([fit.std for fit in fits]))
        scores = f"{nmse(estimates, truths):.1f}", f"{right_rank:.1%}", f"{covered:.0%}"
        rows.append([setting.kind, describe(setting), draws, *scores])
    print_table(["problem", "size", "draws", "NMSE (dB)", "right rank", "90% intervals cover"], rows)


def oracle_als(problem: Problem) -> np.ndarray:
    """cmfrec, told the rank and the penalty that the true prior and noise imply."""
    from cmfrec import CMF

    table, setting = problem.observed, problem.setting
    seen = np.nonzero(~np.isnan(table))
    plain = {"user_bias": False, "item_bias": False, "center": False, "verbose": False}
    model = CMF(k=setting.rank, lambda_=setting.noise_variance, niter=ALS_SWEEPS, **plain)
    model.fit(sparse.coo_matrix((table[seen], seen), shape=table.shape))
    return model.A_ @ model.B_.T


def large(_: argparse.Namespace) -> None:
    import cmfrec  # noqa: F401  Loaded here, outside its timing.

    rows = []
    for setting in LARGE:
        (problem,) = setting.problems()
        fit, ours = timed(partial(fit_of, problem))
        estimate, theirs = timed(partial(oracle_als, problem))
        found = fit.rank, f"{fit.noise_variance / setting.noise_variance:.3f}"
        errors = (f"{nmse(matrix, problem.truth):.1f}" for matrix in (fit.matrix, estimate))
        rows.append([describe(setting), *found, *errors, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.1f}"])
    print_table(["size", "rank", "noise / true", "NMSE (dB)", "ALS NMSE", "seconds", "ALS seconds", "ratio"], rows)


def rmse(estimates: np.ndarray, test: pd.DataFrame) -> str:
    return f"{math.sqrt(np.mean((estimates - test['rating'].to_numpy()) ** 2)):.4f}"


def ratings(arguments: argparse.Namespace) -> None:
    rows = []
    for name in arguments.sets:
        frame = real_sets.load(name, arguments.data)
        train, test = next(real_sets.folds(name, frame))
        # Users and items that occur only in the test fold are empty rows and columns.
        table = train.pivot(index="user", columns="item", values="rating")
        table = table.reindex(index=frame["user"].unique(), columns=frame["item"].unique())
        at = table.index.get_indexer(test["user"]), table.columns.get_indexer(test["item"])
        predicted = RSVM(random_state=0).fit(train).predict_frame(test[["user", "item"]])["estimate"].to_numpy()
        fit, seconds = timed(partial(complete, table))
        estimates = fit.matrix[at], complete(table, model="plain").matrix[at], predicted
        rows.append([name, fit.model, *(rmse(each, test) for each in estimates), f"{seconds:.1f}"])
    print_table(["first fold of", "model chosen", "RMSE", "plain model", "RSVM()", "seconds"], rows)


PARTS = {"small": small, "large": large, "ratings": ratings}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    real_sets.add_arguments(parser)
    arguments = parser.parse_args()
    for part in arguments.parts:
        PARTS[part](arguments)
        print(flush=True)


if __name__ == "__main__":
    main()
