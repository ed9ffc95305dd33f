"""Ids as databases and tables hand them over, and text ids that pandas' own hashing confuses."""

import json
import sqlite3
import warnings
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, InputError, Notice, load_ratings
from lowrank_recsys.data import load_attributes, load_pairs, match_ids
from lowrank_recsys.evaluation import ranking_metrics

pytestmark = pytest.mark.filterwarnings("error::lowrank_recsys.Notice")


def sqlite_rows(ids):
    with closing(sqlite3.connect(":memory:")) as database:
        database.row_factory = sqlite3.Row
        return [database.execute("select ?", [one]).fetchone() for one in ids]


FORMS = {
    "tuples": lambda ids: [(one,) for one in ids],
    "tuple of tuples": lambda ids: tuple((one,) for one in ids),
    "lists": lambda ids: [[one] for one in ids],
    "dicts": lambda ids: [{"id": one} for one in ids],
    "sqlite3.Row": sqlite_rows,
    "array": lambda ids: np.array(ids)[:, None],
    "rows of an array": lambda ids: list(np.array(ids)[:, None]),
    "records": lambda ids: pd.DataFrame({"id": ids}).to_records(index=False),
    "pandas": lambda ids: pd.DataFrame({"id": ids}),
    "polars": lambda ids: pytest.importorskip("polars").DataFrame({"id": ids}),
    "arrow": lambda ids: pytest.importorskip("pyarrow").table({"id": ids}),
    "arrow column": lambda ids: pytest.importorskip("pyarrow").chunked_array([ids]),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_rows_of_one_element_are_their_ids(model_of, form):
    model, users = model_of("clicks"), [100, 101]
    items = model.recommend(100, n=3)["item"].tolist()

    def answers(as_given):
        yield model.recommend(as_given(users))
        yield model.recommend(users, exclude=as_given(items))
        yield model.recommend(users, exclude={100: as_given(items)})
        yield model.recommend(users, candidates=as_given(items))
        yield model.recommend_for(as_given(items))
        yield model.explain_for([500, 503], as_given(items))

    for found, expected in zip(answers(form), answers(list), strict=True):
        pd.testing.assert_frame_equal(found, expected)
    model.remove(users=form(users), items=form(items))
    assert not model.users_.isin(users).any() and not model.items_.isin(items).any()


def test_a_tuple_that_the_model_knows_stays_an_id(small):
    model = RSVM(random_state=0).fit(small.assign(item=[(500,) if item == 501 else item for item in small["item"]]))
    listed = model.recommend(100, candidates=[(500,), (502,)], include_rated=True)
    assert set(listed["item"]) == {(500,), 502}


@pytest.mark.parametrize("table", [np.ones((2, 2), int), pd.DataFrame({"a": [500], "b": [501]})])
def test_a_wider_table_is_refused(model, table):
    with pytest.raises(InputError, match="one column"):
        model.recommend(100, exclude=table)


@pytest.mark.parametrize("exclude", ["500,501", [(500, "sold out")], {100: [7]}])
def test_excluding_only_unknown_items_gives_a_notice(model, exclude):
    with pytest.warns(Notice, match="nothing is excluded"):
        model.recommend(100, exclude=exclude)


@pytest.mark.parametrize("exclude", [[], {}, [7, 500], {100: [7], 101: [500]}])
def test_other_exclusions_give_none(model, exclude):
    assert len(model.recommend(100, n=2, exclude=exclude)) == 2


@pytest.fixture(params=["a\0{}", "a\ud800{}", "\udc80{}"], ids=["NUL", "surrogate", "escaped byte"])
def odd(request):
    """Turns numbers into texts that are distinct, and sort as the numbers do."""
    return lambda numbers: pd.Series([request.param.format(number) for number in numbers], dtype=object)


@pytest.mark.parametrize("dtype", [object, "string[python]"])
def test_odd_text_ids_stay_apart_in_a_model(small, small_fit, odd, dtype, tmp_path):
    frame = small.assign(user=odd(small["user"]).astype(dtype), item=odd(small["item"]).astype(dtype))
    RSVM(random_state=0).fit(frame).save(tmp_path / "odd.rsvm")
    model = RSVM.load(tmp_path / "odd.rsvm")
    assert model.users_.tolist() == odd(small_fit.users_).tolist()
    np.testing.assert_array_equal(model.predict_frame(frame)["estimate"], small_fit.predict_frame(small)["estimate"])
    found, expected = model.recommend(odd([101]), exclude=odd([503])), small_fit.recommend(101, exclude=503)
    assert found["item"].tolist() == odd(expected["item"]).tolist()
    model.update([(user, *odd([500]), 3) for user in odd([900, 901])]).remove(users=odd([100]))
    assert model.users_.tolist() == odd([*range(101, 140), 900, 901]).tolist()


def test_odd_text_ids_stay_apart_in_tables(odd):
    ids = odd([1, 2, 3, 1, 2, 3])
    pairs = pd.DataFrame({"user": ids, "item": range(6)})
    assert load_pairs(pairs)["user"].tolist() == ids.tolist()
    ratings = load_ratings(pairs, implicit=True)
    assert ratings.to_frame()["user"].tolist() == ids.tolist()
    assert match_ids(ids.to_numpy(), ratings.users).tolist() == ids.tolist()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        table = load_attributes(pd.DataFrame({"item": ids, "price": [1.0, 2, 3, 3, 4, 5], "brand": ids}))
    assert table.index.tolist() == table["brand"].tolist() == ids[:3].tolist()
    assert table["price"].tolist() == [2, 3, 4]


def test_odd_text_ids_stay_apart_in_json(odd, tmp_path):
    ids, path = odd([1, 2, 3]).tolist(), tmp_path / "data.json"
    path.write_text(json.dumps([{"user": user, "item": 7, "rating": 1 + at} for at, user in enumerate(ids)]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        assert len(load_ratings(path).users) == 3
        path.write_text(json.dumps({item: {"genre": f"kind {at}", "shop": "main"} for at, item in enumerate(ids)}))
        assert load_attributes(path)["genre"].tolist() == ["kind 0", "kind 1", "kind 2"]


def test_odd_text_ids_stay_apart_in_measures(odd):
    lists = pd.DataFrame({"user": odd([1, 1, 2, 2]), "rank": [1, 2, 1, 2], "item": odd([5, 6, 7, 5])})
    held_out = pd.DataFrame({"user": odd([1, 1, 2]), "item": odd([5, 7, 6])})
    found = ranking_metrics(lists, held_out, n=2, relevant=None, n_items=4)
    assert (found["precision"], found["recall"], found["catalogue_coverage"]) == (0.25, 0.25, 0.75)
