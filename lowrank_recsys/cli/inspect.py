"""`lowrank-recsys inspect`: what was understood of a source of ratings."""

import sys
import warnings
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lowrank_recsys._core.errors import Notice
from lowrank_recsys.cli._console import plain, print_json, print_table, showing_progress
from lowrank_recsys.cli._source import Source, reading_flags

if TYPE_CHECKING:
    from lowrank_recsys.data import Ratings

_BAR_WIDTH = 40
_FIRST_ROWS = 5
_ROLES = ("user", "item", "rating", "count", "timestamp")


@reading_flags
def command(
    source: Source,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Show what was understood of a file of ratings or clicks.

    It lists the layout, columns, counts, scale and notices.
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
    facts = _facts(ratings, summary)
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name:<{width}}  {plain(value)}")

    print()
    most = max(bar["count"] for bar in summary["histogram"])
    bars = [
        (_span(bar["low"], bar["high"]), f"{bar['count']:,}", "#" * -(-_BAR_WIDTH * bar["count"] // most))
        for bar in summary["histogram"]
    ]
    print_table(("count", "pairs", "") if ratings.implicit else ("rating", "count", ""), bars, left=(2,))
    print()
    rows = summary["first_rows"]
    cells = [
        ["" if value is None else f"{value:g}" if key == "rating" else value for key, value in row.items()]
        for row in rows
    ]
    print_table([_name(key, ratings) for key in rows[0]], cells, left=(0, 1, 3))
    for notice in ratings.notices:
        print(f"\nnotice: {plain(notice)}")


def _name(key: str, ratings: "Ratings") -> str:
    return {"rating": "count", "ratings": "pairs", "scale": "counts"}.get(key, key) if ratings.implicit else key


def _span(low: float, high: float) -> str:
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _facts(ratings: "Ratings", summary: dict[str, Any]) -> dict[str, str]:
    facts = {name: value for name, value in ratings.origin.items() if name not in _ROLES}
    facts |= {role: ratings.origin[role] for role in _ROLES if role in ratings.origin}
    facts["ratings"] = f"{summary['ratings']:,}"
    for side in ("user", "item"):
        each = summary[f"ratings_per_{side}"]
        facts[f"{side}s"] = (
            f"{summary[f'{side}s']:,} with {summary[f'{side}_ids']} ids; "
            f"{each['min']:,} to {each['max']:,} {_name('ratings', ratings)} each, median {each['median']:,g}"
        )
    facts["density"] = f"{100 * summary['density']:.3g}%"
    facts["scale"] = f"{summary['scale'][0]:g} to {summary['scale'][1]:g}, mean {summary['mean']:.4g}"
    if summary["times"] is not None:
        facts["times"] = " to ".join(summary["times"]) + " (UTC)"
    return {_name(key, ratings): value for key, value in facts.items()}
