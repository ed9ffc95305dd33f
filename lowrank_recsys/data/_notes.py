"""The wording of errors and notices, and the list of notices that one load gathers."""

import shlex
from collections.abc import Iterable

from lowrank_recsys._core.errors import InputError, notify

# What a column can hold. Each is also the keyword that chooses that column.
ROLES = ("user", "item", "rating", "timestamp", "basket", "event")

_LONGEST_QUOTE = 80
_LONGEST_LIST = 8

OWN_RATINGS = "If these are one person's own ratings, use them with: lowrank-recsys recommend MODEL --ratings FILE."


class NoRatings(InputError):
    """A source with nothing wrong but that it is empty, which one part of a larger table may be."""


def option(name: str) -> str:
    """An option, as both Python and the command line spell it."""
    return f"{name}= ({'--header or --no-header' if name == 'header' else _flag(name)})"


def settings(**values: object) -> str:
    """Options with their values, ready to be copied into Python or onto the command line."""
    keywords = ", ".join(f"{name}={value!r}" for name, value in values.items())
    words = {name: "none" if value is False else repr(str(value))[1:-1] for name, value in values.items()}
    flags = (_flag(name) + ("" if values[name] is True else f" {shlex.quote(word)}") for name, word in words.items())
    return f"{keywords} ({' '.join(flags)})"


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-") + ("-column" if name in ROLES else "")


def quote(value: object) -> str:
    """A user's text, short and with control characters spelled out."""
    text = value[: 4 * _LONGEST_QUOTE].decode(errors="replace") if isinstance(value, bytes) else str(value)
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def listing(values: Iterable[object]) -> str:
    values = list(values)
    rest = len(values) - _LONGEST_LIST
    return ", ".join(map(quote, values[:_LONGEST_LIST])) + (f" and {rest:,} more" if rest > 0 else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class Notes:
    """Notices are held back until the load has worked, so that a failed one gives a single message."""

    def __init__(self) -> None:
        self._said: dict[str, None] = {}
        self._tallies: dict[tuple[str, str, str], tuple[int, str]] = {}

    def say(self, message: str) -> None:
        self._said[message] = None

    def tally(self, message: str, number: int, place: str, noun: str = "row", advice: str = "") -> None:
        """Add to a count. In the end `{}` in the message becomes "3 rows", and the first place is added."""
        before, first = self._tallies.get((message, noun, advice), (0, place))
        self._tallies[message, noun, advice] = before + number, first

    def messages(self) -> list[str]:
        return [
            *self._said,
            *(
                f"{message.replace('{}', counted(number, noun), 1)} ({'first at ' * (number > 1)}{place}).{advice}"
                for (message, noun, advice), (number, place) in self._tallies.items()
            ),
        ]

    def warn(self) -> None:
        for message in self.messages():
            notify(message)
