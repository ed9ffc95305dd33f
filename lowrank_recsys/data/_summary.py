"""Figures that describe a table of ratings, as plain values."""

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from lowrank_recsys.data._ratings import Ratings

# A bar for each half star up to ten; ratings with more levels are put in bins.
_MOST_BARS, _BINS = 21, 10


def summarise(ratings: Ratings, first_rows: int) -> dict[str, Any]:
    users, items = ratings.shape
    head = ratings.subset(np.arange(min(first_rows, len(ratings)))).to_frame()
    rows = head.to_dict("records")
    times = ratings.timestamps
    if times is not None:
        for row in rows:
            row["timestamp"] = _moment(row["timestamp"])
    return {
        "source": ratings.origin.get("source"),
        "layout": ratings.origin.get("layout"),
        "read_as": ratings.origin,
        "implicit": ratings.implicit,
        "ratings": len(ratings),
        "users": users,
        "items": items,
        "user_ids": _id_kind(ratings.users),
        "item_ids": _id_kind(ratings.items),
        "ratings_per_user": _count_range(ratings.user_codes),
        "ratings_per_item": _count_range(ratings.item_codes),
        "density": len(ratings) / (users * items),
        "scale": list(ratings.scale),
        "mean": float((ratings.values / len(ratings)).sum()),
        "times": None if times is None else [_moment(np.nanmin(times)), _moment(np.nanmax(times))],
        "histogram": _count_histogram(ratings.values) if ratings.implicit else _histogram(ratings.values),
        "first_rows": rows,
        "notices": list(ratings.notices),
    }


def _id_kind(ids: pd.Index) -> str:
    return {"integer": "integer", "string": "text"}.get(ids.inferred_type, "mixed")


def _count_range(codes: np.ndarray) -> dict[str, float]:
    counts = np.bincount(codes)
    return {"min": int(counts.min()), "median": float(np.median(counts)), "max": int(counts.max())}


def _moment(seconds: float) -> str | None:
    if np.isnan(seconds):
        return None
    try:
        return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=float(seconds)):%Y-%m-%d %H:%M:%S}"
    except OverflowError:
        return f"{seconds:g}"


def _count_histogram(values: np.ndarray) -> list[dict[str, float]]:
    """Counts have a long tail, so each bin is twice as wide as the last: 1, 2, 3 to 4, 5 to 8 and so on."""
    bins = pd.Series(values).groupby(np.ceil(np.log2(values)).clip(0, _MOST_BARS - 1))
    return bins.agg(low="min", high="max", count="size").to_dict("records")


def _histogram(values: np.ndarray) -> list[dict[str, float]]:
    lows, counts = np.unique(values, return_counts=True)
    highs = lows
    if len(lows) > _MOST_BARS:
        shares = np.linspace(0, 1, _BINS + 1)
        edges = np.sort(lows[0] * (1 - shares) + lows[-1] * shares)
        counts, lows, highs = np.histogram(lows, edges, weights=counts)[0], edges[:-1], edges[1:]
    return [
        {"low": float(low), "high": float(high), "count": int(count)}
        for low, high, count in zip(lows, highs, counts, strict=True)
    ]
