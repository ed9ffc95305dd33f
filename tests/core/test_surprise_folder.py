import os
import subprocess
import sys

from lowrank_recsys._core.surprise_folder import ensure_surprise_folder


def test_rsvm_is_imported_with_a_home_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    home = str(tmp_path / "file" / "home")
    names = {name: value for name, value in os.environ.items() if name != "SURPRISE_DATA_FOLDER"}
    command = [sys.executable, "-c", "from lowrank_recsys import RSVM; print(RSVM.__name__)"]
    done = subprocess.run(command, env=names | {"HOME": home, "USERPROFILE": home}, capture_output=True, text=True)
    assert done.stdout.split() == ["RSVM"], done.stderr


def test_a_usable_home_leaves_the_environment_alone(tmp_path, monkeypatch):
    monkeypatch.delenv("SURPRISE_DATA_FOLDER", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    ensure_surprise_folder()
    assert "SURPRISE_DATA_FOLDER" not in os.environ
