from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from lowrank_recsys.solvers import Options, fit_ratings
from lowrank_recsys.solvers.temporal import TimeEffects, effects, fit_time_effects
from lowrank_recsys.solvers.temporal.effects import LEVEL_VARIANCE, TIME_SCALES
from lowrank_recsys.solvers.temporal.series import residuals_of

DAY = 86_400.0
TRUE_VARIANCES = np.array([0.0, 0.3, 0.0, 0.2])
WHITE_NOISE = 0.5


@dataclass
class UserMeans:
    """The simplest rating model: each user's mean, with unit noise."""

    means: np.ndarray

    def predict(self, users, items):
        return self.means[users], np.ones(len(users))

    def noise_variances(self, users, items):
        return np.ones(len(users))


@dataclass
class Case:
    """Every user has the same number of ratings, so each array is a table with a row for each user."""

    values: np.ndarray
    times: np.ndarray

    def __getitem__(self, columns):
        return Case(self.values[:, columns], self.times[:, columns])

    @property
    def inputs(self):
        ratings = sparse.csr_array(np.ones(self.values.shape))
        ratings.data[:] = self.values.ravel()
        return UserMeans(self.values.mean(axis=1)), ratings, self.times.ravel()

    def fit(self):
        return fit_time_effects(*self.inputs)

    def standardised_errors(self, test):
        users = np.indices(test.values.shape)[0].ravel()
        shifts, factors = self.fit().adjustments(*self.inputs, users, test.times.ravel())
        plain = (test.values - self.values.mean(axis=1, keepdims=True)).ravel()
        return plain, plain - shifts, factors


def covariance(first, second, variances):
    gaps = np.abs(first[..., :, None] - second[..., None, :])
    return sum(variance * np.exp(-gaps / scale) for scale, variance in variances)


def made_up(seed=0, users=300, count=50, variances=TRUE_VARIANCES):
    """Sittings of about seven ratings, a minute apart, with weeks between the sittings."""
    rng = np.random.default_rng(seed)
    gaps = rng.exponential(np.where(rng.random((users, count)) < 0.15, 30 * DAY, 60.0))
    times = 1e9 + np.cumsum(gaps, axis=1)
    values = rng.normal(0, np.sqrt(WHITE_NOISE), (users, count))
    offsets = rng.normal(0, np.sqrt(variances), (users, len(TIME_SCALES)))
    for at in range(count):
        kept = np.exp(-gaps[:, [at]] / TIME_SCALES)
        offsets = kept * offsets + rng.normal(0, np.sqrt(variances * (1 - kept**2)))
        values[:, at] += offsets.sum(axis=1)
    return Case(values + rng.normal(3, 0.5, (users, 1)), times)


@given(st.integers(0, 10_000), st.integers(1, 12), st.sampled_from([1.0, 100.0, DAY]), st.sampled_from([4, 1 << 16]))
def test_adjustments_equal_the_dense_gaussian_process(seed, count, tick, group_size):
    rng = np.random.default_rng(seed)
    case = Case(rng.normal(size=(4, count)), tick * rng.integers(8, size=(4, count)))
    case.times[rng.random((4, count)) < 0.2] = np.nan
    found = TimeEffects(dict(zip(TIME_SCALES, rng.uniform(0.01, 0.5, 4), strict=True)), 0.7, 0)
    users, when = rng.integers(4, size=9), tick * rng.integers(-2, 12, size=9)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(effects, "_EVENTS_AT_ONCE", group_size)
        shifts, factors = found.adjustments(*case.inputs, users, when)
    kernels = [*found.variances.items(), (np.inf, LEVEL_VARIANCE)]
    for user, moment, shift, factor in zip(users, when, shifts, factors, strict=True):
        known = ~np.isnan(case.times[user])
        if not known.any():
            assert (shift, factor) == (0, 1)
            continue
        times, values = case.times[user, known], case.values[user, known]
        (links,) = covariance(np.array([moment]), times, kernels)
        weights = np.linalg.solve(covariance(times, times, kernels) + 0.7 * np.eye(len(times)), links)
        variance = 0.7 + sum(variance for _, variance in kernels) - weights @ links
        assert shift == pytest.approx(weights @ (values - values.mean()), abs=1e-9)
        assert factor**2 == pytest.approx(variance / (1 + 1 / (1 / LEVEL_VARIANCE + len(times))))


@pytest.mark.parametrize("seed", range(3))
def test_residuals_are_those_of_leaving_each_rating_out(seed):
    """The model is each item's mean over 10 users. Its own residuals are a tenth too small."""
    case = made_up(seed, users=10)
    model = SimpleNamespace(
        predict=lambda _, items: (case.values.mean(axis=0)[items], np.full(len(items), np.sqrt(1 + 1 / 10))),
        noise_variances=lambda users, _: np.ones(len(users)),
    )
    left_out = np.array([case.values[user] - np.delete(case.values, user, axis=0).mean(axis=0) for user in range(10)])
    found = residuals_of(model, *case.inputs[1:], np.arange(10)).values.reshape(left_out.shape)
    # The correction is of first order, so the square of that tenth remains.
    np.testing.assert_allclose(found, left_out - left_out.mean(axis=1, keepdims=True), rtol=0.011)


@pytest.mark.parametrize("seed", range(3))
def test_each_user_is_measured_by_their_own_noise(seed):
    case, users = made_up(seed, users=100), np.arange(100)
    sizes = np.random.default_rng(seed).lognormal(0, 1, 100)

    def effects_and_shifts(sizes, variance_ratio=1.0):
        """With each user's ratings and noise multiplied by their size. The shifts are in the ratings' units."""
        means, *data = Case(case.values * sizes[:, None], case.times).inputs
        deviations = sizes * np.sqrt(variance_ratio)
        model = SimpleNamespace(
            predict=lambda users, _: (means.means[users], deviations[users]),
            noise_variances=lambda users, _: sizes[users] ** 2,
        )
        found = fit_time_effects(model, *data)
        return found, found.adjustments(model, *data, users, case.times[:, -1])[0] * deviations

    plain, plain_shifts = effects_and_shifts(np.ones(100))
    found, shifts = effects_and_shifts(sizes)
    assert plain.active and found.white_noise == pytest.approx(plain.white_noise, abs=1e-4)
    np.testing.assert_allclose(shifts / sizes, plain_shifts, atol=1e-4)
    # A less certain model enlarges the residuals by its ratio of variances, and the offsets with them, and no more.
    np.testing.assert_allclose(effects_and_shifts(sizes, 1.5)[1] / sizes, 1.5 * plain_shifts, atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_variances_are_recovered(seed):
    found = made_up(seed).fit()
    ratios = [found.variances.get(scale, 0) / found.white_noise for scale in TIME_SCALES]
    np.testing.assert_allclose(ratios, TRUE_VARIANCES / WHITE_NOISE, atol=0.15)


@pytest.mark.parametrize("tested", [slice(2, None, 25), slice(240, None)], ids=["inside", "future"])
def test_errors_fall_and_deviations_follow_them(tested):
    """The deviations take a user's level as all but known, which holds once the history has many sittings."""
    case = made_up(users=3000, count=250)
    train = case[np.delete(np.arange(250), tested)]
    plain, errors, factors = train.standardised_errors(case[tested])
    assert errors.var() < plain.var()
    noise = train.values.var(axis=1, ddof=1).mean() * (1 + 1 / 240)
    for third in np.array_split(np.argsort(factors), 3):
        assert np.mean((errors / factors)[third] ** 2) / noise == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("stars", [False, True])
def test_on_the_samplers_residuals_errors_fall_and_deviations_stay_calibrated(stars):
    case, rng = made_up(), np.random.default_rng(1)
    # If all users rated the items in one order, the factors themselves would take in the offsets.
    order = rng.permuted(np.indices(case.values.shape)[1], axis=1)
    case = Case(*(np.take_along_axis(table, order, axis=1) for table in (case.values, case.times)))
    values = case.values + rng.normal(0, 0.5, (300, 2)) @ rng.normal(size=(2, 50))
    values = np.clip(np.rint(values), 1, 5) if stars else values
    held = rng.random(values.shape) < 0.2
    ratings, times = sparse.csr_array((values[~held], np.nonzero(~held))), case.times[~held]
    model, pairs = fit_ratings(ratings, Options(seed=0)), np.nonzero(held)
    found = fit_time_effects(model, ratings, times)
    shifts, factors = found.adjustments(model, ratings, times, pairs[0], case.times[held])
    mean, std = model.predict(*pairs)
    errors, shifts = values[held] - mean, shifts * std
    assert np.std(errors - shifts) < 0.92 * np.std(errors)
    assert np.std((errors - shifts) / (std * factors)) == pytest.approx(1, abs=0.1)


def test_the_deviation_widens_as_the_last_rating_recedes():
    case = made_up()
    when = case.times[7, -1] + np.array([0, 60, 3600, 10 * DAY, 100 * DAY, 1000 * DAY])
    _, factors = case.fit().adjustments(*case.inputs, np.full(6, 7), when)
    assert np.all(np.diff(factors) > 0)
    assert factors[0] < 1 < factors[-1]


@pytest.mark.parametrize("seed", range(10))
def test_times_that_say_nothing_give_no_effects(seed):
    assert not made_up(seed, users=100, variances=np.zeros(4)).fit().active


@pytest.mark.parametrize("time", [1e9, np.nan, np.inf])
def test_equal_and_missing_times_give_no_effects(time):
    case = made_up(users=50)
    case.times[:] = time
    assert not case.fit().active


def test_equal_ratings_give_no_effects():
    case = made_up(users=50)
    assert not replace(case, values=np.ones_like(case.values)).fit().active


@pytest.mark.parametrize("damage", ["days", "missing", "wild"])
def test_damaged_times_still_help(damage):
    case, rng = made_up(), np.random.default_rng(1)
    hit = rng.random(case.times.shape) < 0.2
    case.times = {
        "days": case.times // DAY * DAY,
        "missing": np.where(hit, np.nan, case.times),
        "wild": np.where(hit, rng.choice([0, -1.7e308, 1.7e308, 4e18, np.inf], hit.shape), case.times),
    }[damage]
    plain, errors, factors = case[np.arange(50) % 5 > 0].standardised_errors(case[::5])
    assert errors.var() < 0.9 * plain.var()
    assert np.all((factors > 0.5) & (factors < 1.5))


def test_unknown_users_and_unknown_times_are_not_adjusted():
    case = made_up(users=50)
    when = np.array([1e9, np.nan, case.times[3, 0]])
    shifts, factors = case.fit().adjustments(*case.inputs, np.array([-1, 3, 3]), when)
    assert [*(shifts != 0), *(factors != 1)] == [False, False, True] * 2
    assert case.fit().adjustments(*case.inputs, np.array([-1]), 1e9) == ([0], [1])


def test_the_variances_are_relearnt_only_after_a_large_change():
    case = made_up(users=100)
    found = case[:40].fit()
    assert found.updated(*case[:42].inputs) is found
    assert found.updated(*case.inputs) == case.fit() != found
    assert found.updated(*case[:20].inputs) == case[:20].fit()


def test_the_state_survives_as_arrays_and_damage_is_refused():
    found = made_up(users=50).fit()
    arrays = found.to_arrays()
    assert TimeEffects.from_arrays(arrays) == found
    for damage in ({"white_noise": np.array(0.0)}, {"variances": np.ones(9)}, {"time_scales": -arrays["time_scales"]}):
        with pytest.raises(ValueError, match=r"positive|shape"):
            TimeEffects.from_arrays(arrays | damage)
