"""Run docs/tutorial.md again, and rewrite its output and pictures, and the picture of the front page.

Each `sh` and `python` block runs in order, in an empty folder. A `text` block right after one holds its output. The
`console` block starts the server, on a free loopback port, for the `curl` lines that follow. It needs the dev extra,
and curl and chromium on PATH. The output holds times, so keep the machine otherwise idle. The pictures use the font
Inter if it is installed.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

DOCS = Path(__file__).resolve().parents[1] / "docs"
BLOCK = re.compile(r"^```(?P<language>\w+)\n(?P<code>[^`]*)```\n(?P<output>\n```text\n.*?^```\n)?", re.M | re.S)
PROGRAM = [sys.executable, "-m", "lowrank_recsys"]
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "LOWRANK_RECSYS_TOKEN"} | {
    "COLUMNS": "110",
    "PYTHONUNBUFFERED": "1",  # keeps notices and results in the order that a terminal shows
}
# Without these, chromium contacts its maker's hosts.
QUIET = "gpu quic background-networking component-update sync"

# Ample time for the server to switch to an updated model.
SWITCH_SECONDS = 3

# What is typed into the page, and the stars that its first match is given.
TUTORIAL_RATINGS = {"pulp fiction": 1, "toy story": 5, "spirited": 5}
DEMO_RATINGS = {"idle ferry": 2, "amber pendulum": 4, "distant kettle": 5, "lantern": 5}


def run(line: str, url: str | None = None) -> str:
    program, *arguments = shlex.split(line, comments=True)
    if program == "curl":
        assert url and arguments[0].startswith("localhost:8000/"), line
        command = ["curl", "-sS", "--fail", "--noproxy", "*", url + arguments[0].removeprefix("localhost:8000")]
        command += arguments[1:]
    else:
        assert program == "lowrank-recsys", line
        command = PROGRAM + arguments
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=ENVIRONMENT)
    if url and "--update" in arguments:
        time.sleep(SWITCH_SECONDS)
    if done.returncode:
        raise SystemExit(f"{line}\n{done.stdout}")
    # One listed item a line, where the server sends a single line.
    return re.sub(r'(\[|\},)(?=\{"item":[^{]*"estimate")', "\\1\n  ", done.stdout) if url else done.stdout


@contextlib.contextmanager
def serving(model: str) -> Iterator[str]:
    command = [*PROGRAM, "serve", model, "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=ENVIRONMENT) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+", server.stderr.readline())[0]
        finally:
            server.terminate()


def photograph(url: str, ratings: dict[str, int], picture: Path) -> None:
    flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET.split())]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1360, "height": 600}, reduced_motion="reduce")
        page.goto(url)
        for count, (text, stars) in enumerate(ratings.items(), 1):
            page.get_by_role("searchbox").fill(text)
            first = page.locator("#results li").first
            expect(first).to_contain_text(text, ignore_case=True)
            first.get_by_role("button").nth(stars - 1).click()
            expect(page.locator("#list-hint")).to_contain_text(f"From your {count} ")
        page.mouse.move(0, 0)
        page.screenshot(path=picture, full_page=True)


def refreshed(page: str, servers: contextlib.ExitStack) -> str:
    names, url = {"__name__": "__main__"}, None

    def refresh(block: re.Match[str]) -> str:
        nonlocal url
        language, code, output = block["language"], block["code"], ""
        if language == "console":
            url = servers.enter_context(serving(re.search(r"serve (\S+)", code)[1]))
            photograph(url, TUTORIAL_RATINGS, DOCS / "tutorial-page.png")
        elif language == "sh":
            output = "".join(run(line, url) for line in code.replace("\\\n", "").splitlines())
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(code, names)
            output = printed.getvalue()
        if not block["output"]:
            return block[0]
        output = "\n".join(line.rstrip() for line in output.strip("\n").splitlines())
        return f"```{language}\n{code}```\n\n```text\n{output}\n```\n"

    return BLOCK.sub(refresh, page)


def main() -> None:
    tutorial = DOCS / "tutorial.md"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.ExitStack() as servers:
        tutorial.write_text(refreshed(tutorial.read_text(encoding="utf-8"), servers), encoding="utf-8")
        for picture in Path().glob("*.png"):
            shutil.copyfile(picture, DOCS / f"tutorial-{picture.name}")
        run("lowrank-recsys fit demo -o demo.npz")
        photograph(servers.enter_context(serving("demo.npz")), DEMO_RATINGS, DOCS / "front-page.png")


if __name__ == "__main__":
    main()
