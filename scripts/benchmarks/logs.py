"""RSVM at its defaults beside simple baselines, on logs: the next item, basket, click and purchase, and newcomers.

The sets are read from `--data FOLDER`: logs/NAME.csv (or NAME-train.csv and NAME-test.csv), clicks/NAME.csv and
attributes/beauty.csv, each perhaps compressed, and ml-1m/ratings.dat. All items are ranked. Own most bought runs where
lists may hold earlier picks. On ratings, RSVM learns its lists at the first request, so that counts as their time.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import real_sets
from list_peers import relevant_in
from lists import MOST_NEWCOMERS
from measuring import print_header, print_row

from lowrank_recsys import RSVM, Notice, Ratings, load_ratings
from lowrank_recsys.evaluation._adapters import ListSettings
from lowrank_recsys.evaluation._algorithms import resolve
from lowrank_recsys.evaluation._cuts import shuffled
from lowrank_recsys.evaluation._fold import Cases, Fold, Protocol, user_cases
from lowrank_recsys.evaluation._log import Log
from lowrank_recsys.evaluation._splits import make_split
from lowrank_recsys.evaluation._trial import run_fold

ALGORITHMS = ("RSVM", "Popularity", "OwnMostBought", "CoCounts")
MEASURES = {"ndcg": "NDCG", "hit_rate": "hit rate", "mrr": "MRR", "recall": "recall", "precision": "precision"}
# Of the training sessions, for validation: about as many as diginetica's test part has.
SESSION_SHARE = 0.1
# Enough to measure a hit rate to 0.004.
SESSION_CASES = 20_000


def by_split(split: str, log: Log, test: Log | None, seed: int) -> Fold:
    return next(make_split(log, test, split, None, None, seed).folds)


def sessions(log: Log, test: Log | None, seed: int) -> Fold:
    fold = next(make_split(log, test, "sessions", None, SESSION_SHARE if test is None else None, seed).folds)
    sample = np.flatnonzero(shuffled(fold.cases.shown.shape[0], seed) < SESSION_CASES)
    cases = Cases(fold.cases.shown[sample], fold.cases.tested[sample], anonymous=True)
    return Fold(fold.train, fold.test, fold.protocol, cases)


def one_purchase(log: Log, test: Log | None, seed: int) -> Fold:
    """Test one random purchase of each user who has two. Its views and carts stay, as in the published split."""
    if test is None:
        pairs = pd.Series(log.owners).groupby([log.owners, log.events.items]).ngroup().to_numpy()
        lots = shuffled(pairs.max() + 1, seed)[pairs]
        drawn = log.latest(lots, log.is_pick)
        held = log.is_pick & (lots == drawn) & np.isfinite(log.latest(lots, log.is_pick & (lots < drawn)))
        log, test = log.training_part(~held), log.test_part(held)
    return Fold(log, test, Protocol())


def newcomers(count: int, log: Log, _: Log | None, seed: int, most: int | None = None) -> Fold:
    """Leave a fifth of the users out of the fit. Each shows `count` random items and is tested on their others.

    Only items that the fit has seen are shown or tested. `most` draws that many of the users in proportion to their
    numbers of items, as lists.py does. Popularity is harder to beat on those.
    """
    # The same users for every seed, so that no validation run meets another run's test users.
    held = (shuffled(len(log.ratings.users), 0) % real_sets.FOLDS == 0)[log.owners]
    tested = held & np.isin(log.events.items, log.events.items[~held])
    drawn = pd.unique(np.random.default_rng(seed).permutation(log.owners[tested]))[:most]
    test = log.test_part(tested & np.isin(log.owners, drawn))
    shown = pd.Series(shuffled(len(test), seed)).groupby(test.owners).rank().to_numpy() <= count
    return Fold(log.training_part(~held), test, Protocol(), user_cases(test, shown))


def read_clicks(file: str, data: Path | None) -> Ratings:
    return load_ratings(real_sets.table(file, data), implicit=True)


def read_ratings(name: str, data: Path | None) -> Ratings:
    return load_ratings(real_sets.load(name, data))


@dataclass(frozen=True)
class Task:
    """`files` has the whole log, or its published training and test parts. The ratios compare the `headline`."""

    protocol: str
    make_fold: Callable[[Log, Log | None, int], Fold]
    files: tuple[str, ...]
    n: int = 10
    headline: str = "ndcg"
    target: str | None = None
    attributes: str | None = None
    read: Callable[[str, Path | None], Ratings] = read_clicks


next_item = partial(Task, "next item", partial(by_split, "next-item"))
next_basket = partial(Task, "next basket", partial(by_split, "next-basket"))
one_item = partial(Task, "newcomer, 1 item", partial(newcomers, 1), n=5, headline="precision")
three_ratings = partial(Task, "newcomer, 3 ratings", files=("ml-1m",), read=read_ratings)
TASKS = {
    "beauty": next_item(("logs/beauty",)),
    "beauty-attributes": next_item(("logs/beauty",), attributes="beauty"),
    "ml-1m": next_item(("logs/ml-1m",)),
    "lastfm-tags": next_item(("logs/lastfm-tags",)),
    "tafeng": next_basket(("logs/tafeng-train", "logs/tafeng-test")),
    "retail": next_basket(("logs/retail",)),
    "diginetica": Task("sessions", sessions, ("logs/diginetica-train", "logs/diginetica-test"), n=20, headline="mrr"),
    "taobao": Task("purchases", one_purchase, ("logs/taobao-train", "logs/taobao-test"), target="buy"),
    "lastfm": one_item(("clicks/lastfm",)),
    "citeulike": one_item(("clicks/citeulike",)),
    "ml-1m-ratings": three_ratings(partial(newcomers, 3)),
    "ml-1m-ratings-active": three_ratings(partial(newcomers, 3, most=MOST_NEWCOMERS)),
}


def fold_of(task: Task, data: Path | None, seed: int, validation: bool) -> Fold:
    """For validation, the same protocol divides the training part again, and a test file is never opened."""

    def read(file: str) -> Log:
        return Log(task.read(file, data), target=task.target)

    log, has_test_file = read(task.files[0]), len(task.files) > 1
    if not validation:
        return task.make_fold(log, read(task.files[1]) if has_test_file else None, seed)
    return task.make_fold(log if has_test_file else task.make_fold(log, None, seed).train, None, seed)


def model_for(task: Task, data: Path | None, seed: int) -> RSVM:
    attributes = real_sets.item_attributes(task.attributes, data) if task.attributes else None
    return RSVM(random_state=seed, item_features=attributes, target=task.target)


def measure(name: str, arguments: argparse.Namespace) -> None:
    task, seed = TASKS[name], arguments.seed
    fold = fold_of(task, arguments.data, seed, arguments.validation)
    algorithms = resolve(arguments.algorithms, seed)
    if "RSVM" in algorithms:
        algorithms["RSVM"] = model_for(task, arguments.data, seed)
    if not (fold.protocol.include_rated or task.target):
        algorithms.pop("OwnMostBought", None)
    lists = ListSettings(task.n, None if fold.train.ratings.implicit else relevant_in(name))
    trials = run_fold(fold, algorithms, lists, n_parallel=1)
    if failures := [f"{algorithm}: {trial.failure}" for algorithm, trial in trials.items() if trial.failure]:
        raise SystemExit(f"Not everything could run on {name}. {' '.join(failures)}")
    for algorithm, trial in trials.items():
        scores, ratio = trial.scores, ""
        if "RSVM" in trials and algorithm != "RSVM" and scores[task.headline]:
            ratio = f"{trials['RSVM'].scores[task.headline] / scores[task.headline]:.2f} ({MEASURES[task.headline]})"
        cells = (f"{scores['known_users']:,.0f}", *(f"{scores[key]:.4f}" for key in MEASURES))
        seconds = (f"{scores[key]:.1f}" for key in ("fit_seconds", "rank_seconds"))
        print_row(name, task.protocol, algorithm, task.n, *cells, ratio, *seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    real_sets.add_arguments(parser, list(TASKS))
    parser.add_argument("--algorithms", nargs="+", choices=ALGORITHMS, default=ALGORITHMS)
    parser.add_argument("--seed", type=int, default=0, help="seeds RSVM, and the splits that are random")
    parser.add_argument("--validation", action="store_true", help="split the training part, and leave the test part")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", Notice)
    print_header("set", "protocol", "algorithm", "N", "lists", *MEASURES.values(), "RSVM / this", "fit, s", "lists, s")
    for name in arguments.sets:
        measure(name, arguments)


if __name__ == "__main__":
    main()
