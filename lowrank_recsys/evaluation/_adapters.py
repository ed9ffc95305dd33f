"""RSVM, Surprise's algorithms and the list baselines behind one interface, each on one fold.

Users and items are the fold's codes throughout.
"""

import warnings
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import surprise
from scipy import sparse

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.ids import as_index
from lowrank_recsys._core.sparse import mask_of
from lowrank_recsys.data import load_ratings
from lowrank_recsys.evaluation._algorithms import Algorithm, uses_features
from lowrank_recsys.evaluation._baselines import Popularity, RandomOrder
from lowrank_recsys.evaluation._ranking import Scorer, top_lists
from lowrank_recsys.evaluation._splits import Fold
from lowrank_recsys.evaluation._surprise_scores import score_all_items, score_for_newcomer
from lowrank_recsys.recommender import RSVM

# Small enough to fit in milliseconds, with every solver.
WARM_UP_SHAPE = (12, 10)


@dataclass(frozen=True)
class ListSettings:
    """The length of the top-N lists, the least rating that is a hit (None for clicks), and RSVM's `discovery`."""

    n: int
    relevant: float | None
    discovery: float = 0.0


class Estimates(NamedTuple):
    """One for each test rating, and not yet clipped."""

    mean: np.ndarray
    std: np.ndarray | None = None


class Adapter:
    """`prepare` does what the times must not include. `n_items` is the size of the catalogue that lists draw on."""

    predicts = True
    ranks = True

    def __init__(self, fold: Fold, lists: ListSettings | None) -> None:
        self.fold, self.list_settings = fold, lists
        self.n_items = len(fold.train.items if fold.new_items is None else fold.new_items)

    def prepare(self) -> None:
        pass

    def fit(self) -> None:
        raise NotImplementedError

    def predict(self) -> Estimates:
        raise NotImplementedError

    def lists(self, users: np.ndarray, n: int) -> pd.DataFrame:
        """Columns user, rank, item. Training has seen either all of `users` or none."""
        raise NotImplementedError

    def _top_lists(self, known: Scorer, new: Scorer, users: np.ndarray, n: int) -> pd.DataFrame:
        rated = self.fold.train.mask()
        scorer = known if users[0] < rated.shape[0] else new
        rated.resize(len(self.fold.user_ids), rated.shape[1])
        return top_lists(scorer, rated, users, n)


def adapt(algorithm: Algorithm, fold: Fold, lists: ListSettings | None) -> Adapter:
    """Raises InputError if the algorithm has nothing to be scored on in this fold."""
    if isinstance(algorithm, RSVM):
        adapter: Adapter = RSVMAdapter(algorithm, fold, lists)
    elif isinstance(algorithm, Popularity):
        adapter = BaselineAdapter(algorithm, fold, lists)
    elif fold.train.implicit:
        raise InputError("it predicts ratings, and clicks have none.")
    else:
        adapter = SurpriseAdapter(algorithm, fold, lists)
    if not (adapter.predicts or adapter.ranks):
        if fold.new_items is not None and not (isinstance(algorithm, RSVM) and uses_features(algorithm, "item")):
            raise InputError("it cannot list items that training has not seen.")
        raise InputError("lists use times only on a split by time.")
    return adapter


class RSVMAdapter(Adapter):
    def __init__(self, model: RSVM, fold: Fold, lists: ListSettings | None) -> None:
        super().__init__(fold, lists)
        # Surprise's algorithms see no times, so neither does a model that has not asked for them.
        model.use_time = bool(model.use_time)
        self.model = model
        self.predicts = not fold.train.implicit
        self.ranks = (fold.by_time or not model.use_time) and (fold.new_items is None or uses_features(model, "item"))

    def prepare(self) -> None:
        model, with_lists = self.model, self.ranks and self.list_settings is not None
        with_features = uses_features(model, "item") or uses_features(model, "user")
        _warm_up(model.solver, model.preset, model.use_time, with_features, self.fold.train.implicit, with_lists)

    def fit(self) -> None:
        self.model.fit(self.fold.train)

    def predict(self) -> Estimates:
        predicted = self.model.predict_frame(self.fold.test)
        return Estimates(predicted["estimate"].to_numpy(), predicted["std"].to_numpy())

    def lists(self, users: np.ndarray, n: int) -> pd.DataFrame:
        fold, items = self.fold, self.model.items_
        codes = fold.item_codes(items)
        candidates = None if fold.new_items is None else items[np.isin(codes, fold.new_items)]
        if candidates is None:
            self.n_items = len(items)
        ids = as_index([fold.user_ids[user] for user in users.tolist()])
        discovery = self.list_settings.discovery if self.list_settings else 0.0
        lists = self.model.recommend(ids, n=n, candidates=candidates, discovery=discovery)
        return lists.assign(user=users[ids.get_indexer(lists["user"])], item=codes[items.get_indexer(lists["item"])])


class SurpriseAdapter(Adapter):
    def __init__(self, algorithm: surprise.AlgoBase, fold: Fold, lists: ListSettings | None) -> None:
        super().__init__(fold, lists)
        self.algorithm = algorithm
        self.ranks = fold.new_items is None

    def prepare(self) -> None:
        fold = self.fold
        self.trainset = fold.trainset
        users, items = (fold.held_out[column].tolist() for column in ("user", "item"))
        self.pairs = [(fold.user_ids[user], fold.item_ids[item]) for user, item in zip(users, items, strict=True)]

    def fit(self) -> None:
        self.algorithm.fit(self.trainset)

    def predict(self) -> Estimates:
        return Estimates(np.array([self.algorithm.predict(*pair, clip=False).est for pair in self.pairs], float))

    def lists(self, users: np.ndarray, n: int) -> pd.DataFrame:
        inner_users = np.array([self.trainset.to_inner_uid(user) for user in self.fold.train.users.tolist()])
        inner_items = np.array([self.trainset.to_inner_iid(item) for item in self.fold.train.items.tolist()])

        def known(block: np.ndarray) -> np.ndarray:
            return score_all_items(self.algorithm, inner_users[block]).take(inner_items, axis=1)

        def new(block: np.ndarray) -> np.ndarray:
            return np.tile(score_for_newcomer(self.algorithm)[inner_items], (len(block), 1))

        return self._top_lists(known, new, users, n)


class BaselineAdapter(Adapter):
    predicts = False

    def __init__(self, baseline: Popularity, fold: Fold, lists: ListSettings | None) -> None:
        super().__init__(fold, lists)
        self.baseline = baseline
        self.ranks = fold.new_items is None or isinstance(baseline, RandomOrder)

    def prepare(self) -> None:
        self.picks, self.times = mask_of(self.fold.train.mask()), self.fold.train.sparse_times()
        if self.fold.new_items is not None:
            self.picks = sparse.csr_array((len(self.fold.user_ids), self.n_items), dtype=np.float32)
        elif self.list_settings:
            self.baseline.choose_settings(self.picks, self.list_settings.n)

    def fit(self) -> None:
        self.baseline.fit(self.picks, self.times)

    def lists(self, users: np.ndarray, n: int) -> pd.DataFrame:
        if self.fold.new_items is not None:
            lists = top_lists(self.baseline.scores, self.picks, users, n)
            return lists.assign(item=self.fold.new_items[lists["item"]])
        return self._top_lists(self.baseline.scores, lambda block: self.baseline.newcomer_scores(len(block)), users, n)


@cache
def _warm_up(solver: str, preset: str | None, times: bool, features: bool, implicit: bool, lists: bool) -> None:
    """Load the solver and its compiled kernels, once a process, so that no fold's time includes that."""
    users, items = np.indices(WARM_UP_SHAPE).reshape(2, -1)
    frame = pd.DataFrame({"user": users, "item": items, "rating": 1.0 + users * items % 5})
    frame = frame.assign(timestamp=10**9 + 60 * np.arange(len(frame)))[(users + items) % 3 > 0]
    kinds = pd.DataFrame({"kind": ["a", "b"] * (WARM_UP_SHAPE[1] // 2)}).rename_axis("item") if features else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = RSVM(solver=solver, preset=preset, use_time=times, item_features=kinds, random_state=0)
        model.fit(load_ratings(frame, implicit=implicit))
        if not implicit:
            model.predict_frame(frame)
        if lists:
            model.recommend(n=1)
