import math

import numpy as np
import pytest

from lowrank_recsys import InputError
from lowrank_recsys.simulation import Setting, nmse
from lowrank_recsys.simulation._scores import summarise


def test_gaussian_columns_have_unit_norm_and_x_has_its_rank():
    (problem,) = Setting("reconstruction", p=6, q=9, rank=2, fraction=0.5).problems()
    assert problem.A.shape == (27, 54)
    np.testing.assert_allclose(np.linalg.norm(problem.A, axis=0), 1)
    assert np.linalg.matrix_rank(problem.truth) == 2


def test_sampling_picks_distinct_entries_of_the_stacked_columns():
    (problem,) = Setting(p=5, q=8, fraction=0.6, smnr=math.inf).problems()
    seen = ~np.isnan(problem.observed)
    assert seen.sum() == np.linalg.matrix_rank(problem.A.toarray()) == 24
    np.testing.assert_array_equal(problem.observed[seen], problem.truth[seen])
    np.testing.assert_array_equal(problem.A @ np.concatenate(list(problem.truth.T)), problem.y)


@pytest.mark.parametrize("kind", ["completion", "reconstruction"])
def test_the_measured_smnr_is_the_one_asked_for(kind):
    problems = list(Setting(kind, fraction=0.4, smnr=13).problems(400))
    signals = [problem.A @ problem.truth.ravel(order="F") for problem in problems]
    assert nmse([problem.y for problem in problems], signals) == pytest.approx(-13, abs=0.2)


def test_a_batch_shares_its_a_and_a_draw_ignores_how_many_follow():
    setting = Setting("reconstruction", p=4, q=5)
    first, second = setting.problems(2, batch=3, seed=1)
    assert first.A is second.A
    assert not np.array_equal(first.truth, second.truth)
    np.testing.assert_array_equal(next(setting.problems(9, batch=3, seed=1)).y, first.y)
    for other in (setting.problems(batch=1, seed=3), setting.problems(batch=3), setting.problems(seed=1)):
        assert not np.array_equal(next(other).A, first.A)


def test_an_estimator_cannot_spoil_a_problem_for_the_next():
    (problem,) = Setting("reconstruction", p=4, q=5).problems()
    for array in (problem.y, problem.A, problem.truth):
        with pytest.raises(ValueError, match="read-only"):
            array *= 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"kind": "sensing"}, "unknown"),
        ({"p": 2.5}, "whole number"),
        ({"rank": 16}, "cannot have rank"),
        ({"fraction": 70}, "at most 1"),
        ({"fraction": 1e-9}, "one measurement"),
        ({"fraction": math.nan}, "one measurement"),
        ({"smnr": math.nan}, "smnr"),
        ({"smnr": "20"}, "number"),
        ({"kind": "reconstruction", "p": 1000, "q": 1000}, "limit"),
    ],
)
def test_bad_settings_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Setting(**arguments)


def test_nmse_is_a_ratio_of_sums():
    assert nmse([[[2.0]], [[3.0]]], [[[1.0]], [[3.0]]]) == pytest.approx(-10)
    with pytest.raises(InputError, match="shape"):
        nmse(np.ones((2, 3)), np.ones((3, 2)))


def test_the_standard_error_is_the_deviation_of_reruns_when_batches_differ():
    rng = np.random.default_rng(0)
    energies = rng.gamma(8, size=(600, 25, 10))
    errors = energies * rng.gamma(4, size=energies.shape) * rng.gamma(10, size=(600, 25, 1))
    levels, standard_errors = np.transpose(list(map(summarise, errors, energies)))
    assert standard_errors.mean() == pytest.approx(levels.std(), rel=0.1)
