"""A fit from start to end: in this process or, for a Dask frame, on its cluster."""

from dataclasses import replace

import numpy as np
from surprise import Trainset

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys.data import Partitions, is_dask_frame, load_ratings
from lowrank_recsys.recommender._attributes import with_attributes
from lowrank_recsys.recommender._cluster import current_client, fit_on_cluster
from lowrank_recsys.recommender._matrix import grown
from lowrank_recsys.recommender._settings import FitSettings
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._times import latest_time
from lowrank_recsys.recommender._training import read_training
from lowrank_recsys.recommender._types import RatingSource
from lowrank_recsys.solvers import fit_ratings, fit_time_effects


def fit_model(source: RatingSource, implicit: bool | None, settings: FitSettings, earlier: Fitted | None) -> Fitted:
    # A model file holds attributes only in encoded form, so a loaded model cannot pass them on to a new fit.
    for name, had in zip(("user_features", "item_features"), earlier.attributes if earlier else (), strict=False):
        if had and getattr(settings, name) is None:
            message = f"The earlier model had {name} and this fit has none. To use them, set model.{name} first."
            notify(message)
    if isinstance(source, Partitions) or is_dask_frame(source):
        if client := current_client():
            return _with_notice(fit_on_cluster(client, source, implicit, settings))
        if isinstance(source, Partitions):
            raise InputError("Parts of a table are fitted on a cluster. Create a distributed.Client first.")
        source = source.compute()  # type: ignore[union-attr]
    if implicit is not None:
        source = load_ratings(source, implicit=implicit, blanks="error")
    data = read_training(source)
    if data.implicit:
        settings.check_for_clicks()
    elif isinstance(source, Trainset) and data.matrix.nnz > 1 and not np.ptp(data.matrix.data):
        # The loader says this of any other source.
        notify(
            f"All ratings are {data.matrix.data[0]:g}, so predicted ratings say nothing. If they stand for clicks or "
            "purchases, give implicit=True."
        )
    now = None if data.times is None or settings.use_time is False else latest_time(data.times)
    if settings.use_time and now is None:
        message = "use_time=True has no effect: these data have no times. A Surprise Trainset never has any."
        notify(message)
    users, user_attributes = with_attributes(data.users, None, settings.user_features)
    items, item_attributes = with_attributes(data.items, None, settings.item_features)
    fitted = Fitted(
        users=users,
        items=items,
        source=grown(data.matrix, (len(users), len(items))),
        options=settings.options,
        model=None,
        scale=data.scale,
        use_time=settings.use_time,
        times=None if now is None else data.times,
        now=now,
        attributes=(user_attributes, item_attributes),
    )
    return fit_afresh(fitted, data.implicit).with_built(trainset=source if isinstance(source, Trainset) else None)


def fit_afresh(data: Fitted, implicit: bool) -> Fitted:
    """Fit models to the training data in `data`, whatever models it holds. For clicks that is the exposure model."""
    if implicit:
        fitted = replace(data, model=None)
        return fitted.with_built(exposure=fitted.exposure)
    model = fit_ratings(data.ratings, data.options, data.context)
    effects = None if data.times is None else fit_time_effects(model, data.ratings, data.times)
    return _with_notice(replace(data, model=model, time_effects=effects))


def _with_notice(fitted: Fitted) -> Fitted:
    """Warn if the fit has not settled."""
    model, options = fitted.model, fitted.options
    if model is not None and not model.converged:
        sampled = model.kind == "factored"
        limit = "max_iter" if options.max_iter or not sampled else "n_sweeps"
        notify(
            f"The fit had not settled when it stopped, after {model.n_iter:,} {'sweeps' if sampled else 'iterations'}, "
            f"so it may be less accurate than it could be. Raise {limit} (--{limit.replace('_', '-')})."
        )
    return fitted
