"""`lowrank-recsys fit`: ratings in, a model file out."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.cli._catalogue import ItemsFile, check_titles
from lowrank_recsys.cli._cluster import Scheduler, on_cluster
from lowrank_recsys.cli._comparison_report import describe
from lowrank_recsys.cli._console import plain, print_json, showing_progress
from lowrank_recsys.cli._output import JsonFlag, check_destination
from lowrank_recsys.cli._source import Source, reading_flags

if TYPE_CHECKING:
    import pandas as pd

    from lowrank_recsys.recommender import RSVM

# The model checks an update against its own scale, so the loader must not guess one from a few ratings.
_NO_BOUNDS = (-1e300, 1e300)

_UPDATE_HELP = "Add SOURCE's ratings to this model. Without --output, the file is replaced."


@reading_flags
def command(
    source: Source,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="MODEL", help="The file to write.")] = None,
    items: ItemsFile = None,
    update: Annotated[Path | None, typer.Option(metavar="MODEL", help=_UPDATE_HELP)] = None,
    solver: Annotated[
        str | None, typer.Option(metavar="NAME", help="auto, factored, iterative or exact.  [default: auto]")
    ] = None,
    penalty: Annotated[str | None, typer.Option(metavar="NAME", help="logdet or schatten.  [default: logdet]")] = None,
    s: Annotated[float | None, typer.Option("--s", metavar="S", help="Schatten's exponent.  [default: 0.5]")] = None,
    sides: Annotated[str | None, typer.Option(metavar="NAME", help="both, left or right.  [default: both]")] = None,
    noise_rule: Annotated[str | None, typer.Option(metavar="NAME", help="em or mackay.  [default: em]")] = None,
    preset: Annotated[str | None, typer.Option(metavar="NAME", help="paper: the authors' settings.")] = None,
    max_rank: Annotated[int | None, typer.Option(metavar="N", min=1, help="A bound on the rank.")] = None,
    max_iter: Annotated[int | None, typer.Option(metavar="N", min=1, help="A bound on the iterations.")] = None,
    tol: Annotated[float | None, typer.Option(metavar="X", help="Stop once the fit changes by less.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", min=0, help="Seeds the fit.  [default: 0]")] = None,
    threads: Annotated[int | None, typer.Option(metavar="N", min=1, help="Threads to use.  [default: all]")] = None,
    scheduler: Scheduler = None,
    as_json: JsonFlag = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Fit a model to ratings and save it, with the items' titles.

    With --scheduler, SOURCE is a folder or a quoted pattern of Parquet or CSV parts, which the workers read.
    """
    target = output or update
    if target is None:
        raise InputError("Say where to save the model, as in: --output model.npz")
    if update and scheduler is not None:
        raise InputError("An update runs in this process. Leave out --scheduler, or fit anew without --update.")
    check_destination(target, source, items)
    given = {
        "solver": solver,
        "penalty": penalty,
        "s": s,
        "sides": sides,
        "noise_rule": noise_rule,
        "preset": preset,
        "max_rank": max_rank,
        "max_iter": max_iter,
        "tol": tol,
        "seed": seed,
    }
    settings = {name: value for name, value in given.items() if value is not None}
    if update is None:
        model = _new_model(settings)
    else:
        model = _saved_model(update, [*settings, *({"scale"} & set(reading))])
        reading |= {"like": (model.users_, model.items_), "scale": _NO_BOUNDS}
    model.n_threads = threads

    from lowrank_recsys.data import Partitions, load_ratings, load_titles

    parts = None if scheduler is None else Partitions.of_files(source, reading)
    if parts and items:
        # The ids to match come only with the fit, but a file that cannot be read should not wait for it.
        load_titles(items)
    old = None if update is None else model
    with on_cluster(scheduler), showing_progress():
        ratings = None if parts else load_ratings(source, **reading)
        titles = None if ratings is None else _titles(source, items, (ratings.users, ratings.items), old)
        start = time.perf_counter()
        model = model.fit(parts or ratings) if update is None else model.update(ratings)
        seconds = time.perf_counter() - start
        if parts and items:
            titles = _titles(source, items, (model.users_, model.items_), None)
        # The thread count suits this machine, and the file may go to another.
        model.n_threads = None
        model.save(target.expanduser(), titles=titles)
    n_titles = 0 if titles is None else int(model.items_.isin(titles.index).sum())
    _print_summary(model, target, n_titles, seconds, as_json)


def _new_model(settings: dict[str, Any]) -> "RSVM":
    from lowrank_recsys.recommender import RSVM
    from lowrank_recsys.solvers import Options

    options = Options(**settings)
    if "s" in settings and options.penalty != "schatten":
        raise InputError("--s is the Schatten penalty's exponent. Add --penalty schatten, or leave it out.")
    return RSVM(**{name: value for name, value in settings.items() if name != "seed"}, random_state=options.seed)


def _saved_model(path: Path, settings: list[str]) -> "RSVM":
    if settings:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in settings)
        raise InputError(f"An updated model keeps its own settings. Leave out {flags}, or fit anew without --update.")
    from lowrank_recsys.recommender import RSVM

    return RSVM.load(path.expanduser())


def _titles(
    source: str, items_file: str | None, ids: "tuple[pd.Index, pd.Index]", old: "RSVM | None"
) -> "pd.Series | None":
    """The titles to save: those named or found, then those that the old model had."""
    import pandas as pd

    from lowrank_recsys.data import find_titles, load_titles

    items = ids[1] if old is None else old.items_.append(ids[1]).unique()
    like = (ids[0], items)
    new = find_titles(source, like=like) if items_file is None else load_titles(items_file, like=like)
    kept = None if old is None else old.titles_
    if new is None:
        return kept
    if items_file is not None:
        check_titles(new, items if kept is None else items[~items.isin(kept.index) | items.isin(new.index)], items_file)
    return new if kept is None else pd.concat([new, kept[~kept.index.isin(new.index)]])


def _print_summary(model: "RSVM", path: Path, n_titles: int, seconds: float, as_json: bool) -> None:
    shape = len(model.users_), len(model.items_)
    if as_json:
        print_json(
            {
                "model": str(path),
                "ratings": int(model.n_ratings_),
                "users": shape[0],
                "items": shape[1],
                "titles": n_titles,
                "scale": [float(end) for end in model.scale_],
                "rank": int(model.rank_),
                "noise_variance": float(model.noise_variance_),
                "iterations": int(model.n_iter_),
                "converged": bool(model.converged_),
                "fit_seconds": seconds,
            }
        )
        return
    noise = model.noise_variance_**0.5
    print(f"The model holds {describe(model.n_ratings_, shape, model.scale_)}.")
    print(f"Fitted in {seconds:.1f} s, with rank {model.rank_} and a noise standard deviation of {noise:.3g}.")
    print(
        plain(f"Saved {path}" + (f" with {n_titles:,} titles." if n_titles else " without titles; --items adds them."))
    )
