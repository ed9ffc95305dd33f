"""The flags for times, attributes and kinds, which `fit` and `evaluate` share, and the report on the attributes."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.cli._console import print_table
from lowrank_recsys.cli._output import records
from lowrank_recsys.cli._source import without_reading_flags

if TYPE_CHECKING:
    import pandas as pd

    from lowrank_recsys.data import Ratings
    from lowrank_recsys.recommender import RSVM

ItemFeatures = Annotated[
    str | None,
    typer.Option(
        metavar="FILE",
        help="The items' attributes, such as genres and year: a table with a column of ids, or a data set's name.",
    ),
]
UserFeatures = Annotated[str | None, typer.Option(metavar="FILE", help="The users' attributes, in the same way.")]
NoTime = Annotated[bool, typer.Option("--no-time", help="Do not let RSVM use the timestamps.")]
Negative = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KIND",
        help="For clicks: a kind of event that is no pick, or none. May be repeated.  [default: the usual words]",
    ),
]

_ROLES: dict[str, Literal["item", "user"]] = {"item_features": "item", "user_features": "user"}


def given_features(item_features: str | None, user_features: str | None) -> dict[str, str]:
    """The flags in use, as keywords for `RSVM`."""
    given = {"item_features": item_features, "user_features": user_features}
    return {name: source for name, source in given.items() if source is not None}


def negative_kinds(given: list[str] | None) -> list[str] | None:
    """The value of `RSVM(negative=)` for the flag."""
    return [kind for kind in given if kind.lower() != "none"] if given else None


def load_features(
    sources: dict[str, str], ratings: "Ratings | None", model: "RSVM | None" = None
) -> "dict[str, pd.DataFrame]":
    """Each table, keyed by its column that holds the ids of the ratings and of the model that they update."""
    from lowrank_recsys.data import load_attributes

    def ids(role: str) -> "pd.Index | None":
        known = [getattr(one, name) for one, name in ((ratings, f"{role}s"), (model, f"{role}s_")) if one is not None]
        return known[0].append(known[1:]) if known else None

    with without_reading_flags():
        return {name: load_attributes(source, _ROLES[name], like=ids(_ROLES[name])) for name, source in sources.items()}


def check_one_standard_input(*files: str | None) -> None:
    if files.count("-") > 1:
        raise InputError("Standard input can stand for only one of the files.")


def print_attributes(attributes: "pd.DataFrame") -> None:
    """Show how each column was read, and how much the model made of it."""
    rows = [
        (row["side"], row["column"], "" if row["relevance"] is None else f"{row['relevance']:.3f}", row["read_as"])
        for row in records(attributes)
    ]
    if rows:
        print()
        print_table(("Side", "Attribute", "Relevance", "Read as"), rows, left=(0, 1, 3), wrap=True)
