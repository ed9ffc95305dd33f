"""The protocols of scripts/benchmarks/logs.py, on made-up files in the layout of the real ones."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::lowrank_recsys.Notice")
N_USERS = 50


@pytest.fixture
def logs(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts" / "benchmarks")
    return importlib.import_module("logs")


@pytest.fixture
def data(tmp_path):
    """Each user picks ten distinct items in turn. The test files hold the last one, or ten whole sessions."""
    rng = np.random.default_rng(0)
    rows = [(user, item, at) for user in range(N_USERS) for at, item in enumerate(rng.permutation(25)[:10])]
    frame = pd.DataFrame(rows, columns=["user", "item", "timestamp"])
    is_last, pairs = frame["timestamp"] == 9, frame[["user", "item"]]
    kinds = pd.concat([pairs.assign(event="view"), pairs[frame["timestamp"].isin([3, 6])].assign(event="buy")])
    tables = {
        "logs/beauty": frame,
        "logs/tafeng-train": frame[~is_last],
        "logs/tafeng-test": frame[is_last],
        "logs/diginetica-train": frame[frame["user"] >= 10],
        "logs/diginetica-test": frame[frame["user"] < 10],
        "logs/taobao-train": kinds,
        "logs/taobao-test": pairs[is_last].assign(event="buy"),
        "clicks/lastfm": pairs,
    }
    for name, table in tables.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    return tmp_path


def rows_of(log):
    return set(log.ratings.events.itertuples(index=False))


@pytest.mark.parametrize("name", ["beauty", "tafeng", "diginetica", "taobao", "lastfm"])
def test_validation_divides_the_training_part_alone(logs, data, name):
    final = logs.fold_of(logs.TASKS[name], data, 0, validation=False)
    for file in data.glob("*/*-test.csv"):
        file.unlink()
    fold = logs.fold_of(logs.TASKS[name], data, 1, validation=True)
    assert len(fold.held_out)
    assert not rows_of(fold.train) & rows_of(fold.test)
    assert rows_of(fold.train) | rows_of(fold.test) == rows_of(final.train)


def test_a_sample_of_the_sessions_clicks_is_each_shown_the_clicks_before_it(logs, data, monkeypatch):
    monkeypatch.setattr(logs, "SESSION_CASES", 30)
    fold = logs.fold_of(logs.TASKS["diginetica"], data, 0, validation=False)
    events = fold.test.ratings.events
    assert len(fold.held_out) == len(set(fold.cases.tested.indices)) == 30
    for shown, tested in zip(fold.cases.shown.toarray(), fold.cases.tested.toarray(), strict=True):
        (click,) = events[tested].itertuples()
        assert (shown == (events["user"] == click.user) & (events["timestamp"] < click.timestamp)).all()


@pytest.mark.parametrize(("validation", "earlier_buys"), [(False, 2), (True, 1)])
def test_a_purchase_of_a_viewed_item_is_a_hit_and_only_earlier_purchases_are_barred(
    logs, data, validation, earlier_buys
):
    fold = logs.fold_of(logs.TASKS["taobao"], data, 0, validation)
    assert fold.held_out["case"].tolist() == list(range(N_USERS))
    assert not fold.held_out["is_repeat"].any()
    assert (fold.seen.sum(axis=1) == earlier_buys).all()


def test_a_newcomer_shows_one_item_and_is_tested_on_the_others(logs, data):
    fold = logs.fold_of(logs.TASKS["lastfm"], data, 0, validation=False)
    assert fold.case_users.tolist() == [-1] * (N_USERS // 5)
    assert (fold.seen.sum(axis=1) == 1).all()
    assert (fold.held_out["case"].value_counts() == 9).all()


def test_the_table_has_a_row_for_each_algorithm_that_suits_the_protocol(logs, data, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["logs.py", "--data", str(data), "--sets", "beauty", "diginetica"])
    logs.main()
    heading, _, *rows = (line.strip("| ").split(" | ") for line in capsys.readouterr().out.strip().splitlines())
    table = pd.DataFrame(rows, columns=heading).groupby("set", sort=False)
    assert table["algorithm"].agg(list).tolist() == [["RSVM", "Popularity", "CoCounts"], list(logs.ALGORITHMS)]
    assert table["lists"].agg(set).tolist() == [{"50"}, {"90"}]
