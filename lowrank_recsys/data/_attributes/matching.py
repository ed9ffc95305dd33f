"""Check that a table of attributes is about the users or items that were rated."""

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import UNKNOWN, IdMap
from lowrank_recsys.data._notes import Notes, quote

# Of the shorter of the two lists of ids, at least this share must be in the other.
LEAST_MATCHING = 0.5
# A Notice is given if more than this share of the rated ids have no attributes.
NOTABLE_MISSING = 0.1
_EXAMPLES = 4


def check_attribute_ids(ids: pd.Index, known: pd.Index, role: str) -> None:
    """Raise InputError if the attributes' `ids` mostly fail to match the `known` ones of the ratings.

    A catalogue far larger than the rated items passes, and so do attributes for only some of them.
    """
    codes = IdMap(known, role).codes(ids)
    lacking = known.delete(np.unique(codes[codes != UNKNOWN]))
    matched = len(known) - len(lacking)
    if matched < LEAST_MATCHING * min(len(ids), len(known)):
        raise InputError(
            f"Only {matched:,} of the {len(ids):,} ids in the {role} attributes are among the {len(known):,} {role}s "
            f"of the ratings. The attributes have ids such as {_examples(ids[codes == UNKNOWN])}, and the ratings "
            f"such as {_examples(lacking)}. Make the ratings' ids the DataFrame's index, or a column called {role}."
        )
    if len(lacking) > NOTABLE_MISSING * len(known):
        notes = Notes()
        notes.say(f"{len(lacking):,} of {len(known):,} rated {role}s have no attributes, such as {_examples(lacking)}.")
        notes.warn()


def _examples(ids: pd.Index) -> str:
    return ", ".join(str(value) if isinstance(value, int) else quote(value) for value in ids[:_EXAMPLES].tolist())
