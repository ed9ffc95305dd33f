"""The splits that test what comes next: a user's next item, their next basket, and each click of a session."""

import numpy as np
import pandas as pd
from scipy import sparse

from lowrank_recsys._core.errors import InputError, notify
from lowrank_recsys.evaluation._cuts import NAME_THE_TIMES, latest_share, shuffled
from lowrank_recsys.evaluation._fold import Cases, Fold, Protocol, user_cases
from lowrank_recsys.evaluation._log import Log

NEXT_ITEM = Protocol(by_time=True, sequential=True)
NEXT_BASKET = SESSIONS = Protocol(by_time=True, sequential=True, include_rated=True)
# Each click of a session is shown all clicks before it, so their number grows with the square of its length.
MOST_SHOWN_EVENTS = 20_000_000

_IGNORE_BASKETS = "--basket-column none (in Python, basket=False)"


def next_item(log: Log) -> Fold:
    """Test each user's last pick. The one before it is not fitted either, and is shown when the list is made."""
    if log.events.baskets is not None and np.bincount(log.units[log.is_pick]).max(initial=0) > 1:
        raise InputError(
            f"The split next-item would cut baskets in two. Use next-basket, or ignore them with {_IGNORE_BASKETS}."
        )
    if log.events.times is None:
        raise InputError(
            f"The split next-item needs timestamps or positions, and these data have none. {NAME_THE_TIMES}"
        )
    places = log.places
    last = log.latest(places, log.is_pick)
    before_last = log.latest(places, log.is_pick & (places < last))
    has_three = np.isfinite(log.latest(places, log.is_pick & (places < before_last)))
    if not has_three.any():
        raise InputError("The split next-item needs users with three picks, and there is none. Use the random split.")
    held = has_three & (places >= before_last)
    is_last, is_before_last = held & (places == last), held & (places == before_last)
    tied = np.mean(log.times[is_last] == log.latest(log.times, is_before_last)[is_last])
    if tied > 0.5:
        notify(
            f"The last two picks of {tied:.0%} of the users have the same time, so the order of the rows decides. "
            "If equal times are baskets, use the split next-basket."
        )
    in_test = held & (places <= last)
    test = log.test_part(in_test)
    return Fold(log.training_part(~held), test, NEXT_ITEM, user_cases(test, shown=~is_last[in_test]))


def next_basket(log: Log) -> Fold:
    """Test each returning user's last basket. Where no basket is named, a user's events of one time are a basket."""
    if log.events.baskets is None and log.events.times is None:
        raise InputError(
            "The split next-basket needs baskets or timestamps, and these data have neither. Name a column with "
            "--basket-column or --timestamp-column (in Python, basket= or timestamp=), or use the random split."
        )
    times = log.basket_times
    bought = log.is_pick if log.events.baskets is None else log.is_pick & log.in_basket
    last = log.latest(times, bought)
    is_returning = log.latest(np.zeros(len(log)), bought & (times < last)) == 0
    if not is_returning.any():
        raise InputError(
            "The split next-basket needs users with baskets at two times, and there is none. Use the random split."
        )
    held = is_returning & (times >= last)
    return Fold(log.training_part(~held), log.test_part(held & bought & (times == last)), NEXT_BASKET)


def sessions(log: Log, share: float, seed: int) -> tuple[Fold, str]:
    """Test the sessions that end last or, without real times, random ones. Also says which, in words."""
    session = _session_codes(log)
    ends = pd.Series(log.times).groupby(session).max().to_numpy()
    if log.history.has_dates and ends.min() < ends.max():
        tested, which = latest_share(ends, share), "the latest"
    else:
        tested, which = shuffled(len(ends), seed) < round(share * len(ends)), "a random"
    if tested.all() or not tested.any():
        raise InputError(f"Testing on {share:.0%} of the sessions leaves one part empty. Use another share or split.")
    test = log.test_part(tested[session])
    fold = Fold(log.training_part(~tested[session]), test, SESSIONS, session_cases(test))
    return fold, f"{which} {tested.mean():.0%}"


def session_cases(test: Log) -> Cases:
    """An anonymous case for each pick that has older events in its session, which are shown."""
    session = _session_codes(test)
    order = np.lexsort((test.times, session))
    session, times = session[order], test.times[order]
    starts_session = np.append(True, session[1:] != session[:-1])
    starts_moment = starts_session | np.append(True, times[1:] != times[:-1])
    firsts, stops = (np.flatnonzero(starts)[np.cumsum(starts) - 1] for starts in (starts_session, starts_moment))
    asked = np.flatnonzero(test.is_pick[order] & (stops > firsts))
    if not len(asked):
        raise InputError(
            "The split sessions needs clicks that follow each other, and no test session has two times. For orders, "
            "use next-basket. A session is a basket or, without baskets, a user; to make it a user, give "
            f"{_IGNORE_BASKETS}."
        )
    sizes = (stops - firsts)[asked]
    if sizes.sum() > MOST_SHOWN_EVENTS:
        raise InputError(
            f"Showing each test click all clicks before it takes {sizes.sum():,} events, over the limit of "
            f"{MOST_SHOWN_EVENTS:,}. Test on a smaller share or, for long histories, use the split next-item."
        )

    def spans(firsts: np.ndarray, sizes: np.ndarray) -> sparse.csr_array:
        starts = np.append(0, np.cumsum(sizes))
        rows = order[np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], sizes)]
        return sparse.csr_array((np.ones(len(rows), dtype=bool), rows, starts), shape=(len(sizes), len(test)))

    return Cases(spans(firsts[asked], sizes), spans(asked, np.ones_like(asked)), anonymous=True)


def _session_codes(log: Log) -> np.ndarray:
    return log.owners if log.events.baskets is None else log.units
