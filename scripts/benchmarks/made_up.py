"""Made-up ratings of any size: low-rank tastes, biases, noise and a long tail."""

import numpy as np
import pandas as pd

RANK = 10
_USERS_AT_ONCE = 5000


def made_up(
    users: int,
    items: int,
    ratings: int,
    *,
    tail: float = 1.0,
    taste: float = 0.6,
    bias: float = 0.35,
    noise: float = 0.75,
    stars: bool = True,
    seed: int = 0,
) -> pd.DataFrame:
    """About `ratings` distinct pairs. The item of rank r is picked in proportion to (r + 20) ** -tail.

    `taste`, `bias` and `noise` are standard deviations. `stars` rounds to 1..5; otherwise ratings lie in -10..10.
    """
    rng = np.random.default_rng(seed)
    popularity = np.cumsum((np.arange(items) + 20.0) ** -tail)
    activity = rng.lognormal(0, 1, users) if tail else np.ones(users)
    strengths = np.arange(1, RANK + 1) ** -0.5
    item_factors = (rng.normal(size=(items, RANK)) * taste * strengths / np.linalg.norm(strengths)).astype(np.float32)
    item_biases, item_ids = rng.normal(0, bias, items), rng.permutation(items).astype(np.int32)

    def pairs(first: int, picks_per_activity: float) -> tuple[np.ndarray, np.ndarray]:
        counts = 1 + rng.poisson(activity[first : first + _USERS_AT_ONCE] * picks_per_activity)
        picked = np.searchsorted(popularity, rng.random(counts.sum()) * popularity[-1])
        cells = np.sort(np.repeat(np.arange(len(counts)), counts) * items + picked)
        return np.divmod(cells[np.r_[True, cells[1:] != cells[:-1]]], items)

    # Repeated picks are lost, so find on the first users how many picks give the wanted number of ratings.
    picks = ratings / activity.sum()
    for _ in range(8):
        picks *= ratings * activity[:_USERS_AT_ONCE].sum() / activity.sum() / len(pairs(0, picks)[0])
    parts = []
    for first in range(0, users, _USERS_AT_ONCE):
        rows, columns = pairs(first, picks)
        user_factors = rng.standard_normal((_USERS_AT_ONCE, RANK), dtype=np.float32)
        values = np.einsum("ij,ij->i", user_factors[rows], item_factors[columns]) + item_biases[columns]
        values += rng.normal(0, bias, _USERS_AT_ONCE)[rows] + rng.normal(0, noise, len(rows))
        values = np.clip(np.round(values + 3.5), 1, 5) if stars else np.clip(4 * values, -10, 10).round(2)
        parts.append(((rows + first).astype(np.int32), item_ids[columns], values.astype(np.float32)))
    columns = map(np.concatenate, zip(*parts, strict=True))
    return pd.DataFrame(dict(zip(("user", "item", "rating"), columns, strict=True)), copy=False)


def split(frame: pd.DataFrame, share: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    held = np.random.default_rng(0).random(len(frame), dtype=np.float32) < share
    return frame[~held].reset_index(drop=True), frame[held]
