import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

DOCS = Path(__file__).parents[2] / "docs"
TOKEN = "0123456789abcdef"


@pytest.mark.parametrize("page", ["serving.md", "tutorial.md", "shop.md"])
def test_the_docs_requests_are_answered(client, serve, shop_file, page):
    commands = re.findall(r"^curl .*", (DOCS / page).read_text(encoding="utf-8"), re.MULTILINE)
    assert commands
    if page == "shop.md":
        client = serve(shop_file, token=TOKEN, trusted=True)
    for command in commands:
        _, url, *rest = shlex.split(command.replace("$(cat token)", TOKEN))
        path, options = url.removeprefix("localhost:8000"), dict(zip(rest[::2], rest[1::2], strict=True))
        assert path.startswith("/") and set(options) <= {"--json", "--oauth2-bearer"}
        headers = {"Authorization": f"Bearer {token}"} if (token := options.get("--oauth2-bearer")) else {}
        body = json.loads(options.get("--json", "null"))
        response = client.request("POST" if body else "GET", path, json=body, headers=headers)
        assert response.status_code == 200, command
        assert response.json().get("items") or response.json().get("predictions"), command


def test_the_uvicorn_recipe_needs_the_token_works_behind_a_proxy_and_logs_no_ids(model_file, tmp_path, wait_until):
    page, token, log = (DOCS / "serving.md").read_text(encoding="utf-8"), TOKEN, tmp_path / "log"
    (tmp_path / "service.py").write_text(re.search(r"```python\n([^`]*create_app[^`]*)```", page)[1])
    shutil.copy(model_file, tmp_path / "model.npz")
    command = shlex.split(re.search(r"^uvicorn .*", page, re.MULTILINE)[0])
    assert "--host" not in command  # so it listens on loopback
    exported = re.search(r"^export (.*)", page, re.MULTILINE)[1].replace("$(cat token)", token)
    environment = os.environ | dict(word.split("=") for word in exported.split()) | {"PYTHONPATH": str(DOCS.parent)}
    with log.open("w") as file:
        command = [sys.executable, "-m", *command, "--port", "0"]
        process = subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=file, stderr=file)
    try:
        wait_until(lambda: log.read_text().count("startup complete") == int(command[command.index("--workers") + 1]))
        url = re.search(r"http://127\.0\.0\.1:\d+", log.read_text())[0]
        with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
            assert client.get("/api/recommend?user=ann-smith").status_code == 401
            client.headers.update({"Host": "shop.example", "X-Forwarded-For": "192.0.2.1"})
            assert client.head("/health").status_code == 200
            answer = client.get("/api/recommend?user=ann-smith", headers={"Authorization": f"Bearer {token}"})
            assert len(answer.json()["items"]) == 10
    finally:
        process.terminate()
        process.wait(60)
    assert "ann-smith" not in log.read_text()
