"""Kernels of a small made-up package, in a folder of its own, whose cache the tests may damage."""

import importlib
import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import compiler, config
from numba.core.errors import TypingError

import lowrank_recsys
from lowrank_recsys import InputError
from lowrank_recsys._core import compiling, kernel_cache

PACKAGE = Path(lowrank_recsys.__file__).parent
SOURCES = {
    "__init__": "",
    "constants": "FACTOR = 2",
    "helpers": "from lowrank_recsys._core.compiling import inner\n@inner\ndef shifted(x):\n    return x + 1",
    "kernels": """
from numba import int64
from lowrank_recsys._core.compiling import kernel
from made_up import helpers
from made_up.constants import FACTOR

@kernel(int64)
def work(x):
    return FACTOR * helpers.shifted(x)
""",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "made_up").mkdir()
    for name, text in SOURCES.items():
        (tmp_path / "made_up" / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(kernel_cache, "user_cache_dir", lambda _: tmp_path / "home")
    return tmp_path / "made_up"


def imported_anew():
    for name in [name for name in sys.modules if name.startswith("made_up")]:
        del sys.modules[name]
    kernel_cache.source_digest.cache_clear()
    return importlib.import_module("made_up.kernels").work


def run():
    """The result as in a new process, and whether it had to be compiled."""
    work = imported_anew()
    return work(10), bool(work._dispatcher.stats.cache_misses)


def refuse_writes(monkeypatch):
    """Permissions would not stop root."""

    def refuse(*_):
        raise OSError("Read-only file system")

    monkeypatch.setattr(Path, "write_bytes", refuse)


@pytest.mark.parametrize(
    ("module", "old", "new", "result"), [("helpers", "+ 1", "+ 2", 24), ("constants", "2", "3", 33)]
)
def test_a_change_in_another_module_is_compiled_again(folder, module, old, new, result):
    assert [run(), run()] == [(22, True), (22, False)]
    (folder / f"{module}.py").write_text(SOURCES[module].replace(old, new))
    assert [run(), run()] == [(result, True), (result, False)]


def test_a_change_in_the_simd_helpers_is_compiled_again(folder, monkeypatch):
    copy = Path(shutil.copy(kernel_cache.simd.__file__, folder))
    monkeypatch.setattr(kernel_cache.simd, "__file__", str(copy))
    assert [run(), run()] == [(22, True), (22, False)]
    copy.write_text(copy.read_text().replace("fadd", "fsub"))
    assert run() == (22, True)


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda code: code[:-100], lambda code: code[:999] + bytes([code[999] ^ 1]) + code[1000:]],
    ids=["emptied", "cut", "one bit"],
)
def test_a_damaged_file_is_replaced(folder, damage):
    run()
    (stored,) = folder.glob("__pycache__/*")
    stored.write_bytes(damage(stored.read_bytes()))
    assert [run(), run()] == [(22, True), (22, False)]


def test_a_package_that_cannot_be_written_uses_the_home_folder(folder):
    (folder / "__pycache__").touch()
    assert [run(), run()] == [(22, True), (22, False)]
    assert len(list(folder.parent.glob("home/*"))) == 1


def test_with_nowhere_to_write_a_kernel_still_runs_but_a_build_is_refused(folder, monkeypatch):
    refuse_writes(monkeypatch)
    assert [run(), run()] == [(22, True), (22, True)]
    monkeypatch.setattr(compiling, "all_kernels", lambda: [imported_anew()])
    with pytest.raises(InputError, match="NUMBA_CACHE_DIR"):
        compiling.compile_kernels()


def test_what_a_build_compiled_is_read_from_a_read_only_folder(folder, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(folder / "chosen"))
    monkeypatch.setattr(compiling, "all_kernels", lambda: [imported_anew()])
    assert compiling.compile_kernels() == list(folder.glob("chosen/*/*"))
    refuse_writes(monkeypatch)
    assert run() == (22, False)


@pytest.mark.parametrize("change", [None, lambda *_: 7, lambda: None], ids=["gone", "other result", "other arguments"])
@pytest.mark.parametrize("method", ["_reduce", "_rebuild"])
def test_a_kernel_is_compiled_if_numba_changes_its_private_methods(folder, monkeypatch, method, change):
    monkeypatch.setattr(compiler.CompileResult, method, change)
    assert [run(), run()] == [(22, True), (22, True)]
    monkeypatch.setattr(compiling, "all_kernels", lambda: [imported_anew()])
    with pytest.raises(InputError, match="cannot be stored with numba"):
        compiling.compile_kernels()


def test_an_error_in_a_kernel_is_still_raised(folder):
    (folder / "constants.py").write_text("FACTOR = None")
    with pytest.raises(TypingError):
        run()


def test_a_build_finds_every_kernel():
    written = sum(len(re.findall(r"^@kernel\(", path.read_text("utf-8"), re.M)) for path in PACKAGE.rglob("*.py"))
    kernels = compiling.all_kernels()
    assert len(kernels) == written > 0
    assert pickle.loads(pickle.dumps(kernels)) == kernels


FORK = """
import os, signal, threading, time
from numba.core import event
from made_up.kernels import work

class Slow(event.Listener):
    def on_start(self, _):
        compiling.set()
        time.sleep(0.2)
    def on_end(self, _):
        pass

compiling = threading.Event()
event.register("numba:compile", Slow())
threading.Thread(target=work, args=[1]).start()
compiling.wait()
if not os.fork():
    signal.alarm(20)
    os._exit(work(10))
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_while_another_thread_compiles_can_work(folder):
    paths = {"PYTHONPATH": os.pathsep.join([str(folder.parent), str(PACKAGE.parent)]), "NUMBA_CACHE_DIR": str(folder)}
    done = subprocess.run([sys.executable, "-c", FORK], env=os.environ | paths, capture_output=True, text=True)
    assert done.stdout.split() == ["22"], done.stderr
