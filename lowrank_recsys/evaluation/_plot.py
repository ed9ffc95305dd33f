"""A comparison as one figure."""

import math
import os
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from lowrank_recsys._core.plotting import COLOURS, GREY, literal, new_figure, save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches: a panel's height for a few algorithms, and what each needs when there are many.
PANEL_WIDTH, PANEL_HEIGHT, ROW_HEIGHT = 4.6, 3.4, 0.32


def plot_comparison(
    summary: pd.DataFrame, calibration: pd.DataFrame, top_n: int | None, heading: str, path: str | os.PathLike[str]
) -> None:
    # Each RSVM keeps one colour through all panels; the other algorithms are grey.
    with_intervals = set(calibration["algorithm"])
    ours = [name for name in summary.index if name in with_intervals or name.startswith("RSVM")]
    colours = {name: COLOURS[at % len(COLOURS)] for at, name in enumerate(ours)}
    measures = {
        "rmse": ("RMSE (lower is better)", "{:.4f}"),
        "ndcg": (f"NDCG@{top_n} (higher is better)", "{:.4f}"),
        "new_user_ndcg": (f"NDCG@{top_n} of users not seen in training", "{:.4f}"),
        "repeat_ndcg": (f"NDCG@{top_n} of repeats alone", "{:.4f}"),
        "fit_seconds": ("Seconds to fit", "{:.2f}"),
    }
    painters = [
        partial(_draw_measure, summary=summary, measure=measure, label=label, style=style)
        for measure, (label, style) in measures.items()
        if measure in summary and summary[measure].notna().any()
    ]
    if with_intervals:
        painters.append(partial(_draw_calibration, calibration=calibration))
    grid = (2, math.ceil(len(painters) / 2)) if len(painters) > 3 else (1, len(painters))
    figure, panels = new_figure(*grid, panel=(PANEL_WIDTH, max(PANEL_HEIGHT, ROW_HEIGHT * len(summary))))
    for axes, paint in zip(panels, painters, strict=False):
        paint(axes, colours=colours)
    for axes in panels[len(painters) :]:
        axes.remove()
    figure.suptitle(literal(heading))
    save_figure(figure, path)


def _draw_measure(
    axes: "Axes", *, summary: pd.DataFrame, measure: str, label: str, style: str, colours: dict[str, str]
) -> None:
    values = summary[measure].dropna()
    deviations = summary.get(f"{measure}_std", pd.Series()).reindex(values.index).fillna(0.0)
    for row, (name, value) in enumerate(values.items()):
        colour, deviation = colours.get(name, GREY), deviations[name]
        # Errors differ in the second digit, so their axis does not start at zero, and a bar's length would mislead.
        if measure == "rmse":
            axes.errorbar(value, row, xerr=deviation or None, fmt="o", color=colour, capsize=3)
        else:
            axes.barh(row, value, xerr=deviation or None, height=0.6, color=colour, capsize=3)
        axes.annotate(style.format(value), (value + deviation, row), (7, 0), textcoords="offset points", va="center")
    axes.set_yticks(range(len(values)), [literal(name) for name in values.index])
    axes.set(xlabel=label, ylim=(len(values) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    axes.locator_params(axis="x", nbins=5)
    left, right = axes.get_xlim()
    axes.set_xlim(left, right + 0.25 * (right - left))


def _draw_calibration(axes: "Axes", *, calibration: pd.DataFrame, colours: dict[str, str]) -> None:
    lines = {"Perfectly calibrated": axes.plot([0, 100], [0, 100], "--", color=GREY, linewidth=1)[0]}
    for name, points in calibration.groupby("algorithm", sort=False):
        claimed, held = 100 * points["level"], 100 * points["coverage"]
        lines[literal(name)] = axes.plot(claimed, held, "o-", color=colours[name], markersize=4, clip_on=False)[0]
    axes.set(xlabel="Interval's level (%)", ylabel="Test ratings inside it (%)", xlim=(0, 100), ylim=(0, 100))
    axes.legend(list(lines.values()), list(lines), loc="lower right", frameon=False, fontsize="small")
