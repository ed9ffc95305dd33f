"""Made-up ratings, clicks and attributes with the traits of real ones, drawn from a seed."""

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
# A user's typical number of clicks, and the time in which an item's pull halves after its release.
TYPICAL_CLICKS, HALF_LIFE = 45, SPAN / 6

# Two genres for each factor: one for the items that are high in it, and one for those that are low.
_GENRES = ("Action", "Comedy", "Horror", "Fantasy", "Romance", "Drama", "Family", "Documentary")
_ADJECTIVES = (
    "Amber Borrowed Copper Distant Eleventh Folded Gentle Hollow Idle Jagged "
    "Knitted Lopsided Marble Northern Overdue Paper Quiet Rusty Salted Tidal"
)
_NOUNS = (
    "Almanac Balloon Compass Drawbridge Envelope Ferry Greenhouse Harbour Inkwell Junction "
    "Kettle Lantern Meadow Notebook Orchard Pendulum Quarry Railway Staircase Telescope"
)


def _population(rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """The users' and the items' factors, their product, the items' quality, and how likely each pair is to occur."""
    users, items = rng.standard_normal((USERS, RANK)), rng.standard_normal((RANK, ITEMS))
    taste, quality = users @ items / np.sqrt(RANK), rng.standard_normal(ITEMS)
    return users, items.T, taste, quality, -np.log(rng.permutation(ITEMS) + 5.0) + PICKINESS * taste + 0.3 * quality


def demo_ratings() -> pd.DataFrame:
    """Whole stars from 1 to 5: biases, a low-rank taste and noise, on items picked by popularity and taste."""
    rng = np.random.default_rng(SEED)
    _, _, taste, quality, appeal = _population(rng)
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


def demo_clicks() -> pd.DataFrame:
    """One row for each click by the same users on the same items. Clicks repeat, and new items get more of them."""
    appeal = _population(np.random.default_rng(SEED))[-1]
    rng = np.random.default_rng(SEED + 1)
    counts = np.minimum(FEWEST_RATINGS + TYPICAL_CLICKS * rng.lognormal(0, 0.7, USERS), 2 * MOST_RATINGS)
    users = np.repeat(np.arange(USERS), counts.astype(int))
    times = SPAN * rng.uniform(rng.uniform(0, 0.7, USERS)[users], 1)
    released = SPAN * rng.uniform(-1, 0.9, ITEMS)
    items = np.empty(len(users), dtype=np.int64)
    for user in range(USERS):
        age = times[users == user, None] - released
        pull = np.exp(appeal[user]) * (age > 0) * (1 + 4 * 0.5 ** (age / HALF_LIFE))
        # The first to finish of exponential races at these rates is a draw weighted by them.
        items[users == user] = (pull / rng.exponential(size=pull.shape)).argmax(axis=1)
    frame = pd.DataFrame({"user": users + 1, "item": items + 1, "timestamp": (START + times).astype(np.int64)})
    return frame.sort_values("timestamp", kind="stable", ignore_index=True)


def demo_items() -> pd.DataFrame:
    """Each item's title, its year, which means nothing, and its genres, which follow its factors with some noise."""
    factors = _population(np.random.default_rng(SEED))[1]
    factors = factors + 0.4 * np.random.default_rng(SEED + 2).standard_normal(factors.shape)
    leanings = np.hstack([factors, -factors])
    chosen = leanings >= np.minimum(0.8, leanings.max(axis=1, keepdims=True))
    items = demo_titles().reset_index()
    years = [int(title[-5:-1]) for title in items["title"]]
    return items.assign(year=years, genres=["|".join(itertools.compress(_GENRES, row)) for row in chosen])


def demo_users() -> pd.DataFrame:
    """Each user's age and favourite genre, which follow their factors with some noise, and a region, which does not."""
    factors, rng = _population(np.random.default_rng(SEED))[0], np.random.default_rng(SEED + 3)
    factors = factors + 0.4 * rng.standard_normal(factors.shape)
    return pd.DataFrame(
        {
            "user": np.arange(1, USERS + 1),
            "age": np.clip(38 - 10 * factors[:, 0], 16, 80).astype(np.int64),
            "favourite": np.array(_GENRES)[np.hstack([factors, -factors]).argmax(axis=1)],
            "region": rng.choice(["north", "east", "south", "west"], USERS),
        }
    )


def demo_titles() -> pd.Series:
    """A made-up title for each item."""
    rng = np.random.default_rng(SEED)
    names = rng.permutation(list(itertools.product(_ADJECTIVES.split(), _NOUNS.split())))[:ITEMS]
    years = rng.integers(1960, 2020, ITEMS)
    titles = [f"The {adjective} {noun} ({year})" for (adjective, noun), year in zip(names, years, strict=True)]
    return pd.Series(titles, index=pd.Index(np.arange(1, ITEMS + 1), name="item"), name="title")
