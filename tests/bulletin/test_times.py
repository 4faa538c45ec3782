from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesloc.bulletin.times import BadTime, parse_times

INSTANT = np.datetime64("2024-02-19T13:45:07.25", "ns")


def parsed(*values, **options):
    return parse_times(pd.Series(values), **options)


@pytest.mark.parametrize(
    "text",
    [
        *["2024-02-19T13:45:07.25Z", "2024-02-19 13:45:07,250", "2024/02/19 13:45:07.25 UTC"],
        *["2024-02-19T19:15:07.25+05:30", "2024-02-19 08:45:07.25 -0500", "1708350307.25"],
        *["19.02.2024 13:45:07.25", "2/19/2024 1:45:07.25 PM", "19-Feb-2024 13:45:07.25"],
        *["February 19, 2024 13:45:07.25", "20240219134507.25", "20240219T134507.25Z"],
        *["2024-050T13:45:07.25", "2024 2 19 13 45 7.25", "1708350307,25", "1.70835030725E9"],
        *[" 2024-02-19T13:45:07.25Z ", "2024-02-19 15:45:07.25 UTC+2"],
    ],
)
def test_spellings_of_one_instant(text):
    assert parsed(text)[0] == INSTANT
    assert (parsed("2024-02-19T13:45:07.25Z", text) == INSTANT).all()


def test_seconds_of_sixty_or_more_run_on_past_midnight():
    times = parsed("1999-12-31T23:59:60.00", "1999-12-31 23:59:75.5", "1999-12-31T24:00:01")
    assert list((times - np.datetime64("2000-01-01")) / np.timedelta64(1, "ms")) == [0, 15500, 1000]


def test_epoch_seconds_before_1970():
    assert parsed("-32599728.6")[0] == np.datetime64("1968-12-19T16:31:11.4")


def test_a_zone_on_one_row_does_not_spread_to_the_next():
    assert (parsed("2024-02-19T15:45:07.25+02:00", "2024-02-19T13:45:07.25") == INSTANT).all()


def test_one_unambiguous_date_settles_the_column():
    assert str(parsed("01/02/2024 00:00:01", "13/02/2024 00:00:01")[0]).startswith("2024-02-01")
    assert str(parsed("01/02/2024 00:00:01", "02/13/2024 00:00:01")[0]).startswith("2024-01-02")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("01/02/2024 13:45:07", "day/month or month/day"),
        ("2024-02-19 13:45", "no seconds"),
        ("2024-02-19", "no seconds"),
        ("45:07.3", "not a time"),
        ("now", "not a time"),
        ("2024-02-19 13:45:07 EST", "not a time"),
        ("2023-02-29T00:00:01", "calendar"),
        ("1708350307250", "epoch seconds"),
        ("0024-02-19T13:45:07", "outside the years"),
    ],
)
def test_what_cannot_be_known_is_refused(text, cause):
    with pytest.raises(BadTime, match=cause) as error:
        parsed("2024-02-19T13:45:07.25Z", text)
    assert error.value.row == 1


def test_station_epochs_may_be_days_or_open():
    days = parsed("2008-02-01", "2008032", "20080201", "2599-12-31T23:59:59", "-1", dates=True)
    assert (days[:3] == np.datetime64("2008-02-01")).all()
    assert days[3] > np.datetime64("2200-01-01")
    assert np.isnat(days[4])


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(
    st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)),
    st.integers(-48, 56),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f%z", "%d %b %Y %H:%M:%S,%f %z", "%Y-%jT%H:%M:%S.%f%z"]),
)
def test_round_trip(instant, quarter_hours, spelling):
    aware = instant.replace(tzinfo=UTC).astimezone(timezone(timedelta(minutes=15 * quarter_hours)))
    assert parsed(aware.strftime(spelling))[0] == np.datetime64(instant)
    assert parsed(f"{aware.timestamp():.6f}")[0] == np.datetime64(instant)
