"""Top-N lists as tables of ids: for the model's users, for newcomers, and of the users for an item."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from lowrank_recsys._core.checks import check_whole
from lowrank_recsys._core.ids import UNKNOWN
from lowrank_recsys._core.sparse import flags_at
from lowrank_recsys.recommender._batch import Batch
from lowrank_recsys.recommender._filters import Filters, read_ids
from lowrank_recsys.recommender._new_events import newcomer_events, recent_events
from lowrank_recsys.recommender._predicting import interval_columns
from lowrank_recsys.recommender._ranking import Entries, top_lists
from lowrank_recsys.recommender._request import Ranking
from lowrank_recsys.recommender._results import result_table
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._types import Ids, OwnEvents, RecentEvents

Columns = dict[str, Any]


def for_users(
    fitted: Fitted,
    ids: pd.Index,
    recent: RecentEvents | None,
    ranking: Ranking,
    filters: Filters,
    level: float | None,
    n_threads: int | None,
) -> pd.DataFrame:
    codes = fitted.users.codes(ids)
    if recent is None:
        batch = Batch.of(fitted, codes)
    else:
        repeats, distinct = ids.factorize(use_na_sentinel=False)
        events = recent_events(recent, fitted, distinct)
        batch = Batch.with_recent(fitted, codes[~ids.duplicated()], *events)[repeats]
    owners, columns, intervals = _ranked(fitted, ranking, filters, batch, level, n_threads)
    return result_table({"user": ids.take(owners), **columns, "unknown_user": codes[owners] == UNKNOWN, **intervals})


def for_newcomer(
    fitted: Fitted, given: OwnEvents, ranking: Ranking, filters: Filters, level: float | None
) -> pd.DataFrame:
    batch = Batch.of_newcomer(fitted, newcomer_events(given, fitted))
    _, columns, intervals = _ranked(fitted, ranking, filters, batch, level, None)
    return result_table(columns | intervals)


def users_for(
    fitted: Fitted, item: Hashable, n: int, ranking: Ranking, candidates: Ids, exclude: Ids, n_threads: int | None
) -> pd.DataFrame:
    """Each user's list of this one item gives their score."""
    n, only = check_whole("n", n), Filters(1, flags_at(np.array([fitted.items.known_code(item)]), len(fitted.items)))
    wanted, unwanted = read_ids(fitted.users, None, candidates, exclude)
    users = np.arange(len(fitted.users)) if wanted is None else np.flatnonzero(wanted)
    users = users if unwanted is None else users[~unwanted[users]]
    entries = top_lists(fitted, ranking, Batch.of(fitted, users), only.limits, 1, n_threads)
    best = np.argsort(-entries.scores, kind="stable")[:n]
    columns = {"user": fitted.users.index[users[entries.owners]], **score_columns(fitted, entries, None)[0]}
    return result_table({"rank": np.arange(1, len(best) + 1)} | {name: cells[best] for name, cells in columns.items()})


def score_columns(fitted: Fitted, entries: Entries, level: float | None) -> tuple[Columns, Columns]:
    """The columns of numbers, and those of the interval if there is a `level`."""
    if fitted.implicit:
        return {"score": entries.scores}, {}
    columns = {"score": entries.scores, "estimate": entries.means.clip(*fitted.scale), "std": entries.stds}
    return columns, interval_columns(fitted, entries.means, entries.stds, level)


def _ranked(
    fitted: Fitted, ranking: Ranking, filters: Filters, batch: Batch, level: float | None, n_threads: int | None
) -> tuple[np.ndarray, Columns, Columns]:
    """Whose list each row belongs to, the lists' columns, and those of the interval."""
    if level is not None:
        fitted.require_ratings()
    entries = top_lists(fitted, ranking, batch, filters.limits, filters.n, n_threads)
    numbers, intervals = score_columns(fitted, entries, level)
    columns = {"rank": entries.places + 1, "item": fitted.items.index.take(entries.items), **numbers}
    return entries.owners, columns, intervals
