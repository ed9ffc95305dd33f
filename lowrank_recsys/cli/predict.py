"""`lowrank-recsys predict`: the rating that a user would give an item, and how sure that is."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.cli._catalogue import Catalogue, ItemsFile, ModelFile, as_ids, open_model, tell_unknown
from lowrank_recsys.cli._console import print_json, showing_progress
from lowrank_recsys.cli._output import (
    CsvFlag,
    Format,
    FormatOption,
    JsonFlag,
    OutputFile,
    check_destination,
    choose_format,
    print_rows,
    records,
    writing_to,
)
from lowrank_recsys.cli._source import reading_flags

if TYPE_CHECKING:
    import pandas as pd

    from lowrank_recsys.recommender import RSVM

# Text takes far more memory than numbers, so only this many rows are turned into text at once.
BLOCK_ROWS = 50_000

_WHAT_HELP = "A user's id and an item's id or title; or a file of such ids, - for standard input."


@reading_flags
def command(
    model_file: ModelFile,
    what: Annotated[list[str] | None, typer.Argument(metavar="USER ITEM | PAIRS", help=_WHAT_HELP)] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="For one pair: which of the user's ratings moved the estimate most.")
    ] = False,
    top: Annotated[int, typer.Option("--top", "-n", metavar="N", min=1, help="How many ratings --explain shows.")] = 10,
    items: ItemsFile = None,
    style: FormatOption = None,
    as_json: JsonFlag = False,
    as_csv: CsvFlag = False,
    output: OutputFile = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Predict ratings, each with a standard deviation."""
    style = choose_format(style, as_json, as_csv, output)
    if not what or len(what) > 2 or not all(what):
        raise InputError("Give a user and an item (quote a title), or a file of pairs, or - for standard input.")
    if explain and len(what) == 1:
        raise InputError("--explain takes one pair: give a user and an item.")
    pairs_file = what[0] if len(what) == 1 else None
    check_destination(output, model_file, items, pairs_file)

    from lowrank_recsys.data import load_pairs

    model, catalogue = open_model(model_file, items)
    if pairs_file is None:
        # Where ids are text, a word may well be a new item's id, so it must not pass for part of a title.
        (item,) = catalogue.find_or_keep(what[1:], whole_only=model.items_.dtype.kind != "i")
        pairs: Any = [(as_ids(what[:1], model.users_)[0], item)]
    else:
        with showing_progress():
            pairs = load_pairs(pairs_file, like=(model.users_, model.items_), **reading)
    predicted = model.predict_frame(pairs)
    with writing_to(output):
        if explain:
            _print_explained(model, catalogue, predicted, top, style)
            return
        for role in ("user", "item"):
            unknown = predicted[role][predicted[f"unknown_{role}"]].unique().tolist()
            tell_unknown(role, unknown, "Such rows are flagged, and get the prior's estimate.")
        starts = range(0, max(len(predicted), 1), BLOCK_ROWS)
        print_rows((catalogue.titled(predicted.iloc[start : start + BLOCK_ROWS]) for start in starts), style)


def _print_explained(model: "RSVM", catalogue: Catalogue, predicted: "pd.DataFrame", n: int, style: Format) -> None:
    predicted = catalogue.titled(predicted)
    (pair,) = records(predicted)
    for role in ("user", "item"):
        if pair[f"unknown_{role}"]:
            raise InputError(f"The model does not know {role} {pair[role]}, so no rating explains the estimate.")
    reasons = catalogue.titled(model.explain(pair["user"], pair["item"], n=n))
    if style is Format.JSON:
        print_json([pair | {"explanation": records(reasons)}])
        return
    if style is Format.TABLE:
        print_rows([predicted], style)
        print("\nThe user's ratings that moved it most:\n")
    print_rows([reasons], style)
