"""`partition_by`: repartitioning, and `keyed`, which avoids it."""

import json
import time
from collections import defaultdict

import pytest
from confluent_kafka.admin import ConfigResource

from streamgauge.errors import UsageError
from streamgauge.kafka.provenance import read_provenance
from streamgauge.kafka.topics import describe
from tests.rig.pipelines import BY_USER, DEFAULT_QUERIES
from tests.rig.workers import event

FIRST_SEEN = """
[[filters]]
name = "fresh"
kind = "first_seen"
field = "user"
capacity = 10000
false_positive_rate = 1e-6
forward = true
"""


def test_repartitioning_brings_each_key_to_one_partition_and_counts_each_event_once(rig):
    rig.create(3, input=BY_USER, body=FIRST_SEEN + DEFAULT_QUERIES).send(3000)
    rig.catch_up()
    rig.flush_redis()
    rig.catch_up()
    assert (rig.merged().read, rig.estimate("events")) == (3000, 50)
    assert len(rig.output("events.fresh")) == 50
    partitions_by_user, repartitioned = defaultdict(set), rig.output("rekey")
    for record in repartitioned:
        partitions_by_user[json.loads(record.value())["user"]].add(record.partition())
    assert (len(repartitioned), set(map(len, partitions_by_user.values()))) == (3000, {1})


def test_an_event_forwarded_after_repartitioning_is_as_it_was_on_the_input(rig):
    rig.create(
        2,
        input=BY_USER,
        body=DEFAULT_QUERIES.replace('field = "user"', 'field = ["$key", "$headers.own"]'),
    )
    stamp = int(time.time() * 1000) - 5000
    rig.send_values([event(1), event(10)], 1, key=b"k", headers={"own": b"1"}, timestamp=stamp)
    rig.catch_up()
    (copy,) = rig.output("events.errors")
    assert (copy.key(), json.loads(copy.value()), copy.timestamp()[1]) == (b"k", event(10), stamp)
    assert (copy.headers()[0], len(copy.headers())) == (("own", b"1"), 4)
    assert read_provenance(copy.headers()) == (rig.topic, 1, 1, None)
    assert rig.estimate("users") == 1


def test_lateness_is_decided_on_the_input_partition_and_event_times_survive_repartitioning(rig):
    window = '[queries.recent]\nkind = "count"\nwindow = "1d"\n'
    rig.create(2, input=f'{BY_USER}time = "at"', body=DEFAULT_QUERIES + window)
    at = lambda hour: {"user": "u", "at": f"1969-01-01T{hour:02}:00:00Z"}  # noqa: E731
    rig.send_values([*[at(10)] * 30, at(8)], 0)
    rig.catch_up()
    rig.send_values([at(5)], 1)
    rig.catch_up()
    (recent,) = rig.snapshots("recent")
    assert (recent.estimate, recent.as_of) == (31, "1969-01-01T10:00:00.000Z")
    assert rig.estimate("events") == 32


def test_the_repartition_topic_follows_the_inputs_retention_and_growth(rig):
    rig.create(2, {"retention.ms": "123456789"}, input=BY_USER).send(1000)
    worker = rig.worker()
    rig.step_until_counted()
    rig.grow(3)
    rig.step_until(lambda: len(worker.agents) == 6)
    rig.send(900)
    rig.step_until_counted()
    topic = f"{rig.name}.rekey"
    assert describe(rig.admin, [topic])[topic].partitions == 3
    assert {record.partition() for record in rig.output("rekey")} == {0, 1, 2}
    (config,) = rig.admin.describe_configs([ConfigResource("topic", topic)]).values()
    assert config.result()["retention.ms"].value == "123456789"
    assert rig.forwarded() == rig.errors_sent


def test_a_stray_record_on_the_repartition_topic_is_skipped(rig):
    rig.create(1, input=BY_USER).send(10)
    rig.catch_up()
    rig.send_values([event(10)], topic=f"{rig.name}.rekey")
    rig.send(10)
    rig.catch_up()
    assert (rig.estimate("events"), rig.forwarded()) == (20, [0, 10])


@pytest.mark.parametrize("truthful", [True, False])
def test_a_false_keyed_is_warned_of(rig, truthful):
    rig.create(3, input=f"{BY_USER}keyed = true", body=FIRST_SEEN + DEFAULT_QUERIES)
    for number in range(3000):
        key = number % 50 if truthful else number
        rig.producer.produce(rig.topic, json.dumps(event(number)), partition=key % 3)
    rig.producer.flush(60)
    rig.catch_up()
    assert bool(rig.warning_codes()) != truthful
    assert not describe(rig.admin, [f"{rig.name}.rekey"])


def test_a_new_pipeline_or_edit_that_needs_its_keys_together_is_refused(rig):
    rig.create(2, body=FIRST_SEEN + DEFAULT_QUERIES)
    with pytest.raises(UsageError, match=r"filters\.fresh.*partition_by"):
        rig.worker()
    rig.configure()
    rig.catch_up()
    rig.configure(FIRST_SEEN + DEFAULT_QUERIES)
    with pytest.raises(UsageError, match=r"filters\.fresh.*partition_by"):
        rig.worker()
