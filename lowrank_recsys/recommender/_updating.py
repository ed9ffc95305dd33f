"""New ratings, clicks and attributes into a fitted model."""

from dataclasses import replace

import numpy as np

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._history import Events, History
from lowrank_recsys.recommender._attributes import with_attributes
from lowrank_recsys.recommender._click_notices import check_has_picks, tell_of_new_kinds
from lowrank_recsys.recommender._list_model import Addition
from lowrank_recsys.recommender._new_events import is_empty, read_new
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._training import Training
from lowrank_recsys.recommender._types import AttributeSource, RatingSource
from lowrank_recsys.solvers import Options

# The lazily built parts that a reader should not have to wait for twice.
_SLOW_PARTS = ("lists", "rating_scale")


def updated(
    old: Fitted,
    source: RatingSource | None,
    user_features: AttributeSource | None,
    item_features: AttributeSource | None,
    options: Options,
) -> Fitted:
    """The state after an update. `old` is left as it is."""
    given = [source, user_features, item_features]
    if all(part is None for part in given):
        raise InputError("update needs new ratings, item_features or user_features.")
    source, user_features, item_features = given = [None if is_empty(part) else part for part in given]
    if all(part is None for part in given):
        return old
    new = read_new(source, old)
    scale = old.scale_with(new.events.values)
    users, user_codes = old.users.extended(new.users.index)
    items, item_codes = old.items.extended(new.items.index)
    user_attributes = item_attributes = None
    if user_features is not None:
        users, user_attributes = with_attributes(users, old.attributes[0], user_features)
    if item_features is not None:
        items, item_attributes = with_attributes(items, old.attributes[1], item_features)

    shape = len(users), len(items)
    arrivals = _arrivals(old.history, new, user_codes, item_codes, shape)
    change = Addition(*_newer(old.history, arrivals), shape, (user_attributes, item_attributes))
    history, attributes = change.applied(old.data)
    check_has_picks(history.n_pairs)
    tell_of_new_kinds(old.history, history)
    data = replace(old, users=users, items=items, stored=history, options=options, scale=scale, attributes=attributes)
    if _usable_attributes(data) == _usable_attributes(old):
        return warmed(data.after_addition(old, change))
    # The models have learnt nothing yet about these attributes.
    refitted = data.refitted()
    parts = {part: getattr(refitted, part) for part in _SLOW_PARTS if old.built(part) is not None}
    return warmed(refitted.with_built(**parts))


def _arrivals(
    history: History, new: Training, user_codes: np.ndarray, item_codes: np.ndarray, shape: tuple[int, int]
) -> History:
    """The new events alone, dated, and at the model's positions."""
    empty = history.emptied()
    own = replace(new, events=history.dated(new.events)).merged_into(empty, (len(new.users), len(new.items)))
    events = replace(own.events, items=item_codes[own.events.items].astype(np.int32))
    arrivals = empty.merged(user_codes[own.owners].astype(np.int32), events, shape)
    if len(arrivals.events) < len(events):
        raise InputError("The new ratings hold one pair twice, with ids such as 7 and '7'. Use ids of one type.")
    return arrivals


def _newer(history: History, arrivals: History) -> tuple[np.ndarray, Events]:
    """The arrivals that the history will keep, with their users."""
    replacing, late = history.superseded(arrivals)
    counts = {
        "Earlier ratings replaced by new ones of the same pair": np.count_nonzero(replacing),
        "Ratings left out, because the model's rating of the same pair has a later time": np.count_nonzero(late),
    }
    if any(counts.values()):
        notify(" ".join(f"{what}: {count:,}." for what, count in counts.items() if count))
    return arrivals.owners[~late], arrivals.events[~late]


def _usable_attributes(fitted: Fitted) -> list[bool]:
    return [side is not None and side.usable for side in fitted.attributes]


def warmed(fitted: Fitted) -> Fitted:
    """Build the small caches that a list needs, so that the writer pays for them and not the next reader."""
    for ids in (fitted.users, fitted.items):
        ids.code(ids.index[0])
    _ = fitted.history.now
    return fitted.with_built(mean_rating=fitted.mean_rating)
