"""Ways to divide the events of a log into a training and a test part."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from lowrank_recsys._core.checks import check_whole
from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys.evaluation import _sequences
from lowrank_recsys.evaluation._cuts import NAME_THE_TIMES, latest_of_each_user, latest_share, shuffled
from lowrank_recsys.evaluation._fold import Fold, Protocol, codes_in
from lowrank_recsys.evaluation._log import Log

_RANDOM = ("random", "new-users", "new-items")
_BY_TIME = ("time", "user-time")
SEQUENTIAL_SPLITS = ("next-item", "next-basket", "sessions")
SPLITS = (*_RANDOM, *_BY_TIME, *SEQUENTIAL_SPLITS)
DEFAULT_FOLDS = 5
DEFAULT_TEST_SHARE = 0.2
# Above this share of test ratings, the scores say more about cold starts than users would guess.
NOTEWORTHY_UNSEEN_SHARE = 0.2


@dataclass(frozen=True)
class Split:
    """`folds` is lazy, so that only the folds being worked on take memory. `tested_share` sums over all of them."""

    folds: Iterator[Fold]
    n_folds: int
    tested_share: float
    description: str
    protocol: Protocol


def check_split(split: str, folds: int | None, test_share: float | None, has_test: bool) -> None:
    """Refuse settings that contradict each other, so that none is ignored in silence."""
    if split not in SPLITS:
        raise InputError(f"There is no split {split!r}. Use one of: {', '.join(SPLITS)}.")
    if has_test and (split not in ("random", "next-basket", "sessions") or folds is not None or test_share is not None):
        raise InputError(
            "A test set of your own is the whole split. Give no folds or test share with it, and no split but "
            "next-basket or sessions."
        )
    if split in ("next-item", "next-basket") and (folds is not None or test_share is not None):
        raise InputError(f"The split {split} tests each user once. Give no folds or test share with it.")
    if folds is not None:
        if split not in _RANDOM or test_share is not None:
            raise InputError(
                "A split by time, by sessions or by a test share makes one fold. Give no number of folds with it."
            )
        check_whole("folds", folds, least=2)
    if test_share is not None and not (isinstance(test_share, Real) and 0 < test_share < 1):
        raise InputError(f"The test share must lie between 0 and 1, such as 0.2, and {test_share!r} does not.")


def make_split(log: Log, test: Log | None, split: str, folds: int | None, share: float | None, seed: int) -> Split:
    if split in SEQUENTIAL_SPLITS and not log.ratings.implicit:
        raise InputError(
            f"The split {split} scores what users pick, and not how they rate it. Read the ratings as clicks with "
            "--implicit (in Python, load_ratings with implicit=True), or use the split user-time."
        )
    if test is not None:
        return _given_split(log, test, split)
    if split in _RANDOM:
        return _random_split(log, split, folds, share, seed)
    if split in _BY_TIME:
        return _time_split(log, split, share or DEFAULT_TEST_SHARE, seed)
    if split == "next-item":
        return _one_fold(_sequences.next_item(log), "each user's last item, given all before it")
    if split == "next-basket":
        return _one_fold(_sequences.next_basket(log), "each returning user's last basket")
    fold, which = _sequences.sessions(log, share or DEFAULT_TEST_SHARE, seed)
    return _one_fold(fold, f"{which} of the sessions, each click given those before it")


def _given_split(train: Log, test: Log, split: str) -> Split:
    events = f"{len(test):,} other {'events' if test.ratings.implicit else 'ratings'}"
    if split == "sessions":
        fold = Fold(train, test, _sequences.SESSIONS, _sequences.session_cases(test))
        return _one_fold(fold, f"{events}, each given those before it in its session")
    if split == "next-basket":
        return _one_fold(Fold(train, test, _sequences.NEXT_BASKET), f"{events}, as each user's next basket")
    fold = Fold(train, test, Protocol(by_time=_tests_the_future(train, test)))
    if test.ratings.implicit and (n_repeats := fold.held_out["is_repeat"].sum()):
        notify(
            f"{n_repeats:,} test events are of pairs that are also in training, so they are no hits among new items."
        )
    return _one_fold(fold, events)


def _tests_the_future(train: Log, test: Log) -> bool:
    """Whether a given test set is a split by time, of all events together or of each user's."""
    if train.events.times is None or test.events.times is None:
        return False
    users = codes_in(train.ratings.users, test.ratings.users)[test.owners]
    latest = pd.Series(train.times).groupby(train.owners).max().reindex(users).to_numpy()
    known = ~np.isnan(latest)
    return bool(np.all(test.times[known] >= latest[known]) if known.any() else test.times.min() >= train.times.max())


def _random_split(log: Log, split: str, folds: int | None, share: float | None, seed: int) -> Split:
    """Deal out single events or baskets, whole users or whole items."""
    if split == "random":
        units, noun = log.units, "ratings or clicks" if log.events.baskets is None else "baskets"
    else:
        units, noun = (log.owners, "users") if split == "new-users" else (log.events.items, "items")
    n_units, protocol = units.max() + 1, Protocol(holds_out_items=split == "new-items")
    places = shuffled(n_units, seed)[units]
    if share is not None:
        tested = places < round(share * n_units)
        which = f"a random {share:.0%}" + ("" if split == "random" else f" of the {noun}")
        fold = _divided(log, tested, protocol, which)
        if split == "random":
            return _one_fold(fold, f"a random {tested.mean():.0%}")
        return Split(iter([fold]), 1, share, f"tested on {which}", protocol)
    n_folds = folds or DEFAULT_FOLDS
    if n_units < n_folds:
        raise InputError(f"{n_folds} folds need at least {n_folds} {noun}, and there are {n_units}.")
    made = (_divided(log, places % n_folds == fold, protocol, f"fold {fold + 1}") for fold in range(n_folds))
    kind = "random folds" if split == "random" else f"folds that hold out whole {noun}"
    return Split(made, n_folds, 1.0, f"{n_folds} {kind}, seed {seed}", protocol)


def _time_split(log: Log, split: str, share: float, seed: int) -> Split:
    if log.events.times is None:
        raise InputError(f"A split by time needs timestamps, and these data have none. {NAME_THE_TIMES}")
    times = log.basket_times
    if times.min() == times.max():
        raise InputError("All rows have the same timestamp, so none is the latest. Use the random split.")
    if split == "time":
        tested, which = latest_share(times, share), "the latest"
    else:
        firsts = np.unique(log.units, return_index=True)[1]
        tested = latest_of_each_user(times[firsts], log.owners[firsts], share, seed)[log.units]
        which = "each user's latest"
    fold = _divided(log, tested, Protocol(by_time=True), f"{which} {share:.0%}")
    return _one_fold(fold, f"{which} {tested.mean():.0%}")


def _divided(log: Log, tested: np.ndarray, protocol: Protocol, which: str) -> Fold:
    if tested.all() or not tested.any():
        raise InputError(f"Testing on {which} leaves one part empty. Use another share or split.")
    return Fold(log.training_part(~tested), log.test_part(tested), protocol)


def _one_fold(fold: Fold, tested_on: str) -> Split:
    if not fold.train.ratings.implicit:
        _note_what_distorts_errors(fold)
    share = len(fold.test) / (len(fold.train) + len(fold.test))
    return Split(iter([fold]), 1, share, f"tested on {tested_on}", fold.protocol)


def _note_what_distorts_errors(fold: Fold) -> None:
    users, items, (n_users, n_items) = fold.test_users, fold.test_items, fold.train.ratings.shape
    seen = (users < n_users) & (items < n_items)
    if 1 - seen.mean() > NOTEWORTHY_UNSEEN_SHARE:
        notify(
            f"The errors include many cold starts: {np.mean(users >= n_users):.0%} of the test ratings are by "
            f"users without training ratings, and {np.mean(items >= n_items):.0%} are of items without any."
        )
    if seen.any() and (n_leaked := np.count_nonzero(fold.train.ratings.mask()[users[seen], items[seen]])):
        notify(f"{n_leaked:,} test ratings are of pairs that are also in training, which flatters the errors.")
