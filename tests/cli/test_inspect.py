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


ORDERS = """customer_id,sku,qty,date,ref,step
ann,tea,1,2024-01-01,A,view
ann,tea,2,2024-01-01,A,buy
ann,jam,1,2024-01-01,A,buy
ann,tea,2,2024-02-01,B,buy
ann,jam,1,2024-02-02,,return
bob,tea,1,2024-02-03,A,\x1b[31m
"""


def test_baskets_kinds_repeats_and_returns(cli, parsed, tmp_path):
    (tmp_path / "orders.csv").write_text(ORDERS)
    command = ("inspect", tmp_path / "orders.csv", "--basket-column", "ref", "--event-column", "step")
    lines = [" ".join(line.split()).rstrip("# ") for line in cli(*command).out.splitlines()]
    facts = ["events 6", "baskets 3; 1 to 3 events each, median 1", "repeats 1, or 25% of the picks", "returns 1"]
    kinds = ["basket column 'ref'", "event column 'step'", "buy 3", "view 1", "return 1", "\\x1b[31m 1"]
    assert {*facts, *kinds, "pairs 2", "ann tea 2 2024-01-01 00:00:00 A buy"} <= {*lines}
    summary = parsed(*command)
    assert [summary[key] for key in ("events", "baskets", "picks", "repeats", "returns")] == [6, 3, 4, 1, 1]
    assert summary["kinds"]["buy"] == 3 and summary["first_events"][4]["basket"] is None
    bare = parsed(*command[:2], "--implicit", *[f"--{role}-column=none" for role in ("basket", "event", "timestamp")])
    assert [bare[key] for key in ("events", "baskets", "kinds", "repeats")] == [6, None, None, None]


def test_returns_alone_and_blank_times(cli, parsed, tmp_path):
    (tmp_path / "returns.csv").write_text("user,item,quantity,timestamp\n1,5,-2,\n")
    summary = parsed("inspect", tmp_path / "returns.csv", "--implicit")
    assert [summary[key] for key in ("ratings", "returns", "times", "histogram")] == [0, 1, None, []]
    assert "1 5 -2" in " ".join(cli("inspect", tmp_path / "returns.csv", "--implicit").out.split())
