"""Stray times, skewed producers and lagging partitions: a right answer, or a warning."""

import random

import pytest

from streamgauge.results.snapshot import time_of
from tests.engine.driving import codes
from tests.results.streams import HOUR, MINUTE, SECOND, START, Stream, steady

YEAR = 8760 * HOUR
RATE = 'kind = "count", window = "1m", alert = { below = 1000 }'


def with_strays(events, place, ahead, count=1):
    at = events[min(place, len(events) - 1)]["t"]
    strays = [{**events[0], "t": at + ahead + number, "at": at} for number in range(count)]
    return [*events[:place], *strays, *events[place:]]


@pytest.mark.parametrize("partitions", [1, 3])
@pytest.mark.parametrize("ahead", [50 * MINUTE, YEAR])
def test_an_event_dated_ahead_changes_no_live_count_and_sets_off_no_alert(ahead, partitions):
    run = Stream(RATE, partitions)
    events = with_strays(with_strays(steady(START, 90 * SECOND, 30), 2500, ahead), 0, ahead)
    run.live(events, every=3 * SECOND)
    filled = [one for one in run.sent if time_of(one) > START + MINUTE]
    assert len(filled) >= 10
    assert all(one.lower <= 2000 <= one.upper and not one.warnings for one in filled)
    assert (run.alerts, sum(one.state.counts.late for one in run.partitions)) == ([], 0)


@pytest.mark.parametrize("count", [1, 20])
@pytest.mark.parametrize("place", [0, 5, 127, 2000, 3900])
@pytest.mark.parametrize("ahead", [2 * MINUTE, YEAR])
def test_strays_anywhere_in_a_backlog_move_no_window(ahead, place, count):
    run = Stream(RATE, wall=START + 10 * YEAR)
    events = steady(START, 2 * MINUTE, 30)
    run.write(with_strays(events, place, ahead + 2 * MINUTE, count))
    run.round()
    assert (time_of(run.snapshot), codes(run.snapshot), run.alerts) == (events[-1]["t"], [], [])
    assert run.snapshot.lower <= 2000 <= run.snapshot.upper


def test_the_clock_returns_from_a_stray_that_was_the_only_event():
    run = Stream(RATE)
    run.write([{"t": START + YEAR}])
    run.round()
    run.start_publisher()
    run.live(steady(run.wall, 70 * SECOND, 30), every=10 * SECOND)
    assert run.snapshot.lower <= 2000 <= run.snapshot.upper
    assert (codes(run.snapshot), run.alerts) == ([], [])


def test_a_stray_first_event_fills_no_window_on_a_sparse_live_topic():
    run = Stream('kind = "count", window = "1m", alert = { below = 5 }')
    run.live(with_strays(steady(START + SECOND, 20 * SECOND, 4 * SECOND), 0, 50 * MINUTE))
    assert (run.snapshot.estimate, run.alerts) == (5, [])


@pytest.mark.parametrize("behind", [0, HOUR, 10 * YEAR])
def test_a_whole_batch_of_strays_moves_nothing_and_is_warned_of_for_one_window(behind):
    """Once the wall clock has passed them, only the events after them show that they are strays."""
    run = Stream(RATE, wall=START + behind)
    events = with_strays(steady(START, 3 * MINUTE, 30), 2500, YEAR, 500)
    for start in range(0, len(events), 500):
        run.write(events[start : start + 500])
        if behind < YEAR or start != 2500:
            run.round(15 * SECOND * (start != 2500))
    assert run.snapshot.lower <= 2000 <= run.snapshot.upper
    assert {code for one in run.sent for code in codes(one)} == {"clock_skew"}
    assert (codes(run.snapshot), run.alerts) == ([], [])


@pytest.mark.parametrize(("ahead", "count"), [(50 * SECOND, 1), (50 * MINUTE, 10)])
def test_a_few_last_events_that_empty_the_window_are_warned_of(ahead, count):
    run = Stream(RATE, wall=START + YEAR)
    run.write(with_strays(steady(START, 2 * MINUTE, 30), 4000, ahead, count))
    run.round()
    assert {tuple(codes(one)) for one in run.sent} == {("early_events",)}


@pytest.mark.parametrize("place", [0, 18])
def test_a_stray_in_a_short_log_makes_nothing_late(place):
    run = Stream('kind = "count", window = "1m"', wall=START + YEAR)
    run.write(with_strays(steady(START, 20 * SECOND, SECOND), place, 90 * SECOND))
    run.round()
    assert (run.snapshot.estimate, codes(run.snapshot)) == (20, [])


@pytest.mark.parametrize("place", [0, 2])
def test_below_does_not_count_its_window_from_a_clock_that_was_not_set(place):
    run = Stream(RATE, wall=START + YEAR)
    run.write(with_strays(steady(START, 2 * MINUTE, 30), place, -START))
    run.round()
    assert run.alerts == []


def test_a_stray_within_lateness_does_not_move_the_window_either():
    run = Stream(RATE, wall=START + YEAR)
    run.write(with_strays(steady(START, 2 * MINUTE, 30), 3950, 45 * SECOND))
    run.round()
    assert run.snapshot.lower <= 2000 <= run.snapshot.upper


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ('kind = "max", field = "x", window = "1m"', 1),
        ('kind = "distinct", field = "x", window = "1m"', 1),
        ('kind = "last", field = "x", window = "1m"', 1),
        ('kind = "mean", field = "x", half_life = "1s"', 1),
        ('kind = "count", half_life = "10s"', 10 * 10 / 0.693),
        ('kind = "top", field = "x", half_life = "10s"', 10 * 10 / 0.693),
    ],
)
def test_no_kind_is_moved_by_a_stray(query, expected):
    run = Stream(query, wall=START + 10 * YEAR)
    events = steady(START, 2 * MINUTE, 100, x=1)
    run.write([*events[:600], {"t": START + YEAR, "x": 99}, *events[600:]])
    run.round()
    assert run.snapshot.estimate == pytest.approx(expected, rel=0.01)


def test_a_stray_counts_when_its_time_comes_and_its_group_appears_only_then():
    run = Stream('kind = "count", by = "g", window = "10s"')
    stray = {"t": START + 90 * SECOND, "at": START + 30 * SECOND, "g": "early"}
    run.live([*steady(START, 80 * SECOND, 100, g="usual"), stray], every=5 * SECOND)
    assert list(run.snapshots) == ['q/["usual"]']
    run.live(steady(run.wall, 15 * SECOND, 100, g="usual"), every=5 * SECOND)
    assert run.snapshots['q/["early"]'].estimate == 1


def test_a_last_event_far_ahead_of_old_ones_is_left_out_with_a_warning_until_others_follow():
    run = Stream('kind = "count", window = "1m"', wall=START + YEAR)
    run.write([*steady(START, MINUTE, 100), {"t": START + HOUR}])
    run.round()
    assert (run.snapshot.estimate, codes(run.snapshot)) == (600, ["early_events"])
    run.write(steady(START + HOUR, 3 * SECOND, 100))
    run.round()
    assert (run.snapshot.estimate, codes(run.snapshot)) == (31, [])


def test_it_is_believed_with_a_warning_once_the_topic_is_quiet():
    run = Stream('kind = "count", window = "1m"', wall=START + YEAR)
    run.write([*steady(START, MINUTE, 100), {"t": START + HOUR}])
    run.wait(6)
    assert (run.snapshot.estimate, codes(run.snapshot)) == (1, ["early_events"])


def test_one_event_after_a_long_silence_counts_at_once_on_a_live_topic():
    run = Stream('kind = "count", window = "1m"')
    run.live(steady(START, MINUTE, 100), every=MINUTE)
    run.stop_publisher()
    run.round(5 * HOUR)
    run.write([{"t": run.wall}])
    run.start_publisher()
    run.round()
    assert run.results.merged.clock == run.wall - SECOND
    assert (run.snapshot.estimate, codes(run.snapshot)) == (1, [])


def skewed(length, every, share):
    events = steady(START, length, every)
    fast = 2 * MINUTE
    return [{"t": e["t"] + fast * (n % share == 0), "at": e["t"]} for n, e in enumerate(events)]


@pytest.mark.parametrize("share", [2, 10])
@pytest.mark.parametrize("every", [50, 500])
@pytest.mark.parametrize("window", ["1m", "10m"])
@pytest.mark.parametrize("is_live", [True, False])
def test_fast_producers_give_the_right_count_or_a_warning_with_the_skew(
    is_live, window, every, share
):
    run = Stream(f'kind = "count", window = "{window}"', wall=START if is_live else START + YEAR)
    events = skewed(MINUTE, every, share)
    if is_live:
        run.live(events, every=20 * SECOND)
    else:
        run.write(events)
        run.round()
    if not run.snapshot.lower <= len(events) <= run.snapshot.upper:
        (message,) = [one.message for one in run.snapshot.warnings if one.code == "clock_skew"]
        assert "about 2m" in message
        assert 'input.lateness = "3m"' in message


def test_the_lateness_that_the_warning_names_covers_the_skew():
    run = Stream('kind = "count", window = "10m"', input='lateness = "3m"', wall=START + YEAR)
    run.write(skewed(5 * MINUTE, 500, 2))
    run.round()
    assert (run.snapshot.estimate, codes(run.snapshot)) == (600, [])


def test_a_skew_within_lateness_is_still_warned_of_where_it_hides_producers():
    run = Stream('kind = "count", window = "1m"', input='lateness = "3m"', wall=START + YEAR)
    run.write(skewed(5 * MINUTE, 500, 2))
    run.round()
    assert (run.snapshot.estimate, codes(run.snapshot)) == (60, ["clock_skew"])
    assert "lateness" not in run.snapshot.warnings[0].message


def test_disorder_within_lateness_has_no_warning():
    run, chance = Stream('kind = "count", window = "10s"', 2), random.Random(0)
    events = steady(START, 2 * MINUTE, 50)
    run.live([{**e, "at": e["t"] + chance.randrange(40_000)} for e in events], every=5 * SECOND)
    assert not any(one.warnings for one in run.sent)


@pytest.mark.parametrize("skew", [2 * MINUTE, -2 * MINUTE])
def test_a_partition_whose_producers_have_another_clock_is_warned_of(skew):
    run = Stream('kind = "count", window = "1m"', partitions=2)
    for _ in range(10):
        run.write(steady(run.wall, 3 * SECOND, 100), partition=0)
        run.write(steady(run.wall + skew, 3 * SECOND, 100), partition=1)
        run.round(3 * SECOND)
    assert codes(run.snapshot) == ["clock_skew"]
    assert "about 2m" in run.snapshot.warnings[0].message


def test_the_warning_of_late_events_names_a_lateness_that_would_take_them():
    run = Stream('kind = "count", window = "10m"', wall=START + YEAR)
    run.write([*steady(START, 5 * MINUTE, 500), {"t": START + MINUTE}])
    run.round()
    assert codes(run.snapshot) == ["late_events"]
    assert 'input.lateness to "5m"' in run.snapshot.warnings[0].message


@pytest.mark.parametrize("how", [{"pace": 1}, {"stopped": True}])
def test_a_partition_that_lags_is_warned_of_and_proves_no_fall(how):
    run = Stream('kind = "count", window = "5s", alert = { below = 80 }', partitions=2)
    run.live(steady(START, 10 * SECOND, 50))
    assert codes(run.snapshot) == []
    vars(run.partitions[1]).update(how)
    run.live(steady(run.wall, 8 * SECOND, 50))
    assert (run.snapshot.estimate, codes(run.snapshot)) == (50, ["partition_behind"])
    assert "partition 1 of in" in run.snapshot.warnings[0].message
    vars(run.partitions[1]).update(pace=None, stopped=False)
    run.live(steady(run.wall, 2 * SECOND, 50))
    assert (run.snapshot.estimate, codes(run.snapshot), run.alerts) == (100, [], [])


def test_an_idle_partition_is_not_behind():
    run = Stream('kind = "count", window = "5s"', partitions=2)
    run.live(steady(START, 5 * SECOND, 50))
    run.live(steady(run.wall, 90 * SECOND, 50), partition=0, every=3 * SECOND)
    assert not any(one.warnings for one in run.sent)
