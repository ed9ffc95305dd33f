"""Top-N quality against EASE, the time and memory of ranking, and fold-in and update against a refit."""

import argparse
import copy
import multiprocessing
import pickle
import threading
import time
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
from scipy import sparse

from lowrank_recsys import RSVM, Notice, Ratings, load_ratings
from lowrank_recsys.cli._console import print_table
from lowrank_recsys.evaluation import ranking_metrics
from lowrank_recsys.evaluation._ranking import Scorer, top_lists

RELEVANT = 4.0
EASE_LAMBDAS = (10, 25, 50, 100, 200, 350, 500, 750, 1000, 1500, 2500, 5000)
NEWCOMER_SHARE = 0.05
NEW_SHARE = 0.01
REPEATS = 3
LARGE_SHAPE = (100_000, 50_000)
LARGE_RATINGS = 5_000_000

Row = list[str]


def fit(ratings: pd.DataFrame | Ratings) -> RSVM:
    return RSVM(random_state=0).fit(ratings)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def rmse(estimates: pd.Series, test: pd.DataFrame) -> float:
    return float(np.sqrt(np.mean((estimates.to_numpy() - test["rating"].to_numpy()) ** 2)))


def ndcg(lists: pd.DataFrame, test: pd.DataFrame) -> float:
    return ranking_metrics(lists, test, n=10, relevant=RELEVANT)["ndcg"]


def peer_ndcg(scorer: Scorer, train: Ratings, test: pd.DataFrame) -> float:
    lists = top_lists(scorer, train.mask(), np.arange(len(train.users)), 10)
    return ndcg(lists.assign(user=train.users[lists["user"]], item=train.items[lists["item"]]), test)


def ease(train: Ratings, liked_only: bool) -> Callable[[float, np.ndarray], np.ndarray]:
    """Scores of EASE (Steck, 2019) for any lambda and users: X B, with B = I - P / diag(P), P = inv(X'X + lambda I).

    With X'X = V diag(w) V', lambda P = I - V diag(w / (w + lambda)) V', so one decomposition serves every lambda.
    """
    x = (train.to_sparse() >= RELEVANT if liked_only else train.mask()).astype(np.float64).toarray()
    wide = x.shape[0] < x.shape[1]
    values, vectors = np.linalg.eigh(x @ x.T if wide else x.T @ x)
    kept = values > 1e-10 * values[-1]
    values, vectors = values[kept], vectors[:, kept]
    if wide:
        vectors = x.T @ vectors / np.sqrt(values)
    x, values, vectors = (array.astype(np.float32) for array in (x, values, vectors))
    projected, squares = x @ vectors, vectors**2

    def scores(ridge: float, users: np.ndarray) -> np.ndarray:
        shares = values / (values + ridge)
        own = squares @ shares
        return ((projected[users] * shares) @ vectors.T - x[users] * own) / (1 - own)

    return scores


def tune_ease(train: pd.DataFrame) -> tuple[bool, float]:
    rest, held = real_sets.validation_split(train)
    ratings, found = load_ratings(rest), {}
    for liked_only in (False, True):
        scores = ease(ratings, liked_only)
        found |= {(liked_only, ridge): peer_ndcg(partial(scores, ridge), ratings, held) for ridge in EASE_LAMBDAS}
    return max(found, key=found.__getitem__)


def popularity(train: Ratings) -> Scorer:
    counts = np.bincount(train.item_codes).astype(np.float64)
    return lambda users: np.tile(counts, (len(users), 1))


def quality(name: str, frame: pd.DataFrame) -> Row:
    results, choices = [], set()
    for train, test in real_sets.folds(name, frame):
        ratings, (liked_only, ridge) = load_ratings(train), tune_ease(train)
        choices.add((liked_only, ridge))
        model = fit(ratings)
        ours = [ndcg(model.recommend(rank_by=order), test) for order in ("chance", "rating")]
        peers = (partial(ease(ratings, liked_only), ridge), popularity(ratings))
        results.append(ours + [peer_ndcg(peer, ratings, test) for peer in peers])
    chance, rating, peer, popular = np.mean(results, axis=0)
    chosen = ", ".join(f"{'liked' if liked else 'all'} {ridge}" for liked, ridge in sorted(choices))
    return [f"{chance:.4f}", f"{peer:.4f}", f"{chance / peer:.3f}", f"{popular:.4f}", f"{rating:.4f}", chosen]


def speed(name: str, frame: pd.DataFrame) -> Row:
    ratings = load_ratings(frame)
    model = fit(ratings)
    first = np.median([seconds(copy.deepcopy(model).recommend) for _ in range(REPEATS)])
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
    build = seconds(partial(model.recommend, model.users_[0]))
    ranking = seconds(model.recommend)
    done.set()
    newcomer = dict.fromkeys(model.items_[:2000:40], 4.0)
    fold = np.median([seconds(partial(model.recommend_for, newcomer)) for _ in range(20)])
    peak = (max(samples) - samples[0]) / 1e6
    return [f"{model.n_ratings_:,}", f"{build:.1f}", f"{ranking:.1f}", f"{peak:,.0f}", f"{1000 * fold:.1f}"]


def large() -> Row:
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        path = Path(folder, "model.pickle")
        path.write_bytes(pickle.dumps(fit(large_ratings())))
        return ["{:,} x {:,}".format(*LARGE_SHAPE), *pool.submit(rank_in_new_process, path).result()]


PARTS = {
    "quality": (
        "NDCG@10; held-out ratings of 4 and more are relevant. Target: a ratio of 0.98 or more.",
        ["RSVM", "EASE", "ratio", "popularity", "RSVM by rating", "EASE's input and lambda"],
    ),
    "speed": (
        "Seconds for the top 10 of all users. The first call builds the exposure model. Target: under 2 on ml-1m.",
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
        ["ratings", "exposure model s", "ranking s", "peak MB beyond the model", "recommend_for ms"],
    ),
}
ON_REAL_SETS = {"quality": quality, "speed": speed, "fold-in": fold_in, "update": update}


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
