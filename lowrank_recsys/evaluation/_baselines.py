"""Algorithms that make lists and predict no rating. They see who picked what, but no rating or quantity."""

from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.errors import InputError
from lowrank_recsys._core.sparse import cells, mask_of, only, with_entries
from lowrank_recsys._core.threads import default_threads, single_threaded_blas
from lowrank_recsys.evaluation._metrics import ranking_metrics
from lowrank_recsys.evaluation._ranking import top_lists
from lowrank_recsys.solvers import closest_items

RECENT_SHARE = 0.1
VALIDATION_SHARE = 0.1
# Enough to tell settings apart whose NDCG differs by a few percent.
VALIDATION_USERS = 3000
# How many partners each item keeps in the table of co-counts.
CO_COUNT_PARTNERS = 200


class Popularity:
    """Lists the items with the most training pairs first, for everyone.

    The other baselines derive from it, and fall back on that list for a user with no picks.
    """

    # Where there are several, `choose_settings` picks one.
    CANDIDATES: tuple[dict[str, float], ...] = ({},)

    def __init__(self, seed: int = 0) -> None:
        self.seed = seed
        self.settings = self.CANDIDATES[0]

    def fit(self, picks: sparse.csr_array, times: np.ndarray | None) -> None:
        """`picks` holds a float32 1 for each training pair, and `times` is aligned with its entries."""
        self.counts = np.bincount(picks.indices, minlength=picks.shape[1]).astype(float)

    def scores(self, picks: sparse.csr_array, users: np.ndarray) -> np.ndarray:
        """A new dense array in the shape of `picks`, which says how often some users have picked each item.

        `users` has the row of each in the training pairs, or -1 if `picks` holds more than that row.
        """
        return np.tile(self.counts, (len(users), 1))

    def choose_settings(self, picks: sparse.csr_array, n: int) -> None:
        """Keep the candidate whose top-`n` lists have the best NDCG on a random tenth of the training pairs."""
        rng = np.random.default_rng(self.seed)
        held = rng.random(picks.nnz) < VALIDATION_SHARE
        if len(self.CANDIDATES) == 1 or held.all() or not held.any():
            return
        rest, (users, items) = only(picks, ~held), cells(only(picks, held))
        sample = np.sort(rng.permutation(np.unique(users))[:VALIDATION_USERS])
        held_out = pd.DataFrame({"user": users, "item": items})[np.isin(users, sample)]
        gains = []
        for settings in self.CANDIDATES:
            self.settings = settings
            self.fit(rest, None)
            lists = top_lists(lambda block: self.scores(rest[block], block), rest, sample, n)
            gains.append(ranking_metrics(lists, held_out, n=n, relevant=None)["ndcg"])
        self.settings = self.CANDIDATES[np.argmax(gains)]


class RecentPopularity(Popularity):
    """Lists first the items with the most pairs in the latest tenth of training. Overall popularity breaks ties."""

    def fit(self, picks: sparse.csr_array, times: np.ndarray | None) -> None:
        if times is None or np.isnan(times).all():
            raise InputError("it needs timestamps, and the training data have none.")
        super().fit(picks, times)
        recent = picks.indices[times >= np.nanquantile(times, 1 - RECENT_SHARE)]
        self.counts = np.bincount(recent, minlength=picks.shape[1]) + self.counts / (picks.nnz + 1)


class RandomOrder(Popularity):
    """Lists items in another random order for each user."""

    def fit(self, picks: sparse.csr_array, times: np.ndarray | None) -> None:
        self.rng, self.n_items = np.random.default_rng(self.seed), picks.shape[1]

    def scores(self, picks: sparse.csr_array, users: np.ndarray) -> np.ndarray:
        return self.rng.random((len(users), self.n_items))


class OwnMostBought(Popularity):
    """Lists first what the user has picked most often. Popularity breaks ties, and fills up the list."""

    def scores(self, picks: sparse.csr_array, users: np.ndarray) -> np.ndarray:
        return picks.toarray() + self.counts / (self.counts.max() + 1)


class CoCounts(Popularity):
    """Scores an item by how many users it shares with each of the user's items, summed over those."""

    def fit(self, picks: sparse.csr_array, times: np.ndarray | None) -> None:
        super().fit(picks, times)
        self.similarities = self._similarities(picks)

    def scores(self, picks: sparse.csr_array, users: np.ndarray) -> np.ndarray:
        scores = (mask_of(picks) @ self.similarities).toarray()
        # Items that are nobody's neighbour follow all others, by popularity.
        return np.where(scores > 0, scores, (-1 / (1 + self.counts)).astype(np.float32))

    def _similarities(self, picks: sparse.csr_array) -> sparse.csr_array:
        return closest_items(picks.T.tocsr(), picks, CO_COUNT_PARTNERS)


class ItemKNN(CoCounts):
    """Scores an item by the sum of its similarities to the user's items, each of which keeps its nearest neighbours.

    The similarity of item j to item i is their number of shared users, divided by n_i^(1 - damping) n_j^damping,
    where n counts an item's users. A damping of 0.5 gives the cosine, and less favours popular items.
    """

    CANDIDATES = tuple({"neighbours": k, "damping": damping} for k in (200, 20) for damping in (0.5, 0.25))

    def _similarities(self, picks: sparse.csr_array) -> sparse.csr_array:
        counts, damping = self.counts[picks.indices].astype(np.float32), self.settings["damping"]
        sources = with_entries(picks, counts ** (damping - 1)).T.tocsr()
        return closest_items(sources, with_entries(picks, counts**-damping), int(self.settings["neighbours"]))


class ALS(Popularity):
    """Weighted matrix factorisation (Hu, Koren and Volinsky, 2008), fitted by the package `implicit`."""

    # That package's defaults are far from its best, so these span what suits small dense and large sparse sets.
    CANDIDATES = (
        {"factors": 64, "alpha": 2, "regularization": 20},
        {"factors": 64, "alpha": 10, "regularization": 30},
        {"factors": 256, "alpha": 20, "regularization": 100},
        {"factors": 256, "alpha": 50, "regularization": 50},
    )

    def fit(self, picks: sparse.csr_array, times: np.ndarray | None) -> None:
        if find_spec("implicit") is None:
            raise InputError("it needs the package implicit. Run: pip install implicit")
        from implicit.cpu.als import AlternatingLeastSquares

        super().fit(picks, times)
        with single_threaded_blas():
            self.model = AlternatingLeastSquares(**self.settings, num_threads=default_threads(), random_state=self.seed)
            self.model.fit(sparse.csr_matrix(picks), show_progress=False)

    def scores(self, picks: sparse.csr_array, users: np.ndarray) -> np.ndarray:
        factors, has_picks = self.model.user_factors[users], np.diff(picks.indptr) > 0
        if len(unfitted := np.flatnonzero(has_picks & (users < 0))):
            rows = mask_of(picks[unfitted])
            # That package takes 32-bit indices only.
            rows = sparse.csr_matrix(
                (rows.data, rows.indices.astype(np.int32), rows.indptr.astype(np.int32)), rows.shape
            )
            with single_threaded_blas():
                factors[unfitted] = self.model.recalculate_user(unfitted, rows)
        scores = factors @ self.model.item_factors.T
        scores[~has_picks] = self.counts
        return scores
