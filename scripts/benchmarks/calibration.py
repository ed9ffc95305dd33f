"""Whether a list's `score` is a probability: in bands of it, the mean score beside the share that was picked next.

The sets and splits are those of logs.py in which each list is tested on the very next item, basket or click.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import real_sets
from logs import TASKS, fold_of, model_for
from measuring import print_header, print_row

from lowrank_recsys import Notice
from lowrank_recsys.evaluation._adapters import adapt

SETS = ("beauty", "ml-1m", "lastfm-tags", "tafeng", "retail", "diginetica", "taobao")
BANDS = (0, 0.01, 0.03, 0.1, 0.3, 1)
# A band in which fewer hits are expected says too little to print.
FEWEST_HITS = 10


def listed_items(name: str, arguments: argparse.Namespace) -> pd.DataFrame:
    """Each listed item's score, and whether it was a hit."""
    task = TASKS[name]
    fold = fold_of(task, arguments.data, arguments.seed, arguments.validation)
    adapter = adapt(model_for(task, arguments.data, arguments.seed), fold, None)
    adapter.fit()
    hits = fold.held_out[["case", "item"]].drop_duplicates().rename(columns={"case": "user"}).assign(hit=1.0)
    lists = adapter.lists(np.unique(hits["user"]), task.n, "all" if fold.protocol.include_rated else "new")
    return lists.merge(hits, how="left")[["score", "hit"]].fillna(0.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    real_sets.add_arguments(parser, SETS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--validation", action="store_true", help="split the training part, and leave the test part")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", Notice)
    print_header("set", "all listed", *(f"up to {bound:.0%}" for bound in BANDS[1:]))
    for name in arguments.sets:
        listed = listed_items(name, arguments)
        bands = [
            listed,
            *(listed[listed["score"].between(*BANDS[at : at + 2], "right")] for at in range(len(BANDS) - 1)),
        ]
        cells = (
            f"{band['score'].mean():.1%}, {band['hit'].mean():.1%}" if band["score"].sum() >= FEWEST_HITS else ""
            for band in bands
        )
        print_row(name, *cells)


if __name__ == "__main__":
    main()
