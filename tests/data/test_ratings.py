"""`Ratings`, and sources in memory."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse
from surprise import BaselineOnly, model_selection

from lowrank_recsys import InputError, Notice, load_ratings


def test_views_agree_with_a_pivot(table, load):
    table = table.assign(rating=table.rating - 2).sample(frac=1, random_state=0, ignore_index=True)
    ratings, pivot = load(table), table.pivot(index="user", columns="item", values="rating")
    assert_frame_equal(ratings.frame, table)
    assert ratings.users.equals(pivot.index) and ratings.items.equals(pivot.columns)
    np.testing.assert_array_equal(ratings.mask().toarray(), pivot.notna())
    matrix = ratings.to_sparse()
    np.testing.assert_array_equal(matrix.toarray(), pivot.fillna(0))
    assert matrix.nnz == 60 and (matrix.data == 0).any() and matrix.has_sorted_indices
    assert_frame_equal(pickle.loads(pickle.dumps(ratings)).frame, table)


def test_source_is_neither_changed_nor_shared(table, load):
    doubled = pd.concat([table, table.assign(rating=1.0)])
    before = doubled.copy()
    load(doubled, duplicates="mean", missing=2)
    assert_frame_equal(doubled, before)
    assert not np.shares_memory(load(table).values, table.rating.to_numpy())


def test_subset(table, load):
    ratings = load(table)
    part = ratings.subset([7, 2, 30])
    assert_frame_equal(part.frame, table.iloc[[7, 2, 30]].reset_index(drop=True))
    assert part.scale == ratings.scale and part.items.tolist() == sorted(set(part.frame.item))
    assert len(ratings.subset(table.user == 1)) == (table.user == 1).sum()
    for rows in ([1, 1], [60], [True, False], [0.5]):
        with pytest.raises(InputError, match="subset"):
            ratings.subset(rows)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.astype({"user": "category", "item": "Int64", "rating": "Float32"}),
        lambda table: table.astype({"user": float, "item": np.uint64, "rating": str}),
        lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
        lambda table: table.set_index(["user", "item"]),
        lambda table: table.set_axis(list("ijvw"), axis=1),
        lambda table: table.assign(
            timestamp=pd.to_datetime(table.timestamp, unit="s", utc=True).dt.tz_convert("Asia/Tokyo")
        ),
        lambda table: table.to_numpy(),
        lambda table: table.to_dict("records"),
    ],
)
def test_forms_in_memory(change, table, load):
    ratings = load(change(table))
    assert_frame_equal(ratings.frame, table)
    assert ratings.notices == ()


def test_ids_of_a_frame_keep_their_type(table, load):
    assert load(table.astype({"user": str})).frame.user.tolist() == list(map(str, table.user))
    mixed = load(pd.DataFrame([[1, "a", 2], ["1", "a", 3], [(1, 2), "a", 1]]))
    assert mixed.frame.user.tolist() == [1, "1", (1, 2)] and "two ids" in mixed.notices[0]


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_ratings_that_are_not_finite_can_be_refused(bad, table, load):
    table.loc[3, "rating"] = bad
    with pytest.raises(InputError, match=r"row 3.*(NaN|infinite)"):
        load(table, blanks="error")


def test_notice_points_at_the_caller(table):
    with pytest.warns(Notice) as caught:
        load_ratings(table.assign(rating=1))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("form", ["coo", "csr", "csc", "lil"])
def test_sparse_matrix_keeps_its_shape(form, load):
    matrix = sparse.coo_array(([1.0, 4.0, 2.0], ([0, 0, 3], [1, 2, 0])), shape=(5, 4)).asformat(form)
    np.testing.assert_array_equal(load(matrix).to_sparse().toarray(), matrix.toarray())


def test_sparse_zero_is_a_rating_and_repeats_are_not_summed(load):
    ratings = load(sparse.coo_array(([1, 0, 3], ([0, 0, 0], [0, 1, 0]))))
    assert ratings.to_sparse().data.tolist() == [3, 0]


def test_loaded_ratings_pass_through(table, load):
    ratings = load(table, scale=(0, 5))
    assert load_ratings(ratings, blanks="error") is ratings
    assert load(ratings, timestamp=False).scale == (0, 5)
    assert len(load(ratings, missing=3)) == (table.rating != 3).sum()


@pytest.mark.parametrize(("factor", "shift"), [(1, 0), (4, -12), (0, 3), (2e5, 0)])
def test_surprise_takes_any_scale(factor, shift, table, load):
    ratings = load(table.assign(rating=table.rating * factor + shift))
    data = ratings.to_surprise()
    trainset = data.build_full_trainset()
    assert trainset.rating_scale == ratings.scale
    assert sorted(trainset.build_testset()) == list(ratings.frame.iloc[:, :3].itertuples(index=False, name=None))
    assert load(data).values.tolist() == load(trainset).values.tolist() == ratings.values.tolist()
    for name in ("KFold", "RepeatedKFold", "ShuffleSplit", "LeaveOneOut"):
        train, test = next(getattr(model_selection, name)(random_state=0).split(data))
        assert train.n_ratings + len(test) == 60
    search = model_selection.GridSearchCV(BaselineOnly, {"verbose": [False]}, cv=2, refit=True)
    search.fit(data)
    assert ratings.scale[0] <= search.predict(1, 101).est <= ratings.scale[1]


def test_editing_the_frame_changes_nothing_else(table, load):
    ratings = load(table)
    ratings.frame["rating"] = 0.0
    assert [row[2] for row in ratings.to_surprise().raw_ratings] == ratings.values.tolist() == table.rating.tolist()
    assert_frame_equal(ratings.to_frame(), table)
    assert load(ratings, timestamp=False).values.tolist() == table.rating.tolist()


@pytest.mark.parametrize("form", [list, iter, np.array, pd.DataFrame])
def test_tuples_are_user_item_rating_and_time(form, load):
    rows = [(1, 20, 4, 1.0), (2, 21, 5, 1.0), (3, 22, 1, 2.0)]
    frame = load(form(rows)).frame
    # A frame's fourth column is a time only if it looks like one.
    assert frame.to_numpy().tolist() == [list(row[: 3 if form is pd.DataFrame else 4]) for row in rows]


@pytest.mark.parametrize("rows", [[(1, 5, None)], [(1, 5, None, None)], [(1, 5, float("nan"), 1_600_000_000)]])
def test_a_tuple_without_its_rating_says_so(rows, load):
    with pytest.raises(InputError, match="the list, row 0: the rating is missing"):
        load(rows, blanks="error")


def test_two_spellings_in_a_frame_are_one_id(load):
    ratings = load(pd.DataFrame({"user": ["Zoe\u0308", "Zo\u00eb"], "item": [1, 2], "rating": [3, 4]}))
    assert ratings.users.tolist() == ["Zoe\u0308"]


def test_times_line_up_with_the_matrix(table, load):
    ratings = load(table.sample(frac=1, random_state=0).assign(timestamp=lambda t: t.timestamp.where(t.user > 1, 0)))
    assert ratings.sparse_times().tolist() == table.timestamp.where(table.user > 1, 0).tolist()


@pytest.mark.parametrize("library", ["polars", "polars, lazy", "pyarrow"])
def test_other_libraries_keep_long_ids_beside_nulls(library, load):
    module, columns = (
        pytest.importorskip(library.split(",")[0]),
        {"user": [2**53 + 1, None], "item": ["a", "b"], "rating": [1, 2]},
    )
    make = {"polars": "DataFrame", "polars, lazy": "LazyFrame", "pyarrow": "table"}[library]
    assert load(getattr(module, make)(columns)).frame.to_numpy().tolist() == [[2**53 + 1, "a", 1]]


def test_an_index_that_partly_repeats_a_column(table, load):
    assert_frame_equal(load(table.set_index("user").set_index("item", drop=False, append=True)).frame, table)


def test_only_some_tuples_have_a_time(load):
    ratings = load([(1, 5, 3), (2, 6, 4, "2020-01-01")])
    np.testing.assert_array_equal(ratings.timestamps, [np.nan, 1_577_836_800])
