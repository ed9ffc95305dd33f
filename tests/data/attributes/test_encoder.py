import json
import uuid
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lowrank_recsys import InputError, Notice
from lowrank_recsys.data import AttributeEncoder
from lowrank_recsys.data._attributes import features

pytestmark = pytest.mark.filterwarnings("error")

ROWS = 60
RNG = np.random.default_rng(0)
NUMBERS = RNG.integers(900, 5000, ROWS)
DATES = pd.Series(pd.to_datetime(RNG.integers(-9000, 20_000, ROWS), unit="D"))
TAGS = [sorted(RNG.choice(list("abcdefgh"), RNG.integers(1, 5), replace=False).tolist()) for _ in range(ROWS)]
WORDS = ["salt", "road", "kettle", "paper", "tidal", "ferry", "quiet", "amber", "idle", "meadow"]
TITLES = [" ".join(RNG.choice(WORDS, 4)) + f" {at}x" + ", The" * (at % 4 == 0) for at in range(ROWS)]


def fitted(values, name="a"):
    frame = pd.DataFrame({name: values}).set_axis(np.arange(len(values)) * 3 + 10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        encoder = AttributeEncoder.fit(frame)
        return encoder, encoder.transform(frame).toarray()


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("price", NUMBERS, "numbers"),
        ("price", ["on request", *map(str, NUMBERS)], "numbers"),
        ("length", pd.to_timedelta(NUMBERS, unit="s"), "numbers"),
        ("released", DATES, "dates"),
        ("month", DATES.dt.to_period("M"), "dates"),
        ("band", pd.cut(NUMBERS, 3), "categories (3 values)"),
        ("in stock", NUMBERS > 2000, "a flag"),
        ("on sale", np.where(NUMBERS > 2000, 1, np.nan), "a flag"),
        ("colour", ["Red", "red. ", "blue"] * 20, "categories (2 values)"),
        ("author", ["Ada Birch", "Ben Cole", "Cy Dale"] * 20, "categories (3 values)"),
        ("brand_id", NUMBERS % 4, "categories (4 values)"),
        ("job", pd.Categorical(NUMBERS % 4), "categories (4 values)"),
        ("area", ["01234", "98765"] * 30, "categories (2 values)"),
        ("tags", ["7"] * 57 + ["7|8", "8|9", "9"], "lists (3 values)"),
        ("title", TITLES, "text (11 words)"),
        ("title", ["東京物語", "東京の宿", "宿の物語", "晩春"], "text (6 words)"),
        ("imdb_id", NUMBERS * 100 + np.arange(ROWS), "left out: an id"),
        ("key", [str(uuid.UUID(int=int(n) * 7**35)) for n in np.unique(NUMBERS)], "left out: an id"),
        ("line", np.arange(ROWS), "left out: an id"),
        ("copy", np.arange(ROWS) * 3 + 10, "left out: an id"),
        ("label", [f"Item {at}" for at in range(ROWS)], "left out: no word is shared"),
        ("link", [f"https://shop.example/{n % 3}" for n in NUMBERS], "left out: web addresses"),
        ("shop", ["ours"] * ROWS, "left out: the same"),
        ("version", [2.5] * ROWS, "left out: the same"),
        ("note", [None, "", "n/a", []], "left out: all blank"),
    ],
)
def test_a_column_is_typed_by_what_it_holds(name, values, kind):
    encoder, table = fitted(values, name)
    assert encoder.kinds[name].startswith(kind)
    assert (table.shape[1] == 0) == kind.startswith("left out") == (encoder.columns == [])
    if table.size:
        assert 0.5 < np.linalg.norm(table[table.any(axis=1)], axis=1).mean() < 1.2


@pytest.mark.parametrize("form", ["{}", "{:,}", "${:,}.00", "{},0", "{} min", "{} €"])
def test_numbers_are_read_however_they_are_written(form):
    np.testing.assert_array_equal(fitted([form.format(n) for n in NUMBERS])[1], fitted(NUMBERS)[1])


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d-%b-%Y", "%d/%m/%Y", "%m/%d/%Y", "%B %d, %Y", "%Y-%m-%dT00:00:00Z"])
def test_dates_are_read_however_they_are_written(form):
    np.testing.assert_array_equal(fitted(DATES.dt.strftime(form))[1], fitted(DATES)[1])


def test_dates_of_one_column_may_be_written_in_several_ways():
    forms = ["%d-%b-%Y", "%Y-%m-%d", "%B %d, %Y"] * (ROWS // 3)
    np.testing.assert_array_equal(fitted(list(map(pd.Timestamp.strftime, DATES, forms)))[1], fitted(DATES)[1])


def named(tags):
    return json.dumps([{"id": 1, "name": tag} for tag in tags])


@pytest.mark.parametrize("form", [list, set, np.array, str, json.dumps, named, "|".join, ", ".join, ";".join])
def test_lists_equal_tf_idf_however_they_are_written(form):
    held = np.array([[tag in tags for tag in "abcdefgh"] for tags in TAGS])
    slow = held * (1 + np.log((1 + ROWS) / (1 + held.sum(axis=0))))
    slow /= np.linalg.norm(slow, axis=1, keepdims=True)
    table = fitted([form(tags) for tags in TAGS])[1]
    np.testing.assert_allclose(table @ table.T, slow @ slow.T, atol=1e-4)


def test_numbers_can_express_a_trend_and_a_bend_and_an_outlier_changes_little():
    values = np.linspace(-1, 1, 200)
    table = fitted(values)[1]
    assert np.corrcoef(table[:, 0], values)[0, 1] > 0.99
    assert np.abs(table @ np.linalg.lstsq(table, values**2)[0] - values**2).max() < 0.1
    np.testing.assert_allclose(fitted(np.append(values[:-1], 1e300))[1], table)


def test_many_tags_stay_sparse_and_only_the_commonest_are_kept(monkeypatch):
    tags = np.random.default_rng(1).integers(5000, size=(4000, 5))
    frame = pd.DataFrame({"tags": ["|".join(map(str, row)) for row in tags]})
    counts = np.bincount([tag for row in tags for tag in set(row)])
    table = AttributeEncoder.fit(frame).transform(frame)
    assert (table.shape[1], table.nnz, table.dtype) == ((counts > 1).sum(), counts[counts > 1].sum(), np.float32)
    monkeypatch.setattr(features, "MOST_TERMS", 10)
    assert AttributeEncoder.fit(frame).transform(frame).nnz == np.sort(counts)[-10:].sum()


@pytest.fixture
def films():
    return pd.DataFrame({"price": NUMBERS, "tags": TAGS, "released": DATES, "title": TITLES})


def test_later_rows_are_encoded_as_in_the_fit(films):
    encoder = AttributeEncoder.fit(films)
    whole = encoder.transform(films).toarray()
    np.testing.assert_array_equal(encoder.transform(films.iloc[[7], ::-1].astype(str)).toarray(), whole[[7]])
    assert encoder.transform(films[:0]).shape == (0, whole.shape[1])
    assert not encoder.transform(pd.DataFrame([dict.fromkeys(films)])).nnz
    with pytest.warns(Notice, match="count as blank: 'tags'"):
        partial = encoder.transform(films.drop(columns="tags")).toarray()
    np.testing.assert_array_equal(partial, whole * (encoder.groups != encoder.columns.index("tags")))


def test_nothing_is_left_out_in_silence(films):
    with pytest.warns(Notice, match="'shop' was left out: the same in every row"):
        AttributeEncoder.fit(films.assign(shop="ours"))
    encoder = AttributeEncoder.fit(films)
    with pytest.warns(Notice, match="Took 1 cell of 'price' as blank, for not being a number"):
        encoder.transform(films[:3].assign(price=["12", "dear", None]))
    with pytest.warns(Notice, match=r"Took 2 cells of 'tags' as blank, for holding none .* joined by '\|'"):
        encoder.transform(films[:3].assign(tags=["a, b", "z", None]))
    with pytest.warns(Notice, match="ignores them: 'colour'"):
        encoder.transform(films.assign(colour="red"))
    with pytest.raises(InputError, match=r"knows the attributes 'price', .* has 'colour'"):
        encoder.transform(pd.DataFrame({"colour": ["red"]}))


def test_a_later_title_gives_its_year_even_if_the_titles_beside_it_have_none():
    encoder = AttributeEncoder.fit(pd.DataFrame({"title": TITLES, "year": 1950 + NUMBERS % 70}))
    later = pd.DataFrame({"title": ["Salt Road (1994)", "Paper", "Kettle"]})
    found, expected = (encoder.transform(frame) for frame in (later, later.assign(year=[1994, None, None])))
    np.testing.assert_array_equal(found.toarray(), expected.toarray())


def test_a_forgotten_term_leaves_the_state_and_matches_nothing():
    frame = pd.DataFrame({"colour": ["red", "red", "red", "mauve", "mauve"], "size": [3, 5, 4, 8, 9]})
    encoder = AttributeEncoder.fit(frame)
    table = encoder.transform(frame).toarray()
    unused = ~table[:3].any(axis=0)
    smaller = AttributeEncoder.from_state(encoder.reduced(encoder.transform(frame[:3]))[0].to_state())
    assert "mauve" not in json.dumps(smaller.to_state())
    colours = encoder.groups == 0
    np.testing.assert_array_equal(smaller.transform(frame).toarray()[:, colours], (table * ~unused)[:, colours])


@pytest.mark.parametrize(("at", "damage"), [(0, {"knots": [2, 1]}), (0, {"extra": 1}), (1, {"weights": [1.0]})])
def test_a_damaged_state_is_refused(films, at, damage):
    state = AttributeEncoder.fit(films).to_state()
    state["features"][at][1] |= damage
    with pytest.raises(ValueError, match="attribute"):
        AttributeEncoder.from_state(state)


scalars = st.one_of(
    st.none(), st.booleans(), st.integers(), st.floats(), st.dates(), st.text("ab1 ,.|[]-/\0é", max_size=8)
)
columns = st.one_of(
    *(st.lists(kind, min_size=1, max_size=12) for kind in (scalars, st.floats(), st.dates(), st.lists(scalars)))
)


@given(columns)
def test_any_column_gives_bounded_features_and_a_state_that_survives_json(values):
    encoder, table = fitted(pd.Series(values * 2, dtype=None if isinstance(values[0], float) else object))
    assert np.all(np.abs(table) < 2)
    assert table.shape == (2 * len(values), len(encoder.groups))
    assert AttributeEncoder.from_state(json.loads(json.dumps(encoder.to_state(), allow_nan=False))) == encoder
