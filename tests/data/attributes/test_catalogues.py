"""Catalogues as they come: which column is the key, and how their numbers and lists are written."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, Notice
from lowrank_recsys.data import AttributeEncoder, load_attributes, load_titles
from lowrank_recsys.data._attributes.cells import parse_numbers

RATED = pd.Index(range(1, 21))


def csv(**columns):
    return io.StringIO(pd.DataFrame(columns).to_csv(index=False))


@pytest.fixture
def books():
    """A few of another site's ids fall among the rated ones by chance."""
    other = [7, 12, 3, *range(5000, 5017)]
    return {"id": RATED, "book_id": other, "title": [f"Tale {n}" for n in RATED], "genre": ["a", "b"] * 10}


def test_the_key_is_the_column_that_holds_the_rated_ids(books):
    right = dict(zip(RATED, books["title"], strict=True))
    with pytest.warns(Notice, match="'id', which has 20 of the 20 rated ones, not 'book_id', which has 3"):
        assert load_titles(csv(**books), like=([], RATED)).to_dict() == right
    for source in (csv(**books), load_attributes(csv(**books))):
        with pytest.warns(Notice, match="ids from column 'id'"):
            assert load_attributes(source, like=RATED)["title"].to_dict() == right
    assert load_titles(csv(**books), like=([], RATED), item="book_id")[7] == "Tale 1"
    assert load_attributes(csv(**books), like=RATED, id_column="book_id")["title"][7] == "Tale 1"


def test_a_fit_keys_its_attributes_by_its_ratings(books, tmp_path):
    (path := tmp_path / "books.csv").write_text(csv(**books).getvalue())
    ratings = [(user, item, 1 + (user + item) % 5) for user in range(6) for item in RATED]
    with pytest.warns(Notice):
        model = RSVM(item_features=path, n_sweeps=5, random_state=0).fit(ratings)
    assert model.items_.tolist() == RATED.tolist()


def test_two_columns_that_match_equally_get_a_notice(books):
    with pytest.warns(Notice, match="'book_id', which has 20 .* not 'id', which has 20"):
        assert load_titles(csv(**books | {"book_id": RATED[::-1]}), like=([], RATED))[20] == "Tale 1"


@pytest.mark.filterwarnings("error")
def test_new_items_and_row_numbers_keep_the_named_key():
    assert load_attributes(csv(item=[31, 32], brand_id=[4, 9]), like=RATED).index.tolist() == [31, 32]
    some = csv(index=range(1, 21), item=[*range(4, 21), 31, 32, 33], genre="a")
    assert load_attributes(some, like=RATED).index[0] == 4


@pytest.mark.parametrize(("role", "ids"), [("item", [101, 102, 103, 104]), ("user", [1, 2, 3])])
def test_a_table_of_both_sides_is_keyed_by_the_one_asked_for(role, ids):
    tags = csv(userId=1 + np.arange(12) % 3, movieId=101 + np.arange(12) % 4, tag=["slow", "warm"] * 6)
    with pytest.warns(Notice, match=f"several rows for each {role}"):
        assert load_attributes(tags, role).index.tolist() == ids


def test_a_first_column_that_repeats_is_no_key(books):
    with pytest.warns(Notice, match="'book_title', not 'cover'"):
        table = load_attributes(csv(cover=["soft", "hard"] * 10, book_title=books["title"], pages=range(100, 120)))
    assert table.index.tolist() == books["title"]


def test_json_from_ids_to_tags_or_titles():
    tags = {f"{n}": [n % 3, 5] for n in range(1200)}
    assert AttributeEncoder.fit(load_attributes(io.StringIO(json.dumps(tags)))).kinds == {"tags": "lists (3 values)"}
    assert load_titles(io.StringIO('{"7": "Up", "9": "Heat"}')).to_dict() == {7: "Up", 9: "Heat"}


def test_numbers_as_shops_write_them():
    texts = ["10,000+", "500+", "19M", "1.5k", "2 GB", "$3.2B"]
    assert parse_numbers(texts).tolist() == [10_000, 500, 19e6, 1500, 2e9, 3.2e9]
    assert parse_numbers(["5m", "12m"]).tolist() == [5, 12]


def test_an_earlier_models_numbers_keep_their_unit():
    bare = pd.DataFrame({"memory": [8, 16, 32, 64] * 3})
    encoder = AttributeEncoder.fit(bare)
    state = encoder.to_state()
    del state["features"][0][1]["in_full"]
    features = AttributeEncoder.from_state(state).transform(bare.astype(str) + " GB")
    assert (features != encoder.transform(bare)).nnz == 0


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("class:token_seq", ["Drama", "Drama War", "Crime War", "Crime"], "lists (3 values)"),
        ("shelves:token_seq", ["'Home Care', 'Pets'", "'Home Care'", "'Car Care'"], "lists (3 values)"),
        ("product_type_no", [3, 5, 8], "categories (3 values)"),
        ("shelf:token", [3, 5, 8], "categories (3 values)"),
        ("weight:float", [3, 5, 8], "numbers"),
        ("main_category", [3, 5, 8], "categories (3 values)"),
        ("Installs", ["10,000+", "500+", "1,000,000+"], "numbers"),
        ("Size", ["Varies", "19M", "Varies", "800k", "3M", "4.5M", "12M"], "numbers"),
        ("Fit", ["one size", "36", "38"], "categories (3 values)"),
    ],
)
def test_how_a_column_is_read(name, values, kind):
    table = load_attributes(csv(**{"item_id:token": range(42), name: np.resize(values, 42)}))
    assert AttributeEncoder.fit(table).kinds == {name: kind}


@pytest.mark.parametrize("command", ["fit", "evaluate"])
def test_the_commands_name_both_columns_when_they_key_a_table_by_the_rated_ids(cli, table, tmp_path, command):
    table.to_csv(ratings := tmp_path / "stars.csv", index=False)
    rows = "".join(f"{9000 + item},{item},{'ab'[item % 2]}\n" for item in range(101, 115))
    (books := tmp_path / "books.csv").write_text("book_id,work_id,genre\n" + rows)
    flags = {"fit": ["--output", tmp_path / "model", "--n-sweeps", 10], "evaluate": ["--folds", 2]}[command]
    outcome = cli(command, ratings, "--item-features", books, *flags)
    assert outcome.code == 0 and outcome.err.count("Took the ids") == 1
    assert "from column 'work_id', which has 14 of the 14 rated ones, not 'book_id'" in outcome.err


@pytest.mark.parametrize("first", ["rank", "Description"])
def test_the_key_may_have_any_name(first, books):
    ids = RATED + 500
    columns = {"rank": {"rank": RATED, "title": books["title"]}, "Description": {"Description": books["title"]}}[first]
    columns |= {"group": books["genre"], "EAN": ids}
    with pytest.warns(Notice, match="ids from column 'EAN'"):
        assert load_attributes(csv(**columns), like=ids).index.tolist() == ids.tolist()
    with pytest.warns(Notice, match="ids from column 'EAN'"):
        assert load_titles(csv(**columns), like=([], ids)).to_dict() == dict(zip(ids, books["title"], strict=True))


def test_a_rank_that_counts_the_rows_is_no_key(books):
    assert load_attributes(csv(item=RATED + 15, rank=RATED, genre=books["genre"]), like=RATED).index[0] == 16


def test_a_category_is_neither_the_key_nor_silently_the_title(books):
    assert load_titles(csv(title=books["title"], genre=books["genre"], ref=RATED))[1] == "Tale 1"
    assert load_titles(csv(id=RATED, genre=books["genre"], text=books["title"]))[1] == "Tale 1"
    with pytest.warns(Notice, match="many items share"):
        load_titles(csv(id=RATED, genre=books["genre"]))


def test_tags_are_never_keyed_by_their_users():
    users, items, tags = 1 + np.arange(12) % 3, 101 + np.arange(12) % 4, ["slow", "warm"] * 6
    without_header = "".join(f"{a}::{b}::{c}::1200000000\n" for a, b, c in zip(users, items, tags, strict=True))
    for source in (csv(userID=users, bookmarkID=items, tag=tags), io.StringIO(without_header)):
        with pytest.warns(Notice):
            assert load_attributes(source).index.tolist() == [101, 102, 103, 104]


def test_json_from_ids_to_records_or_to_as_many_tags_each():
    records = {"7": {"title": "Up", "tags": ["air"]}, "9": {"title": "Heat", "tags": ["crime"]}}
    assert load_titles(io.StringIO(json.dumps(records))).to_dict() == {7: "Up", 9: "Heat"}
    assert load_attributes(io.StringIO('{"up": ["a", "b"], "heat": ["b", "c"]}')).index.tolist() == ["up", "heat"]


def test_items_that_are_rated_by_title_are_keyed_by_it(books):
    with pytest.warns(Notice, match="ids from column 'title'"):
        assert load_titles(csv(**books), like=([], books["title"]))["Tale 3"] == "Tale 3"
