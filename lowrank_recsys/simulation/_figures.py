"""Plots of NMSE against one parameter."""

import os
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.plotting import COLOURS, GREY, literal, new_figure, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each parameter's label on an axis, and its form in the line that says what was held fixed.
PARAMETERS = {
    "kind": ("", "{}"),
    "p": ("rows p", "p = {}"),
    "q": ("columns q", "q = {}"),
    "rank": ("rank r", "r = {}"),
    "fraction": ("measurements m / pq", "m/pq = {:g}"),
    "smnr": ("SMNR (dB)", "{:g} dB"),
    "s": ("Schatten exponent s", "s = {:g}"),
    "max_iter": ("iterations", "{} iterations"),
}
# A method keeps its look from figure to figure, and its one-sided forms share its colour.
METHODS = {
    "RSVM-SN": (COLOURS[0], "o"),
    "RSVM-LD": (COLOURS[1], "s"),
    "nuclear norm": (COLOURS[2], "^"),
    "VB": (COLOURS[3], "D"),
    "default": ("black", "."),
    "bound": (GREY, ""),
}
FORMS = {"": {}, " left": {"linestyle": "--", "marker": "<"}, " right": {"linestyle": ":", "marker": ">"}}
STYLES: dict[str, dict[str, Any]] = {
    method + form: {"color": colour, "marker": marker} | look
    for method, (colour, marker) in METHODS.items()
    for form, look in FORMS.items()
}
STYLES["bound"]["linestyle"] = "--"
LABELS = {"default": "default (our extension)", "bound": "Cramér-Rao bound"}


def plot_results(
    results: pd.DataFrame, x: str, path: str | os.PathLike[str] | None = None, *, title: str | None = None
) -> "Figure":
    """Draw each estimator's NMSE, with bars of two standard errors, against the column `x`. Needs the plot extra.

    Parameters
    ----------
    results : DataFrame
        From `simulate` or `run_experiments`, or read from the command's CSV.
    x : str
        The one parameter that varies, such as "fraction" or "smnr".
    path : path, optional
        Save the figure there, as PNG, SVG or PDF.
    title : str, optional
        Shown above the line that says which parameters were held fixed.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, for further changes.

    Examples
    --------
    >>> from lowrank_recsys.simulation import plot_results, run_experiments
    >>> results = run_experiments("rank", curves="bound", batches=2, repeats=1)["rank"]
    >>> figure = plot_results(results, "rank", "rank.png")
    """
    for column in (x, "estimator", "nmse_db", "stderr_db", "draws"):
        if column not in results:
            raise InputError(f"The results have no column {column!r}. They have: {', '.join(map(str, results))}.")
    if results.duplicated([x, "estimator"]).any():
        raise InputError(f"Something besides {x!r} varies in these results. Select the rows of one figure first.")
    figure, (axes,) = new_figure(panel=(7.4, 4.2))
    names = list(dict.fromkeys(results["estimator"]))
    taken = {STYLES[name]["color"] for name in names if name in STYLES}
    spare = cycle([colour for colour in COLOURS if colour not in taken])
    numeric, handles = pd.api.types.is_numeric_dtype(results[x]), []
    for name in names:
        curve = results[results["estimator"] == name]
        curve = curve.sort_values(x) if numeric else curve.assign(**{x: curve[x].map(literal)})
        style = STYLES.get(name) or {"color": next(spare), "marker": "v"}
        style = style if numeric else style | {"linestyle": "", "marker": style["marker"] or "_"}
        levels = curve["nmse_db"].replace([np.inf, -np.inf], np.nan)
        handles.append(axes.errorbar(curve[x], levels, yerr=2 * curve["stderr_db"], markersize=5, **style))
    if x == "max_iter":
        axes.set_xscale("log")
        axes.minorticks_off()
    if numeric:
        ticks = np.unique(results[x][np.isfinite(results[x])])
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    else:
        axes.tick_params("x", labelrotation=40, labelsize=8)
    axes.set(xlabel=PARAMETERS[x][0] if x in PARAMETERS else literal(x), ylabel="NMSE (dB)")
    axes.set_title(f"{literal(title)}\n{_held_fixed(results, x)}" if title else _held_fixed(results, x), fontsize=11)
    figure.legend(
        handles, [literal(LABELS.get(name, name)) for name in names], loc="outside right center", frameon=False
    )
    if path is not None:
        save_figure(figure, path)
    return figure


def _held_fixed(results: pd.DataFrame, x: str) -> str:
    fixed = [name for name in PARAMETERS if name != x and name in results and results[name].nunique() == 1]
    parts = [PARAMETERS[name][1].format(results[name].iloc[0]) for name in fixed]
    return literal(", ".join([*parts, f"{results['draws'].min()} draws"]))
