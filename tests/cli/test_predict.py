import io
import json

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import RSVM


@pytest.mark.parametrize("item", ["1", "the harbour", "1999 harbour"])
def test_one_pair_by_id_or_title(cli, films, item):
    outcome = cli("predict", films.model_file, "7", item, "--json")
    expected = films.model.predict(7, 1)
    assert json.loads(outcome.out) == [
        {
            "user": 7,
            "item": 1,
            "title": "Harbour, The (1999)",
            "estimate": pytest.approx(expected.est),
            "std": pytest.approx(expected.details["std"]),
            "unknown_user": False,
            "unknown_item": False,
        }
    ]
    assert outcome.err == ""


def test_unknown_ids_are_flagged_and_007_is_not_7(cli, films):
    outcome = cli("predict", films.model_file, "007", "999")
    assert "unknown user and item" in outcome.out
    assert "does not know user 007" in outcome.err
    assert "does not know item 999" in outcome.err


def test_padded_ids_stay_apart_in_a_model_that_has_both(cli, films, tmp_path):
    frame = films.frame.assign(user=films.frame["user"].astype(str).replace("8", "007"))
    model = RSVM(random_state=0).fit(frame)
    model.save(tmp_path / "model")
    for user in ("7", "007"):
        (row,) = json.loads(cli("predict", tmp_path / "model", user, "3", "--json").out)
        assert (row["user"], row["estimate"]) == (user, pytest.approx(model.predict(user, 3).est))


@pytest.mark.parametrize("piped", [False, True])
def test_a_file_of_pairs_keeps_its_order_and_repeats(cli, films, tmp_path, monkeypatch, piped):
    text = "user,item\n9,2\nzoe,2\n3,30\n9,2\n"
    (tmp_path / "pairs.csv").write_text(text)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    monkeypatch.setattr("lowrank_recsys.cli.predict.BLOCK_ROWS", 3)
    outcome = cli("predict", films.model_file, "-" if piped else tmp_path / "pairs.csv", "-o", tmp_path / "out.csv")
    written = pd.read_csv(tmp_path / "out.csv")
    expected = films.model.predict_frame([(9, 2), ("zoe", 2), (3, 30), (9, 2)])
    assert written["estimate"].tolist() == pytest.approx(expected["estimate"].tolist())
    assert written["unknown_user"].tolist() == [False, True, False, False]
    assert outcome.out == ""


def test_an_explanation_is_the_models_own(cli, films):
    (row,) = json.loads(cli("predict", films.model_file, 7, 3, "--explain", "-n", 2, "--json").out)
    expected = films.model.explain(7, 3, n=2)
    assert [reason["title"] for reason in row["explanation"]] == [films.titles[item] for item in expected["item"]]
    table = cli("predict", films.model_file, 7, 3, "--explain", "-n", 1).out
    item, rating, influence = map(float, table.splitlines()[-1].split()[:3])
    assert [item, rating, influence] == pytest.approx(expected.iloc[0].tolist(), abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give a user and an item"),
        ([7, "The", "Harbour"], "quote a title"),
        ([7, "Night Train"], "could be 2 items"),
        (["absent.csv"], "absent.csv"),
        ([7, 3, "--level", 90], "--level 0.9"),
        ([7, 3, "--time", "soon"], "'soon' cannot be read"),
        (["zoe", 3, "--explain"], "does not know user zoe"),
    ],
)
def test_bad_input(refused, films, arguments, message):
    assert message in refused("predict", films.model_file, *arguments)


def test_a_file_that_is_no_model(refused, films):
    assert "stars.csv" in refused("predict", films.ratings_file, 1, 1)


def test_the_median_interval_and_distribution_are_the_models_own(cli, parsed, films, tmp_path):
    pairs = films.frame.assign(timestamp=films.frame["timestamp"] + 5).drop(columns="rating").head(4)
    pairs.to_csv(tmp_path / "pairs.csv", index=False)
    rows = pd.DataFrame(parsed("predict", films.model_file, tmp_path / "pairs.csv", "--level", 0.5, "--distribution"))
    expected = films.model.predict_frame(pairs, level=0.5)
    expected[[f"p_{stars}" for stars in range(1, 6)]] = films.model.predict_distribution(pairs).to_numpy()
    pd.testing.assert_frame_equal(rows.drop(columns="title"), expected, check_dtype=False)

    table = cli("predict", films.model_file, 7, 1, "--distribution").out.splitlines()
    shown = films.model.predict_frame([(7, 1)], level=0.9)
    assert list(map(float, table[2].split()[4:7])) == shown.loc[0, ["median", "low", "high"]].tolist()
    assert table[-1].split()[:2] == ["5", f"{films.model.predict_distribution([(7, 1)]).loc[0, 5]:.1%}"]


def test_a_time_moves_the_prediction_as_in_the_library(parsed, films, tmp_path):
    rng = np.random.default_rng(0)
    sitting = rng.integers(2, size=len(films.frame))
    offsets = rng.normal(size=(41, 2))[films.frame["user"], sitting]
    frame = films.frame.assign(
        rating=films.frame["rating"] + 2 * offsets, timestamp=10**9 + sitting * 10**7 + films.frame["item"]
    )
    model = RSVM(random_state=0).fit(frame)
    model.save(tmp_path / "model")
    (then,), (now,) = (
        parsed("predict", tmp_path / "model", 7, 1, *flags) for flags in (["--time", "2001-09-09T01:46:40"], [])
    )
    assert then["estimate"] == pytest.approx(model.predict(7, 1, timestamp=10**9).est)
    assert then["estimate"] != pytest.approx(now["estimate"])


def test_a_continuous_scale_has_an_interval_and_no_distribution(cli, refused, films, tmp_path):
    frame = films.frame.assign(rating=films.frame["rating"] + np.linspace(0, 1, len(films.frame)))
    RSVM(random_state=0, use_time=False).fit(frame).save(tmp_path / "model")
    assert cli("predict", tmp_path / "model", 7, 1).out.split()[:6] == [
        "user",
        "item",
        "estimate",
        "std",
        "low",
        "high",
    ]
    assert "continuous" in refused("predict", tmp_path / "model", 7, 1, "--distribution")
    assert "Leave out --time" in refused("predict", tmp_path / "model", 7, 1, "--time", "2020-01-01")
