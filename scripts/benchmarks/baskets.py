"""`picked_with` beside counting shared baskets, on the last tenth of the orders of DATA/logs/retail.csv.

Each test order gives two cases. A case shows some random items of the order, and its other items are the hits.
Only items that the training orders hold are shown or count as hits.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import real_sets
from measuring import print_header, print_row
from scipy import sparse

from lowrank_recsys import RSVM, Notice

TEST_SHARE = 0.1
CASES_AN_ORDER = 2
SHOWN = (1, 3)
N = 10


def split(orders: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    began = orders.groupby("basket")["timestamp"].min().sort_values(kind="stable")
    is_late = orders["basket"].isin(began.index[round((1 - TEST_SHARE) * len(began)) :])
    return orders[~is_late], orders[is_late]


def baskets_of(orders: pd.DataFrame, items: pd.Index) -> sparse.csr_array:
    """Baskets x items, of ones."""
    orders = orders[orders["item"].isin(items)].drop_duplicates(["basket", "item"])
    rows, ids = pd.factorize(orders["basket"])
    cells = np.ones(len(rows), np.float32), (rows, items.get_indexer(orders["item"]))
    return sparse.csr_array(cells, shape=(len(ids), len(items)))


def best_others(scores: np.ndarray, shown: np.ndarray) -> np.ndarray:
    order = np.argsort(-scores, kind="stable")[: N + len(shown)]
    return order[~np.isin(order, shown)][:N]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the data sets, laid out as real_sets.py says")
    parser.add_argument("--validation", action="store_true", help="split the training part, and leave the test part")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", Notice)
    train, test = split(real_sets.table("logs/retail", arguments.data))
    if arguments.validation:
        train, test = split(train)
    model = RSVM(random_state=0).fit(train, implicit=True)
    items = model.items_
    known, tested = baskets_of(train, items), baskets_of(test, items)
    shared, sold = (known.T @ known).toarray(), known.sum(axis=0)
    rankers = {
        "`picked_with`": lambda shown: items.get_indexer(model.picked_with(items[shown], N)["item"]),
        "counting shared baskets": lambda shown: best_others(shared[shown].sum(axis=0), shown),
        "best sellers": lambda shown: best_others(sold, shown),
    }
    print_header("items shown", "cases", "algorithm", f"precision@{N}", "less `picked_with`", "its standard error")
    rng, orders = np.random.default_rng(0), np.split(tested.indices, tested.indptr[1:-1])
    for count in SHOWN:
        cases = [
            (rng.choice(order, count, replace=False), order)
            for order in orders
            for _ in range(CASES_AN_ORDER * (len(order) > count))
        ]
        hits = {name: [np.isin(rank(shown), order).sum() for shown, order in cases] for name, rank in rankers.items()}
        by_order = pd.DataFrame(hits).groupby(np.arange(len(cases)) // CASES_AN_ORDER).mean() / N
        for name, own in by_order.items():
            gaps = own - by_order["`picked_with`"]
            print_row(count, f"{len(cases):,}", name, f"{own.mean():.4f}", f"{gaps.mean():+.4f}", f"{gaps.sem():.4f}")


if __name__ == "__main__":
    main()
