"""`load_attributes`."""

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._attributes.cells import Cells, is_zero_padded, parse_numbers
from lowrank_recsys.data._attributes.id_column import id_position, index_holds_ids, indexed, names_ids, rekeyed
from lowrank_recsys.data._attributes.movielens import with_column_names
from lowrank_recsys.data._attributes.repeats import one_row_each
from lowrank_recsys.data._attributes.years import with_year
from lowrank_recsys.data._datasets import named
from lowrank_recsys.data._frames import read_frame
from lowrank_recsys.data._notes import Notes, quote
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._readers.streams import TITLE_FILES
from lowrank_recsys.data._table import Source

# Each column gets a relevance of its own, and a table is held in memory whole.
MOST_COLUMNS, MOST_CELLS = 1_000, 50_000_000

_FILES = {"item": TITLE_FILES, "user": (r"u\.user", r"users\.dat", r"(\w+_)?users?\.[\w.]+")}


def load_attributes(
    source: Source,
    role: Literal["item", "user"] = "item",
    *,
    id_column: Hashable = None,
    like: pd.Index | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Load the attributes of items or users, for `RSVM`'s `item_features` and `user_features`.

    `RSVM` calls this itself. Call it to look at the table, to drop columns, or to say how a file is written.

    Parameters
    ----------
    source : path, str, file object or DataFrame
        A table with a row for each id, in any format that `load_ratings` reads; one of MovieLens' item or user files,
        or a folder or an archive that holds it; or a data set's name.
    role : {"item", "user"}, default "item"
        Whose attributes these are.
    id_column : str or int, optional
        The ids' column, by name or by position from 0. By default the ids are a DataFrame's named index, or the column
        whose name says so, or else a DataFrame's index or a file's first column.
    like : pandas.Index, optional
        The ids that the ratings use, such as `Ratings.items`. Without `id_column`, a column that holds far more of them
        than that default does is taken in its place, with a notice.
    **options
        `encoding`, `separator`, `header`, `sheet` and `member`, as for `load_ratings`.

    Returns
    -------
    DataFrame
        One row for each id, indexed by id. Where titles end in a year, and no column is called year, one is added.

    Examples
    --------
    >>> import io
    >>> from lowrank_recsys.data import load_attributes
    >>> films = load_attributes(io.StringIO("movieId,title,genres\\n7,The Salt Road (1994),Drama|War\\n"))
    >>> films.to_dict("index")
    {7: {'title': 'The Salt Road (1994)', 'genres': 'Drama|War', 'year': 1994.0}}
    """
    if role not in _FILES:
        raise InputError(f"role= must be 'item' or 'user', not {quote(role)}.")
    if (entry := named.named_set(source)) is not None and (source := named.attributes_source(entry, role)) is None:
        raise InputError(f"The set {entry.name} has no {role} attributes.")
    notes, reading = Notes(), ReadOptions(**options, is_catalogue=True)
    source = _as_frame(source, role)
    known = like if id_column is None else None
    if isinstance(source, pd.DataFrame) and id_column is None and index_holds_ids(source, role, notes):
        source, id_column = source.rename_axis(None).reset_index(names=role, allow_duplicates=True), 0
    frame, name, typed = read_frame(
        source, _FILES[role], reading, notes, most_columns=MOST_COLUMNS + 1, most_cells=MOST_CELLS
    )
    has_header = list(frame.columns) != list(range(frame.shape[1]))
    if not has_header and not typed and len(frame) and names_ids(frame.iloc[0, 0], role):
        frame, has_header = frame[1:].set_axis(frame.iloc[0].tolist(), axis=1), True
    if not len(frame) or frame.shape[1] < 2:
        raise InputError(f"{name} holds no attributes. It needs a column of {role} ids, another column, and a row.")
    frame = frame.set_axis(_distinct_names(frame.columns), axis=1) if has_header else with_column_names(frame, role)
    position = id_position(frame, role, id_column, has_header, notes)
    if known is not None:
        position = rekeyed(frame, position, role, pd.Index(known), id_column is not None, notes)
        # What was an index has no name of its own, and holds the ids of some other catalogue.
        if id_column is not None and position:
            frame, position = frame.iloc[:, 1:], position - 1
    frame = indexed(frame, position, role, name, typed, notes)
    if not typed:
        frame = pd.DataFrame({label: _with_own_type(column) for label, column in frame.items()})
        if "" in frame and frame[""].isna().all():  # each line ended in a separator
            frame = frame.drop(columns="")
    if not frame.index.is_unique:
        frame = one_row_each(frame, name, has_header, notes)
    notes.warn()
    return with_year(frame)


def _as_frame(source: Source, role: str) -> Source:
    """Turn the sources in memory that mean something else than they do for ratings into a DataFrame."""
    if sparse.issparse(source) or (isinstance(source, np.ndarray) and source.dtype.kind == "f"):
        raise InputError(f"A matrix has no {role} ids. Give a DataFrame indexed by id, with tags in a column of lists.")
    if isinstance(source, pd.Series):
        return source.to_frame("value" if source.name is None else source.name)
    if isinstance(source, Mapping) and all(isinstance(row, Mapping) for row in source.values()):
        return pd.DataFrame.from_dict(dict(source), orient="index").rename_axis(role)
    return source


def _distinct_names(labels: pd.Index) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for label in labels:
        name = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names


def _with_own_type(column: pd.Series) -> pd.Series:
    """A text file's column as numbers if all its cells are, and otherwise as text with NaN for blanks."""
    if column.dtype == "category":
        return column
    cells = Cells.of(column)
    texts = cells.texts
    is_plain = all(isinstance(cell, str) and not is_zero_padded(cell) for cell in cells.distinct)
    # Looking at the first cell spares most text columns the parsing of all. Floats would round long codes.
    if is_plain and np.isfinite(parse_numbers(texts[:1], units=False)).all():
        numbers = parse_numbers(texts, units=False)
        if (np.abs(numbers) < 2**53).all():
            return pd.Series(cells.by_row(numbers), column.index)
    return column.where(cells.codes >= 0)
