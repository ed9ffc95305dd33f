import io
import json

import pandas as pd
import pytest


@pytest.fixture
def recommend(cli, films):
    def run(*arguments):
        outcome = cli("recommend", films.model_file, *arguments, "--json")
        assert outcome.code == 0, outcome.err
        return pd.DataFrame(json.loads(outcome.out))

    return run


def assert_same(listed, expected):
    pd.testing.assert_frame_equal(listed.drop(columns="title"), expected, check_dtype=False, rtol=1e-4)


@pytest.mark.parametrize("rank_by", ["chance", "cautious"])
def test_some_users(recommend, films, rank_by):
    listed = recommend(7, "--user", 2, "-n", 3, "--rank-by", rank_by)
    assert_same(listed, films.model.recommend([7, 2], n=3, rank_by=rank_by))
    assert listed["title"].tolist() == [films.titles[item] for item in listed["item"]]


def test_all_users_in_blocks(recommend, films, monkeypatch):
    monkeypatch.setattr("lowrank_recsys.cli.recommend.BLOCK_ROWS", 21)
    assert_same(recommend("--all", "-n", 3), films.model.recommend(n=3))


def test_users_from_standard_input_with_the_unknown_flagged(recommend, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("\ufeff7\r\n\n007\n"))
    listed = recommend("--users-file", "-", "-n", 1)
    assert listed[["user", "unknown_user"]].to_numpy().tolist() == [[7, False], ["007", True]]


def test_someone_new_types_titles(recommend, cli, films):
    typed = ["--rate", "The Harbour=5", "-r", "night train 1959 = 1", "-r", "indien=2", "-r", '=HYPERLINK("x")=4']
    assert_same(recommend(*typed), films.model.recommend_for({1: 5, 3: 1, 8: 2, 6: 4}))
    assert "Rated 2: Été indien, L' (1990) [item 8]" in cli("recommend", films.model_file, *typed).err


def test_an_id_that_is_also_a_title_is_pointed_out(cli, films):
    told = cli("recommend", films.model_file, "-r", "12=5").err
    assert "12 (2007) [item 5]" in told
    assert "Rated 5: Film number 12" in told


def test_candidates_and_exclusions(recommend, tmp_path):
    (tmp_path / "stock").write_text("9\n10\n999\nThe Harbour\n11\n")
    (tmp_path / "gone").write_text("11\n")
    filters = ["--candidates-file", tmp_path / "stock", "--candidate", "Harbour Lights"]
    filters += ["--exclude", 10, "--exclude-file", tmp_path / "gone"]
    assert set(recommend(7, "--include-rated", *filters)["item"]) == {1, 2, 9}
    similar = recommend("--similar-to", "The Harbour", *filters)
    assert (set(similar["item"]), similar["rank"].tolist()) == ({2, 9}, [1, 2])


def test_exclusions_that_name_no_known_item_are_reported(cli, refused, films, tmp_path):
    (tmp_path / "gone").write_text("9,10,11\n")
    outcome = cli("recommend", films.model_file, 7, "--exclude-file", tmp_path / "gone")
    assert outcome.code == 0 and "Nothing is excluded" in " ".join(outcome.err.split())
    assert "9,10,11" in refused("recommend", films.model_file, 7, "--exclude", "9,10,11")


def test_similar_users_and_discovery(parsed, recommend, films):
    similar = pd.DataFrame(parsed("recommend", films.model_file, "--similar-users", 7, "-n", 4))
    pd.testing.assert_frame_equal(similar, films.model.similar_users(7, n=4), check_dtype=False)
    assert_same(recommend(7, "--discovery", 0.8), films.model.recommend(7, discovery=0.8))


def test_similar_items(recommend, films):
    assert_same(recommend("--similar-to", "The Harbour", "-n", 4), films.model.similar_items(1, n=4))


def test_an_items_file_overrules_the_saved_titles(recommend, tmp_path):
    (tmp_path / "names.csv").write_text("item,title\n1,Hamnen\n2,Ljusen\n")
    listed = recommend("--similar-to", "hamnen", "--candidate", 2, "--items", tmp_path / "names.csv")
    assert listed["title"].tolist() == ["Ljusen"]


def test_titles_stay_text(cli, films):
    arguments = ["recommend", films.model_file, 1, "--include-rated", "-n", 30]
    assert r"[bold]Loud\x1b[31m $x$" in cli(*arguments).out
    assert "\"'=HYPERLINK" in cli(*arguments, "--csv").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Ask for one"),
        ([7, "--all"], "Ask for one"),
        (["-r", "Night Train=4"], "Night Train (2009) [item 4]"),
        (["-r", "film=4"], "and 12 more"),
        (["-r", "The Harbor=4"], "Did you mean:\n  Harbour, The (1999)"),
        (["-r", "The Harbour"], "and a number"),
        (["-r", "The Harbour=nan"], "and a number"),
        (["-r", "The Harbour=9"], "1 to 5"),
        (["-r", "The Harbour=4", "-r", "1=2"], "two ratings"),
        (["-r", "1999=4"], "knows no item"),
        ([7, "--rank-by", "luck"], "cautious"),
        ([7, "--exclude", 999], "knows no item"),
        (["--users-file", "absent.txt"], "absent.txt"),
        (["--similar-users", "zoe"], "does not know user zoe"),
        (["--similar-users", 7, "--exclude", 1], "lists users"),
        (["--similar-to", 1, "--rank-by", "rating"], "ranks by similarity"),
    ],
)
def test_bad_input(refused, films, arguments, message):
    assert message in refused("recommend", films.model_file, *arguments)
