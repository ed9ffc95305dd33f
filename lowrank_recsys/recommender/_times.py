"""The model's "now", and the times of ratings that come without one."""

import numpy as np

# Times this far out in either tail are left out when the span of the data is measured.
TAIL_SHARE = 0.01
# A rating with no time is dated this many seconds after now, so that later updates count as later.
STEP_SECONDS = 1.0


def latest_time(times: np.ndarray) -> float | None:
    """The latest time, or None if none is known. One that lies a whole span of the data after the rest is a mistake."""
    known = times[np.isfinite(times)]
    if not len(known):
        return None
    early, late = np.quantile(known, [TAIL_SHARE, 1 - TAIL_SHARE], method="nearest")
    return float(known.max(where=known <= late + (late - early), initial=late))


def dated(times: np.ndarray | None, count: int, now: float) -> tuple[np.ndarray, float]:
    """Times for `count` new ratings, where those without one count as the newest, and the new now."""
    times = np.full(count, np.nan) if times is None else times
    latest, missing = latest_time(times), np.isnan(times)
    now = (now if latest is None else max(now, latest)) + STEP_SECONDS * bool(missing.any())
    return np.where(missing, now, times), now
