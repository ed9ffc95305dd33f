"""One person's export, in made-up twins of the three sites' files."""

import io
import shutil

import pandas as pd
import pytest

from lowrank_recsys import InputError, Notice, load_ratings
from lowrank_recsys.data import load_personal_ratings

EXPORTS = {
    "Letterboxd": """Date,Name,Year,Letterboxd URI,Rating
2024-01-01,"Salt, The",1990,https://example.invalid/a,4.5
2024-01-02,1984,,https://example.invalid/b,
""",
    "IMDb": """Const,Your Rating,Date Rated,Title,Original Title,Title Type,IMDb Rating,Year,Num Votes,Directors
tt0000001,9,2024-01-01,"Salt, The",Le Sel,Movie,6.1,1990,5000,Ode
tt0000002,,2024-01-02,1984,1984,Movie,7.2,,300,Pym
""",
    "Goodreads": '''Book Id,Title,Author,ISBN,My Rating,Average Rating,Binding,Original Publication Year,My Review
11,"Salt, The",Ode,"=""000000001X""",4,3.91,Paper,1990,"Good,
twice"
12,1984,Pym,"=""""",0,4.20,Paper,,
''',
}


def personal(text):
    return load_personal_ratings(io.StringIO(text))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("site", "rating", "top"), [("Letterboxd", 4.5, 5), ("IMDb", 9, 10), ("Goodreads", 4, 5)])
def test_a_sites_export(site, rating, top):
    frame, scale, found = personal(EXPORTS[site])
    assert (found, scale[1]) == (site, top)
    assert frame[["title", "year", "rating"]].fillna(-1).to_numpy().tolist() == [
        ["Salt, The", 1990, rating],
        ["1984", -1, -1],
    ]
    with pytest.raises(InputError, match=f"{site}.*recommend"):
        load_ratings(io.StringIO(EXPORTS[site]))


def test_exports_joined_with_a_user_column_are_ratings(load):
    joined = pd.read_csv(io.StringIO(EXPORTS["Goodreads"])).assign(user_id=[1, 2])
    assert load(joined, rating="My Rating").items.tolist() == [11, 12]
    with pytest.raises(InputError, match="several users"):
        load_personal_ratings(joined)


def test_a_second_spelling():
    assert personal(EXPORTS["IMDb"]).frame.original_title[0] == "Le Sel"


@pytest.mark.parametrize("kind", ["TV Episode", "tvEpisode", "Video Game", "Podcast Series"])
def test_episodes_and_games_are_left_out(kind):
    with pytest.warns(Notice, match="1 row of episodes.*'1984'"):
        assert personal(EXPORTS["IMDb"].replace("1984,Movie", f"1984,{kind}")).frame.title.tolist() == ["Salt, The"]
    with pytest.raises(InputError, match="only episodes and games"):
        personal(EXPORTS["IMDb"].replace("Movie", kind))


@pytest.mark.parametrize("given", ["export.zip", "export", "export/ratings.csv"])
def test_watched_films_follow_the_rated_ones(given, tmp_path):
    (folder := tmp_path / "export").mkdir()
    (folder / "ratings.csv").write_text(EXPORTS["Letterboxd"])
    (folder / "watched.csv").write_text('Name,Year,Letterboxd URI\n"Salt, The",1990,a\nUp,2009,c\n')
    (folder / "watchlist.csv").write_text("Name,Year,Letterboxd URI\nHeat,1995,d\n")
    (folder / "deleted").mkdir()
    (folder / "deleted" / "watched.csv").write_text("Name,Year,Letterboxd URI\nGone,2012,e\n")
    shutil.make_archive(folder, "zip", folder)
    frame = load_personal_ratings(tmp_path / given).frame
    assert frame[["title", "rating"]].fillna(-1).to_numpy().tolist() == [["Salt, The", 4.5], ["1984", -1], ["Up", -1]]


@pytest.mark.parametrize("text", ["title,rating\nUp,4.5\nIt,2\n", "Stars;Film\n4,5;Up\n2;It\n", "Up,4.5\nIt,2\n"])
def test_any_table_of_titles(text):
    frame, scale, site = personal(text)
    assert frame[["title", "rating"]].to_numpy().tolist() == [["Up", 4.5], ["It", 2]] and scale is site is None


def test_ids_and_a_list_without_ratings():
    assert personal("movieId,rating\n7,4\n").frame[["item", "rating"]].to_numpy().tolist() == [["7", 4]]
    watched = personal("Date,Name,Year,Letterboxd URI\n2024-01-01,Up,2009,x\n").frame
    assert watched.title.tolist() == ["Up"] and watched.rating.isna().all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (EXPORTS["Letterboxd"].replace("4.5", "9"), "'9' of 'Salt, The' is off Letterboxd's scale"),
        ("title,rating\nUp,good\n", "'good' of 'Up' is not a number"),
        ("title,rating\n,4\n,5\n", "no titles"),
        ("rating\n4\n5\n", "no titles"),
        ("day,rating\n1,2\n", "no titles"),
        ("title,rating\n", "no ratings"),
    ],
)
def test_an_unusable_export_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        personal(text)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("heading", ["", "Title\n", "film\n"])
@pytest.mark.parametrize(
    "titles",
    [
        ["Harbour", "Harbours", "The Kettle"],
        ["Copper Moon", "Salt Road", "The Game"],
        ["Copper Moon 2", "Salt Road 2049", "Up"],
        ["Harbour", "Salt, The", "Kettle", "Orchard", "Moon"],
        ["The Salt Book"],
    ],
)
def test_a_bare_list_of_titles(heading, titles):
    frame = personal(heading + "\n".join(titles) + "\n").frame
    assert frame.title.tolist() == titles and frame.rating.isna().all()


def test_ids_and_ratings_apart_by_a_space():
    assert personal("7 4.5\n12 2\n").frame[["item", "rating"]].to_numpy().tolist() == [["7", 4.5], ["12", 2]]
