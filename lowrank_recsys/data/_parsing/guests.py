"""Ids that stand for no one, as a shop writes them for those who have not logged in."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from lowrank_recsys._core.ids import native, spelling_of
from lowrank_recsys.data._detection.cells import ENOUGH_ROWS, is_blank, is_number
from lowrank_recsys.data._parsing.ids import blank_words

_PLACEHOLDER = re.compile(
    r"(0[0-]*|-1|9{4,})(\.0+)?"
    r"|\(?(guest|gast|anon(ymous)?|walk.?in|unknown|undefined|logged out)([ _]?(user|customer|checkout))?\)?",
    re.I,
)
_MADE_BY_MACHINE = re.compile(r"[\d@]")
_LONGEST_PLACEHOLDER = 36
_NUMBERS = 0, -1, *(10**digits - 1 for digits in range(4, 11))
# A placeholder must have this share of the rows. A number may be a user's, so it also needs this lead over all others.
_LEAST_SHARE, _LEAST_LEAD, _FEWEST_USERS = 0.05, 3, 5
# An id that stays gets a notice at this share and lead, or at the smaller lead if it is a placeholder.
_SUSPECT_SHARE, _SUSPECT_LEAD, _SUSPECT_PLACEHOLDER_LEAD, _FEWEST_TO_SUSPECT = 0.15, 5, 2, 20
_SAMPLE = 100_000


def blank_ids(ids: np.ndarray) -> list[int]:
    """The positions of ids such as NA or NULL among numbers, codes or addresses. Among words, NA may be a name."""
    if ids.dtype != object:
        return []
    blank = blank_words(ids)
    others = np.delete(ids, blank).tolist() if blank else []
    test = _MADE_BY_MACHINE.search if len(others) >= _FEWEST_USERS else is_number
    return blank if others and all(test(one) for one in others if isinstance(one, str)) else []


def crowd_ids(codes: np.ndarray, ids: np.ndarray) -> list[int]:
    """The positions of ids such as 0 or "guest" that have far more rows than one person would."""
    if len(ids) < _FEWEST_USERS:
        return []
    if ids.dtype == object:
        found = [at for at, one in enumerate(ids) if _is_placeholder(one)]
    else:
        found = np.flatnonzero(np.isin(ids, _NUMBERS)).tolist()
    least = max(2 * ENOUGH_ROWS, _LEAST_SHARE * len(codes))
    if not (found := [at for at in found if np.count_nonzero(codes == at) >= least]):
        return []
    sizes = np.bincount(codes + 1, minlength=len(ids) + 1)[1:]
    most = np.delete(sizes, found).max(initial=0)
    return [at for at in found if sizes[at] > _LEAST_LEAD * most or _is_guest_word(spelling_of(ids[at]))]


def suspect_id(codes: np.ndarray, ids: pd.Index) -> tuple[Hashable, float] | None:
    """An id of any spelling that has far more rows than the next, and its share of the rows."""
    if len(ids) < _FEWEST_TO_SUSPECT:
        return None
    sizes = np.bincount(sample := codes[:: 1 + len(codes) // _SAMPLE], minlength=len(ids))
    second, first = np.argpartition(sizes, -2)[-2:]
    lead = _SUSPECT_PLACEHOLDER_LEAD if _is_placeholder(ids[first]) else _SUSPECT_LEAD
    is_suspect = sizes[first] > max(lead * sizes[second], _SUSPECT_SHARE * len(sample), 2 * ENOUGH_ROWS)
    return (native(ids[first]), sizes[first] / len(sample)) if is_suspect else None


def _is_placeholder(one: Hashable) -> bool:
    text = spelling_of(one)
    return len(text) <= _LONGEST_PLACEHOLDER and bool(_PLACEHOLDER.fullmatch(text) or is_blank(text))


def _is_guest_word(placeholder: str) -> bool:
    return not (_MADE_BY_MACHINE.search(placeholder) or is_blank(placeholder))


def named_ids(ids: np.ndarray, spellings: Iterable[str]) -> list[int]:
    """The positions of the ids that are spelled so, where 0.0 is 0."""
    wanted = {text.removesuffix(".0") for text in spellings}
    return [
        at for at, one in enumerate(ids.tolist() if wanted else ()) if spelling_of(one).removesuffix(".0") in wanted
    ]
