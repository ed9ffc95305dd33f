"""One person's own export (Letterboxd, IMDb, Goodreads, or any table of titles) in terms of a model's items."""

import math
from collections.abc import Collection, Hashable, Mapping
from typing import TYPE_CHECKING, Any

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys.cli._catalogue import Catalogue, without_series
from lowrank_recsys.cli._console import plain, tell
from lowrank_recsys.cli._output import records
from lowrank_recsys.cli._source import without_reading_flags

if TYPE_CHECKING:
    from lowrank_recsys.data import PersonalRatings
    from lowrank_recsys.recommender import RSVM

Scale = tuple[float, float]

# On average. A diary holds some films twice, but nobody rates everything four times.
_MOST_RATINGS_OF_AN_ITEM = 3


def parse_scale(text: str) -> Scale:
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"--scale {text!r} is not the lowest and the highest rating. Write it like --scale 1,10.")
    return low, high


def read_export(
    file: str, scale: Scale | None, model: "RSVM", catalogue: Catalogue
) -> tuple[dict[Hashable, float], list[Hashable]]:
    """The person's history for `recommend_for`, and the items that they know but that are no part of it."""
    from lowrank_recsys.data import load_personal_ratings

    with without_reading_flags():
        export = load_personal_ratings(file)
    name = "standard input" if file == "-" else file
    if not model.implicit_:
        _check_own_ratings(export, name)
    scale, given = scale or export.scale, export.frame["rating"].dropna()
    if scale is not None and len(off := given[~given.between(*scale)]):
        raise InputError(f"{name} has a rating of {off.iloc[0]:g}, outside {scale[0]:g} to {scale[1]:g}. Mend --scale.")
    matched = _match(export, name, catalogue)
    if model.implicit_:
        # A model of clicks knows nothing of dislikes, so those must not count as picks.
        middle = -math.inf if scale is None else sum(scale) / 2
        history = {item: 1.0 for item, rating in matched.items() if rating is None or rating >= middle}
        unused = f"rated below {middle:g}"
    else:
        rated = {item: rating for item, rating in matched.items() if rating is not None}
        history = _on_scale(rated, scale, (given.min(), given.max()), model.scale_, name)
        unused = "without a rating"
    if not history:
        raise InputError(f"All that the model knows of {name} is {unused}, so there is nothing to recommend from.")
    others = [item for item in matched if item not in history]
    if others:
        tell(f"Found but {unused}, and so only kept off the list: {len(others):,}.")
    return history, others


def _check_own_ratings(export: "PersonalRatings", name: str) -> None:
    """A table of many users that has no header shows itself only by naming the same things again and again."""
    n_rows, n_distinct = len(export.frame), len(export.frame[["title", "year", "item"]].drop_duplicates())
    if export.site is None and n_rows > _MOST_RATINGS_OF_AN_ITEM * n_distinct:
        raise InputError(
            f"The {n_rows:,} rows of {name} name only {n_distinct:,} items, so they seem to be several people's. "
            "Keep one person's rows, with only the item and the rating."
        )
    if export.frame["rating"].isna().all():
        raise InputError(
            f"{name} holds no ratings. Give a file with a column of them, such as an export's ratings.csv."
        )


def _match(export: "PersonalRatings", name: str, catalogue: Catalogue) -> dict[Hashable, float | None]:
    """The rating of each item found, None where it has none. Says which rows were not found."""
    matched: dict[Hashable, float | None] = {}
    # Dicts keep the file's order, and name a repeated row once.
    missing: dict[str, None] = {}
    unclear: dict[str, None] = {}
    inexact: dict[str, None] = {}
    namesakes: dict[str, None] = {}
    unchecked: dict[str, None] = {}
    n_found = n_repeated = 0
    rows, by_id = records(export.frame), catalogue.with_ids(dict.fromkeys(export.frame["item"].dropna()))
    for row in rows:
        found = _candidates(row, catalogue, by_id)
        if not found and row["title"] is not None and row["year"] is not None:
            found = catalogue.with_part_of_title(row["title"], int(row["year"]))
            if len(found) == 1:
                inexact[f"{_label(row)} as {catalogue.label(found[0])}"] = None
        if found and row["author"] is not None and row["title"] not in (None, row["item"]) and catalogue.has_titles:
            verdicts = {item: catalogue.is_same_book(item, row["title"], row["author"]) for item in found}
            found = [item for item in found if verdicts[item]] or [item for item in found if verdicts[item] is None]
            if not found:
                namesakes[f"{_label(row)} by {row['author']}, unlike {catalogue.label(next(iter(verdicts)))}"] = None
                continue
            if len(found) == 1 and verdicts[found[0]] is None:
                unchecked[f"{_label(row)} by {row['author']}"] = None
        if len(found) != 1:
            (unclear if found else missing)[_label(row)] = None
            continue
        n_found += 1
        if row["rating"] is not None or found[0] not in matched:
            n_repeated += matched.get(found[0]) not in (None, row["rating"])
            matched[found[0]] = row["rating"]
    if not matched and not unclear:
        mend = "" if catalogue.has_titles else " It has no titles to search: give them with --items."
        raise InputError(f"The model knows nothing in {name}, such as {next(iter(missing | namesakes))}.{mend}")
    _tell_rows("The model does not know these, so they are left out", missing)
    _tell_rows("These could each be several items, so they are left out until they have a year", unclear)
    _tell_rows("These match by their year and a part of the title", inexact)
    _tell_rows("These seem to be other books of the same name, so they are left out unless you add --rate", namesakes)
    _tell_rows(
        "These match by title, but their authors are unchecked, as that needs --items with the authors", unchecked
    )
    if not matched:
        raise InputError(f"No title in {name} names one item. Add a column called year, or write the items' ids.")
    if n_repeated:
        notify(f"Ratings that a later row of {name} replaces: {n_repeated:,}.")
    site = f", an export from {export.site}" if export.site else ""
    tell(f"Found {n_found:,} of the {len(rows):,} rows of {name}{site}.")
    return matched


def _tell_rows(heading: str, labels: Collection[str]) -> None:
    if labels:
        notify(f"{heading} ({len(labels):,}):" + "".join(f"\n  {plain(label)}" for label in labels))


def _candidates(row: dict[str, Any], catalogue: Catalogue, by_id: Mapping[str, Hashable]) -> list[Hashable]:
    # Beside a title, an id may be that of another catalogue, so the title decides wherever the model has titles.
    if row["item"] in by_id and (row["title"] in (None, row["item"]) or not catalogue.has_titles):
        return [by_id[row["item"]]]
    titles = [title for title in (row["title"], row["original_title"]) if title is not None]
    titles += [without_series(title) for title in titles if without_series(title) != title]
    return catalogue.with_title(titles, None if row["year"] is None else int(row["year"]))


def _label(row: dict[str, Any]) -> str:
    return (row["title"] or f"item {row['item']}") + ("" if row["year"] is None else f" ({row['year']:.0f})")


def _on_scale(
    ratings: dict[Hashable, float], own: Scale | None, used: Scale, target: Scale, name: str
) -> dict[Hashable, float]:
    """Map the ends of the person's scale to those of the model's. `used` spans the ratings in their file."""
    low, high = target
    if own is None:
        if used[0] < low or used[1] > high:
            raise InputError(
                f"The ratings in {name} run from {used[0]:g} to {used[1]:g}, and the model's from {low:g} to {high:g}. "
                "Give the ends of your own scale with --scale LOW,HIGH."
            )
        tell(f"The ratings are taken as on the model's scale, {low:g} to {high:g}. For another, give --scale LOW,HIGH.")
        return ratings
    # Whole stars mean the same on a scale that also has halves.
    if own[1] == high and own[0] >= low:
        return ratings
    tell(f"Ratings from {own[0]:g} to {own[1]:g} are mapped to the model's {low:g} to {high:g}.")
    slope = (high - low) / (own[1] - own[0])
    return {item: min(low + slope * (rating - own[0]), high) for item, rating in ratings.items()}
