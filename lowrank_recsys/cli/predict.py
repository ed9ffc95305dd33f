"""`lowrank-recsys predict`: the rating that a user would give an item, and how sure that is."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.cli._catalogue import Catalogue, ItemsFile, ModelFile, as_ids, open_model, tell_unknown
from lowrank_recsys.cli._console import print_json, print_table, showing_progress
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
from lowrank_recsys.cli._wording import wording

if TYPE_CHECKING:
    import pandas as pd

    from lowrank_recsys.recommender import RSVM

# Text takes far more memory than numbers, so only this many rows are turned into text at once.
BLOCK_ROWS = 50_000

DEFAULT_LEVEL = 0.9
_BAR_WIDTH = 40

_LEVEL_HELP = (
    "Add the columns median, low and high: the median, and the central interval with this probability, on the rating "
    "scale.  [default: 0.9 in a table; none in CSV and JSON]"
)
_DISTRIBUTION_HELP = "Add the probability of each rating value, as the columns p_1, p_2 and so on."
_TIME_HELP = "For one pair: when it is rated, as a date or in Unix seconds.  [default: at the model's latest rating]"
_WHAT_HELP = "A user's id and an item's id or title; or a file of such ids, - for standard input."


@reading_flags
def command(
    model_file: ModelFile,
    what: Annotated[list[str] | None, typer.Argument(metavar="USER ITEM | PAIRS", help=_WHAT_HELP)] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="For one pair: which of the user's ratings or clicks count most.")
    ] = False,
    top: Annotated[int, typer.Option("--top", "-n", metavar="N", min=1, help="How many ratings --explain shows.")] = 10,
    level: Annotated[float | None, typer.Option(metavar="P", help=_LEVEL_HELP)] = None,
    distribution: Annotated[bool, typer.Option("--distribution", help=_DISTRIBUTION_HELP)] = False,
    time: Annotated[str | None, typer.Option(metavar="WHEN", help=_TIME_HELP)] = None,
    items: ItemsFile = None,
    style: FormatOption = None,
    as_json: JsonFlag = False,
    as_csv: CsvFlag = False,
    output: OutputFile = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Predict ratings, and say how sure each is.

    A file of pairs may have a column of times, which a model that was fitted with times uses.
    """
    style = choose_format(style, as_json, as_csv, output)
    if not what or len(what) > 2 or not all(what):
        raise InputError("Give a user and an item (quote a title), or a file of pairs, or - for standard input.")
    if explain and len(what) == 1:
        raise InputError("--explain takes one pair: give a user and an item.")
    if time is not None and len(what) == 1:
        raise InputError("--time takes one pair. Give a file of pairs a column called timestamp.")
    if explain and distribution:
        raise InputError("Ask for --explain and --distribution one at a time.")
    if level is not None and not 0 < level < 1:
        raise InputError(f"--level {level:g} is no probability. For a 90% interval, write --level 0.9.")
    pairs_file = what[0] if len(what) == 1 else None
    check_destination(output, model_file, items, pairs_file)
    # Pairs are read in the same way, whether they come from ratings or from clicks.
    reading.pop("implicit", None)

    from lowrank_recsys.data import load_pairs

    model, catalogue = open_model(model_file, items)
    _check_model(model, model_file, explain, distribution, level, time)
    if pairs_file is None:
        pairs = _one_pair(model, catalogue, what[0], what[1], time)
    else:
        with showing_progress():
            pairs = load_pairs(pairs_file, like=(model.users_, model.items_), times=model.uses_time_, **reading)
    if level is None and style is Format.TABLE:
        level = DEFAULT_LEVEL
    predicted = pairs[["user", "item"]] if model.implicit_ else model.predict_frame(pairs, level=level)
    if style is Format.TABLE and "median" in predicted and model.rating_values_ is None:
        predicted = predicted.drop(columns="median")
    with writing_to(output):
        if explain:
            _print_explained(model, catalogue, predicted, top, style)
            return
        for role in ("user", "item"):
            unknown = list(dict.fromkeys(predicted[role][predicted[f"unknown_{role}"]]))
            hint = catalogue.suggestion(what[1]) if unknown and role == "item" and pairs_file is None else ""
            tell_unknown(role, unknown, f"Such rows are flagged, and get a typical new {role}'s estimate.{hint}")
        if distribution and style is Format.TABLE and pairs_file is None:
            print_rows([catalogue.titled(predicted)], style)
            _print_bars(model.predict_distribution(pairs).iloc[0])
            return
        blocks = (slice(start, start + BLOCK_ROWS) for start in range(0, max(len(predicted), 1), BLOCK_ROWS))
        if distribution:
            frames = (_with_distribution(model, pairs.iloc[rows], predicted.iloc[rows], style) for rows in blocks)
        else:
            frames = (predicted.iloc[rows] for rows in blocks)
        print_rows(map(catalogue.titled, frames), style)


def _check_model(
    model: "RSVM", path: Path, explain: bool, distribution: bool, level: float | None, time: str | None
) -> None:
    if model.implicit_ and (not explain or level is not None or time is not None):
        example = shlex.join(["lowrank-recsys", "recommend", str(path), "--user", str(model.users_[0])])
        mend = "Leave out --level and --time." if explain else f"For a list, run: {example}"
        raise InputError(f"This model was fitted to clicks, so it predicts no rating. {mend}")
    if distribution and model.rating_values_ is None:
        raise InputError(
            "This model's ratings are continuous, so no single value has a probability. "
            "Leave out --distribution; --level 0.9 gives an interval."
        )
    if time is not None and not model.uses_time_:
        raise InputError("This model predicts no rating from times. Leave out --time.")


def _one_pair(model: "RSVM", catalogue: Catalogue, user: str, item: str, time: str | None) -> "pd.DataFrame":
    import pandas as pd

    from lowrank_recsys.data import to_seconds

    # Where ids are text, a word may well be a new item's id, so it must not pass for part of a title.
    items = catalogue.find_or_keep([item], whole_only=model.items_.dtype.kind != "i")
    pair = pd.DataFrame({"user": as_ids([user], model.users_), "item": items})
    return pair if time is None else pair.assign(timestamp=to_seconds(pd.Series([time]), "--time"))


def _with_distribution(
    model: "RSVM", pairs: "pd.DataFrame", predicted: "pd.DataFrame", style: Format
) -> "pd.DataFrame":
    probabilities = model.predict_distribution(pairs)
    if style is not Format.TABLE:
        return predicted.join(probabilities.rename(columns="p_{:g}".format))
    # Ten half stars fit a terminal only in place of the other figures.
    percentages = probabilities.map("{:.0%}".format).rename(columns="{:g}".format)
    return predicted[["user", "item", "unknown_user", "unknown_item"]].join(percentages)


def _print_bars(probabilities: "pd.Series") -> None:
    print()
    longest = probabilities.max()
    rows = [(f"{value:g}", f"{p:.1%}", "#" * round(_BAR_WIDTH * p / longest)) for value, p in probabilities.items()]
    print_table(("rating", "probability", ""), rows, left=(2,))


def _print_explained(model: "RSVM", catalogue: Catalogue, predicted: "pd.DataFrame", n: int, style: Format) -> None:
    predicted = catalogue.titled(predicted)
    (pair,) = records(predicted)
    for role, known in (("user", model.users_), ("item", model.items_)):
        if pair[role] not in known:
            raise InputError(f"The model does not know {role} {pair[role]}, so there is nothing to explain.")
    reasons = catalogue.titled(model.explain(pair["user"], pair["item"], n=n))
    if style is Format.JSON:
        print_json([pair | {"explanation": records(reasons)}])
        return
    if style is Format.TABLE:
        print_rows([predicted], style)
        print(f"\nThe user's {wording(model.implicit_).reasons}:\n")
    print_rows([reasons], style)
