import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from lowrank_recsys import reconstruct
from lowrank_recsys.simulation import Setting
from lowrank_recsys.solvers.paper.conjugate import conjugate_gradients
from lowrank_recsys.solvers.paper.iterative import ProbedForm


@given(st.integers(1, 12), st.integers(0, 1000), st.booleans())
def test_conjugate_gradients_solve_each_system(n, seed, preconditioned):
    rng = np.random.default_rng(seed)
    root, targets = rng.normal(size=(n, n)), np.vstack([rng.normal(size=(2, n)), np.zeros(n)])
    matrix = root @ root.T + np.eye(n)
    diagonal = matrix.diagonal() if preconditioned else 1.0
    found, accurate = conjugate_gradients(lambda rows: rows @ matrix, targets, 1e-10, 100, lambda rows: rows / diagonal)
    assert accurate
    np.testing.assert_allclose(found, np.linalg.solve(matrix, targets.T).T, atol=1e-7)


def test_running_out_of_steps_is_reported():
    assert not conjugate_gradients(lambda rows: rows * np.arange(1, 6), np.ones((1, 5)), 1e-6, 2)[1]


@pytest.mark.parametrize(("kind", "m"), [("entries", 20), ("operator", 20), ("operator", 50)])
def test_probes_give_the_literal_posterior_within_their_sampling_error(case_of, errors_of, kind, m):
    case = case_of(kind, m)
    few, many = (
        errors_of(case, ProbedForm(case.y, case.measurements, "both", 1.0, 0, probes)(case.prior))
        for probes in (4, 4000)
    )
    assert few["mean"] < 0.005 and few["variance"] < 0.3
    assert many["left_moment"] < few["left_moment"] / 4
    assert max(error for name, error in many.items() if name != "variance") < 0.02


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_every_whole_fit_agrees_with_the_exact_solvers(form):
    for seed, problem in enumerate(Setting("reconstruction", p=10, q=12, rank=2, fraction=0.8, smnr=23).problems(6)):
        exact = reconstruct(problem.y, problem.A, problem.shape, solver="exact")
        probed = reconstruct(problem.y, form(problem.A), problem.shape, solver="iterative", random_state=seed)
        assert np.linalg.norm(probed.matrix - exact.matrix) < 0.5 * np.linalg.norm(exact.std)
        assert probed.rank == exact.rank
        assert probed.noise_variance == pytest.approx(exact.noise_variance, rel=0.05)
