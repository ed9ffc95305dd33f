"""Ids that stand for no one, as a shop writes them for those who have not logged in."""

import re
from collections.abc import Iterable

import numpy as np

from lowrank_recsys._core.ids import spelling_of
from lowrank_recsys.data._detection.cells import ENOUGH_ROWS, is_blank, is_number
from lowrank_recsys.data._parsing.ids import blank_words

_PLACEHOLDER = re.compile(r"0[0-]*(\.0+)?|-1(\.0+)?|\(?(guest|anon(ymous)?|unknown|undefined|not set)\)?", re.I)
_MADE_BY_MACHINE = re.compile(r"[\d@]")
_LONGEST_PLACEHOLDER = 36
# Ids often count from 0. So a placeholder must have this share of the rows, and this many times any other user's.
_LEAST_SHARE, _LEAST_LEAD, _FEWEST_USERS = 0.05, 3, 5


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
        texts = enumerate(map(spelling_of, ids))
        short = ((at, text) for at, text in texts if len(text) <= _LONGEST_PLACEHOLDER)
        found = [at for at, text in short if _PLACEHOLDER.fullmatch(text) or is_blank(text)]
    else:
        found = np.flatnonzero(np.isin(ids, (0, -1))).tolist()
    least = max(2 * ENOUGH_ROWS, _LEAST_SHARE * len(codes))
    if not (found := [at for at in found if np.count_nonzero(codes == at) >= least]):
        return []
    sizes = np.bincount(codes + 1, minlength=len(ids) + 1)[1:]
    return [at for at in found if sizes[at] > _LEAST_LEAD * np.delete(sizes, found).max(initial=0)]


def named_ids(ids: np.ndarray, spellings: Iterable[str]) -> list[int]:
    """The positions of the ids that are spelled so, where 0.0 is 0."""
    wanted = {text.removesuffix(".0") for text in spellings}
    return [
        at for at, one in enumerate(ids.tolist() if wanted else ()) if spelling_of(one).removesuffix(".0") in wanted
    ]
