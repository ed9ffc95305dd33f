import io
import json
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from lowrank_recsys import InputError, Notice, load_ratings
from lowrank_recsys.data import check_attribute_ids, load_attributes
from lowrank_recsys.data._attributes import reading

pytestmark = pytest.mark.filterwarnings("error")

FILMS = pd.DataFrame(
    {"genres": ["Drama|War", "Comedy", None], "minutes": [95.5, None, 120]}, pd.Index([3, 7, 11], name="item")
)
U_ITEM = (
    "1|The Salt Road (1994)|01-Jan-1994||http://films.example/1|0|1|0|0|0|0|0|0|1|0|0|0|0|0|0|0|0|0|0\n"
    "2|Café, The (1961) (V)|12-Mar-1961||http://films.example/2|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|1\n"
    "3|unknown||||1|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0|0\n"
)
U_USER = "1|31|F|baker|01234\n2|58|M|pilot|98765\n3|19|M|baker|T8H1N\n"


def from_text(text, role="item", **options):
    return load_attributes(io.StringIO(text), role, **options)


def as_dict(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("index")


@pytest.mark.parametrize(
    "source",
    [
        FILMS,
        FILMS.rename_axis(None),
        FILMS.reset_index(),
        FILMS.reset_index()[["genres", "minutes", "item"]].set_axis([9, 4, 6]),
        FILMS.rename_axis("movieId").reset_index(),
        FILMS.rename_axis("catalogue_no").reset_index(),
        FILMS.to_dict("index"),
        FILMS.to_json(),
        FILMS.reset_index().to_json(),
        FILMS.to_json(orient="index"),
        FILMS.to_csv(),
        FILMS.to_csv(sep=";", decimal=",", na_rep="n/a"),
        FILMS.reset_index().to_csv(),
        FILMS.rename_axis("thing").reset_index().to_csv(),
        FILMS.rename_axis(None).to_csv(),
        FILMS.reset_index()[["minutes", "item", "genres"]].to_csv(index=False),
        FILMS.reset_index().to_json(orient="records", lines=True),
    ],
)
def test_every_form_of_a_table_gives_the_same_frame(source):
    frame = from_text(source) if isinstance(source, str) else load_attributes(source)
    assert as_dict(frame[list(FILMS)]) == as_dict(FILMS)
    assert as_dict(load_attributes(frame)) == as_dict(frame)


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("artist_id,track_id,tempo\n5,1,90\n5,2,100\n6,3,90\n", [1, 2, 3]),
        ("id,artist_id,tempo\n1,5,90\n2,5,100\n3,6,90\n", [1, 2, 3]),
        ("id,item_id,tempo\n1,5,90\n2,6,100\n3,7,90\n", [5, 6, 7]),
        ("thing,imdb_id,tempo\n1,5,90\n2,6,100\n3,7,90\n", [1, 2, 3]),
        (",colour,tempo\n0,red,90\n1,red,100\n2,blue,90\n", [0, 1, 2]),
        ("sku,shelf1\nA7,toys\nB8,food\n", ["A7", "B8"]),
        ("007,toys\n008,food\n", ["007", "008"]),
    ],
)
def test_the_column_of_ids_is_found(text, ids):
    assert from_text(text).index.tolist() == ids


def test_the_column_of_ids_can_be_given():
    text = "item,code,colour\n1,a,red\n2,b,blue\n"
    assert from_text(text, id_column="code").index.tolist() == from_text(text, id_column=1).index.tolist() == ["a", "b"]
    with pytest.raises(InputError, match="must be one of 'item', 'code', 'colour'"):
        from_text(text, id_column="key")


def test_row_numbers_are_not_taken_for_ids_in_silence():
    with pytest.warns(Notice, match="row numbers from 0 were taken as ids"):
        assert load_attributes(FILMS.reset_index(drop=True)).index.tolist() == [0, 1, 2]


def test_u_item_gets_names_a_list_of_genres_and_a_year(tmp_path):
    (tmp_path / "u.item").write_bytes(U_ITEM.encode("latin-1"))
    films = as_dict(load_attributes(tmp_path / "u.item"))
    first = {"title": "The Salt Road (1994)", "release_date": "01-Jan-1994", "genres": "Action|Drama", "year": 1994}
    assert films[1] == first
    assert [(film["genres"], film["year"]) for film in films.values()][1:] == [("Western", 1961), ("unknown", None)]


def test_the_other_movielens_files_get_their_names():
    films = from_text("1::Salt Road, The (1994)::Drama|War\n2::Kettle: Part 2 (2001)::Comedy\n")
    assert as_dict(films)[2] == {"title": "Kettle: Part 2 (2001)", "genres": "Comedy", "year": 2001}
    assert as_dict(from_text(U_USER, "user"))[1] == {"age": 31, "gender": "F", "occupation": "baker", "zip": "01234"}
    people = from_text("1::F::25::10::48067\n2::M::56::16::70072\n", "user")
    assert (people["age"].tolist(), people["occupation"].dtype) == ([25, 56], "category")


@pytest.mark.parametrize(("text", "role"), [(U_ITEM, "item"), (U_USER, "user")], ids=["u.item", "u.user"])
def test_movielens_files_keep_their_names_after_a_spreadsheet_has_saved_them(text, role):
    empty_row = "|" * text.splitlines()[0].count("|") + "\n"
    for saved in (text.replace("\n", "|\n"), text + empty_row, text.replace("|1|", "|1.0|")):
        with warnings.catch_warnings(action="ignore", category=Notice):
            pd.testing.assert_frame_equal(from_text(saved, role), from_text(text, role))


def test_an_archive_gives_each_role_its_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "set.zip", "w") as archive:
        for name, text in {"u.item": U_ITEM, "u.user": U_USER, "u.data": "1\t1\t5\t0\n"}.items():
            archive.writestr(f"set/{name}", text)
    assert "genres" in load_attributes(tmp_path / "set.zip", "item")
    assert "age" in load_attributes(tmp_path / "set.zip", "user")


def test_a_named_set_brings_attributes_for_its_own_ids():
    ratings = load_ratings("demo")
    assert set(ratings.items) <= set(load_attributes("demo", "item").index)
    assert set(ratings.users) <= set(load_attributes("demo", "user").index)
    with pytest.raises(InputError, match="has no user attributes"):
        load_attributes("movielens-small", "user")


def test_of_a_repeated_id_the_last_row_stays():
    with pytest.warns(Notice, match="several rows for 1 item: '2'. The last stays"):
        assert from_text("item,colour\n1,red\n2,blue\n2,green\n3,red\n")["colour"].tolist() == ["red", "green", "red"]


def test_a_long_table_is_gathered_into_lists():
    with pytest.warns(Notice, match="gathered in lists"):
        frame = from_text("item,name,tag_id,weight\n1,a,7,1\n2,b,8,5\n1,a,9,2\n2,b,,7\n")
    assert as_dict(frame) == {
        1: {"name": "a", "tag_id": ["7", "9"], "weight": 1.5},
        2: {"name": "b", "tag_id": ["8"], "weight": 6},
    }


@pytest.mark.parametrize("blank", ["", "NaN", "n/a"])
def test_a_row_without_an_id_is_left_out_with_a_notice(blank):
    with pytest.warns(Notice, match="Left out 1 row with no item id"):
        assert from_text(f"item,colour\n1,red\n{blank},blue\n3,red\n").index.tolist() == [1, 3]


def test_among_words_an_id_that_looks_blank_stays():
    assert from_text("item,coast\nZA,long\nNA,dry\n").index.tolist() == ["ZA", "NA"]


def test_columns_of_one_name_both_stay_and_a_final_separator_makes_no_column():
    assert list(from_text("item,tag,tag,\n1,a,b,\n2,c,d,\n")) == ["tag", "tag (2)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("item\n1\n2\n", "holds no attributes"),
        ("item,colour\n", "holds no attributes"),
        (json.dumps([{"item": None, "colour": "red"}] * 2), "holds no item ids"),
        ("user,item,rating\n1,1,5\n2,1,4\n1,2,3\n2,2,1\n", "look like ratings"),
        ("1,1,5\n2,1,4\n1,2,3\n2,2,1\n", "look like ratings"),
    ],
)
def test_a_table_that_holds_no_attributes_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        from_text(text)


@pytest.mark.parametrize("matrix", [np.eye(3), sparse.eye_array(3)])
def test_a_matrix_is_refused_for_having_no_ids(matrix):
    with pytest.raises(InputError, match="has no item ids"):
        load_attributes(matrix)


def test_parquet_keeps_lists_and_an_index_without_a_name(tmp_path):
    pytest.importorskip("pyarrow")
    pd.DataFrame({"tags": [["a", "b"], ["b"], []]}, [3, 7, 20]).to_parquet(tmp_path / "tags.parquet")
    assert load_attributes(tmp_path / "tags.parquet")["tags"].map(list).to_dict() == {3: ["a", "b"], 7: ["b"], 20: []}


def test_a_table_past_the_limits_is_refused(monkeypatch):
    with pytest.raises(InputError, match="limit"):
        load_attributes(pd.DataFrame(np.zeros((2, reading.MOST_COLUMNS + 1))).add_prefix("tag ").rename_axis("item"))
    monkeypatch.setattr(reading, "MOST_CELLS", 8)
    with pytest.raises(InputError, match="limit"):
        from_text(FILMS.to_csv())


def test_ids_that_mostly_fail_to_match_are_an_error_with_examples():
    with pytest.raises(InputError, match=r"Only 1 of the 3 .* such as 'tt02', 'tt03', and the ratings such as 2, 3\."):
        check_attribute_ids(pd.Index(["1", "tt02", "tt03"]), pd.Index([1, 2, 3]), "item")


def test_a_large_catalogue_passes_and_a_small_one_gets_a_notice():
    check_attribute_ids(pd.Index(map(str, range(5000))), pd.Index(range(20)), "item")
    with pytest.warns(Notice, match="97 of 100 rated users have no attributes, such as 3, 4, 5, 6"):
        check_attribute_ids(pd.Index(range(3)), pd.Index(range(100)), "user")
