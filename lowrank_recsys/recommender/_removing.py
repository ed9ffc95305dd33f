"""Users, items and single ratings out of a fitted model."""

import os
from dataclasses import replace

import numpy as np

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import UNKNOWN, IdMap
from lowrank_recsys.data import load_attributes, read_pairs
from lowrank_recsys.recommender._arguments import one_or_many
from lowrank_recsys.recommender._matrix import find_cells, shrunk
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._types import AttributeSource, Ids, Pairs
from lowrank_recsys.recommender._updating import warmed, with_model
from lowrank_recsys.solvers import Options, reduce_exposure


def removed(old: Fitted, users: Ids | None, items: Ids | None, pairs: Pairs | None, options: Options) -> Fitted:
    """The state without those users, items and pairs. `old` is left as it is."""
    if users is None and items is None and pairs is None:
        raise InputError("remove needs users, items or pairs.")
    before = old.ratings
    (keeps_user, unknown_users), (keeps_item, unknown_items) = _kept(old.users, users), _kept(old.items, items)
    keeps_entry, unknown_pairs = _kept_entries(old, pairs)
    nothing_found = all(flags.all() for flags in (keeps_user, keeps_item, keeps_entry))
    _report_unknown(unknown_users + unknown_items + unknown_pairs, nothing_found)
    if nothing_found:
        return old
    keeps_entry &= np.repeat(keeps_user, np.diff(before.indptr)) & keeps_item[before.indices]
    if not keeps_entry.any():
        raise InputError("That would remove all of the model's ratings. Delete the model instead.")

    kept = np.flatnonzero(keeps_user), np.flatnonzero(keeps_item)
    times, now = _kept_times(old, keeps_entry)
    user_attributes, item_attributes = (
        side and side.reduced(rows) for side, rows in zip(old.attributes, kept, strict=True)
    )
    titles = None if old.titles is None else old.titles[keeps_item[old.items.codes(old.titles.index)]]
    data = replace(
        old,
        users=IdMap(old.users.index[kept[0]], "user"),
        items=IdMap(old.items.index[kept[1]], "item"),
        source=shrunk(before, keeps_entry, keeps_user, keeps_item),
        options=options,
        times=times,
        now=now,
        time_effects=None if now is None else old.time_effects,
        attributes=(user_attributes, item_attributes),
        titles=titles if titles is not None and len(titles) else None,
    )
    step = before, data.ratings, *kept, options, data.context
    new = data if old.model is None else with_model(data, old.model.reduced(*step))
    if (exposure := old.built("exposure")) is not None:
        new.with_built(exposure=reduce_exposure(exposure, *step))
    return warmed(new.with_built(rating_scale=old.built("rating_scale") and new.rating_scale))


def _kept_times(old: Fitted, keeps_entry: np.ndarray) -> tuple[np.ndarray | None, float | None]:
    """The times that stay, and the new now. It moves back, or it would give away the time of a removed rating."""
    if old.times is None or old.now is None:
        return None, None
    times = old.times[keeps_entry]
    past = times[times <= old.now]
    return (times, float(past.max())) if len(past) else (None, None)


def _kept(ids: IdMap, given: Ids | None) -> tuple[np.ndarray, list[str]]:
    """A flag for each id that stays, and the given ids that the model does not know, in words."""
    keeps, asked = np.ones(len(ids), dtype=bool), one_or_many([] if given is None else given, ids)
    codes = ids.codes(asked)
    keeps[codes[codes != UNKNOWN]] = False
    return keeps, [f"{ids.role} {one!r}" for one in asked[codes == UNKNOWN].tolist()]


def _kept_entries(fitted: Fitted, pairs: Pairs | None) -> tuple[np.ndarray, list[str]]:
    """A flag for each stored rating that stays, and the given pairs that have no rating, in words."""
    keeps = np.ones(fitted.ratings.nnz, dtype=bool)
    if pairs is None:
        return keeps, []
    asked = read_pairs(pairs, times=False)
    users, items = fitted.users.codes(asked["user"]), fitted.items.codes(asked["item"])
    places, found = find_cells(fitted.ratings, users.clip(min=0), items)
    found &= users != UNKNOWN
    keeps[places[found]] = False
    missed = asked.loc[~found, ["user", "item"]].itertuples(index=False, name=None)
    return keeps, [f"the pair {pair!r}" for pair in missed]


def _report_unknown(unknown: list[str], nothing_found: bool) -> None:
    if not unknown:
        return
    fault = f"The model does not hold {unknown[0]}" + (f" (and {len(unknown) - 1:,} more)" if unknown[1:] else "")
    if nothing_found:
        raise InputError(f"{fault}, so nothing was removed. Give ids as they are in the training data.")
    notify(f"{fault}. The rest was removed.")


def without_removed(table: AttributeSource | None, before: IdMap, after: IdMap) -> AttributeSource | None:
    """A table of attributes without the rows of removed ids, which a pickle would hold and a refit bring back."""
    if table is None or isinstance(table, str | os.PathLike) or len(before) == len(after):
        return table
    with_ids = load_attributes(table, before.role)  # type: ignore[arg-type]
    return with_ids[(before.codes(with_ids.index) == UNKNOWN) | (after.codes(with_ids.index) != UNKNOWN)]
