from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from streamgauge.events.times.periods import Calendar
from streamgauge.events.times.reader import EARLIEST, LATEST
from streamgauge.pipeline.periods import DAY, period_length

CHANGES = [
    ("Europe/Berlin", "2015-03-29"),
    ("Europe/Berlin", "2015-10-25"),
    ("Australia/Lord_Howe", "2015-04-05"),
    ("Australia/Lord_Howe", "2015-10-04"),
    ("America/Sao_Paulo", "2015-10-18"),
    ("America/Sao_Paulo", "2016-02-21"),
    ("America/Havana", "2015-11-01"),
    ("America/St_Johns", "2006-10-29"),
    ("Antarctica/Troll", "2015-10-25"),
    ("Pacific/Apia", "2011-12-30"),
    ("Asia/Kathmandu", "1986-01-01"),
    ("America/New_York", "1969-10-26"),
]


def ms(text):
    return round(datetime.fromisoformat(text).timestamp() * 1000)


def plain_edges(every, zone, around):
    """Watches the clock, a minute at a time."""
    length = period_length(every) // 60_000
    middle = datetime.fromisoformat(around).replace(tzinfo=UTC)
    instants = [middle + timedelta(minutes=n) for n in range(-4_000, 4_000)]
    clocks = (one.astimezone(ZoneInfo(zone)).replace(tzinfo=UTC) for one in instants)
    minutes = [int(clock.timestamp()) // 60 for clock in clocks]
    edges, latest = [], minutes[0]
    for instant, (before, now) in zip(instants[1:], pairwise(minutes), strict=True):
        if every == "1d":
            is_edge, latest = now // length > latest // length, max(latest, now)
        else:
            is_edge = now % length == 0 or now // length > before // length
        edges += [int(instant.timestamp()) * 1000] * is_edge
    return np.array(edges)


@pytest.mark.parametrize(("zone", "around"), CHANGES)
@pytest.mark.parametrize("every", ["1m", "45m", "1h", "2h", "12h", "1d"])
def test_an_edge_is_where_the_clock_shows_or_jumps_over_a_multiple(every, zone, around):
    calendar, edges = Calendar(period_length(every), zone), plain_edges(every, zone, around)
    for times in (edges[:-1], (edges[:-1] + edges[1:]) // 2, edges[1:] - 1):
        assert calendar.starts(times).tolist() == edges[:-1].tolist()
        assert calendar.ends(times).tolist() == edges[1:].tolist()
    assert calendar.shift(edges[:-3], 3).tolist() == edges[3:].tolist()
    assert calendar.shift(edges[3:], -3).tolist() == edges[:-3].tolist()
    assert list(map(ms, calendar.texts(edges))) == edges.tolist()


@pytest.mark.parametrize(
    ("every", "zone", "time", "start", "end"),
    [
        ("1w", "UTC", "2015-09-13T23:59Z", "2015-09-07T00:00:00Z", "2015-09-14T00:00:00Z"),
        ("1w", "UTC", "1969-12-31T00:00Z", "1969-12-29T00:00:00Z", "1970-01-05T00:00:00Z"),
        ("1mo", "UTC", "2016-02-29T12:00Z", "2016-02-01T00:00:00Z", "2016-03-01T00:00:00Z"),
        (
            *("1mo", "Europe/Berlin", "2015-09-30T22:00Z"),
            *("2015-10-01T00:00:00+02:00", "2015-11-01T00:00:00+01:00"),
        ),
        (
            *("1d", "-0330", "2015-09-12T03:00Z"),
            *("2015-09-11T00:00:00-03:30", "2015-09-12T00:00:00-03:30"),
        ),
        (
            *("250ms", "UTC", "2015-09-12T00:00:00.3Z"),
            *("2015-09-12T00:00:00.250Z", "2015-09-12T00:00:00.500Z"),
        ),
    ],
)
def test_a_period_is_written_on_its_zones_clock(every, zone, time, start, end):
    calendar = Calendar(period_length(every), zone)
    edges = np.array([calendar.start(ms(time)), calendar.start(ms(time), 1)])
    assert calendar.texts(edges) == [start, end]


@pytest.mark.parametrize("every", ["1h", "1d", "1mo"])
def test_a_times_period_does_not_depend_on_the_others_in_its_batch(every):
    calendar = Calendar(period_length(every), "America/New_York")
    times = np.random.default_rng(0).integers(-(10**13), 10**13, 200)
    times = np.append(times, [EARLIEST, LATEST])
    starts = calendar.starts(times)
    assert starts.tolist() == [calendar.start(time) for time in times.tolist()]
    assert ((starts <= times) & (times < calendar.ends(times))).all()
    assert all(map(datetime.fromisoformat, calendar.texts(starts)))


def test_a_long_shift_counts_the_short_and_long_days_between():
    calendar = Calendar(DAY, "Europe/Berlin")
    assert calendar.start(ms("2015-01-01T12:00Z"), 1_277) == ms("2018-07-01T00:00+02:00")
