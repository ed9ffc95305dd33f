"""Ways to divide ratings into a training and a test part."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from surprise import Trainset

from lowrank_recsys._core.checks import check_whole
from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys.data import Ratings, match_ids

SPLITS = ("random", "time", "user-time", "new-users", "new-items")
_BY_TIME = ("time", "user-time")
DEFAULT_FOLDS = 5
DEFAULT_TEST_SHARE = 0.2
# Above this share of test ratings, the scores say more about cold starts than users would guess.
NOTEWORTHY_UNSEEN_SHARE = 0.2


@dataclass
class Fold:
    """A training and a test part. A user's or an item's code is its position in `user_ids` or `item_ids`.

    `by_time` says that no user's test rating is older than their training ratings.
    """

    train: Ratings
    test: Ratings
    by_time: bool = False
    holds_out_items: bool = False

    @cached_property
    def user_ids(self) -> list[Hashable]:
        """The training part's users, then the test part's. One who is in both has the first of their two codes."""
        return self.train.users.tolist() + self.test.users.tolist()

    @cached_property
    def item_ids(self) -> list[Hashable]:
        return self.train.items.tolist() + self.test.items.tolist()

    @cached_property
    def held_out(self) -> pd.DataFrame:
        """The test ratings, with codes for users and items."""
        return pd.DataFrame(
            {
                "user": _codes_in(self.train.users, self.test.users)[self.test.user_codes],
                "item": _codes_in(self.train.items, self.test.items)[self.test.item_codes],
                "rating": self.test.values,
            }
        )

    @cached_property
    def new_items(self) -> np.ndarray | None:
        """The codes of the held-out items, if whole items are held out. Lists then choose among these alone."""
        return np.unique(self.held_out["item"]) if self.holds_out_items else None

    @cached_property
    def trainset(self) -> Trainset:
        """The training part for Surprise, which the peers share."""
        return self.train.to_surprise().build_full_trainset()

    def item_codes(self, ids: pd.Index) -> np.ndarray:
        """The code of each of these distinct items. Those in neither part get codes beyond `item_ids`."""
        codes, n_trained = _codes_in(self.train.items, ids), len(self.train.items)
        return np.where(codes < n_trained, codes, n_trained + _codes_in(self.test.items, ids))

    def users_to_rank(self, relevant: float | None) -> np.ndarray:
        """The codes of the users who have a relevant test rating, or any test click."""
        users = self.held_out["user"]
        return np.unique(users if relevant is None else users[self.held_out["rating"] >= relevant])


@dataclass(frozen=True)
class Split:
    """`folds` is lazy, so that only the folds being worked on take memory. `tested_share` sums over all of them."""

    folds: Iterator[Fold]
    n_folds: int
    tested_share: float
    description: str
    by_time: bool = False
    holds_out_items: bool = False


def check_split(split: str, folds: int | None, test_share: float | None, has_test: bool) -> None:
    """Refuse settings that contradict each other, so that none is ignored in silence."""
    if split not in SPLITS:
        raise InputError(f"There is no split {split!r}. Use one of: {', '.join(SPLITS)}.")
    if has_test and (split != "random" or folds is not None or test_share is not None):
        raise InputError("A test set of your own is the whole split. Give no folds, split or test share with it.")
    if folds is not None:
        if split in _BY_TIME or test_share is not None:
            raise InputError("A split by time or by a test share makes one fold. Give no number of folds with it.")
        check_whole("folds", folds, least=2)
    if test_share is not None and not (isinstance(test_share, Real) and 0 < test_share < 1):
        raise InputError(f"The test share must lie between 0 and 1, such as 0.2, and {test_share!r} does not.")


def make_split(
    ratings: Ratings, test: Ratings | None, split: str, folds: int | None, test_share: float | None, seed: int
) -> Split:
    if test is not None:
        fold = Fold(ratings, test)
        fold.by_time = _tests_the_future(fold)
        return _one_fold(fold, f"tested on {len(test):,} other {'pairs' if ratings.implicit else 'ratings'}")
    if split not in _BY_TIME:
        return _random_split(ratings, split, folds, test_share, seed)
    share = test_share or DEFAULT_TEST_SHARE
    if split == "time":
        tested, which = _latest(_times(ratings), share), "the latest"
    else:
        tested, which = latest_of_each_user(_times(ratings), ratings.user_codes, share, seed), "each user's latest"
    fold = Fold(*_parts(ratings, tested, f"{which} {share:.0%}"), by_time=True)
    return _one_fold(fold, f"tested on {which} {tested.mean():.0%}")


def _random_split(ratings: Ratings, split: str, folds: int | None, share: float | None, seed: int) -> Split:
    """Deal out single ratings, whole users or whole items."""
    noun = split.removeprefix("new-") if split != "random" else "ratings"
    units = {"users": ratings.user_codes, "items": ratings.item_codes}.get(noun, np.arange(len(ratings)))
    n_units, holds_out_items = units.max() + 1, noun == "items"
    places = _shuffled(n_units, seed)[units]
    if share is not None:
        tested, which = places < round(share * n_units), f"a random {share:.0%}"
        if split == "random":
            return _one_fold(Fold(*_parts(ratings, tested, which)), f"tested on a random {tested.mean():.0%}")
        fold = Fold(*_parts(ratings, tested, f"{which} of the {noun}"), holds_out_items=holds_out_items)
        return Split(iter([fold]), 1, share, f"tested on {which} of the {noun}", holds_out_items=holds_out_items)
    n_folds = folds or DEFAULT_FOLDS
    if n_units < n_folds:
        raise InputError(f"{n_folds} folds need at least {n_folds} {noun}, and there are {n_units}.")
    masks = (places % n_folds == fold for fold in range(n_folds))
    made = (Fold(ratings.subset(~tested), ratings.subset(tested), holds_out_items=holds_out_items) for tested in masks)
    kind = "random folds" if split == "random" else f"folds that hold out whole {noun}"
    return Split(made, n_folds, 1.0, f"{n_folds} {kind}, seed {seed}", holds_out_items=holds_out_items)


def _parts(ratings: Ratings, tested: np.ndarray, which: str) -> tuple[Ratings, Ratings]:
    if tested.all() or not tested.any():
        raise InputError(f"Testing on {which} leaves one part empty. Use another share or split.")
    return ratings.subset(~tested), ratings.subset(tested)


def _shuffled(n: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(n)


def _tests_the_future(fold: Fold) -> bool:
    """Whether a given test set is a split by time, of all ratings together or of each user's."""
    trained, tested = fold.train.timestamps, fold.test.timestamps
    if trained is None or tested is None:
        return False
    latest = pd.Series(trained).groupby(fold.train.user_codes).max().reindex(fold.held_out["user"]).to_numpy()
    known = ~np.isnan(latest)
    return bool(np.all(tested[known] >= latest[known]) if known.any() else tested.min() >= trained.max())


def _times(ratings: Ratings) -> np.ndarray:
    """Whole numbers in the order of the timestamps, whatever type those have."""
    if ratings.timestamps is None:
        raise InputError(
            "A split by time needs timestamps, and these ratings have none. "
            "Name their column with --timestamp-column (in Python, timestamp=), or use the random split."
        )
    order, distinct = pd.factorize(ratings.timestamps, sort=True)
    if n_missing := np.count_nonzero(order < 0):
        raise InputError(f"{n_missing:,} ratings have no timestamp. Drop them, or use the random split.")
    if len(distinct) == 1:
        raise InputError("All ratings have the same timestamp, so none is the latest. Use the random split.")
    return order


def _latest(times: np.ndarray, share: float) -> np.ndarray:
    """Cut between two moments, as near the share as ties allow, so that all training comes before all testing."""
    share_after = 1 - np.cumsum(np.bincount(times))[:-1] / len(times)
    return times > np.argmin(np.abs(share_after - share))


def latest_of_each_user(times: np.ndarray, users: np.ndarray, share: float, seed: int) -> np.ndarray:
    # Ties fall at random, because the file's order often follows the items' age or popularity.
    order = np.lexsort((_shuffled(len(times), seed), times, users))
    counts = np.bincount(users)
    n_tested = np.minimum(np.floor(share * counts + 0.5), counts - 1)
    tested = np.empty(len(times), dtype=bool)
    tested[order] = np.arange(len(times)) >= np.repeat(np.cumsum(counts) - n_tested, counts)
    return tested


def _one_fold(fold: Fold, description: str) -> Split:
    users, items = (fold.held_out[column].to_numpy() for column in ("user", "item"))
    n_users, n_items = fold.train.shape
    seen = (users < n_users) & (items < n_items)
    if 1 - seen.mean() > NOTEWORTHY_UNSEEN_SHARE and not fold.train.implicit:
        notify(
            f"The errors include many cold starts: {np.mean(users >= n_users):.0%} of the test ratings are by "
            f"users without training ratings, and {np.mean(items >= n_items):.0%} are of items without any."
        )
    if seen.any() and (n_leaked := np.count_nonzero(fold.train.mask()[users[seen], items[seen]])):
        if fold.train.implicit:
            notify(f"{n_leaked:,} test pairs are also in training. No list holds them, so they count as missed.")
        else:
            notify(f"{n_leaked:,} test ratings are of pairs that are also in training, which flatters the errors.")
    return Split(iter([fold]), 1, len(fold.test) / (len(fold.train) + len(fold.test)), description, fold.by_time)


def _codes_in(known: pd.Index, ids: pd.Index) -> np.ndarray:
    # Two files may read the same id as a number and as text.
    codes = known.get_indexer(match_ids(ids, known))
    return np.where(codes < 0, len(known) + np.arange(len(ids)), codes)
