"""One person's own ratings, as Letterboxd, IMDb and Goodreads export them."""

import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import normal_text
from lowrank_recsys.data._detection.cells import is_rating, mostly
from lowrank_recsys.data._detection.names import is_author_name, rank, sure_roles, title_rank, words_of
from lowrank_recsys.data._frames import read_frame
from lowrank_recsys.data._notes import OWN_RATINGS, NoRatings, Notes, counted, listing, quote
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._parsing.gather import GatheredColumn
from lowrank_recsys.data._parsing.numbers import UNRATED, read_numbers
from lowrank_recsys.data._readers.streams import RATING_FILES
from lowrank_recsys.data._table import Source, SourceTable

# For each site, the column names that mark its exports, and its scale.
_SITES = {
    "Letterboxd": ({"letterboxduri"}, (0.5, 5.0)),
    "IMDb": ({"const", "title"}, (1.0, 10.0)),
    "Goodreads": ({"myrating", "title", "author", "bookid"}, (1.0, 5.0)),
}
_WIDEST_EXPORT = 50
_OWN_RATING = ("yourrating", "myrating", "yourated", "myscore", "yourscore", "rating")
# Goodreads' "Year Published" is the edition's.
_YEAR = ("year", "originalpublicationyear", "releaseyear", "yearpublished")
# What IMDb lists beside films and series, often under the same name.
_OTHER_WORK = re.compile("episode|game|podcast|music ?video", re.I)
# Letterboxd keeps the films that were seen, with a rating or without, in this file beside the ratings.
_WATCHED = "watched.csv"


class _ListOptions(ReadOptions):
    may_be_list = True


class PersonalRatings(NamedTuple):
    """What `load_personal_ratings` returns.

    `frame` has the columns title, original_title, year, author, item and rating. What the file does not say is None,
    or NaN for a year or a rating. original_title is a second spelling to try. `scale` and `site` are None for a table
    that comes from no known site.
    """

    frame: pd.DataFrame
    scale: tuple[float, float] | None
    site: str | None


def load_personal_ratings(source: Source, **options: Any) -> PersonalRatings:
    """Load one person's ratings: a site's export, or any table of titles or item ids, with or without ratings.

    `options` are those of `load_ratings` that say how a file is written, such as `encoding` and `member`.
    Letterboxd's watched films follow its ratings, as rows without one.
    """
    notes = Notes()
    export = _load(source, _ListOptions(**options), notes)
    if export.site == "Letterboxd" and "member" not in options and (watched := _watched_file(source)):
        # An empty list of watched films is no fault of the ratings.
        with suppress(NoRatings):
            seen = _load(watched[0], _ListOptions(member=watched[1]), notes).frame
            both = pd.concat([export.frame, seen], ignore_index=True)
            is_kept = (both.index < len(export.frame)) | ~both.duplicated(["title", "year"])
            export = export._replace(frame=both[is_kept].reset_index(drop=True))
    notes.warn()
    return export


def _watched_file(source: Source) -> tuple[Path, str | None] | None:
    """The path, and the member if that is an archive."""
    if not isinstance(source, str | Path) or not (path := Path(source).expanduser()).exists():
        return None
    if path.is_file() and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if Path(name).name == _WATCHED]
        return (path, min(names, key=len)) if names else None
    beside = (path if path.is_dir() else path.parent) / _WATCHED
    return (beside, None) if beside.is_file() and (path.is_dir() or path.name == "ratings.csv") else None


def _load(source: Source, reading: ReadOptions, notes: Notes) -> PersonalRatings:
    table, name, _ = read_frame(source, RATING_FILES, reading, notes)
    if list(table.columns) == [0] and len(table) and reading.header is None and _is_heading(str(table.iloc[0, 0])):
        table = table[1:].set_axis([table.iloc[0, 0]], axis=1)
    if not len(table):
        raise NoRatings(f"{name} has a header but no ratings: it is empty below its column names.")
    names = [label if isinstance(label, str) else "" for label in table.columns]
    site = _site_of(names)
    positions = _choose_columns(table, names, site)
    if positions["title"] is None and positions["item"] is None:
        raise InputError(
            f"Found no titles in {name}. Its columns are {listing(table.columns)}. Call one of them title."
        )
    cells = {role: [""] * len(table) if at is None else _texts(table.iloc[:, at]) for role, at in positions.items()}
    users = (at for at, label in enumerate(names) if rank("user", label) in (0, 1, 2))
    if any(len(set(table.iloc[:, at].dropna())) > 1 for at in users):
        raise InputError(f"{name} holds the ratings of several users. Keep the rows of one.")
    cells["title"] = [title or other for title, other in zip(cells["title"], cells["original_title"], strict=True)]
    years = (re.fullmatch(r"(\d{4})([.,]0+)?", cell) for cell in cells["year"])
    frame = pd.DataFrame(
        {
            "title": _or_none(cells["title"]),
            "original_title": _or_none(cells["original_title"]),
            "year": [float(year[1]) if year else np.nan for year in years],
            "author": _or_none(cells["author"]),
            "item": _or_none(cells["item"]),
            "rating": _ratings(cells, name, site, reading, notes),
        }
    )
    unnamed = frame["title"].isna() & frame["item"].isna()
    if unnamed.all():
        raise InputError(f"Found no titles in {name}: that column is blank in every row.")
    if unnamed.any():
        notes.tally("Left out {} with no title", int(unnamed.sum()), f"{name}, row {unnamed.argmax() + 1}")
    other = np.array([bool(_OTHER_WORK.search(kind)) for kind in cells["kind"]]) & ~unnamed
    if other.equals(~unnamed):
        raise InputError(
            f"{name} lists only episodes and games. To match them all the same, remove its column of types."
        )
    if other.any():
        notes.say(
            f"Left out {counted(int(other.sum()), 'row')} of episodes, games and the like, which are not the films of "
            f"the same name: {listing(frame['title'][other])}."
        )
    return PersonalRatings(frame[~unnamed & ~other].reset_index(drop=True), _SITES[site][1] if site else None, site)


def refuse_personal_export(table: SourceTable) -> None:
    """A site's export has no user column to choose, unless someone has added one to join several people's."""
    names = table.names if table.width <= _WIDEST_EXPORT else []
    if (site := _site_of(names)) and not any(rank("user", name) in range(6) for name in names):
        raise InputError(f"{table.name} is an export from {site}, and has no user column. {OWN_RATINGS}")


def _is_heading(line: str) -> bool:
    return title_rank(line) in (0, 2) or bool(sure_roles([line]))


def _site_of(names: Sequence[str]) -> str | None:
    plain = {"".join(words_of(name)) for name in names}
    return next((site for site, (marks, _) in _SITES.items() if marks <= plain), None)


def _choose_columns(table: pd.DataFrame, names: list[str], site: str | None) -> dict[str, int | None]:
    plain = ["".join(words_of(name)) for name in names]

    def called(*wanted: str) -> int | None:
        return next((plain.index(name) for name in wanted if name in plain), None)

    def best(ranks: Sequence[int | None]) -> int | None:
        return min(((found, at) for at, found in enumerate(ranks) if found is not None), default=(0, None))[1]

    title = called("title")
    if title is None:
        title = best([None if rank("user", name) is not None else title_rank(name) for name in names])
    item = best([None if at == title or site else rank("item", name) for at, name in enumerate(names)])
    rating = called(*_OWN_RATING)
    # A site's other scores, such as "IMDb Rating", are everyone's average.
    if rating is None and site is None:
        rating = best([rank("rating", name) for name in names])
    if not any(names):
        item = 0
        rating = len(names) - 1 if len(names) > 1 and mostly(is_rating, _texts(table.iloc[:, -1])) else None
    # A column called "movie", or one with no name, may hold titles as well as ids.
    if title is None and item is not None and not mostly(str.isdigit, _texts(table.iloc[:, item])):
        title = item
    return {
        "title": title,
        "original_title": called("originaltitle"),
        "year": called(*_YEAR),
        "author": next((at for at, name in enumerate(names) if is_author_name(name)), None),
        "kind": called("titletype"),
        "item": item,
        "rating": rating,
    }


def _texts(column: pd.Series) -> list[str]:
    whole = (int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in column.tolist())
    return ["" if blank else normal_text(str(cell)) for cell, blank in zip(whole, column.isna(), strict=True)]


def _or_none(texts: list[str]) -> pd.Series:
    return pd.Series([text or None for text in texts], dtype=object)


def _ratings(
    cells: dict[str, list[str]], name: str, site: str | None, options: ReadOptions, notes: Notes
) -> np.ndarray:
    column = GatheredColumn()
    column.add(np.array(cells["rating"], dtype=object))
    # Goodreads writes 0 for a book that is shelved but not rated.
    values = read_numbers(column, (*options.missing, *[0] * (site == "Goodreads")), options.decimal, notes)
    values[values == UNRATED] = np.nan
    low, high = _SITES[site][1] if site else (-np.inf, np.inf)
    if (bad := np.isinf(values) | (values < low) | (values > high)).any():
        at = int(bad.argmax())
        fault = "is not a number" if np.isinf(values[at]) else f"is off {site}'s scale of {low:g} to {high:g}"
        raise InputError(
            f"In {name}, the rating {quote(cells['rating'][at])} of {quote(cells['title'][at] or cells['item'][at])} "
            f"{fault}. Mend it or leave it blank."
        )
    return values
