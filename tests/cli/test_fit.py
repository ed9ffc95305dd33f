import json
import shutil
import zipfile

import pandas as pd
import pytest

from lowrank_recsys import RSVM


def test_the_saved_model_is_the_librarys_with_the_titles(cli, films, tmp_path):
    path = tmp_path / "model"
    summary = json.loads(cli("fit", films.ratings_file, "-o", path, "--items", films.titles_file, "--json").out)
    saved = RSVM.load(path)
    pd.testing.assert_frame_equal(saved.predict_frame(films.frame), films.model.predict_frame(films.frame))
    assert saved.titles_.to_dict() == films.titles
    assert [summary[key] for key in ("ratings", "users", "items", "titles")] == [len(films.frame), 40, 30, 30]


def test_flags_reach_the_model(cli, films, tmp_path):
    flags = ["--penalty", "schatten", "--s", 0.7, "--max-rank", 1, "--max-iter", 9, "--seed", 3, "--scale", "0,10"]
    assert "--items" in cli("fit", films.ratings_file, "-o", tmp_path / "model", *flags).out
    saved = RSVM.load(tmp_path / "model")
    assert (saved.penalty, saved.s, saved.max_rank, saved.max_iter, saved.random_state) == ("schatten", 0.7, 1, 9, 3)
    assert saved.scale_ == (0, 10)


def test_a_named_set_brings_its_titles(cli, tmp_path):
    cli("fit", "demo", "-o", tmp_path / "model", "--max-iter", 2)
    saved = RSVM.load(tmp_path / "model")
    assert set(saved.titles_.index) == set(saved.items_)


def test_an_update_adds_ratings_and_titles_and_keeps_the_old_ones(cli, films, tmp_path):
    model = shutil.copy(films.model_file, tmp_path)
    (tmp_path / "new.csv").write_text("user,item,rating\nzoe,1,5\nzoe,31,5\n1,31,5\n")
    (tmp_path / "names.csv").write_text("item,title\n31,Newcomer\n")
    outcome = cli("fit", tmp_path / "new.csv", "--update", model, "--items", tmp_path / "names.csv")
    saved = RSVM.load(model)
    assert outcome.err == ""
    assert (saved.n_ratings_, len(saved.users_), saved.scale_) == (len(films.frame) + 3, 41, (1, 5))
    assert saved.titles_.to_dict() == films.titles | {31: "Newcomer"}


def test_an_interrupt_leaves_the_old_file_and_no_traceback(cli, films, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(RSVM, "fit", interrupt)
    (tmp_path / "model").write_text("old")
    outcome = cli("fit", films.ratings_file, "-o", tmp_path / "model")
    assert (outcome.code, outcome.out, outcome.err.strip()) == (130, "", "")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--output"),
        (["-o", "."], "is a folder"),
        (["-o", "no/such/model"], "does not exist"),
        (["-o", "model", "--penalty", "nuclear"], "schatten"),
        (["-o", "model", "--s", 0.3], "--penalty schatten"),
        (["--update", "model", "--max-rank", 3], "--max-rank"),
        (["--update", "model", "--scale", "1,9"], "--scale"),
    ],
)
def test_arguments_are_checked_before_the_ratings_are_read(refused, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert message in refused("fit", "absent.csv", *arguments)


def test_the_ratings_are_never_overwritten(refused, films):
    assert "also an input" in refused("fit", films.ratings_file, "-o", films.ratings_file)


def test_titles_of_other_items_are_refused(refused, films, tmp_path):
    (tmp_path / "names.csv").write_text("item,title\n901,Elsewhere\n902,Nowhere\n")
    assert "none of" in refused("fit", films.ratings_file, "-o", tmp_path / "model", "--items", tmp_path / "names.csv")


def test_attributes_reach_the_model_and_can_be_added_later(cli, parsed, films, tmp_path):
    kinds = pd.DataFrame({"item": range(1, 32), "kind": ["old", "new"] * 15 + ["old"]})
    kinds[:30].to_csv(tmp_path / "kinds.csv", index=False)
    kinds[30:].to_csv(tmp_path / "later.csv", index=False)
    path = tmp_path / "model"
    flags = ["--item-features", tmp_path / "kinds.csv", "--no-time", "--n-sweeps", 7]
    shown = cli("fit", films.ratings_file, "-o", path, *flags).out
    model = RSVM(random_state=0, item_features=kinds[:30].set_index("item"), use_time=False, n_sweeps=7).fit(
        films.frame
    )
    pd.testing.assert_frame_equal(RSVM.load(path).predict_frame(films.frame), model.predict_frame(films.frame))
    assert shown.splitlines()[-1].split()[:3] == ["item", "kind", f"{model.attributes_['relevance'].item():.3f}"]

    facts = parsed("fit", "--update", path, "--item-features", tmp_path / "later.csv")
    assert (facts["items"], facts["uses_time"], facts["attributes"][0]["column"]) == (31, False, "kind")


@pytest.mark.parametrize("with_items", [True, False])
def test_an_item_added_by_its_attributes_keeps_its_title(parsed, films, tmp_path, with_items):
    kinds = pd.DataFrame({"item": range(1, 32), "title": [f"Work {item}" for item in range(1, 32)]})
    kinds["kind"] = ["old", "new"] * 15 + ["old"]
    first, later, path = tmp_path / "kinds.csv", tmp_path / "later.csv", tmp_path / "model"
    kinds[:30].to_csv(first, index=False)
    kinds[30:].to_csv(later, index=False)
    parsed("fit", films.ratings_file, "-o", path, "--item-features", first, "--items", films.titles_file)
    parsed("fit", "--update", path, "--item-features", later, *["--items", later] * with_items)
    assert RSVM.load(path).titles_.to_dict() == films.titles | {31: "Work 31"}
    assert parsed("predict", path, 1, "Work 31")[0]["item"] == 31


@pytest.mark.parametrize("flag", ["--items", "--item-features"])
def test_no_flag_is_advised_that_would_not_reach_the_file(cli, refused, films, tmp_path, flag):
    text = "item,title\n" + "".join(f"{item},Été à Orléans {item}\n" for item in range(1, 31))
    (tmp_path / "names.csv").write_text(text, encoding="cp1252")
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("first.csv", text)
        archive.writestr("second.csv", text)
    arguments = "fit", films.ratings_file, "-o", tmp_path / "model", flag
    notice, error = cli(*arguments, tmp_path / "names.csv").err, refused(*arguments, tmp_path / "two.zip")
    assert "cp1252" in notice and "several files" in error
    assert all("(--" not in message and "UTF-8 CSV" in message for message in (notice, error))
