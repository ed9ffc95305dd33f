"""Top-N lists as tables of ids, for the model's users and for newcomers."""

from typing import Any

import pandas as pd

from lowrank_recsys._core.ids import UNKNOWN
from lowrank_recsys.recommender._batch import Batch
from lowrank_recsys.recommender._new_events import newcomer_events, recent_events
from lowrank_recsys.recommender._predicting import interval_columns
from lowrank_recsys.recommender._ranking import top_lists
from lowrank_recsys.recommender._request import Request
from lowrank_recsys.recommender._results import result_table
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._types import OwnEvents, RecentEvents


def for_users(
    fitted: Fitted,
    ids: pd.Index,
    recent: RecentEvents | None,
    request: Request,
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
    owners, columns, intervals = _ranked(fitted, request, batch, level, n_threads)
    return result_table({"user": ids.take(owners), **columns, "unknown_user": codes[owners] == UNKNOWN, **intervals})


def for_newcomer(fitted: Fitted, given: OwnEvents, request: Request, level: float | None) -> pd.DataFrame:
    _, columns, intervals = _ranked(fitted, request, Batch.of_newcomer(fitted, newcomer_events(given, fitted)), level)
    return result_table(columns | intervals)


def _ranked(
    fitted: Fitted, request: Request, batch: Batch, level: float | None, n_threads: int | None = None
) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """Whose list each row belongs to, the lists' columns, and the columns of the interval if there is a `level`."""
    if level is not None:
        fitted.require_ratings()
    entries = top_lists(fitted, request, batch, n_threads)
    columns = {"rank": entries.places + 1, "item": fitted.items.index.take(entries.items), "score": entries.scores}
    if fitted.implicit:
        return entries.owners, columns, {}
    columns |= {"estimate": entries.means.clip(*fitted.scale), "std": entries.stds}
    return entries.owners, columns, interval_columns(fitted, entries.means, entries.stds, level)
