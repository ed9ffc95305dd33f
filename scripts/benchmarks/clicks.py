"""Lists from clicks beside the package implicit: accuracy, time and memory, new items, and a large made-up set."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import real_sets
from list_peers import ndcg
from measuring import in_new_process, peak_megabytes, print_header, print_row, timed
from scipy import sparse
from threadpoolctl import threadpool_limits

from lowrank_recsys import RSVM, Notice, Ratings, load_ratings
from lowrank_recsys.evaluation._ranking import top_lists

N = 20
LARGE_USERS, LARGE_ITEMS, LARGE_EVENTS = 500_000, 200_000, 20_000_000
# In the made-up set, a user makes this share of their picks in two groups of about this many items.
INSIDE_SHARE, GROUP_ITEMS = 0.7, 500
# This share of the events copies the item of an earlier one by the same user.
REPEAT_SHARE = 0.2
FIRST_SECOND, SECONDS = 1_500_000_000, 100_000_000
PROBED_USERS = 500


def rsvm_lists(clicks: Ratings, seed: int) -> pd.DataFrame:
    return RSVM(random_state=seed).fit(clicks).recommend(n=N)


def implicit_lists(name: str, clicks: Ratings, seed: int, **settings: float) -> pd.DataFrame:
    from implicit.cpu.als import AlternatingLeastSquares
    from implicit.nearest_neighbours import BM25Recommender

    picks, users = sparse.csr_matrix(clicks.mask(), dtype=np.float32), np.arange(len(clicks.users))
    # implicit runs its own threads, and asks for BLAS to run none.
    with threadpool_limits(1, "blas"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = (
            BM25Recommender(**settings) if name == "BM25" else AlternatingLeastSquares(random_state=seed, **settings)
        )
        model.fit(picks, show_progress=False)
        items = model.recommend(users, picks, N=N)[0]
    rows, places = np.nonzero(items >= 0)
    return pd.DataFrame({"user": clicks.users[rows], "rank": places + 1, "item": clicks.items[items[rows, places]]})


ALGORITHMS: dict[str, Callable[[Ratings, int], pd.DataFrame]] = {
    "RSVM": rsvm_lists,
    "ALS": partial(implicit_lists, "ALS"),
    "ALS-256": partial(implicit_lists, "ALS", factors=256, alpha=20, regularization=100),
    "BM25": partial(implicit_lists, "BM25", K=200),
}


def warm_up() -> None:
    """Load the compiled kernels outside every timing."""
    warnings.simplefilter("ignore", Notice)
    rsvm_lists(load_ratings("demo-clicks", implicit=True), 0)


def measure(algorithm: str, name: str, data: Path | None, seed: int) -> list[str]:
    train, test = real_sets.split(name, real_sets.load(name, data))
    clicks, test = load_ratings(train, implicit=True), test[test["user"].isin(train["user"])]
    if algorithm == "RSVM":
        warm_up()
    lists, seconds = timed(ALGORITHMS[algorithm], clicks, seed)
    return [f"{ndcg(lists, test, N, None):.4f}", f"{seconds:.1f}", f"{peak_megabytes():,.0f}"]


def peers(arguments: argparse.Namespace) -> None:
    print_header("set", "algorithm", "NDCG@20", "seconds for the fit and all lists", "peak MB")
    for name in arguments.sets:
        for algorithm in arguments.algorithms:
            print_row(name, algorithm, *in_new_process(measure, algorithm, name, arguments.data, arguments.seed))


def new_items(arguments: argparse.Namespace) -> None:
    """A fifth of citeulike's articles are known only by their tags, and are ranked among themselves."""
    from sklearn.feature_extraction.text import TfidfVectorizer

    train, test = real_sets.split("citeulike", real_sets.load("citeulike", arguments.data), "new items")
    tags, clicks = real_sets.item_attributes("citeulike", arguments.data), load_ratings(train, implicit=True)
    test, new = test[test["user"].isin(train["user"])], pd.Index(test["item"].unique())
    model = RSVM(item_features=tags, random_state=arguments.seed).fit(clicks)
    ours = ndcg(model.recommend(n=N, candidates=new), test, N, None)

    words = tags.iloc[:, 0].reindex(clicks.items.append(new)).fillna("")
    features = TfidfVectorizer(token_pattern=r"\w+").fit_transform(words)
    profiles, targets = clicks.mask() @ features[: len(clicks.items)], features[len(clicks.items) :].T.tocsr()
    none = sparse.csr_array((len(clicks.users), len(new)))
    lists = top_lists(lambda users: (profiles[users] @ targets).toarray(), none, np.arange(len(clicks.users)), N)
    cosine = ndcg(lists.assign(user=clicks.users[lists["user"]], item=new[lists["item"]]), test, N, None)
    print_header("citeulike's new items", "RSVM", "TF-IDF cosine", "ratio")
    print_row("NDCG@20", f"{ours:.4f}", f"{cosine:.4f}", f"{ours / cosine:.2f}")


def made_up_clicks(n_users: int, n_items: int, n_events: int) -> pd.DataFrame:
    """Events by user and time, with repeats and long tails of users and items. Item j is in group j % groups."""
    rng, groups = np.random.default_rng(0), max(n_items // GROUP_ITEMS, 1)
    activity, tastes = rng.lognormal(0, 1, n_users), rng.integers(groups, size=(n_users, 2), dtype=np.int32)
    sizes = rng.multinomial(n_events, activity / activity.sum())
    users = np.repeat(np.arange(n_users, dtype=np.int32), sizes)
    own = tastes[users, rng.integers(2, size=n_events)]
    group = np.where(rng.random(n_events) < INSIDE_SHARE, own, (groups * rng.random(n_events) ** 3).astype(np.int32))
    shares = (np.arange(GROUP_ITEMS) + 2.0) ** -0.9
    items = (rng.choice(GROUP_ITEMS, n_events, p=shares / shares.sum()) * groups + group).astype(np.int32)
    again = np.flatnonzero(rng.random(n_events) < REPEAT_SHARE)
    firsts = (np.cumsum(sizes) - sizes)[users[again]]
    items[again] = items[rng.integers(firsts, again, endpoint=True)]
    times = np.sort(users * np.int64(SECONDS) + rng.integers(SECONDS, size=n_events)) % SECONDS + FIRST_SECOND
    return pd.DataFrame({"user": users, "item": items, "timestamp": times}, copy=False)


def measure_large(share: float, seed: int) -> list[str]:
    """The peak is that of the whole process, so it includes the loaded events."""
    warm_up()
    frame = made_up_clicks(*(round(share * size) for size in (LARGE_USERS, LARGE_ITEMS, LARGE_EVENTS)))
    held = (frame["user"] < PROBED_USERS) & (frame["timestamp"] > FIRST_SECOND + (1 - real_sets.TEST_SHARE) * SECONDS)
    test, frame = frame[held], frame[~held]
    is_new = ~pd.MultiIndex.from_frame(test[["user", "item"]]).isin(
        pd.MultiIndex.from_frame(frame.loc[frame["user"] < PROBED_USERS, ["user", "item"]])
    )
    clicks, n_events = load_ratings(frame, implicit=True), len(frame)
    del frame
    model, seconds = timed(RSVM(random_state=seed).fit, clicks)
    lists, times = zip(*(timed(model.recommend, user, N) for user in range(PROBED_USERS)), strict=True)
    milliseconds = (f"{1000 * value:.1f}" for value in np.quantile(times, (0.5, 0.95)))
    sizes = (f"{size:,}" for size in (*clicks.shape, n_events, len(clicks)))
    found = ndcg(pd.concat(lists), test[is_new], N, None)
    return [*sizes, f"{seconds:.0f}", f"{peak_megabytes():,.0f}", *milliseconds, f"{found:.3f}"]


def large(arguments: argparse.Namespace) -> None:
    print_header("users", "items", "events", "pairs", "fit, s", "peak MB", "one list, median ms", "95%", "NDCG@20")
    print_row(*in_new_process(measure_large, arguments.share, arguments.seed))


PARTS = {"peers": peers, "new-items": new_items, "large": large}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    real_sets.add_arguments(parser, real_sets.CLICK_SETS)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--algorithms", nargs="+", choices=list(ALGORITHMS), default=list(ALGORITHMS))
    parser.add_argument("--share", type=float, default=1.0, help="shrink the made-up set to this share")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", Notice)
    for part in arguments.parts:
        PARTS[part](arguments)


if __name__ == "__main__":
    main()
