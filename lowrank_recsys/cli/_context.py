"""The flags for times and attributes, which `fit` and `evaluate` share, and the report on the attributes."""

import shutil
import textwrap
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.cli._console import plain, print_table
from lowrank_recsys.cli._output import records

if TYPE_CHECKING:
    import pandas as pd

ItemFeatures = Annotated[
    str | None,
    typer.Option(
        metavar="FILE",
        help="The items' attributes, such as genres and year: a table with a column of ids, or a data set's name.",
    ),
]
UserFeatures = Annotated[str | None, typer.Option(metavar="FILE", help="The users' attributes, in the same way.")]
NoTime = Annotated[bool, typer.Option("--no-time", help="Do not let RSVM use the timestamps.")]

_ROLES: dict[str, Literal["item", "user"]] = {"item_features": "item", "user_features": "user"}
# However long the columns' names are, a description keeps this many characters on a line.
_LEAST_ROOM = 20


def given_features(item_features: str | None, user_features: str | None) -> dict[str, str]:
    """The flags in use, as keywords for `RSVM`."""
    given = {"item_features": item_features, "user_features": user_features}
    return {name: source for name, source in given.items() if source is not None}


def load_features(sources: dict[str, str]) -> "dict[str, pd.DataFrame]":
    from lowrank_recsys.data import load_attributes

    return {name: load_attributes(source, _ROLES[name]) for name, source in sources.items()}


def check_one_standard_input(*files: str | None) -> None:
    if files.count("-") > 1:
        raise InputError("Standard input can stand for only one of the files.")


def print_attributes(attributes: "pd.DataFrame") -> None:
    """Show how each column was read, and how much the model made of it."""
    rows = records(attributes)
    if not rows:
        return
    taken = len("Side  ") + max(len("Attribute"), *(len(plain(row["column"])) for row in rows)) + len("  Relevance  ")
    room = max(shutil.get_terminal_size().columns - taken, _LEAST_ROOM)
    lines = []
    for row in rows:
        first, *rest = textwrap.wrap(plain(row["read_as"]), room) or [""]
        lines.append((row["side"], row["column"], "" if row["relevance"] is None else f"{row['relevance']:.3f}", first))
        lines += [("", "", "", part) for part in rest]
    print()
    print_table(("Side", "Attribute", "Relevance", "Read as"), lines, left=(0, 1, 3))
