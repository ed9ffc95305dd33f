import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import InputError, Notice, load_ratings
from lowrank_recsys.evaluation._log import Log
from lowrank_recsys.evaluation._splits import check_split, make_split


def folds_of(ratings, *, test=None, split="random", folds=None, test_share=None, seed=0):
    return list(make_split(Log(ratings), test and Log(test), split, folds, test_share, seed).folds)


def pairs(frame):
    return set(zip(frame["user"], frame["item"], strict=True))


def test_random_folds_follow_the_documented_formula(stars):
    fold_of = np.random.default_rng(7).permutation(len(stars)) % 3
    folds = folds_of(stars, folds=3, seed=7)
    assert [pairs(fold.test.ratings.frame) for fold in folds] == [pairs(stars.frame[fold_of == at]) for at in range(3)]
    assert [pairs(fold.train.ratings.frame) for fold in folds] == [pairs(stars.frame[fold_of != at]) for at in range(3)]


@pytest.mark.parametrize("split", ["random", "time", "user-time"])
def test_one_fold_tests_the_share_and_trains_on_the_rest(stars, split):
    (fold,) = folds_of(stars, split=split, test_share=0.3)
    assert len(fold.test) / len(stars) == pytest.approx(0.3, abs=0.02)
    assert pairs(fold.train.ratings.frame) == pairs(stars.frame) - pairs(fold.test.ratings.frame)


@pytest.mark.parametrize("role", ["user", "item"])
def test_whole_users_or_items_are_held_out_by_the_documented_formula(stars, role):
    ids = np.unique(stars.frame[role])
    places = np.random.default_rng(7).permutation(len(ids))
    folds = folds_of(stars, split=f"new-{role}s", folds=3, seed=7)
    folds += folds_of(stars, split=f"new-{role}s", test_share=0.25, seed=7)
    held = [*(ids[places % 3 == at] for at in range(3)), ids[places < len(ids) / 4]]
    for fold, its_ids in zip(folds, held, strict=True):
        tested = stars.frame[role].isin(its_ids)
        assert pairs(fold.test.ratings.frame) == pairs(stars.frame[tested])
        assert pairs(fold.train.ratings.frame) == pairs(stars.frame[~tested])


@pytest.mark.filterwarnings("ignore:The errors include many cold starts")
@pytest.mark.parametrize("split", ["random", "time", "user-time", "new-users"])
def test_a_given_test_set_is_known_to_be_by_time_only_if_it_is(stars, split):
    (fold,) = folds_of(stars, split=split, test_share=0.3)
    (given,) = folds_of(fold.train.ratings, test=fold.test.ratings)
    assert given.protocol.by_time == fold.protocol.by_time == ("time" in split)


def test_a_split_by_time_trains_strictly_on_the_past(stars):
    (fold,) = folds_of(stars, split="time")
    assert fold.train.ratings.timestamps.max() < fold.test.ratings.timestamps.min()


@pytest.mark.filterwarnings("ignore:The errors include many cold starts")
def test_a_split_by_each_users_time_keeps_every_user_in_training(stars):
    (fold,) = folds_of(stars, split="user-time", test_share=0.99)
    assert list(fold.train.ratings.users) == list(stars.users)
    (fold,) = folds_of(stars, split="user-time")
    last_trained = fold.train.ratings.frame.groupby("user")["timestamp"].max()
    assert (fold.test.ratings.frame["timestamp"] >= fold.test.ratings.frame["user"].map(last_trained)).all()


def test_a_split_by_time_needs_times_that_differ(stars):
    with pytest.raises(InputError, match="needs timestamps"):
        folds_of(load_ratings(stars.frame.drop(columns="timestamp")), split="time")
    with pytest.raises(InputError, match="same timestamp"):
        folds_of(load_ratings(stars.frame.assign(timestamp=10**9)), split="time")


@pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")
@pytest.mark.parametrize("split", ["time", "user-time"])
def test_a_blank_time_is_the_oldest(stars, split):
    blank = stars.frame.groupby("user").cumcount() < 3
    (fold,) = folds_of(load_ratings(stars.frame.assign(timestamp=stars.frame["timestamp"].mask(blank))), split=split)
    assert pairs(stars.frame[blank]) <= pairs(fold.train.ratings.frame)


def test_test_ids_are_matched_across_types_but_not_across_spellings():
    train = load_ratings(pd.DataFrame({"user": [7, 8], "item": ["a", "b"], "rating": [1.0, 2.0]}))
    test = load_ratings(pd.DataFrame({"user": ["7", "008"], "item": ["b", "a"], "rating": [1.0, 2.0]}))
    with pytest.warns(Notice, match="50% of the test ratings are by users"):
        (fold,) = folds_of(train, test=test)
    assert (fold.test_users < 2).tolist() == [True, False]
    assert [fold.user_ids[user] for user in fold.test_users] == [7, "008"]


def test_test_pairs_that_are_also_trained_on_are_counted(stars):
    with pytest.warns(Notice, match="12 test ratings are of pairs"):
        folds_of(stars, test=stars.subset(np.arange(12)))


@pytest.mark.parametrize(
    "settings",
    [
        ("weekly", None, None, False),
        ("random", 1, None, False),
        ("random", 3, 0.2, False),
        ("time", 3, None, False),
        ("time", None, 20, False),
        ("time", None, float("nan"), False),
        ("random", 3, None, True),
        ("next-item", None, None, True),
        ("next-basket", None, 0.2, False),
        ("sessions", 3, None, False),
    ],
)
def test_contradictory_settings_are_refused(settings):
    with pytest.raises(InputError):
        check_split(*settings)
