"""The pairs of a table in memory, and their times."""

import io
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow
import pytest
from pandas.testing import assert_frame_equal

from lowrank_recsys import InputError, Notice, load_ratings
from lowrank_recsys.data import load_pairs, read_pairs, to_seconds

FORMS = {
    "frame": lambda table: table.iloc[:, ::-1],
    "user in the index": lambda table: table.set_index("user"),
    "both in the index": lambda table: table.set_index(["item", "user"]),
    "datetimes": lambda table: table.assign(timestamp=pd.to_datetime(table.timestamp, unit="s")),
    "milliseconds": lambda table: table.assign(timestamp=table.timestamp * 1000),
    "arrow": pyarrow.table,
    "polars": lambda table: pytest.importorskip("polars").from_pandas(table),
    "mapping": lambda table: table.to_dict("list"),
    "records": lambda table: table.to_dict("records"),
    "tuples": lambda table: zip(*table.to_dict("list").values(), strict=True),
    "ratings": load_ratings,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_every_table_gives_the_same_pairs(form, table):
    pairs = read_pairs(FORMS[form](table)).reset_index(drop=True)
    assert_frame_equal(pairs, table.drop(columns="rating").astype({"timestamp": float}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", [["a", "b", "c"], ["user", "x", "y"], ["x", "item", "y"], ["u", "i", "r"], [0, 1, 2]])
def test_order_decides_where_names_do_not(names):
    assert read_pairs(pd.DataFrame([[1, 2, 3]], columns=names)).to_numpy().tolist() == [[1, 2]]


def test_rows_ids_and_index_stay_as_they_are():
    frame = pd.DataFrame({"user": [" a", None, " a"], "item": [1, 2, 1]}, index=[7, 7, 3])
    assert_frame_equal(read_pairs(frame), frame)
    assert read_pairs([(2**53 + 1, 1), (None, 2)])["user"].tolist() == [2**53 + 1, None]
    assert list(read_pairs([])) == list(read_pairs(frame[:0])) == ["user", "item"]


def test_a_rating_is_never_taken_for_an_id(table):
    with pytest.raises(InputError, match="Name two columns user and item"):
        read_pairs(table[["item", "rating"]])


@pytest.mark.parametrize("source", [None, 5, "pairs.csv", (1, 2), [(1,)], np.array(3), {"user": 1, "item": 2}])
def test_what_is_no_table_of_pairs(source):
    with pytest.raises(InputError, match="user and item"):
        read_pairs(source)


def test_unreadable_times_are_left_out_aloud():
    with pytest.warns(Notice, match="'soon' cannot be read"):
        pairs = read_pairs(pd.DataFrame({"user": 1, "item": 2, "date": ["2024-01-01", "2024-01-02", "soon"]}))
    assert list(pairs) == ["user", "item"]


def test_a_file_gives_its_times_on_request(table):
    assert list(load_pairs(io.StringIO(table.to_csv()))) == ["user", "item"]
    for header in (True, False):
        text = table.drop(columns="rating").to_csv(index=False, header=header)
        assert load_pairs(io.StringIO(text), times=True)["timestamp"].tolist() == table.timestamp.tolist()


@pytest.mark.parametrize("day", [86_400, "1970-01-02", datetime(1970, 1, 2), np.datetime64("1970-01-02")])
def test_to_seconds(day):
    assert to_seconds(day).tolist() == [86_400]
    np.testing.assert_array_equal(to_seconds([day, None]), [86_400, np.nan])
    assert np.isnan(to_seconds(None)).all()


@pytest.mark.filterwarnings("error")
def test_pairs_in_the_index_of_a_series(table):
    pairs = read_pairs(table.set_index(["user", "item"])["rating"])
    assert pairs.to_numpy().tolist() == table[["user", "item"]].to_numpy().tolist()


@pytest.mark.filterwarnings("error")
def test_a_lazy_frame(table):
    lazy = pytest.importorskip("polars").DataFrame(table.to_dict("list")).lazy()
    assert read_pairs(lazy)["item"].tolist() == table.item.tolist()
