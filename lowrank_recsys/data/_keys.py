"""Which column of a catalogue holds the ids that the ratings use."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lowrank_recsys._core.ids import normal_text, spelling_of
from lowrank_recsys.data._detection.cells import is_counter
from lowrank_recsys.data._detection.names import has_role, is_id_name, is_index_name, rank
from lowrank_recsys.data._notes import Notes, quote

_MOST_KEYS, _MOST_COLUMNS = 10, 40  # that are tried, and looked at
# A column takes the place of the one that the names point to only if it holds this share of the known ids, since a few
# new rows can match by chance.
_LEAST_KNOWN = 0.5
_NEARLY_ALL = 0.9


def is_other_side(name: str, role: str) -> bool:
    return rank(role, name) is None and rank("user" if role == "item" else "item", name) is not None


def may_be_key(name: str, role: str) -> bool:
    """Whether the name is that of some ids, but not of the other side's."""
    return not is_other_side(name, role) and (rank(role, name) is not None or is_id_name(name) or is_index_name(name))


def possible_keys(names: Sequence[str], sample: Callable[[int], Any], role: str) -> list[int]:
    """The columns that are named as ids are, and then others whose first cells tell the rows apart."""

    def is_distinct(at: int) -> bool:
        cells = _spellings(sample(at))
        return len(set(cells)) >= _NEARLY_ALL * len(cells) and not is_counter(cells)

    named = [at for at, name in enumerate(names) if may_be_key(name, role)]
    others = [at for at, name in enumerate(names[:_MOST_COLUMNS]) if at not in named and not is_other_side(name, role)]
    return [*named, *filter(is_distinct, others)][:_MOST_KEYS]


def matching_key(
    columns: Mapping[int, Any], names: list[str], usual: int, known: pd.Index, notes: Notes, *, is_given: bool = False
) -> int:
    """Of `columns`, by position, the one that holds the most `known` ids. `usual` stays unless it is clearly beaten.

    It takes twice its matches to beat one that `is_given` by the caller, or to win without a name such as ids have.
    """
    if len(columns) < 2:
        return usual
    wanted = set(_spellings(known))
    cells = {at: _spellings(column) for at, column in columns.items()}
    found = {at: len(wanted.intersection(some)) for at, some in cells.items()}
    # A key tells the rows apart about as well as the usual one.
    least = _NEARLY_ALL * len(set(cells[usual]))
    rivals = [
        at
        for at in cells
        if at != usual and found[at] >= max(2, _LEAST_KNOWN * len(wanted))
        if len(set(cells[at])) >= least and cells[at] != cells[usual]
    ]
    is_weak = {
        at: is_given or not (is_id_name(names[at]) or has_role(names[at])) or _numbers_rows(names[at]) for at in rivals
    }
    better = [at for at in rivals if found[usual] < (_LEAST_KNOWN if is_weak[at] else _NEARLY_ALL) * found[at]]
    best = max(better, key=found.__getitem__, default=usual)
    close = [at for at in rivals if not is_weak[at] and found[at] >= found[usual]]
    if better or close:
        other = usual if better else close[0]
        notes.say(
            f"Took the ids from column {quote(names[best] or best)}, which has {found[best]:,} of the "
            f"{len(wanted):,} rated ones, not {quote(names[other] or other)}, which has {found[other]:,}. "
            "If that is wrong, remove the first from the table."
        )
    return best


def _numbers_rows(name: str) -> bool:
    return is_index_name(name) and name.lower() != "id"


def _spellings(ids: Any) -> list[str]:
    return [normal_text(spelling_of(one)) for one in np.asarray(ids, dtype=object).tolist()]
