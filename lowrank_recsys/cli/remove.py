"""`lowrank-recsys remove`: take users, items or single ratings out of a saved model."""

from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.files import changing
from lowrank_recsys.cli._catalogue import Catalogue, ModelFile, as_ids, open_model, read_lines
from lowrank_recsys.cli._console import print_json, print_paragraph, showing_progress
from lowrank_recsys.cli._context import check_one_standard_input
from lowrank_recsys.cli._output import JsonFlag, check_destination
from lowrank_recsys.cli._source import reading_flags
from lowrank_recsys.cli._wording import wording

if TYPE_CHECKING:
    from lowrank_recsys.recommender import RSVM

_USER_HELP = "Remove this user, with all their ratings. May be repeated."
_ITEM_HELP = "Remove this item, by id or whole title, with all its ratings. May be repeated."
_PAIR_HELP = "Remove this user's rating of this item. May be repeated."
_PAIRS_HELP = "A table of user and item ids, read as a rating file is."


@reading_flags
def command(
    model_file: ModelFile,
    user: Annotated[list[str] | None, typer.Option("--user", "-u", metavar="USER", help=_USER_HELP)] = None,
    users_file: Annotated[str | None, typer.Option(metavar="FILE", help="Users' ids, one a line.")] = None,
    item: Annotated[list[str] | None, typer.Option("--item", metavar="ITEM", help=_ITEM_HELP)] = None,
    items_file: Annotated[str | None, typer.Option(metavar="FILE", help="Items, one a line.")] = None,
    pair: Annotated[list[str] | None, typer.Option("--pair", metavar="USER,ITEM", help=_PAIR_HELP)] = None,
    pairs_file: Annotated[str | None, typer.Option(metavar="FILE", help=_PAIRS_HELP)] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="MODEL", help="Write there, and leave MODEL as it is.")
    ] = None,
    as_json: JsonFlag = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Remove users, items or single ratings from a model file.

    Afterwards the file holds none of those ids or ratings. What they taught the model about other users and items
    stays until the next fit. Without --output, the file is replaced.
    """
    files = users_file, items_file, pairs_file
    if not (user or item or pair) and files == (None, None, None):
        raise InputError("Say what to remove: --user USER, --item ITEM, --pair USER,ITEM, or a file of such.")
    # The file is replaced, so a guess that removes far more than was meant could not be undone.
    if user and item and len(user) == len(item) == 1 and output is None:
        raise InputError(
            "--user with --item would remove all ratings of both. For that, run the command once for each. "
            "For the one rating, write --pair USER,ITEM."
        )
    check_one_standard_input(*files)
    target = output or model_file
    check_destination(target, *files)
    reading.pop("implicit", None)

    from lowrank_recsys.data import load_pairs

    with changing(target) as path:
        model, catalogue = open_model(model_file if output else path, None)
        pairs = [_split_pair(text, model, catalogue) for text in pair or []]
        if pairs_file is not None:
            loaded = load_pairs(pairs_file, like=(model.users_, model.items_), **reading)
            pairs += zip(loaded["user"].tolist(), loaded["item"].tolist(), strict=True)
        users = as_ids([*(user or []), *read_lines(users_file)], model.users_)
        items = catalogue.find_or_keep([*(item or []), *read_lines(items_file)], whole_only=True)
        if not (users or items or pairs):
            raise InputError("The files are empty, so there is nothing to remove.")
        before = _sizes(model)
        with showing_progress():
            model.remove(users=users or None, items=items or None, pairs=pairs or None)
            model.save(path)
    _print_summary(before, model, target, as_json)


def _split_pair(text: str, model: "RSVM", catalogue: Catalogue) -> tuple[Hashable, Hashable]:
    user, _, item = (part.strip() for part in text.partition(","))
    if not (user and item):
        raise InputError(f"--pair {text!r} is not a user, a comma and an item. Write it like --pair 7,155.")
    return as_ids([user], model.users_)[0], catalogue.find_or_keep([item], whole_only=True)[0]


def _sizes(model: "RSVM") -> dict[str, int]:
    return {"ratings": model.n_ratings_, "users": len(model.users_), "items": len(model.items_)}


def _print_summary(before: dict[str, int], model: "RSVM", path: Path, as_json: bool) -> None:
    from lowrank_recsys.data import counted

    left = _sizes(model)
    removed = {name: before[name] - left[name] for name in left}
    if as_json:
        print_json({"model": str(path), "removed": removed, **left})
        return
    nouns = (wording(model.implicit_).pair, "user", "item")
    ratings, users, items = map(counted, removed.values(), nouns)
    print_paragraph(f"Removed {ratings}, {users} and {items}, and saved {path}.")
    print("What they taught the model about other users and items stays until the next fit.")
