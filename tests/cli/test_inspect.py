import json
from pathlib import Path

import pytest

from lowrank_recsys.cli._source import _FLAGS
from lowrank_recsys.data._notes import option

SAMPLES = Path(__file__).parents[2] / "datasets" / "samples"


def test_report(cli):
    outcome = cli("inspect", SAMPLES / "spreadsheet.csv")
    lines = [" ".join(line.split()) for line in outcome.out.splitlines()]
    for line in ("layout long", "separator semicolon", "rating column 'Rating'", "ratings 40", "density 41.7%"):
        assert line in lines
    assert "4.5 1 #####" in lines
    assert "above the table" in outcome.out and "above the table" in outcome.err


def test_json_and_flags(cli):
    flags = ("--missing", "0", "--scale", "1,10", "--user-column", "1", "--item-column", "User-ID", "--json")
    summary = json.loads(cli("inspect", SAMPLES / "books.csv", *flags).out)
    assert (summary["ratings"], summary["users"], summary["items"], summary["scale"]) == (40, 12, 8, [1, 10])
    assert sum(bar["low"] * bar["count"] for bar in summary["histogram"]) == 206


def test_continuous_ratings_are_binned_and_text_stays_text(cli, tmp_path):
    (tmp_path / "r.csv").write_text("".join(f"\x1b[31m[b]{n},1,{n / 7}\n" for n in range(50)))
    assert "\\x1b[31m[b]0" in cli("inspect", tmp_path / "r.csv").out
    histogram = json.loads(cli("inspect", tmp_path / "r.csv", "--json").out)["histogram"]
    assert [bar["count"] for bar in histogram] == [5] * 10


def test_bad_file_gives_one_message(cli):
    outcome = cli("inspect", SAMPLES / "word-in-rating.csv")
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)


@pytest.mark.parametrize("keyword", _FLAGS)
def test_messages_name_flags_that_exist(keyword):
    assert f"({_FLAGS[keyword][0]})" in option(keyword)
