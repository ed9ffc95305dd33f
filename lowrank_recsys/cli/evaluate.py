"""`lowrank-recsys evaluate`: RSVM beside other algorithms, on the same folds."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.plotting import check_plot_path
from lowrank_recsys.cli._cluster import Scheduler, on_cluster
from lowrank_recsys.cli._comparison_report import print_comparison
from lowrank_recsys.cli._console import showing_progress
from lowrank_recsys.cli._context import (
    ItemFeatures,
    Negative,
    NoTime,
    UserFeatures,
    check_one_standard_input,
    given_features,
    load_features,
    negative_kinds,
)
from lowrank_recsys.cli._output import CsvFlag, FormatOption, JsonFlag, check_destination, choose_format
from lowrank_recsys.cli._source import Source, reading_flags

_ALGORITHMS_HELP = (
    "Comma-separated or repeated: RSVM, any of Surprise's by name, ALS, ItemKNN, Popularity, OwnMostBought, CoCounts, "
    "or all. RSVM takes a solver and a penalty, as in RSVM-iterative-schatten.  "
    "[default: RSVM,SVD,BaselineOnly,KNNBaseline; for clicks RSVM,ALS,ItemKNN]"
)
_SPLIT_HELP = (
    "What to test on: random events, time (the latest), user-time (each user's latest), new-users or new-items "
    "(all events of some). For clicks also next-item, next-basket or sessions."
)
_DISCOVERY_HELP = "From 0 to 1: how far RSVM's lists turn from popular items; implies --ranking."
_SHARE_HELP = "Make one fold and test on this share.  [default for a split by time or sessions: 0.2]"
_RANKING_HELP = "Also score top-N lists over all unrated items: NDCG, precision, recall and more."
_RELEVANT_HELP = "The least rating that is a hit; implies --ranking.  [default: the scale's top quarter]"


@reading_flags
def command(
    source: Source,
    algorithms: Annotated[
        list[str] | None, typer.Option("--algorithms", "-a", metavar="NAMES", help=_ALGORITHMS_HELP)
    ] = None,
    folds: Annotated[int | None, typer.Option(metavar="N", help="The number of folds.  [default: 5]")] = None,
    split: Annotated[str, typer.Option(metavar="KIND", help=_SPLIT_HELP)] = "random",
    test_share: Annotated[float | None, typer.Option(metavar="SHARE", help=_SHARE_HELP)] = None,
    test: Annotated[str | None, typer.Option(metavar="FILE", help="Train on all of SOURCE and test on this.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the split and every algorithm.")] = 0,
    ranking: Annotated[bool, typer.Option("--ranking", help=_RANKING_HELP)] = False,
    top: Annotated[
        int | None,
        typer.Option("--top", "-n", metavar="N", min=1, help="The lists' length; implies --ranking.  [default: 10]"),
    ] = None,
    relevant: Annotated[float | None, typer.Option(metavar="RATING", help=_RELEVANT_HELP)] = None,
    discovery: Annotated[float, typer.Option(metavar="X", help=_DISCOVERY_HELP)] = 0.0,
    item_features: ItemFeatures = None,
    user_features: UserFeatures = None,
    no_time: NoTime = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw errors, times and calibration: .png, .svg or .pdf.")
    ] = None,
    style: FormatOption = None,
    as_json: JsonFlag = False,
    as_csv: CsvFlag = False,
    jobs: Annotated[
        int | None,
        typer.Option("--jobs", "-j", metavar="N", help="Folds to run at once; -1 is one a core.  [default: 1]"),
    ] = None,
    scheduler: Scheduler = None,
    negative: Negative = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Compare RSVM with other algorithms on the same folds.

    Plain RSVM sees only what the others see. RSVM-time joins it where the data have times, and RSVM-features where
    attributes are given.
    """
    style = choose_format(style, as_json, as_csv)
    if source == test == "-":
        raise InputError("Standard input can be SOURCE or --test, but not both.")
    check_one_standard_input(source, test, item_features, user_features)
    if scheduler is not None and jobs is not None:
        raise InputError("--scheduler uses all of the cluster's workers. Leave out --jobs.")
    if plot is not None:
        check_plot_path(plot)
        check_destination(plot, source, test, item_features, user_features)

    from lowrank_recsys.data import load_ratings
    from lowrank_recsys.evaluation import DEFAULT_TOP_N, check_settings, compare, resolve

    top_n = top or (DEFAULT_TOP_N if ranking else None)
    n_jobs = 1 if jobs is None else jobs
    check_settings(split, folds, test_share, test is not None, top_n, relevant, seed, n_jobs, discovery)
    features = given_features(item_features, user_features)
    if algorithms:
        resolve(algorithms, seed, features)

    with on_cluster(scheduler), showing_progress():
        ratings = load_ratings(source, **reading)
        tables = load_features(features, ratings)
        reading["implicit"] = ratings.implicit
        comparison = compare(
            ratings,
            algorithms or None,
            split=split,
            folds=folds,
            test_share=test_share,
            test=None if test is None else load_ratings(test, like=ratings, **reading),
            top_n=top_n,
            relevant=relevant,
            seed=seed,
            n_jobs=n_jobs,
            use_time=not no_time,
            item_features=tables.get("item_features"),
            user_features=tables.get("user_features"),
            discovery=discovery,
            negative=negative_kinds(negative),
        )
    name = "standard input" if source == "-" else Path(source).name or source
    print_comparison(comparison, ratings, name, split, style)
    if plot is not None:
        comparison.plot(plot, name)
