"""The reasons for a prediction or a list. An item's reason is a pick without which its score would be lower."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from lowrank_recsys._core.checks import check_whole
from lowrank_recsys._core.sparse import flags_at
from lowrank_recsys._history import History
from lowrank_recsys.recommender._arguments import one_or_many
from lowrank_recsys.recommender._batch import Batch
from lowrank_recsys.recommender._filters import Filters
from lowrank_recsys.recommender._new_events import newcomer_events
from lowrank_recsys.recommender._ranking import top_lists
from lowrank_recsys.recommender._request import Ranking
from lowrank_recsys.recommender._results import result_table
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._types import Ids, OwnEvents
from lowrank_recsys.solvers import likely_reasons

# Each pick that is tried costs as much as a list. Of a long history, only about three times this many are.
FEWEST_TRIED = 8


class Reasons(NamedTuple):
    """For each reason: the position of the target that it explains, its item, that item's value, and its influence."""

    targets: np.ndarray
    items: np.ndarray
    values: np.ndarray
    influences: np.ndarray


def explain(fitted: Fitted, user: Hashable, item: Hashable, n: int) -> pd.DataFrame:
    code, target, n = fitted.users.known_code(user), fitted.items.known_code(item), check_whole("n", n)
    batch = Batch.of(fitted, np.array([code]))
    row = batch.histories().matrix
    if fitted.implicit or not row.nnz:
        influence = _influences(fitted, batch, np.array([target]), n)[0]
    else:
        influence = fitted.rating_model.influence(code, row.indices, row.data, target)
    top = np.argsort(-np.abs(influence), kind="stable")[:n]
    items = fitted.items.index[row.indices[top]]
    return result_table({"item": items, fitted.value_name: row.data[top], "influence": influence[top]})


def explain_for(fitted: Fitted, given: OwnEvents, items: Ids, n: int) -> pd.DataFrame:
    batch = Batch.of_newcomer(fitted, newcomer_events(given, fitted))
    targets = np.array([fitted.items.known_code(item) for item in one_or_many(items, fitted.items).tolist()], np.int64)
    found = strongest_reasons(fitted, batch, targets, check_whole("n", n))
    return result_table(
        {
            "item": fitted.items.index[targets[found.targets]],
            "because": fitted.items.index[found.items],
            fitted.value_name: found.values,
            "influence": found.influences,
        }
    )


def strongest_reasons(fitted: Fitted, batch: Batch, targets: np.ndarray, n: int, most: int | None = None) -> Reasons:
    """Up to `n` for each target, among the batch's one user's items that raised it. At `most` so many are tried."""
    row, influences = batch.histories().matrix, _influences(fitted, batch, targets, n, most)
    influences[targets[:, None] == row.indices] = 0  # an item is no reason for itself
    strongest = np.argsort(-influences, axis=1, kind="stable")[:, :n]
    listed, places = np.nonzero(np.take_along_axis(influences, strongest, axis=1) > 0)
    reasons = strongest[listed, places]
    return Reasons(listed, row.indices[reasons], row.data[reasons], influences[listed, reasons])


def _worth_trying(fitted: Fitted, history: History, targets: np.ndarray, count: int, most: int | None) -> np.ndarray:
    """To stay within `most`, first each target gets fewer items, and then the later targets get none of their own."""
    while True:
        tried = likely_reasons(fitted.lists, history, np.unique(targets), count)
        if most is None or len(tried) <= most or count == len(targets) == 1:
            return tried
        if count > 1:
            count = max(1, count * most // len(tried))
        else:
            targets = targets[: max(1, len(targets) * most // len(tried))]


def _influences(fitted: Fitted, batch: Batch, targets: np.ndarray, n: int, most: int | None = None) -> np.ndarray:
    """(targets, items of one user's matrix): the target's score, less its score without that item in the history."""
    history = batch.histories()
    picked, distinct = history.matrix.indices, np.unique(targets)
    influences = np.zeros((len(targets), len(picked)))
    if not influences.size:
        return influences
    tried = _worth_trying(fitted, history, targets, max(n, FEWEST_TRIED), most)
    only, copies = Filters(len(distinct), flags_at(distinct, history.n_items)), batch.without_each(np.append(-1, tried))
    entries = top_lists(fitted, Ranking(include_rated=True), copies, only.limits, only.n, n_threads=1)
    scores = np.empty((len(distinct), len(tried) + 1))
    scores[np.searchsorted(distinct, entries.items), entries.owners] = entries.scores
    influences[:, np.searchsorted(picked, tried)] = (scores[:, :1] - scores[:, 1:])[np.searchsorted(distinct, targets)]
    return influences
