"""When rows are sent, and when periods expire."""

import random
from collections import Counter

import pytest

from streamgauge.results.tables.progress import MOST_MARKS
from tests.events.making import NOW
from tests.results.tables.simulation import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    SECOND,
    TableSimulation,
    table_pipeline,
)


def minutes(first, last, each=2, start=MONDAY, **fields):
    times = (
        start + minute * MINUTE + 2_000 + n for minute in range(first, last) for n in range(each)
    )
    return [{"t": time, **fields} for time in times]


def simulate(settings="", partitions=1):
    return TableSimulation(table_pipeline(f'every = "1m"\n{settings}'), partitions)


def brief(rows):
    return [(row["period_start"][11:16], row["n"], row["row_version"]) for row in rows]


def test_a_row_is_sent_once_when_it_closes_and_whole_again_after_a_late_event():
    simulation = simulate()
    assert simulation.add(minutes(0, 1)) == []
    assert brief(simulation.add(minutes(1, 3))) == [("00:00", 2, 5), ("00:01", 2, 5)]
    assert simulation.round() == []
    assert brief(simulation.add(minutes(0, 1, each=1))) == [("00:00", 3, 7)]
    assert brief(simulation.settle()) == [("00:02", 2, 5)]


def test_only_the_group_that_had_the_late_event_is_revised():
    simulation = simulate('by = "g"')
    simulation.add(minutes(0, 3, g="a") + minutes(0, 3, g="b"))
    assert [row["g"] for row in simulation.add(minutes(1, 2, g="b"))] == ["b"]


def test_a_late_event_revises_every_row_whose_window_holds_it():
    simulation = simulate('window = "3m"')
    simulation.add(minutes(0, 9))
    revised = simulation.add(minutes(3, 4, each=1))
    assert brief(revised) == [("00:01", 7, 15), ("00:02", 7, 15), ("00:03", 7, 15)]
    assert [row["n"] for row in simulation.settle()] == [6, 4, 2]


def test_open_rows_are_sent_early_if_they_have_changed_and_no_more_often_than_asked():
    simulation = simulate('early = "2s"')
    (row,) = simulation.add(minutes(0, 1))
    assert (row["period_closed"], row["row_version"]) == (False, 4)
    assert simulation.add(minutes(0, 1)) == simulation.wait(1_999) == []
    assert brief(simulation.wait(1)) == [("00:00", 4, 8)]
    simulation.restart_publisher()
    assert simulation.wait(2_000) == []
    assert brief(simulation.settle()) == [("00:00", 4, 9)]


def test_every_quarter_of_an_hour_for_a_year_gives_96_a_berlin_day_but_for_two():
    simulation = TableSimulation(table_pipeline('every = "1d"\ntimezone = "Europe/Berlin"'))
    new_year = 1_420_066_800_000
    simulation.add([{"t": new_year + n * 15 * MINUTE} for n in range(365 * 96)])
    simulation.settle()
    unusual = {row["period_start"]: row["n"] for row in simulation.rows if row["n"] != 96}
    assert unusual == {"2015-03-29T00:00:00+01:00": 92, "2015-10-25T00:00:00+02:00": 100}
    assert len(simulation.rows) == 365


@pytest.mark.parametrize("backlog", [False, True])
def test_rows_are_exact_and_sent_once_when_half_of_the_clocks_are_two_minutes_fast(backlog):
    simulation, times = simulate(partitions=2), []
    for step in range(200):
        now = NOW + step * 3 * SECOND
        simulation.wall = now + 3 * SECOND + DAY * backlog
        for number, partition in enumerate(simulation.partitions):
            partition.backlog = backlog and step < 199
            own = [now + n * 100 + 2 * MINUTE * (n % 2) for n in range(30)]
            simulation.add([{"t": time} for time in own], number)
            times += own
    simulation.settle()
    counts = Counter(time // MINUTE for time in times)
    assert [row["n"] for row in simulation.latest.values()] == [counts[m] for m in sorted(counts)]
    assert len(simulation.rows) <= len(counts) + 2 * backlog


def test_a_backlog_far_longer_than_keep_gives_each_row_once_and_then_expires():
    simulation = simulate('keep = "1h"', 2)
    simulation.load(minutes(0, 30_000), 0)
    simulation.partitions[1].backlog = True
    for first in range(0, 30_000, 10_000):
        simulation.add(minutes(first, first + 10_000, each=1), 1)
    simulation.partitions[1].backlog = False
    simulation.settle()
    assert [row["n"] for row in simulation.rows] == [3] * 30_000
    assert len(simulation.read()) == 61
    assert all(len(one.pieces.pieces) <= 1 for one in simulation.partitions)
    assert simulation.progress.lost == 0


def test_an_event_for_a_period_that_has_left_keep_is_counted_once_and_replaces_no_row():
    simulation = simulate('keep = "10m"')
    simulation.add(minutes(0, 60))
    assert brief(simulation.add(minutes(47, 49, each=3))) == [("00:48", 5, 11)]
    assert simulation.progress.lost == 3
    simulation.restart_publisher()
    simulation.add(minutes(60, 200) + minutes(47, 48, each=1))
    assert simulation.progress.lost == 4


def test_keep_reaches_back_by_the_window_too():
    simulation = simulate('keep = "10m"\nwindow = "5m"')
    simulation.add(minutes(0, 6_000))
    assert [row["n"] for row in simulation.add(minutes(5_983, 5_984, each=1))] == [11] * 5
    assert simulation.progress.lost == 0


@pytest.mark.parametrize("stray", [MONDAY + 100 * DAY, NOW + HOUR // 2])
def test_neither_quiet_time_nor_a_stray_time_expires_anything(stray):
    simulation = simulate('keep = "2h"')
    simulation.add([*minutes(0, 60, each=5), {"t": stray}])
    simulation.settle()
    assert len(simulation.latest) == 61
    assert brief(simulation.add(minutes(0, 1))) == [("00:00", 7, 15)]


def test_no_row_is_repeated_or_skipped_however_the_watermark_falls():
    simulation, rng = simulate('keep = "9d"'), random.Random(0)
    simulation.partitions[0].backlog = True
    for newest in range(600, 0, -20):
        simulation.add(minutes(newest - 20, newest, each=10), 0)
        simulation.add(minutes(late := rng.randrange(600), late + 1, each=1), 0)
        simulation.restart_publisher()
        assert len(simulation.progress.closed) <= MOST_MARKS
    simulation.partitions[0].backlog = False
    simulation.settle()
    assert simulation.repeats == []
    assert sum(row["n"] for row in simulation.latest.values()) == len(simulation.partitions[0].log)


def test_nothing_is_sent_until_a_rebuild_has_passed_what_was_sent():
    simulation = simulate()
    simulation.add(minutes(0, 5) + minutes(0, 1))
    partition = simulation.partitions[0]
    partition.start_over()
    partition.process(partition.log[:10])
    assert simulation.wait(SECOND) == []
    partition.process(partition.log[10:])
    assert simulation.wait(SECOND) == []
    assert brief(simulation.add(minutes(0, 1))) == [("00:00", 6, 13)]


@pytest.mark.parametrize("new_minutes", [1, 30])
def test_rows_are_not_replaced_after_a_rebuild_that_lost_their_events(new_minutes):
    simulation = simulate()
    simulation.add(minutes(0, 10))
    simulation.partitions[0].start_over()
    simulation.add(minutes(10, 10 + new_minutes) + minutes(3, 4, each=1))
    simulation.wait(6 * SECOND)
    simulation.add(minutes(3, 4, each=1))
    simulation.settle()
    assert simulation.repeats == []
    assert [row["n"] for row in simulation.rows] == [2] * (9 + new_minutes)
    assert simulation.progress.lost == 1


def test_every_row_of_a_period_past_max_groups_warns_even_if_it_was_sent_before():
    simulation = simulate('by = "g"\nmax_groups = 2')
    simulation.add(sorted(minutes(0, 3, g="a") + minutes(0, 3, g="b"), key=lambda e: e["t"]))
    revised = simulation.add(minutes(1, 2, g="c"))
    assert [(row["g"], row["row_version"], row["row_warnings"]) for row in revised] == [
        ("a", 7, "too_many_groups"),
        ("b", 7, "too_many_groups"),
    ]
    assert simulation.add(minutes(1, 2, g="d")) == []
    assert simulation.partitions[0].state.tables["t"].counts.refused == 4
    assert [row["row_warnings"] for row in simulation.settle()] == ["", ""]
