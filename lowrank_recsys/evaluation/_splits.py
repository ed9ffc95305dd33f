"""Ways to divide ratings into a training and a test part."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from surprise import Trainset

from lowrank_recsys._core.checks import check_whole
from lowrank_recsys._core.errors import InputError, Notice
from lowrank_recsys.data import Ratings, match_ids

SPLITS = ("random", "time", "user-time")
DEFAULT_FOLDS = 5
DEFAULT_TEST_SHARE = 0.2
# Above this share of test ratings, the scores say more about cold starts than users would guess.
NOTEWORTHY_UNSEEN_SHARE = 0.2


@dataclass
class Fold:
    train: Ratings
    test: Ratings

    @cached_property
    def held_out(self) -> pd.DataFrame:
        """The test ratings, with users and items as the training part's codes. Unseen ones get codes beyond those."""
        return pd.DataFrame(
            {
                "user": _codes_in(self.train.users, self.test.users)[self.test.user_codes],
                "item": _codes_in(self.train.items, self.test.items)[self.test.item_codes],
                "rating": self.test.values,
            }
        )

    @cached_property
    def trainset(self) -> Trainset:
        """The training part for Surprise, which the peers share."""
        return self.train.to_surprise().build_full_trainset()

    def users_to_rank(self, relevant: float) -> np.ndarray:
        """The codes of the users who have training ratings and a relevant test rating."""
        users = np.unique(self.held_out["user"][self.held_out["rating"] >= relevant])
        return users[users < len(self.train.users)]


@dataclass(frozen=True)
class Split:
    """`folds` is lazy, so that only the folds being worked on take memory."""

    folds: Iterator[Fold]
    n_folds: int
    n_tested: int
    description: str


def check_split(split: str, folds: int | None, test_share: float | None, has_test: bool) -> None:
    """Refuse settings that contradict each other, so that none is ignored in silence."""
    if split not in SPLITS:
        raise InputError(f"There is no split {split!r}. Use one of: {', '.join(SPLITS)}.")
    if has_test and (split != "random" or folds is not None or test_share is not None):
        raise InputError("A test set of your own is the whole split. Give no folds, split or test share with it.")
    if folds is not None:
        if split != "random" or test_share is not None:
            raise InputError("A split by time or by a test share makes one fold. Give no number of folds with it.")
        check_whole("folds", folds, least=2)
    if test_share is not None and not (isinstance(test_share, Real) and 0 < test_share < 1):
        raise InputError(f"The test share must lie between 0 and 1, such as 0.2, and {test_share!r} does not.")


def make_split(
    ratings: Ratings, test: Ratings | None, split: str, folds: int | None, test_share: float | None, seed: int
) -> Split:
    if test is not None:
        return _one_fold(Fold(ratings, test), f"tested on {len(test):,} other ratings")
    if split == "random" and test_share is None:
        return _cross_validation(ratings, folds or DEFAULT_FOLDS, seed)
    share = test_share or DEFAULT_TEST_SHARE
    if split == "random":
        tested, which = _shuffled(len(ratings), seed) < round(share * len(ratings)), "a random"
    elif split == "time":
        tested, which = _latest(_times(ratings), share), "the latest"
    else:
        tested, which = latest_of_each_user(_times(ratings), ratings.user_codes, share, seed), "each user's latest"
    if tested.all() or not tested.any():
        raise InputError(f"Testing on {which} {share:.0%} leaves one part empty. Use another share or split.")
    return _one_fold(Fold(ratings.subset(~tested), ratings.subset(tested)), f"tested on {which} {tested.mean():.0%}")


def _shuffled(n: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(n)


def _cross_validation(ratings: Ratings, n_folds: int, seed: int) -> Split:
    if len(ratings) < n_folds:
        raise InputError(f"{n_folds} folds need at least {n_folds} ratings, and there are {len(ratings)}.")
    fold_of = _shuffled(len(ratings), seed) % n_folds
    folds = (Fold(ratings.subset(fold_of != fold), ratings.subset(fold_of == fold)) for fold in range(n_folds))
    return Split(folds, n_folds, len(ratings), f"{n_folds} random folds, seed {seed}")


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
    if 1 - seen.mean() > NOTEWORTHY_UNSEEN_SHARE:
        _notice(
            f"The errors include many cold starts: {np.mean(users >= n_users):.0%} of the test ratings are by "
            f"users without training ratings, and {np.mean(items >= n_items):.0%} are of items without any."
        )
    if seen.any() and (n_leaked := np.count_nonzero(fold.train.mask()[users[seen], items[seen]])):
        _notice(f"{n_leaked:,} test ratings are of pairs that are also in training, which flatters the errors.")
    return Split(iter([fold]), 1, len(fold.test), description)


def _codes_in(known: pd.Index, ids: pd.Index) -> np.ndarray:
    # Two files may read the same id as a number and as text.
    codes = known.get_indexer(match_ids(ids, known))
    return np.where(codes < 0, len(known) + np.arange(len(ids)), codes)


def _notice(message: str) -> None:
    warnings.warn(message, Notice, stacklevel=5)
