"""`complete` and `reconstruct` at their defaults: on small, scarcely measured and large matrices, and rating tables."""

import argparse
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import real_sets
from measuring import print_header, print_row, timed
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
FEW = [
    Setting(kind, p=p, q=q, rank=rank, fraction=0.3)
    for kind in ("reconstruction", "completion")
    for p, q, rank in ((15, 30, 3), (20, 20, 3), (10, 40, 2))
]
FEW_DRAWS = 100
LARGE = [Setting(p=2000, q=2000, rank=10, fraction=0.05), Setting(p=1000, q=1000, rank=60, fraction=0.3)]
# Half the width of a normal distribution's central 90%.
Z90 = 1.645
# Enough for alternating least squares to reach the same error as `complete`; its default is 10.
ALS_SWEEPS = 15


def fit_of(problem: Problem, **options: str) -> Fit:
    if problem.setting.kind == "completion":
        return complete(problem.observed, **options)
    return reconstruct(problem.y, problem.A, problem.shape, **options)


def describe(setting: Setting) -> str:
    return f"{setting.p} x {setting.q}, rank {setting.rank}, {setting.fraction:.1%}, {setting.smnr:g} dB"


def print_table(header: list[str], rows: list[list]) -> None:
    print_header(*header)
    for row in rows:
        print_row(*row)


def draws_of(setting: Setting, count: int) -> list[Problem]:
    return [next(setting.problems(batch=batch)) for batch in range(count)]


def level_and_coverage(fits: Sequence[Fit], problems: list[Problem]) -> tuple[float, str]:
    estimates, truths = np.array([fit.matrix for fit in fits]), np.array([problem.truth for problem in problems])
    covered = np.mean(abs(estimates - truths) <= Z90 * np.array([fit.std for fit in fits]))
    return nmse(estimates, truths), f"{covered:.1%}"


def small(_: argparse.Namespace) -> None:
    print_header("problem", "size", "draws", "sampled", "NMSE (dB)", "right rank", "90% intervals cover")
    for setting, draws in SMALL:
        problems = draws_of(setting, draws)
        fits = list(map(fit_of, problems))
        sampled, right = np.mean([(fit.solver == "sampled", fit.rank == setting.rank) for fit in fits], axis=0)
        level, covered = level_and_coverage(fits, problems)
        print_row(setting.kind, describe(setting), draws, f"{sampled:.0%}", f"{level:.1f}", f"{right:.0%}", covered)


def few(_: argparse.Namespace) -> None:
    names = "NMSE (dB)", "RSVM-LD's", "covers", "RSVM-LD's", "right rank", "its probability", "time / RSVM-LD's"
    print_header("problem", "size", *names)
    for setting in FEW:
        problems = draws_of(setting, FEW_DRAWS)
        # They take turns, so that a slow spell of the machine hits both alike.
        turns = [(*timed(fit_of, one), *timed(partial(fit_of, preset="paper"), one)) for one in problems]
        fits, our_times, papers, their_times = zip(*turns, strict=True)
        (ours, we_cover), (theirs, they_cover) = (level_and_coverage(each, problems) for each in (fits, papers))
        right = np.mean([fit.rank == setting.rank for fit in fits])
        sure = np.mean([fit.rank_probabilities[setting.rank] for fit in fits if fit.solver == "sampled"])
        scores = f"{ours:.2f}", f"{theirs:.2f}", we_cover, they_cover, f"{right:.0%}", f"{sure:.2f}"
        print_row(setting.kind, describe(setting), *scores, f"{sum(our_times) / sum(their_times):.0f}")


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
        fit, ours = timed(fit_of, problem)
        estimate, theirs = timed(oracle_als, problem)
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
        fit, seconds = timed(complete, table)
        estimates = fit.matrix[at], complete(table, model="plain").matrix[at], predicted
        rows.append([name, fit.model, *(rmse(each, test) for each in estimates), f"{seconds:.1f}"])
    print_table(["first fold of", "model chosen", "RMSE", "plain model", "RSVM()", "seconds"], rows)


PARTS = {"small": small, "few": few, "large": large, "ratings": ratings}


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
