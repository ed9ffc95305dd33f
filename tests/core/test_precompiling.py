"""The first fit, whose kernels two processes compile."""

import subprocess

import pytest

from lowrank_recsys import RSVM
from lowrank_recsys._core import precompiling
from lowrank_recsys._core.compiling import TASK, Kernel
from lowrank_recsys._core.kernel_cache import config
from lowrank_recsys._core.progress import listening


@pytest.fixture
def nothing_stored(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))


def test_the_usual_kernels_are_those_that_fitting_and_a_list_call(tmp_path, monkeypatch):
    called, call = set(), Kernel.__call__
    monkeypatch.setattr(Kernel, "__call__", lambda self, *arguments: called.add(self) or call(self, *arguments))
    model = RSVM(random_state=0).fit("demo")
    model.save(tmp_path / "model.npz")
    model.recommend(1)
    assert called == set(map(precompiling.usual_kernel, precompiling.USUAL))


def test_the_second_process_stores_the_first_kernel_while_progress_is_reported(nothing_stored, monkeypatch):
    first, reports = precompiling.usual_kernel(precompiling.USUAL[0]), []
    monkeypatch.setattr(precompiling, "USUAL", precompiling.USUAL[:3])
    assert not first.is_stored
    with listening(lambda *report: reports.append(report)):
        precompiling.start_compiling(2)()
    assert first.is_stored
    assert reports == [(TASK, 0, 3), (TASK, 1, 3), (TASK, 3, 3)]

    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("started again"))
    precompiling.start_compiling(2)()


def test_one_thread_starts_no_process_and_a_failed_start_is_no_error(nothing_stored, monkeypatch):
    started = []

    def refuse(command, **_):
        started.append(command)
        raise OSError("no more processes")

    monkeypatch.setattr(subprocess, "Popen", refuse)
    for n_threads, count in (1, 0), (2, 1):
        precompiling.start_compiling(n_threads)()
        assert len(started) == count
