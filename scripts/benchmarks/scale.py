"""Time and memory of a fit from `Ratings`, from a million made-up ratings to the Netflix prize's shape."""

import argparse

import numpy as np
from made_up import made_up, split
from measuring import in_new_process, peak_megabytes, print_header, print_row, timed

from lowrank_recsys import RSVM, load_ratings

USERS_A_MILLION, ITEMS = 4800, 17_770


def shape_for(millions: int) -> tuple[int, int, int]:
    """Users, items and ratings, with a few to spare for testing. The catalogue grows more slowly than the audience."""
    return USERS_A_MILLION * millions, round(ITEMS * min(1, millions / 100) ** 0.33), millions * 1_005_000


def measure(millions: int) -> tuple[int, float, float, float, int, int]:
    RSVM(n_sweeps=1).fit(load_ratings("demo"))  # load the compiled kernels
    train, test = split(made_up(*shape_for(millions)), 0.005)
    ratings = load_ratings(train)
    del train
    model, seconds = timed(RSVM(random_state=0).fit, ratings)
    rmse = float(np.sqrt(np.mean((model.predict_frame(test)["estimate"] - test["rating"]) ** 2)))
    return len(ratings), seconds, peak_megabytes(), rmse, *ratings.shape


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", nargs="+", type=int, default=[1, 10, 100])
    print_header("ratings", "users x items", "fit", "a rating, against the first", "peak memory", "RMSE")
    first = None
    for millions in parser.parse_args().millions:
        size, seconds, megabytes, rmse, users, items = in_new_process(measure, millions)
        first = first or seconds / size
        costs = f"{seconds:.1f} s", f"{seconds / size / first:.2f}", f"{megabytes:,.0f} MB"
        print_row(f"{size:,}", f"{users:,} x {items:,}", *costs, f"{rmse:.4f}")


if __name__ == "__main__":
    main()
