"""`lowrank-recsys inspect`: what was understood of a source of ratings."""

import sys
import warnings
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lowrank_recsys._core.errors import Notice
from lowrank_recsys.cli._console import plain, print_json, print_table, showing_progress
from lowrank_recsys.cli._source import Source, reading_flags
from lowrank_recsys.cli._wording import Wording, wording

if TYPE_CHECKING:
    from lowrank_recsys.data import Ratings

_BAR_WIDTH = 40
_FIRST_ROWS = 5
_ROLES = ("user", "item", "rating", "count", "timestamp", "basket", "event")


@reading_flags
def command(
    source: Source,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Show what was understood of a file of ratings or clicks.

    It lists the layout, columns, counts, scale and notices, and for clicks the baskets, kinds, repeats and returns.
    """
    from lowrank_recsys.data import load_ratings, summarise

    with showing_progress(), warnings.catch_warnings():
        if sys.stdout.isatty():  # the report ends with the notices, and a screen needs them only once
            warnings.simplefilter("ignore", Notice)
        ratings = load_ratings(source, **reading)
    summary = summarise(ratings, _FIRST_ROWS)
    if as_json:
        print_json(summary)
        return
    words = wording(ratings.implicit)
    facts = _facts(ratings, summary, words)
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name:<{width}}  {plain(value)}")

    if kinds := summary.get("kinds"):
        _print_bars(("kind", "events"), [(kind or "(blank)", count) for kind, count in kinds.items()], left=(0, 2))
    if histogram := [(_span(bar["low"], bar["high"]), bar["count"]) for bar in summary["histogram"]]:
        _print_bars((words.value, words.tally), histogram, left=(2,))
    print()
    rows = summary.get("first_events", summary["first_rows"])
    cells = [
        ["" if value is None else f"{value:g}" if key in ("rating", "count") else value for key, value in row.items()]
        for row in rows
    ]
    print_table(list(rows[0]), cells, left=(0, 1, 3, 4, 5))
    for notice in ratings.notices:
        print(f"\nnotice: {plain(notice)}")


def _print_bars(headings: tuple[str, str], counts: list[tuple[str, int]], left: tuple[int, ...]) -> None:
    most = max(count for _, count in counts)
    bars = [(label, f"{count:,}", "#" * -(-_BAR_WIDTH * count // most)) for label, count in counts]
    print()
    print_table((*headings, ""), bars, left=left)


def _span(low: float, high: float) -> str:
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _each(spread: dict[str, float], noun: str) -> str:
    return f"{spread['min']:,} to {spread['max']:,} {noun} each, median {spread['median']:,g}"


def _facts_of_events(summary: dict[str, Any]) -> dict[str, str]:
    facts = {"events": f"{summary['events']:,}"}
    if summary["baskets"]:
        facts["baskets"] = f"{summary['baskets']:,}; {_each(summary['events_per_basket'], 'events')}"
    if summary["repeats"] is not None and summary["picks"]:
        facts["repeats"] = f"{summary['repeats']:,}, or {summary['repeats'] / summary['picks']:.0%} of the picks"
    if summary["returns"]:
        facts["returns"] = f"{summary['returns']:,}"
    return facts


def _facts(ratings: "Ratings", summary: dict[str, Any], words: Wording) -> dict[str, str]:
    facts = {name: value for name, value in ratings.origin.items() if name not in _ROLES}
    facts |= {role: ratings.origin[role] for role in _ROLES if role in ratings.origin}
    facts |= _facts_of_events(summary) if "events" in summary else {}
    facts[words.rows] = f"{summary['ratings']:,}"
    for side in ("user", "item"):
        each = _each(summary[f"ratings_per_{side}"], words.rows)
        facts[f"{side}s"] = f"{summary[f'{side}s']:,} with {summary[f'{side}_ids']} ids; {each}"
    facts["density"] = f"{100 * summary['density']:.3g}%"
    if summary["ratings"]:  # a source of returns alone has no pairs
        facts[words.scale] = f"{summary['scale'][0]:g} to {summary['scale'][1]:g}, mean {summary['mean']:.4g}"
    if summary["times"] is not None:
        facts["times"] = " to ".join(summary["times"]) + " (UTC)"
    return facts
