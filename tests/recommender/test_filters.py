"""`where`, `at_most`, `candidates` and `exclude`, held against pandas, on every method that lists items."""

import copy
import io
import pickle
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from lowrank_recsys import RSVM, InputError, Notice, load_ratings
from lowrank_recsys.data import load_attributes

pytestmark = pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")

METHODS = {
    "users": lambda model, **options: model.recommend([1, 2, 3, "nobody"], **options),
    "next basket": lambda model, **options: model.recommend([1, 2, 3], include_rated=True, **options),
    "buy again": lambda model, **options: model.recommend([1, 2, 3], include_rated="only", **options),
    "session": lambda model, **options: model.recommend_for([5, 90], **options),
    "together": lambda model, **options: model.picked_with([5, 90], **options),
    "similar": lambda model, **options: model.similar_items([5, 90], **options),
}
CONDITIONS = [
    ({"category": "dairy"}, "category == 'Dairy'"),
    (
        {"brand": ["Pennywick", "Goldthorpe"], "price": (None, 3.99)},
        "brand in ['Pennywick', 'Goldthorpe'] & price <= 3.99",
    ),
    ({"price": (1000, None)}, "price > 1000"),
]


@pytest.fixture(scope="module")
def products():
    return load_attributes("demo-shop")


@pytest.fixture(scope="module")
def grocer(products):
    return RSVM(random_state=0, target="buy", item_features=products).fit("demo-shop")


@pytest.fixture(scope="module")
def films():
    return RSVM(random_state=0, n_sweeps=20, item_features="demo").fit("demo")


@pytest.fixture(scope="module")
def listed():
    """Fit a model to items 0 to 11 with these columns of attributes."""
    clicks = load_ratings([(user, (user + step) % 12) for user in range(12) for step in range(3)], implicit=True)

    def fit(**columns):
        return RSVM(random_state=0, item_features=pd.DataFrame(columns).rename_axis("item")).fit(clicks)

    return fit


def meeting(model, **where):
    return sorted(model.recommend("nobody", 1000, where=where)["item"])


def by_list(frame):
    owners = frame.get("user", frame.get("similar_to", pd.Series(0, frame.index)))
    return [part["item"].tolist() for _, part in frame.groupby(owners, sort=False)]


def capped(items, values_of, most, n):
    counts, kept = Counter(), []
    for item in items:
        if all(counts[value] < most[value[0]] for value in values_of(item)):
            counts.update(values_of(item))
            kept.append(item)
    return kept[:n]


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
@pytest.mark.parametrize(("where", "query"), CONDITIONS)
def test_a_filtered_list_is_the_list_of_those_candidates(grocer, products, method, where, query):
    wanted = products.query(query).index
    filtered = method(grocer, where=where)
    assert set(filtered["item"]) <= set(wanted)
    assert_frame_equal(filtered, method(grocer, candidates=wanted))
    assert_frame_equal(filtered, method(grocer, exclude=products.index.difference(wanted)))


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_caps_skip_down_the_whole_ranking(grocer, products, method):
    most, cheap = {"brand": 2, "category": 1}, {"price": (None, 8)}

    def values_of(item):
        return [(name, products.loc[item, name]) for name in most]

    expected = [capped(items, values_of, most, 8) for items in by_list(method(grocer, n=1000, where=cheap))]
    # So long a list has every item among its candidates, as the whole ranking has.
    assert by_list(method(grocer, n=150, where=cheap, at_most=most)) == expected


def test_a_cap_finds_items_far_below_the_first_candidates(made_up):
    clicks = load_ratings(made_up(200, 600, 0.05)[["user", "item"]], implicit=True)
    table = pd.DataFrame({"maker": "large"}, index=pd.Index(clicks.items, name="item"))
    table.loc[clicks.frame["item"].value_counts().index[-2:], "maker"] = ["small", "tiny"]
    model = RSVM(random_state=0, item_features=table).fit(clicks)
    lists = model.recommend(model.users_[:20], 5, include_rated=True, at_most={"maker": 1})
    assert lists.groupby("user")["item"].agg(lambda items: table["maker"][items].nunique()).tolist() == [3] * 20
    assert len(lists) == 60 and lists.groupby("user")["score"].is_monotonic_decreasing.all()


@pytest.mark.parametrize("rank_by", ["chance", "rating"])
def test_an_item_with_several_values_counts_for_each(films, rank_by):
    table = load_attributes("demo")
    genres = table["genres"].str.split("|")
    wanted = genres.index[genres.map(lambda own: "Drama" in own) & table["year"].between(1970, 1990)]
    filtered = films.recommend([1, 2], rank_by=rank_by, where={"genres": "Drama", "year": (1970, 1990)})
    assert_frame_equal(filtered, films.recommend([1, 2], rank_by=rank_by, candidates=wanted))
    whole = films.recommend(1, 400, rank_by=rank_by)["item"]
    expected = capped(whole, lambda item: [("genres", genre) for genre in genres[item]], {"genres": 1}, 400)
    assert films.recommend(1, 400, rank_by=rank_by, at_most={"genres": 1})["item"].tolist() == expected


def test_each_way_of_writing_an_attribute(listed):
    model = listed(
        tags=[["a", "b"], ["b"], []] * 4,
        quoted=["['x, y', 'z']", '["z"]', "[{'id': 1, 'name': 'w'}]"] * 4,
        price=["$1.50", "$2", None, "$10"] * 3,
        small=np.float32([19.99, 20.5] * 6),
        stocked=[True] * 12,
        day=["2024-01-31", "2024-02-01", "2024-03-01"] * 4,
        code=["007", "7"] * 6,
        city=["Zürich", "ZÜRICH", "__import__('os')"] * 4,
    )
    assert meeting(model, tags="a") == meeting(model, quoted="x, y") == [0, 3, 6, 9]
    assert meeting(model, quoted="w") == meeting(model, city="__import__('os')") == [2, 5, 8, 11]
    assert meeting(model, price=(1.5, 2)) == [0, 1, 4, 5, 8, 9]
    assert meeting(model, small=19.99) == meeting(model, code="007") == [0, 2, 4, 6, 8, 10]
    assert len(meeting(model, stocked=True)) == len(meeting(model, stocked="true")) == 12
    assert meeting(model, day=("2024-01-31", pd.Timestamp("2024-02-01"))) == meeting(model, city="zürich")
    assert meeting(model, tags=[]) == []
    assert len(model.recommend("nobody", 12, at_most={"price": 1})) == 3 + 3  # a blank is no value


def test_amounts_in_several_units_are_not_compared_by_their_digits(listed):
    model = listed(size=["19M", "500k", "2M"] * 4, memory=["16 GB", "8 GB"] * 6)
    assert meeting(model, memory=(10, None)) == [0, 2, 4, 6, 8, 10]
    assert meeting(model, size="500k") == [1, 4, 7, 10]
    with pytest.raises(InputError, match="plain numbers"):
        meeting(model, size=(100, None))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"catgory": "Dairy"}}, "no attribute 'catgory'. Did you mean 'category'"),
        ({"where": {"category": ["Pets", "Diary"]}}, "No item has 'Diary'.*Did you mean 'Dairy'"),
        ({"where": {"category": "?"}}, "There are: '.* and more"),
        ({"where": {"price": 2.5}}, "The nearest are .*2.49"),
        ({"where": {"price": "cheap"}}, "holds numbers"),
        ({"where": {"price": (5, 2)}}, "low end first"),
        ({"where": {"price": (1, 2, 3)}}, r"\(low, high\)"),
        ({"where": {"price": {"low": 1}}}, "a value, a list"),
        ({"where": {"brand": ("Pennywick", "Goldthorpe")}}, "give a list"),
        ({"where": "price < 3"}, "takes a mapping"),
        ({"at_most": {"brands": 2}}, "Did you mean 'brand'"),
        ({"at_most": {"brand": 0}}, "whole number"),
    ],
)
def test_a_bad_filter_says_what_is_near(grocer, options, message):
    with pytest.raises(InputError, match=message):
        grocer.recommend(1, **options)


def test_what_cannot_be_filtered_is_refused(listed, demo_model):
    model = listed(about=[f"{'long story ' * 20}{at}" for at in range(12)], price=["1,234", "5"] * 6)
    with pytest.raises(InputError, match="long text"):
        meeting(model, about="story")
    with pytest.raises(InputError, match="plain numbers"):
        meeting(model, price=(1, 2))
    with pytest.raises(InputError, match=r"has none.*item_features"):
        meeting(demo_model, genres="Drama")


def test_values_follow_updates_removals_and_storage(listed):
    model = listed(colour=["red", "blue"] * 5 + ["red", "heliotrope"], price=[*range(100, 89, -1), 4321.125])
    model.update([(0, 20)], item_features=pd.DataFrame({"item": [0, 21], "colour": ["Green", "RED"], "price": [5, 6]}))
    model.remove(items=[11, 2])
    model.save(file := io.BytesIO())
    stored = file.getvalue()
    assert b"heliotrope" not in stored and np.float64(4321.125).tobytes() not in stored
    for twin in (model, RSVM.load(io.BytesIO(stored)), pickle.loads(pickle.dumps(model))):
        assert meeting(twin, colour="red") == [4, 6, 8, 10, 21]
        assert meeting(twin, colour="green") == [0] and meeting(twin, price=(None, 6)) == [0, 21]
        with pytest.raises(InputError, match="No item has"):
            meeting(twin, colour="heliotrope")


def test_an_old_file_gets_its_values_from_a_whole_table_only():
    model = RSVM.load(Path(__file__).parent / "version-2" / "clicks.rsvm")
    columns = model.attributes_.query("side == 'item'")["column"].tolist()
    table = pd.DataFrame({columns[0]: np.where(np.arange(len(model.items_)) < 3, "new", "old")}, model.items_)
    for partly in (model, copy.copy(model).update(item_features=table[:3])):
        with pytest.raises(InputError, match=r"did not keep.*--item-features"):
            meeting(partly, **{columns[0]: "new"})
    assert meeting(model.update(item_features=table), **{columns[0]: "new"}) == sorted(model.items_[:3])


def test_new_rows_that_are_no_longer_numbers_are_blank_to_filters():
    model = RSVM(item_features="demo-shop", random_state=0).fit("demo-shop")
    with pytest.warns(Notice, match="'price' held numbers"):
        model.update(item_features=pd.DataFrame({"item": [901, 902], "price": ["1,299", "2,499"]}))
    assert {901, 902} <= set(model.items_)
    assert meeting(model, price=(0, None)) == sorted(set(model.items_) - {901, 902})
