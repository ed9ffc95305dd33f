"""Run the tutorials again, and rewrite their output and pictures, and the picture of the front page.

Each `sh` and `python` block runs in order, in an empty folder. A `text` block right after one holds its output. The
`console` block starts the server, on a free loopback port, for the `curl` lines that follow. It needs the dev extra,
and curl and chromium on PATH. The output holds times, so keep the machine otherwise idle. The pictures use the font
Inter if it is installed.
"""

import argparse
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
from warnings import catch_warnings

from playwright.sync_api import Page, expect, sync_playwright

from lowrank_recsys import Notice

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

# What is typed into the page, and which button of its first match is pressed.
TUTORIALS = {
    "tutorial": {"pulp fiction": 2, "toy story": 10, "spirited": 10},  # half stars
    "shop": {"marlow lane spaghetti": 1, "marlow lane rice": 1},
}
DEMO_RATINGS = {"idle ferry": 2, "amber pendulum": 4, "distant kettle": 5, "lantern": 5}
PAGES = [*TUTORIALS, "front-page"]


def run(line: str, url: str | None = None) -> str:
    program, *arguments = shlex.split(line, comments=True)
    if program == "curl":
        assert url and arguments[0].startswith("localhost:8000/"), line
        command = ["curl", "-sS", "--fail", "--noproxy", "*", url + arguments[0].removeprefix("localhost:8000")]
        command += [Path("token").read_text() if word == "$(cat token)" else word for word in arguments[1:]]
    else:
        assert program == "lowrank-recsys", line
        command = PROGRAM + arguments
    # On a terminal, `inspect` shows its notices only in its report.
    errors = subprocess.PIPE if arguments[0] == "inspect" else subprocess.STDOUT
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=errors, text=True, env=ENVIRONMENT)
    if url and "--update" in arguments:
        time.sleep(SWITCH_SECONDS)
    if done.returncode:
        raise SystemExit(f"{line}\n{done.stdout}{done.stderr or ''}")
    if program != "curl":
        return done.stdout
    # One listed item a line, where the server sends a single line.
    return re.sub(r'(\[|\},)(?=\{"item":[^{]*"(?:estimate|score)")', "\\1\n  ", done.stdout) + "\n"


@contextlib.contextmanager
def serving(*arguments: str) -> Iterator[str]:
    command = [*PROGRAM, "serve", *arguments, "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=ENVIRONMENT) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+", server.stderr.readline())[0]
        finally:
            server.terminate()


@contextlib.contextmanager
def photographed(url: str, picture: Path) -> Iterator[Page]:
    """The server's page, which is photographed at the end of the block."""
    flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET.split())]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1360, "height": 600}, reduced_motion="reduce")
        page.goto(url)
        yield page
        page.mouse.move(0, 0)
        page.screenshot(path=picture, full_page=True)


def choose(page: Page, buttons: dict[str, int]) -> None:
    for count, (text, button) in enumerate(buttons.items(), 1):
        page.get_by_role("searchbox").fill(text)
        first = page.locator("#results li").first
        expect(first).to_contain_text(text, ignore_case=True)
        first.get_by_role("button").nth(button - 1).click()
        expect(page.locator("#list-hint")).to_contain_text(f" {count} ")
    page.wait_for_load_state("networkidle")


def refreshed(name: str, servers: contextlib.ExitStack) -> str:
    names, url = {"__name__": "__main__"}, None

    def refresh(block: re.Match[str]) -> str:
        nonlocal url
        language, code, output = block["language"], block["code"], ""
        if language == "console":
            url = servers.enter_context(serving(*re.search(r"serve (.*)", code)[1].split()))
            with photographed(url, DOCS / f"{name}-page.png") as page:
                if "--token-file" in code:
                    page.locator("input[type=password]").fill(Path("token").read_text())
                    page.keyboard.press("Enter")
                choose(page, TUTORIALS[name])
        elif language == "sh":
            output = "".join(run(line, url) for line in code.replace("\\\n", "").splitlines())
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed, catch_warnings(action="ignore", category=Notice):
                exec(code, names)
            output = printed.getvalue()
        if not block["output"]:
            return block[0]
        output = "\n".join(line.rstrip() for line in output.strip("\n").splitlines())
        return f"```{language}\n{code}```\n\n```text\n{output}\n```\n"

    return BLOCK.sub(refresh, (DOCS / f"{name}.md").read_text(encoding="utf-8"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pages", nargs="+", choices=PAGES, default=PAGES)
    for name in parser.parse_args().pages:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.ExitStack() as servers:
            if name in TUTORIALS:
                (DOCS / f"{name}.md").write_text(refreshed(name, servers), encoding="utf-8")
                for picture in Path().glob("*.png"):
                    shutil.copyfile(picture, DOCS / f"{name}-{picture.name}")
            else:
                run("lowrank-recsys fit demo -o demo.npz")
                with photographed(servers.enter_context(serving("demo.npz")), DOCS / "front-page.png") as page:
                    choose(page, DEMO_RATINGS)


if __name__ == "__main__":
    main()
