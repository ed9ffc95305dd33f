"""The argument and the flags of every command that reads ratings."""

import functools
import inspect
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from lowrank_recsys._core.errors import InputError

_SOURCE_HELP = (
    "A file of ratings or clicks, an archive, a folder, - for standard input, or a name from `lowrank-recsys datasets`."
)
Source = Annotated[str, typer.Argument(metavar="SOURCE", help=_SOURCE_HELP, show_default=False)]
OptionalSource = Annotated[str | None, typer.Argument(metavar="SOURCE", help=_SOURCE_HELP, show_default=False)]

# The keyword of load_ratings: its flag, the flag's placeholder and its help.
_FLAGS = {
    "user": ("--user-column", "COLUMN", "The column of user ids: a name, or a position from 0."),
    "item": ("--item-column", "COLUMN", "The column of item ids."),
    "rating": ("--rating-column", "COLUMN", "The column of ratings. With --implicit: of counts, or none."),
    "timestamp": ("--timestamp-column", "COLUMN", "The column of times, or none."),
    "basket": ("--basket-column", "COLUMN", "For clicks: the column of order or session ids, or none."),
    "event": ("--event-column", "COLUMN", "For clicks: the column of kinds, such as view and buy, or none."),
    "missing": ("--missing", "VALUE", "A value that means unrated, such as 0 or 99. May be repeated."),
    "guest": ("--guest", "ID", "The user id that stands for no one, such as 0, or none to keep every id."),
    "scale": ("--scale", "LOW,HIGH", "The lowest and highest possible rating."),
    "duplicates": ("--duplicates", "RULE", "For a pair rated twice: latest, first, last, mean or error."),
    "layout": ("--layout", "NAME", "long, wide, wide-items, matrix, jester, netflix, baskets or adjacency."),
    "encoding": ("--encoding", "NAME", "The text encoding, such as utf-8 or cp1252."),
    "separator": ("--separator", "TEXT", "What stands between fields, such as ';', tab or space."),
    "decimal": ("--decimal", "MARK", "The decimal mark: a point or a comma."),
    "date_format": ("--date-format", "FORMAT", "How dates are written, such as %d/%m/%Y."),
    "sheet": ("--sheet", "NAME", "The sheet of a workbook."),
    "member": ("--member", "NAME", "The file in an archive or a folder."),
}
_IMPLICIT_HELP = (
    "Read clicks, plays or purchases: pairs with optional counts, which add up.  [default: if there are only ids]"
)
_KINDS = {"missing": list[str] | None}

# The loader names an option as in "encoding= (--encoding)".
_OPTION = re.compile(r"\w= \(--")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")
_PLAIN_TABLE = "To settle it, save the table by itself as a UTF-8 CSV file with a header."


def reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading flags. Its parameter `reading` gets those in use, as keywords for `load_ratings`."""

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        given = {keyword: arguments.pop(f"reading_{keyword}") for keyword in (*_FLAGS, "header", "implicit")}
        command(**arguments, reading={keyword: value for keyword, value in given.items() if value not in (None, [])})

    kinds: dict[str, Any] = {
        keyword: Annotated[_KINDS.get(keyword, str | None), typer.Option(flag, metavar=placeholder, help=text)]
        for keyword, (flag, placeholder, text) in _FLAGS.items()
    }
    kinds["header"] = Annotated[
        bool | None, typer.Option("--header/--no-header", help="Whether the first row names the columns.")
    ]
    kinds = {"implicit": Annotated[bool | None, typer.Option("--implicit/--no-implicit", help=_IMPLICIT_HELP)]} | kinds
    own = [parameter for parameter in inspect.signature(command).parameters.values() if parameter.name != "reading"]
    added = [
        inspect.Parameter(f"reading_{keyword}", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for keyword, kind in kinds.items()
    ]
    with_flags.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
    return with_flags


@contextmanager
def without_reading_flags() -> Iterator[None]:
    """Read titles, attributes or an export. The reading flags do not apply to those, so no message may advise one."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except InputError as error:
        raise InputError(_without_flags(str(error))) from error
    finally:
        for warning in caught:
            warnings.warn(_without_flags(str(warning.message)), warning.category, stacklevel=3)


def _without_flags(message: str) -> str:
    if not _OPTION.search(message):
        return message
    cause, *rest = _SENTENCE_END.split(message)
    return " ".join([cause, *(sentence for sentence in rest if not _OPTION.search(sentence)), _PLAIN_TABLE])
