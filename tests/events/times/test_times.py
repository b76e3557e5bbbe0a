import math
import time
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgauge.events.columns import ValueColumn
from streamgauge.events.times.reader import TimeReader
from tests.events.making import NOW, make_batch, pipeline_reading


def ms(text):
    return (datetime.fromisoformat(text + "Z") - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(
        milliseconds=1
    )


def timed(*values, stamp=NOW, **input_settings):
    pipeline = pipeline_reading(time="t", **input_settings)
    return make_batch(pipeline, [{"t": value} for value in values], stamp)


@pytest.fixture
def far_from_utc(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "XXX-11:30")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("value", "utc"),
    [
        ("2016-01-01T00:30:04.910Z", "2016-01-01T00:30:04.910"),
        ("2016-01-01 00:30:04", "2016-01-01T00:30:04"),
        ("2016-01-01t00:30:04,123456789z", "2016-01-01T00:30:04.123"),
        ("2016-01-01T05:30:00+05:30", "2016-01-01T00:00"),
        ("2016-01-01 00:00:00-08", "2016-01-01T08:00"),
        ("2016-01-01 00:00:00 +0000 UTC", "2016-01-01T00:00"),
        ("2016-01-01T01:00+01:00[Europe/Paris]", "2016-01-01T00:00"),
        ("20160101T003004Z", "2016-01-01T00:30:04"),
        ("2016-02-29", "2016-02-29T00:00"),
        ("2016-12-31T23:59:60Z", "2017-01-01T00:00"),
        ("2016-12-31T24:00:00Z", "2017-01-01T00:00"),
        ("1969-12-31T23:59:59.500Z", "1969-12-31T23:59:59.500"),
        ("2016/01/01 00:30:04.91", "2016-01-01T00:30:04.910"),
        ("2016/1/2 3:04 PM", "2016-01-02T15:04"),
        ("Jan 1 2000", "2000-01-01T00:00"),
        ("September 3rd, 2000 12:05 am", "2000-09-03T00:05"),
        ("17/May/2015:10:05:03 -0700", "2015-05-17T17:05:03"),
        ("[17/May/2015:10:05:03 +0000]", "2015-05-17T10:05:03"),
        ("Sun, 17 May 2015 10:05:03 GMT", "2015-05-17T10:05:03"),
        ("Sun May 17 10:05:03 +0200 2015", "2015-05-17T08:05:03"),
        (1451608204, "2016-01-01T00:30:04"),
        (1451608204.91, "2016-01-01T00:30:04.910"),
        (1451608204910, "2016-01-01T00:30:04.910"),
        (1451608204910999, "2016-01-01T00:30:04.910"),
        (1451608204910999999, "2016-01-01T00:30:04.910"),
        (" 1451608204910 ", "2016-01-01T00:30:04.910"),
    ],
)
def test_times_are_read_in_their_usual_forms(far_from_utc, value, utc):
    assert timed(value).times.tolist() == [ms(utc)]
    assert timed("2001-01-01T00:00:00Z", value, 5, None).times[1] == ms(utc)
    assert TimeReader().read_or_nan(ValueColumn([None, value, "soon"], 0))[1] == ms(utc)


@pytest.mark.parametrize(
    ("value", "given", "utc"),
    [
        ("01/02/2024", {"time_format": "%d/%m/%Y"}, "2024-02-01T00:00"),
        (20240201, {"time_format": "%Y%m%d"}, "2024-02-01T00:00"),
        ("1/2/24 GMT", {"time_format": "%d/%m/%y %Z", "timezone": "+05:00"}, "2024-02-01T00:00"),
        (1500, {"time_format": "epoch_ms"}, "1970-01-01T00:00:01.500"),
        ("2024-07-01 12:00:00", {"timezone": "Europe/Paris"}, "2024-07-01T10:00"),
        ("Jan 1 2024", {"timezone": "Europe/Paris"}, "2023-12-31T23:00"),
        ("2024-10-27 02:30:00", {"timezone": "Europe/Paris"}, "2024-10-27T00:30"),
        ("2024-07-01 12:00:00", {"timezone": "-03:00"}, "2024-07-01T15:00"),
        ("2024-07-01T12:00:00Z", {"timezone": "Europe/Paris"}, "2024-07-01T12:00"),
        (1451608204, {"timezone": "Europe/Paris"}, "2016-01-01T00:30:04"),
    ],
)
def test_settings_give_the_format_and_the_zone(far_from_utc, value, given, utc):
    assert timed(value, **given).times.tolist() == [ms(utc)]


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        ("01/02/2024", "day or the month first"),
        ("25.12.2024 10:00", '"%d.%m.%Y %H:%M"'),
        (20240201, "could be a date or seconds"),
        ("2015-02-29T00:00:00Z", "exists"),
        ("2015-13-01T00:00:00Z", "exists"),
        ("2015-01-01 10:00:00 EST", "input.time_format"),
        (True, "no known form"),
        (10**29, "outside the years"),
        ("NA", "is missing"),
        (None, "is missing"),
        ("2999-01-01T00:00:00Z", "input.max_future"),
    ],
)
def test_an_event_without_a_usable_time_is_rejected_alone(value, reason):
    for good in ("2015-01-01T00:00:00Z", 1420070400):
        batch = timed(good, value, good)
        assert batch.times[batch.usable].tolist() == [ms("2015-01-01T00:00")] * 2
        assert reason in batch.rejected[0].reason


def test_the_future_is_measured_from_the_records_timestamp():
    limit = NOW + 3_600_000
    assert timed(limit, limit + 1).usable.tolist() == [True, False]
    assert timed(limit + 1, max_future="2h").usable.all()
    assert timed(limit + 1, stamp=-1).usable.all()


def test_a_misspelt_time_field_names_the_nearest_real_one():
    batch = make_batch(pipeline_reading(time="timestmp"), [{"id": 1, "timestamp": 5}])
    assert batch.rejected[0].reason.endswith('is missing; did you mean "timestamp"?')


def test_without_a_time_field_the_record_needs_a_timestamp():
    batch = make_batch(pipeline_reading("x"), [{}, {}, None], [5, -1, -1])
    assert batch.usable.tolist() == [True, False, False]
    assert [row for row, _ in batch.rejected] == [1]


def test_after_repartitioning_times_are_timestamps_and_unchecked():
    batch = make_batch(pipeline_reading("x", time="t"), [{"t": "bad"}], -7, timed=False)
    assert batch.usable.all()
    assert batch.times.tolist() == [-7]


ZONES = st.none() | st.integers(-1439, 1439).map(lambda m: timezone(timedelta(minutes=m)))
MOMENTS = st.datetimes(datetime(2, 1, 1), datetime(9998, 1, 1), timezones=ZONES)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(MOMENTS, min_size=1), st.sampled_from(["auto", "milliseconds", "microseconds"]))
def test_iso_times_agree_with_the_standard_library(moments, precision):
    times, failures = TimeReader().read([one.isoformat(timespec=precision) for one in moments])
    epoch = datetime(1970, 1, 1, tzinfo=UTC)
    zoned = [one if one.tzinfo else one.replace(tzinfo=UTC) for one in moments]
    assert not failures
    assert times.tolist() == [(one - epoch) // timedelta(milliseconds=1) for one in zoned]


ODD = st.sampled_from([None, True, False, 0, 1, 1.5, [], 2**70])
NEARLY_ISO = st.builds(
    lambda text, at, character: text[:at] + character + text[at + 1 :],
    st.sampled_from(["2016-02-28T23:50:50.910+01:30", "0001-10-30 20:00:00", "1451608204"]),
    st.integers(0, 29),
    st.sampled_from([*"0123469-+:/TZ \né", ""]),
)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.lists(NEARLY_ISO | st.integers() | st.integers(0, 10**8) | ODD, min_size=1),
    st.sampled_from([None, "epoch_s", "epoch_us"]),
)
def test_the_fast_paths_agree_with_the_slow_one(values, time_format):
    reader = TimeReader(time_format, "America/New_York")
    times, failures = reader.read(values)
    # Floats in the first rows keep all of the column off the fast paths.
    slow_times, slow_failures = reader.read([0.5] * 5 + values)
    assert times.tolist() == slow_times[5:].tolist()
    assert failures == {row - 5: reason for row, reason in slow_failures.items()}
    readable = [None if row in failures else time for row, time in enumerate(times.tolist())]
    assert [
        None if math.isnan(it) else it for it in reader.read_or_nan(ValueColumn(values, 0))
    ] == readable
