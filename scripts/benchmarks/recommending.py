"""The time and memory of ranking, and fold-in and update against a refit."""

import argparse
import copy
import multiprocessing
import pickle
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psutil
import real_sets
from measuring import timed
from scipy import sparse

from lowrank_recsys import RSVM, Notice, Ratings, load_ratings
from lowrank_recsys.cli._console import print_table

NEWCOMER_SHARE = 0.05
NEW_SHARE = 0.01
REPEATS = 3
LARGE_SHAPE = (100_000, 50_000)
LARGE_RATINGS = 5_000_000

Row = list[str]


def fit(ratings: pd.DataFrame | Ratings) -> RSVM:
    return RSVM(random_state=0).fit(ratings)


def seconds(work: Callable[[], object]) -> float:
    return timed(work)[1]


def rmse(estimates: pd.Series, test: pd.DataFrame) -> float:
    return float(np.sqrt(np.mean((estimates.to_numpy() - test["rating"].to_numpy()) ** 2)))


def speed(name: str, frame: pd.DataFrame) -> Row:
    ratings = load_ratings(frame)
    model = fit(ratings)
    first = np.median([seconds(fit(ratings).recommend) for _ in range(REPEATS)])
    model.recommend(model.users_[0])
    orders = ("chance", "rating")
    later = [np.median([seconds(partial(model.recommend, rank_by=by)) for _ in range(REPEATS)]) for by in orders]
    return [f"{len(model.users_):,}", *(f"{value:.2f}" for value in (first, *later))]


def fold_in(name: str, frame: pd.DataFrame) -> Row:
    """Newcomers are left out of a fit and folded in; the refit has their training ratings. Items are known to both."""
    errors, times = [], []
    for fold, (train, test) in enumerate(real_sets.folds(name, frame)):
        users = train["user"].unique()
        newcomers = np.random.default_rng(fold).choice(users, round(NEWCOMER_SHARE * len(users)), replace=False)
        model, refit = fit(train[~train["user"].isin(newcomers)]), fit(train)
        model.recommend(model.users_[0])
        given, test = (
            part[part["user"].isin(newcomers) & part["item"].isin(model.items_)].set_index(["user", "item"])["rating"]
            for part in (train, test)
        )
        for user, held in test.groupby("user"):
            own = given[user].to_dict() if user in given.index else {}
            held = held.droplevel("user")
            times.append(seconds(partial(model.recommend_for, own)))
            folded = model.recommend_for(own, len(held), rank_by="rating", candidates=held.index).set_index("item")
            refitted = refit.predict_frame([(user, item) for item in held.index]).set_index("item")
            errors.append(np.column_stack([found["estimate"][held.index] - held for found in (folded, refitted)]))
    folded_rmse, refit_rmse = np.sqrt(np.mean(np.concatenate(errors) ** 2, axis=0))
    milliseconds = (f"{1000 * value:.1f}" for value in np.quantile(times, (0.5, 0.95)))
    return [*milliseconds, f"{folded_rmse:.4f}", f"{refit_rmse:.4f}", f"{folded_rmse - refit_rmse:+.4f}"]


def update(name: str, frame: pd.DataFrame) -> Row:
    train, test = next(real_sets.folds(name, frame))
    new = np.random.default_rng(0).random(len(train)) < NEW_SHARE
    stale, refit = fit(train[~new]), RSVM(random_state=0)
    copies = [copy.deepcopy(stale) for _ in range(REPEATS)]
    update_time = np.median([seconds(partial(model.update, train[new])) for model in copies])
    refit_time = np.median([seconds(partial(refit.fit, train)) for _ in range(REPEATS)])
    before, after, best = (rmse(model.predict_frame(test)["estimate"], test) for model in (stale, copies[0], refit))
    times = f"{update_time:.3f}", f"{refit_time:.3f}", f"{update_time / refit_time:.2f}"
    return [*times, f"{before:.4f}", f"{after:.4f}", f"{best:.4f}", f"{after - best:+.4f}"]


def large_ratings() -> Ratings:
    """Made up: rank 8 plus noise, on 1 to 5, with a long tail of users and of items."""
    rng = np.random.default_rng(0)
    shares = [(np.arange(size) + 50.0) ** -power for size, power in zip(LARGE_SHAPE, (0.5, 0.9), strict=True)]
    picks = [rng.choice(len(share), LARGE_RATINGS, p=share / share.sum()) for share in shares]
    users, items = np.divmod(np.unique(picks[0] * LARGE_SHAPE[1] + picks[1]), LARGE_SHAPE[1])
    left, right = (rng.normal(0, 0.5, (size, 8)).astype(np.float32) for size in LARGE_SHAPE)
    values = 3.5 + np.einsum("nk,nk->n", left[users], right[items]) + rng.normal(0, 0.7, len(users))
    return load_ratings(sparse.csr_array((values.round().clip(1, 5), (users, items)), shape=LARGE_SHAPE))


def rank_in_new_process(path: Path) -> Row:
    """A new process has no freed memory from the fit to hide the ranking's in."""
    model = pickle.loads(path.read_bytes())
    process, done = psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.005):
            samples.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    ranking = seconds(model.recommend)
    done.set()
    newcomer = dict.fromkeys(model.items_[:2000:40], 4.0)
    fold = np.median([seconds(partial(model.recommend_for, newcomer)) for _ in range(20)])
    peak = (max(samples) - samples[0]) / 1e6
    return [f"{model.n_ratings_:,}", f"{ranking:.1f}", f"{peak:,.0f}", f"{1000 * fold:.1f}"]


def large() -> Row:
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        path = Path(folder, "model.pickle")
        model = fit(large_ratings())
        build = seconds(partial(model.recommend, model.users_[0]))
        path.write_bytes(pickle.dumps(model))
        return ["{:,} x {:,}".format(*LARGE_SHAPE), f"{build:.1f}", *pool.submit(rank_in_new_process, path).result()]


PARTS = {
    "speed": (
        "Seconds for the top 10 of all users. The first call fits the list model. Target: under 2 on ml-1m.",
        ["users", "first call", "later calls", "by rating"],
    ),
    "fold-in": (
        "recommend_for, and the RMSE of folded-in users. Targets: under 5 ms, and within 0.01 of a refit.",
        ["median ms", "95% ms", "RMSE", "refit RMSE", "difference"],
    ),
    "update": (
        "update with 1% new ratings. Targets: a quarter of a refit's time, and within 0.003 of its RMSE.",
        ["update s", "refit s", "ratio", "RMSE before", "RMSE after", "refit RMSE", "difference"],
    ),
    "large": (
        "The top 10 of all users of a made-up set. Target: within 1,000 MB beyond the model.",
        ["list model s", "ratings", "ranking s", "peak MB beyond the model", "recommend_for ms"],
    ),
}
ON_REAL_SETS = {"speed": speed, "fold-in": fold_in, "update": update}


def rows(part: str, arguments: argparse.Namespace) -> Iterator[Row]:
    if part == "large":
        yield large()
        return
    for name in arguments.sets:
        yield [name, *ON_REAL_SETS[part](name, real_sets.load(name, arguments.data))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    real_sets.add_arguments(parser)
    parser.set_defaults(sets=["ml-100k", "movielens-small", "ml-1m"])
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", Notice)
    # Compile the kernels outside every timing.
    warm = fit(load_ratings("demo")).update([("new", "new", 3.0)])
    warm.recommend()
    warm.recommend_for({"new": 3.0}, rank_by="rating")
    for part in arguments.parts:
        title, headers = PARTS[part]
        print(f"\n{title}", flush=True)
        print_table(["set", *headers], rows(part, arguments))


if __name__ == "__main__":
    main()
