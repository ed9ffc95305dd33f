import os
import re
import socket
import subprocess
import sys

import pytest

from lowrank_recsys.cli.serve import _read_token

httpx = pytest.importorskip("httpx")
pytest.importorskip("fastapi")

TOKEN, TOKEN_VARIABLE = "0123456789abcdef", "LOWRANK_RECSYS_TOKEN"


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)


def test_it_serves_on_loopback_until_it_is_stopped(cli, tmp_path):
    assert cli("fit", "demo", "-o", tmp_path / "model.npz").code == 0
    command = [sys.executable, "-m", "lowrank_recsys", "serve", tmp_path / "model.npz", "--port", "0"]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=os.environ | {TOKEN_VARIABLE: TOKEN})
    try:
        url = re.search(r"http://127\.0\.0\.1:\d+", process.stderr.readline())[0]
        with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
            assert client.get("/api/model").status_code == 401
            answer = client.get("/api/recommend?user=007", headers={"Authorization": f"Bearer {TOKEN}"}).json()
        assert answer["unknown_user"] and len(answer["items"]) == 10
    finally:
        process.terminate()
        log = process.communicate(timeout=60)[1]
    assert log == ""


@pytest.mark.parametrize(("token", "cause"), [(None, "needs a token"), ("", "16 or more"), ("short", "16 or more")])
def test_another_address_is_refused_before_anything_is_bound(cli, monkeypatch, token, cause):
    monkeypatch.setattr("lowrank_recsys.server.listen", lambda *_: pytest.fail("it would listen"))
    if token is not None:
        monkeypatch.setenv(TOKEN_VARIABLE, token)
    done = cli("serve", "model.npz", "--host", "0.0.0.0")
    assert done.code == 2 and cause in done.err


def test_a_port_in_use_and_a_missing_model(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = cli("serve", tmp_path / "none.npz", "--port", taken.getsockname()[1])
    assert done.code == 2 and "another --port" in done.err
    done = cli("serve", tmp_path / "none.npz", "--port", 0)
    assert done.code == 2 and "does not exist" in done.err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding=encoding)
    assert _read_token(tmp_path / "token") == TOKEN
