"""Choose the settings, one at a time, by the NDCG with which they find the hidden picks.

Two things make this cheap. The eigenvectors and the cosines do not depend on the settings, and each probed user ranks
only a few hundred candidates. The candidates are chosen again after each round, to follow the settings.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise, product

import numpy as np

from lowrank_recsys._core.sparse import cells, with_entries
from lowrank_recsys._core.threads import ThreadPool
from lowrank_recsys._core.top_k import best_columns
from lowrank_recsys.solvers.blocks.block import padded
from lowrank_recsys.solvers.exposure.evidence import Evidence
from lowrank_recsys.solvers.exposure.histories import Histories
from lowrank_recsys.solvers.exposure.holdout import Holdout
from lowrank_recsys.solvers.exposure.kernels import dense_products_at, parts_of, ranks_of, sparse_products_at
from lowrank_recsys.solvers.exposure.model import Exposure
from lowrank_recsys.solvers.exposure.popularity import HALF_LIVES, count_powers
from lowrank_recsys.solvers.exposure.settings import Settings
from lowrank_recsys.solvers.exposure.state import State

CANDIDATES = 160
# Somewhat deeper than the lists that people read, because more hits make the comparison less noisy.
DEPTH = 25
ROUNDS = 2
# A setting moves only for a gain of this many standard errors. To start using counts or times takes a clearer one.
LEAST_GAIN, LEAST_FIRST_GAIN = 0.5, 2.0
# Picks hidden at random favour sharp settings that recall rare items picked together. Along the directions in `_FLAT`
# that gains little, and costs more on picks made later. So without times, a step there must also gain this share.
LEAST_SHARE = 0.01
# The full trend gains another 1% or 2% just after the data end, and loses several times that if items stop rising.
FIRST_TREND_POWER = 0.75
# With fewer probed users than this, a standard error means little and the settings stay where they start.
FEWEST_USERS = 20
_BLOCK_CELLS = 4_000_000
# Until the sizes of the parts have been measured, these weights make them roughly equal.
_TYPICAL_FACTOR_WEIGHT, _TYPICAL_NEIGHBOUR_WEIGHT = 3.0, 0.5

# From the present settings to the alternatives along one direction, in order, with the present ones among them.
Axis = Callable[[Settings], list[Settings]]


def _axis(name: str, values: Sequence[float], **following: float) -> Axis:
    """Each setting in `following` moves along, by that multiple of the step."""

    def options(settings: Settings) -> list[Settings]:
        now, found = settings._asdict(), []
        for value in sorted({*values, now[name]}):
            moved = {other: round(now[other] + slope * (value - now[name]), 3) for other, slope in following.items()}
            found.append(Settings._make((now | moved | {name: value}).values()))
        return found

    return options


def _tenths(low: int, high: int) -> list[float]:
    return [tenths / 10 for tenths in range(low, high + 1)]


def _recency(settings: Settings) -> list[Settings]:
    steps = [(1.0, 3.0), (0.2, 10.0), (0.05, 10.0), (0.05, 3.0), (0.015, 3.0), (0.015, 1.0)]
    return [settings._replace(recency_floor=floor, recency_half_life=half_life) for floor, half_life in steps]


_RANKS = [8, 16, 32, 64, 128, 256]
_BOTH_TARGETS = _axis("neighbour_target", _tenths(-2, 7), factor_target=1.0)
_NEIGHBOUR_WEIGHT = _axis("neighbour_weight", [0.05, 0.15, 0.4, 1.0, 2.5, 6.0, 20.0])
_FACTOR_TARGET = _axis("factor_target", [-0.15, -0.05, 0.05, 0.15, 0.25, 0.35, 0.45, 0.55])
_RIDGE = _axis("ridge", [0.0, 1.0, 3.0, 10.0])
_FLAT = (_NEIGHBOUR_WEIGHT, _BOTH_TARGETS, _FACTOR_TARGET, _RIDGE)
# The candidates' exponents come late. Early on they would make up for other settings, and then hold those in place.
_ALWAYS = [
    _axis("rank", _RANKS),
    _NEIGHBOUR_WEIGHT,
    # A higher power favours rare items, whose few weights are large.
    _axis("neighbour_power", [0.5, 0.75, 1.0], neighbour_target=0.4),
    _axis("neighbour_source", [-0.5, -0.3, -0.1, 0.1, 0.3]),
    _BOTH_TARGETS,
    _RIDGE,
    _axis("factor_source", [-0.7, -0.5, -0.3, -0.1]),
    _FACTOR_TARGET,
]
# The first entry of each of these switches the feature off.
_COUNTS = _axis("count_power", [0.0, 0.15, 0.3, 0.5, 1.0])
_SUCCESSORS = _axis("successor_weight", [0.0, 0.15, 0.4, 1.0, 2.5, 6.0, 20.0])
_OPTIONAL = (_COUNTS, _SUCCESSORS, _recency)
_TREND_POWERS = [0.0, 0.25, 0.5, 0.75, 1.0]
_TREND_PRIORS = [0.3, 1.0, 3.0, 10.0]
_WITH_TIMES = [
    _recency,
    _SUCCESSORS,
    _axis("successor_target", _tenths(-6, 1)),
    _axis("successor_source", [-1.0, -0.75, -0.5, -0.25]),
]


def choose_settings(evidence: Evidence, holdout: Holdout, pool: ThreadPool) -> Settings:
    """The best settings found. `evidence` must not have seen the hidden picks."""
    values, has_times = holdout.histories.rows.data, holdout.histories.times is not None
    axes = _WITH_TIMES * has_times + _ALWAYS
    if evidence.implicit and len(values) and values.min() < values.max():
        axes.append(_COUNTS)
    settings = _likeliest_trend(evidence, holdout)._replace(rank=_first_rank(evidence))
    if settings.popularity_trend_power and holdout.returning >= FEWEST_USERS:
        # The returning users may be few, so start from what all the picks of the future say.
        settings = settings._replace(trend_power=min(settings.popularity_trend_power, FIRST_TREND_POWER))
        axes.append(_axis("trend_power", _TREND_POWERS))
    scaled = settings._replace(factor_weight=_TYPICAL_FACTOR_WEIGHT, neighbour_weight=_TYPICAL_NEIGHBOUR_WEIGHT)
    if len(holdout.user_weights) < FEWEST_USERS:
        return scaled
    for _ in range(ROUNDS):
        judge = _Judge(evidence, holdout, _candidates(evidence.state(scaled), holdout, pool))
        for axis in axes:
            share = LEAST_SHARE if axis in _FLAT and not has_times else 0.0
            settings = _climb(judge, settings, axis, share, pool)
        scaled = judge.scaled(settings)
    return scaled


def _likeliest_trend(evidence: Evidence, holdout: Holdout) -> Settings:
    """The settings of the trend with which popularity gives the picks of the hidden future the highest likelihood."""
    picks = holdout.future_counts * (evidence.counts > 0)

    if not picks.any():
        return Settings()

    def log_likelihood(settings: Settings) -> float:
        return float(picks @ np.log(evidence.trend_and_prior(settings)[1], dtype=np.float64))

    options = (
        Settings(popularity_trend_power=power, trend_half_life=half_life, trend_prior=prior)
        for power, half_life, prior in product(_TREND_POWERS[1:], HALF_LIVES, _TREND_PRIORS)
    )
    best = max(options, key=log_likelihood)
    # Twice the gain in log likelihood is the square of a number of standard errors.
    return best if 2 * (log_likelihood(best) - log_likelihood(Settings())) > LEAST_FIRST_GAIN**2 else Settings()


def _without_trend(settings: Settings) -> Settings:
    return settings._replace(trend_power=0, popularity_trend_power=0)


def _first_rank(evidence: Evidence) -> int:
    """Half of the rank that there is room for, so that the search can go either way."""
    return max(rank for rank in _RANKS if rank <= max(len(evidence.spectrum.values) // 2, _RANKS[0]))


def _candidates(state: State, holdout: Holdout, pool: ThreadPool) -> np.ndarray:
    histories = holdout.histories
    n_users, n_items = histories.rows.shape
    now, earlier = Exposure(state), Exposure(replace(state, settings=_without_trend(state.settings)))
    cuts = np.union1d(np.arange(0, n_users, max(1, _BLOCK_CELLS // n_items)), [holdout.returning, n_users])

    def best(span: tuple[int, int]) -> np.ndarray:
        block = Histories.of(histories.rows, histories.times, np.arange(*span))
        scores = (now if span[0] < holdout.returning else earlier).pick_weights(block)
        scores[cells(block.rows)] = 0
        return best_columns(scores, CANDIDATES)

    return np.sort(np.vstack(pool.map(best, list(pairwise(cuts)))), axis=1)


def _climb(judge: "_Judge", settings: Settings, axis: Axis, share: float, pool: ThreadPool) -> Settings:
    """Go along the axis, in the better direction, for as long as each step gains that share."""
    options = axis(settings)
    start = options.index(settings)
    if start == 0 and axis in _OPTIONAL:
        gains = pool.map(partial(judge.gain, settings, errors=LEAST_FIRST_GAIN), options[1:])
        if max(gains) <= 0:
            return settings
        start = 1 + int(np.argmax(gains))
    here, places = start, [at for at in (start - 1, start + 1) if 0 <= at < len(options)]
    while places:
        gain = partial(judge.gain, options[here], errors=LEAST_GAIN, share=share)
        gains = pool.map(gain, [options[at] for at in places])
        if max(gains) <= 0:
            break
        here = places[int(np.argmax(gains))]
        onwards = here + (1 if here > start else -1)
        places = [onwards] if 0 <= onwards < len(options) else []
    return options[here]


class _Judge:
    """Scores settings on the candidates. It computes what `Exposure.pick_weights` does, keeping the parts apart.

    Here a part's weight is relative: each part is first divided by its sum over the candidates for one pick.
    """

    def __init__(self, evidence: Evidence, holdout: Holdout, candidates: np.ndarray) -> None:
        self._evidence, self._histories, self._candidates = evidence, holdout.histories, candidates
        self._user_weights, self._returning = holdout.user_weights, holdout.returning
        rows, wanted = np.arange(len(candidates))[:, None], holdout.wanted
        wanted = with_entries(wanted, evidence.dislikes.weights(wanted.data))
        gains = wanted[rows, candidates].toarray()
        self._hits = np.array(np.nonzero(gains))
        self._discounts = np.append(1 / np.log2(2 + np.arange(DEPTH)), 0)
        ideal = np.cumsum(self._discounts)[np.clip(np.round(wanted.sum(axis=1)).astype(int), 1, DEPTH) - 1]
        self._hit_values = (gains / ideal[:, None])[tuple(self._hits)]
        picked = with_entries(self._histories.rows, np.ones(self._histories.rows.nnz, bool))
        self._unseen = ~picked[rows, candidates].toarray()
        # The search changes one setting at a time, so it keeps asking for the same few parts.
        self._cached: Callable[..., np.ndarray] = lru_cache(24)(lambda method, *arguments: method(self, *arguments))
        self._ndcg = lru_cache(8)(self._user_ndcg)

    def gain(self, old: Settings, new: Settings, errors: float, share: float = 0.0) -> float:
        """The gain in weighted NDCG from `old` to `new`, less that many standard errors and that share of it."""
        gains = self._user_weights * (self._ndcg(new) - (1 + share) * self._ndcg(old))
        return float(gains.mean() - errors * gains.std() / np.sqrt(len(gains)))

    def scaled(self, settings: Settings) -> Settings:
        """The same settings, with the weights that `Exposure` needs in place of relative ones."""
        factors, neighbours, successors = (weight for weight, _ in self._parts(settings))
        return settings._replace(factor_weight=factors, neighbour_weight=neighbours, successor_weight=successors)

    def _user_ndcg(self, settings: Settings) -> np.ndarray:
        scores = np.maximum(sum(np.float32(weight) * part for weight, part in self._parts(settings)), 0)
        # The trend is that at the end of the shown picks, which says nothing of what was picked before then.
        for users, own in (
            (slice(self._returning), settings),
            (slice(self._returning, None), _without_trend(settings)),
        ):
            trend, prior = self._evidence.trend_and_prior(own)
            if own.trend_power:
                scores[users] *= trend[self._candidates[users]]
            scores[users] += prior[self._candidates[users]]
        scores *= self._unseen
        ranks = ranks_of(scores, *self._hits)
        return np.bincount(self._hits[0], self._hit_values * self._discounts[np.minimum(ranks - 1, DEPTH)], len(scores))

    def _parts(self, settings: Settings) -> list[tuple[float, np.ndarray]]:
        """The factors, the neighbours and the successors, each with its absolute weight."""

        def keeping(*names: str) -> Settings:
            names = (*names, "count_power", "recency_floor", "recency_half_life")
            return Settings(**{name: getattr(settings, name) for name in names})

        factors = self._cached(_Judge._factors, keeping("rank", "ridge", "factor_source"))
        neighbours = self._cached(_Judge._neighbours, keeping("neighbour_power", "neighbour_source"))
        successors = (
            self._cached(_Judge._successors, keeping("successor_source")) if settings.successor_weight else None
        )
        shares = np.array([settings.factor_weight, settings.neighbour_weight, settings.successor_weight])
        targets = settings.factor_target, settings.neighbour_target, settings.successor_target
        parts = []
        for share, part, target in zip(shares / shares.sum(), (factors, neighbours, successors), targets, strict=True):
            if part is None:
                parts.append((0.0, np.zeros(1, np.float32)))
                continue
            part = part * self._cached(_Judge._powers, target)
            size = float(np.abs(part).sum()) / self._histories.rows.nnz
            parts.append((float(share) / size if size else float(share), part))
        return parts

    def _picks(self, weights: np.ndarray, source: float) -> np.ndarray:
        return weights * count_powers(self._evidence.counts, source)[self._histories.rows.indices]

    def _factors(self, settings: Settings) -> np.ndarray:
        weights = self._picks(self._histories.weights(settings, self._evidence.dislikes), settings.factor_source)
        vectors = padded(self._evidence.spectrum.filtered(settings))
        return dense_products_at(with_entries(self._histories.rows, weights) @ vectors, vectors, self._candidates)

    def _neighbours(self, settings: Settings) -> np.ndarray:
        weights = self._picks(self._histories.weights(settings, self._evidence.dislikes), settings.neighbour_source)
        links = parts_of(self._evidence.neighbours(settings))
        return sparse_products_at(parts_of(self._histories.rows, weights), links, self._candidates)

    def _successors(self, settings: Settings) -> np.ndarray:
        weights = self._picks(
            self._histories.latest_weights(settings, self._evidence.dislikes), settings.successor_source
        )
        links = parts_of(self._evidence.successors)
        return sparse_products_at(parts_of(self._histories.rows, weights), links, self._candidates)

    def _powers(self, exponent: float) -> np.ndarray:
        return count_powers(self._evidence.counts, exponent)[self._candidates]
