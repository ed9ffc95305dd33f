"""How good lists from ratings are: beside EASE, for newcomers, after a dislike, with discovery, and in the future."""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import real_sets
from list_peers import EASE, ndcg, relevant_in, same_for_all, scorer_lists, tuned_ease
from measuring import print_header, print_row
from scipy import sparse

from lowrank_recsys import RSVM, Notice, load_ratings
from lowrank_recsys.evaluation import ranking_metrics
from lowrank_recsys.evaluation._ranking import top_lists

MOVIELENS = ("ml-100k", "movielens-small", "ml-1m")
WITH_TIMES = ("ml-100k", "movietweetings", "movielens-small")
DISCOVERIES = (0.0, 0.25, 0.5, 0.75, 1.0)
MOST_NEWCOMERS = 400
# A newcomer is asked about this many of the most rated films.
WELL_KNOWN = 100
SEEDS = 3

Rows = Iterator[list[object]]


def fit(train: pd.DataFrame, seed: int = 0) -> RSVM:
    return RSVM(random_state=seed).fit(train)


def quality(name: str, data: Path | None) -> Rows:
    results = []
    for train, test in real_sets.folds(name, real_sets.load(name, data)):
        ratings, model, (liked_only, ridge) = load_ratings(train), fit(train), tuned_ease(train)
        ease = partial(EASE(ratings, liked_only).scorer(ratings.to_sparse()), ridge)
        lists = [model.recommend(rank_by=order) for order in ("chance", "rating")]
        lists += [scorer_lists(peer, ratings, 10) for peer in (ease, same_for_all(np.bincount(ratings.item_codes)))]
        results.append([ndcg(found, test) for found in lists])
    ours, by_rating, peer, popular = np.mean(results, axis=0)
    yield [ours, peer, ours / peer, popular, by_rating]


def newcomers(name: str, data: Path | None) -> Rows:
    """Users left out of the fit, drawn in proportion to their ratings, give a few and are tested on the others."""
    train, test = real_sets.split(name, real_sets.load(name, data), "new users")
    ratings, model, (liked_only, ridge) = load_ratings(train), fit(train), tuned_ease(train)
    ease = EASE(ratings, liked_only)
    test = test[test["item"].isin(ratings.items)].sample(frac=1, random_state=0)
    test = test.assign(user=pd.factorize(test["user"])[0]).query("user < @MOST_NEWCOMERS")
    for count in (3, 10):
        is_given = test.groupby("user").cumcount() < count
        given, held = test[is_given], test[~is_given]
        ours = pd.concat(
            model.recommend_for(own.set_index("item")["rating"]).assign(user=user)
            for user, own in given.groupby("user")
        )
        rows = sparse.csr_array(
            (given["rating"], (given["user"], ratings.items.get_indexer(given["item"]))),
            shape=(given["user"].nunique(), len(ratings.items)),
        )
        peers = partial(ease.scorer(rows), ridge), same_for_all(np.bincount(ratings.item_codes))
        lists = (top_lists(peer, rows, np.arange(rows.shape[0]), 10) for peer in peers)
        yield [
            count,
            ndcg(ours, held),
            *(ndcg(found.assign(item=ratings.items[found["item"]]), held) for found in lists),
        ]


def dislikes(name: str, data: Path | None) -> Rows:
    """A rating adds the films that are in the top 10 with it and not without it."""
    model, rng = fit(real_sets.load(name, data, times=True)), np.random.default_rng(0)
    films = model.item_counts_.nlargest(WELL_KNOWN).index
    for others in (0, 2):
        by_five = by_both = 0
        for film in films:
            earlier = dict.fromkeys(rng.choice(films.drop(film), others, replace=False).tolist(), 5)
            before = model.recommend_for(earlier, exclude=[film]) if earlier else model.recommend("", exclude=[film])
            five, one = (
                set(model.recommend_for(earlier | {film: stars})["item"]) - set(before["item"]) for stars in (5, 1)
            )
            by_five, by_both = by_five + len(five), by_both + len(five & one)
        yield [others, by_five / len(films), by_both / by_five]


def discovery(name: str, data: Path | None) -> Rows:
    train, test = real_sets.split(name, real_sets.load(name, data))
    model = fit(train)
    for strength in DISCOVERIES:
        found = ranking_metrics(model.recommend(discovery=strength), test, n_items=len(model.items_))
        yield [f"{strength:g}", found["ndcg"], found["catalogue_coverage"]]


def times(name: str, data: Path | None) -> Rows:
    frame = real_sets.load(name, data, times=True)
    # movielens-small's future has two dozen known users.
    for kind in ("latest",) if name == "movielens-small" else ("future", "latest"):
        train, test = real_sets.split(name, frame, kind)
        ratings, test = load_ratings(train), test[test["user"].isin(train["user"])]
        score = partial(ndcg, test=test, relevant=relevant_in(name))
        timed, untimed = (
            [score(fit(part, seed).recommend(test["user"].unique())) for seed in range(SEEDS)]
            for part in (train, train.drop(columns="timestamp"))
        )
        is_recent = train["timestamp"] >= train["timestamp"].quantile(0.9)
        recent = same_for_all(np.bincount(ratings.item_codes, is_recent + 1 / len(train)))
        means = np.mean(timed), np.mean(untimed)
        extremes = f"{min(timed):.4f} to {max(timed):.4f}"
        yield [kind, means[0], extremes, means[1], means[0] / means[1], score(scorer_lists(recent, ratings, 10))]


PARTS = {
    "quality": (quality, MOVIELENS, ["NDCG@10", "EASE", "ratio", "popularity", "by rating"]),
    "newcomers": (newcomers, MOVIELENS, ["ratings given", "NDCG@10", "EASE", "popularity"]),
    "dislikes": (dislikes, MOVIELENS, ["other ratings", "films that a 5 adds", "share that a 1 adds too"]),
    "discovery": (discovery, MOVIELENS, ["discovery", "NDCG@10", "catalogue coverage"]),
    "times": (times, WITH_TIMES, ["split", "NDCG@10", "by seed", "without times", "ratio", "recent popularity"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    real_sets.add_arguments(parser, (*MOVIELENS, "movietweetings"))
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", Notice)
    for part in arguments.parts:
        rows, sets, headers = PARTS[part]
        print_header(part, *headers)
        for name in (name for name in sets if name in arguments.sets):
            for row in rows(name, arguments.data):
                print_row(name, *(f"{cell:.4f}" if isinstance(cell, float) else cell for cell in row))


if __name__ == "__main__":
    main()
