"""A table from the input topic to its own, on Apache Kafka and Redis."""

from confluent_kafka.admin import ConfigResource, ConfigSource

from streamgauge.client.tables import live_reader
from streamgauge.kafka.topics import describe
from streamgauge.results.tables.options import RowOptions
from streamgauge.telemetry.metrics import Metric
from tests.results.tables.simulation import HOUR, MINUTE
from tests.rig.tables import ALERTING, BY_SITE, grouped, iso, minutes, row_key

COLUMNS = 'n = { kind = "count" }\nusers = { kind = "distinct", field = "user" }'


def test_rows_are_sent_once_and_again_after_a_late_event(rig):
    rig.create_table(BY_SITE + 'keep = "30d"', COLUMNS, partitions=1).add(minutes(0, 1700))
    rig.start()
    rig.count_all()
    assert rig.head().manifest().pieces

    rig.add(minutes(7, 8, each=1))
    rig.replace_publisher()
    rig.count_all()
    *first, (key, revised) = rig.published("tables.t")
    assert [(key, row["n"]) for key, row in first] == grouped(minutes(0, 1698))
    assert revised == {
        "row_key": '2015-09-07T00:07:00Z/["a"]',
        "site": "a",
        "period_start": "2015-09-07T00:07:00Z",
        "period_end": "2015-09-07T00:08:00Z",
        "n": 3,
        "users": 2,
        "users_lower": 2,
        "users_upper": 2,
        "period_closed": True,
        "row_version": 7,
        "row_warnings": "",
    }
    assert key == revised["row_key"]
    (total,) = live_reader(rig.view(), "t", RowOptions(every="all", total=True)).rows()
    assert (total["n"], total["users"], total["period_closed"]) == (6801, 3, False)


def own_settings(rig, topic):
    (answer,) = rig.admin.describe_configs([ConfigResource("topic", topic)]).values()
    own = ConfigSource.DYNAMIC_TOPIC_CONFIG.value
    return {name: one.value for name, one in answer.result().items() if one.source == own}


def test_the_rows_topic_is_compacted_and_each_key_keeps_to_one_of_its_partitions(rig):
    rig.create_table(output={"partitions": 3}).add(minutes(0, 20))
    rig.start()
    rig.settle()
    rig.add(minutes(0, 20))
    rig.checkpoint_all()
    rig.settle()
    topic, progress = rig.pipeline.topics.tables["t"], rig.pipeline.topics.progress
    records = rig.output("tables.t")
    assert len(records) == 2 * len({(one.key(), one.partition()) for one in records}) == 80
    assert {one.partition() for one in records} == {0, 1, 2}
    assert sorted(dict(rig.counts()).items()) == grouped(rig.events)

    settings = own_settings(rig, topic)
    assert settings.keys() == {"cleanup.policy", "max.message.bytes", "min.insync.replicas"}
    assert settings["cleanup.policy"] == own_settings(rig, progress)["cleanup.policy"] == "compact"
    assert describe(rig.admin, [progress])[progress].partitions == 1


def test_early_rows_are_sent_when_they_change_no_more_often_than_asked_and_then_closed(rig):
    rig.create_table('every = "1h"\nearly = "10m"', input='lateness = "1h"').add(minutes(0, 2))
    rig.start()
    rig.count_all()
    rig.let_pass(11 * MINUTE)
    rig.run_on()
    *_, opening = before = rig.rows()
    assert (opening["n"], opening["period_closed"], opening["row_version"]) == (8, False, 16)

    rig.replace_publisher()
    rig.count_all()
    for minute in (2, 3):
        rig.add(minutes(minute, minute + 1))
        rig.checkpoint_all()
        rig.count_all()
    assert rig.counts()[len(before) :] == [(iso(0), 12)]
    rig.let_pass(11 * MINUTE)
    rig.run_on()
    rig.settle()
    later = [(row["n"], row["period_closed"], row["row_version"]) for row in rig.rows()]
    assert later[len(before) :] == [(12, False, 24), (16, False, 32), (16, True, 33)]


def test_a_deleted_rows_topic_gets_the_kept_rows_again_and_no_alert_is_repeated(rig):
    rig.create_table(BY_SITE + 'keep = "1h"', ALERTING)
    rig.add(sorted(minutes(0, 100) + minutes(70, 71, 1) + minutes(90, 91, 1), key=lambda e: e["t"]))
    publisher = rig.start()
    rig.settle()
    alerts = rig.alerts()
    assert [state for _, state in alerts] == ["firing", "resolved"] * 2

    rig.delete_topic(rig.pipeline.topics.tables["t"])
    publisher.probe_kafka()
    rig.settle()
    assert rig.counts() == grouped(rig.events)[2 * 39 :]
    assert rig.alerts() == alerts


def test_a_deleted_progress_topic_repeats_no_row(rig):
    rig.create_table().add(minutes(0, 10))
    publisher = rig.start()
    rig.settle()
    rig.delete_topic(rig.pipeline.topics.progress)
    publisher.probe_kafka()
    rig.add(minutes(10, 20))
    rig.settle()
    assert publisher.totals[Metric.PUBLISH_FAILURES_TOTAL] == 0
    assert rig.counts() == grouped(rig.events)
    assert rig.published("progress")


def test_a_partition_that_wakes_after_an_idle_hour_revises_the_rows_of_that_hour(rig):
    rig.create_table().add(minutes(0, 1), 1)
    rig.start()
    rig.count_all()
    rig.let_pass(HOUR)
    rig.add(minutes(0, 62), 0)
    rig.run_until(lambda: rig.publishers[-1].rows_sent["t"] >= 120)
    rig.add(minutes(1, 62, each=1), 1)
    rig.count_all()
    before = rig.events[:-61]
    assert rig.counts() == grouped(before)[:120] + [(row_key(m), 3) for m in range(1, 60)]
