"""MovieLens' attribute files, which have no header. They are known by their contents, whatever they are called."""

from itertools import compress

import pandas as pd

from lowrank_recsys.data._attributes.cells import TITLE_YEAR
from lowrank_recsys.data._detection.cells import EARLIEST_EPOCH, is_rating, mostly

# The flag columns that end each line of u.item.
GENRES = (
    *("unknown", "Action", "Adventure", "Animation", "Children's", "Comedy", "Crime", "Documentary", "Drama"),
    *("Fantasy", "Film-Noir", "Horror", "Musical", "Mystery", "Romance", "Sci-Fi", "Thriller", "War", "Western"),
)
_SET = ("1", "1.0")


def with_column_names(frame: pd.DataFrame, role: str) -> pd.DataFrame:
    """Name the columns of a table without a header: as MovieLens describes them, or else by their positions."""
    if frame.shape[1] > 2 and frame.iloc[:, -1].eq("").all():  # each line ended in a separator
        frame = frame.iloc[:, :-1]
    width = frame.shape[1]

    def holds_only(columns: int | slice, *values: str) -> bool:
        found = set(map(str, frame.iloc[:, columns].to_numpy(object).ravel().tolist())) - {""}
        return bool(found) and found <= set(values)

    def has_titles() -> bool:
        return sum(TITLE_YEAR.search(str(cell)) is not None for cell in frame.iloc[:, 1]) > len(frame) / 2

    if width == 5 + len(GENRES) and holds_only(slice(5, None), "0", "0.0", *_SET) and has_titles():  # u.item
        rows = frame.iloc[:, 5:].isin([1, *_SET]).to_numpy().tolist()
        genres = ["|".join(compress(GENRES, flags)) for flags in rows]
        # The video's release date is always blank, and the web address says nothing.
        return frame.iloc[:, :3].set_axis([role, "title", "release_date"], axis=1).assign(genres=genres)
    if width == 3 and has_titles() and any("|" in str(cell) or cell in GENRES for cell in frame.iloc[:, 2]):
        return frame.set_axis([role, "title", "genres"], axis=1)  # movies.dat
    if width == 4 and role == "item" and _are_tags(frame):  # tags.dat, whose first column is the user
        return frame.iloc[:, 1:3].set_axis([role, "tag"], axis=1)
    if width == 5 and holds_only(2, "F", "M"):  # u.user
        return frame.set_axis([role, "age", "gender", "occupation", "zip"], axis=1)
    if width == 5 and holds_only(1, "F", "M"):  # users.dat, whose occupations are numbered
        return frame.set_axis([role, "gender", "age", "occupation", "zip"], axis=1).astype({"occupation": "category"})
    return frame.set_axis([role, *(f"column {at}" for at in range(1, width))], axis=1)


def _are_tags(frame: pd.DataFrame) -> bool:
    users, items, tags, times = (list(map(str, column[:1000])) for _, column in frame.items())
    if not all(map(str.isdecimal, users + items + times)) or len(set(users)) == len(users):
        return False
    return min(map(int, times)) >= EARLIEST_EPOCH and not mostly(is_rating, tags)
