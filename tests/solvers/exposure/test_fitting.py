import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from lowrank_recsys._core.sparse import cells, only, with_entries
from lowrank_recsys.solvers import ClusterBlocks, Context, Options, Workers
from lowrank_recsys.solvers.exposure import Exposure, Histories, fit_exposure, fit_exposure_on, fitting, search

SEEDS = range(8)


def fit(matrix, times=None, seed=0, **options):
    return fit_exposure(matrix, Options(seed=seed, **options), Context(times), implicit=True)


def test_the_search_judges_what_the_model_computes(in_groups, ndcg, monkeypatch):
    calls = []
    monkeypatch.setattr(fitting, "choose_settings", lambda *given: calls.append(given) or search.Settings())
    rng, matrix = np.random.default_rng(0), in_groups()
    fit(with_entries(matrix, rng.integers(1, 9, matrix.nnz).astype(float)), rng.random(matrix.nnz))
    evidence, holdout, _ = calls[0]
    histories, returning = holdout.histories, slice(holdout.returning)
    settings = search.Settings(
        rank=16, successor_weight=0.4, count_power=0.3, recency_floor=0.2, trend_power=0.5, popularity_trend_power=1.0
    )
    judge = search._Judge(evidence, holdout, np.tile(np.arange(120), (histories.rows.shape[0], 1)))
    scores = Exposure(evidence.state(judge.scaled(settings))).pick_weights(histories)
    expected = ndcg(scores, histories.rows.toarray() > 0, holdout.wanted.toarray() > 0, search.DEPTH)
    assert holdout.returning > 100
    np.testing.assert_allclose(judge._user_ndcg(settings)[returning], expected[returning], atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_lists_are_nearly_as_good_as_those_of_the_true_groups(in_groups, ndcg, seed):
    matrix, rng = in_groups(seed=seed), np.random.default_rng(seed)
    held = rng.random(matrix.nnz) < 0.2
    train, wanted = only(matrix, ~held), only(matrix, held).toarray() > 0
    truth = (np.arange(300)[:, None] % 6 == np.arange(120) % 6) + rng.random((300, 120))
    ours = fit(train, seed=seed).pick_weights(Histories(train))
    found, best = (ndcg(scores, train.toarray() > 0, wanted).mean() for scores in (ours, truth))
    assert found > 0.85 * best


def test_counts_are_used_where_they_help_and_seldom_otherwise(in_groups):
    used = []
    for seed in SEEDS:
        matrix = in_groups(users=1500, inside=0.2, outside=0.03, seed=seed)
        users, items = cells(matrix)
        telling = np.where(users % 6 == items % 6, 20.0, 1.0)
        counts = telling, np.random.default_rng(seed).permutation(telling)
        used.append([fit(with_entries(matrix, values), seed=seed).settings["count_power"] > 0 for values in counts])
    when_telling, when_random = np.mean(used, axis=0)
    assert when_telling >= 0.75 and when_random <= 0.25


def test_random_times_seldom_switch_anything_on(in_groups):
    used = []
    for seed in SEEDS:
        matrix = in_groups(seed=seed)
        settings = fit(matrix, np.random.default_rng(seed).random(matrix.nnz), seed).state.settings
        used.append([settings.uses_trend, settings.recency_floor < 1, settings.successor_weight > 0])
    assert np.mean(used) <= 0.2


@pytest.mark.parametrize("seed", range(3))
def test_rising_items_lead_the_lists(in_groups, seed):
    matrix = in_groups(seed=seed)
    times = np.random.default_rng(seed).random(matrix.nnz)
    times = np.where(matrix.indices < 30, 0.6 + 0.4 * times, times**3)
    weights = fit(matrix, times, seed).pick_weights(Histories(matrix, times))
    assert np.mean(weights.argmax(axis=1) < 30) > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_a_series_is_continued_and_not_rewound(seed):
    rng = np.random.default_rng(seed)
    starts, steps = rng.integers(100, size=(400, 1)), np.arange(8)
    where = np.repeat(np.arange(400), 8), ((starts + steps) % 100).ravel()
    times = sparse.csr_array(((1 + rng.integers(1000, size=(400, 1)) + steps).ravel().astype(float), where))
    matrix = with_entries(times, np.ones(times.nnz))
    weights = fit(matrix, times.data, seed).pick_weights(Histories(matrix, times.data))
    following, preceding = (np.take_along_axis(weights, (starts + step) % 100, axis=1) for step in (8, -1))
    assert np.mean(following > preceding) > 0.95


@pytest.mark.parametrize(
    "dense", [[[1]], [[1, 1, 1]], [[1], [1], [1]], np.eye(30), np.ones((30, 30)), [[1, 0], [0, 0]]]
)
@pytest.mark.filterwarnings("error")
def test_degenerate_clicks_give_positive_weights(dense):
    matrix = sparse.csr_array(np.array(dense, float))
    for times in (None, np.arange(matrix.nnz, dtype=float)):
        weights = fit(matrix, times).pick_weights(Histories(matrix, times))
        assert np.isfinite(weights).all() and (weights > 0).all()


def test_the_number_of_threads_changes_nothing(in_groups):
    matrix = in_groups(users=3000)
    one, three = (fit(matrix, n_threads=count).to_arrays() for count in (1, 3))
    np.testing.assert_equal(one, three)


def test_a_sample_of_users_finds_the_neighbours(in_groups, monkeypatch):
    matrix = in_groups(users=1200)
    monkeypatch.setattr(fitting, "MOST_SAMPLED_PICKS", matrix.nnz // 2)
    state = fit(matrix).state
    np.testing.assert_array_equal(state.counts, matrix.sum(axis=0))
    assert (state.neighbours.toarray().argmax(axis=1) % 6 == np.arange(120) % 6).all()


def test_no_items_by_items_array_is_made():
    n_items = 30_000
    matrix = sparse.random_array((60, n_items), density=0.002, format="csr", random_state=0)
    fit(matrix[:, :500])
    tracemalloc.start()
    fit(matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n_items**2 / 4


def test_a_cluster_fits_the_same_model(in_groups, cluster):
    import distributed

    matrix, rows = in_groups(), [slice(0, 100), slice(100, 300)]
    with distributed.Client(cluster.scheduler_address) as client:
        workers = Workers(client)
        blocks = ClusterBlocks(workers, [workers.submit(sparse.csr_array, matrix[span]) for span in rows], rows)
        remote = fit_exposure_on(blocks, Options(seed=0), implicit=True)
    local = fit(matrix)
    assert remote.settings == pytest.approx(local.settings, rel=1e-4)
    np.testing.assert_allclose(remote.pick_weights(Histories(matrix)), local.pick_weights(Histories(matrix)), atol=1e-5)
