"""The paper's full two-sided model on the first fold of MovieLens 100K, beside the default solver and SVD."""

import argparse
from functools import partial
from pathlib import Path

import real_sets
from contenders import CONTENDERS, rsvm, score
from measuring import in_new_process, print_header, print_row

COMPARED = {
    "SVD": CONTENDERS["SVD"],
    "RSVM()": rsvm,
    'RSVM(solver="iterative")': partial(rsvm, solver="iterative"),
    'the same, penalty="schatten"': partial(rsvm, solver="iterative", penalty="schatten"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="folder with ml-100k/; else download")
    fold = next(real_sets.folds("ml-100k", real_sets.load("ml-100k", parser.parse_args().data)))
    scores = {name: in_new_process(score, contender, [fold]) for name, contender in COMPARED.items()}
    print_header("u1", "RMSE", "in 90% interval", "fit", "fit / SVD", "peak memory")
    for name, found in scores.items():
        covered = f"{found.coverage:.1%}" if found.coverage else ""
        times = f"{found.seconds:.1f} s", f"{found.seconds / scores['SVD'].seconds:.1f}"
        print_row(name, f"{found.rmse:.4f}", covered, *times, f"{found.megabytes:,.0f} MB")
