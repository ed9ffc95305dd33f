"""What a user may say about a source, checked before anything is read."""

import codecs
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import spelling_of
from lowrank_recsys.data._notes import option, quote, settings

WIDE_LAYOUTS = ("wide", "wide-items", "matrix", "jester")
BASKET_LAYOUTS = ("baskets", "adjacency")
GIVE_IDS = f"Start each line with an id that no other basket has, and give {settings(layout='adjacency')}."
_CHOICES = {
    "layout": (None, "long", *WIDE_LAYOUTS, "netflix", *BASKET_LAYOUTS),
    "duplicates": (None, "latest", "first", "last", "mean", "error"),
    "blanks": ("skip", "error"),
    "decimal": (None, ".", ","),
    "header": (None, True, False),
    "implicit": (None, True, False),
}
_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "\\s+": " ", "comma": ",", "semicolon": ";"}


@dataclass
class ReadOptions:
    """The keywords of `load_ratings`, which documents them. The command line gives most of them as text."""

    user: Hashable = None
    item: Hashable = None
    rating: Hashable = None
    timestamp: Hashable = None
    basket: Hashable = None
    event: Hashable = None
    missing: Any = None
    scale: Any = None
    duplicates: str | None = None
    blanks: str = "skip"
    layout: str | None = None
    encoding: str | None = None
    separator: str | None = None
    header: bool | None = None
    decimal: str | None = None
    date_format: str | None = None
    sheet: str | int | None = None
    member: str | None = None
    implicit: bool | None = None
    guest: Any = None
    # No keyword: how an earlier file of this source was read, which settles what the keywords and this file leave open.
    remembered: Mapping[str, Any] = field(default_factory=dict)
    # No keyword: whether the source is a user's events, so that a row may list items.
    may_hold_baskets: bool = False
    # No keyword: whether the source has a row for each item or user, so that JSON's keys are their ids.
    is_catalogue: bool = False
    # Whether a text file may be a bare list, with one title on each line.
    may_be_list: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                allowed = ", ".join(repr(choice) for choice in choices if choice is not None)
                raise InputError(f"{option(name)} must be one of {allowed}, not {quote(getattr(self, name))}.")
        for role in ("timestamp", "basket", "event", "guest"):
            if isinstance(column := getattr(self, role), str) and column.lower() == "none":
                setattr(self, role, False)
        self._settle_feedback()
        self.missing = () if self.missing is None else _several(self.missing)
        if self.guest is not None:
            self.guest = [] if self.guest is False else [*map(spelling_of, _several(self.guest))]
        if self.scale is not None:
            self.scale = _scale(self.scale)
        if self.separator is not None:
            self.separator = _separator(self.separator)
        if self.encoding is not None:
            self.encoding = _encoding(self.encoding)

    def _settle_feedback(self) -> None:
        """A column of baskets or kinds means clicks, and a scale means ratings."""
        for role in self.click_roles:
            if self.implicit is False or self.scale is not None:
                rival = option("implicit" if self.scale is None else "scale")
                raise InputError(f"Only clicks have a column of {role}s. Leave out either {option(role)} or {rival}.")
            self.implicit = True
        if self.implicit:
            if self.scale is not None:
                raise InputError(f"Clicks have no scale. Leave out either {option('scale')} or {option('implicit')}.")
            self.rating = False if isinstance(self.rating, str) and self.rating.lower() == "none" else self.rating
        elif self.scale is not None:
            self.implicit = False

    def defaulting_to(self, implicit: bool | None) -> Self:
        """With what the source is known to hold, unless the options say otherwise."""
        return replace(self, implicit=implicit) if self.implicit is None else self

    @property
    def click_roles(self) -> list[str]:
        """Those of "basket" and "event" for which a column was given."""
        return [
            role for role in ("basket", "event") if (column := getattr(self, role)) is not None and column is not False
        ]


def _several(given: Any) -> tuple[Any, ...]:
    return (given,) if isinstance(given, str) or not isinstance(given, Iterable) else tuple(given)


def _scale(given: Any) -> tuple[float, float]:
    try:
        low, high = map(float, given.replace("..", ",").split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low <= high < math.inf:
        raise InputError(f"{option('scale')} takes the lowest and the highest rating, as in 1,5, not {quote(given)}.")
    return low, high


def _separator(given: str) -> str:
    if not isinstance(given, str) or not given or set(given) & set('"\r\n\0'):
        raise InputError(f"{option('separator')} takes the text between fields, such as ';', not {quote(given)}.")
    return _SEPARATOR_WORDS.get(given, given)


def _encoding(given: str) -> str:
    try:
        "a".encode(given)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{option('encoding')} takes a name such as utf-8 or cp1252, not {quote(given)}.") from None
    return codecs.lookup(given).name
