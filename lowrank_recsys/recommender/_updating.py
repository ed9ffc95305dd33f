"""New ratings, clicks and attributes into a fitted model."""

import sys
from dataclasses import replace
from numbers import Number

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import IdMap
from lowrank_recsys._core.sparse import cells
from lowrank_recsys.data import Ratings
from lowrank_recsys.recommender._arguments import check_near_scale
from lowrank_recsys.recommender._attributes import with_attributes
from lowrank_recsys.recommender._fitting import fit_afresh
from lowrank_recsys.recommender._matrix import Merge, grown
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._times import dated
from lowrank_recsys.recommender._training import Training, read_training
from lowrank_recsys.recommender._types import AttributeSource, RatingSource
from lowrank_recsys.solvers import Options, RatingModel, update_exposure

# A few new ratings say nothing of the scale, so the loader must not judge them by it: `check_near_scale` does.
_ANY_SCALE = (-sys.float_info.max / 2, sys.float_info.max / 2)
# The lazily built parts that a reader should not have to wait for twice.
_SLOW_PARTS = ("exposure", "rating_scale")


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
    source, user_features, item_features = given = [None if _is_empty(part) else part for part in given]
    if all(part is None for part in given):
        return old
    new = _read(source, old.implicit)
    scale = old.scale if old.implicit else check_near_scale(new.matrix.data, old.scale)
    users, user_codes = old.users.extended(new.users.index)
    items, item_codes = old.items.extended(new.items.index)
    users, user_attributes = with_attributes(users, old.attributes[0], user_features)
    items, item_attributes = with_attributes(items, old.attributes[1], item_features)

    changes, order = _in_positions(new.matrix, user_codes, item_codes, (len(users), len(items)))
    merge = Merge(grown(old.ratings, changes.shape), changes)
    if not old.implicit and (replaced := np.count_nonzero(merge.repeated)):
        notify(f"Earlier ratings replaced by new ones of the same pair: {replaced:,}.")
    times, now = old.times, old.now
    if times is not None and now is not None:
        new_times, now = dated(None if new.times is None else new.times[order], changes.nnz, now)
        times = merge.values(times, new_times, np.fmax if old.implicit else None)
    data = replace(
        old,
        users=users,
        items=items,
        source=merge.matrix(np.add if old.implicit else None),
        options=options,
        scale=scale,
        times=times,
        now=now,
        attributes=(user_attributes, item_attributes),
    )
    if _usable_attributes(data) == _usable_attributes(old):
        return _continued(old, data, changes)
    # The models have learnt nothing yet about these attributes.
    refitted = fit_afresh(data, old.implicit)
    parts = {part: getattr(refitted, part) for part in _SLOW_PARTS if old.built(part) is not None}
    return warmed(refitted.with_built(**parts))


def _usable_attributes(fitted: Fitted) -> list[bool]:
    return [side is not None and side.usable for side in fitted.attributes]


def _continued(old: Fitted, data: Fitted, changes: sparse.csr_array) -> Fitted:
    """Move the models of `old` on to the training data in `data`."""
    step = old.ratings, data.ratings, changes, data.options, data.context
    new = data if old.model is None else with_model(data, old.model.updated(*step))
    if (scale := old.built("rating_scale")) is not None:
        covered = scale.values is None or np.isin(changes.data, scale.values).all()
        refitted = changes.nnz and not new.rating_model.updated_ratings
        new.with_built(rating_scale=scale if covered and not refitted else new.rating_scale)
    if (exposure := old.built("exposure")) is not None:
        new.with_built(exposure=update_exposure(exposure, *step))
    return warmed(new)


def with_model(data: Fitted, model: RatingModel) -> Fitted:
    """`data` with this rating model, and time effects that suit it."""
    effects = data.time_effects
    if effects is not None and data.times is not None:
        effects = effects.updated(model, data.ratings, data.times)
    return replace(data, model=model, time_effects=effects)


def warmed(fitted: Fitted) -> Fitted:
    """Build the small caches that a list needs, so that the writer pays for them and not the next reader."""
    for ids in (fitted.users, fitted.items):
        ids.code(ids.index[0])
    return fitted.with_built(mean_rating=fitted.mean_rating)


def _is_empty(source: object) -> bool:
    return isinstance(source, list | tuple | np.ndarray | pd.DataFrame | Ratings) and not len(source)


def _read(source: RatingSource | None, implicit: bool) -> Training:
    if source is None:
        return Training(IdMap([], "user"), IdMap([], "item"), _ANY_SCALE, sparse.csr_array((0, 0)))
    if isinstance(source, list | tuple):
        _check_row(source[0], implicit)
    new = read_training(source, implicit=True) if implicit else read_training(source, implicit=False, scale=_ANY_SCALE)
    if new.implicit != implicit:
        fitted_to, given = ("clicks", "ratings") if implicit else ("ratings", "clicks")
        raise InputError(
            f"The model was fitted to {fitted_to}, but these are {given}. "
            f"Load them with load_ratings(..., implicit={implicit})."
        )
    return new


def _check_row(row: object, implicit: bool) -> None:
    """The loader would advise options that `update` does not have."""
    fields = ("user", "item") if implicit else ("user", "item", "rating")
    if isinstance(row, Number) or (isinstance(row, tuple | list) and len(row) < len(fields)):
        raise InputError(f"Each new row must be a tuple ({', '.join(fields)}), but the first is {row!r}.")


def _in_positions(
    matrix: sparse.csr_array, user_codes: np.ndarray, item_codes: np.ndarray, shape: tuple[int, int]
) -> tuple[sparse.csr_array, np.ndarray]:
    """The new entries at the model's positions, and where each of them stood in `matrix.data`."""
    rows, columns = cells(matrix)
    rows, columns = user_codes[rows].astype(np.int32), item_codes[columns].astype(np.int32)
    changes = sparse.csr_array((matrix.data, (rows, columns)), shape=shape)
    if changes.nnz < matrix.nnz:
        raise InputError("The new ratings hold one pair twice, with ids such as 7 and '7'. Use ids of one type.")
    return changes, np.lexsort((columns, rows))
