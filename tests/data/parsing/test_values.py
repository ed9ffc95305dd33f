"""Ratings, times, repeated pairs and the notices about suspect values."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lowrank_recsys import InputError


def with_ratings(cells):
    return "user;item;rating\n" + "".join(f"{row};1;{cell}\n" for row, cell in enumerate(cells))


def with_times(cells):
    return "user;item;rating;date\n" + "".join(f"{row};1;{row};{cell}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (["2,5", "1,125", "3"], {}, [2.5, 1.125, 3]),
        (["1,234.5", "2,000.0"], {}, [1234.5, 2000]),
        (["1.125", "2.250"], {}, [1.125, 2.25]),
        (["1,234", "2"], {"decimal": ","}, [1.234, 2]),
        (["1,234", "2"], {"decimal": "."}, [1234, 2]),
        (["1.234", "2"], {"decimal": ","}, [1234, 2]),
        (["−3", "２．５", "2.5E+00", "+.5"], {}, [-3, 2.5, 2.5, 0.5]),
        (["4 stars", "1 star"], {}, [4, 1]),
        (["true", "FALSE"], {}, [1, 0]),
        (["1", "2", "0.0", "unseen", "-1"], {"missing": [0, "Unseen", "-1"]}, [1, 2]),
    ],
)
def test_rating_spellings(cells, options, values, load):
    assert load(with_ratings(cells), **options).values.tolist() == values


@pytest.mark.parametrize(
    ("cells", "options", "cause"),
    [
        (["1", "1,234"], {}, "line 3.*decimal="),
        (["2,5", "1.234"], {}, "line 3.*decimal="),
        (["4/5", "4/10"], {}, "line 2.*not a number"),
        (["1", "1_0"], {}, "line 3"),
        (["1", "4²"], {}, "line 3"),
        (["1", "6"], {"scale": (1, 5)}, "line 3.*outside the scale"),
        (["1", ""], {"blanks": "error"}, "line 3.*NaN"),
    ],
)
def test_unclear_rating_is_refused(cells, options, cause, load):
    with pytest.raises(InputError, match=cause):
        load(with_ratings(cells), **options)


@pytest.mark.parametrize(
    ("values", "notice"),
    [
        ([-1, *range(1, 11)], "missing=-1"),
        ([99, *np.linspace(-10, 10, 50)], "missing=99"),
        ([-999, 1, 2, 3], "missing=-999"),
        ([0] * 20 + [*range(1, 11)], "missing=0"),
        ([*range(1, 6)] * 2000 + [55], "missing=55"),
        ([1] * 5, "rating="),
        (range(101, 140), "look like ids"),
        (range(1_600_000_000, 1_600_000_009), "look like timestamps"),
    ],
)
def test_suspect_values_stay_with_a_notice(values, notice, load):
    ratings = load(with_ratings(values))
    assert len(ratings) == len(values) and notice in ratings.notices[0]
    assert load(with_ratings(values), scale=ratings.scale).notices == ()


@pytest.mark.parametrize(
    "values", [range(6), range(11), range(1, 10), range(100), range(-10, 11), [-1, 1], [-1, 0, 1], [0, 0, 0, 1], [1, 5]]
)
def test_ordinary_scales_get_no_notice(values, load):
    ratings = load(with_ratings(list(values) * 9))
    assert ratings.notices == () and ratings.scale == (min(values), max(values))


MOMENTS = [datetime(2024, 1, 31, 13, 5, tzinfo=UTC), datetime(2023, 2, 3, 4, 0, tzinfo=UTC)]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y %H:%M",
        "%d-%b-%Y %H:%M",
        "%B %d, %Y %H:%M",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%Y%m%d%H%M%S",
        1,
        1000,
        10**6,
        10**9,
    ],
)
def test_times_become_unix_seconds(spelling, load):
    seconds = [int(moment.timestamp()) for moment in MOMENTS]
    cells = (
        [f"{moment:{spelling}}" for moment in MOMENTS] if isinstance(spelling, str) else np.multiply(seconds, spelling)
    )
    assert load(with_times(cells)).timestamps.tolist() == seconds


def test_offsets_serial_days_and_blank_times(load):
    assert load(with_times(["1970-01-02T01:00:00+01:00", "1970-01-03T00:00:00Z"])).timestamps.tolist() == [
        86400,
        172800,
    ]
    assert load(with_times([25570, 25571.5])).timestamps.tolist() == [86400, 216000]
    np.testing.assert_array_equal(load(with_times(["1970-01-02", ""])).timestamps, [86400, np.nan])


def test_day_and_month_are_never_guessed(load):
    text = with_times(["01/02/1970", "03/01/1970"])
    ratings = load(text)
    assert ratings.timestamps is None and "date_format=" in ratings.notices[0]
    assert load(text, date_format="%d/%m/%Y").timestamps.tolist() == [31 * 86400, 2 * 86400]
    with pytest.raises(InputError, match="date_format="):
        load(text, timestamp="date")
    with pytest.raises(InputError, match="line 4"):
        load(with_times(["31/01/2024", "30/01/2024", "01/31/2024"]))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.tuples(*[st.integers(0, 2)] * 2, st.integers(1, 5), st.integers(0, 3)), min_size=1, max_size=25),
    st.sampled_from([None, "first", "last", "mean"]),
)
def test_repeats_follow_pandas(load, rows, rule):
    frame = pd.DataFrame(rows, columns=["user", "item", "rating", "timestamp"])
    ordered = frame if rule else frame.sort_values("timestamp", kind="stable")
    expected = ordered.groupby(["user", "item"]).rating.agg(rule or "last")
    ratings = load(frame, duplicates=rule, scale=(1, 5))
    assert ratings.frame.set_index(["user", "item"]).rating.to_dict() == pytest.approx(expected.to_dict())
    merged = len(frame) - len(expected)
    assert [text.split()[2] for text in ratings.notices] == ([str(merged)] if merged else [])


def test_repeat_is_refused_on_request(load):
    with pytest.raises(InputError, match="line 1 and again at line 4"):
        load("1,2,3\n1,3,\n2,2,4\n1,2,5\n", duplicates="error")
