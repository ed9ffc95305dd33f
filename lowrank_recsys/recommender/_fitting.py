"""A fit from start to end: in this process or, for a Dask frame, on its cluster."""

from typing import Any

import numpy as np
from surprise import Trainset

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._history import ClickHistory
from lowrank_recsys.data import Partitions, is_dask_frame, load_ratings
from lowrank_recsys.recommender._attributes import with_attributes
from lowrank_recsys.recommender._cluster import current_client, fit_on_cluster
from lowrank_recsys.recommender._removed_ids import RemovedIds, without_removed_ids
from lowrank_recsys.recommender._settings import FitSettings
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._training import read_training
from lowrank_recsys.recommender._types import RatingSource
from lowrank_recsys.recommender._variants import FittedClicks, FittedRatings


def fit_model(
    source: RatingSource, implicit: bool | None, settings: FitSettings, earlier: Fitted | None, removed: RemovedIds
) -> Fitted:
    # A model file holds attributes only in encoded form, so a loaded model cannot pass them on to a new fit.
    for name, had in zip(("user_features", "item_features"), earlier.attributes if earlier else (), strict=False):
        if had and getattr(settings, name) is None:
            message = f"The earlier model had {name} and this fit has none. To use them, set model.{name} first."
            notify(message)
    if isinstance(source, Partitions) or is_dask_frame(source):
        if client := current_client():
            return fit_on_cluster(client, source, implicit, settings)
        if isinstance(source, Partitions):
            raise InputError("Parts of a table are fitted on a cluster. Create a distributed.Client first.")
        source = source.compute()  # type: ignore[union-attr]
    if implicit is not None:
        source = load_ratings(source, implicit=implicit, blanks="error")
    parts = _read(source, settings, removed)
    history = parts["stored"]
    if not isinstance(source, Trainset):
        return (FittedClicks if isinstance(history, ClickHistory) else FittedRatings).first_fit(**parts)
    if history.n_pairs > 1 and not np.ptp(history.events.values):
        # The loader says this of any other source.
        notify(
            f"All ratings are {history.events.values[0]:g}, so predicted ratings say nothing. If they stand for clicks "
            "or purchases, give implicit=True."
        )
    return FittedRatings.first_fit(**parts).with_built(trainset=source)


def _read(source: RatingSource, settings: FitSettings, removed: RemovedIds) -> dict[str, Any]:
    """The fields of `Fitted`. The loaded table is freed on return, before the fit needs the memory."""
    data = read_training(source).timed_unless(settings.use_time is False)
    empty = settings.empty_history(data.implicit)
    (users, user_attributes), (items, item_attributes) = (
        with_attributes(ids, None, without_removed_ids(table, ids, removed))
        for ids, table in ((data.users, settings.user_features), (data.items, settings.item_features))
    )
    return {
        "users": users,
        "items": items,
        "stored": data.merged_into(empty, (len(users), len(items))),
        "options": settings.options,
        "scale": data.scale,
        "use_time": settings.use_time,
        "attributes": (user_attributes, item_attributes),
        "reading": data.reading,
    }
