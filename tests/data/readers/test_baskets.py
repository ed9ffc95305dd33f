"""Rows that hold several items, and tables that only look so."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import InputError, Notice
from lowrank_recsys.data import load_like

WORDS = ["oat milk", "beer", "fig paste", "rye", "lime curd", "kelp", "tofu", "mint tonic", "pear", "rice cakes"]


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture(params=["words", "numbers"])
def baskets(request, rng):
    items = WORDS if request.param == "words" else list(range(20, 45))
    return [[items[at] for at in rng.choice(len(items), 1 + n % 5, replace=False)] for n in rng.permutation(40)]


def text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def events(users, baskets):
    return [[user, item] for user, basket in zip(users, baskets, strict=True) for item in basket]


def read(clicks):
    return clicks.events[["user", "item"]].to_numpy().tolist()


def padded(baskets):
    return pd.DataFrame([dict(enumerate(one, 1)) for one in baskets], dtype=object).add_prefix("Item ")


WITHOUT_IDS = {
    "ragged": text,
    "semicolons": lambda baskets: text(baskets, ";"),
    "each line in quotes": lambda baskets: "".join(f'"{line}"\n' for line in text(baskets).splitlines()),
    "one name": lambda baskets: "items\n" + text(baskets),
    "padded": lambda baskets: padded(baskets).to_csv(index=False, header=False),
    "padded, with a header": lambda baskets: padded(baskets).to_csv(index=False, na_rep="NA"),
    "counted": lambda baskets: text([len(basket), *basket] for basket in baskets),
    "frame": lambda baskets: pd.DataFrame([dict(enumerate(one)) for one in baskets]),
    "json": json.dumps,
    "braces": lambda baskets: "".join(f'"{{{line}}}"\n' for line in text(baskets).splitlines()),
    "padded with -1": lambda baskets: text([*basket, *[-1] * (5 - len(basket))] for basket in baskets),
    "padded with 0": lambda baskets: text([*basket, *[0] * (5 - len(basket))] for basket in baskets),
    "frame padded with 0": lambda baskets: pd.DataFrame([[*basket, *[0] * (5 - len(basket))] for basket in baskets]),
}


@pytest.mark.parametrize("form", WITHOUT_IDS)
def test_a_basket_on_each_line(form, baskets, load, small_blocks):
    clicks = load(WITHOUT_IDS[form](baskets))
    assert clicks.implicit and read(clicks) == events(range(1, 41), baskets)
    assert "one basket" in clicks.notices[0] and "layout='adjacency'" in clicks.notices[0]
    assert (clicks.origin["header"] == "yes") == (form in ("one name", "padded, with a header"))


WITH_IDS = {
    "ragged": lambda baskets: text([user, *basket] for user, basket in enumerate(baskets)),
    "padded": lambda baskets: padded(baskets).to_csv(header=False),
    "padded, with a header": lambda baskets: padded(baskets).to_csv(index_label="Transaction"),
    "colons": lambda baskets: "".join(f"{user}: {text([basket])}" for user, basket in enumerate(baskets)),
    "one name above the items": lambda baskets: (
        padded(baskets).set_axis(["Items", *(f"Unnamed: {n}" for n in range(2, 6))], axis=1).to_csv(index_label="user")
    ),
    "dated": lambda baskets: text([user, "2024-01-05", *basket] for user, basket in enumerate(baskets)),
    "json": lambda baskets: json.dumps(dict(enumerate(baskets))),
    "padded with 0": lambda baskets: text([user, *[*basket, 0, 0, 0, 0][:5]] for user, basket in enumerate(baskets)),
}


@pytest.mark.parametrize("form", WITH_IDS)
def test_a_user_and_then_their_items(form, baskets, load):
    clicks = load(WITH_IDS[form](baskets), implicit=True)
    assert read(clicks) == events(range(40), baskets) and "basket" not in clicks.events
    assert ("timestamp" in clicks.events) == (form == "dated")


def test_items_numbered_as_they_first_appear(load):
    ends = np.cumsum([0, *range(12, 2, -1)])
    baskets = [list(range(ends[at], ends[at + 1])) for at in range(10)]
    assert read(load(text(([at, *one] for at, one in enumerate(baskets)), " "))) == events(range(10), baskets)


def test_the_layout_settles_rows_of_one_length(load):
    assert read(load("1 5 6\n2 6 7\n", layout="adjacency")) == [[1, 5], [1, 6], [2, 6], [2, 7]]
    assert read(load("5 6\n6 7\n", layout="baskets")) == [[1, 5], [1, 6], [2, 6], [2, 7]]


def in_cells(users, baskets, write, name="product"):
    return pd.DataFrame({"customer": users, name: list(map(write, baskets))})


@pytest.mark.parametrize("form", ["|", ", ", ";", "\n", " + ", "written lists", "lists", "json"])
def test_a_cell_of_several_items_is_a_basket(form, baskets, load):
    users = sorted(300 + at % 9 for at in range(40))
    if form == "json":
        source = json.dumps({user: [one for at, one in enumerate(baskets) if users[at] == user] for user in users})
    elif "lists" in form:
        source = in_cells(users, baskets, list) if form == "lists" else in_cells(users, baskets, str).to_csv()
    else:
        source = in_cells(users, baskets, lambda basket: form.join(map(str, basket))).to_csv(index=False)
    clicks = load(source, implicit=True)
    assert read(clicks) == events(users, baskets)
    assert clicks.events.groupby("basket")["item"].agg(list).tolist() == baskets
    if len(form) <= 3:
        assert "layout='long'" in clicks.notices[0] and len(load(source, implicit=True, layout="long").events) == 40


@pytest.mark.parametrize(
    "items",
    [
        [f"{thing} | {colour}" for thing in WORDS for colour in ("red", "blue")] + WORDS,
        [f"{word.title()}, The" for word in WORDS] + WORDS,
        [f"Film {number}" for number in range(30)],
        [f"{number:,}" for number in (*range(100, 110), *range(1100, 1110))],
    ],
    ids=["variants", "articles", "spaces", "thousands"],
)
def test_one_item_may_hold_a_separator(items, rng, load):
    table = pd.DataFrame({"user": rng.integers(1, 9, 80), "item": rng.choice(items, 80)})
    clicks = load(table.to_csv(index=False), implicit=True)
    assert read(clicks) == table.to_numpy().tolist() and clicks.notices == ()


def test_ratings_with_optional_fields_or_trailing_blanks_are_no_baskets(rng, load):
    long = [[1 + n // 8, 1 + n % 8, rng.integers(1, 6), *rng.integers(1, 9, 4)][: 3 + n % 5] for n in range(40)]
    assert load(text(long)).origin["layout"] not in ("baskets", "adjacency")
    grid = pd.DataFrame([dict(enumerate(rng.integers(1, 6, 4 + n % 5))) for n in range(40)]).add_prefix("film ")
    assert load(grid.to_csv(index_label="user")).values.sum() == grid.sum().sum()


def test_json_from_users_to_their_ratings(load):
    for own in ([[7, 4], [8, 2.5]], [{"movie": 7, "stars": 4}, {"movie": 8, "stars": 2.5}]):
        assert load(json.dumps({"u1": own})).frame.to_numpy().tolist() == [["u1", 7, 4], ["u1", 8, 2.5]]


def test_a_further_file_is_split_as_the_first_was(baskets, load):
    def further(first, more):
        return load_like(io.StringIO(more), json.loads(json.dumps(load(first, implicit=True)._reading)))

    assert read(further(WITH_IDS["ragged"](baskets), "50,7,8\n")) == [[50, 7], [50, 8]]
    first = in_cells(range(40), baskets, lambda basket: ";".join(map(str, basket))).to_csv(index=False)
    assert read(further(first, "customer,product\n50,a;b\n")) == [[50, "a"], [50, "b"]]
    with pytest.raises(InputError, match=r"no ids.*layout='adjacency'"):
        further(text(baskets), text(baskets))
    advised = load_like(io.StringIO("41,7,8\n42,8\n"), load(text(baskets))._reading, layout="adjacency")
    assert read(advised) == [[41, 7], [41, 8], [42, 8]]


def test_an_empty_basket_is_counted(load):
    with pytest.warns(Notice, match="2 rows with no item"):
        clicks = load_like(io.StringIO('{"1": [[-1], [5, 6]], "2": [[], [6]]}'), None, implicit=True)
    assert read(clicks) == [[1, 5], [1, 6], [2, 6]]


@pytest.mark.parametrize("form", ["{count} x {item}", "{item} × {count}", "{item} (x{count})"])
def test_items_with_their_counts(form, baskets, load):
    def write(basket):
        return "; ".join(form.format(item=item, count=1 + at) for at, item in enumerate(basket))

    clicks = load(in_cells(range(40), baskets, write, "products").to_csv(index=False), implicit=True)
    assert read(clicks) == events(range(40), baskets)
    assert clicks.events["count"].tolist() == [1 + at for basket in baskets for at in range(len(basket))]


@pytest.mark.parametrize(
    "document",
    [
        {"u1": {"1": [5, 6], "2": [6]}, "u2": {"3": [7]}},
        [{"user": "u1", "baskets": [[5, 6], [6]]}, {"user": "u2", "baskets": [[7]]}],
    ],
)
def test_json_from_users_to_their_baskets(document, load):
    clicks = load(json.dumps(document))
    assert read(clicks) == [["u1", 5], ["u1", 6], ["u1", 6], ["u2", 7]]
    assert clicks.events["basket"].tolist() == [1, 1, 2, 3]


def test_too_few_lines_to_tell_are_told_of_the_layouts(load):
    lines = "1 2 -1 3 -1 -2\n2 -1 -2\n3 -1 -2\n"
    with pytest.raises(InputError, match=r"layout='baskets'.*layout='adjacency'"):
        load(lines)
    assert read(load(lines, layout="baskets")) == events([1, 2, 3], [[1, 2, 3], [2], [3]])


def test_a_history_beside_the_item_does_not_hide_the_tabs(load):
    clicks = load("user_id:token\titem_id:token\titem_id_list:token_seq\n1\t7\t4 5 6\n2\t8\t4 5\n", implicit=True)
    assert read(clicks) == [[1, 7], [2, 8]]
