"""The flags of `recommend` that say what a list may hold."""

import re
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lowrank_recsys._core.errors import InputError
from lowrank_recsys.cli._catalogue import Catalogue, read_lines, tell_unknown

if TYPE_CHECKING:
    from lowrank_recsys.recommender import RSVM

_WHERE_HELP = (
    'List only items with this attribute, as in genres=Comedy, "price<=20" or "year>=1990". May be repeated: an item '
    "needs one of the values given for each attribute."
)
_AT_MOST_HELP = "At most N items of a list may share a value of this attribute, as in brand=2. May be repeated."
_CONDITION = re.compile(r"(?P<name>[^<>=]*[^<>=!\s])\s*(?P<sign>[<>]?=)\s*(?P<value>.+)", re.DOTALL)

WhereFlags = Annotated[list[str] | None, typer.Option("--where", metavar="NAME=VALUE", help=_WHERE_HELP)]
AtMostFlags = Annotated[list[str] | None, typer.Option("--at-most", metavar="NAME=N", help=_AT_MOST_HELP)]


def parse_where(texts: list[str]) -> dict[str, Any]:
    """The value of `where=`."""
    given: dict[str, dict[str, list[str]]] = {}
    for text in texts:
        if not (parts := _CONDITION.fullmatch(text.strip())):
            raise InputError(f'--where {text!r} is no condition. Write NAME=X or, with the quotes, "NAME<=X".')
        given.setdefault(parts["name"], {}).setdefault(parts["sign"], []).append(parts["value"])
    where: dict[str, Any] = {}
    for name, signs in given.items():
        low, high = signs.get(">=", [None]), signs.get("<=", [None])
        if ("=" in signs and len(signs) > 1) or len(low) > 1 or len(high) > 1:
            raise InputError(f"For {name}, give --where either values, or one lower and one upper end.")
        where[name] = signs.get("=") or (*low, *high)
    return where


def parse_at_most(texts: list[str]) -> dict[str, int]:
    """The value of `at_most=`."""
    at_most = {}
    for text in texts:
        name, _, number = (part.strip() for part in text.rpartition("="))
        if not (name and re.fullmatch("[1-9][0-9]{0,8}", number)) or name in at_most:
            raise InputError(f"--at-most {text!r} must give an attribute once, with a count from 1, as in brand=2.")
        at_most[name] = int(number)
    return at_most


def item_list(
    model: "RSVM", catalogue: Catalogue, typed: list[str] | None, file: str | None, role: str
) -> list[Any] | None:
    """A typed item must be found. A file may well hold items that nobody has rated."""
    if not typed and file is None:
        return None
    listed = dict.fromkeys(catalogue.find_or_keep(read_lines(file), whole_only=True))
    known = set(model.items_.tolist())
    found = [*map(catalogue.find, typed or []), *(item for item in listed if item in known)]
    if not found and role != "exclusions":
        raise InputError(f"{file} names no item that the model knows. Write one id or whole title a line.")
    consequence = f"The other {role} apply." if found else "Nothing is excluded."
    tell_unknown("item", [item for item in listed if item not in known], consequence)
    return found
