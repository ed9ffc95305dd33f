"""The four real rating sets of the benchmarks, and their folds."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from lowrank_recsys import Notice, load_ratings

SETS = ("ml-100k", "movielens-small", "filmtrust", "ml-1m")
FOLDS = 5
# One fold of a million ratings already measures RMSE to 0.001, and the slow peers take minutes on it.
REPORTED_FOLDS = {"ml-1m": 1}
VALIDATION_SHARE = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data", type=Path, help="folder with ml-100k/, ml-1m/ and filmtrust/; else download")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))


def load(name: str, data: Path | None) -> pd.DataFrame:
    """Columns user, item, rating in the file's order; of a repeated pair, the last."""
    found = (
        sorted(path for pattern in ("u.data", "ratings.*") for path in data.glob(f"{name}/{pattern}")) if data else []
    )
    if name == "filmtrust" and not found:
        raise SystemExit("FilmTrust has no download: put its ratings.txt in DATA/filmtrust and pass --data DATA.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        return load_ratings(found[0] if found else name).frame[["user", "item", "rating"]]


def folds(name: str, frame: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """The reported (train, test) pairs: u1..u5 for MovieLens 100K, seeded random fifths for the others."""
    n = len(frame)
    fold_of = np.arange(n) * FOLDS // n if name == "ml-100k" else np.random.default_rng(0).permutation(n) % FOLDS
    for fold in range(REPORTED_FOLDS.get(name, FOLDS)):
        yield frame[fold_of != fold], frame[fold_of == fold]


def validation_split(train: pd.DataFrame, seed: int = 1) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split a training fold again. Every setting is chosen on such a split."""
    held = np.random.default_rng(seed).random(len(train)) < VALIDATION_SHARE
    return train[~held], train[held]
