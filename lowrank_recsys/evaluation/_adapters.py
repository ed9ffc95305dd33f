"""RSVM, Surprise's algorithms and the list baselines behind one interface, each on one fold.

Users, items and cases are the fold's codes throughout.
"""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import surprise
from scipy import sparse

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.sparse import cells, mask_of
from lowrank_recsys.data import load_ratings
from lowrank_recsys.evaluation._algorithms import Algorithm, uses_features
from lowrank_recsys.evaluation._baselines import CoCounts, Popularity, RandomOrder
from lowrank_recsys.evaluation._fold import Fold
from lowrank_recsys.evaluation._log import times_picked
from lowrank_recsys.evaluation._ranking import Among, top_lists
from lowrank_recsys.evaluation._surprise_scores import score_all_items, score_for_newcomer
from lowrank_recsys.recommender import RSVM

# Small enough to fit in milliseconds, with every solver.
WARM_UP_SHAPE = (12, 10)


@dataclass(frozen=True)
class ListSettings:
    """The length of the top-N lists, the least rating that is a hit (None for clicks), and RSVM's `discovery`.

    With `repeats_apart`, repeats and new items are also scored each by themselves.
    """

    n: int
    relevant: float | None
    discovery: float = 0.0
    repeats_apart: bool = False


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
        self.n_items = len(fold.train.ratings.items if fold.new_items is None else fold.new_items)

    def prepare(self) -> None:
        pass

    def fit(self) -> None:
        raise NotImplementedError

    def predict(self) -> Estimates:
        raise NotImplementedError

    def lists(self, cases: np.ndarray, n: int, among: Among) -> pd.DataFrame:
        """Columns user (the case), rank, item."""
        raise NotImplementedError


def adapt(algorithm: Algorithm, fold: Fold, lists: ListSettings | None) -> Adapter:
    """Raises InputError if the algorithm has nothing to be scored on in this fold."""
    if isinstance(algorithm, RSVM):
        adapter: Adapter = RSVMAdapter(algorithm, fold, lists)
    elif isinstance(algorithm, Popularity):
        adapter = BaselineAdapter(algorithm, fold, lists)
    elif fold.train.ratings.implicit:
        raise InputError("it predicts ratings, and clicks have none.")
    else:
        adapter = SurpriseAdapter(algorithm, fold, lists)
    if not (adapter.predicts or adapter.ranks):
        if fold.new_items is not None and not uses_features(algorithm, "item"):
            raise InputError("it cannot list items that training has not seen.")
        raise InputError("lists use times only on a split by time.")
    return adapter


class RSVMAdapter(Adapter):
    def __init__(self, model: RSVM, fold: Fold, lists: ListSettings | None) -> None:
        super().__init__(fold, lists)
        if fold.train.negative is not None:
            model.negative = fold.train.negative
        self.model = model
        self.predicts = not fold.train.ratings.implicit
        may_use_times = fold.protocol.by_time or not model.use_time
        self.ranks = may_use_times and (fold.new_items is None or uses_features(model, "item"))

    def prepare(self) -> None:
        model, with_lists = self.model, self.ranks and self.list_settings is not None
        with_features = uses_features(model, "item") or uses_features(model, "user")
        _warm_up(model.solver, model.preset, model.use_time, with_features, not self.predicts, with_lists)

    def fit(self) -> None:
        self.model.fit(self.fold.train.ratings)

    def predict(self) -> Estimates:
        predicted = self.model.predict_frame(self.fold.test.ratings)
        return Estimates(predicted["estimate"].to_numpy(), predicted["std"].to_numpy())

    def lists(self, cases: np.ndarray, n: int, among: Among) -> pd.DataFrame:
        fold, items = self.fold, self.model.items_
        ids, codes = fold.case_ids[cases], fold.item_codes(items)
        candidates: pd.Index | dict[Hashable, np.ndarray] | None = None
        if fold.new_items is not None:
            candidates = items[np.isin(codes, fold.new_items)]
        else:
            self.n_items = len(items)
        if among == "repeats":
            listable = np.flatnonzero(codes < len(fold.item_ids))
            seen = fold.seen[cases][:, codes[listable]]
            own = np.split(items.to_numpy()[listable[seen.indices]], seen.indptr[1:-1])
            candidates = dict(zip(ids, own, strict=True))
        lists = self.model.recommend(
            ids,
            n=n,
            recent=self._shown_events(cases, codes),
            candidates=candidates,
            include_rated=among != "new",
            discovery=self.list_settings.discovery if self.list_settings else 0.0,
        )
        return lists.assign(user=cases[ids.get_indexer(lists["user"])], item=codes[items.get_indexer(lists["item"])])

    def _shown_events(self, cases: np.ndarray, known_items: np.ndarray) -> pd.DataFrame | None:
        fold = self.fold
        at, rows = cells(fold.cases.shown[cases])
        # The model would leave out the items that it does not know too, but with a notice.
        known = np.isin(fold.test_items[rows], known_items)
        if not known.any():
            return None
        return fold.test.ratings.events.take(rows[known]).assign(user=fold.case_ids[cases[at[known]]])


class SurpriseAdapter(Adapter):
    """For ratings only, so no case has shown events."""

    def __init__(self, algorithm: surprise.AlgoBase, fold: Fold, lists: ListSettings | None) -> None:
        super().__init__(fold, lists)
        self.algorithm = algorithm
        self.ranks = fold.new_items is None

    def prepare(self) -> None:
        fold = self.fold
        self.trainset = fold.trainset
        users, items = fold.test_users.tolist(), fold.test_items.tolist()
        self.pairs = [(fold.user_ids[user], fold.item_ids[item]) for user, item in zip(users, items, strict=True)]

    def fit(self) -> None:
        self.algorithm.fit(self.trainset)

    def predict(self) -> Estimates:
        return Estimates(np.array([self.algorithm.predict(*pair, clip=False).est for pair in self.pairs], float))

    def lists(self, cases: np.ndarray, n: int, among: Among) -> pd.DataFrame:
        """Training has seen the users of all these cases, or of none."""
        train, users = self.fold.train.ratings, self.fold.case_users
        inner_users = np.array([self.trainset.to_inner_uid(user) for user in train.users.tolist()])
        inner_items = np.array([self.trainset.to_inner_iid(item) for item in train.items.tolist()])

        def scores(block: np.ndarray) -> np.ndarray:
            if users[block[0]] < 0:
                return np.tile(score_for_newcomer(self.algorithm)[inner_items], (len(block), 1))
            return score_all_items(self.algorithm, inner_users[users[block]]).take(inner_items, axis=1)

        return top_lists(scores, self.fold.seen[:, : self.n_items], cases, n, among)


class BaselineAdapter(Adapter):
    predicts = False

    def __init__(self, baseline: Popularity, fold: Fold, lists: ListSettings | None) -> None:
        super().__init__(fold, lists)
        self.baseline = baseline
        self.ranks = fold.new_items is None or isinstance(baseline, RandomOrder)
        self.items = np.arange(self.n_items) if fold.new_items is None else fold.new_items

    def prepare(self) -> None:
        history = self.fold.train.history
        self.picks, self.times = mask_of(history.matrix), history.matrix_times
        if self.fold.new_items is not None:
            self.picks = sparse.csr_array((history.shape[0], self.n_items), dtype=np.float32)
        elif self.list_settings:
            self.baseline.choose_settings(self.picks, self.list_settings.n)
        if isinstance(self.baseline, CoCounts):
            self.baseline.fit(self.picks[:1], None)  # loads its compiled kernel

    def fit(self) -> None:
        self.baseline.fit(self.picks, self.times)

    def lists(self, cases: np.ndarray, n: int, among: Among) -> pd.DataFrame:
        fold = self.fold
        picks, users = times_picked(fold.histories)[:, self.items], np.where(fold.has_shown_events, -1, fold.case_users)
        seen = fold.seen[:, self.items]
        lists = top_lists(lambda block: self.baseline.scores(picks[block], users[block]), seen, cases, n, among)
        return lists.assign(item=self.items[lists["item"]])


@cache
def _warm_up(solver: str, preset: str | None, times: bool | None, features: bool, implicit: bool, lists: bool) -> None:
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
