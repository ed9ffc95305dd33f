import shutil

import pytest

from lowrank_recsys import RSVM


def pairs_in(path):
    trainset = RSVM.load(path).trainset
    return {(trainset.to_raw_uid(user), trainset.to_raw_iid(item)) for user, item, _ in trainset.all_ratings()}


def test_the_file_keeps_exactly_the_other_ratings_and_titles(parsed, films, tmp_path):
    frame = films.frame
    kept = frame[~frame["user"].isin([7, 8]) & ~frame["item"].isin([1, 9])]
    (tmp_path / "users").write_text("8\n")
    kept[["user", "item"]][1:3].to_csv(tmp_path / "pairs.csv", index=False)
    path = shutil.copy(films.model_file, tmp_path)
    flags = ["-u", 7, "--users-file", tmp_path / "users", "--item", "The Harbour", "--item", 9]
    flags += ["--pair", f"{kept['user'].iloc[0]},{kept['item'].iloc[0]}", "--pairs-file", tmp_path / "pairs.csv"]
    assert parsed("remove", path, *flags)["removed"] == {"ratings": len(frame) - len(kept) + 3, "users": 2, "items": 2}
    assert pairs_in(path) == set(zip(kept["user"][3:], kept["item"][3:], strict=True))
    assert set(RSVM.load(path).titles_.index) == set(films.titles) - {1, 9}


def test_an_output_leaves_the_model_of_clicks_as_it_was(cli, plays, tmp_path):
    before = plays.model_file.read_bytes()
    assert "1 user" in cli("remove", plays.model_file, "-u", 7, "-o", tmp_path / "less").out
    assert plays.model_file.read_bytes() == before
    assert set(RSVM.load(tmp_path / "less").users_) == set(plays.model.users_) - {7}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "Say what to remove"),
        (["-u", 7, "--item", 3], "--pair USER,ITEM"),
        (["--pair", 7], "a comma"),
        (["--item", "Night Train"], "could be 2 items"),
        (["--item", "lights"], "lights"),
        (["-u", "007"], "007"),
    ],
)
def test_a_doubtful_request_changes_nothing(refused, films, tmp_path, flags, message):
    path = tmp_path / "model"
    shutil.copy(films.model_file, path)
    assert message in refused("remove", path, *flags)
    assert path.read_bytes() == films.model_file.read_bytes()
