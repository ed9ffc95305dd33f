"""What `evaluate` prints. The tables fit 80 columns."""

import math
from typing import TYPE_CHECKING, Any

from lowrank_recsys.cli._console import plain, print_json, print_paragraph, print_table
from lowrank_recsys.cli._context import print_attributes
from lowrank_recsys.cli._output import Format, print_rows, records
from lowrank_recsys.cli._wording import Wording, wording

if TYPE_CHECKING:
    from lowrank_recsys.data import Ratings
    from lowrank_recsys.evaluation import Comparison

Row = dict[str, Any]

# A column's heading: its key and its format.
_MEASURES = {
    "Precision": ("precision", ".4f"),
    "Recall": ("recall", ".4f"),
    "Hit rate": ("hit_rate", ".4f"),
    "MRR": ("mrr", ".4f"),
    "Catalogue": ("catalogue_coverage", ".1%"),
}
_LIST_COLUMNS = ("Precision", "Recall", "Catalogue")
_SEQUENTIAL_COLUMNS = ("Hit rate", "MRR", "Recall", "Catalogue")


def print_comparison(comparison: "Comparison", ratings: "Ratings", name: str, split: str, style: Format) -> None:
    summary = comparison.summary.reset_index()
    if comparison.top_n is not None:
        # Programs may count on the columns' places, so the two settings stay where they have always been.
        at = summary.columns.get_loc("rank_seconds") + 1
        summary.insert(at, "top_n", comparison.top_n)
        summary.insert(at + 1, "relevant", comparison.relevant)
    if style is Format.CSV:
        print_rows([summary], style)
    elif style is Format.JSON:
        print_json([row | _details(comparison, row["algorithm"]) for row in records(summary)])
    else:
        print_paragraph(f"{name}: {describe(len(ratings), ratings.shape, None if ratings.implicit else ratings.scale)}")
        legend = "; ± is the standard deviation over folds" if comparison.folds["fold"].max() > 1 else ""
        print_paragraph(f"{comparison.description[0].upper()}{comparison.description[1:]}{legend}.")
        rows = records(summary)
        _print_legend(rows)
        _print_errors([row for row in rows if row["rmse"] is not None])
        if comparison.top_n is not None:
            _print_lists(rows, comparison, wording(ratings.implicit), split)
        attributes = comparison.attributes
        print_attributes(attributes[attributes["algorithm"].isin(attributes["algorithm"][:1])])


def describe(n_pairs: int, shape: tuple[int, int], scale: tuple[float, float] | None) -> str:
    """The size of a data set in words. Clicks have no scale."""
    from lowrank_recsys.data import counted

    sides = f"{counted(shape[0], 'user')}, {counted(shape[1], 'item')}"
    if scale is None:
        return f"{counted(n_pairs, 'clicked pair')}, {sides}"
    return f"{counted(n_pairs, 'rating')} ({scale[0]:g} to {scale[1]:g}), {sides}"


def _details(comparison: "Comparison", algorithm: str) -> dict[str, Any]:
    parts = {"folds": comparison.folds, "calibration": comparison.calibration, "attributes": comparison.attributes}
    return {key: records(part[part["algorithm"] == algorithm].drop(columns="algorithm")) for key, part in parts.items()}


def _print_legend(rows: list[Row]) -> None:
    for row in rows:
        words = row["algorithm"].split("-")
        if seen := [what for word, what in (("time", "timestamps"), ("features", "attributes")) if word in words]:
            print_paragraph(f"{row['algorithm']} also sees the {' and the '.join(seen)}, which plain RSVM does not.")


def _print_errors(rows: list[Row]) -> None:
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
            whose = plain(row["algorithm"]) + ("'" if row["algorithm"].endswith("s") else "'s")
            print(f"{whose} 90% intervals hold {row['interval_coverage']:.1%} of the test ratings.")
    if with_loss := [row for row in rows if row["log_loss"] is not None]:
        losses = ", ".join(f"{row['algorithm']} {row['log_loss']:.4f}" for row in with_loss)
        print_paragraph(f"Log loss: {losses}; base rates alone {with_loss[0]['base_rate_log_loss']:.4f}.")


def _print_lists(rows: list[Row], comparison: "Comparison", words: Wording, split: str) -> None:
    from lowrank_recsys.evaluation import SEQUENTIAL_SPLITS

    scored = [row for row in rows if row["known_users"] is not None]
    if not scored:
        return
    if comparison.holds_out_items or comparison.include_rated:
        among = "the held-out items" if comparison.holds_out_items else "all items, repeats included"
    else:
        among = f"all {words.unseen} items"
    hit = words.hit.format(relevant=comparison.relevant)
    print(f"\nTop {comparison.top_n} of {among}; {hit} is a hit.")
    each = " a fold" if comparison.folds["fold"].max() > 1 else ""
    first = "Test clicks" if split == "sessions" else "Users seen in training"
    if scored[0]["repeat_users"] and not comparison.include_rated:
        first = "New items alone, for users seen in training"
    groups = [
        ("", "known_users", first),
        ("new_user_", "new_users", "Users never seen in training"),
        ("repeat_", "repeat_users", "Repeats alone, ranked among what each had picked before"),
    ]
    if comparison.include_rated:  # Otherwise the first table is already that of the new items.
        groups.append(("new_item_", "new_item_users", "New items alone"))
    # All six measures would be too wide. With one item or basket to find, the first hit says more than precision.
    columns = _SEQUENTIAL_COLUMNS if split in SEQUENTIAL_SPLITS else _LIST_COLUMNS
    # Without a table of errors, the fit times stand in the first table here.
    with_times = all(row["rmse"] is None for row in rows)
    for prefix, count, title in groups:
        if shown := [row for row in scored if row[f"{prefix}ndcg"] is not None]:
            print(f"\n{title} ({shown[0][count]:,.{0 if shown[0][count] >= 1 else 1}f}{each}):")
            print_table(
                ["Algorithm", "NDCG", *columns, *["Fit (s)"] * with_times],
                (_list_cells(row, prefix, columns) + [f"{row['fit_seconds']:.2f}"] * with_times for row in shown),
            )
            with_times = False


def _list_cells(row: Row, prefix: str, columns: tuple[str, ...]) -> list[str]:
    measures = (format(row[prefix + key], style) for key, style in map(_MEASURES.__getitem__, columns))
    return [row["algorithm"], _with_std(row, f"{prefix}ndcg", 4), *measures]


def _with_std(row: dict[str, Any], measure: str, decimals: int) -> str:
    std = row[f"{measure}_std"]
    return f"{row[measure]:.{decimals}f}" + ("" if std is None else f" ± {std:.{decimals}f}")
