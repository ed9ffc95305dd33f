import errno
import os
import signal
import struct
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import pytest

from lowrank_recsys import InputError
from lowrank_recsys._core.files import changing, check_output, replacing

OWNER, GROUP, COLLEAGUE = 12345, 23456, 34567
as_root = pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="needs to become other users")

START = """
import os, signal, sys
from pathlib import Path
import filelock
from lowrank_recsys._core.files import changing, replacing
filelock.lock_descriptor  # imported while the packages can still be read
target = Path(sys.argv[1])
def become(user, *groups):
    os.setgroups(groups), os.setgid(user), os.setuid(user)
def write(text, meanwhile=lambda: None):
    with replacing(target) as scratch:
        scratch.write_text(text)
        meanwhile()
"""


def start(code, target):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    return subprocess.Popen([sys.executable, "-c", START + code, target], env=environment)


def run(code, target):
    return start(code, target).wait(60)


def write(target, text):
    with replacing(target) as scratch:
        scratch.write_text(text)


def access(path):
    status = path.stat()
    return status.st_uid, status.st_gid, status.st_mode & 0o777


@pytest.fixture
def target():
    """A private file in a folder that other users can reach, unlike pytest's."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        path = Path(folder, "result")
        path.write_text("old")
        path.chmod(0o600)
        yield path


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "result"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "old"


def test_replacing_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "result", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o600)
    link.symlink_to(target)
    with replacing(link) as scratch:
        scratch.write_text("new")
    assert link.is_symlink()
    assert target.read_text() == "new"
    assert target.stat().st_mode & 0o777 == 0o600


def test_only_ordinary_files_are_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not an ordinary file"):
        check_output(tmp_path / "pipe")
    with pytest.raises(InputError, match="is a folder"):
        check_output(tmp_path)


def test_a_new_file_follows_the_umask_and_may_have_the_longest_name(tmp_path):
    (tmp_path / "plain").touch()
    write(tmp_path / ("é" * 127), "new")
    assert access(tmp_path / ("é" * 127)) == access(tmp_path / "plain")


def test_processes_and_their_threads_lose_no_change(target):
    code = """
from concurrent.futures import ThreadPoolExecutor
def add(_):
    with changing(target):
        write(target.read_text() + "+")
list(ThreadPoolExecutor(3).map(add, range(50)))
"""
    assert [process.wait(60) for process in [start(code, target) for _ in range(3)]] == [0, 0, 0]
    assert target.read_text() == "old" + "+" * 150
    assert list(target.parent.iterdir()) == [target]


def test_a_plain_write_waits_for_a_change(target, caplog):
    with ThreadPoolExecutor(1) as pool, changing(target):
        waiting = pool.submit(write, target, "last")
        while not (caplog.records or waiting.done()):
            wait([waiting], timeout=0.05)
        write(target, "first")
    assert target.read_text() == "last"
    assert caplog.messages == [f"Waiting for another change to '{target.resolve()}' to finish."]


def test_a_killed_writer_leaves_a_private_file_that_the_next_one_removes(target):
    assert run("write('half', lambda: signal.raise_signal(signal.SIGKILL))", target) == -signal.SIGKILL
    (leftover,) = target.parent.glob("*.part")
    assert access(leftover) == access(target)
    write(target, "new")
    assert list(target.parent.iterdir()) == [target]


def test_the_scratch_files_of_other_targets_are_left_alone(target):
    other = target.with_name("result.old")
    with replacing(other) as scratch:
        scratch.write_text("other")
        write(target, "new")
    assert other.read_text() == "other"


@pytest.mark.parametrize(
    ("handler", "status", "text"),
    [("signal.SIG_DFL", -signal.SIGTERM, "old"), ("lambda *_: sys.exit(7)", 7, "old"), ("lambda *_: None", 0, "new")],
)
def test_sigterm_leaves_nothing_and_does_what_the_program_chose(target, handler, status, text):
    code = f"""
signal.signal(signal.SIGTERM, {handler})
with changing(target):
    write("new", lambda: signal.raise_signal(signal.SIGTERM))
"""
    assert (run(code, target), target.read_text()) == (status, text)
    assert list(target.parent.iterdir()) == [target]


def test_the_sigterm_handler_is_taken_back(target):
    assert run("write('new'); assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL", target) == 0


@pytest.mark.parametrize("ending", ["signal.raise_signal(signal.SIGTERM)", "sys.exit()"])
def test_a_forked_child_leaves_its_parents_files_alone(target, ending):
    code = f"""
def fork():
    os.wait() if os.fork() else {ending}
    assert len(list(target.parent.iterdir())) == 3
write("new", fork)
"""
    assert (run(code, target), target.read_text()) == (0, "new")


def test_a_forked_child_does_not_keep_a_killed_parents_lock(target):
    code = """
reading, writing = os.pipe()
def die_before_a_child():
    os.close(writing)
    os.kill(os.getpid(), 9) if os.fork() else os.read(reading, 1)
    os._exit(0)
if not os.fork():
    write("half", die_before_a_child)
os.wait()
signal.alarm(20)
write("new")
"""
    assert (run(code, target), target.read_text()) == (0, "new")


def test_without_locks_a_writer_warns_and_sweeps_nothing(target, monkeypatch, caplog):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("filelock.lock_descriptor", refuse)
    with replacing(target) as scratch, ThreadPoolExecutor(1) as pool:
        scratch.write_text("last")
        pool.submit(write, target, "first").result()
    assert target.read_text() == "last"
    assert "cannot be locked" in caplog.text


@as_root
@pytest.mark.parametrize(
    ("writer", "mode", "expected"),
    [
        ((0,), 0o640, (OWNER, GROUP, 0o640)),
        ((COLLEAGUE, GROUP), 0o660, (COLLEAGUE, GROUP, 0o660)),
        ((OWNER,), 0o640, (OWNER, OWNER, 0o600)),
    ],
    ids=["root", "a member of the group", "the owner, outside the group"],
)
def test_owner_and_group_are_kept_where_permitted(target, writer, mode, expected):
    os.chown(target, OWNER, GROUP)
    target.chmod(mode)
    assert run(f"become(*{writer}); write('new')", target) == 0
    assert access(target) == expected


@as_root
@pytest.mark.parametrize("folder_mode", [0o777, 0o1777])
@pytest.mark.parametrize(("killed", "following"), [(0, OWNER), (OWNER, 0)])
def test_the_lock_of_another_users_killed_writer_is_not_in_the_way(target, killed, following, folder_mode):
    os.chown(target, OWNER, OWNER)
    target.parent.chmod(folder_mode)
    assert run(f"become({killed}); os.umask(0o77); write('half', lambda: os.kill(os.getpid(), 9))", target) == -9
    assert (run(f"become({following}); write('new')", target), target.read_text()) == (0, "new")


def test_an_access_list_is_kept(target):
    # Linux's form of: the owner reads and writes, one more user reads, and the group and the others do nothing.
    entries = [(1, 6, -1), (2, 4, COLLEAGUE), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    rules = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(target, "system.posix_acl_access", rules)
    except (AttributeError, OSError):
        pytest.skip("needs access lists")
    write(target, "new")
    assert os.getxattr(target, "system.posix_acl_access") == rules
