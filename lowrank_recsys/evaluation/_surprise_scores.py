"""What Surprise's `estimate` methods give, for many users and all items at once.

Asking Surprise pair by pair takes minutes a fold on MovieLens 100K. All ids here are Surprise's inner ones.
"""

from collections.abc import Callable

import numpy as np
import surprise

from lowrank_recsys._core.top_k import best_columns


class SeededNormalPredictor(surprise.NormalPredictor):
    """Surprise's NormalPredictor with a generator of its own, in place of NumPy's global one."""

    def __init__(self, random_state: int) -> None:
        super().__init__()
        self.rng = np.random.RandomState(random_state)

    def estimate(self, *_: object) -> float:
        return self.rng.normal(self.trainset.global_mean, self.sigma)


def score_all_items(algorithm: surprise.AlgoBase, users: np.ndarray) -> np.ndarray:
    """Unclipped estimates of shape (users, items). Clipping would tie all the best items at the top of the scale."""
    # By exact type, since a subclass may estimate in another way.
    return _SCORERS.get(type(algorithm), _pair_by_pair)(algorithm, users)


def score_for_newcomer(algorithm: surprise.AlgoBase) -> np.ndarray:
    """The unclipped estimate of each item for a user whom training has not seen."""
    trainset, user = algorithm.trainset, object()
    return np.array([algorithm.predict(user, trainset.to_raw_iid(at), clip=False).est for at in trainset.all_items()])


def _pair_by_pair(algorithm: surprise.AlgoBase, users: np.ndarray) -> np.ndarray:
    trainset = algorithm.trainset
    items = [trainset.to_raw_iid(item) for item in trainset.all_items()]
    raw_users = map(trainset.to_raw_uid, users)
    return np.array([[algorithm.predict(user, item, clip=False).est for item in items] for user in raw_users], float)


def _normal(algorithm: surprise.AlgoBase, users: np.ndarray) -> np.ndarray:
    trainset = algorithm.trainset
    return algorithm.rng.normal(trainset.global_mean, algorithm.sigma, (len(users), trainset.n_items))


def _baselines(algorithm: surprise.AlgoBase, users: np.ndarray) -> np.ndarray:
    return algorithm.trainset.global_mean + np.add.outer(np.asarray(algorithm.bu)[users], np.asarray(algorithm.bi))


def _factors(algorithm: surprise.AlgoBase, users: np.ndarray) -> np.ndarray:
    products = algorithm.pu[users] @ algorithm.qi.T
    return products + _baselines(algorithm, users) if algorithm.biased else products


def _implicit_factors(algorithm: surprise.AlgoBase, users: np.ndarray) -> np.ndarray:
    histories = (_rated_by(algorithm, user) for user in users)
    implicit = np.array([algorithm.yj[items].sum(axis=0) / np.sqrt(len(items)) for items in histories])
    return (algorithm.pu[users] + implicit) @ algorithm.qi.T + _baselines(algorithm, users)


def _co_clusters(algorithm: surprise.AlgoBase, users: np.ndarray) -> np.ndarray:
    user_clusters, item_clusters = np.asarray(algorithm.cltr_u)[users], np.asarray(algorithm.cltr_i)
    user_offsets = np.asarray(algorithm.user_mean)[users] - np.asarray(algorithm.avg_cltr_u)[user_clusters]
    item_offsets = np.asarray(algorithm.item_mean) - np.asarray(algorithm.avg_cltr_i)[item_clusters]
    cluster_means = np.asarray(algorithm.avg_cocltr)[np.ix_(user_clusters, item_clusters)]
    return cluster_means + np.add.outer(user_offsets, item_offsets)


def _slopes(algorithm: surprise.AlgoBase, users: np.ndarray) -> np.ndarray:
    scores = np.empty((len(users), algorithm.trainset.n_items))
    for row, user in enumerate(users):
        items = _rated_by(algorithm, user)
        linked = algorithm.freq[items] > 0
        # dev is antisymmetric, and its rows are quicker to read than its columns.
        total = -np.where(linked, algorithm.dev[items], 0.0).sum(axis=0)
        scores[row] = algorithm.user_mean[user] + total / np.maximum(linked.sum(axis=0), 1)
    return scores


def _neighbours(algorithm: surprise.AlgoBase, users: np.ndarray) -> np.ndarray:
    """The four k-NN methods: a baseline plus the neighbours' weighted mean residual, as a z-score for KNNWithZScore."""
    if not algorithm.sim_options["user_based"]:
        return _pair_by_pair(algorithm, users)
    trainset, kind = algorithm.trainset, type(algorithm)
    user_baselines, item_baselines = np.zeros(trainset.n_users), np.zeros(trainset.n_items)
    sigmas = algorithm.sigmas if kind is surprise.KNNWithZScore else np.ones(trainset.n_users)
    if kind is surprise.KNNBaseline:
        user_baselines, item_baselines = trainset.global_mean + np.asarray(algorithm.bu), np.asarray(algorithm.bi)
    elif kind is not surprise.KNNBasic:
        user_baselines = algorithm.means

    similarities = np.maximum(algorithm.sim[users], 0.0)
    without_neighbours = trainset.global_mean if kind is surprise.KNNBasic else 0.0
    shifts = np.full((trainset.n_items, len(users)), without_neighbours)
    for item, rated in trainset.ir.items():
        raters, ratings = map(np.array, zip(*rated, strict=True))
        weights = similarities.take(raters, axis=1)
        nearest = best_columns(weights, algorithm.k)
        weights = np.take_along_axis(weights, nearest, axis=1)
        residuals = (ratings - user_baselines[raters] - item_baselines[item]) / sigmas[raters]
        enough = np.count_nonzero(weights, axis=1) >= max(algorithm.min_k, 1)
        np.divide(np.vecdot(weights, residuals[nearest]), weights.sum(axis=1), out=shifts[item], where=enough)
    return np.add.outer(user_baselines[users], item_baselines) + sigmas[users, None] * shifts.T


def _rated_by(algorithm: surprise.AlgoBase, user: int) -> list[int]:
    return [item for item, _ in algorithm.trainset.ur[user]]


_SCORERS: dict[type, Callable[[surprise.AlgoBase, np.ndarray], np.ndarray]] = {
    SeededNormalPredictor: _normal,
    surprise.BaselineOnly: _baselines,
    surprise.SVD: _factors,
    surprise.NMF: _factors,
    surprise.SVDpp: _implicit_factors,
    surprise.CoClustering: _co_clusters,
    surprise.SlopeOne: _slopes,
    surprise.KNNBasic: _neighbours,
    surprise.KNNWithMeans: _neighbours,
    surprise.KNNWithZScore: _neighbours,
    surprise.KNNBaseline: _neighbours,
}
