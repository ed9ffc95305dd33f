"""`load_attributes`."""

from collections import Counter
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._attributes.cells import TITLE_YEAR, Cells, is_zero_padded, parse_numbers
from lowrank_recsys.data._attributes.movielens import with_column_names
from lowrank_recsys.data._datasets import named
from lowrank_recsys.data._detection.names import is_id_name, is_index_name, rank, sure_roles, title_rank, words_of
from lowrank_recsys.data._frames import read_frame
from lowrank_recsys.data._notes import Notes, counted, listing, quote
from lowrank_recsys.data._options import ReadOptions
from lowrank_recsys.data._parsing.gather import GatheredColumn
from lowrank_recsys.data._parsing.ids import BLANK, code_ids, settle_ids
from lowrank_recsys.data._ratings import drop_unused
from lowrank_recsys.data._readers.streams import TITLE_FILES
from lowrank_recsys.data._table import Source

# Each column gets a relevance of its own, and a table is held in memory whole.
MOST_COLUMNS, MOST_CELLS = 1_000, 50_000_000
# With at least this many rows for each id, the table is a long one, such as a row for each tag of each item.
LONG_TABLE_ROWS = 1.5

_FILES = {"item": TITLE_FILES, "user": (r"u\.user", r"users\.dat", r"(\w+_)?users?\.[\w.]+")}


def load_attributes(
    source: Source, role: Literal["item", "user"] = "item", *, id_column: Hashable = None, **options: Any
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
    notes = Notes()
    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame) and id_column is None and _index_holds_ids(source, role, notes):
        source, id_column = source.rename_axis(None).reset_index(names=role, allow_duplicates=True), 0
    frame, name, typed = read_frame(
        source, _FILES[role], ReadOptions(**options), notes, most_columns=MOST_COLUMNS + 1, most_cells=MOST_CELLS
    )
    has_header = list(frame.columns) != list(range(frame.shape[1]))
    if not has_header and not typed and len(frame) and _names_ids(frame.iloc[0, 0], role):
        frame, has_header = frame[1:].set_axis(frame.iloc[0].tolist(), axis=1), True
    if not len(frame) or frame.shape[1] < 2:
        raise InputError(f"{name} holds no attributes. It needs a column of {role} ids, another column, and a row.")
    frame = frame.set_axis(_distinct_names(frame.columns), axis=1) if has_header else with_column_names(frame, role)
    frame = _indexed(frame, _id_position(frame, role, id_column), role, name, typed, notes)
    if not typed:
        frame = pd.DataFrame({label: _with_own_type(column) for label, column in frame.items()})
        if "" in frame and frame[""].isna().all():  # each line ended in a separator
            frame = frame.drop(columns="")
    if not frame.index.is_unique:
        if (len(frame.columns) > 1 and not has_header) or {"user", "item", "rating"} <= sure_roles([role, *frame]):
            _refuse_ratings(frame, name)
        frame = _one_row_each(frame, name, notes)
    notes.warn()
    return _with_year(frame)


def _names_ids(name: object, role: str) -> bool:
    """Whether a name plainly stands for this role's ids, as movieId, asin and id do."""
    found = rank(role, str(name))
    return str(name).lower() == "id" or (found is not None and found <= 3 and len(str(name)) > 1)


def _index_holds_ids(frame: pd.DataFrame, role: str, notes: Notes) -> bool:
    if frame.index.nlevels > 1:
        return False
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        return True
    # Whole numbers without a name may be ids, or what is left of the row numbers after sorting or filtering.
    for label, column in frame.items():
        if rank(role, str(label)) in (0, 1) or (_names_ids(label, role) and _is_key(column)):
            return False
    if not frame.index.equals(pd.RangeIndex(len(frame))) or frame.empty:
        return True
    first = frame.columns[0]
    if _names_ids(first, role) or ((first == 0 or is_id_name(str(first))) and _is_key(frame.iloc[:, 0])):
        return False
    notes.say(
        f"The {role} attributes have no column of ids, so the row numbers from 0 were taken as ids. If that is right, "
        f"name the index with rename_axis({role!r}). Otherwise use set_index."
    )
    return True


def _is_key(column: pd.Series) -> bool:
    """Whether nearly every row has its own value, which is not a fraction."""
    cells = Cells.of(column)
    return len(cells.distinct) >= 0.9 * len(column) and not (column.dtype.kind == "f" and (column % 1).any())


def _distinct_names(labels: pd.Index) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for label in labels:
        name = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names


def _id_position(frame: pd.DataFrame, role: str, given: Hashable) -> int:
    names = list(frame.columns)
    if isinstance(given, int) and 0 <= given < len(names):
        return given
    if given in names:
        return names.index(given)
    if given is not None:
        raise InputError(f"id_column= must be one of {listing(names)}, or a position from 0, not {quote(given)}.")

    def unfitness(at: int) -> tuple[bool, bool, float]:
        """Both track_id and artist_id could name items, but only one of them has a value for each row."""
        found = 4.5 if names[at].lower() == "id" else rank(role, names[at])
        return found not in (0, 1), not _is_key(frame.iloc[:, at]), 9 if found is None else found

    # pandas writes its row numbers as a first column without a name.
    first = int(is_index_name(names[0]) and not is_id_name(names[0]) and len(names) > 2 and _counts_rows(frame))
    named_as_ids = [at for at, name in enumerate(names) if _names_ids(name, role) or rank(role, name) == 5]
    # A later column such as imdb_id or artist_id does not beat a first column that could be the ids.
    has_claim = [at for at in named_as_ids if rank(role, names[at]) in (0, 1) or _is_key(frame.iloc[:, at])]
    return min([first, *has_claim], key=unfitness)


def _counts_rows(frame: pd.DataFrame) -> bool:
    return frame.iloc[:, 0].astype(str).tolist() == list(map(str, range(len(frame))))


def _indexed(frame: pd.DataFrame, position: int, role: str, name: str, typed: bool, notes: Notes) -> pd.DataFrame:
    """The other columns, indexed by the ids, which are read just as those of ratings are."""
    column = GatheredColumn()
    column.add(frame.iloc[:, position])
    codes, ids = code_ids(column, typed)
    has_id = codes != BLANK
    if not has_id.any():
        raise InputError(f"The column {quote(frame.columns[position])} of {name} holds no {role} ids.")
    if not has_id.all():
        notes.tally(f"Left out {{}} with no {role} id", int((~has_id).sum()), f"{name}, row {has_id.argmin() + 1}")
    codes, index = settle_ids(*drop_unused(codes[has_id], ids), role, typed, None, notes)
    return frame[has_id].drop(columns=frame.columns[position]).set_axis(index[codes].rename(role))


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


def _refuse_ratings(frame: pd.DataFrame, name: str) -> None:
    if len(frame) >= LONG_TABLE_ROWS * frame.index.nunique() and any(dtype.kind in "iuf" for dtype in frame.dtypes):
        raise InputError(
            f"{name} looks like ratings, with several rows for each {frame.index.name}. As attributes they would give "
            f"the model its own answers. Give a table with one row for each {frame.index.name}."
        )


def _one_row_each(frame: pd.DataFrame, name: str, notes: Notes) -> pd.DataFrame:
    role, repeated = frame.index.name, frame.index[frame.index.duplicated()].unique()
    if len(frame) < LONG_TABLE_ROWS * frame.index.nunique():
        notes.say(f"{name} has several rows for {counted(len(repeated), role)}: {listing(repeated)}. The last stays.")
        return frame[~frame.index.duplicated(keep="last")]
    notes.say(f"{name} has several rows for each {role}. Numbers were averaged, and other values gathered in lists.")
    owners, ids = frame.index.factorize()
    return pd.DataFrame({label: _gathered(column, owners) for label, column in frame.items()}).set_axis(
        ids.rename(role)
    )


def _gathered(column: pd.Series, owners: np.ndarray) -> pd.Series:
    is_label = is_id_name(str(column.name)) or {"tag", "genre", "category"}.intersection(words_of(str(column.name)))
    if column.dtype.kind in "biufmM" and not is_label:
        return column.groupby(owners).mean()
    cells = Cells.of(column)
    lists: list[dict[str, None]] = [{} for _ in range(owners.max() + 1)]
    for owner, code in zip(owners[cells.codes >= 0].tolist(), cells.codes[cells.codes >= 0].tolist(), strict=True):
        cell = cells.distinct[code]
        lists[owner].update(dict.fromkeys(cell if isinstance(cell, tuple) else [cell]))
    if max(map(len, lists)) == 1:  # as for a title that is repeated in each row
        return pd.Series([next(iter(values), None) for values in lists])
    return pd.Series([list(values) for values in lists])


def _with_year(frame: pd.DataFrame) -> pd.DataFrame:
    if any("year" in words_of(label) for label in frame.columns):
        return frame
    for label, column in frame.items():
        if column.dtype.kind == "O" and (title_rank(label) is not None or label == "column 1"):
            years = [TITLE_YEAR.search(cell[-100:]) if isinstance(cell, str) else None for cell in column.tolist()]
            if sum(year is not None for year in years) > column.count() / 2:
                return frame.assign(year=[float(year[1]) if year else np.nan for year in years])
    return frame
