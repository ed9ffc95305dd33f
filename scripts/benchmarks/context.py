"""What times and attributes do to the RMSE of predicted ratings, and what they cost in time and memory."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import real_sets
from contenders import CONTENDERS, score
from made_up import made_up
from measuring import in_new_process, median_seconds, peak_megabytes, print_header, print_row, timed

from lowrank_recsys import RSVM, Notice, load_ratings

WITH_ATTRIBUTES = ("ml-100k", "movielens-small", "movietweetings")
# These two sets' random splits are means of five folds, as in the headline figures.
FIVE_FOLDS = ("ml-100k", "movielens-small")
MADE_UP_SIZES = (500_000, 1_000_000, 2_000_000)


def parts(name: str, frame: pd.DataFrame, kind: str) -> Iterator[real_sets.Parts]:
    folds = real_sets.FOLDS if kind == "random" and name in FIVE_FOLDS else 1
    return (real_sets.split(name, frame, kind, fold) for fold in range(folds))


def scores(model: RSVM, test: pd.DataFrame) -> tuple[float, float]:
    """The RMSE, and the root mean square of the errors divided by their predicted deviations, which should be 1."""
    predicted = model.predict_frame(test.drop(columns="rating"))
    errors = predicted["estimate"].to_numpy() - test["rating"].to_numpy()
    return np.sqrt(np.mean(errors**2)), np.sqrt(np.mean((errors / predicted["std"].to_numpy()) ** 2))


def beside(value: np.floating, reference: np.floating) -> str:
    return f"{value:.4f} ({value / reference - 1:+.2%})"


def times(arguments: argparse.Namespace) -> None:
    print_header("set", "split", "without times", "with test times", "all for now", "error / std without", "with")
    for name in arguments.sets:
        frame = real_sets.load(name, arguments.data, times=True)
        for kind in real_sets.SPLITS:
            found = []
            for train, test in parts(name, frame, kind):
                blind, aware = (RSVM(random_state=arguments.seed, use_time=use).fit(train) for use in (False, True))
                found.append([scores(blind, test), scores(aware, test), scores(aware, test.drop(columns="timestamp"))])
            (plain, known, now), ratios = np.mean(found, axis=0).T
            errors = f"{plain:.4f}", beside(known, plain), beside(now, plain)
            print_row(name, kind, *errors, *(f"{ratio:.3f}" for ratio in ratios[:2]))


def useless_columns(index: pd.Index) -> pd.DataFrame:
    """A number, a category and a list of tags, all drawn at random."""
    rng, count = np.random.default_rng(0), len(index)
    tags = ["|".join(map(str, row)) for row in rng.integers(500, size=(count, 4))]
    return pd.DataFrame({"number": rng.random(count), "kind": rng.choice(list("abcdefgh"), count), "tags": tags}, index)


def attributes(arguments: argparse.Namespace) -> None:
    print_header("set", "split", "BaselineOnly", "no attributes", "genres and year", "all columns", "useless columns")
    for name in (name for name in arguments.sets if name in WITH_ATTRIBUTES):
        frame = real_sets.load(name, arguments.data)
        items, users = real_sets.item_attributes(name, arguments.data), real_sets.user_attributes(name, arguments.data)
        assert items is not None
        choices = [
            (None, None),
            (items[["genres", "year"]], None),
            (items, users),
            (useless_columns(items.index), None),
        ]
        for kind in ("random", "new items", *(["new users"] if users is not None else [])):
            folds = list(parts(name, frame, kind))
            models = (RSVM(random_state=arguments.seed, item_features=i, user_features=u) for i, u in choices)
            plain, *others = (np.mean([scores(one.fit(train), test)[0] for train, test in folds]) for one in models)
            baseline = score(CONTENDERS["BaselineOnly"], folds).rmse
            print_row(name, kind, f"{baseline:.4f}", f"{plain:.4f}", *(beside(error, plain) for error in others))


def fits(train: pd.DataFrame, items: pd.DataFrame | None, users: pd.DataFrame | None) -> dict[str, Callable[[], RSVM]]:
    ratings = load_ratings(train)

    def fit(use_time: bool, described: bool) -> RSVM:
        of_items, of_users = (items, users) if described else (None, None)
        return RSVM(random_state=0, use_time=use_time, item_features=of_items, user_features=of_users).fit(ratings)

    uses = {"plain": (False, False), "times": (True, False), "attributes": (False, True), "both": (True, True)}
    return {label: partial(fit, *use) for label, use in uses.items()}


def cost(arguments: argparse.Namespace) -> None:
    print_header("set", "plain fit", "with times", "with all attributes", "with both")
    for name in (name for name in arguments.sets if name in WITH_ATTRIBUTES):
        train = real_sets.split(name, real_sets.load(name, arguments.data, times=True))[0]
        data: Path | None = arguments.data
        calls = fits(train, real_sets.item_attributes(name, data), real_sets.user_attributes(name, data))
        calls["both"]()  # load the compiled kernels
        plain, *others = median_seconds(calls, 5).values()
        print_row(name, f"{plain:.2f} s", *(f"{seconds / plain:.2f}x" for seconds in others))


def made_up_fit(size: int, label: str) -> tuple[float, float]:
    """Seconds and peak megabytes. Times come in sittings of ten ratings that share an offset."""
    warnings.simplefilter("ignore", Notice)
    frame, rng = made_up(size // 100, size // 100, size, stars=False), np.random.default_rng(0)
    sittings = np.arange(len(frame)) // 10
    frame["timestamp"] = rng.integers(10**9, 2 * 10**9, len(frame))[sittings] + rng.integers(300, size=len(frame))
    frame["rating"] += rng.normal(0, 1, len(frame))[sittings]
    items = useless_columns(pd.RangeIndex(size // 100, name="item"))
    fits(frame.head(20_000), items, None)[label]()  # load the compiled kernels
    return timed(fits(frame, items, None)[label])[1], peak_megabytes()


def memory(_: argparse.Namespace) -> None:
    print_header("made-up ratings", "plain fit", "its peak memory", "with times and attributes", "its peak memory")
    for size in MADE_UP_SIZES:
        found = [in_new_process(made_up_fit, size, label) for label in ("plain", "both")]
        print_row(f"{size:,}", *(text for seconds, peak in found for text in (f"{seconds:.1f} s", f"{peak:.0f} MB")))


TABLES = {table.__name__: table for table in (times, attributes, cost, memory)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    real_sets.add_arguments(parser, real_sets.WITH_TIMES)
    parser.add_argument("--tables", nargs="+", choices=list(TABLES), default=list(TABLES))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", Notice)
    for name in arguments.tables:
        TABLES[name](arguments)


if __name__ == "__main__":
    main()
