"""Made-up twins of public files whose names or contents could mislead, and the advice that comes with a refusal."""

import ast
import re

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import InputError

PEOPLE = ["Ansa", "Brin", "Coro", "Dael", "Evik", "Fenn", "Gavo", "Hesk", "Ilma", "Joss"]
FILMS = ["Copper Moon", "Far Harbour", "Salt Road", "Blue Kettle", "Quiet Orchard"]
MISLEADING = ["Star Harbour", "The Salt Book", "Stars", "Game", "Player", "Source Code", "Time", "The Score", "Note"]


def triples(frame):
    return sorted(map(tuple, frame.iloc[:, :3].to_numpy().tolist()))


def read(ratings):
    return triples(ratings.to_frame())


def advice(message):
    """Each set of keywords that a message spells out in full."""
    found = re.findall(r"((?:\w+=(?:'[^']*'|\w+)(?:, )?)+) \(--", str(message))
    return [
        {word.arg: ast.literal_eval(word.value) for word in ast.parse(f"f({text})").body[0].value.keywords}
        for text in found
    ]


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def long(rng):
    """Sixty ratings by ten users of twelve items, sorted by user, by item or not at all."""
    cells = rng.choice(120, 60, replace=False)
    frame = pd.DataFrame({"user": cells // 12 + 1, "item": cells % 12 + 101, "rating": rng.integers(1, 6, 60)})
    order = [["user"], ["item"], []][rng.bit_generator.seed_seq.entropy]
    return frame.sort_values(order, ignore_index=True) if order else frame


@pytest.fixture
def grid(rng):
    return pd.DataFrame(rng.integers(1, 6, (len(PEOPLE), len(FILMS))), index=PEOPLE, columns=FILMS)


def melted(grid):
    return triples(grid.stack().dropna().reset_index())


@pytest.mark.parametrize("corner", ["user", "Name", ""])
def test_words_in_titles_do_not_make_a_grid_long(corner, grid, rng, load):
    for _ in range(6):
        grid.columns = rng.choice(MISLEADING, len(FILMS), replace=False).tolist()
        try:
            ratings = load(grid.to_csv(index_label=corner))
        except InputError as error:
            assert {"Stars", "Note"} & set(grid) and "Game" in grid
            ratings = load(grid.to_csv(index_label=corner), **advice(error)[1])
        assert read(ratings) == melted(grid)


FORMS = {
    "time and e-mail": lambda: {"Timestamp": "2024-03-21 10:00:00", "Email Address": PEOPLE},
    "two names": lambda: {"First Name": PEOPLE, "Last Name": [name[::-1] for name in PEOPLE]},
    "first names repeat": lambda: {"First Name": ["Kim", "Lu"] * 5, "Last Name": PEOPLE},
    "age and gender": lambda: {"Age": range(21, 61, 4), "Your name": PEOPLE, "Gender": ["f", "m"] * 5},
    "favourite": lambda: {"Name": PEOPLE, "Favourite movie": ["Heat", "Up"] * 5},
    "author": lambda: {"Nr": range(1, 11), "Who": PEOPLE, "Favourite author": ["Ode", "Pym"] * 5},
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_has_one_user_in_each_row(form, grid, load):
    answers = pd.concat([pd.DataFrame(FORMS[form]()), grid.reset_index(drop=True)], axis=1)
    ratings = load(answers.assign(Comments="It was fun").to_csv(index=False))
    assert read(ratings) == melted(grid)
    assert "Left out the columns" in ratings.notices[0]


@pytest.mark.parametrize(
    "about",
    [{}, {"Gender": ["f", "m"] * 5}, {"First": ["Kim", *"bcdefghi", "Kim"], "Last": [*"jklmnopq", "Ode", "Ode"]}],
)
@pytest.mark.parametrize("films", [FILMS, MISLEADING[:2] + FILMS[:2], FILMS[:4]])
def test_rows_without_an_id_are_numbered(about, films, grid, load):
    grid = grid.iloc[:, : len(films)].set_axis(films, axis=1).set_axis(range(1, 11))
    text = pd.concat([pd.DataFrame(about, index=grid.index), grid], axis=1).to_csv(index=False)
    try:
        ratings = load(text)
    except InputError as error:
        # Ten rows may hold each pair of a gender and a first rating just once, as a long table would.
        assert "Gender" in about
        ratings = load(text, **advice(error)[1])
    assert read(ratings) == melted(grid)


def test_a_book_club_has_one_item_in_each_row(grid, load):
    books = grid.T.rename_axis("Title").reset_index()
    books.insert(1, "Author", ["Ode", "Pym", "Ode", "Roe", "Sax"])
    assert read(load(books.to_csv(index=False))) == melted(grid)


def test_a_repeated_column_is_named(grid, load):
    text = grid.set_axis([*FILMS[:4], FILMS[0]], axis=1).to_csv(index_label="user")
    with pytest.raises(InputError, match="2 columns called 'Copper Moon'") as error:
        load(text)
    assert load(text, **advice(error.value)[0]).shape == (10, 4)


def test_two_readings_are_refused_with_the_options_for_each(grid, load):
    table = grid.set_axis(["Game", "Stars", *FILMS[:3]], axis=1)
    text = table.to_csv(index_label="Player")
    with pytest.raises(InputError, match="two ways") as error:
        load(text)
    as_long, as_wide = advice(error.value)
    assert read(load(text, **as_long)) == triples(table.reset_index())
    assert read(load(text, **as_wide)) == melted(table)


def test_several_criteria_are_refused_with_the_options_for_each(long, rng, load):
    table = long.rename(columns={"rating": "food"}).assign(service=rng.integers(1, 6, 60), room=rng.integers(1, 6, 60))
    with pytest.raises(InputError) as error:
        load(table.to_csv(index=False))
    assert [each["rating"] for each in advice(error.value)[:3]] == ["food", "service", "room"]
    assert read(load(table.to_csv(index=False), **advice(error.value)[0])) == triples(long)


@pytest.mark.parametrize("header", [True, False])
def test_pairs_that_never_repeat_make_a_table_of_small_numbers_long(header, long, rng, load):
    long = long.assign(item=long.item - 100)
    table = long.set_axis([*"abc"], axis=1).assign(**{name: rng.integers(1, 11, 60) for name in "def"})
    ratings = load(table.to_csv(index=False, header=header))
    assert read(ratings) == triples(long) and "rating=" in ratings.notices[0]


def by_item(long, values):
    return np.asarray(values)[long.item - 101]


GENRES, NAMES = [3, 1, 4, 1, 5, 2, 6, 5, 3, 5, 2, 4], ["Pale Ale", *(f"Brew {n}" for n in range(10)), "Pale Ale"]
LONG = {
    "name and id": lambda t: {
        "review_profilename": t.user,
        "beer_name": by_item(t, NAMES),
        "beer_beerid": t.item,
        "review_overall": t.rating,
    },
    "name, id and maker": lambda t: {
        "brewery_id": t.item % 3,
        "beer_name": by_item(t, NAMES),
        "user": t.user,
        "rating": t.rating,
        "beer_beerid": t.item,
    },
    "title and foreign id": lambda t: {
        "review_id": range(60),
        "user": t.user,
        "title": by_item(t, NAMES),
        "imdb_id": t.item,
        "rating": t.rating,
    },
    "hotel and offering": lambda t: {
        "author_id": t.user,
        "hotel_name": by_item(t, NAMES),
        "offering_id": t.item,
        "stars": t.rating,
    },
    "user name and id": lambda t: {
        "username": t.user.map(lambda n: PEOPLE[n % 9]),
        "author_id": t.user,
        "item": t.item,
        "rating": t.rating,
    },
    "average first": lambda t: {
        "user_id": t.user,
        "anime_id": t.item,
        "rating_x": by_item(t, GENRES) + 0.25,
        "rating_y": t.rating,
    },
    "average called rating": lambda t: {
        "user_id": t.user,
        "item_id": t.item,
        "rating": by_item(t, GENRES) + 0.25,
        "user_score": t.rating,
    },
    "votes": lambda t: {
        "vote": np.where(t.index % 5, "", "3"),
        "overall": t.rating,
        "reviewerID": t.user,
        "asin": t.item,
    },
    "age": lambda t: {"user_id": t.user, "item_id": t.item, "age": t.user + 20, "liking": t.rating},
    "members beside users": lambda t: {
        "members": t.item * 7,
        "user_id": t.user,
        "anime_id": t.item,
        "rating": t.rating,
    },
    "members beside nicknames": lambda t: {
        "nick": t.user,
        "anime_id": t.item,
        "members": t.item * 7,
        "score": t.rating,
    },
    "a book's author": lambda t: {"Author": by_item(t, NAMES), "Who": t.user, "Book": t.item, "Rating": t.rating},
    "artist and song": lambda t: {"user_id": t.user, "artist_id": t.item % 3, "track_id": t.item, "rating": t.rating},
    "product and code": lambda t: {"customer": t.user, "product": by_item(t, NAMES), "sku": t.item, "stars": t.rating},
    "many votes": lambda t: {"overall": t.rating, "vote": t.index % 7 + 2, "reviewerID": t.user, "asin": t.item},
    "authors who review": lambda t: {"author": t.user, "product": t.item, "stars": t.rating},
    "genre, no header": lambda t: dict(enumerate([t.user, t.item, by_item(t, GENRES), t.rating])),
    "review id, no header": lambda t: dict(enumerate([t.user, t.item, np.arange(60)[::-1], t.rating, "2009-05-01"])),
    "one genre, no header": lambda t: dict(enumerate([t.user, t.item, 1, range(1, 61), t.rating, "2009-05-01"])),
    "helpfulness, no header": lambda t: dict(enumerate([t.user, t.item, t.rating, t.index % 4])),
    "date first, no header": lambda t: dict(enumerate(["2009-05-01", t.user, t.item, t.rating])),
}


@pytest.mark.parametrize("form", LONG)
def test_contents_overrule_a_name_or_a_place(form, long, load):
    table = pd.DataFrame(LONG[form](long))
    assert read(load(table.to_csv(index=False, header="no header" not in form))) == triples(long)


ITEM_TABLES = {
    "members": {"anime_id": range(30), "name": "Show", "rating": np.linspace(5, 9, 30), "members": range(100, 130)},
    "author": {"Title": [f"Tale {n}" for n in range(30)], "Author": PEOPLE * 3, "Rating": np.linspace(3, 5, 30)},
    "bestsellers": {
        "Name": [f"Tale {n // 2}" for n in range(30)],
        "Author": np.repeat(PEOPLE[:5], 6),
        "User Rating": 4.5,
        "Year": [2020, 2021] * 15,
    },
    "subject": {"course_id": range(30), "course_title": "Knots", "subject": PEOPLE * 3, "score": np.linspace(3, 5, 30)},
    "own films": {"Name": [f"Tale {n}" for n in range(30)], "Year": [1990, 1991] * 15, "Rating": [3, 4, 5] * 10},
    "own titles": {"title": [f"Tale {n}" for n in range(30)], "rating": [3, 4, 5] * 10},
    "titles": {"id": range(30), "label": [f"Tale {n}" for n in range(30)]},
}


@pytest.mark.parametrize("form", ITEM_TABLES)
def test_a_list_of_items_has_no_users(form, load):
    with pytest.raises(InputError, match=r"(user|item) column.*recommend"):
        load(pd.DataFrame(ITEM_TABLES[form]).to_csv(index=False))


def test_the_user_can_insist_on_a_column(load):
    text = pd.DataFrame(ITEM_TABLES["author"]).to_csv(index=False)
    with pytest.raises(InputError) as error:
        load(text)
    assert load(text, **advice(error.value)[0]).shape == (10, 30)


def test_an_average_that_is_the_only_rating_gets_a_notice(long, load):
    assert "item's average" in load(long.assign(rating=by_item(long, GENRES) + 0.25)).notices[0]


@pytest.mark.parametrize("product", ["B00ZZ{:05}", "0000{:06}"])
def test_amazons_product_comes_first(product, long, load):
    table = long.assign(user=long.user.map("AZZTEST{:06}".format), item=long.item.map(product.format))
    for columns in (["item", "user", "rating"], ["user", "item", "rating"]):
        assert read(load(table[columns].to_csv(index=False, header=False))) == triples(table)


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize(
    "remark",
    [
        "Each line is user item rating\n",
        "Ratings by users\n",
        "Columns: user, item, rating, as usual\n\n",
        "Set 2\n\n",
        "# Ratings\n# user, item, rating\n",
        "Movie ratings dataset\n",
    ],
)
def test_a_remark_is_no_header(remark, header, separator, table, load):
    ratings = load(remark + table.iloc[:, :3].to_csv(sep=separator, index=False, header=header))
    assert read(ratings) == triples(table)
    assert "above the table" in ratings.notices[0]


@pytest.mark.parametrize(
    "line",
    [
        "{} {} {}\t7\n",
        "{} {}\t{}\n",
        "{}\t{} {}\n",
        "{}\t{}\t{}\t2020-01-13 10:00\n",
        "{}  {}\t{}\t7\n",
        "{}  {}   {}\t\t7\n",
        "{:>6}{:>8}\t{}\n",
    ],
)
def test_spaces_and_tabs_mix(line, long, load):
    assert read(load("".join(line.format(*row) for row in long.to_numpy()))) == triples(long)


def test_spaces_take_over_from_tabs_late_in_the_file(long, load):
    lines = long.to_csv(sep="\t", index=False).splitlines(keepends=True)
    assert read(load("".join(lines[:-3]) + "".join(lines[-3:]).replace("\t", " "))) == triples(long)


def test_titles_that_are_numbers(grid, load):
    grid.columns = ["1917", "Heat", "3", "Up", "300"]
    assert read(load(grid.to_csv(index_label="Name"))) == melted(grid)


def test_a_header_that_passes_for_a_row_is_refused_with_the_option(grid, load):
    grid = grid.iloc[:, :3].set_axis(["1917", "Up", "300"], axis=1)
    with pytest.raises(InputError, match="line 1") as error:
        load(grid.to_csv(index_label="Name"))
    assert read(load(grid.to_csv(index_label="Name"), **advice(error.value)[0])) == melted(grid)


def test_a_first_user_of_one_is_no_count_of_ratings(load):
    rows = "".join(f"{1 + n // 60},{n % 60 + 200},Tale {n % 60},{n % 5 + 1}\n" for n in range(120))
    assert load("Kundennummer,Artikelnummer,Artikelname,Bewertung\n" + rows).shape == (2, 60)


def test_spaces_inside_a_title_separate_nothing(long, load):
    table = long.assign(item=long.item.map("Film {}".format))
    assert read(load(table.to_csv(sep="\t", index=False, header=False))) == triples(table)


@pytest.mark.parametrize(
    "header",
    ["user," + ",".join(FILMS), "user,101,102,103", "user,f101,f102,f103", ",101,102,103,104", ",".join(MISLEADING)],
)
def test_a_header_alone_is_called_empty(header, load):
    with pytest.raises(InputError, match="header but no ratings"):
        load(header + "\n")


@pytest.mark.parametrize("labels", [range(4), range(1, 5)])
def test_columns_that_pandas_has_numbered_are_no_items(labels, table, load):
    numbered = table.set_axis(labels, axis=1)
    assert read(load(numbered)) == triples(table)
    assert read(load(numbered.to_csv(index=False), header=True)) == triples(table)
