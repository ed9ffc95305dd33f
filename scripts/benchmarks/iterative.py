"""The paper's full two-sided model on the first fold of MovieLens 100K, beside the default solver and SVD."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import real_sets
import surprise
from contenders import trainset_of
from measuring import in_new_process, peak_megabytes, print_header, print_row, timed

from lowrank_recsys import RSVM
from lowrank_recsys.evaluation import interval_coverage

CONTENDERS: dict[str, dict[str, str] | None] = {
    "SVD": None,
    "RSVM()": {},
    'RSVM(solver="iterative")': {"solver": "iterative"},
    'the same, penalty="schatten"': {"solver": "iterative", "penalty": "schatten"},
}


def run(settings: dict[str, str] | None, train: pd.DataFrame, test: pd.DataFrame) -> tuple[float, str, float, float]:
    model = surprise.SVD(random_state=0) if settings is None else RSVM(random_state=0, **settings)
    model.fit(trainset_of(train[:200]))  # loads the kernels
    _, seconds = timed(model.fit, trainset_of(train))
    found = model.test(list(test.itertuples(index=False)))
    estimates, stds = np.array([(one.est, one.details.get("std", np.nan)) for one in found]).T
    covered = "" if settings is None else f"{interval_coverage(test['rating'], estimates, stds):.1%}"
    return float(np.sqrt(np.mean((estimates - test["rating"]) ** 2))), covered, seconds, peak_megabytes()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="folder with ml-100k/; else download")
    fold = next(real_sets.folds("ml-100k", real_sets.load("ml-100k", parser.parse_args().data)))
    results = {name: in_new_process(run, settings, *fold) for name, settings in CONTENDERS.items()}
    print_header("u1", "RMSE", "in 90% interval", "fit", "fit / SVD", "peak memory")
    for name, (error, covered, seconds, megabytes) in results.items():
        ratio = seconds / results["SVD"][2]
        print_row(name, f"{error:.4f}", covered, f"{seconds:.1f} s", f"{ratio:.1f}", f"{megabytes:,.0f} MB")
