"""`lowrank-recsys datasets`: the named sets, and downloading them ahead of time."""

from typing import Annotated

import typer

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.cli._console import plain, print_json, print_paragraph, print_table, showing_progress


def command(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Only these sets.", show_default=False)
    ] = None,
    download: Annotated[bool, typer.Option("--download", help="Download the named sets now.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON list.")] = False,
) -> None:
    """List the data sets that every command takes by name."""
    from lowrank_recsys.data import named

    for name in names or ():
        if name.lower() not in named.SETS:
            raise InputError(f"There is no data set {name!r}. The named sets are {', '.join(named.SETS)}.")
    if download and not names:
        raise InputError("Say which sets to download, as in: lowrank-recsys datasets ml-100k --download")
    entries = [named.SETS[name.lower()] for name in names or named.SETS]
    with showing_progress():
        for entry in entries:
            if download and entry.ratings_file is not None:
                named.fetch(entry)

    rows = [
        {
            "name": entry.name,
            "about": entry.about,
            "status": named.status(entry),
            "terms": entry.terms,
            "url": entry.url if entry.ratings_file else None,
            "path": str(path) if (path := named.local_copy(entry)) else None,
        }
        for entry in entries
    ]
    if as_json:
        print_json(rows)
        return
    print_table(
        ("name", "status", "about"), [(row["name"], row["status"], row["about"]) for row in rows], left=(0, 1, 2)
    )
    print()
    for row in rows:
        if row["path"]:
            print(f"{row['name']} is read from {plain(row['path'])}")
    print_paragraph(f"Downloads go to {named.cache_folder()} (set {named.CACHE_VARIABLE} to move them).")
    print_paragraph(
        "MovieLens is GroupLens' data: for research, with credit, and not for commercial use without their consent."
    )
