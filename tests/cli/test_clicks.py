"""Every command on clicks, and on a model of them."""

import shlex
import shutil

import pandas as pd
import pytest

from lowrank_recsys import RSVM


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
