"""Find the ids in a table of attributes, and make them its index."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.data._attributes.cells import Cells
from lowrank_recsys.data._detection.names import is_id_name, is_index_name, rank, title_rank
from lowrank_recsys.data._keys import is_other_side, matching_key, may_be_key, possible_keys
from lowrank_recsys.data._notes import Notes, listing, quote
from lowrank_recsys.data._parsing.gather import GatheredColumn
from lowrank_recsys.data._parsing.guests import blank_ids
from lowrank_recsys.data._parsing.ids import BLANK, code_ids, settle_ids
from lowrank_recsys.data._ratings import drop_unused
from lowrank_recsys.data._table import SAMPLE_ROWS


def names_ids(name: object, role: str) -> bool:
    """Whether a name plainly stands for this role's ids, as movieId, asin and id do."""
    found = rank(role, str(name))
    return str(name).lower() == "id" or (found is not None and found <= 3 and len(str(name)) > 1)


def index_holds_ids(frame: pd.DataFrame, role: str, notes: Notes) -> bool:
    if frame.index.nlevels > 1:
        return False
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        return True
    # Whole numbers without a name may be ids, or what is left of the row numbers after sorting or filtering.
    for label, column in frame.items():
        if rank(role, str(label)) in (0, 1) or (names_ids(label, role) and _is_key(column)):
            return False
    if not frame.index.equals(pd.RangeIndex(len(frame))) or frame.empty:
        return True
    first = frame.columns[0]
    if names_ids(first, role) or ((first == 0 or is_id_name(str(first))) and _is_key(frame.iloc[:, 0])):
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


def rekeyed(frame: pd.DataFrame, usual: int, role: str, known: pd.Index, is_given: bool, notes: Notes) -> int:
    """The position of the column that holds the `known` ids."""
    names = list(frame.columns)
    others = possible_keys(names, lambda at: frame.iloc[:SAMPLE_ROWS, at], role)
    columns = {at: frame.iloc[:, at] for at in (usual, *others)}
    return matching_key(columns, names, usual, known, notes, is_given=is_given)


def id_position(frame: pd.DataFrame, role: str, given: Hashable, has_header: bool, notes: Notes) -> int:
    """The position of the ids, by their name or else by their place."""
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
    first = int(is_index_name(names[0]) and names[0].lower() != "id" and _starts_with_row_numbers(frame))
    if names[-1] == "" and _is_key(frame.iloc[:, -1]):  # in Parquet, an index without a name comes last
        first = len(names) - 1
    named_as_ids = [at for at, name in enumerate(names) if names_ids(name, role) or rank(role, name) == 5]
    # A later column such as imdb_id or artist_id does not beat a first column that could be the ids.
    has_claim = [at for at in named_as_ids if rank(role, names[at]) in (0, 1) or _is_key(frame.iloc[:, at])]
    if set(has_claim) - {first}:
        return min([first, *has_claim], key=unfitness)
    if not has_header or may_be_key(names[first], role) or _is_key(frame.iloc[:, first]):
        return first
    # The first column repeats its values, and is named for something else.
    titles = [at for at, name in enumerate(names) if title_rank(name) is not None or may_be_key(name, role)]
    keys = [at for at in titles if _is_key(frame.iloc[:, at])]
    if is_other_side(names[first], role):
        keys = keys or [at for at in titles if is_id_name(names[at])][:1]
    if (best := min(named_as_ids or keys or [first], key=unfitness)) not in (first, *named_as_ids):
        notes.say(
            f"Took the {role} ids from column {quote(names[best])}, not {quote(names[first])}, whose values repeat. "
            f"To choose another column, call it {role}."
        )
    return best


def _starts_with_row_numbers(frame: pd.DataFrame) -> bool:
    """Whether the first column counts from 0, and the second could be the ids."""
    counts = frame.iloc[:, 0].astype(str).tolist() == list(map(str, range(len(frame))))
    return counts and frame.shape[1] > 2 and _is_key(frame.iloc[:, 1])


def indexed(frame: pd.DataFrame, position: int, role: str, name: str, typed: bool, notes: Notes) -> pd.DataFrame:
    """The other columns, indexed by the ids, which are read just as those of ratings are."""
    column = GatheredColumn()
    column.add(frame.iloc[:, position])
    codes, ids = code_ids(column, typed)
    has_id = (codes != BLANK) & ~np.isin(codes, blank_ids(ids))
    if not has_id.any():
        raise InputError(f"The column {quote(frame.columns[position])} of {name} holds no {role} ids.")
    if not has_id.all():
        notes.tally(f"Left out {{}} with no {role} id", int((~has_id).sum()), f"{name}, row {has_id.argmin() + 1}")
    codes, index = settle_ids(*drop_unused(codes[has_id], ids), role, typed, None, notes)
    return frame[has_id].drop(columns=frame.columns[position]).set_axis(index[codes].rename(role))
