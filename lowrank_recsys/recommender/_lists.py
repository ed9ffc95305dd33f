"""The tables of recommendations, similar items and explanations, with ids in place of positions."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.checks import check_whole
from lowrank_recsys._core.ids import UNKNOWN
from lowrank_recsys._core.sparse import take_rows
from lowrank_recsys.recommender._arguments import newcomer_ratings
from lowrank_recsys.recommender._fitted import Fitted
from lowrank_recsys.recommender._ranking import top_lists
from lowrank_recsys.recommender._request import Request


def for_users(fitted: Fitted, ids: pd.Index, request: Request, n_threads: int | None) -> pd.DataFrame:
    codes = fitted.users.codes(ids)
    block = lambda span: (fitted.model.users(codes[span]), take_rows(fitted.ratings, codes[span]))  # noqa: E731
    owners, columns = top_lists(fitted, request, len(ids), block, n_threads)
    return pd.DataFrame({"user": ids[owners], **columns, "unknown_user": codes[owners] == UNKNOWN})


def for_newcomer(fitted: Fitted, ratings: object, request: Request) -> pd.DataFrame:
    items, values = newcomer_ratings(ratings, fitted.items, fitted.scale)
    rated = sparse.csr_array((values, items, [0, len(items)]), shape=(1, len(fitted.items)))
    return pd.DataFrame(top_lists(fitted, request, 1, lambda _: (fitted.model.fold_in(items, values), rated))[1])


def similar_items(fitted: Fitted, item: Hashable, n: int) -> pd.DataFrame:
    code = fitted.items.known_code(item)
    similarity = (fitted.directions @ fitted.directions[code]).clip(-1, 1)
    order = np.argsort(-similarity, kind="stable")
    best = order[order != code][: check_whole("n", n)]
    ranks = np.arange(1, len(best) + 1)
    return pd.DataFrame({"rank": ranks, "item": fitted.items.index[best], "similarity": similarity[best]})


def explain(fitted: Fitted, user: Hashable, item: Hashable, n: int) -> pd.DataFrame:
    code, target = fitted.users.known_code(user), fitted.items.known_code(item)
    items, values = fitted.rated_by(code)
    influence = fitted.model.influence(code, items, values, target) if len(items) else np.empty(0)
    top = np.argsort(-np.abs(influence), kind="stable")[: check_whole("n", n)]
    return pd.DataFrame({"item": fitted.items.index[items[top]], "rating": values[top], "influence": influence[top]})
