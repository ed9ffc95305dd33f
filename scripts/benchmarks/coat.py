"""Train on the ratings that Coat's users chose to give, and test on their ratings of coats drawn at random.

The peers are tuned on the self-selected ratings, as their user would have to. The rows below RSVM's take one part of it
out. "Mean error" is the estimates less the ratings: a model that misses the selection predicts too high.
"""

import argparse
import itertools
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import real_sets
from contenders import CONTENDERS, from_surprise, rsvm, score
from measuring import print_header, print_row
from parts import VARIANTS

SEEDS = (0, 1, 2)
SVD_GRID = {"n_factors": (10, 100), "n_epochs": (20, 50), "lr_all": (0.005, 0.01), "reg_all": (0.02, 0.1, 0.2)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="with ratings/coat.csv and ratings/coat-random.csv")
    data = parser.parse_args().data
    train, test = (real_sets.table(f"ratings/{name}", data) for name in ("coat", "coat-random"))
    grid = [dict(zip(SVD_GRID, values, strict=True)) for values in itertools.product(*SVD_GRID.values())]
    folds = [real_sets.validation_split(train, seed) for seed in SEEDS]
    best = min(grid, key=lambda settings: score(partial(from_surprise, "SVD", random_state=0, **settings), folds).rmse)

    rows = {
        "BaselineOnly": (nullcontext(), lambda *parts, random_state: CONTENDERS["BaselineOnly"](*parts)),
        "SVD tuned": (nullcontext(), CONTENDERS["SVD tuned"]),
        f"SVD by grid search: {best}": (nullcontext(), partial(from_surprise, "SVD", **best)),
        **{f"RSVM, {label}": (change, partial(rsvm, **settings)) for label, (change, settings) in VARIANTS.items()},
    }
    print_header("model", "MSE", "mean error")
    for label, (change, run) in rows.items():
        with change:
            errors = np.array([run(train, test, random_state=seed)[0] - test["rating"].to_numpy() for seed in SEEDS])
        print_row(label, f"{np.mean(errors**2):.3f}", f"{errors.mean():+.2f}")


if __name__ == "__main__":
    main()
