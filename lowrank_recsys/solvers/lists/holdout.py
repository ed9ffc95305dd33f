"""Hide some training events from the signals, and ask for them again from the events before them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lowrank_recsys.solvers.lists.timeline import Timeline
from lowrank_recsys.solvers.lists.traits import Traits

HIDDEN_SHARE = 0.15
# A history is cut before each of up to this many hidden steps.
MOST_CUTS = 8
# A pick is worth this much less for each step that it comes after the next one, up to the horizon.
LATER_GAIN, HORIZON = 0.35, 4
# Ratings are often entered many at a sitting, long after the fact, so their exact order says less.
RATING_GAIN, RATING_HORIZON = 0.85, 20

# With dates, everyone's events are hidden from the point where this share of all events is still to come.
FUTURE_SHARE = 0.1
# The cases in the future weigh up to this many times all the others, and one of them at most that many times another.
FUTURE_WEIGHT, MOST_FUTURE_WEIGHT = 2.0, 4.0
# A list made at the cutoff may have to serve for long, so there the whole future counts, with this decay and weight.
LASTING_GAIN, LASTING_WEIGHT = 0.97, 10.0

# This share of the users is hidden whole. Each is asked about several times, with up to so many events shown.
NEWCOMER_SHARE, NEWCOMER_CASES, LONGEST_SHORT, SHORT_WEIGHT = 0.08, 4, 20, 0.5
# With order, at least this share of the cases is asked again with only the latest events shown.
SHORTENED_SHARE = 0.1
# Where items have attributes, this share of them is hidden whole, to show how far attributes alone can be trusted.
NEW_ITEM_SHARE = 0.03

# These bound the time: the cases, the events in their histories, and their cells of the blend.
MOST_CASES, MOST_EVENTS, MOST_CELLS = 30_000, 4_000_000, 1_000_000_000
# The shares of those limits that newcomers and the future may take.
NEWCOMER_COST, FUTURE_COST = 0.15, 0.45
# Without order, a case has many hidden picks to teach with, so it counts as this many.
UNORDERED_COST = 6


class Cases(NamedTuple):
    """Ranges of `Holdout.events`: a history from `firsts` to `cuts`, and the picks to find from there to `stops`.

    A pick is worth `gains` times as much for each step that it comes later.
    """

    users: np.ndarray
    firsts: np.ndarray
    cuts: np.ndarray
    stops: np.ndarray
    weights: np.ndarray
    gains: np.ndarray

    @classmethod
    def of(cls, users: np.ndarray, firsts: np.ndarray, cuts: np.ndarray, stops: np.ndarray) -> "Cases":
        return cls(users, firsts, cuts, stops, *np.ones((2, len(users))))

    def part(self, some: np.ndarray | slice) -> "Cases":
        return Cases(*(column[some] for column in self))

    def then(self, other: "Cases") -> "Cases":
        return Cases(*map(np.append, self, other))

    def moved(self, shifts: np.ndarray | int) -> "Cases":
        return self._replace(firsts=self.firsts + shifts, cuts=self.cuts + shifts, stops=self.stops + shifts)


@dataclass(frozen=True)
class Holdout:
    """`hidden` flags the training events that the signals must not see."""

    hidden: np.ndarray
    events: Timeline
    cases: Cases


def hold_out(timeline: Timeline, traits: Traits, with_new_items: bool, rng: np.random.Generator) -> Holdout:
    """There is always a case, even if it has nothing to find."""
    users = rng.permutation(np.flatnonzero(timeline.sizes))
    newcomers, cost = users[: int(NEWCOMER_SHARE * len(users))], 1 if traits.ordered else UNORDERED_COST
    newcomers = _within(newcomers, np.full(len(newcomers), NEWCOMER_CASES), timeline, NEWCOMER_COST / cost)
    if traits.ordered:
        hidden, rows, cases = _latest(timeline, traits, users[len(newcomers) :])
    else:
        hidden, rows, cases = _random(timeline, users[len(newcomers) :], rng)
    more_rows, more_cases = _newcomers(timeline, traits, np.repeat(newcomers, NEWCOMER_CASES), rng)
    hidden[more_rows] = True
    if with_new_items:
        counts = np.bincount(timeline.items, minlength=timeline.n_items)
        hidden |= ((rng.random(len(counts)) < NEW_ITEM_SHARE) & (counts < np.quantile(counts, 0.95)))[timeline.items]
    if not timeline.is_pick[~hidden].any():
        hidden[:] = False

    rows, cases = np.append(rows, more_rows), cases.then(more_cases.moved(len(rows)))
    events = timeline.taken(rows, np.unique([0, *cases.firsts, len(rows)]))
    if traits.ordered:
        cases = cases.then(_shortened(cases, rng))
    if not len(cases.users):
        cases = Cases.of(users[:1], *np.zeros((3, 1), np.int64))
    # Scaled so that the weights add up to the effective number of cases, which the priors are weighed against.
    cases = cases._replace(weights=cases.weights * cases.weights.sum() / (cases.weights**2).sum())
    return Holdout(hidden, events, cases.part(rng.permutation(len(cases.users))))


def _future(timeline: Timeline, traits: Traits) -> np.ndarray:
    if not traits.dated or timeline.times is None:
        return np.zeros(len(timeline), dtype=bool)
    return timeline.times > np.nanquantile(timeline.times, 1 - FUTURE_SHARE)


def _random(timeline: Timeline, users: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, Cases]:
    """Hide a random share of some users' picks. Returns the flags, the rows of the cases' events, and the cases."""
    n_wanted = np.bincount(timeline.owners, timeline.is_target, timeline.n_users)
    users = users[(n_wanted[users] > 0) & (timeline.sizes[users] > 1)]
    users = _within(users, np.ones(len(users)), timeline, (1 - NEWCOMER_COST) / UNORDERED_COST)
    rows, starts = _shuffled(timeline, users, rng, last=timeline.is_target)
    cuts = starts[1:] - np.maximum(np.round(HIDDEN_SHARE * n_wanted[users]), 1).astype(np.int64)
    hidden = np.zeros(len(timeline), dtype=bool)
    hidden[rows[np.arange(len(rows)) >= np.repeat(cuts, np.diff(starts))]] = True
    return hidden, rows, Cases.of(users, starts[:-1], cuts, starts[1:])


def _latest(timeline: Timeline, traits: Traits, users: np.ndarray) -> tuple[np.ndarray, np.ndarray, Cases]:
    """Ask for the steps in the hidden future, and hide the latest steps of some users who have none there.

    The future shows whether rising items go on rising. The other users, of whom there are usually many more, show what
    follows from the order of a history.
    """
    in_future = _future(timeline, traits)
    # A case asks for a step that holds a pick of the kind that lists aim at.
    asked = np.flatnonzero(np.diff(timeline.steps, prepend=-1))[np.bincount(timeline.steps, timeline.is_target) > 0]
    asked = asked[(asked > timeline.starts[timeline.owners[asked]]) | in_future[asked]]
    owners = timeline.owners[asked]
    n_asked, n_future = (np.bincount(o, minlength=timeline.n_users) for o in (owners, owners[in_future[asked]]))
    n_hidden = np.where(n_future > 0, n_future, np.ceil(HIDDEN_SHARE * n_asked).clip(max=MOST_CUTS)).astype(np.int64)
    n_cuts = np.minimum(n_hidden, MOST_CUTS)
    n_cases = n_cuts + (n_future > 0)
    returning, others = users[n_future[users] > 0], users[(n_asked[users] > 0) & (n_future[users] == 0)]
    returning = _within(returning, n_cases[returning], timeline, FUTURE_COST)
    users = np.append(returning, others)
    users = _within(users, n_cases[users], timeline, 1 - NEWCOMER_COST)

    first_asked = (np.cumsum(n_asked) - n_hidden)[users]
    rows, starts = timeline.rows_of(users), np.append(0, np.cumsum(timeline.sizes[users]))
    hidden = in_future.copy()
    hidden[rows[rows >= np.repeat(asked[first_asked], np.diff(starts))]] = True
    members = np.repeat(np.arange(len(users)), n_cuts[users])
    places, own = np.arange(len(members)) - np.searchsorted(members, members), users[members]
    cuts = asked[first_asked[members] + places * n_hidden[own] // n_cuts[own]]
    cases = _next_steps(timeline, traits, own, cuts)
    cases = cases._replace(weights=n_cuts[own] ** -0.5).moved(starts[members] - cases.firsts)

    future, past = cases.part(members < len(returning)), cases.part(members >= len(returning))
    # In a log of orders, the next basket is long in coming and holds many picks, so it is such a case already.
    if not (traits.baskets and traits.repeats):
        lasting = cases.part((members < len(returning)) & (places == 0))
        lasting = Cases.of(returning, lasting.firsts, lasting.cuts, starts[1 : len(returning) + 1])
        lasting.weights[:], lasting.gains[:] = LASTING_WEIGHT, LASTING_GAIN
        future = future.then(lasting.part(lasting.cuts > lasting.firsts))
    if len(returning):
        future.weights[:] *= np.clip(FUTURE_WEIGHT * past.weights.sum() / future.weights.sum(), 1, MOST_FUTURE_WEIGHT)
    return hidden, rows, future.then(past)


def _newcomers(
    timeline: Timeline, traits: Traits, users: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, Cases]:
    """Show a few of each user's events, or none: the first if there is an order, and else some at random."""
    sizes, firsts = timeline.sizes[users], timeline.starts[users]
    lengths = _short_lengths(sizes, rng)
    if traits.ordered:
        rows, starts = timeline.rows_of(users), np.append(0, np.cumsum(sizes))
        cuts = np.searchsorted(timeline.steps, timeline.steps[firsts + lengths])
        cases = _next_steps(timeline, traits, users, cuts).moved(starts[:-1] - firsts)
    else:
        rows, starts = _shuffled(timeline, users, rng)
        cases = Cases.of(users, starts[:-1], starts[:-1] + lengths, starts[1:])
    return rows, cases._replace(weights=cases.weights * SHORT_WEIGHT)


def _shortened(cases: Cases, rng: np.random.Generator) -> Cases:
    """Some cases again with only their latest events, as a visitor's session has. Few cases leave room for more."""
    share = np.clip(MOST_CASES / 4 / max(len(cases.users), 1) - 1, SHORTENED_SHARE, 1)
    firsts = cases.cuts - _short_lengths(cases.cuts - cases.firsts, rng).clip(min=1)
    kept = (firsts > cases.firsts) & (rng.random(len(firsts)) < share)
    return cases._replace(firsts=firsts, weights=cases.weights * SHORT_WEIGHT).part(kept)


def _short_lengths(sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A length below each size, and more often a small one."""
    longest = np.clip(sizes - 1, 0.25, LONGEST_SHORT)
    return np.round(np.expm1(rng.uniform(0.2, np.log1p(longest)))).astype(np.int64)


def _next_steps(timeline: Timeline, traits: Traits, users: np.ndarray, cuts: np.ndarray) -> Cases:
    gain, horizon = (RATING_GAIN, RATING_HORIZON) if traits.rating_marks else (LATER_GAIN, HORIZON)
    stops = np.minimum(np.searchsorted(timeline.steps, timeline.steps[cuts] + horizon), timeline.starts[users + 1])
    return Cases.of(users, timeline.starts[users], cuts, stops)._replace(gains=np.full(len(users), gain))


def _shuffled(
    timeline: Timeline, users: np.ndarray, rng: np.random.Generator, last: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of each user's events in random order, with any flagged ones last, and where each user's start."""
    rows, sizes = timeline.rows_of(users), timeline.sizes[users]
    keys = 2 * np.repeat(np.arange(len(users)), sizes) + rng.random(len(rows)) + (0 if last is None else last[rows])
    return rows[np.argsort(keys)], np.append(0, np.cumsum(sizes))


def _within(users: np.ndarray, n_cases: np.ndarray, timeline: Timeline, share: float) -> np.ndarray:
    """The first users whose cases fit in a share of the limits, and at least one if there are any."""
    least = max(1 / MOST_CASES, timeline.n_items / MOST_CELLS)
    costs = n_cases * np.maximum(timeline.sizes[users] / MOST_EVENTS, least)
    return users[np.cumsum(costs) - costs < share]
