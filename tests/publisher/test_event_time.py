"""Windows and their alerts on Apache Kafka, through backlogs, outages and bad clocks."""

import json

import pytest
from confluent_kafka import Producer

from streamgauge.publisher.health import PublisherHealth
from streamgauge.results.snapshot import iso_time
from streamgauge.telemetry.metrics import Metric
from streamgauge.wall_clock import wall_clock
from tests.cli.in_process import invoke
from tests.results.streams import HOUR, MINUTE, SECOND, START, steady
from tests.rig.pipelines import EPOCH_MS_TIME
from tests.rig.publishers import codes

YEAR = 8760 * HOUR


@pytest.fixture
def rig(table_rig):
    return table_rig


def create(rig, query, partitions=2, input=EPOCH_MS_TIME, config=None):
    rig.create(partitions, config, body=f"[queries]\nq = {{ {query} }}", input=input)


def breaches(first, last):
    """A burst in the middle of each of these minutes."""
    calm = steady(START + first * MINUTE, (last - first) * MINUTE, 200)
    starts = (START + minute * MINUTE + 30 * SECOND for minute in range(first, last))
    events = [*calm, *(event for start in starts for event in steady(start, 600, 2))]
    return sorted(({**event, "k": event["t"]} for event in events), key=lambda event: event["t"])


def firings(rig):
    return [alert["as_of"] for _, alert in rig.published("alerts") if alert["state"] == "firing"]


@pytest.mark.parametrize("hop", ["", 'partition_by = "k"'], ids=["direct", "repartitioned"])
def test_30_breaches_of_a_backlog_fire_once_through_takeovers_and_a_lost_redis(rig, hop):
    create(rig, 'kind = "count", window = "10s", alert.above = 200', input=EPOCH_MS_TIME + hop)
    rig.add(breaches(0, 15))
    rig.start()
    rig.run_until(lambda: len(firings(rig)) == 15)
    rig.flush_redis()
    rig.publishers.clear()
    rig.add(breaches(15, 30))
    rig.checkpoint_all()
    rig.replace_publisher()
    rig.run_until(lambda: len(rig.alerts()) >= 60)
    rig.replace_publisher()
    rig.count_all()
    assert rig.alerts() == [("q", "firing"), ("q", "resolved")] * 30
    assert firings(rig) == [iso_time(START + n * MINUTE + 30_499) for n in range(30)]
    kept = [
        len(one.pieces["q.alert"].pieces) for one in rig.view().follower.reports() if one.pieces
    ]
    assert max(kept, default=0) <= 1


def test_a_burst_and_its_end_while_the_worker_is_stopped_fire_and_resolve(rig):
    create(rig, 'kind = "count", window = "5s", alert.above = 100')
    rig.add(steady(wall_clock() - 2 * SECOND, 2 * SECOND, 250))
    rig.start()
    rig.count_all()
    rig.retire(rig.workers[0])
    stopped_at = wall_clock()
    rig.let_pass(15 * SECOND)
    events = steady(stopped_at, 15 * SECOND, 250) + steady(stopped_at + 2 * SECOND, 300, 1)
    rig.add(sorted(events, key=lambda event: event["t"]))
    rig.publish()
    rig.worker()
    rig.run_until(lambda: len(rig.alerts()) >= 2)
    assert rig.alerts() == [("q", "firing"), ("q", "resolved")]


def test_a_record_whose_own_timestamp_is_a_year_ahead_moves_nothing(rig):
    anything = {"message.timestamp.after.max.ms": str(2 * YEAR)}
    create(rig, 'kind = "count", window = "1m", alert.below = 100', 1, "", anything)
    now = wall_clock()
    for time in range(now - 2 * MINUTE, now, 100):
        ahead = YEAR * (time in (now - 2 * MINUTE, now - MINUTE, now - 100))
        rig.producer.produce(rig.topic, b"{}", timestamp=time + ahead)
    rig.add([])
    rig.start()
    rig.run_until_read(1200)
    snapshot = rig.latest()["q"]
    assert (snapshot["estimate"], snapshot["as_of"]) == (599, iso_time(now - 200))
    assert (codes(snapshot), rig.alerts()) == ([], [])


def test_an_open_transaction_drains_no_window_and_status_names_it(rig):
    create(rig, 'kind = "count", window = "10s", alert.below = 20', 1)
    upstream = Producer({"bootstrap.servers": rig.address, "transactional.id": f"{rig.name}-up"})
    upstream.init_transactions(30)
    publisher, written = rig.start(), 0
    for _ in range(3):
        upstream.begin_transaction()
        for event in steady(wall_clock(), 20 * SECOND, 250):
            upstream.produce(rig.topic, json.dumps(event))
        upstream.flush(30)
        rig.run_until(
            lambda read=written: (
                publisher.results.merged.read == read
                and publisher.view.watermark.reason == "open_transaction"
            )
        )
        rig.let_pass(20 * SECOND)
        for _ in range(5):
            asked = wall_clock()
            rig.run_until(lambda now=asked: rig.head().heartbeat().at > now)
        assert "open transaction" in invoke("status", rig.path).output
        upstream.commit_transaction(30)
        written += 80
    rig.run_until_read(written)
    assert (rig.alerts(), rig.latest()["q"]["estimate"]) == ([], 40)


def test_a_partition_whose_worker_stands_still_is_warned_of(rig):
    create(rig, 'kind = "count", window = "2s"')
    publisher, workers = rig.publisher(), [rig.worker(), rig.worker()]
    rig.step_until(lambda: [len(worker.agents) for worker in workers] == [1, 1])
    rig.add(steady(wall_clock() - SECOND, SECOND, 10))
    rig.count_all()
    rig.workers.remove(workers[1])
    rig.let_pass(4 * SECOND)
    rig.add(steady(wall_clock() - 4 * SECOND, 4 * SECOND, 10))
    rig.run_until(lambda: publisher.results.merged.read == 300)
    rig.workers.append(workers[1])
    assert "partition_behind" in codes(rig.latest()["q"])
    rig.count_all()
    assert codes(rig.latest()["q"]) == []


def test_alerts_that_cannot_fire_are_in_the_metrics_and_the_log(rig, caplog):
    create(rig, 'kind = "count", by = "g", max_groups = 1, alert.above = 0', 3)
    rig.add([{"t": START, "g": group} for group in "abc"])
    publisher = rig.start()
    rig.count_all()
    rig.publish()
    assert Metric.ALERTS_DROPPED_TOTAL.of(1, "q") in PublisherHealth(publisher).samples()
    assert [codes(one) for one in rig.latest().values()] == [["too_many_alerts"]] * 3
    assert "further ones are dropped" in caplog.text
