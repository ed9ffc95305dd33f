"""Which titles go with a model's items."""

import warnings
from collections.abc import Hashable
from typing import TYPE_CHECKING

from lowrank_recsys._core.errors import InputError, Notice, notify
from lowrank_recsys.cli._source import without_reading_flags

if TYPE_CHECKING:
    import pandas as pd

    from lowrank_recsys.data import Ratings
    from lowrank_recsys.recommender import RSVM


def read_titles(items_file: str, like: "tuple[pd.Index, pd.Index] | None" = None) -> "pd.Series":
    from lowrank_recsys.data import load_titles

    with without_reading_flags():
        return load_titles(items_file, like=like)


def authors_of(model: "RSVM", items_file: str | None) -> "dict[Hashable, str] | None":
    """The model's authors with those in a file of titles, or None if it has none. Standard input is read only once."""
    from lowrank_recsys.data import load_authors

    found = None if items_file in (None, "-") else load_authors(items_file, (model.users_, model.items_))
    return None if found is None else model._authors | found.to_dict()


def check_titles(titles: "pd.Series", items: "pd.Index", items_file: str) -> None:
    n_untitled = int((~items.isin(titles.index)).sum())
    if n_untitled == len(items):
        raise InputError(f"{items_file} has a title for none of the rated items, such as {items.tolist()[0]!r}.")
    if n_untitled:
        notify(f"{items_file} has no title for {n_untitled:,} of {len(items):,} items.")


def titles_to_save(
    source: str | None,
    items_file: str | None,
    ratings: "Ratings | None",
    model: "RSVM | None",
    attributes: "pd.DataFrame | None",
) -> "pd.Series | None":
    """Each item's title from the first place that has one: `items_file` or the source, `model`, the attributes."""
    import pandas as pd

    from lowrank_recsys._core.ids import as_index
    from lowrank_recsys.data import find_titles, load_attributes, match_ids

    ids = [] if model is None else [(model.users_, model.items_)]
    ids += [] if ratings is None else [(ratings.users, ratings.items)]
    items = as_index(dict.fromkeys([*ids[0][1], *ids[-1][1]]))
    fallbacks = [] if model is None or model.titles_ is None else [model.titles_]
    if attributes is not None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)  # the fit keys the table in the same way, and says so
            attributes = load_attributes(attributes, like=items)
        attributes = attributes.set_axis(match_ids(attributes.index, items))
        items = as_index(dict.fromkeys([*items, *attributes.index]))
        fallbacks += [column.dropna() for name, column in attributes.items() if str(name).lower() == "title"]

    like = ids[-1][0], items
    if items_file is not None:
        named = read_titles(items_file, like)
        # An item that has a title from elsewhere need not be in the file, but the file must name some item.
        lacking = items.isin(named.index) | ~items.isin([item for known in fallbacks for item in known.index])
        check_titles(named, items[lacking] if lacking.any() else items, items_file)
    else:
        named = None if source is None else find_titles(source, like=like)
    found = [titles for titles in (named, *fallbacks) if titles is not None and len(titles)]
    if not found:
        return None
    first = {item: str(title) for titles in reversed(found) for item, title in titles.iloc[::-1].dropna().items()}
    return pd.Series(list(first.values()), as_index(first), dtype=object)
