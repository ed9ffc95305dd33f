import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM, load_ratings

TITLES = {
    1: "Harbour, The (1999)",
    2: "Harbour Lights, The (2003)",
    3: "Night Train (1959)",
    4: "Night Train (2009)",
    5: "12 (2007)",
    6: '=HYPERLINK("x")',
    7: "[bold]Loud\x1b[31m $x$",
    8: "Été indien, L' (1990)",
} | {item: f"Film number {item} (2000)" for item in range(9, 31)}


@dataclass
class Films:
    """Made-up ratings of 30 titled items by the users 1 to 40, and a model of them."""

    frame: pd.DataFrame
    titles: dict
    ratings_file: Path
    titles_file: Path
    model_file: Path
    model: RSVM


@pytest.fixture(scope="session")
def films(tmp_path_factory):
    rng = np.random.default_rng(0)
    users, items = np.nonzero(rng.random((40, 30)) < 0.5)
    taste = (rng.normal(size=(40, 2)) @ rng.normal(size=(2, 30)))[users, items]
    ratings = np.clip(np.round(3.3 + taste + 0.3 * rng.normal(size=len(taste))), 1, 5)
    times = 10**9 + rng.permutation(len(taste))
    frame = pd.DataFrame({"user": users + 1, "item": items + 1, "rating": ratings, "timestamp": times})
    folder = tmp_path_factory.mktemp("films")
    frame.to_csv(folder / "stars.csv", index=False)
    pd.Series(TITLES, name="title").rename_axis("item").to_csv(folder / "names.csv")
    model = RSVM(random_state=0).fit(frame)
    model.save(folder / "model.npz", titles=TITLES)
    return Films(frame, TITLES, folder / "stars.csv", folder / "names.csv", folder / "model.npz", model)


@pytest.fixture(scope="session")
def plays(films, tmp_path_factory):
    """The liked films as clicks with counts, and a model of them."""
    liked = films.frame[films.frame["rating"] >= 4]
    frame = liked[["user", "item"]].assign(plays=1 + np.arange(len(liked)) % 7)
    folder = tmp_path_factory.mktemp("plays")
    frame.to_csv(folder / "plays.csv", index=False)
    model = RSVM(random_state=0).fit(load_ratings(frame, implicit=True))
    model.save(folder / "model.npz", titles=TITLES)
    return Films(frame, TITLES, folder / "plays.csv", films.titles_file, folder / "model.npz", model)


@pytest.fixture
def parsed(cli):
    """Run a command with --json, and return what it printed."""

    def run(*arguments):
        outcome = cli(*arguments, "--json")
        assert outcome.code == 0, outcome.err
        return json.loads(outcome.out, parse_constant=pytest.fail)

    return run


@pytest.fixture
def refused(cli):
    """Run a command that must end in one error and no result, and return the message."""

    def run(*arguments):
        outcome = cli(*arguments)
        assert (outcome.code, outcome.out) == (2, "")
        assert outcome.err.lower().count("error:") == 1
        return outcome.err

    return run
