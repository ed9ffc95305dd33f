"""Figures that describe a table of ratings, as plain values."""

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from lowrank_recsys._history import NO_BASKET, ClickHistory
from lowrank_recsys.data._ratings import Ratings

# A bar for each half star up to ten; ratings with more levels are put in bins.
_MOST_BARS, _BINS = 21, 10


def summarise(ratings: Ratings, first_rows: int) -> dict[str, Any]:
    users, items = ratings.shape
    times = ratings.timestamps if ratings._clicks is None else ratings._clicks.events.tidied().times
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
        "ratings_per_user": _spread(np.bincount(ratings.user_codes, minlength=users)),
        "ratings_per_item": _spread(np.bincount(ratings.item_codes, minlength=items)),
        "density": len(ratings) / (users * items),
        "scale": list(ratings.scale),
        "mean": float((ratings.values / max(1, len(ratings))).sum()),
        "times": None if times is None else [_moment(np.nanmin(times)), _moment(np.nanmax(times))],
        "histogram": _count_histogram(ratings.values) if ratings.implicit else _histogram(ratings.values),
        "first_rows": _records(ratings._of_pairs(np.arange(min(first_rows, len(ratings)))).to_frame()),
        "notices": list(ratings.notices),
        **_describe_events(ratings, first_rows),
    }


def _describe_events(ratings: Ratings, first_rows: int) -> dict[str, Any]:
    """What only a log of clicks has. `kinds` counts the events of each kind, the commonest first, where "" is none."""
    if (log := ratings._clicks) is None:
        return {}
    history = ClickHistory().merged(log.user_codes, log.events, ratings.shape)
    events, kinds, sizes, repeats = history.events, None, None, None
    if events.kinds is not None:
        counts = np.bincount(events.kinds)
        kinds = {events.kind_names[at]: int(counts[at]) for at in np.argsort(-counts, kind="stable")}
    if events.baskets is not None:
        # Some logs number each user's orders from 1.
        keys = history.owners.astype(np.int64) << 32 | events.baskets
        sizes = np.unique(keys[events.baskets != NO_BASKET], return_counts=True)[1]
    if events.times is not None or events.baskets is not None:
        repeats = int(np.count_nonzero(history.repeats()))
    return {
        "events": len(events),
        "picks": int(np.count_nonzero(history.pick_counts())),
        "repeats": repeats,
        "returns": int(np.count_nonzero(log.returns())),
        "baskets": None if sizes is None else len(sizes),
        "events_per_basket": None if sizes is None else _spread(sizes),
        "kinds": kinds,
        "first_events": _records(ratings._of_events(np.arange(min(first_rows, len(log)))).events),
    }


def _records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    if "timestamp" in frame:
        frame["timestamp"] = [_moment(seconds) for seconds in frame["timestamp"]]
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def _id_kind(ids: pd.Index) -> str:
    return {"integer": "integer", "string": "text"}.get(ids.inferred_type, "mixed")


def _spread(counts: np.ndarray) -> dict[str, float]:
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
