"""Results to stdout; progress, notices and errors to stderr. Users' text is never markup or a control sequence."""

import json
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from lowrank_recsys._core.progress import listening

PAGE_WIDTH = 80
# A narrower column would break a title after every word or two.
_LEAST_ROOM = 16
# Control characters, the marks that reorder a line of text, and lone surrogates, which no encoding holds.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: object) -> str:
    """`text` with everything that a terminal would act on spelled out as an escape."""
    return _UNPRINTABLE.sub(lambda found: found.group().encode("unicode_escape").decode(), str(text))


def tell(message: object) -> None:
    """Write a notice or an error to stderr."""
    print("\n".join(map(plain, str(message).split("\n"))), file=sys.stderr)


def print_paragraph(text: str) -> None:
    """Print a sentence or two, wrapped at spaces only, so that names and paths stay whole."""
    print(textwrap.fill(plain(text), PAGE_WIDTH, break_long_words=False, break_on_hyphens=False))


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], *, left: Sequence[int] = (0,), wrap: bool | None = None
) -> None:
    """Print aligned columns, those in `left` flush left. No cell is ever cut short, however narrow the terminal.

    With `wrap`, a last column of text goes on below itself. By default it does so only on a terminal, so that a
    program that reads the table gets one line for each row.
    """
    from rich.cells import cell_len

    lines = [[plain(cell) for cell in row] for row in (headers, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    rules = list(widths)
    if len(widths) - 1 in left:  # one long title must not make the rule wrap
        room = shutil.get_terminal_size().columns - sum(widths[:-1]) - 2 * (len(widths) - 1)
        rules[-1] = min(widths[-1], max(room, cell_len(lines[0][-1])))
        if (sys.stdout.isatty() if wrap is None else wrap) and _LEAST_ROOM <= room < widths[-1]:
            lines = [part for line in lines for part in _wrapped(line, room)]
    lines.insert(1, ["-" * width for width in rules])
    for line in lines:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        cells = (
            cell + gap if at in left else gap + cell for at, (cell, gap) in enumerate(zip(line, gaps, strict=True))
        )
        print("  ".join(cells).rstrip())


def _wrapped(line: list[str], room: int) -> list[list[str]]:
    first, *rest = textwrap.wrap(line[-1], room, break_long_words=False, break_on_hyphens=False) or [""]
    return [[*line[:-1], first], *([""] * (len(line) - 1) + [part] for part in rest)]


@contextmanager
def showing_progress() -> Iterator[None]:
    """Draw the library's progress reports as bars, if stderr is a terminal. Print results after it, not inside."""
    if not sys.stderr.isatty():
        yield
        return
    from rich import progress as bars
    from rich.console import Console

    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    open_tasks: dict[str, bars.TaskID] = {}

    def draw(task: str, done: int, total: int | None) -> None:
        if done == total:
            if task in open_tasks:
                display.remove_task(open_tasks.pop(task))
            return
        if task not in open_tasks:
            open_tasks[task] = display.add_task(plain(task), total=total)
        display.update(open_tasks[task], completed=done, total=total)

    with display, listening(draw):
        yield
