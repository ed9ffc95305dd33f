"""A made-up rating set with the traits of a real one, drawn from a seed."""

import itertools

import numpy as np
import pandas as pd

SEED = 0
USERS, ITEMS, RANK = 500, 400, 4
FEWEST_RATINGS, TYPICAL_EXTRA_RATINGS, MOST_RATINGS = 8, 23, 250
# In stars, near what fits to real film ratings find.
MEAN, USER_BIAS, ITEM_BIAS, TASTE, NOISE = 3.5, 0.4, 0.45, 0.7, 0.6
# How strongly users pick what suits them, against an item's popularity, which falls as 1 / its place.
PICKINESS = 1.3
START, SPAN = 1_577_836_800, 4 * 365 * 86_400  # four years from 2020

_ADJECTIVES = (
    "Amber Borrowed Copper Distant Eleventh Folded Gentle Hollow Idle Jagged "
    "Knitted Lopsided Marble Northern Overdue Paper Quiet Rusty Salted Tidal"
)
_NOUNS = (
    "Almanac Balloon Compass Drawbridge Envelope Ferry Greenhouse Harbour Inkwell Junction "
    "Kettle Lantern Meadow Notebook Orchard Pendulum Quarry Railway Staircase Telescope"
)


def demo_ratings() -> pd.DataFrame:
    """Whole stars from 1 to 5: biases, a low-rank taste and noise, on items picked by popularity and taste."""
    rng = np.random.default_rng(SEED)
    taste = rng.standard_normal((USERS, RANK)) @ rng.standard_normal((RANK, ITEMS)) / np.sqrt(RANK)
    quality = rng.standard_normal(ITEMS)
    appeal = -np.log(rng.permutation(ITEMS) + 5.0) + PICKINESS * taste + 0.3 * quality
    counts = np.minimum(FEWEST_RATINGS + TYPICAL_EXTRA_RATINGS * rng.lognormal(0, 0.85, USERS), MOST_RATINGS)
    # The top of appeal plus Gumbel noise is a draw without replacement, weighted by exp(appeal).
    place = np.argsort(np.argsort(-appeal - rng.gumbel(size=appeal.shape), axis=1), axis=1)
    users, items = np.nonzero(place < counts.astype(int)[:, None])

    liking = MEAN + USER_BIAS * rng.standard_normal((USERS, 1)) + ITEM_BIAS * quality + TASTE * (taste - PICKINESS / 2)
    noise = NOISE * rng.lognormal(0, 0.25, USERS)[users] * rng.standard_normal(len(users))
    joined = rng.uniform(0, 0.7, USERS)[users]
    frame = pd.DataFrame(
        {
            "user": users + 1,
            "item": items + 1,
            "rating": np.clip(np.rint(liking[users, items] + noise), 1, 5),
            "timestamp": (START + SPAN * rng.uniform(joined, 1)).astype(np.int64),
        }
    )
    return frame.sort_values("timestamp", kind="stable", ignore_index=True)


def demo_titles() -> pd.Series:
    """A made-up title for each item."""
    rng = np.random.default_rng(SEED)
    names = rng.permutation(list(itertools.product(_ADJECTIVES.split(), _NOUNS.split())))[:ITEMS]
    years = rng.integers(1960, 2020, ITEMS)
    titles = [f"The {adjective} {noun} ({year})" for (adjective, noun), year in zip(names, years, strict=True)]
    return pd.Series(titles, index=pd.Index(np.arange(1, ITEMS + 1), name="item"), name="title")
