"""Looking into a model: similar items and users, the reasons for a prediction or a list, and the factors."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from lowrank_recsys._core.checks import check_whole
from lowrank_recsys._core.ids import UNKNOWN, IdMap
from lowrank_recsys.recommender._arguments import one_or_many
from lowrank_recsys.recommender._batch import Batch
from lowrank_recsys.recommender._list_model import contributions
from lowrank_recsys.recommender._new_events import newcomer_events
from lowrank_recsys.recommender._results import result_table
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._types import Ids, OwnEvents


def similar_items(fitted: Fitted, item: Hashable, n: int) -> pd.DataFrame:
    code = fitted.items.known_code(item)
    if fitted.ratings_differ and fitted.item_directions[code].any():
        return _closest(fitted.items, code, fitted.item_directions @ fitted.item_directions[code], n)
    return _closest(fitted.items, code, fitted.exposure.item_similarities(fitted.ratings, code), n)


def similar_users(fitted: Fitted, user: Hashable, n: int) -> pd.DataFrame:
    code = fitted.users.known_code(user)
    if fitted.ratings_differ and fitted.user_directions[code].any():
        return _closest(fitted.users, code, fitted.user_directions @ fitted.user_directions[code], n)
    return _closest(fitted.users, code, fitted.exposure.user_similarities(fitted.ratings, code), n)


def _closest(ids: IdMap, code: int, similarities: np.ndarray, n: int) -> pd.DataFrame:
    similarities = similarities.astype(np.float64).clip(-1, 1)
    order = np.argsort(-similarities, kind="stable")
    best = order[order != code][: check_whole("n", n)]
    ranks = np.arange(1, len(best) + 1)
    return result_table({"rank": ranks, ids.role: ids.index[best], "similarity": similarities[best]})


def explain(fitted: Fitted, user: Hashable, item: Hashable, n: int) -> pd.DataFrame:
    code, target = fitted.users.known_code(user), fitted.items.known_code(item)
    own = fitted.history.of_users(np.array([code]))
    items, values = own.matrix.indices, own.matrix.data
    influence = fitted.influence(code, own, target) if len(items) else np.empty(0)
    top = np.argsort(-np.abs(influence), kind="stable")[: check_whole("n", n)]
    columns = {"item": fitted.items.index[items[top]], fitted.value_name: values[top], "influence": influence[top]}
    return result_table(columns)


def explain_for(fitted: Fitted, given: OwnEvents, items: Ids, n: int) -> pd.DataFrame:
    history = Batch.of_newcomer(fitted, newcomer_events(given, fitted)).histories()
    row, n = history.matrix, check_whole("n", n)
    targets = np.array([fitted.items.known_code(item) for item in one_or_many(items, fitted.items).tolist()], np.int64)
    shares = np.zeros((len(targets), row.nnz))
    if shares.size:
        shares[:] = contributions(fitted.exposure, history, UNKNOWN, targets)
    shares[targets[:, None] == row.indices] = 0  # an item is no reason for itself
    strongest = np.argsort(-shares, axis=1, kind="stable")[:, :n]
    listed, places = np.nonzero(np.take_along_axis(shares, strongest, axis=1) > 0)
    reasons = strongest[listed, places]
    return result_table(
        {
            "item": fitted.items.index[targets[listed]],
            "because": fitted.items.index[row.indices[reasons]],
            fitted.value_name: row.data[reasons],
            "influence": shares[listed, reasons],
        }
    )


def attributes(fitted: Fitted) -> pd.DataFrame:
    """How each column of attributes was read, and its relevance. A column that was left out has none."""
    rows = []
    for at, (role, side) in enumerate(zip(("user", "item"), fitted.attributes, strict=True)):
        if side is not None:
            learnt = fitted.relevances()[at]
            found = {} if learnt is None else dict(zip(side.encoder.columns, learnt.tolist(), strict=True))
            rows += [(role, column, kind, found.get(column, np.nan)) for column, kind in side.encoder.kinds.items()]
    return pd.DataFrame(rows, columns=["side", "column", "read_as", "relevance"]).astype({"relevance": float})


def factors(fitted: Fitted, side: int) -> pd.DataFrame:
    """The factors of the users (side 0) or of the items (side 1). Only a rating model has a bias."""
    ids = (fitted.users, fitted.items)[side]
    return fitted.factors(side).set_axis(ids.index.rename(ids.role))
