"""The orderings that docs/paper.md reports, on a few draws from a seed of their own."""

import pytest

from lowrank_recsys.simulation import ESTIMATORS, Setting, simulate


def levels(setting, names, batches):
    table = simulate(setting, {name: ESTIMATORS[name] for name in names}, batches=batches, repeats=1, seed=1)
    return dict(zip(table["estimator"], table["nmse_db"], strict=True))


@pytest.fixture(scope="module")
def reconstruction():
    return levels(Setting("reconstruction", fraction=0.5), [name for name in ESTIMATORS if name != "VB"], batches=6)


@pytest.fixture(scope="module")
def completion():
    return levels(Setting(fraction=0.5), ["RSVM-SN", "RSVM-LD", "nuclear norm", "VB", "default"], batches=15)


@pytest.mark.parametrize(
    ("better", "worse"),
    [
        ("RSVM-SN", "RSVM-SN left"),
        ("RSVM-SN", "RSVM-SN right"),
        ("RSVM-LD", "RSVM-LD right"),
        ("RSVM-LD left", "RSVM-LD right"),
        ("RSVM-LD", "nuclear norm"),
        ("default", "RSVM-LD left"),
        # These go against the paper.
        ("RSVM-SN right", "RSVM-SN left"),
        ("RSVM-LD left", "RSVM-LD"),
        ("nuclear norm", "RSVM-SN"),
    ],
)
def test_orderings_in_reconstruction(reconstruction, better, worse):
    assert reconstruction[better] < reconstruction[worse] - 0.3


@pytest.mark.parametrize(
    ("better", "worse"),
    [("RSVM-LD", "nuclear norm"), ("RSVM-LD", "RSVM-SN"), ("VB", "RSVM-LD"), ("default", "RSVM-LD")],
)
def test_orderings_in_completion(completion, better, worse):
    assert completion[better] < completion[worse] - 1


def test_the_default_reconstructs_at_the_bound(reconstruction):
    assert reconstruction["default"] == pytest.approx(reconstruction["bound"], abs=0.7)


def test_completion_agrees_with_a_trial_of_the_authors_settings():
    trial = {"RSVM-SN": -19.3, "RSVM-LD": -21.0, "nuclear norm": -18.8, "bound": -23.8}
    assert levels(Setting(fraction=0.8), trial, batches=40) == pytest.approx(trial, abs=0.7)
