import json
import re
import shlex
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"
COMMANDS = [
    line
    for page in ("serving.md", "tutorial.md")
    for line in re.findall(r"^curl .*", (DOCS / page).read_text(encoding="utf-8"), re.MULTILINE)
]


@pytest.mark.parametrize("command", COMMANDS)
def test_the_docs_requests_are_answered(client, command):
    _, url, *rest = shlex.split(command)
    path = url.removeprefix("localhost:8000")
    assert path.startswith("/") and rest[:1] in ([], ["--json"])
    response = client.post(path, json=json.loads(rest[1])) if rest else client.get(path)
    assert response.status_code == 200
    assert response.json().get("items") or response.json().get("predictions")
