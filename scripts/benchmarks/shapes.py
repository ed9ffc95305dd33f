"""RSVM beside BaselineOnly and SVD on made-up sets that look nothing like MovieLens."""

import argparse
from functools import partial

from contenders import CONTENDERS, score
from made_up import made_up, split
from measuring import in_new_process, print_header, print_row

SHAPES = {
    "dense and continuous": partial(made_up, 25_000, 100, 1_800_000, tail=0, stars=False),
    "most items rated once": partial(made_up, 60_000, 1_500_000, 1_150_000),
    "nearly all noise": partial(made_up, 5000, 3000, 400_000, taste=0.08, bias=0.08, noise=1.1),
    "dense, biases and noise": partial(made_up, 5000, 100, 350_000, tail=0, taste=0, stars=False),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    peers = ("RSVM", "BaselineOnly", "SVD")
    print_header("set", "users x items", "ratings", "items rated once", *peers, "time / SVD", "RSVM's peak memory")
    for name, make in SHAPES.items():
        train, test = split(make(seed=seed), 0.15)
        ours, _, svd = scores = [in_new_process(score, CONTENDERS[who], [(train, test)]) for who in peers]
        counts = train["item"].value_counts()
        sizes = f"{train['user'].nunique():,} x {len(counts):,}", f"{len(train):,}", f"{(counts == 1).mean():.0%}"
        errors = (f"{found.rmse:.4f}" for found in scores)
        print_row(name, *sizes, *errors, f"{ours.seconds / svd.seconds:.2f}", f"{ours.megabytes:.0f} MB")


if __name__ == "__main__":
    main()
