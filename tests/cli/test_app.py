import os
from pathlib import Path

import pytest

from lowrank_recsys._core import compiling
from lowrank_recsys.cli._app import main


def test_a_quoted_pattern_is_not_expanded_on_windows(capsys, tmp_path, monkeypatch):
    class Windows:
        name = "nt"

        def __getattr__(self, name):
            return getattr(os, name)

    (tmp_path / "demo").write_text("")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("typer.core.os", Windows())
    monkeypatch.setattr("sys.argv", ["lowrank-recsys", "datasets", "dem?"])
    with pytest.raises(SystemExit):
        main()
    assert "no data set 'dem?'" in capsys.readouterr().err


def test_compile_says_where_the_kernels_are(cli, monkeypatch):
    monkeypatch.setattr(compiling, "compile_kernels", lambda: [Path("cache/a"), Path("cache/b")])
    shown = cli("compile").out
    assert shown.startswith("2 kernels")
    assert shown.count("  cache\n") == 1
