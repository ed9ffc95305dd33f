import json
import sys

import pandas as pd
import pytest

from lowrank_recsys.simulation import run_experiments

SMALL = ("completion-m", "--curve", "nuclear norm", "--curve", "bound", "--batches", 2, "--repeats", 1, "--jobs", 1)


def expected():
    return run_experiments("completion-m", curves=["nuclear norm", "bound"], batches=2, repeats=1)["completion-m"]


def test_it_writes_the_table_the_csv_and_the_plot(cli, tmp_path):
    pytest.importorskip("matplotlib")
    outcome, table = cli("simulate", *SMALL, "--output", tmp_path / "new"), expected()
    assert outcome.code == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "new/completion-m.csv"), table, atol=1e-3)
    assert (tmp_path / "new/completion-m.png").read_bytes().startswith(b"\x89PNG")
    assert outcome.out.splitlines()[3].split()[2:] == [f"{level:.1f}" for level in table["nmse_db"][:6]]


def test_without_matplotlib_it_still_gives_numbers(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    outcome = cli("simulate", *SMALL, "--output", tmp_path, "--json")
    rows = json.loads(outcome.out)["completion-m"]
    assert [row["nmse_db"] is None for row in rows] == expected()["nmse_db"].isna().tolist()
    assert "'plot' extra" in outcome.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cache", "completion-m.csv"]


def test_the_list_names_every_figure(cli):
    listed = json.loads(cli("simulate", "--list", "--json").out)
    assert [row["runs"] for row in listed].count("by default") == 8
    assert all(row["experiment"] in cli("simulate", "--list").out for row in listed)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["figure-2"], "'sides'"),
        (["--curve", "SVD"], "'RSVM-LD'"),
        (["sides", "--curve", "VB"], "None of these"),
        (["--jobs", 0], "-1 for all"),
        (["--cache", __file__], "as a folder"),
    ],
)
def test_bad_input_is_one_message(cli, tmp_path, arguments, cause):
    outcome = cli("simulate", "--output", tmp_path, *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err


def test_a_cluster_runs_the_draws_and_gives_the_local_results(cli, cluster, tmp_path):
    def finished_tasks():
        return sum(prefix.state_counts["memory"] for prefix in cluster.scheduler.task_prefixes.values())

    arguments = "simulate", "rank", "--curve", "nuclear norm", "--batches", 2, "--repeats", 1, "--json"
    local, before = cli(*arguments, "--jobs", 1, "--output", tmp_path / "here"), finished_tasks()
    remote = cli(*arguments, "--scheduler", cluster.scheduler_address, "--output", tmp_path / "there")
    assert (remote.code, remote.out) == (0, local.out)
    assert finished_tasks() > before
