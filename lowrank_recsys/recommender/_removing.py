"""Users, items and single ratings out of a fitted model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import UNKNOWN, IdMap
from lowrank_recsys.data import read_pairs
from lowrank_recsys.recommender._arguments import one_or_many
from lowrank_recsys.recommender._list_model import Removal
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._types import Ids, Pairs
from lowrank_recsys.recommender._updating import warmed
from lowrank_recsys.solvers import Options


def removed(old: Fitted, users: Ids | None, items: Ids | None, pairs: Pairs | None, options: Options) -> Fitted:
    """The state without those users, items and pairs. `old` is left as it is."""
    if users is None and items is None and pairs is None:
        raise InputError("remove needs users, items or pairs.")
    (user_codes, unknown_users), (item_codes, unknown_items) = _found(old.users, users), _found(old.items, items)
    events, unknown_pairs = _found_events(old, pairs)
    nothing_found = not (len(user_codes) or len(item_codes) or len(events))
    _report_unknown(unknown_users + unknown_items + unknown_pairs, nothing_found)
    if nothing_found:
        return old
    change = Removal(user_codes, item_codes, events)
    history, attributes = change.applied(old.data)
    if not history.n_pairs:
        raise InputError("That would remove all of the model's ratings. Delete the model instead.")
    kept_users, kept_items = change.kept(old.history)
    data = replace(
        old,
        users=IdMap(old.users.index[kept_users], "user"),
        items=IdMap(old.items.index[kept_items], "item"),
        stored=history,
        options=options,
        attributes=attributes,
        titles=_without_items(old.titles, old.items, item_codes),
        authors=_without_items(old.authors, old.items, item_codes),
    )
    return warmed(data.after_removal(old, change))


def _without_items(texts: pd.Series | None, items: IdMap, codes: np.ndarray) -> pd.Series | None:
    kept = None if texts is None else texts[~np.isin(items.codes(texts.index), codes)]
    return kept if kept is not None and len(kept) else None


def _found(ids: IdMap, given: Ids | None) -> tuple[np.ndarray, list[str]]:
    """The positions of the given ids, and those that the model does not know, in words."""
    asked = one_or_many([] if given is None else given, ids)
    codes = ids.codes(asked)
    return codes[codes != UNKNOWN], [f"{ids.role} {one!r}" for one in asked[codes == UNKNOWN].tolist()]


def _found_events(fitted: Fitted, pairs: Pairs | None) -> tuple[np.ndarray, list[str]]:
    """The positions of all events of the given pairs, and the pairs that have none, in words."""
    if pairs is None:
        return np.empty(0, np.intp), []
    asked = read_pairs(pairs, times=False)
    events, one_each = fitted.history.find(fitted.users.codes(asked["user"]), fitted.items.codes(asked["item"]))
    missed = asked.loc[one_each < 0, ["user", "item"]].itertuples(index=False, name=None)
    return events, [f"the pair {pair!r}" for pair in missed]


def _report_unknown(unknown: list[str], nothing_found: bool) -> None:
    if not unknown:
        return
    fault = f"The model does not hold {unknown[0]}" + (f" (and {len(unknown) - 1:,} more)" if unknown[1:] else "")
    if nothing_found:
        raise InputError(f"{fault}, so nothing was removed. Give ids as they are in the training data.")
    notify(f"{fault}. The rest was removed.")
