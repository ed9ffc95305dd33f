"""Quoted fields, held against Python's csv module."""

import csv
import io
import subprocess
import sys

import numpy as np
import pytest

from lowrank_recsys.data import load_titles
from lowrank_recsys.data._frames import read_frame
from lowrank_recsys.data._notes import Notes

# Whatever might pass for a row, a comment, a footer or an escape once it stands on a line of its own.
PIECES = [
    *"\n\n\n\n,,,;\t|\\",
    *('"', '\\"', "::", "7", " 9", "good", "1,2,3,", "4;5;1;", "2\t7\t3\t", "# ", "---", "```", "Total", "(2 rows)"),
    "user,item,rating,review",
]


@pytest.mark.parametrize("seed", range(60))
def test_valid_csv_is_read_as_the_csv_module_reads_it(seed, load, request):
    rng = np.random.default_rng(seed)
    if seed % 2:
        request.getfixturevalue("small_blocks")
    separator, has_header, place = rng.choice([*",,;\t|"]), rng.random() < 0.8, rng.choice([2, 3, 3])
    rows = [["user", "item", "rating"]] * has_header
    rows += [[f"{n // 9 + 1}", f"{n % 9 + 101}", f"{rng.integers(1, 6)}"] for n in range(rng.integers(20, 150))]
    for at, row in enumerate(rows):
        review = "review" if has_header and not at else "ok " + "".join(rng.choice(PIECES, rng.integers(12)))
        row.insert(place, review)
    text, quoting = io.StringIO(), rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]).item()
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=rng.choice(["\n", "\r\n"])).writerows(rows)

    expected = list(csv.reader(io.StringIO(text.getvalue()), delimiter=separator, strict=True))[int(has_header) :]
    whole = read_frame(io.StringIO(text.getvalue()), notes=Notes())[0]
    assert whole.to_numpy().tolist() == [[cell.strip() for cell in row] for row in expected]
    numbers = [[int(cell) for at, cell in enumerate(row) if at != place] for row in expected]
    assert load(text.getvalue()).frame.to_numpy().tolist() == numbers


NOTE_LINES = ["Gift wrap: no", "Leave with: a neighbour", "# 2", "a;b;c", "x|y", "1 2 3", "one, two", "", "ok"]


@pytest.mark.parametrize("seed", range(80))
def test_valid_orders_are_split_as_the_csv_module_splits_them(seed, load, request):
    """Any column may come first, ids may start as comments do, and notes may outnumber the rows in lines."""
    rng = np.random.default_rng(seed)
    if seed % 2:
        request.getfixturevalue("small_blocks")
    size, mark, marked = rng.integers(3, 60), rng.choice([*"###@%", "--", "//", "# "]), rng.choice([0.5, 1, 1])
    noted, form = rng.choice([0.3, 1]), "\n".join(rng.choice(NOTE_LINES, rng.integers(2, 7)))
    notes = [form if seed % 3 else "\n".join(rng.choice([*NOTE_LINES, *PIECES], 4)) for _ in range(size)]
    columns = {
        "customer_id": [f"c{n % 4}" for n in range(size)],
        "sku": [f"P{n}" for n in rng.integers(5, size=size)],
        "note": [note if rng.random() < noted else "" for note in notes],
    } | ({"quantity": rng.integers(1, 4, size)} if rng.random() < 0.6 else {})
    names = [*rng.permutation(list(columns))]
    names.insert(rng.choice([0, 0, 0, 2]), first := rng.choice(["order", "order", "#", "# order"]))
    columns[first] = [f"{mark if rng.random() < marked else ''}{2001 + n}" for n in range(size)]
    text, separator = io.StringIO(), rng.choice([*",,;\t|"])
    writer = csv.writer(text, delimiter=separator, quoting=rng.choice([csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL]).item())
    writer.writerows([names, *zip(*map(columns.get, names), strict=True)])

    expected = list(csv.reader(io.StringIO(text.getvalue()), delimiter=separator, strict=True))
    whole = read_frame(io.StringIO(text.getvalue()), notes=Notes())[0]
    assert [list(whole), *whole.to_numpy().tolist()] == [[cell.strip() for cell in row] for row in expected]
    assert load(text.getvalue(), implicit=True).events["item"].tolist() == columns["sku"]


def test_a_review_whose_lines_hold_enough_commas(load):
    ratings = load('user,item,rating,review\n1,5,4,ok\n3,7,5,"Bought two.\nSizes 7, 8, 9, and 10 run small."\n')
    assert ratings.values.tolist() == [4, 5] and ratings.notices == ()


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("title", ['The "Salt" Road', '"Salt"', 'Twelve 12"', 'Say "no"; go, now', 'A \\ "B"'])
@pytest.mark.parametrize("plain_rows", [1, 200])
def test_quotes_escaped_with_a_backslash(separator, title, plain_rows, small_blocks):
    titles = dict.fromkeys(range(plain_rows), "Plain Tale") | {900: title, 901: "Last"}
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=csv.QUOTE_ALL, doublequote=False, escapechar="\\")
    writer.writerows([("id", "title", "author"), *((*pair, "Ode") for pair in titles.items())])
    assert load_titles(io.StringIO(text.getvalue())).to_dict() == titles


def test_a_long_field_needs_no_change_to_the_csv_module(load):
    assert len(load(f'user,item,rating,review\n1,2,3,"{"x" * 200_000}\n"\n')) == 1
    code = "import csv; n = csv.field_size_limit(); import lowrank_recsys.data; assert csv.field_size_limit() == n"
    subprocess.run([sys.executable, "-c", code], check=True)
