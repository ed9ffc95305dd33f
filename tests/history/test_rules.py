"""`History` against its rules, written slowly in plain Python."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from lowrank_recsys import InputError
from lowrank_recsys._history import NO_BASKET, ClickHistory, Events, Kinds, RatingHistory, basket_keys
from lowrank_recsys._history.history import order_by

SHAPE = 5, 4
SEEDS = range(60)


class Row(NamedTuple):
    user: int
    item: int
    value: float = 1.0
    time: float = -math.inf
    basket: int = NO_BASKET
    kind: str = ""


def random_log(rng, clicks):
    """Each column is missing from some logs, and blank in some rows of the others."""
    times, baskets, kinds = [-math.inf], [NO_BASKET], [""]
    if rng.random() < 0.7:
        times += [1.0, 2.0, 3.0, 4.0]
    if clicks and rng.random() < 0.6:
        baskets += [7, 8, 9]
    if clicks:
        kinds = [kinds, ["", "buy", "buy", "view", "skip", "return"], ["view", "play", "refund"]][rng.integers(3)]
    choices = range(SHAPE[0]), range(SHAPE[1]), [1.0, 1.0, 2.0, 3.0, -1.0] if clicks else [0.0, 1.0, 2.0]
    columns = [rng.choice(some, 60).tolist() for some in (*choices, times, baskets, kinds)]
    return list(map(Row, *columns))[: rng.integers(1, 61)]


def merged(history, rows, shape=SHAPE):
    users, items, values, times, baskets, kinds = ([row[at] for row in rows] for at in range(6))
    names = tuple(sorted(set(kinds))) or ("",)
    times = np.array([np.nan if time == -math.inf else time for time in times])
    codes = np.array([names.index(kind) for kind in kinds], np.int8)
    events = Events(np.array(items, np.int32), np.array(values), times, np.array(baskets, np.int32), codes, names)
    return history.merged(np.array(users, np.int32), events, shape)


def in_cuts(history, rows, rng):
    """The shape grows as the cuts arrive, and the matrix is read in between, so that a merge carries it over."""
    for part in np.split(np.arange(len(rows)), np.sort(rng.integers(len(rows) + 1, size=4))):
        some = [rows[at] for at in part]
        shape = np.max([history.shape, *((row.user + 1, row.item + 1) for row in some)], axis=0)
        history = merged(history, some, tuple(shape.tolist()))
        assert history.matrix.shape == history.shape
    return merged(history, [])


def rows_of(history):
    events, count = history.events, len(history.events)
    times = np.full(count, -np.inf) if events.times is None else np.where(np.isnan(events.times), -np.inf, events.times)
    baskets = [NO_BASKET] * count if events.baskets is None else events.baskets
    kinds = [""] * count if events.kinds is None else [events.kind_names[kind] for kind in events.kinds]
    return list(map(Row, history.owners, events.items, events.values, times, baskets, kinds))


def entries(matrix, values=None):
    assert matrix.has_canonical_format
    found = matrix.tocoo()
    return dict(zip(zip(found.row, found.col, strict=True), found.data if values is None else values, strict=True))


def slow_ratings(rows):
    newest = {row[:2]: row for row in sorted(rows, key=lambda row: row.time)}
    return sorted(newest.values())


def slow_clicks(rows):
    return sorted(rows, key=lambda row: (row.user, row.time))


def slow_net_counts(rows):
    is_return = [row.value < 0 or row.kind in ("return", "refund") for row in rows]
    purchases = {"", "buy"} if any(row.kind == "buy" for row in rows) else {"", "view", "play"}
    groups = [(*row[:2], row.kind in {*purchases, "return", "refund"} or row.kind) for row in rows]
    counts = [0.0 if back else row.value for row, back in zip(rows, is_return, strict=True)]
    for at in np.flatnonzero(is_return):
        owed, until = abs(rows[at].value), math.inf if rows[at].time == -math.inf else rows[at].time
        for other in reversed(range(len(rows))):
            if groups[other] == groups[at] and rows[other].time <= until:
                taken = min(owed, counts[other])
                owed, counts[other] = owed - taken, counts[other] - taken
    return counts


@pytest.mark.parametrize(("empty", "slow"), [(RatingHistory(), slow_ratings), (ClickHistory(), slow_clicks)])
def test_what_is_stored_follows_the_rules_however_the_log_is_cut(empty, slow):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        rows = random_log(rng, slow is slow_clicks)
        whole, cut = merged(empty, rows), in_cuts(empty, rows, rng)
        assert rows_of(whole) == rows_of(cut) == slow(rows) and whole.is_settled()
        assert whole.events.columns().keys() == cut.events.columns().keys()
        assert (whole.events.kind_names, whole.now) == (cut.events.kind_names, cut.now)
        assert entries(whole.matrix) == entries(cut.matrix)
        np.testing.assert_array_equal(whole.matrix_times, cut.matrix_times)


def test_returns_picks_and_repeats():
    for seed in SEEDS:
        history = merged(ClickHistory(), random_log(np.random.default_rng(seed), clicks=True))
        rows = rows_of(history)
        counts = slow_net_counts(rows)
        assert history.net_counts().tolist() == counts
        sums, latest, repeats, picks = Counter(), {}, [], []
        for row, count in zip(rows, counts, strict=True):
            same = [one for one in picks if (*one[:2], one.kind) == (*row[:2], row.kind)]
            baskets = [one.basket for one in same if one.basket != NO_BASKET]
            later_basket = bool(baskets) and row.basket not in (NO_BASKET, baskets[0])
            is_pick = count > 0 and row.kind != "skip"
            repeats.append(is_pick and (later_basket or any(one.time < row.time for one in same)))
            if is_pick:
                picks.append(row)
                sums[row[:2]] += count
                latest[row[:2]] = row.time
        assert entries(history.matrix) == sums and history.repeats().tolist() == repeats
        assert set(entries(history.seen)) == {row[:2] for row, count in zip(rows, counts, strict=True) if count}
        if history.timed:
            assert entries(history.matrix, np.where(np.isnan(t := history.matrix_times), -np.inf, t)) == latest


@pytest.mark.parametrize("empty", [RatingHistory(), ClickHistory()])
def test_taking_users_finding_pairs_removing_and_stacking(empty):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        history = merged(empty, random_log(rng, isinstance(empty, ClickHistory)))
        rows, users, items = rows_of(history), rng.integers(-1, 5, 6), rng.integers(-1, 5, 6)
        taken = [row._replace(user=at) for at, user in enumerate(users) for row in rows if row.user == user]
        assert rows_of(history.of_users(users)) == taken
        pairs, (found, one_each) = list(zip(users, items, strict=True)), history.find(users, items)
        assert found.tolist() == [at for at, row in enumerate(rows) if row[:2] in pairs]
        held = {row[:2] for row in rows}
        assert [rows[at][:2] if at >= 0 else None for at in one_each] == [p if p in held else None for p in pairs]
        gone = [rng.random(size) < 0.2 for size in (*SHAPE, len(rows))]
        left = [
            row._replace(user=(~gone[0][: row.user]).sum(), item=(~gone[1][: row.item]).sum())
            for row, flag in zip(rows, gone[2], strict=True)
            if not (flag or gone[0][row.user] or gone[1][row.item])
        ]
        assert rows_of(history.without(*gone)) == left
        assert rows_of(history.stacked([history.of_users(some) for some in np.split(np.arange(5), [2, 2])])) == rows


def test_a_rating_supersedes_one_that_is_no_newer():
    old = merged(
        RatingHistory(), [Row(0, 0, time=5), Row(0, 1, time=5), Row(0, 2, time=5), Row(0, 3), Row(1, 0, time=1)]
    )
    new = merged(RatingHistory(), [Row(0, 0, time=4), Row(0, 1, time=5), Row(0, 2), Row(0, 3), Row(1, 1)])
    replaces, late = old.superseded(new)
    assert (np.flatnonzero(replaces).tolist(), np.flatnonzero(late).tolist()) == ([1, 3], [0, 2])


def test_a_block_of_users_keeps_the_meaning_of_the_kinds():
    history = merged(ClickHistory(), [Row(0, 0, kind="buy"), Row(1, 0, kind="view")])
    block = merged(history.of_users(np.array([-1])), [Row(0, 1, kind="view"), Row(0, 1, kind="return")], (1, 4))
    assert entries(block.matrix) == {(0, 1): 1}


def test_a_wild_time_is_not_taken_for_now():
    def now(times):
        return merged(ClickHistory(), [Row(0, 0, time=time) for time in times]).now

    times = (1.6e9 + 1000.0 * np.arange(500)).tolist()
    assert now([*times, 0, 4e9, -math.inf]) == now(times) == times[-1]
    assert now([7.0] * 3) == 7 and now([-math.inf]) is None


def test_named_negative_kinds_replace_the_usual_words():
    names = ("Thumbs-Down", "buy", "meh", "returned", "skip")
    assert Kinds(names).is_pick.tolist() == [False, True, True, False, False]
    assert Kinds(names, ("meh",)).is_pick.tolist() == [True, True, False, False, True]


def test_too_many_kinds_are_refused():
    history = merged(ClickHistory(), [Row(0, 0, kind=f"a{at}") for at in range(60)])
    with pytest.raises(InputError, match="120 kinds"):
        merged(history, [Row(0, 0, kind=f"b{at}") for at in range(60)])


def test_a_basket_has_one_key_however_its_id_is_typed():
    assert len({*basket_keys(pd.Index([7, "7", 7.0], dtype=object))}) == 1
    assert len({*basket_keys(pd.Index(range(1000)))}) == 1000


def test_the_counting_sort_is_stable():
    groups = np.random.default_rng(0).integers(50, size=5000)
    np.testing.assert_array_equal(order_by(groups), np.argsort(groups, kind="stable"))
