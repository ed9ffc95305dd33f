"""What `evaluate` prints. The tables fit 80 columns."""

import math
from typing import TYPE_CHECKING, Any

from lowrank_recsys.cli._console import plain, print_json, print_table
from lowrank_recsys.cli._output import Format, print_rows, records

if TYPE_CHECKING:
    from lowrank_recsys.data import Ratings
    from lowrank_recsys.evaluation import Comparison


def print_comparison(comparison: "Comparison", ratings: "Ratings", name: str, style: Format) -> None:
    summary = comparison.summary.reset_index()
    if comparison.top_n is not None:
        summary = summary.assign(top_n=comparison.top_n, relevant=comparison.relevant)
    if style is Format.CSV:
        print_rows([summary], style)
    elif style is Format.JSON:
        print_json([row | _details(comparison, row["algorithm"]) for row in records(summary)])
    else:
        print(plain(f"{name}: {describe(len(ratings), ratings.shape, ratings.scale)}"))
        legend = "; ± is the standard deviation over folds" if comparison.folds["fold"].max() > 1 else ""
        print(f"{comparison.description[0].upper()}{comparison.description[1:]}{legend}.")
        rows = records(summary)
        _print_errors([row for row in rows if row["rmse"] is not None])
        _print_lists([row for row in rows if row.get("ndcg") is not None])


def describe(n_ratings: int, shape: tuple[int, int], scale: tuple[float, float]) -> str:
    from lowrank_recsys.data import counted

    users, items = counted(shape[0], "user"), counted(shape[1], "item")
    return f"{counted(n_ratings, 'rating')} ({scale[0]:g} to {scale[1]:g}), {users}, {items}"


def _details(comparison: "Comparison", algorithm: str) -> dict[str, Any]:
    parts = {"folds": comparison.folds, "calibration": comparison.calibration}
    return {key: records(part[part["algorithm"] == algorithm].drop(columns="algorithm")) for key, part in parts.items()}


def _print_errors(rows: list[dict[str, Any]]) -> None:
    if not rows:
        return
    # Four decimals for star ratings, and as many digits on any other scale.
    best = min(row["rmse"] for row in rows)
    decimals = min(max(0, 3 - math.floor(math.log10(best))), 10) if best > 0 and not 1e-2 <= best < 10 else 4
    print()
    print_table(
        ["Algorithm", "RMSE", "MAE", "Fit (s)", "Test (s)"],
        (
            [
                row["algorithm"],
                _with_std(row, "rmse", decimals),
                _with_std(row, "mae", decimals),
                f"{row['fit_seconds']:.2f}",
                f"{row['test_seconds']:.2f}",
            ]
            for row in rows
        ),
    )
    if with_intervals := [row for row in rows if row["interval_coverage"] is not None]:
        print()
        for row in with_intervals:
            print(f"{row['algorithm']}'s 90% intervals hold {row['interval_coverage']:.1%} of the test ratings.")


def _print_lists(rows: list[dict[str, Any]]) -> None:
    if not rows:
        return
    print(
        f"\nTop {rows[0]['top_n']} of all unrated items; a test rating of {rows[0]['relevant']:g} or more is a hit.\n"
    )
    print_table(
        ["Algorithm", "NDCG", "Precision", "Recall", "Catalogue"],
        (
            [
                row["algorithm"],
                _with_std(row, "ndcg", 4),
                f"{row['precision']:.4f}",
                f"{row['recall']:.4f}",
                f"{row['catalogue_coverage']:.1%}",
            ]
            for row in rows
        ),
    )


def _with_std(row: dict[str, Any], measure: str, decimals: int) -> str:
    legend = row[f"{measure}_std"]
    return f"{row[measure]:.{decimals}f}" + ("" if legend is None else f" ± {legend:.{decimals}f}")
