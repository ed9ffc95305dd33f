"""The reasons for a prediction or a list. An item's reason is a pick without which its score would be lower."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from lowrank_recsys._core.checks import check_whole
from lowrank_recsys.recommender._arguments import one_or_many
from lowrank_recsys.recommender._batch import Batch
from lowrank_recsys.recommender._filters import Filters, flags_at
from lowrank_recsys.recommender._new_events import newcomer_events
from lowrank_recsys.recommender._ranking import top_lists
from lowrank_recsys.recommender._request import Ranking
from lowrank_recsys.recommender._results import result_table
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._types import Ids, OwnEvents
from lowrank_recsys.solvers import likely_reasons

# Each pick that is tried costs as much as a list. Of a long history, only about three times this many are.
FEWEST_TRIED = 8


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
    row, n = batch.histories().matrix, check_whole("n", n)
    targets = np.array([fitted.items.known_code(item) for item in one_or_many(items, fitted.items).tolist()], np.int64)
    influences = _influences(fitted, batch, targets, n)
    influences[targets[:, None] == row.indices] = 0  # an item is no reason for itself
    strongest = np.argsort(-influences, axis=1, kind="stable")[:, :n]
    listed, places = np.nonzero(np.take_along_axis(influences, strongest, axis=1) > 0)
    reasons = strongest[listed, places]
    return result_table(
        {
            "item": fitted.items.index[targets[listed]],
            "because": fitted.items.index[row.indices[reasons]],
            fitted.value_name: row.data[reasons],
            "influence": influences[listed, reasons],
        }
    )


def _influences(fitted: Fitted, batch: Batch, targets: np.ndarray, n: int) -> np.ndarray:
    """(targets, items of one user's matrix): the target's score, less its score without that item in the history."""
    history = batch.histories()
    picked, distinct = history.matrix.indices, np.unique(targets)
    influences = np.zeros((len(targets), len(picked)))
    if not influences.size:
        return influences
    tried = likely_reasons(fitted.lists, history, distinct, max(n, FEWEST_TRIED))
    only, copies = Filters(len(distinct), flags_at(distinct, history.n_items)), batch.without_each(np.append(-1, tried))
    entries = top_lists(fitted, Ranking(include_rated=True), copies, only.limits, only.n, n_threads=1)
    scores = np.empty((len(distinct), len(tried) + 1))
    scores[np.searchsorted(distinct, entries.items), entries.owners] = entries.scores
    influences[:, np.searchsorted(picked, tried)] = (scores[:, :1] - scores[:, 1:])[np.searchsorted(distinct, targets)]
    return influences
