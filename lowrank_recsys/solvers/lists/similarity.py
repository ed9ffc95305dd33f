"""Which items and users are alike, judged by who picks what."""

import numpy as np
from scipy import sparse

from lowrank_recsys._core.top_k import best_columns
from lowrank_recsys._history import History
from lowrank_recsys.solvers.lists.model import ListModel
from lowrank_recsys.solvers.lists.signals import Attributes, Factors, Neighbours, SimilarUsers

_TINY = np.finfo(np.float32).tiny


def list_factors(model: ListModel, history: History, side: int) -> np.ndarray:
    """The factors of the users (side 0) or of the items (side 1). Their products are the factors' scores."""
    factors, attributes = model.required(Factors), model.signal(Attributes)
    vectors = factors.vectors[:, : factors.rank]
    if attributes is not None:
        vectors = vectors + attributes.reliance[:, None] * (attributes.stand_ins @ vectors)
    if side:
        return vectors
    query = model.query(history, np.arange(history.shape[0]), None)
    picks = sparse.csr_array(query.parts(query.views["all"]), shape=history.shape)
    if (similar := model.signal(SimilarUsers)) is not None:
        picks = picks + similar.likely
    return picks @ (vectors * np.where(factors.history_scales > 0, factors.history_scales, 1)[:, None])


def user_similarities(model: ListModel, history: History, user: int) -> np.ndarray:
    return _cosines(list_factors(model, history, 0), user)


def likely_reasons(model: ListModel, history: History, targets: np.ndarray, count: int) -> np.ndarray:
    """The items of one user's history that may matter most for the `targets`. A dislike is never among them.

    For each target they are `count` by the factors and as many by the neighbours; and then the `count` latest.
    """
    query = model.query(history, np.array([-1]), None)
    weights = query.views["all"]
    items = query.own[1][weights > 0]
    if len(items) <= 3 * count:
        return np.sort(items)
    factors, links = model.required(Factors), model.required(Neighbours).links
    by_factors = factors.vectors[targets] @ (factors.vectors[items] * factors.history_scales[items, None]).T
    by_links = links[items][:, targets].T.toarray()
    recency = query.views.get("lately", weights)[weights > 0]
    chosen = best_columns(np.vstack([by_factors, by_links]) * weights[weights > 0], count)
    latest = best_columns(recency[None], count)
    return np.union1d(items[np.append(chosen, latest)], np.intersect1d(items, targets))


def _cosines(vectors: np.ndarray, row: int) -> np.ndarray:
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    return (vectors @ vectors[row] / np.maximum(lengths * lengths[row], _TINY)).clip(-1, 1)
