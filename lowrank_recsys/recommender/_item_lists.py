"""Lists that start from items and not from a user: similar items, and what is picked with them."""

import numpy as np
import pandas as pd

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys._core.ids import UNKNOWN
from lowrank_recsys.recommender._arguments import is_one, one_or_many
from lowrank_recsys.recommender._filters import BARRED, Filters, among_all, choose
from lowrank_recsys.recommender._ranking import Entries, dense_block_size, in_blocks
from lowrank_recsys.recommender._results import result_table
from lowrank_recsys.recommender._state import Fitted
from lowrank_recsys.recommender._types import Ids


def similar_items(fitted: Fitted, given: Ids | None, filters: Filters, n_threads: int | None) -> pd.DataFrame:
    ids = fitted.items.index if given is None else one_or_many(given, fitted.items)
    codes = np.array([fitted.items.known_code(item) for item in ids.tolist()], np.int64)
    entries = similar_entries(fitted, codes, filters, n_threads)
    columns = {"rank": entries.places + 1, "item": fitted.items.index[entries.items], "similarity": entries.scores}
    if given is None or not is_one(given, fitted.items):
        columns["similar_to"] = fitted.items.index[codes[entries.owners]]
    return result_table(columns)


def similar_entries(fitted: Fitted, items: np.ndarray, filters: Filters, n_threads: int | None = None) -> Entries:
    by_picks = np.ones(len(items), dtype=bool)
    if fitted.ratings_differ:
        by_picks = ~fitted.item_directions[items].any(axis=1)
    similarities = fitted.item_similarities if by_picks.any() else None

    def lists(span: slice) -> Entries:
        own, picks = items[span], by_picks[span]
        scores = np.empty((len(own), len(fitted.items)))
        if similarities is not None:
            scores[picks] = similarities.rows(own[picks])
        if not picks.all():
            scores[~picks] = fitted.item_directions[own[~picks]] @ fitted.item_directions.T
        scores.clip(-1, 1, out=scores)[np.arange(len(own)), own] = BARRED
        return Entries(*choose(among_all(scores), filters.limits(span), len(fitted.items)))

    return in_blocks(lists, len(items), dense_block_size(2 * len(fitted.items)), n_threads)


def picked_with(fitted: Fitted, given: Ids, filters: Filters) -> pd.DataFrame:
    ids = one_or_many(given, fitted.items)
    codes = fitted.items.codes(ids)
    unknown = ids[codes == UNKNOWN].tolist()
    if unknown and len(unknown) == len(ids):
        raise InputError(f"The model knows none of the items, such as {unknown[0]!r}. See model.items_.")
    if unknown:
        notify(f"Items that the model does not know are left out: {len(unknown):,}, first {unknown[0]!r}.")
    entries = basket_entries(fitted, codes[codes != UNKNOWN], filters)
    columns = {"rank": entries.places + 1, "item": fitted.items.index[entries.items], "score": entries.scores}
    return result_table(columns | {"basis": np.full(len(entries.items), fitted.together.basis, dtype=object)})


def basket_entries(fitted: Fitted, basket: np.ndarray, filters: Filters) -> Entries:
    scores = fitted.together.shares(np.unique(basket))
    scores[basket] = BARRED
    return Entries(*choose(among_all(scores[None]), filters.limits(slice(0, 1)), len(fitted.items)))
