import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lowrank_recsys import RSVM, InputError, Notice, load_ratings
from lowrank_recsys._history import RatingHistory
from lowrank_recsys.recommender._training import as_trainset, read_training


def matrix_of(training):
    return training.merged_into(RatingHistory(), (len(training.users), len(training.items))).matrix


def entries(training):
    found = matrix_of(training).tocoo()
    pairs = zip(training.users.index[found.row], training.items.index[found.col], strict=True)
    return dict(zip(pairs, found.data, strict=True))


@given(st.lists(st.tuples(st.integers(0, 4), st.sampled_from(["a", "b", 3, (1, 2)]), st.integers(0, 5)), min_size=1))
def test_a_trainset_gives_the_last_rating_of_each_pair(trainset_of, rows):
    expected = {(user, item): rating for user, item, rating in rows}
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        assert entries(read_training(trainset_of(rows, (0, 5)))) == expected
    repeats = len(rows) - len(expected)
    assert [f"{repeats} left out" in str(notice.message) for notice in told] == [True] * bool(repeats)


def test_a_trainset_survives_the_round_trip(small):
    training = read_training(small)
    trainset = as_trainset(training.users, training.items, training.scale, matrix_of(training))
    assert entries(read_training(trainset)) == entries(training)
    listed = {(trainset.to_raw_uid(u), trainset.to_raw_iid(i)): r for u, i, r in trainset.all_ratings()}
    assert listed == {(user, item): rating for user, item, rating in small.itertuples(index=False)}


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, None])
def test_a_rating_that_is_not_finite_is_named(trainset_of, small, bad):
    with pytest.raises(InputError, match="user 'b' gave item 'y'"):
        RSVM().fit(trainset_of([("a", "x", 1), ("b", "y", bad), ("c", "x", 2)]))
    with pytest.raises(InputError):
        RSVM().fit(small.assign(rating=small["rating"].mask(small.index == 3, bad)))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([], "no ratings"),
        ([(1, 1, "good")], "no number"),
        ([(1, 1, 2), (None, 1, 3)], "no user id"),
        ([(1, 1.0, 2), (1, np.nan, 3)], "no item id"),
    ],
)
def test_an_unusable_trainset_is_refused(trainset_of, rows, cause):
    with pytest.raises(InputError, match=cause):
        RSVM().fit(trainset_of(rows))


def test_a_dataset_is_told_from_a_trainset(small):
    with pytest.raises(InputError, match="build_full_trainset"):
        RSVM().fit(load_ratings(small).to_surprise())


def test_a_scale_left_at_one_to_five_does_not_clip(trainset_of, small):
    rows = small.assign(rating=small["rating"] * 20).itertuples(index=False)
    with pytest.warns(Notice, match=r"rating_scale=\(20, 100\)"):
        model = RSVM(random_state=0).fit(trainset_of(rows))
    assert model.predict_frame(small)["estimate"].mean() == pytest.approx(20 * small["rating"].mean(), rel=0.02)


def test_a_scale_wider_than_the_ratings_is_kept(trainset_of):
    assert read_training(trainset_of([(1, 1, 2), (2, 1, 3)], (0, 10))).scale == (0, 10)
