"""`lowrank-recsys recommend`: top-N lists for users, for someone new or for a basket, and similar items or users."""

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
from lowrank_recsys.cli._filters import AtMostFlags, WhereFlags, item_list, parse_at_most, parse_where
from lowrank_recsys.cli._newcomer import typed_picks, typed_ratings
from lowrank_recsys.cli._output import (
    CsvFlag,
    Format,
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
    "--picked-with TITLE, --users-for TITLE, --similar-to TITLE, --all-similar or --similar-users USER"
)
_TOGETHER_HELP = "List what else goes into a basket with this item. Repeat it for each item of the basket."
_USERS_FOR_HELP = "List the users who are likeliest to pick this item: of all users, or of those named."
_SIMILAR_HELP = "List the items most like this one. May be repeated."
_ONLY_HELP = 'List only items already rated or picked: "buy again".'
_BASES = {"baskets": "in one basket", "times": "by one user at one time", "histories": "by one user, at any time"}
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
    picked_with: Annotated[list[str] | None, typer.Option(metavar="ITEM", help=_TOGETHER_HELP)] = None,
    users_for: Annotated[str | None, typer.Option(metavar="ITEM", help=_USERS_FOR_HELP)] = None,
    similar_to: Annotated[list[str] | None, typer.Option(metavar="ITEM", help=_SIMILAR_HELP)] = None,
    all_similar: Annotated[bool, typer.Option("--all-similar", help="List the similar items of every item.")] = False,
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
    where: WhereFlags = None,
    at_most: AtMostFlags = None,
    include_rated: Annotated[bool, typer.Option("--include-rated", help="Also list items already rated.")] = False,
    only_rated: Annotated[bool, typer.Option("--only-rated", help=_ONLY_HELP)] = False,
    items: ItemsFile = None,
    style: FormatOption = None,
    as_json: JsonFlag = False,
    as_csv: CsvFlag = False,
    output: OutputFile = None,
) -> None:
    """List the best items for users, for someone new or for a basket.

    An ITEM is an id or a title. A FILE may be - for standard input.
    """
    style = choose_format(style, as_json, as_csv, output)
    named_users = [*(users or []), *(more_users or [])]
    for_newcomer = bool(rate or picked) or ratings is not None or picked_file is not None
    has_users = bool(named_users) or users_file is not None
    # These have an order of their own, and it is no user's.
    impersonal = {
        "--picked-with ranks by shared baskets": bool(picked_with),
        "--similar-to ranks by similarity": bool(similar_to),
        "--all-similar ranks by similarity": all_similar,
        "--similar-users ranks by similarity": similar_users is not None,
    }
    if sum([has_users or users_for is not None, everyone, for_newcomer, *impersonal.values()]) != 1:
        raise InputError(f"Ask for one of these: {_WHOM}.")
    own_order = next((words for words, is_asked in impersonal.items() if is_asked), None)
    if own_order and (rank_by is not None or include_rated or only_rated or discovery is not None):
        raise InputError(f"{own_order} alone. Leave out --rank-by, --discovery, --include-rated and --only-rated.")
    about_items = candidate or exclude or candidates_file or exclude_file or where or at_most or discovery is not None
    if about_items and (similar_users is not None or users_for is not None):
        flag = "--similar-users" if users_for is None else "--users-for"
        raise InputError(f"{flag} lists users. Leave out the flags that choose or exclude items.")
    if include_rated and only_rated:
        raise InputError("--include-rated lists rated items among the others, and --only-rated alone. Give one.")
    if recent is not None and (for_newcomer or own_order or users_for is not None):
        raise InputError("--recent adds to the events of users, for their own lists. Name them by id, or give --all.")
    if scale is not None and ratings is None:
        raise InputError("--scale describes the file of --ratings. Leave it out, and rate on the model's own scale.")
    files = [users_file, recent, ratings, picked_file, candidates_file, exclude_file, items]
    check_one_standard_input(*files)
    check_destination(output, model_file, *files)
    own_scale = None if scale is None else parse_scale(scale)
    filters: dict[str, Any] = {"where": parse_where(where or []), "at_most": parse_at_most(at_most or [])}
    named_users += read_lines(users_file)

    model, catalogue = open_model(model_file, items)
    filters["candidates"] = item_list(model, catalogue, candidate, candidates_file, "candidates")
    filters["exclude"] = item_list(model, catalogue, exclude, exclude_file, "exclusions")
    ranking: dict[str, Any] = {
        "rank_by": "chance" if rank_by is None else rank_by.lower(),
        "include_rated": "only" if only_rated else include_rated,
    }
    options: dict[str, Any] = filters | ranking | {"discovery": discovery or 0.0}
    if picked_with:
        lists = iter([_picked_with(model, catalogue, picked_with, top, filters, style)])
    elif users_for is not None:
        item = _found(catalogue, users_for, "Users for")
        among = as_ids(named_users, model.users_) if has_users else None
        lists = iter([model.recommend_users(item, top, candidates=among, **ranking)])
    elif similar_to:
        found = [_found(catalogue, text, "Similar to") for text in similar_to]
        lists = iter([model.similar_items(found if found[1:] else found[0], top, **filters)])
    elif all_similar:
        blocks = _blocks("Items", model.items_.tolist(), min(top, len(model.items_)))
        lists = (model.similar_items(block, top, **filters) for block in blocks)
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


def _own_events(
    model: "RSVM", catalogue: Catalogue, export: dict[Any, float], rated: list[str], picked: list[str], file: str | None
) -> list[Any] | dict[Any, float]:
    """What `recommend_for` gets. An export has no order, so the picks beside it have none either."""
    if model.implicit_:
        picks = typed_picks(catalogue, rated, picked, item_list(model, catalogue, None, file, "picks") or [])
        return export | dict(Counter(picks)) if export else picks
    if file is not None:
        raise InputError("--picked-file is for a model of clicks. Give this one a table with ratings: --ratings FILE.")
    return export | typed_ratings(model, catalogue, rated, picked)


def _similar_users(model: "RSVM", text: str, n: int) -> "pd.DataFrame":
    (user,) = as_ids([text], model.users_)
    if user not in model.users_:
        raise InputError(f"The model does not know user {text}. Its users' ids look like {model.users_[0]}.")
    return model.similar_users(user, n=n)


def _found(catalogue: Catalogue, text: str, heading: str) -> Any:
    item = catalogue.find(text)
    tell(f"{heading} {catalogue.label(item)}")
    return item


def _picked_with(
    model: "RSVM", catalogue: Catalogue, texts: list[str], n: int, filters: dict[str, Any], style: Format
) -> "pd.DataFrame":
    listed = model.picked_with([_found(catalogue, text, "Picked with") for text in texts], n, **filters)
    for basis in listed["basis"][:1]:
        tell(f"These count what was picked {_BASES[basis]}.")
    return listed.drop(columns="basis") if style is Format.TABLE else listed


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
    for block in _blocks("Users", users, min(n, len(model.items_))):
        yield model.recommend(block, n=n, recent=None if active.isdisjoint(map(str, block)) else recent, **options)


def _blocks(task: str, ids: list[Any], length: int) -> Iterator[list[Any]]:
    """The ids in parts whose lists of that length make a block, with reports of progress."""
    step = max(1, BLOCK_ROWS // length)
    for start in range(0, max(len(ids), 1), step):
        report(task, start, len(ids))
        yield ids[start : start + step]
    report(task, len(ids), len(ids))
