"""What holds rows back on real servers, and what lets them go."""

import json

from confluent_kafka import Producer

from streamgauge.results.watermark import Hold
from tests.results.tables.simulation import DAY, MINUTE
from tests.rig.pipelines import BY_USER
from tests.rig.tables import at, grouped, minutes
from tests.rig.workers import read_all


def test_an_open_transaction_holds_the_watermark_however_long_it_lasts(rig):
    rig.create_table().add(minutes(0, 10))
    rig.start()
    rig.count_all()
    upstream = Producer({"bootstrap.servers": rig.address, "transactional.id": f"{rig.name}-up"})
    upstream.init_transactions(30)
    upstream.begin_transaction()
    for event in (hidden := minutes(10, 30)):
        upstream.produce(rig.topic, json.dumps(event), partition=1)
    assert upstream.flush(30) == 0
    rig.add(minutes(10, 30), 0)
    rig.count_all()
    rig.run_until(lambda: rig.watermark.reason is Hold.OPEN_TRANSACTION)

    rig.let_pass(DAY)
    heard = rig.head(1).heartbeat().at
    rig.run_until(lambda: rig.head(1).heartbeat().at > heard + DAY + 1000)
    assert rig.watermark == (at(8) + 3, rig.tp(1), Hold.OPEN_TRANSACTION)
    assert rig.counts() == grouped(minutes(0, 8))

    upstream.commit_transaction(30)
    rig.events += hidden
    rig.settle()
    assert rig.counts() == grouped(rig.events)


def test_an_added_partition_holds_the_watermark_before_any_worker_has_read_it(rig):
    rig.create_table(partitions=1).add(minutes(0, 10))
    rig.start()
    rig.count_all()
    rig.grow(2)
    rig.add(minutes(10, 30), 1)
    rig.add(minutes(10, 30), 0)
    rig.run_until(lambda: rig.watermark.held_by == rig.tp(1))
    assert rig.watermark == (at(8) + 3, rig.tp(1), Hold.NO_CHECKPOINT)
    rig.settle()
    assert rig.counts() == grouped(rig.events)


def test_a_backlog_through_the_repartition_topic_gives_each_row_once(rig):
    """The third partition is a hundredth of the first, so it runs days ahead of it."""
    rig.create_table(partitions=3, input=BY_USER)
    events = minutes(0, 10_000)
    for partition, stride in enumerate((1, 7, 101)):
        rig.add(events[::stride], partition)
    rig.start()
    rig.settle()
    assert rig.counts() == grouped(rig.events)
    arrived = read_all(rig.address, rig.pipeline.topics.repartition, [0, 1, 2])
    newest, most_behind = {}, 0
    for record in arrived:
        time = json.loads(record.value())["t"]
        newest[record.partition()] = max(time, newest.get(record.partition(), 0))
        most_behind = max(most_behind, newest[record.partition()] - time)
    assert most_behind > DAY


def test_a_quiet_topic_closes_its_periods_and_a_stopped_worker_does_not(rig):
    rig.create_table().add(minutes(0, 10))
    rig.start()
    rig.count_all()
    rig.retire(rig.workers[0])
    for _ in range(3):
        rig.publish()
        rig.let_pass(DAY)
    assert (rig.watermark.reason, rig.counts()) == (Hold.NO_WORKER, grouped(minutes(0, 8)))

    rig.add(minutes(9, 10))
    rig.worker()
    rig.settle()
    assert rig.watermark == (at(11), None, Hold.QUIET)
    assert rig.counts() == grouped(rig.events)


def test_an_idle_partition_holds_the_watermark_for_lateness_and_then_lets_go(rig):
    rig.create_table(input='lateness = "10m"').add(minutes(0, 15))
    rig.start()
    rig.count_all()
    rig.let_pass(6 * MINUTE)
    rig.add(minutes(15, 40), 0)
    rig.count_all()
    rig.run_on()
    assert rig.watermark == (at(4) + 3, rig.tp(1), Hold.EVENTS)
    assert rig.counts() == grouped(minutes(0, 4))

    rig.let_pass(6 * MINUTE)
    rig.run_until(lambda: rig.watermark.time > at(29))
    assert rig.watermark == (at(29) + 3, rig.tp(0), Hold.EVENTS)
    assert rig.counts() == grouped(minutes(0, 29))
