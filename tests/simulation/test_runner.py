import threading
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import InputError, Notice
from lowrank_recsys._core.progress import listening
from lowrank_recsys.simulation import (
    ESTIMATORS,
    Setting,
    _runner,
    nmse,
    nuclear_norm,
    plot_results,
    run_experiments,
    simulate,
)

SMALL = Setting(p=5, q=6, rank=1)
DRAWS = {"batches": 3, "repeats": 2}


def filled(problem, value=0.0):
    return np.nan_to_num(problem.observed, nan=value)


@pytest.fixture
def computed(monkeypatch):
    """The (name, batch, repeats) of every task that runs."""
    tasks, run_batch = [], _runner._run_batch

    def recording(number, setting, name, estimator, batch, repeats, seed):
        tasks.append((name, batch, repeats))
        return run_batch(number, setting, name, estimator, batch, repeats, seed)

    monkeypatch.setattr(_runner, "_run_batch", recording)
    return tasks


def test_the_result_is_the_nmse_of_the_public_draws():
    problems = [problem for batch in range(3) for problem in SMALL.problems(2, batch=batch, seed=5)]
    (row,) = simulate(SMALL, {"zeros": filled}, seed=5, **DRAWS).itertuples()
    assert row.nmse_db == pytest.approx(nmse(list(map(filled, problems)), [each.truth for each in problems]))
    assert (row.p, row.q, row.estimator, row.draws) == (5, 6, "zeros", 6)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_do_not_change_the_result(backend):
    estimators = {"nuclear": nuclear_norm, "default": ESTIMATORS["default"], "own": lambda problem: problem.truth / 2}
    with joblib.parallel_config(backend=backend):
        shared = simulate(SMALL, estimators, n_jobs=2, **DRAWS)
    pd.testing.assert_frame_equal(shared, simulate(SMALL, estimators, **DRAWS), check_exact=True)


def test_an_interrupted_run_has_draws_of_every_curve_and_carries_on(tmp_path, computed):
    def interrupt(task, done, total):
        if done == 4:
            raise KeyboardInterrupt

    estimators = {"a": filled, "b": nuclear_norm}
    with listening(interrupt), pytest.raises(KeyboardInterrupt):
        simulate(SMALL, estimators, cache=tmp_path, **DRAWS)
    computed.clear()
    resumed = simulate(SMALL, estimators, cache=tmp_path, **DRAWS)
    assert computed == [("a", 0, 1), ("b", 0, 1), ("a", 2, 2), ("b", 2, 2)]
    pd.testing.assert_frame_equal(resumed, simulate(SMALL, estimators, **DRAWS), check_exact=True)


def closure(value):
    return lambda problem: filled(problem, value)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"seed": 1}),
        ({}, {"repeats": 3}),
        ({}, {"repeats": 1}),
        ({}, {"settings": Setting(p=5, q=6, rank=1, smnr=3)}),
        ({}, {"estimators": {"a": partial(filled, value=1.0)}}),
        ({"estimators": {"a": closure(1.0)}}, {"estimators": {"a": closure(2.0)}}),
        ({"estimators": {"a": lambda p: filled(p, 1.0)}}, {"estimators": {"a": lambda p: filled(p, 2.0)}}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_other_settings_never_get_stored_results(tmp_path, before, after):
    common = {"settings": SMALL, "estimators": {"a": filled}, **DRAWS}
    simulate(**common | before, cache=tmp_path)
    pd.testing.assert_frame_equal(simulate(**common | after, cache=tmp_path), simulate(**common | after))


def test_results_of_code_that_has_changed_are_discarded(tmp_path, monkeypatch):
    simulate(SMALL, {"nuclear": nuclear_norm}, cache=tmp_path, **DRAWS)
    monkeypatch.setattr("lowrank_recsys.simulation._nuclear.STEP", 2.0)
    with pytest.warns(Notice, match="nuclear no longer reproduce"):
        again = simulate(SMALL, {"nuclear": nuclear_norm}, cache=tmp_path, **DRAWS)
    pd.testing.assert_frame_equal(again, simulate(SMALL, {"nuclear": nuclear_norm}, **DRAWS), check_exact=True)


@pytest.mark.parametrize("damage", [b"", b'{"0": [[1.0', b"[1]", b'{"0": [1, 2, 3]}', b"\xff\xfe"])
def test_a_damaged_cache_is_run_again(tmp_path, damage):
    first = simulate(SMALL, {"a": filled}, cache=tmp_path, **DRAWS)
    next(tmp_path.iterdir()).write_bytes(damage)
    pd.testing.assert_frame_equal(simulate(SMALL, {"a": filled}, cache=tmp_path, **DRAWS), first)


def test_an_estimator_that_cannot_be_filed_still_runs(tmp_path):
    lock = threading.Lock()
    with pytest.warns(Notice, match="not cached"):
        table = simulate(SMALL, {"a": lambda problem: problem.truth * lock.locked()}, cache=tmp_path, **DRAWS)
    assert table["nmse_db"].tolist() == [0]
    assert not list(tmp_path.iterdir())


def test_figures_share_their_common_points(computed):
    tables = run_experiments(["completion-m", "rank", "s"], curves="bound", batches=1, repeats=1)
    assert [len(table) for table in tables.values()] == [6, 5, 5]
    assert [table.columns[0] for table in tables.values()] == ["fraction", "rank", "s"]
    assert len(computed) == 6 + 4 + 1


def test_a_variant_changes_only_the_curves_that_it_concerns(computed):
    (table,) = run_experiments("settings", curves=["RSVM-SN", "RSVM-LD"], batches=1, repeats=1).values()
    levels = table.pivot(index="variant", columns="estimator", values="nmse_db")
    same = levels == levels.loc["authors'"]
    assert levels.index[same["RSVM-SN"]].tolist() == ["authors'"]
    assert levels.index[same["RSVM-LD"]].tolist() == ["authors'", "s 0.1", "s 1"]
    assert len(computed) == 8 + 6


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"estimators": {"vector": lambda problem: problem.y}}, r"vector returned .* shape \(5, 6\)"),
        ({"estimators": [filled]}, "map names"),
        ({"settings": "completion"}, "Setting"),
        ({"batches": 0}, "batches"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"cache": __file__}, "as a folder"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**{"settings": SMALL, "estimators": {"a": filled}} | arguments)


def test_the_plot_shows_the_table_and_names_stay_text(tmp_path):
    pytest.importorskip("matplotlib")
    settings = [Setting(p=5, q=6, rank=1, smnr=smnr) for smnr in (20, 0, 10)]
    table = simulate(settings, {r"_own $\bad$": filled}, **DRAWS)
    figure = plot_results(table, "smnr", tmp_path / "plot.png")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata(), table.sort_values("smnr")[["smnr", "nmse_db"]])
    assert [text.get_text() for text in figure.legends[0].texts] == [r"_own \$\bad\$"]
    with pytest.raises(InputError, match="besides 'rank' varies"):
        plot_results(table, "rank")
