"""Making and saving figures without pyplot, so that no window opens and the caller's backend stays as it is."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lowrank_recsys._core.errors import InputError, import_extra
from lowrank_recsys._core.files import check_output, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
DOTS_PER_INCH = 130
# Okabe and Ito's colours, which colour-blind readers can tell apart, without the yellow that is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#8C8C8C"


def check_plot_path(path: str | os.PathLike[str]) -> Path:
    """Refuse, before the long work, a plot that could not be saved after it."""
    if _format_of(path) not in FORMATS:
        raise InputError(f"Cannot tell the plot's format from the name {path}. End it in .{', .'.join(FORMATS)}.")
    import_extra("matplotlib", "plot", "Plotting")
    return check_output(path)


def new_figure(
    rows: int = 1, columns: int = 1, *, panel: tuple[float, float] = (5.0, 3.8), **sharing: Any
) -> tuple["Figure", list[Any]]:
    """A figure and its axes, row by row. `panel` is the size of each in inches; `sharing` goes to `subplots`."""
    figures = import_extra("matplotlib.figure", "plot", "Plotting")
    figure = figures.Figure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS)
        axes.set_axisbelow(True)
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def literal(text: object) -> str:
    """Users' text as a label: no dollar sign starts a formula, and no control character spoils an SVG."""
    shown = (char if char.isprintable() else char.encode("unicode_escape").decode() for char in str(text))
    return "".join(shown).replace("$", r"\$")


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write the figure in the format that the name ends in."""
    with replacing(check_plot_path(path)) as scratch, warnings.catch_warnings():
        # A letter that the font lacks shows as a box, which says as much as a warning for each.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        figure.savefig(scratch, format=_format_of(path), dpi=DOTS_PER_INCH)


def _format_of(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix.lower().removeprefix(".")
