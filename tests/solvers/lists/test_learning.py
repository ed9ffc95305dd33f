"""The ranker and what it learns from."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from lowrank_recsys._history import ClickHistory, Events
from lowrank_recsys.solvers.lists import learning
from lowrank_recsys.solvers.lists.holdout import hold_out
from lowrank_recsys.solvers.lists.ranker import Ranker
from lowrank_recsys.solvers.lists.timeline import Timeline
from lowrank_recsys.solvers.lists.traits import Traits

FIXED, TRUE = np.array([1, 0, 0.5], np.float32), np.array([0, 1.5, 0.5])


def choices(rng, count, utility=lambda cells, users: cells @ TRUE):
    """Each user picks one of 20 candidates, with the softmax of their utilities as chances."""
    cells, users = rng.standard_normal((count, 20, 3), np.float32), rng.standard_normal((count, 2), np.float32)
    picks = np.eye(20, dtype=np.float32)[np.argmax(utility(cells, users) + rng.gumbel(size=(count, 20)), axis=1)]
    return learning.Examples(cells, users, np.zeros_like(picks), picks, picks, np.arange(count))


def test_the_gradients_equal_finite_differences(rng):
    shapes = {"linear": 3, "cell_weights": (3, 4), "user_weights": (2, 4), "biases": 4, "outputs": 4}
    ranker = Ranker(**{name: rng.normal(size=shape) for name, shape in shapes.items()}, calibration=np.empty(0))
    batch = replace(choices(rng, 6), gains=rng.random((6, 20)), log_weights=rng.random((6, 20)))
    batch.log_weights[:, -2:], batch.gains[:, -2:] = -np.inf, 0

    def loss(name, step):
        return batch.loss(replace(ranker, **{name: getattr(ranker, name) + step}).scores(batch.inputs))

    for name, gradient in zip(shapes, learning._gradients(ranker, batch), strict=True):
        steps = 1e-7 * np.eye(gradient.size).reshape(-1, *gradient.shape)
        expected = [(loss(name, step) - loss(name, -step)) / 2e-7 for step in steps]
        np.testing.assert_allclose(gradient.ravel(), expected, rtol=1e-4, atol=1e-4)


def test_the_weights_move_from_the_fixed_ones_to_the_true_ones_as_examples_grow(rng):
    def progress(count):
        found = np.mean([learning.learn_ranker(choices(rng, count), FIXED, rng).linear for _ in range(5)], axis=0)
        return (found - FIXED) @ (TRUE - FIXED) / np.sum((TRUE - FIXED) ** 2)

    few, some, many = map(progress, (2, 25, 250))
    assert few < 0.25 and few < some < many and 0.7 < many < 1.1


def test_a_few_heavy_examples_do_not_outweigh_all_others(rng):
    """Two users with a quarter of the weight each pick against everyone else's taste."""
    odd = choices(rng, 2, lambda cells, users: -100 * cells @ TRUE)
    examples = learning.Examples.joined([replace(odd, gains=125 * odd.gains), choices(rng, 500)])
    assert learning.learn_ranker(replace(examples, owners=examples.owners % 100), FIXED, rng).linear[1] > 0.8


def test_the_hidden_layer_learns_what_no_linear_ranker_can(rng):
    """Half of the users want the first feature high, and the others want it low."""

    def utility(cells, users):
        return 2 * cells[..., 0] * np.sign(users[:, :1])

    ranker, unseen = learning.learn_ranker(choices(rng, 2000, utility), FIXED, rng), choices(rng, 1000, utility)
    best, guess = unseen.loss(utility(*unseen.inputs)), 1000 * np.log(20)
    assert unseen.loss(ranker.scores(unseen.inputs)) < best + 0.25 * (guess - best)


def test_chances_allow_for_picks_that_are_no_candidates(rng):
    """Only 30% of the users pick a candidate at all."""
    examples, unseen = choices(rng, 2000), choices(rng, 200)
    examples.gains[rng.random(2000) > 0.3] = 0
    found = learning.learn_ranker(examples, FIXED, rng).chances(unseen.inputs, np.ones((200, 20), bool))
    expected = 0.3 * special.softmax(unseen.cells @ TRUE, axis=1)
    assert np.abs(found - expected).sum() < 0.35 * expected.sum()


@given(st.integers(0, 1000), st.sampled_from([None, 4, 10**6]), st.booleans(), st.booleans())
def test_the_holdout_hides_what_it_asks_for(seed, n_times, with_target, with_new_items):
    """Each event has an item of its own, which identifies it."""
    rng, count = np.random.default_rng(seed), 600
    times = n_times and np.where(rng.random(count) < 0.05, np.nan, rng.integers(n_times, size=count))
    kinds = rng.integers(2, size=count, dtype=np.int8)
    events = Events(np.arange(count, dtype=np.int32), np.ones(count), times, kinds=kinds, kind_names=("buy", "view"))
    users = (60 * rng.random(count) ** 3).astype(np.int32)
    history = ClickHistory(target="buy" if with_target else None).merged(users, events, (60, count))
    traits = Traits.for_reading(history)
    timeline = Timeline.of(history, traits)
    holdout = hold_out(timeline, traits.with_patterns_of(timeline), with_new_items, rng)

    hidden = set(timeline.items[holdout.hidden])
    assert len(holdout.cases.users) > 20 and len(hidden) < 0.8 * count
    for user, first, cut, stop in zip(*holdout.cases[:4], strict=True):
        shown, asked = holdout.events.items[first:cut], holdout.events.items[cut:stop]
        assert len(asked) and set(asked) <= hidden and not set(asked) & set(shown)
        assert set(users[holdout.events.items[first:stop]]) == {user}
        if n_times:
            order = np.nan_to_num(times, nan=-1)
            assert order[shown].max(initial=-2) < order[asked].min()
