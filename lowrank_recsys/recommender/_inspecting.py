"""Looking into a model: similar users, its signals, attributes and factors."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from lowrank_recsys._core.checks import check_whole
from lowrank_recsys.recommender._results import result_table
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.solvers import user_similarities


def similar_users(fitted: Fitted, user: Hashable, n: int) -> pd.DataFrame:
    code = fitted.users.known_code(user)
    if fitted.ratings_differ and fitted.user_directions[code].any():
        similarities = fitted.user_directions @ fitted.user_directions[code]
    else:
        similarities = user_similarities(fitted.lists, fitted.history, code)
    similarities = similarities.astype(np.float64).clip(-1, 1)
    order = np.argsort(-similarities, kind="stable")
    best = order[order != code][: check_whole("n", n)]
    ranks = np.arange(1, len(best) + 1)
    return result_table({"rank": ranks, "user": fitted.users.index[best], "similarity": similarities[best]})


def signals(fitted: Fitted) -> pd.Series:
    shares = pd.Series(fitted.lists.shares, name="share").rename_axis("signal")
    return shares.sort_values(ascending=False, kind="stable")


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
