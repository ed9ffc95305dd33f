"""Every command on clicks, and on a model of them."""

import json
import shlex
import shutil

import pandas as pd
import pytest

from lowrank_recsys import RSVM
from lowrank_recsys.cli import recommend


def items_of(rows):
    return [row["item"] for row in rows]


def test_fit_and_update(parsed, cli, refused, plays, tmp_path):
    path = tmp_path / "model"
    facts = parsed("fit", plays.ratings_file, "--implicit", "-o", path)
    assert (facts["implicit"], facts["scale"], facts["ratings"]) == (True, None, len(plays.frame))
    pd.testing.assert_frame_equal(RSVM.load(path).recommend(), plays.model.recommend())

    (tmp_path / "more.csv").write_text("user,item,plays\nzoe,1,40\nzoe,1,2\nzoe,2,1\n")
    assert f"{len(plays.frame) + 2} clicked pairs" in cli("fit", tmp_path / "more.csv", "--update", path).out
    assert "fitted to clicks" in refused("fit", tmp_path / "more.csv", "--update", path, "--no-implicit")


def test_clicks_are_not_added_to_a_model_of_ratings(refused, films, plays, tmp_path):
    path = shutil.copy(films.model_file, tmp_path)
    assert "fitted to ratings" in refused("fit", plays.ratings_file, "--implicit", "--update", path)


def test_inspect_speaks_of_counts(cli, plays):
    shown = cli("inspect", plays.ratings_file, "--implicit").out
    assert "pairs each" in shown
    assert "1 to 7" in shown


def test_evaluate_prints_lists_alone_in_80_columns(cli, parsed, plays):
    arguments = ["evaluate", plays.ratings_file, "--implicit", "-a", "RSVM,ItemKNN", "--folds", 2]
    table, rows = cli(*arguments).out, parsed(*arguments)
    assert [row["algorithm"] for row in rows] == ["RSVM", "ItemKNN", "Popularity"]
    assert all(f"{row['ndcg']:.4f}" in table for row in rows)
    assert "RMSE" not in table
    assert max(map(len, table.splitlines())) <= 80


def test_a_newcomer_gives_a_plain_list(parsed, plays, tmp_path):
    (tmp_path / "picked").write_text("The Harbour\n9\n")
    expected = plays.model.recommend_for([1, 9])["item"].tolist()
    for flags in (["-p", "harbour 1999", "-p", 9], ["--picked-file", tmp_path / "picked"], ["-r", "1=1", "-r", 9]):
        assert items_of(parsed("recommend", plays.model_file, *flags)) == expected


def test_an_export_counts_what_was_not_disliked(parsed, plays, tmp_path):
    export = "Name,Year,Letterboxd URI,Rating\nThe Harbour,1999,a,4\nNight Train,1959,b,1\nNight Train,2009,c,\n"
    (tmp_path / "mine.csv").write_text(export)
    expected = plays.model.recommend_for([1, 4], n=30, exclude=[3])["item"].tolist()
    assert items_of(parsed("recommend", plays.model_file, "--ratings", tmp_path / "mine.csv", "-n", 30)) == expected


def test_predict_is_refused_with_advice_that_works(refused, cli, plays):
    advice = refused("predict", plays.model_file, 7, 3).partition("run: lowrank-recsys ")[2]
    assert cli(*shlex.split(advice)).code == 0


def test_a_pick_is_explained(parsed, plays):
    item = plays.model.recommend(7, n=1)["item"].item()
    (row,) = parsed("predict", plays.model_file, 7, item, "--explain", "-n", 2)
    assert items_of(row["explanation"]) == plays.model.explain(7, item, n=2)["item"].tolist()


@pytest.mark.parametrize("flags", [["--picked", "The Harbour"], ["--rate", "The Harbour"]])
def test_a_model_of_ratings_asks_for_a_rating_with_advice_that_works(refused, cli, films, flags):
    advice = refused("recommend", films.model_file, *flags).rpartition("--rate ")[2]
    assert cli("recommend", films.model_file, "--rate", *shlex.split(advice)).code == 0


@pytest.fixture
def orders(plays, tmp_path):
    frame = plays.frame[["user", "item"]].set_axis(["customer_id", "product_id"], axis=1)
    frame = frame.assign(order_id="o" + frame["customer_id"].astype(str), event_type="buy")
    frame.loc[frame.index[:3], "event_type"] = ["skip", "meh", "meh"]
    frame.to_csv(tmp_path / "orders.csv", index=False)
    return tmp_path / "orders.csv"


@pytest.mark.parametrize(("kinds", "left_out"), [([], 1), (["meh"], 2), (["meh", "skip"], 3), (["none"], 0)])
def test_negative_kinds_are_no_picks(parsed, refused, plays, orders, tmp_path, kinds, left_out):
    flags = [word for kind in kinds for word in ("--negative", kind)]
    assert parsed("fit", orders, "--implicit", "-o", tmp_path / "m", *flags)["ratings"] == len(plays.frame) - left_out
    assert "Leave out --negative" in refused("fit", orders, "--update", tmp_path / "m", "--negative", "buy")


def test_an_update_reads_the_columns_that_the_fit_read(parsed, refused, orders, tmp_path):
    path, more = tmp_path / "model", tmp_path / "more.csv"
    parsed("fit", orders, "--implicit", "--user-column", "order_id", "-o", path)
    more.write_text("customer_id,product_id,order_id,event_type\nzoe,1,o900,buy\n")
    parsed("fit", more, "--update", path)
    more.write_text("customer_id,product_id,event_type\nzoe,2,buy\n")
    assert "--user-column" in refused("fit", more, "--update", path)
    assert RSVM.load(path).users_[-1] == "o900"
    parsed("fit", more, "--update", path, "--user-column", "customer_id")
    assert RSVM.load(path).users_[-1] == "zoe"


def test_recent_events_count_for_the_lists(cli, refused, plays, tmp_path, monkeypatch):
    best = plays.model.recommend(7, n=1)["item"].item()
    (recent := tmp_path / "recent.csv").write_text(f"user,item,plays\n7,{best},2\nzoe,9,1\n")
    done = cli("recommend", plays.model_file, 7, "zoe", "--recent", recent, "--json")
    expected = [*plays.model.recommend(7, recent={best: 2})["item"], *plays.model.recommend_for({9: 1})["item"]]
    assert (items_of(json.loads(done.out)), done.err) == (expected, "") and best not in expected[:10]

    monkeypatch.setattr(recommend, "BLOCK_ROWS", 50)
    done = cli("recommend", plays.model_file, "--all", "--recent", recent, "--json")
    assert (items_of(json.loads(done.out)), done.err) == (plays.model.recommend(recent=recent)["item"].tolist(), "")
    assert "only of others" in cli("recommend", plays.model_file, 8, "--recent", recent).err
    assert "--recent adds" in refused("recommend", plays.model_file, "-p", 9, "--recent", recent)


@pytest.mark.parametrize(
    ("flags", "given"), [(["-p", 9, "-p", 1, "-p", 9], [9, 1, 9]), (["-r", "9=3", "-p", 1, "-p", 9], {9: 4, 1: 1})]
)
def test_picks_are_in_order_unless_they_have_counts(parsed, plays, monkeypatch, flags, given):
    calls, recommend_for = [], RSVM.recommend_for
    monkeypatch.setattr(
        RSVM, "recommend_for", lambda *both, **more: calls.append(both[1]) or recommend_for(*both, **more)
    )
    parsed("recommend", plays.model_file, *flags)
    assert calls == [given]
