"""`lowrank-recsys recommend`: top-N lists for known users or for someone new, and similar items or users."""

import os
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.progress import report
from lowrank_recsys.cli._catalogue import Catalogue, ItemsFile, ModelFile, as_ids, open_model, read_lines, tell_unknown
from lowrank_recsys.cli._console import showing_progress, tell
from lowrank_recsys.cli._context import check_one_standard_input
from lowrank_recsys.cli._newcomer import typed_picks, typed_ratings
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
from lowrank_recsys.cli._personal import parse_scale, read_export
from lowrank_recsys.cli._source import without_reading_flags

if TYPE_CHECKING:
    import pandas as pd

    from lowrank_recsys.data import Ratings
    from lowrank_recsys.recommender import RSVM

# Lists are printed in blocks of about this many rows, so that output starts early and memory stays flat.
BLOCK_ROWS = 20_000

_RATE_HELP = 'Recommend to someone new who gave this rating, as in "The Matrix=5". May be repeated.'
_RATINGS_HELP = "Recommend to someone new from their export (Letterboxd, IMDb, Goodreads), or any table of titles."
_SCALE_HELP = "The ends of the scale in --ratings, if it is no known site's and not the model's."
_PICKED_HELP = "For a model of clicks: recommend to someone new who picked this item. Repeat it, oldest first."
_RECENT_HELP = "What the users did since the last update: a table like the fit's. It counts here and is not stored."
_DISCOVERY_HELP = "From 0 to 1: how far lists turn from popular items, at some cost in hits.  [default: 0]"
_WHOM = (
    'users by id, --all, someone new (--rate "TITLE=RATING", --ratings FILE or --picked TITLE), '
    "--similar-to TITLE or --similar-users USER"
)
_FILE_ADVICE = " To read that file, put --ratings (one person's ratings) or --users-file (ids) before it."
_RANK_HELP = "chance (of being picked and liked), rating, cautious or optimistic.  [default: chance]"


def command(
    model_file: ModelFile,
    users: Annotated[list[str] | None, typer.Argument(metavar="[USER]...", help="Users' ids.")] = None,
    more_users: Annotated[
        list[str] | None, typer.Option("--user", "-u", metavar="USER", help="A user's id. May be repeated.")
    ] = None,
    users_file: Annotated[str | None, typer.Option(metavar="FILE", help="Users' ids, one a line.")] = None,
    everyone: Annotated[bool, typer.Option("--all", help="Every user of the model.")] = False,
    recent: Annotated[str | None, typer.Option(metavar="FILE", help=_RECENT_HELP)] = None,
    rate: Annotated[list[str] | None, typer.Option("--rate", "-r", metavar="ITEM=RATING", help=_RATE_HELP)] = None,
    ratings: Annotated[str | None, typer.Option(metavar="FILE", help=_RATINGS_HELP)] = None,
    scale: Annotated[str | None, typer.Option(metavar="LOW,HIGH", help=_SCALE_HELP)] = None,
    picked: Annotated[list[str] | None, typer.Option("--picked", "-p", metavar="ITEM", help=_PICKED_HELP)] = None,
    picked_file: Annotated[str | None, typer.Option(metavar="FILE", help="Picked items, one a line.")] = None,
    similar_to: Annotated[str | None, typer.Option(metavar="ITEM", help="List the items most like this one.")] = None,
    similar_users: Annotated[
        str | None, typer.Option(metavar="USER", help="List the users most like this one.")
    ] = None,
    top: Annotated[int, typer.Option("--top", "-n", metavar="N", min=1, help="The length of each list.")] = 10,
    rank_by: Annotated[str | None, typer.Option(metavar="NAME", help=_RANK_HELP)] = None,
    discovery: Annotated[float | None, typer.Option(metavar="X", min=0, max=1, help=_DISCOVERY_HELP)] = None,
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
    for_newcomer = bool(rate or picked) or ratings is not None or picked_file is not None
    similar = [similar_to is not None, similar_users is not None]
    if sum([bool(named_users) or users_file is not None, everyone, for_newcomer, *similar]) != 1:
        raise InputError(f"Ask for one of these: {_WHOM}.")
    if any(similar) and (rank_by is not None or include_rated or discovery is not None):
        flag = "--similar-to" if similar[0] else "--similar-users"
        raise InputError(f"{flag} ranks by similarity alone. Leave out --rank-by, --discovery and --include-rated.")
    if similar_users is not None and (candidate or exclude or candidates_file or exclude_file):
        raise InputError("--similar-users lists users. Leave out the flags that choose or exclude items.")
    if recent is not None and (for_newcomer or any(similar)):
        raise InputError("--recent adds to the events of users. Name them by id, or give --all.")
    if scale is not None and ratings is None:
        raise InputError("--scale describes the file of --ratings. Leave it out, and rate on the model's own scale.")
    files = [users_file, recent, ratings, picked_file, candidates_file, exclude_file, items]
    check_one_standard_input(*files)
    check_destination(output, model_file, *files)
    own_scale = None if scale is None else parse_scale(scale)
    named_users += read_lines(users_file)

    model, catalogue = open_model(model_file, items)
    options: dict[str, Any] = {
        "rank_by": "chance" if rank_by is None else rank_by.lower(),
        "candidates": _item_list(model, catalogue, candidate, candidates_file, "candidates"),
        "exclude": _item_list(model, catalogue, exclude, exclude_file, "exclusions"),
        "include_rated": include_rated,
        "discovery": discovery or 0.0,
    }
    if similar_to is not None:
        lists = iter([_similar_items(model, catalogue, similar_to, top, options)])
    elif similar_users is not None:
        lists = iter([_similar_users(model, similar_users, top)])
    elif for_newcomer:
        history, known = ({}, []) if ratings is None else read_export(ratings, own_scale, model, catalogue)
        own = _own_events(model, catalogue, history, rate or [], picked or [], picked_file)
        if known and not include_rated:
            options["exclude"] = [*(options["exclude"] or []), *known]
        lists = iter([model.recommend_for(own, n=top, **options)])
    else:
        lists = _for_users(model, None if everyone else named_users, _read_recent(model, recent), top, options)
    if output is None:
        # A bar would be drawn among the rows, or over the pager that reads them.
        print_rows(map(catalogue.titled, lists), style)
        return
    with showing_progress(), writing_to(output):
        print_rows(map(catalogue.titled, lists), style)


def _item_list(
    model: "RSVM", catalogue: Catalogue, typed: list[str] | None, file: str | None, role: str
) -> list[Any] | None:
    """A typed item must be found. A file may well hold items that nobody has rated."""
    if not typed and file is None:
        return None
    listed = dict.fromkeys(catalogue.find_or_keep(read_lines(file), whole_only=True))
    known = set(model.items_.tolist())
    found = [*map(catalogue.find, typed or []), *(item for item in listed if item in known)]
    if not found and role != "exclusions":
        raise InputError(f"{file} names no item that the model knows. Write one id or whole title a line.")
    consequence = f"The other {role} apply." if found else "Nothing is excluded."
    tell_unknown("item", [item for item in listed if item not in known], consequence)
    return found


def _own_events(
    model: "RSVM", catalogue: Catalogue, export: dict[Any, float], rated: list[str], picked: list[str], file: str | None
) -> list[Any] | dict[Any, float]:
    """What `recommend_for` gets. An export has no order, so the picks beside it have none either."""
    if model.implicit_:
        picks = typed_picks(catalogue, rated, picked, _item_list(model, catalogue, None, file, "picks") or [])
        return export | dict(Counter(picks)) if export else picks
    if file is not None:
        raise InputError("--picked-file is for a model of clicks. Give this one a table with ratings: --ratings FILE.")
    return export | typed_ratings(model, catalogue, rated, picked)


def _similar_users(model: "RSVM", text: str, n: int) -> "pd.DataFrame":
    (user,) = as_ids([text], model.users_)
    if user not in model.users_:
        raise InputError(f"The model does not know user {text}. Its users' ids look like {model.users_[0]}.")
    return model.similar_users(user, n=n)


def _similar_items(model: "RSVM", catalogue: Catalogue, text: str, n: int, options: dict[str, Any]) -> "pd.DataFrame":
    item = catalogue.find(text)
    tell(f"Similar to {catalogue.label(item)}")
    similar = model.similar_items(item, n=len(model.items_))
    if options["candidates"] is not None:
        similar = similar[similar["item"].isin(options["candidates"])]
    similar = similar[~similar["item"].isin(options["exclude"] or [])].head(n)
    return similar.assign(rank=range(1, len(similar) + 1))


def _read_recent(model: "RSVM", file: str | None) -> "Ratings | None":
    with without_reading_flags():
        return None if file is None else model._load_more(file)


def _for_users(
    model: "RSVM", named: list[str] | None, recent: "Ratings | None", n: int, options: dict[str, Any]
) -> Iterator["pd.DataFrame"]:
    users, active = model.users_.tolist(), set() if recent is None else set(map(str, recent.users))
    if named is not None:
        known, users = set(users), list(dict.fromkeys(as_ids(named, model.users_)))
        unknown = [user for user in users if user not in known and str(user) not in active]
        is_file = len(named) == 1 and os.path.isfile(named[0])  # noqa: PTH113  # Path raises on a long id
        tell_unknown("user", unknown, "They get a newcomer's list, flagged." + _FILE_ADVICE * is_file)
    if active and active.isdisjoint(map(str, users)):
        notify(f"--recent has no event of these users, but only of others, such as {min(active)}.")
    step = max(1, BLOCK_ROWS // min(n, len(model.items_)))
    for start in range(0, max(len(users), 1), step):
        report("Users", start, len(users))
        block = users[start : start + step]
        yield model.recommend(block, n=n, recent=None if active.isdisjoint(map(str, block)) else recent, **options)
    report("Users", len(users), len(users))
