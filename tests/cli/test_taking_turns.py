"""Commands and programs that change one model file at once."""

import io
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from lowrank_recsys import RSVM, InputError


@pytest.fixture
def path(films, tmp_path):
    (tmp_path / "models").mkdir()
    return Path(shutil.copy(films.model_file, tmp_path / "models"))


def test_commands_wait_say_so_and_keep_every_change(films, path, tmp_path):
    (tmp_path / "link").symlink_to(path)
    (tmp_path / "new.csv").write_text("user,item,rating\n101,1,4\n101,2,3\n")
    commands = [["fit", "new.csv", "--update", "link"], ["remove", "models/model.npz", "--user", "7"]]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with RSVM.editing(path) as model:
        running = [
            subprocess.Popen([sys.executable, "-m", "lowrank_recsys", *command], cwd=tmp_path, env=environment, **pipes)
            for command in commands
        ]
        for process in running:
            assert process.stderr.readline() == f"Waiting for another change to '{path}' to finish.\n"
        model.remove(users=[8])
    for process in running:
        assert (process.communicate()[1], process.returncode) == ("", 0)
    assert set(RSVM.load(path).users_) == set(films.model.users_) - {7, 8} | {101}
    assert list(path.parent.iterdir()) == [path]


def test_threads_keep_every_change(films, path):
    def remove(user):
        with RSVM.editing(path) as model:
            model.remove(users=[user])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(remove, range(1, 5)))
    assert set(RSVM.load(path).users_) == set(films.model.users_) - {1, 2, 3, 4}


def test_readers_and_changes_written_elsewhere_do_not_wait(cli, path, tmp_path):
    (tmp_path / "new.csv").write_text("user,item,rating\n101,1,4\n101,2,3\n")
    with RSVM.editing(path):
        assert cli("fit", tmp_path / "new.csv", "--update", path, "-o", tmp_path / "more").code == 0
        assert cli("remove", path, "-u", 7, "-o", tmp_path / "less").code == 0
    assert 101 in RSVM.load(tmp_path / "more").users_
    assert 101 not in RSVM.load(path).users_


def test_an_error_keeps_only_what_the_block_saved_itself(films, path):
    with pytest.raises(ZeroDivisionError), RSVM.editing(path) as model:
        model.remove(users=[1]).save(path)
        model.remove(users=[2])
        raise ZeroDivisionError
    assert set(RSVM.load(path).users_) == set(films.model.users_) - {1}
    assert list(path.parent.iterdir()) == [path]


def test_the_block_may_change_the_working_folder(path, tmp_path, monkeypatch):
    monkeypatch.chdir(path.parent)
    with RSVM.editing(path.name) as model:
        monkeypatch.chdir(tmp_path)
        model.remove(users=[1])
    assert 1 not in RSVM.load(path).users_


def test_what_cannot_be_edited_is_refused(path):
    with RSVM.editing(path), pytest.raises(InputError, match="already changing"), RSVM.editing(path):
        pass
    with pytest.raises(InputError, match="Only a path"), RSVM.editing(io.BytesIO()):
        pass
    with pytest.raises(InputError, match="does not exist"), RSVM.editing(path.with_name("missing")):
        pass
    assert list(path.parent.iterdir()) == [path]


def test_only_the_abandoned_models_of_the_last_release_are_swept(cli, path):
    abandoned, under_way, foreign = (path.with_name(f".{digit * 32}.part") for digit in "abc")
    for file in (abandoned, under_way):
        file.write_bytes(path.read_bytes()[:1000])
    foreign.write_text("another program's download")
    for file in (abandoned, foreign):
        os.utime(file, (0, 0))
    assert cli("remove", path, "-u", 7).code == 0
    assert set(path.parent.iterdir()) == {path, under_way, foreign}
