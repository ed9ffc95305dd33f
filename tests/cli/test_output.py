import csv
import json

import pandas as pd
import pytest

from lowrank_recsys.cli._console import print_table
from lowrank_recsys.cli._output import Format, print_rows

AWKWARD = ["=1+1", "+1", "-2+3", "@SUM(A1)", " =A1", "＝A1", "\t=A1", "a\nb", "\x1b[2J", "[red]x", 'a,"b"', "007", "-5"]


def printed(capsys, style, *blocks):
    print_rows(blocks, style)
    return capsys.readouterr().out


def test_csv_holds_no_formula_and_no_escape_but_keeps_negative_numbers(capsys):
    frame = pd.DataFrame({"user": -3, "item": AWKWARD, "estimate": -1.5e-7})
    rows = list(csv.DictReader(printed(capsys, Format.CSV, frame[:4], frame[4:]).splitlines()))
    assert [row["item"] for row in rows] == [
        *("'" + text for text in AWKWARD[:6]),
        *[r"\t=A1", r"a\nb", r"\x1b[2J"],
        *AWKWARD[9:],
    ]
    assert {(row["user"], float(row["estimate"])) for row in rows} == {("-3", -1.5e-7)}


def test_json_keeps_ids_exactly_across_blocks(capsys):
    ids = [*AWKWARD, 7, 2**63 + 1, "\x9b映画"]
    frame = pd.DataFrame({"item": ids, "title": None})
    text = printed(capsys, Format.JSON, frame[:0], frame[:4], frame[:0], frame[4:])
    assert json.loads(text) == [{"item": item, "title": None} for item in ids]
    assert text.isascii()


def test_a_table_has_one_line_for_each_row_and_no_escape(capsys):
    lines = printed(capsys, Format.TABLE, pd.DataFrame({"item": AWKWARD})).splitlines()
    assert len(lines) == 2 + len(AWKWARD)
    assert all(line.isprintable() for line in lines)
    assert "[red]x" in lines


def test_a_table_shows_small_ratings_digits(capsys):
    assert "0.00123" in printed(capsys, Format.TABLE, pd.DataFrame({"estimate": [0.001234]}))


@pytest.mark.parametrize(("style", "text"), [("json", "[]\n"), ("csv", "item\n"), ("table", "item\n----\n")])
def test_no_rows_are_still_a_result(capsys, style, text):
    assert printed(capsys, Format(style), pd.DataFrame({"item": []})) == text


@pytest.mark.parametrize("on_terminal", [True, False])
def test_a_long_title_goes_on_below_itself_on_a_terminal_alone(capsys, monkeypatch, on_terminal):
    monkeypatch.setenv("COLUMNS", "30")
    monkeypatch.setattr("sys.stdout.isatty", lambda: on_terminal)
    print_table(("item", "title"), [(7, "The Lopsided Greenhouse of the Northern Ferry")], left=(0, 1))
    wrapped = ["7     The Lopsided Greenhouse", "      of the Northern Ferry"]
    whole = ["7     The Lopsided Greenhouse of the Northern Ferry"]
    assert capsys.readouterr().out.splitlines()[2:] == (wrapped if on_terminal else whole)


@pytest.mark.parametrize("style", ["table", "csv", "json"])
def test_a_title_with_a_lone_surrogate_is_printed_as_an_escape(cli, films, tmp_path, style):
    path = tmp_path / "model.npz"
    films.model.save(path, titles={item: f"Caf\ud83d {item}" for item in films.titles})
    assert cli("remove", path, "--user", 40).code == cli("fit", films.ratings_file, "--update", path).code == 0
    for command, *arguments in [
        ("recommend", 7),
        ("recommend", "--rate", "Caf 3=5"),
        ("recommend", "--similar-to", 3),
        ("predict", 7, 3),
        *[("predict", 7, 3, "--explain")] * (style != "csv"),
    ]:
        done = cli(command, path, *arguments, "--format", style)
        assert done.code == 0 and "Caf\\ud83d " in done.out, done.err
