"""`lowrank-recsys recommend`: top-N lists for known users or for someone new, and similar items."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.progress import report
from lowrank_recsys.cli._catalogue import Catalogue, ItemsFile, ModelFile, as_ids, open_model, tell_unknown
from lowrank_recsys.cli._console import showing_progress, tell
from lowrank_recsys.cli._output import (
    CsvFlag,
    FormatOption,
    JsonFlag,
    OutputFile,
    check_destination,
    choose_format,
    print_rows,
    writing_to,
)

if TYPE_CHECKING:
    import pandas as pd

    from lowrank_recsys.recommender import RSVM

# Lists are printed in blocks of about this many rows, so that output starts early and memory stays flat.
BLOCK_ROWS = 20_000

_RATE_HELP = 'Recommend to someone new who gave this rating, as in "The Matrix=5". May be repeated.'
_RANK_HELP = "chance (of being picked and liked), rating, cautious or optimistic.  [default: chance]"


def command(
    model_file: ModelFile,
    users: Annotated[list[str] | None, typer.Argument(metavar="[USER]...", help="Users' ids.")] = None,
    more_users: Annotated[
        list[str] | None, typer.Option("--user", "-u", metavar="USER", help="A user's id. May be repeated.")
    ] = None,
    users_file: Annotated[str | None, typer.Option(metavar="FILE", help="Users' ids, one a line.")] = None,
    everyone: Annotated[bool, typer.Option("--all", help="Every user of the model.")] = False,
    rate: Annotated[list[str] | None, typer.Option("--rate", "-r", metavar="ITEM=RATING", help=_RATE_HELP)] = None,
    similar_to: Annotated[str | None, typer.Option(metavar="ITEM", help="List the items most like this one.")] = None,
    top: Annotated[int, typer.Option("--top", "-n", metavar="N", min=1, help="The length of each list.")] = 10,
    rank_by: Annotated[str | None, typer.Option(metavar="NAME", help=_RANK_HELP)] = None,
    candidate: Annotated[
        list[str] | None, typer.Option(metavar="ITEM", help="Choose only among these. May be repeated.")
    ] = None,
    candidates_file: Annotated[str | None, typer.Option(metavar="FILE", help="Candidates, one a line.")] = None,
    exclude: Annotated[list[str] | None, typer.Option(metavar="ITEM", help="Never list it. May be repeated.")] = None,
    exclude_file: Annotated[str | None, typer.Option(metavar="FILE", help="Items never to list, one a line.")] = None,
    include_rated: Annotated[bool, typer.Option("--include-rated", help="Also list items already rated.")] = False,
    items: ItemsFile = None,
    style: FormatOption = None,
    as_json: JsonFlag = False,
    as_csv: CsvFlag = False,
    output: OutputFile = None,
) -> None:
    """List the best items for users, or for someone new.

    An ITEM is an id or a title. A FILE may be - for standard input.
    """
    style = choose_format(style, as_json, as_csv, output)
    named_users = [*(users or []), *(more_users or [])]
    if sum([bool(named_users) or users_file is not None, everyone, bool(rate), similar_to is not None]) != 1:
        raise InputError('Ask for one of these: users by id, --all, --rate "TITLE=RATING" or --similar-to TITLE.')
    if similar_to is not None and (rank_by is not None or include_rated):
        raise InputError("--similar-to ranks by similarity and has no user. Leave out --rank-by and --include-rated.")
    files = [users_file, candidates_file, exclude_file]
    if [*files, items].count("-") > 1:
        raise InputError("Standard input can stand for only one of the files.")
    check_destination(output, model_file, items, *files)
    typed_ratings = [_split_rating(text) for text in rate or []]
    named_users += _lines(users_file)

    model, catalogue = open_model(model_file, items)
    options: dict[str, Any] = {
        "rank_by": "chance" if rank_by is None else rank_by.lower(),
        "candidates": _item_list(model, catalogue, candidate, candidates_file, "candidates"),
        "exclude": _item_list(model, catalogue, exclude, exclude_file, "exclusions"),
        "include_rated": include_rated,
    }
    if similar_to is not None:
        lists = iter([_similar(model, catalogue, similar_to, top, options)])
    elif typed_ratings:
        lists = iter([model.recommend_for(_own_ratings(model, catalogue, typed_ratings), n=top, **options)])
    else:
        lists = _for_users(model, None if everyone else named_users, top, options)
    if output is None:
        # A bar would be drawn among the rows, or over the pager that reads them.
        print_rows(map(catalogue.titled, lists), style)
        return
    with showing_progress(), writing_to(output):
        print_rows(map(catalogue.titled, lists), style)


def _split_rating(text: str) -> tuple[str, float]:
    item, _, number = text.rpartition("=")
    try:
        rating = float(number)
    except ValueError:
        rating = math.nan
    if not item.strip() or not math.isfinite(rating):
        raise InputError(f'--rate {text!r} is not an item, "=" and a number. Write it like --rate "The Matrix=4.5".')
    return item.strip(), rating


def _lines(name: str | None) -> list[str]:
    if name is None:
        return []
    try:
        text = sys.stdin.read() if name == "-" else Path(name).expanduser().read_text(encoding="utf-8")
    except UnicodeDecodeError:
        raise InputError(f"{name} is not UTF-8 text. Save it so, with one id a line.") from None
    return [line.strip() for line in text.removeprefix("\ufeff").split("\n") if line.strip()]


def _item_list(
    model: "RSVM", catalogue: Catalogue, typed: list[str] | None, file: str | None, role: str
) -> list[Any] | None:
    """A typed item must be found. A file may well hold items that nobody has rated."""
    if not typed and file is None:
        return None
    listed = dict.fromkeys(catalogue.find_or_keep(_lines(file), whole_only=True))
    known = set(model.items_.tolist())
    found = [*map(catalogue.find, typed or []), *(item for item in listed if item in known)]
    if not found and role == "candidates":
        raise InputError(f"{file} names no item that the model knows. Write one id or whole title a line.")
    tell_unknown("item", [item for item in listed if item not in known], f"The other {role} apply.")
    return found


def _own_ratings(model: "RSVM", catalogue: Catalogue, typed: list[tuple[str, float]]) -> dict[Any, float]:
    low, high = model.scale_
    ratings: dict[Any, float] = {}
    for text, rating in typed:
        if not low <= rating <= high:
            raise InputError(f"The rating {rating:g} for {text!r} is off the model's scale, {low:g} to {high:g}.")
        item = catalogue.find(text)
        if ratings.setdefault(item, rating) != rating:
            raise InputError(f"{catalogue.label(item)} is given two ratings. Keep one.")
    for item, rating in ratings.items():
        tell(f"Rated {rating:g}: {catalogue.label(item)}")
    return ratings


def _similar(model: "RSVM", catalogue: Catalogue, text: str, n: int, options: dict[str, Any]) -> "pd.DataFrame":
    item = catalogue.find(text)
    tell(f"Similar to {catalogue.label(item)}")
    similar = model.similar_items(item, n=len(model.items_))
    if options["candidates"] is not None:
        similar = similar[similar["item"].isin(options["candidates"])]
    similar = similar[~similar["item"].isin(options["exclude"] or [])].head(n)
    return similar.assign(rank=range(1, len(similar) + 1))


def _for_users(model: "RSVM", named: list[str] | None, n: int, options: dict[str, Any]) -> Iterator["pd.DataFrame"]:
    users = model.users_.tolist()
    if named is not None:
        known, users = set(users), list(dict.fromkeys(as_ids(named, model.users_)))
        tell_unknown("user", [user for user in users if user not in known], "They get a newcomer's list, flagged.")
    step = max(1, BLOCK_ROWS // min(n, len(model.items_)))
    for start in range(0, max(len(users), 1), step):
        report("Users", start, len(users))
        yield model.recommend(users[start : start + step], n=n, **options)
    report("Users", len(users), len(users))
