"""`lowrank-recsys fit`: ratings or clicks in, a model file out."""

import time
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.files import changing
from lowrank_recsys.cli._catalogue import ItemsFile
from lowrank_recsys.cli._cluster import Scheduler, on_cluster
from lowrank_recsys.cli._comparison_report import describe
from lowrank_recsys.cli._console import print_json, print_paragraph, showing_progress
from lowrank_recsys.cli._context import (
    ItemFeatures,
    Negative,
    NoTime,
    UserFeatures,
    check_one_standard_input,
    given_features,
    load_features,
    negative_kinds,
    print_attributes,
)
from lowrank_recsys.cli._output import JsonFlag, check_destination, records
from lowrank_recsys.cli._source import OptionalSource, reading_flags
from lowrank_recsys.cli._titles import authors_of, read_titles, titles_to_save
from lowrank_recsys.cli._wording import wording

if TYPE_CHECKING:
    from lowrank_recsys.recommender import RSVM

_UPDATE_HELP = "Add SOURCE's ratings, or attributes alone, to this model. Without --output, the file is replaced."
_TARGET_HELP = "For clicks: the kind of event that lists aim at, such as buy.  [default: any pick]"
_SWEEPS_HELP = "How many Gibbs sweeps to average. More are slower and a little more accurate.  [default: by the data]"
_RANK_HELP = "The most factors that the solver works with. Fewer are faster, and may fit less well."
_ITER_HELP = "Stop after this many iterations or sweeps, even if the fit has not settled."
_TOL_HELP = (
    "The exact and iterative solvers stop at this relative change. The default solver averages more sweeps the "
    "smaller it is; give either this or --n-sweeps."
)


@reading_flags
def command(
    source: OptionalSource = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="MODEL", help="The file to write.")] = None,
    items: ItemsFile = None,
    update: Annotated[Path | None, typer.Option(metavar="MODEL", help=_UPDATE_HELP)] = None,
    item_features: ItemFeatures = None,
    user_features: UserFeatures = None,
    no_time: NoTime = False,
    negative: Negative = None,
    aim: Annotated[str | None, typer.Option("--target", metavar="KIND", help=_TARGET_HELP)] = None,
    solver: Annotated[
        str | None, typer.Option(metavar="NAME", help="auto, factored, iterative or exact.  [default: auto]")
    ] = None,
    penalty: Annotated[str | None, typer.Option(metavar="NAME", help="logdet or schatten.  [default: logdet]")] = None,
    s: Annotated[float | None, typer.Option("--s", metavar="S", help="Schatten's exponent.  [default: 0.5]")] = None,
    sides: Annotated[str | None, typer.Option(metavar="NAME", help="both, left or right.  [default: both]")] = None,
    noise_rule: Annotated[str | None, typer.Option(metavar="NAME", help="em or mackay.  [default: em]")] = None,
    preset: Annotated[str | None, typer.Option(metavar="NAME", help="paper: the authors' settings.")] = None,
    n_sweeps: Annotated[int | None, typer.Option(metavar="N", min=1, help=_SWEEPS_HELP)] = None,
    max_rank: Annotated[int | None, typer.Option(metavar="N", min=1, help=_RANK_HELP)] = None,
    max_iter: Annotated[int | None, typer.Option(metavar="N", min=1, help=_ITER_HELP)] = None,
    tol: Annotated[float | None, typer.Option(metavar="X", help=_TOL_HELP)] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", min=0, help="Seeds the fit.  [default: 0]")] = None,
    threads: Annotated[int | None, typer.Option(metavar="N", min=1, help="Threads to use.  [default: all]")] = None,
    scheduler: Scheduler = None,
    as_json: JsonFlag = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Fit a model to ratings or clicks, and save it.

    With --scheduler, SOURCE is a folder or a quoted pattern of Parquet or CSV parts, which the workers read.
    """
    target = output or update
    if target is None:
        raise InputError("Say where to save the model, as in: --output model.npz")
    if update and scheduler is not None:
        raise InputError("An update runs in this process. Leave out --scheduler, or fit anew without --update.")
    features = given_features(item_features, user_features)
    if source is None and not (update and features):
        raise InputError("Give the ratings or clicks to fit, as in: lowrank-recsys fit ratings.csv --output model.npz")
    check_one_standard_input(source, items, *features.values())
    check_destination(target, source, items, *features.values())
    given = {
        "solver": solver,
        "penalty": penalty,
        "s": s,
        "sides": sides,
        "noise_rule": noise_rule,
        "preset": preset,
        "n_sweeps": n_sweeps,
        "max_rank": max_rank,
        "max_iter": max_iter,
        "tol": tol,
        "seed": seed,
    }
    settings = {name: value for name, value in given.items() if value is not None}

    from lowrank_recsys._core.precompiling import start_compiling

    finish_compiling = start_compiling(threads)
    if update is None:
        model = _new_model(settings)
        model.set_params(use_time=False if no_time else None, negative=negative_kinds(negative), target=aim)
    else:
        kinds = (name for name, value in {"negative": negative, "target": aim}.items() if value)
        _refuse_settings([*settings, *({"scale"} & set(reading)), *kinds])

    from lowrank_recsys._core.threads import limit_threads
    from lowrank_recsys.data import Partitions, load_ratings
    from lowrank_recsys.recommender import RSVM

    parts = None if scheduler is None or source is None else Partitions.of_files(source, reading)
    if parts and items:
        # The ids to match come only with the fit, but a file that cannot be read should not wait for it.
        read_titles(items)
    # A new fit reads nothing from the file, so it takes its turn only to save.
    turn = nullcontext(target) if update is None else changing(target)
    with turn as path, on_cluster(scheduler), showing_progress(), limit_threads(threads):
        old, load = None, load_ratings
        if update is not None:
            model = old = RSVM.load(update if output else path)
            _refuse_other_data(model, reading)
            load = partial(model._load_more, **({"timestamp": False} if no_time else {}))
        model.n_threads = threads
        ratings = None if parts or source is None else load(source, **reading)
        tables = load_features(features, ratings, old)
        described = tables.get("item_features")
        titles = None if parts else titles_to_save(source, items, ratings, old, described)
        finish_compiling()
        start = time.perf_counter()
        model = model.set_params(**tables).fit(parts or ratings) if update is None else model.update(ratings, **tables)
        seconds = time.perf_counter() - start
        if parts:
            titles = titles_to_save(None, items, None, model, described)
        # The thread count suits this machine, and the file may go to another.
        model.n_threads = None
        model.save(path, titles=titles, authors=authors_of(model, items))
    n_titles = 0 if titles is None else int(model.items_.isin(titles.index).sum())
    if as_json:
        print_json(_facts(model, target, n_titles, seconds))
    else:
        _print_summary(model, target, n_titles, "Fitted" if update is None else "Updated", seconds)


def _new_model(settings: dict[str, Any]) -> "RSVM":
    from lowrank_recsys.recommender import RSVM
    from lowrank_recsys.solvers import Options

    options = Options(**settings)
    if "s" in settings and options.penalty != "schatten":
        raise InputError("--s is the Schatten penalty's exponent. Add --penalty schatten, or leave it out.")
    return RSVM(**{name: value for name, value in settings.items() if name != "seed"}, random_state=options.seed)


def _refuse_settings(settings: list[str]) -> None:
    if settings:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in settings)
        raise InputError(f"An updated model keeps its own settings. Leave out {flags}, or fit anew without --update.")


def _refuse_other_data(model: "RSVM", reading: dict[str, Any]) -> None:
    if reading.get("implicit", model.implicit_) != model.implicit_:
        words = wording(model.implicit_)
        raise InputError(
            f"The model was fitted to {words.data}. Leave out {words.other_flag}, or fit anew without --update."
        )


def _facts(model: "RSVM", path: Path, n_titles: int, seconds: float) -> dict[str, Any]:
    return {
        "model": str(path),
        "ratings": int(model.n_ratings_),
        "users": len(model.users_),
        "items": len(model.items_),
        "titles": n_titles,
        "scale": getattr(model, "scale_", None),
        "rank": int(model.rank_),
        "noise_variance": getattr(model, "noise_variance_", None),
        "iterations": int(model.n_iter_),
        "converged": bool(model.converged_),
        "fit_seconds": seconds,
        "implicit": model.implicit_,
        "uses_time": model.uses_time_,
        "attributes": records(model.attributes_),
        "signals": model.signals_.to_dict(),
    }


def _print_summary(model: "RSVM", path: Path, n_titles: int, verb: str, seconds: float) -> None:
    from lowrank_recsys.data import counted

    shape = len(model.users_), len(model.items_)
    print_paragraph(f"The model holds {describe(model.n_ratings_, shape, getattr(model, 'scale_', None))}.")
    if model.implicit_:
        print(f"{verb} in {seconds:.1f} s.")
    else:
        factors, noise = counted(model.rank_, "factor"), model.noise_variance_**0.5
        print_paragraph(f"{verb} in {seconds:.1f} s, with {factors} and a noise standard deviation of {noise:.3g}.")
    if model.uses_time_:
        print("It uses the timestamps.")
    shares = ", ".join(f"{signal} {share:.0%}" for signal, share in model.signals_.items())
    print_paragraph(f"Its lists rest on these signals: {shares}.")
    titled = f"with {counted(n_titles, 'title')}." if n_titles else "without titles; --items adds them."
    print_paragraph(f"Saved {path} {titled}")
    print_attributes(model.attributes_)
