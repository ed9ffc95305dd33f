import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import fractional_matrix_power

from lowrank_recsys import InputError, complete, reconstruct
from lowrank_recsys.simulation import Setting, cramer_rao_bound
from lowrank_recsys.solvers.paper import direct, exact

AUTHORS = Path(__file__).parent / "authors"
FORMS = [
    ("entries", 15, direct.ObservedForm),
    ("entries", 30, direct.MissingForm),
    ("entries", 35, direct.MissingForm),
    ("operator", 20, direct.OperatorForm),
    ("operator", 50, direct.OperatorForm),
]


@pytest.mark.parametrize("penalty", ["schatten", "logdet"])
@pytest.mark.parametrize("name", ["completion-15x30", "reconstruction-6x10"])
def test_the_preset_gives_what_the_authors_code_gives(name, penalty):
    """The files hold the results of the authors' MATLAB code under GNU Octave."""
    case = json.loads((AUTHORS / f"{name}.json").read_text())
    if "A" in case:
        fit = reconstruct(case["y"], case["A"], shape=case["shape"], penalty=penalty, preset="paper")
    else:
        table = np.full(case["shape"], np.nan)
        table[case["rows"], case["cols"]] = case["y"]
        fit = complete(table, penalty=penalty, preset="paper")
    np.testing.assert_allclose(fit.matrix, case[penalty], rtol=0, atol=1e-6)


@pytest.mark.parametrize(("kind", "m", "form"), FORMS)
def test_each_form_gives_the_literal_posterior(case_of, errors_of, kind, m, form):
    case = case_of(kind, m)
    infer = exact.inference(case.y, case.measurements, "both")
    assert isinstance(infer, form)
    assert max(errors_of(case, infer(case.prior)).values()) < 1e-9


@pytest.mark.parametrize("noise_rule", ["em", "mackay"])
@pytest.mark.parametrize("sides", ["both", "left", "right"])
@pytest.mark.parametrize("penalty", ["schatten", "logdet"])
@pytest.mark.parametrize(("kind", "m"), [("entries", 18), ("entries", 30), ("operator", 25)])
def test_the_iteration_is_the_papers(case_of, literal_posterior, kind, m, penalty, sides, noise_rule):
    case, (p, q), s, a, b = case_of(kind, m), (5, 7), 0.7, 1e-3, 1e-3
    alpha, beta = {"left": np.eye(p), "right": np.eye(q)}, 1.0
    learnt = ["left", "right"] if sides == "both" else [sides]
    for _ in range(4):
        found = literal_posterior(case.y, case.A, alpha["left"], alpha["right"], beta)
        if noise_rule == "em":
            beta = (m + 2 * a) / (found["squared_error"] + np.trace(case.A @ found["Sigma"] @ case.A.T) + 2 * b)
        else:
            spare = np.trace(np.kron(alpha["right"], alpha["left"]) @ found["Sigma"])
            beta = (spare + 2 * a) / (found["squared_error"] + 2 * b)
        for side in learnt:
            moment, identity = found[f"{side}_moment"], np.eye(len(alpha[side]))
            if penalty == "logdet":
                alpha[side] = np.linalg.inv(moment + 1e-3 * identity)
            else:
                alpha[side] = (s / 2) ** (s / 2) * fractional_matrix_power(moment + 1e-5 * identity, (s - 2) / 2).real
        share = np.sqrt(found["energy"]) if sides == "both" else found["energy"] / (q if sides == "left" else p)
        for side in learnt:
            alpha[side] *= np.trace(np.linalg.inv(alpha[side])) / share

    A = sparse.csr_array(case.A) if kind == "entries" else case.A
    settings = {"penalty": penalty, "s": s, "sides": sides, "noise_rule": noise_rule, "max_iter": 4, "tol": 0}
    fit = reconstruct(case.y, A, (p, q), preset="paper", **settings)
    np.testing.assert_allclose(fit.matrix, found["mean"], atol=1e-7)
    np.testing.assert_allclose(fit.std**2, found["variance"], atol=1e-7)


@pytest.mark.parametrize("solver", ["exact", "iterative"])
@pytest.mark.parametrize("sides", ["both", "left", "right"])
def test_without_the_preset_rank_noise_and_error_are_found(solver, sides):
    """Either solver keeps a direction too many in about 4% of problems. At that rate, 6 in 24 has a chance of 0.03%."""
    problems = list(Setting(p=15, q=24, rank=2, fraction=0.8, smnr=23).problems(24))
    fits = [complete(some.observed, solver=solver, sides=sides, random_state=at) for at, some in enumerate(problems)]
    ranks = np.array([fit.rank for fit in fits])
    assert ranks.min() == 2 and np.count_nonzero(ranks > 2) < 6
    errors = np.array([fit.matrix - problem.truth for fit, problem in zip(fits, problems, strict=True)])
    assert np.mean([fit.noise_variance for fit in fits]) == pytest.approx(problems[0].setting.noise_variance, rel=0.15)
    assert np.mean(errors**2) < 1.3 * np.mean([cramer_rao_bound(problem) for problem in problems]) / (15 * 24)
    assert 0.8 < np.std(errors / [fit.std for fit in fits]) < 1.2


def test_a_problem_too_large_is_refused_at_once():
    table = np.ones((100, 100))
    complete(table[:2, :2], solver="exact")
    tracemalloc.start()
    with pytest.raises(InputError, match=r"too much for the exact solver.*solver='iterative'"):
        complete(table, solver="exact")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * table.nbytes
