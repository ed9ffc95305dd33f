"""`lowrank-recsys simulate`: rerun the paper's experiments."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.files import check_output, replacing
from lowrank_recsys._core.plotting import check_plot_path
from lowrank_recsys.cli._cluster import Scheduler, on_cluster
from lowrank_recsys.cli._console import print_json, print_table, showing_progress, tell

if TYPE_CHECKING:
    import pandas as pd

# Measurement matrices, and problems for each. They are the first of the full run's, so it can reuse them.
QUICK_DRAWS = (5, 3)
DECIMALS = 3


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="EXPERIMENT", help="By default all the figures; see --list.", show_default=False),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="15 draws in place of the paper's 625.")] = False,
    output: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the CSV files and plots go.")] = Path(
        "simulation-results"
    ),
    batches: Annotated[int | None, typer.Option(min=1, help="Measurement matrices: the paper's T2 = 25.")] = None,
    repeats: Annotated[int | None, typer.Option(min=1, help="Problems for each of them: the paper's T1 = 25.")] = None,
    curve: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this curve, such as RSVM-LD. May be repeated.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seed of all draws.")] = 0,
    jobs: Annotated[int, typer.Option(help="Worker processes; -1 for one a core. Results do not depend on it.")] = -1,
    scheduler: Scheduler = None,
    cache: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Where finished draws are kept. By default OUTPUT/cache.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
    only_list: Annotated[bool, typer.Option("--list", help="List the experiments and stop.")] = False,
) -> None:
    """Rerun the paper's simulations.

    Prints the NMSE in dB, and writes a CSV file with standard errors and a plot for each experiment. Finished draws
    are kept, so the same command carries on after an interrupt.
    """
    from lowrank_recsys import simulation

    if only_list:
        _list_experiments(as_json)
        return
    chosen = simulation.choose(names or None, curve or None)
    draws = QUICK_DRAWS if quick else (simulation.PAPER_BATCHES, simulation.PAPER_REPEATS)
    output = simulation.make_folder(output)
    for name in chosen:
        check_output(output / f"{name}.csv")
        check_output(output / f"{name}.png")
    plotting = _can_plot(output)
    try:
        with on_cluster(scheduler), showing_progress():
            results = simulation.run_experiments(
                chosen,
                curves=curve or None,
                batches=batches or draws[0],
                repeats=repeats or draws[1],
                seed=seed,
                n_jobs=jobs if scheduler is None else -1,
                cache=cache or output / "cache",
            )
    except KeyboardInterrupt:
        tell("Interrupted. The finished draws are kept: run the same command to carry on.")
        raise

    results = {name: table.round({"nmse_db": DECIMALS, "stderr_db": DECIMALS}) for name, table in results.items()}
    for name, table in results.items():
        with replacing(output / f"{name}.csv") as scratch:
            table.to_csv(scratch, index=False)
        if plotting:
            simulation.plot_results(table, chosen[name].axis, output / f"{name}.png", title=chosen[name].title)
    if as_json:
        print_json({name: json.loads(table.to_json(orient="records")) for name, table in results.items()})
    else:
        for name, table in results.items():
            _print_result(name, table)
    tell(f"Wrote the {'CSV files and plots' if plotting else 'CSV files'} to {output}.")


def _can_plot(output: Path) -> bool:
    try:
        check_plot_path(output / "any.png")
    except InputError as error:
        tell(f"notice: Only CSV files will be written. {error}")
        return False
    return True


def _list_experiments(as_json: bool) -> None:
    from lowrank_recsys.simulation import EXPERIMENTS, FIGURES

    headers = ("experiment", "problem", "varies", "runs", "curves")
    rows = [
        (name, each.base.kind, each.axis, "by default" if name in FIGURES else "when named", each.curves)
        for name, each in EXPERIMENTS.items()
    ]
    if as_json:
        print_json([dict(zip(headers, row, strict=True)) for row in rows])
    else:
        print_table(headers, [(*row[:-1], ", ".join(row[-1])) for row in rows], left=range(len(headers)))


def _print_result(name: str, table: "pd.DataFrame") -> None:
    axis = table.columns[0]
    print(f"{name}: NMSE in dB against {axis}, {table['draws'].iloc[0]} draws")
    rows = [
        (estimator, *("-" if math.isnan(level) else f"{level:.1f}" for level in curve["nmse_db"]))
        for estimator, curve in table.groupby("estimator", sort=False)
    ]
    print_table([axis, *(str(value).removesuffix(".0") for value in table[axis].unique())], rows)
    print()
