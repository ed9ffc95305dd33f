"""Ids that stand for no one, as a shop writes them for those who have not logged in."""

import re
from collections.abc import Iterable

import numpy as np

from lowrank_recsys._core.ids import spelling_of
from lowrank_recsys.data._detection.cells import is_blank, is_number
from lowrank_recsys.data._parsing.ids import blank_words

_PLACEHOLDER = re.compile(
    r"(0[0-]*|-1|9{4,})(\.0+)?"
    r"|\(?(guest|gast|anon(ymous)?|walk.?in|unknown|undefined|logged out)([ _]?(user|customer|checkout))?\)?",
    re.I,
)
_MADE_BY_MACHINE = re.compile(r"[\d@]")
# A placeholder must have this share of the rows. A number may be a user's, so it also needs this lead over all others.
_SHARE, _LEAD, _FEWEST_ROWS, _FEWEST_USERS = 0.05, 3, 16, 5
# Any other id is in doubt at this share and lead.
_DOUBTFUL_SHARE, _DOUBTFUL_LEAD, _FEWEST_TO_DOUBT = 0.15, 5, 20
_SAMPLE = 100_000


def blank_ids(ids: np.ndarray) -> list[int]:
    """The positions of ids such as NA or NULL among numbers, codes or addresses. Among words, NA may be a name."""
    if ids.dtype != object:
        return []
    blank = blank_words(ids)
    others = np.delete(ids, blank).tolist() if blank else []
    test = _MADE_BY_MACHINE.search if len(others) >= _FEWEST_USERS else is_number
    return blank if others and all(test(one) for one in others if isinstance(one, str)) else []


def crowd_ids(codes: np.ndarray, ids: np.ndarray) -> tuple[list[int], list[int]]:
    """The positions of ids with far more rows than one person has: placeholders such as 0, and those in doubt."""
    if len(ids) < _FEWEST_USERS:
        return [], []
    sample = codes[:: 1 + len(codes) // _SAMPLE]
    sizes = np.bincount(sample + 1, minlength=len(ids) + 1)[1:]
    large = {int(at): spelling_of(ids[at]) for at in np.flatnonzero(sizes >= max(_FEWEST_ROWS, _SHARE * len(sample)))}
    marked = [at for at, text in large.items() if _PLACEHOLDER.fullmatch(text) or is_blank(text)]
    most = np.delete(sizes, marked).max(initial=0)
    guests = [at for at in marked if sizes[at] > _lead(large[at], ids) * most]
    if guests or len(ids) < _FEWEST_TO_DOUBT:
        return guests, []
    second, first = np.argpartition(sizes, -2)[-2:].tolist()
    is_giant = sizes[first] > max(_DOUBTFUL_LEAD * sizes[second], _DOUBTFUL_SHARE * len(sample), _FEWEST_ROWS)
    return [], [first] * bool(is_giant or (first in marked and sizes[first] > _LEAD / 2 * most))


def _lead(placeholder: str, ids: np.ndarray) -> int:
    """How many times the rows of any other id show that this one is no user's."""
    if not (_MADE_BY_MACHINE.search(placeholder) or is_blank(placeholder)):
        return 0
    # A user 0 is likely only where the ids count up from there.
    return 1 if ids.dtype.kind == "i" and np.count_nonzero(abs(ids - int(placeholder)) <= len(ids)) == 1 else _LEAD


def named_ids(ids: np.ndarray, spellings: Iterable[str]) -> list[int]:
    """The positions of the ids that are spelled so, where 0.0 is 0."""
    wanted = {text.removesuffix(".0") for text in spellings}
    return [
        at for at, one in enumerate(ids.tolist() if wanted else ()) if spelling_of(one).removesuffix(".0") in wanted
    ]
