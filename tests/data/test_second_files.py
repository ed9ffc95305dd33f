"""Pairs, titles and test files, whose ids must line up with a first file's."""

import io
import shutil

import pandas as pd
import pytest

from lowrank_recsys import InputError, Notice
from lowrank_recsys.data import find_titles, load_pairs, load_titles, match_ids


def test_match_ids():
    assert match_ids(["196", "007", "abc", 5], pd.Index([196])).tolist() == [196, "007", "abc", 5]
    assert match_ids(pd.Index([196, 7]), pd.Index(["196", "007"])).tolist() == ["196", "7"]
    assert match_ids([1, "2", "3"], pd.Index(["1", 2, 3, "3"])).tolist() == ["1", 2, "3"]


def test_second_file_lines_up_either_way(load):
    integers, mixed = "1,5,1\n10,6,2\n2,5,3\n", "1,5,1\nabc,6,2\n"
    assert load(mixed, like=load(integers)).frame.user.tolist() == [1, "abc"]
    assert load(integers, like=load(mixed)).frame.user.tolist() == ["1", "10", "2"]


@pytest.mark.parametrize(
    "text",
    ["1,007\n2,8\n1,007", "item;user\n007;1\n8;2\n007;1\n", "1 007 5\n2 8 4\n1 007 3\n", "007:\n1\n8:\n2\n007:\n1\n"],
)
def test_pairs_keep_order_and_repeats(text):
    assert load_pairs(io.StringIO(text)).to_numpy().tolist() == [[1, "007"], [2, "8"], [1, "007"]]


def test_pairs_of_text_and_bad_pairs():
    assert len(load_pairs(io.StringIO("user1,item1\nuser2,item2\n"))) == 2
    assert load_pairs(io.StringIO("1,2\nx,3\n"), like=([1], ["2"])).to_numpy().tolist() == [[1, "2"], ["x", "3"]]
    with pytest.warns(Notice, match="1 row.*line 2"):
        load_pairs(io.StringIO("1,2\n,3\n"))
    with pytest.raises(InputError, match="no item column"):
        load_pairs(io.StringIO("1\n2\n"))


TITLES = {1: "Café, The (1995)", 2: "1984"}
ITEM_FILES = {
    "u.item": "1|Café, The (1995)|01-Jan-1995||http://x|0|1\n2|1984|01-Jan-1984||http://y|1|0\n".encode("latin-1"),
    "movies.dat": "1::Café, The (1995)::Drama|War\n2::1984::Drama\n".encode("latin-1"),
    "movies.csv": 'movieId,title,genres\n1,"Café, The (1995)",Drama|War\n2,1984,Drama\n'.encode(),
    "names.tsv": "year\tname\tid\n1995\tCafé, The (1995)\t1\n1984\t1984\t2\n".encode(),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ITEM_FILES)
def test_item_files(name, tmp_path):
    (tmp_path / name).write_bytes(ITEM_FILES[name])
    assert load_titles(tmp_path / name).to_dict() == TITLES
    assert load_titles(tmp_path / name, like=([], ["1", "x"])).index.tolist() == ["1", "2"]


def test_titles_with_bare_commas_and_quotes():
    assert load_titles(io.StringIO("1,2003,Up, Up\n2,2004,It\n3,NULL,Big\n")).tolist() == ["Up, Up", "It", "Big"]
    assert load_titles(io.StringIO('1::"Big" Cats::A\n'))[1] == '"Big" Cats'


def test_conflicting_titles_and_no_titles(table):
    with pytest.warns(Notice, match="several titles for 1 item"):
        assert load_titles(io.StringIO("id,title\n1,Up\n1,It\n2,Big\n2,Big\n")).tolist() == ["Up", "Big"]
    with pytest.raises(InputError, match="no id and title"):
        load_titles(table)


def test_titles_are_found_with_movielens_files(tmp_path):
    folder = tmp_path / "ml"
    folder.mkdir()
    for name in ("ratings.dat", "other.csv"):
        (folder / name).write_text("1::1::5\n")
    assert find_titles(folder) is None
    (folder / "movies.dat").write_bytes(ITEM_FILES["movies.dat"])
    for source in (folder, folder / "ratings.dat", shutil.make_archive(tmp_path / "set", "zip", tmp_path, "ml")):
        assert find_titles(source).to_dict() == TITLES
    assert find_titles(folder / "other.csv") is None
