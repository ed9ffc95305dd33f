import numpy as np
import pytest

from lowrank_recsys import RSVM, InputError, complete, load_ratings
from lowrank_recsys.solvers.paper.ratings.fitting import lengthen
from lowrank_recsys.solvers.paper.ratings.sparse_form import SparseForm


@pytest.mark.parametrize(("m", "shape"), [(1, (1, 1)), (20, (5, 7)), (150, (20, 9)), (200, (3, 140))])
def test_the_kernel_multiplies_by_the_ratings_covariance(case_of, m, shape):
    case, rng = case_of("entries", m, shape), np.random.default_rng(0)
    rows, left, right = (
        array.astype(np.float32) for array in (rng.normal(size=(5, m)), case.prior.left, case.prior.right)
    )
    covariance = case.A @ np.kron(right, left) @ case.A.T + 0.3 * np.eye(m)
    found = SparseForm(case.y, case.measurements, "both", rng, 2).multiply(left, right, 0.3, rows)
    np.testing.assert_allclose(found, rows @ covariance, atol=1e-3)


def test_probed_posteriors_average_to_the_literal_one(case_of, errors_of):
    case = case_of("entries", 20)
    form = SparseForm(case.y, case.measurements, "both", np.random.default_rng(0), 1)
    errors = errors_of(case, *(form(case.prior) for _ in range(60)))
    assert errors["mean"] < 0.02 and max(errors.values()) < 0.08


def test_a_longer_step_starts_as_the_papers_and_stays_a_covariance(case_of):
    present, proposed = case_of("entries", 9).prior.left, case_of("entries", 10).prior.left
    near = present + 1e-4 * (proposed - present)
    np.testing.assert_allclose(lengthen(present, near, 5) - present, 5 * (near - present), atol=1e-5)
    assert np.linalg.eigvalsh(lengthen(present, proposed - np.eye(5), 50)).min() > 0


@pytest.fixture(scope="module")
def noisy():
    frame = load_ratings("demo").frame
    block = frame[
        frame["user"].isin(frame["user"].unique()[:90]) & frame["item"].isin(frame["item"].value_counts().index[:60])
    ]
    block = block.sample(frac=1, random_state=0)
    return block[: len(block) // 2], block[len(block) // 2 :]


@pytest.mark.parametrize("settings", [{}, {"penalty": "schatten"}, {"sides": "left"}, {"noise_rule": "mackay"}])
@pytest.mark.parametrize("solver", ["exact", "iterative"])
def test_noisy_ratings_are_not_overfitted(noisy, solver, settings):
    train, test = noisy

    def error(**options):
        estimates = RSVM(random_state=0, **options).fit(train).predict_frame(test)["estimate"]
        return np.sqrt(np.mean((estimates - test["rating"]) ** 2))

    assert error(solver=solver, **settings) < min(1.05 * error(), test["rating"].std())


def test_the_preset_is_the_authors_algorithm_on_the_ratings_as_given(noisy):
    ratings = load_ratings(noisy[0][:300])
    expected = complete(ratings, preset="paper").matrix[ratings.user_codes, ratings.item_codes]
    found = RSVM(preset="paper").fit(ratings).predict_frame(ratings, clip=False)
    np.testing.assert_allclose(found["estimate"], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("count", "settings", "cause"),
    [
        (10_001, {"solver": "iterative"}, "too many.*solver='factored'"),
        (3_000, {"solver": "exact"}, "too much.*solver='iterative'"),
        (5, {"solver": "exact", "max_rank": 2}, "no max_rank"),
    ],
)
def test_what_cannot_be_served_is_refused_by_name(count, settings, cause):
    with pytest.raises(InputError, match=cause):
        RSVM(**settings).fit(load_ratings([(at, at % 3, at % 5) for at in range(count)], user=0, item=1, rating=2))
