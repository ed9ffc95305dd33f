"""The arguments of the ranking methods, checked and turned into positions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.checks import check_fraction, check_whole
from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import UNKNOWN, IdMap
from lowrank_recsys.recommender._arguments import one_or_many
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._types import ItemFilter

# How many standard deviations each order by rating adds to the estimate.
DEVIATIONS = {"rating": 0.0, "cautious": -1.0, "optimistic": 1.0}
RANK_BY = ("chance", *DEVIATIONS)


@dataclass(frozen=True)
class ItemSets:
    """A set of items for each user asked about: row `row_of[user]` of `sets`, where -1 is no set."""

    sets: sparse.csr_array
    row_of: np.ndarray


@dataclass(frozen=True)
class Request:
    """What was asked for, checked and in positions. A plain array of items holds for every user."""

    n: int
    rank_by: str
    candidates: np.ndarray | ItemSets | None
    exclude: np.ndarray | ItemSets | None
    include_rated: bool
    discovery: float = 0.0


def read_request(
    fitted: Fitted,
    users: pd.Index | None,
    n: int,
    rank_by: str,
    candidates: ItemFilter | None,
    exclude: ItemFilter | None,
    include_rated: bool,
    discovery: float,
) -> Request:
    """Check the arguments of a ranking method. `users` is None for a newcomer."""
    if not isinstance(rank_by, str) or rank_by not in RANK_BY:
        raise InputError(f"rank_by={rank_by!r} is unknown. Use one of: {', '.join(map(repr, RANK_BY))}.")
    if fitted.implicit and rank_by != "chance":
        raise InputError(f"rank_by={rank_by!r} orders by predicted rating, and clicks have none. Use 'chance'.")
    check_fraction("discovery", discovery)
    if discovery and rank_by != "chance":
        raise InputError(f"discovery works with rank_by='chance'. The order {rank_by!r} does not favour popular items.")
    items = fitted.items
    wanted, unknown = _read_items(candidates, "candidates", items, users)
    if unknown:
        message = f"Candidates that the model does not know are left out: {len(unknown):,}, first {unknown[0]!r}."
        notify(message)
    unwanted, unknown = _read_items(exclude, "exclude", items, users)
    # A list of sold-out items may well hold some that nobody has rated, but hardly only those.
    if unknown and unwanted is not None and not (unwanted.sets if isinstance(unwanted, ItemSets) else unwanted).size:
        notify(f"The model knows no item in exclude, such as {unknown[0]!r}, so nothing is excluded. See model.items_.")
    return Request(check_whole("n", n), rank_by, wanted, unwanted, include_rated, float(discovery))


def _read_items(
    given: Any, name: str, items: IdMap, users: pd.Index | None
) -> tuple[np.ndarray | ItemSets | None, list[Any]]:
    """The known items of a list, or of a list for each user, and the unknown ids."""
    if given is None:
        return None, []
    lists = [one_or_many(ids, items) for ids in (given.values() if isinstance(given, Mapping) else [given])]
    ids = [item for some in lists for item in some.tolist()]
    codes = items.codes(ids)
    known = codes != UNKNOWN
    unknown = [ids[at] for at in np.flatnonzero(~known)]
    if not isinstance(given, Mapping):
        return np.unique(codes[known]), unknown
    if users is None:
        raise InputError(f"For a newcomer, {name} is a list of items, not a mapping.")
    rows = np.repeat(np.arange(len(lists)), [len(some) for some in lists])
    sets = sparse.csr_array((known[known], (rows[known], codes[known])), shape=(len(lists), len(items)))
    row_of = IdMap(given, "user").codes(users)
    if name == "candidates" and (row_of == UNKNOWN).any():
        missing = users.tolist()[row_of.argmin()]
        raise InputError(f"candidates has no list for user {missing!r}. Give one for every user, or ask for fewer.")
    return ItemSets(sets, row_of), unknown
