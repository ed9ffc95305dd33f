"""`recommend --ratings`, with made-up twins of the sites' exports."""

import json

import pytest

from lowrank_recsys import RSVM

LETTERBOXD = """Date,Name,Year,Letterboxd URI,Rating
2020-01-01,The Harbour,1999,https://example.org/a,5
2020-01-02,Night Train,2010,https://example.org/b,0.5
2020-01-03,Night Train,1980,https://example.org/c,3
2020-01-04,"Nowhere, Twice",2001,https://example.org/d,4
"""
IMDB = """Const,Your Rating,Date Rated,Title,Original Title,Title Type,IMDb Rating,Year
tt01,10,2020-01-01,Indian Summer,L'été indien,Movie,6.1,1990
tt02,4,2020-01-02,12,12,Movie,7.6,2007
"""
GOODREADS = """Book Id,Title,Author,My Rating,Average Rating,Original Publication Year
9,"The Harbour Lights (Harbours, #2)",A. Writer,2,4.1,2003
10,Night Train,B. Writer,0,3.9,1959
"""


@pytest.fixture
def export(tmp_path):
    def write(text):
        (tmp_path / "mine.csv").write_text(text, encoding="utf-8")
        return tmp_path / "mine.csv"

    return write


@pytest.mark.parametrize(
    ("text", "flags", "ratings", "unrated"),
    [
        (LETTERBOXD, [], {1: 5, 4: 1}, []),
        (LETTERBOXD, ["--rate", "9=2"], {1: 5, 4: 1, 9: 2}, []),
        (IMDB, [], {8: 5, 5: 1 + 4 / 3}, []),
        (GOODREADS, [], {2: 2}, [3]),
        ("title,rating\nThe Harbour,2\nThe Harbour,4\nNight Train,1\n", [], {1: 4}, []),
        ("title,rating\nThe Harbour,75\n", ["--scale", "0,100"], {1: 4}, []),
        ("item,rating\n12,4\n3,2\n", [], {12: 4, 3: 2}, []),
    ],
)
def test_an_export_gives_the_list_of_its_matched_and_rescaled_ratings(
    parsed, films, export, text, flags, ratings, unrated
):
    rows = parsed("recommend", films.model_file, "--ratings", export(text), "-n", 30, *flags)
    expected = films.model.recommend_for(ratings, n=30, exclude=unrated)
    assert [row["item"] for row in rows] == expected["item"].tolist()
    assert [row["estimate"] for row in rows] == pytest.approx(expected["estimate"].tolist())


BOOKS = """id,authors,title
1,Orla Venn,Winter Lanterns
2,Tobias Crake,"The Crossing (Agent Marl, #3)"
3,"Mira Holt, Inés Dórrow",The Salt Road
4,Pell Anders,Paper Junction
5,Jun Avery,Paper Junction
6,Cato Brill,"Low Tide (The Tides, #1)"
7,Una Frey,The Gift
"""
SHELF = """Book Id,Title,Author,My Rating
91,"Winter Lanterns (Frost Cycle, #1)",Hale Whitlock,5
92,"The Crossing (Shapeshifters, #15)",Bea Lumley,1
93,The Salt Road,Ines Dorrow,4
94,Paper Junction,Jun Avery Jr.,2
95,Low Tide (Tides #1),Cato Brill,3
96,The Gift,Una Whitlock,1
"""


@pytest.mark.parametrize(("has_authors", "ratings"), [(True, {3: 4, 5: 2, 6: 3}), (False, {3: 4, 6: 3, 7: 1})])
def test_a_namesake_by_another_author_is_no_match(cli, films, export, tmp_path, has_authors, ratings):
    (books := tmp_path / "books.csv").write_text(BOOKS if has_authors else BOOKS.replace("authors", "x"), "utf-8")
    outcome = cli("recommend", films.model_file, "--ratings", export(SHELF), "--items", books, "--json")
    expected = films.model.recommend_for(ratings)
    assert [row["estimate"] for row in json.loads(outcome.out)] == pytest.approx(expected["estimate"].tolist())
    assert "other books of the same name" in outcome.err and "by Hale Whitlock, unlike Winter Lanterns" in outcome.err
    assert ("authors are unchecked" in outcome.err) != has_authors


@pytest.mark.parametrize("flag", ["--items", "--item-features"])
def test_a_model_keeps_the_authors_that_it_was_fitted_with(cli, films, export, tmp_path, flag):
    (books := tmp_path / "books.csv").write_text(BOOKS, "utf-8")
    (more := tmp_path / "more.csv").write_text("id,author,title\n8,Ada Pike,Old Rope\n9,Ada Pike,New Rope\n")
    model = tmp_path / "books.rsvm"
    cli("fit", films.ratings_file, flag, books, "--output", model, "--n-sweeps", 10)
    cli("fit", films.ratings_file, "--items", more, "--update", model)
    cli("remove", model, "--item", 6)
    outcome = cli("recommend", model, "--ratings", export(SHELF + "97,Old Rope,Sam Orr,2\n"))
    assert "by Una Whitlock, unlike The Gift" in outcome.err and "by Sam Orr, unlike Old Rope" in outcome.err
    assert "Found 2 of the 7 rows" in outcome.err and "unchecked" not in outcome.err
    authors = RSVM.load(model)._authors
    assert authors[7] == "Una Frey" and 6 not in authors


def test_what_was_not_found_is_listed_beside_the_results(cli, films, export):
    outcome = cli("recommend", films.model_file, "--ratings", export(LETTERBOXD), "--json")
    assert "(2):\n  Night Train (1980)\n  Nowhere, Twice (2001)\n" in outcome.err
    assert "Found 2 of the 4 rows" in outcome.err
    assert len(json.loads(outcome.out)) == 10
    unclear = cli("recommend", films.model_file, "--ratings", export("title,rating\nThe Harbour,2\nNight Train,1\n"))
    assert "several items, so they are left out until they have a year (1):\n  Night Train" in unclear.err


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("title,rating\nThe Harbour,8\n", [], "--scale LOW,HIGH"),
        ("title,rating\nThe Harbour,8\n", ["--scale", "1,5"], "outside 1 to 5"),
        ("title,rating\nThe Harbour,8\n", ["--scale", "ten"], "--scale 1,10"),
        ("".join(f"{user % 2 + 1},{user + 1},4\n" for user in range(20)), [], "several people's"),
        ("title,rating\nNowhere,3\n", [], "such as Nowhere"),
        ("title,rating\nNight Train,3\n", [], "column called year"),
        ("Name,Year,Letterboxd URI\nThe Harbour,1999,a\n", [], "holds no ratings"),
    ],
)
def test_bad_input(refused, films, export, text, flags, message):
    assert message in refused("recommend", films.model_file, "--ratings", export(text), *flags)


def test_a_series_name_or_subtitle_may_differ_if_the_year_is_the_same(cli, parsed, films, export, tmp_path):
    titles = films.titles | {9: "Tides: Part V - The Salt Road (1980)", 10: "Ferry (1994)", 11: "Salt Mine (1975)"}
    films.model.save(tmp_path / "model", titles=titles)
    rows = "The Salt Road,1980,5\nFerry: The Crossing,1994,2\nThe Salt Road,1981,1\nMine,1975,1\n"
    arguments = "recommend", tmp_path / "model", "--ratings", export("title,year,rating\n" + rows)
    assert [row["item"] for row in parsed(*arguments)] == films.model.recommend_for({9: 5, 10: 2})["item"].tolist()
    told = cli(*arguments).err
    assert "Ferry: The Crossing (1994) as Ferry (1994) [item 10]" in told
    assert "left out (2):\n  The Salt Road (1981)\n  Mine (1975)\n" in told


def test_an_export_given_as_a_user_gets_the_flag_that_reads_it(cli, films, export):
    assert "--ratings" in cli("recommend", films.model_file, export(LETTERBOXD)).err
    assert "--ratings" not in cli("recommend", films.model_file, "z" * 300).err
