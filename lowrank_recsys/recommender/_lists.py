"""Top-N lists as tables of ids, for the model's users and for newcomers."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from lowrank_recsys._core.ids import UNKNOWN
from lowrank_recsys.recommender._arguments import newcomer_row
from lowrank_recsys.recommender._predicting import interval_columns, users_now
from lowrank_recsys.recommender._ranking import top_lists
from lowrank_recsys.recommender._request import Request
from lowrank_recsys.recommender._results import result_table
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._types import History
from lowrank_recsys.solvers import Histories, UserPosteriors

_Batch = tuple[UserPosteriors | None, Histories]


def for_users(
    fitted: Fitted, ids: pd.Index, request: Request, level: float | None, n_threads: int | None
) -> pd.DataFrame:
    codes = fitted.users.codes(ids)

    def batch(span: slice) -> _Batch:
        users = codes[span]
        return None if fitted.implicit else users_now(fitted, users), Histories.of(fitted.ratings, fitted.times, users)

    owners, columns, intervals = _ranked(fitted, request, len(ids), batch, level, n_threads)
    return result_table({"user": ids.take(owners), **columns, "unknown_user": codes[owners] == UNKNOWN, **intervals})


def for_newcomer(fitted: Fitted, history: History, request: Request, level: float | None) -> pd.DataFrame:
    row = newcomer_row(history, fitted)
    posterior = None if fitted.model is None else fitted.model.fold_in(row.indices, row.data)
    _, columns, intervals = _ranked(fitted, request, 1, lambda _: (posterior, Histories(row)), level)
    return result_table(columns | intervals)


def _ranked(
    fitted: Fitted,
    request: Request,
    count: int,
    batch: Callable[[slice], _Batch],
    level: float | None,
    n_threads: int | None = None,
) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """Whose list each row belongs to, the lists' columns, and the columns of the interval if there is a `level`."""
    if level is not None:
        fitted.require_ratings()
    owners, columns = top_lists(fitted, request, count, batch, n_threads)
    mean = columns.pop("mean", None)
    return owners, columns, {} if mean is None else interval_columns(fitted, mean, columns["std"], level)
