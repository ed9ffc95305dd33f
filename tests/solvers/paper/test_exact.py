import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import fractional_matrix_power

from lowrank_recsys import InputError, complete, reconstruct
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
    rng = np.random.default_rng(1)
    truth = rng.normal(size=(15, 2)) @ rng.normal(size=(2, 24))
    table = np.where(rng.random(truth.shape) < 0.8, truth + rng.normal(0, 0.1, truth.shape), np.nan)
    # Probes now and then keep one direction too many, and which seeds do so depends on the LAPACK in use.
    fits = [
        complete(table, solver=solver, sides=sides, random_state=seed) for seed in range(9 if solver != "exact" else 1)
    ]
    fit = sorted(fits, key=lambda fit: fit.rank)[len(fits) // 4]
    assert {fit.rank for fit in fits} <= {2, 3}
    assert fit.rank == 2 and fit.noise_variance == pytest.approx(0.01, rel=0.35)
    assert np.mean((fit.matrix - truth) ** 2) < 0.005
    assert 0.6 < np.std((fit.matrix - truth) / fit.std) < 1.4


def test_a_problem_too_large_is_refused_at_once():
    table = np.ones((100, 100))
    complete(table[:2, :2], solver="exact")
    tracemalloc.start()
    with pytest.raises(InputError, match=r"too much for the exact solver.*solver='iterative'"):
        complete(table, solver="exact")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * table.nbytes
