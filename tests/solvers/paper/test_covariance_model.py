import numpy as np
import pytest
from scipy import sparse

from lowrank_recsys import RSVM, InputError, complete, load_ratings
from lowrank_recsys.solvers import NO_CONTEXT, Attributes, Context, Options
from lowrank_recsys.solvers.paper.ratings.fitting import lengthen
from lowrank_recsys.solvers.paper.ratings.model import CovarianceModel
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


@pytest.fixture(scope="module", params=["exact", "iterative"])
def fitted(request):
    """Popular items are rated higher. The last user and the last item have no ratings."""
    rng, popularity = np.random.default_rng(0), np.append(np.linspace(0.95, 0.05, 29), 0)
    observed = rng.random((30, 30)) < popularity
    observed[-1] = False
    table = 2 + 2 * popularity + 0.5 * np.outer(*rng.normal(size=(2, 30))) + rng.normal(0, 0.3, observed.shape)
    ratings, options = sparse.csr_array(table * observed), Options(solver=request.param)
    return CovarianceModel.fit(ratings, options, NO_CONTEXT), ratings, options


def test_an_unknown_item_is_like_the_item_of_a_random_rating(fitted):
    model, ratings, _ = fitted
    mean, std = model.users(np.arange(30)).predict_grid()
    unknown = model.predict(np.arange(30), np.full(30, -1))
    np.testing.assert_allclose(unknown[0], mean[:, ratings.indices].mean(axis=1), rtol=1e-5)
    total = (std**2)[:, ratings.indices].mean(axis=1) + mean[:, ratings.indices].var(axis=1)
    np.testing.assert_allclose(unknown[1] ** 2, total, rtol=1e-4)
    assert unknown[0].mean() == pytest.approx(ratings.data.mean(), abs=0.05)


def test_empty_rows_and_columns_predict_as_unknown_ones(fitted):
    model, ratings, options = fitted
    grown = sparse.csr_array((ratings.data, ratings.indices, np.append(ratings.indptr, ratings.nnz)), (31, 32))
    larger = model.updated(ratings, grown, sparse.csr_array(grown.shape), options, NO_CONTEXT)
    others, unknown = np.arange(29), np.full(29, -1)
    for some in (model, larger):
        last_user, last_item = (np.full(29, size - 1) for size in some.shape)
        np.testing.assert_allclose(some.predict(last_user, others), some.predict(unknown, others), rtol=1e-6)
        np.testing.assert_allclose(some.predict(others, last_item), some.predict(others, unknown), rtol=1e-6)
    np.testing.assert_allclose(larger.predict(others, others)[0], model.predict(others, others)[0], atol=0.05)


def test_a_removal_gives_the_posterior_of_the_remaining_ratings(fitted):
    model, ratings, options = fitted
    users, items = np.arange(1, 29), np.delete(np.arange(29), 20)
    kept = ratings[users][:, items]
    reduced = model.reduced(ratings, kept, users, items, options, NO_CONTEXT)
    prior = np.kron(model.left[np.ix_(users, users)], model.right[np.ix_(items, items)]).astype(float)
    seen = np.flatnonzero(kept.toarray())
    covariance = prior[np.ix_(seen, seen)] + model.standard_noise_variance * np.eye(len(seen))
    expected = prior[:, seen] @ np.linalg.solve(covariance, kept.data - model.units.centre) + model.units.centre
    rated = np.ix_(np.diff(kept.indptr) > 0, kept.sum(axis=0) > 0)
    found = reduced.users(np.arange(28)).predict_grid()[0]
    np.testing.assert_allclose(found[rated], expected.reshape(28, 28)[rated], atol=0.05)


def test_the_factors_give_the_best_approximation_of_their_rank(fitted):
    users, items = fitted[0].factors()
    table = users[:, :1] + items[:, 0] + users[:, 1:] @ items[:, 1:].T
    whole, centring = fitted[0].users(np.arange(30)).predict_grid()[0], np.eye(30) - 1 / 30
    dropped = np.linalg.svd(centring @ whole @ centring, compute_uv=False)[fitted[0].rank :]
    assert users.shape == (30, 1 + fitted[0].rank)
    assert np.linalg.norm(table - whole) == pytest.approx(np.linalg.norm(dropped), rel=1e-3)


@pytest.mark.parametrize("given", [0, 1, 3])
def test_with_few_ratings_a_newcomers_deviation_matches_the_errors(given):
    """With little noise, the calibration shrinks the posterior's variances, and must not shrink a newcomer's too."""
    rng, errors, variances = np.random.default_rng(given), [], []
    for _ in range(4):
        table = rng.normal(size=(90, 2)) @ rng.normal(size=(2, 30)) + rng.normal(0, 0.4, (90, 30))
        model = CovarianceModel.fit(sparse.csr_array(table[:40] * (rng.random((40, 30)) < 0.5)), Options())
        for row in table[40:]:
            mean, std = model.fold_in(np.arange(given), row[:given]).predict_grid(np.arange(given, 30))
            errors.append(mean[0] - row[given:])
            variances.append(std**2)
    assert np.sqrt(np.mean(variances) / np.mean(np.square(errors))) == pytest.approx(1, abs=0.2)


def test_attributes_and_sweeps_are_refused_by_name(fitted):
    _, ratings, options = fitted
    attributes = Attributes(sparse.csr_array(np.ones((30, 1), np.float32)), np.zeros(1, int))
    with pytest.raises(InputError, match="item_features"):
        CovarianceModel.fit(ratings, options, Context(items=attributes))
    with pytest.raises(InputError, match=f"n_sweeps.*{options.solver}"):
        Options(solver=options.solver, n_sweeps=10)
