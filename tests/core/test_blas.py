import itertools
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy
import pytest
import threadpoolctl
from threadpoolctl import threadpool_limits

from lowrank_recsys import RSVM, complete
from lowrank_recsys._core import blas
from lowrank_recsys._core.blas import limit_blas
from lowrank_recsys._core.threads import ThreadPool, single_threaded_blas
from lowrank_recsys.matrix import _solve
from lowrank_recsys.solvers.paper.ratings import model as covariance_model

OWN = 3


def threads():
    (number,) = {library["num_threads"] for library in blas._controller().select(user_api="blas").info()}
    return number


@pytest.fixture
def pools():
    """Two threads that stay alive, while the program's own setting is `OWN` and belongs to no living thread."""
    if not blas._libraries(per_thread=False).lib_controllers:
        pytest.skip("needs a BLAS with one setting for the process")
    with ThreadPoolExecutor(1) as setter:
        limits = setter.submit(threadpool_limits, OWN, "blas").result()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        yield first, second
    with ThreadPoolExecutor(1) as setter:
        setter.submit(limits.restore_original_limits).result()


def open_block(pool, block):
    """Enter the block in the pool's thread, and return the function that leaves it."""
    stack = ExitStack()
    pool.submit(lambda: stack.enter_context(block())).result()
    return lambda: pool.submit(stack.close).result()


def test_the_program_can_set_limits_in_any_thread_afterwards(pools):
    with single_threaded_blas():
        assert threads() == 1
    leave = open_block(pools[0], lambda: threadpool_limits(2))
    assert threads() == 2
    leave()
    assert threads() == OWN


@pytest.mark.parametrize(("limits", "last"), list(itertools.product([(1, 1), (1, 2), (4, 1), (None, 1)], [0, 1])))
def test_overlapping_blocks_end_in_any_order(pools, limits, last):
    leave = [open_block(pool, lambda n=n: limit_blas(n)) for pool, n in zip(pools, limits, strict=True)]
    assert threads() == 1
    leave[1 - last]()
    assert threads() == (limits[last] or OWN)
    leave[last]()
    assert threads() == OWN


def test_another_thread_restores_the_limit_of_the_programs_block(pools):
    with threadpool_limits(2):
        with single_threaded_blas():
            leave = open_block(pools[0], single_threaded_blas)
        assert threads() == 1
        leave()
        assert threads() == 2
    assert threads() == OWN


def test_a_limit_that_the_program_has_lifted_does_not_come_back(pools):
    with threadpool_limits(2):
        leave = open_block(pools[0], single_threaded_blas)
    leave()
    assert threads() == OWN


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_is_free_of_other_threads_limits(pools):
    leave = open_block(pools[0], single_threaded_blas)
    if not (child := os.fork()):
        os._exit(threads())
    leave()
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == OWN


class Mkl(threading.local):
    """What threadpoolctl 3.7 and later make of MKL: a setting for each thread."""

    user_api, internal_api, prefix, filepath, num_threads = "blas", "mkl", "libmkl_rt", "libmkl_rt.so", OWN

    def info(self, **_):
        return {name: getattr(self, name) for name in ("user_api", "internal_api", "prefix", "filepath", "num_threads")}

    def set_num_threads(self, number):
        self.num_threads = number


def test_a_setting_for_each_thread_reaches_the_workers_and_is_restored_in_each(pools, monkeypatch):
    mkl, controller = Mkl(), threadpoolctl.ThreadpoolController()
    controller.lib_controllers = [mkl]
    monkeypatch.setattr(threadpoolctl, "__version__", "3.8.0")
    monkeypatch.setattr(blas, "_controller", lambda: controller)
    monkeypatch.setattr(blas, "_libraries", blas._libraries.__wrapped__)

    def seen(_=None):
        return mkl.num_threads

    with ThreadPool(2) as pool:
        with single_threaded_blas():
            leave = open_block(pools[0], single_threaded_blas)
            assert {seen(), pool.submit(seen).result(), *pool.imap(seen, range(4))} == {1}
        assert {seen(), *pool.imap(seen, range(4))} == {OWN}
    assert pools[0].submit(seen).result() == 1
    leave()
    assert pools[0].submit(seen).result() == OWN


@pytest.mark.parametrize("solver", ["exact", "matrix"])
def test_a_fit_that_ends_after_another_block_restores_the_programs_setting(pools, monkeypatch, solver):
    """The fit starts while another block holds BLAS at one thread, and that block ends first."""
    module, name = (_solve, "FactorFit") if solver == "matrix" else (covariance_model.Units, "of")
    leave, work = open_block(pools[0], single_threaded_blas), getattr(module, name)

    def after_leaving(*arguments):
        leave()
        assert threads() == 2
        return work(*arguments)

    monkeypatch.setattr(module, name, after_leaving)
    table = numpy.add.outer(numpy.arange(4.0), numpy.arange(5.0) ** 2)
    if solver == "matrix":
        complete(table, n_threads=2)
    else:
        RSVM(solver="exact", n_threads=2).fit([(*cell, value) for cell, value in numpy.ndenumerate(table)])
    assert threads() == OWN
