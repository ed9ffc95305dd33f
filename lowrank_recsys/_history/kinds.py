"""What each kind of event means: a pick, a rejection, or the return of a purchase."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lowrank_recsys._core.errors import InputError

# A kind is stored in one byte.
MOST_KINDS = 100

# The usual words, in lower case and without spaces or punctuation.
_PURCHASES = r"buy|bought|(purchas|order)(e|ed|es|s)?|transaction|sale|checkout|paid|payment"
_RETURNS = r"(return|refund|cancel+)(s|ed|ation)?"
_NEGATIVES = (
    r"(dislike|unlike|downvote|ignore|hate)d?|(block|reject|dismiss|unfollow)(ed)?|skip(ped)?|hide|hidden"
    r"|thumbs?down|notinterested|removed?fromcart"
)


@dataclass(frozen=True)
class Kinds:
    """The sorted names of a log's kinds, where "" is an event of no kind. Each property has a flag for each name.

    `negative` names the kinds that are no picks. With None, the usual words for them are recognised.
    `target` is the kind that lists aim at. With None, they aim at any pick.
    """

    names: tuple[str, ...] = ("",)
    negative: tuple[str, ...] | None = None
    target: str | None = None

    @property
    def is_return(self) -> np.ndarray:
        return self._matching(_RETURNS)

    @property
    def is_negative(self) -> np.ndarray:
        if self.negative is None:
            return self._matching(_NEGATIVES)
        return np.array([name in self.negative for name in self.names])

    @property
    def is_pick(self) -> np.ndarray:
        return ~self.is_return & ~self.is_negative

    @property
    def is_target(self) -> np.ndarray:
        return self.is_pick if self.target is None else np.array(self.names) == self.target

    @property
    def is_purchase(self) -> np.ndarray:
        """What a return cancels: the kinds named as purchases, and events of no kind. If none is so named, any pick."""
        named = self._matching(_PURCHASES)
        return named | (np.array(self.names) == "") if named.any() else self.is_pick

    def _matching(self, words: str) -> np.ndarray:
        return np.array([bool(re.fullmatch(words, re.sub(r"[\W_]", "", name.lower()))) for name in self.names])


def united_kinds(names: Iterable[Iterable[str]]) -> tuple[str, ...]:
    """The sorted names of the kinds in several logs."""
    united = tuple(sorted(set().union(*names)))
    if len(united) > MOST_KINDS:
        raise InputError(f"There would be {len(united)} kinds of event, over the limit of {MOST_KINDS}. Merge some.")
    return united
