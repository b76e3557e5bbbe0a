import pytest
from msgspec.structs import replace

from streamgauge.engine.partition import PartitionState, Stage
from streamgauge.pipeline.names import TopicPartition
from streamgauge.results.partitions import Heartbeat, PartitionReport
from streamgauge.results.results import Results
from streamgauge.results.watermark import Hold
from tests.events.making import NOW, make_batch
from tests.results.tables.simulation import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    SECOND,
    TableSimulation,
    table_pipeline,
)


def up_to(time, count=200):
    """A millisecond apart."""
    return [{"t": time - n} for n in reversed(range(count))]


def two_partitions(first=MONDAY + HOUR, second=MONDAY + 2 * HOUR):
    simulation = TableSimulation(table_pipeline(), 2)
    simulation.load(up_to(first), 0)
    simulation.add(up_to(second), 1)
    return simulation


def held(simulation):
    time, tp, reason = simulation.watermark
    return time and time + SECOND, tp and tp.partition, reason


def test_it_is_the_slowest_partitions_time_less_lateness():
    assert held(two_partitions()) == (MONDAY + HOUR, 0, Hold.EVENTS)


def test_a_partition_without_events_holds_it_until_it_is_idle():
    simulation = TableSimulation(table_pipeline(), 2)
    simulation.add(up_to(MONDAY), 1)
    assert held(simulation) == (None, 0, Hold.EVENTS)
    simulation.wall += 4_999
    simulation.add(up_to(MONDAY), 1)
    assert held(simulation) == (None, 0, Hold.EVENTS)
    simulation.wait(1)
    assert held(simulation) == (MONDAY, 1, Hold.EVENTS)


@pytest.mark.parametrize(
    ("cause", "reason"), [("backlog", Hold.BACKLOG), ("open_transaction", Hold.OPEN_TRANSACTION)]
)
def test_a_backlog_or_an_open_transaction_holds_it_and_makes_it_fall(cause, reason):
    simulation = two_partitions()
    simulation.wait(MINUTE)
    assert simulation.watermark.time > MONDAY + 2 * HOUR
    setattr(simulation.partitions[0], cause, True)
    simulation.wait(DAY)
    time, partition, found = held(simulation)
    assert (partition, found) == (0, reason)
    assert MONDAY + HOUR - 100 < time <= MONDAY + HOUR


def test_a_partition_that_is_not_reported_stops_it():
    simulation = two_partitions()
    simulation.partitions[1].silent = True
    simulation.wall += HOUR
    simulation.add(up_to(MONDAY + 90 * MINUTE), 0)
    assert held(simulation) == (MONDAY + HOUR, 1, Hold.NO_WORKER)


def test_an_added_partition_stops_it_until_it_has_a_checkpoint():
    simulation = two_partitions()
    simulation.load(up_to(MONDAY + 90 * MINUTE), 0)
    reports = [one.report(NOW) for one in simulation.partitions]
    simulation.results.update([*reports, PartitionReport(TopicPartition("in", 2))], NOW, {})
    assert held(simulation) == (MONDAY + HOUR, 2, Hold.NO_CHECKPOINT)


def test_quiet_time_moves_it_only_until_the_last_rows_groups_are_judged():
    simulation = two_partitions()
    simulation.wait(30 * SECOND)
    assert held(simulation) == (MONDAY + 2 * HOUR + 30 * SECOND, None, Hold.QUIET)
    simulation.wait(DAY)
    assert simulation.watermark.time == MONDAY + 2 * HOUR + 2 * MINUTE


def test_an_outage_does_not_move_it():
    simulation = two_partitions()
    for partition in simulation.partitions:
        partition.silent = True
    simulation.wait(DAY)
    assert held(simulation) == (MONDAY + HOUR, 0, Hold.NO_WORKER)


def test_an_idle_partition_lets_go_only_of_what_was_seen_before_its_last_report():
    simulation = two_partitions()
    simulation.wait(DAY)
    before = MONDAY + 2 * HOUR - SECOND
    simulation.partitions[0].silent = True
    simulation.wall += SECOND
    simulation.add(up_to(MONDAY + DAY), 1)
    assert simulation.watermark.time == before
    simulation.partitions[0].silent = False
    simulation.wait(SECOND)
    assert held(simulation) == (MONDAY + DAY, 1, Hold.EVENTS)


def test_a_period_that_quiet_time_closed_waits_for_every_partition_once_events_come():
    simulation = two_partitions()
    simulation.wait(DAY)
    later = [{"t": MONDAY + 2 * HOUR + n * MINUTE} for n in range(1, 9)]
    simulation.partitions[0].silent = True
    simulation.wall += SECOND
    assert simulation.add(later, 1) == []
    simulation.partitions[0].silent = False
    simulation.add(later, 0)
    simulation.settle()
    assert [row["n"] for row in simulation.rows[-9:]] == [1, *[2] * 8]


def test_a_heartbeat_that_is_seen_late_confirms_nothing_newer_than_itself():
    simulation = two_partitions()
    simulation.wait(DAY)
    before, idle = MONDAY + 2 * HOUR - SECOND, simulation.partitions[0]
    idle.report(simulation.wall + SECOND)
    idle.silent = True
    simulation.wall += 4 * SECOND
    simulation.add(up_to(MONDAY + DAY), 1)
    assert simulation.watermark.time == before


@pytest.mark.parametrize(("skew", "most_seconds"), [(HOUR, 0), (-SECOND, 1), (-HOUR, 8)])
def test_an_idle_partition_lets_go_though_its_workers_clock_is_wrong(skew, most_seconds):
    simulation = two_partitions()
    idle, busy = simulation.partitions
    idle.record_at, results = NOW - DAY, Results(simulation.pipeline)
    for wall in range(NOW, NOW + (most_seconds + 1) * SECOND, SECOND):
        busy.record_at = wall
        results.update([idle.report(wall + skew), busy.report(wall)], wall, {})
    assert results.watermark.reading.time == MONDAY + 2 * HOUR - SECOND


@pytest.mark.parametrize("start", [MONDAY, NOW - SECOND])
@pytest.mark.parametrize("ahead", [50 * MINUTE, 400 * DAY])
@pytest.mark.parametrize("strays", [1, 20])
@pytest.mark.parametrize("backlog", [False, True])
def test_a_few_times_far_ahead_do_not_move_it(start, ahead, strays, backlog):
    simulation = TableSimulation(table_pipeline(input='lateness = "1s"\nmax_future = "500d"'))
    simulation.partitions[0].backlog = backlog
    simulation.add(up_to(start) + up_to(start + ahead, strays))
    assert start - 200 < held(simulation)[0] <= start
    simulation.partitions[0].backlog = False
    simulation.add(up_to(start, 10))
    simulation.wait(10 * SECOND)
    assert held(simulation) == (start + 10 * SECOND, None, Hold.QUIET)


def test_a_lone_event_that_the_wall_clock_has_reached_is_believed():
    simulation = TableSimulation(table_pipeline())
    simulation.add([*up_to(NOW - HOUR), {"t": NOW}])
    assert held(simulation)[0] == NOW


@pytest.mark.parametrize(("lag", "reason"), [(2 * SECOND, Hold.EVENTS), (9 * SECOND, Hold.BACKLOG)])
def test_a_partition_that_keeps_up_need_not_be_right_at_its_end(lag, reason):
    simulation = TableSimulation(table_pipeline())
    simulation.load([{"t": NOW - n * SECOND} for n in range(200, 0, -1)])
    report = simulation.partitions[0].report(NOW)
    heartbeat = replace(report.heartbeat, at_end=False, covered_at=NOW - lag)
    simulation.results.update([report._replace(heartbeat=heartbeat)], NOW, {})
    assert held(simulation) == (NOW - (1 if reason is Hold.EVENTS else 96) * SECOND, 0, reason)


def test_a_checkpoint_of_the_first_release_holds_it_at_its_newest_event():
    simulation = two_partitions()
    state = simulation.partitions[0].state
    state.times = type(state.times)()
    simulation.round()
    assert held(simulation) == (MONDAY + HOUR, 0, Hold.EVENTS)


def test_it_is_the_inputs_once_all_that_was_handed_on_is_checkpointed_behind_the_hop():
    pipeline = table_pipeline(input='lateness = "1s"\npartition_by = "t"')
    results, first = Results(pipeline), PartitionState(pipeline, Stage.BEFORE_REPARTITION)
    second, behind = PartitionState(pipeline, Stage.AFTER_REPARTITION), TopicPartition("rekey", 0)

    def look(wall, covered_at):
        heartbeat = Heartbeat("w", wall, True, 0, False, wall, wall)
        reports = [
            PartitionReport(TopicPartition("in", 0), first, heartbeat),
            PartitionReport(behind, second, replace(heartbeat, covered_at=covered_at)),
        ]
        results.update(reports, wall, {})
        return results.watermark.reading

    first.process(make_batch(pipeline, up_to(MONDAY)))
    assert look(NOW, NOW - 1).time is None
    first.process(make_batch(pipeline, up_to(MONDAY + HOUR)))
    second.process(make_batch(pipeline, up_to(MONDAY)))
    assert look(NOW + 1, NOW).time == MONDAY - SECOND
    assert look(NOW + MINUTE, NOW) == (MONDAY - SECOND, behind, Hold.REPARTITIONING)
    second.process(make_batch(pipeline, up_to(MONDAY + HOUR)))
    assert look(NOW + MINUTE + 1, NOW).time == MONDAY + HOUR - SECOND
