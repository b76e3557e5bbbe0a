"""One worker, no faults."""

import json
import random
import time

import msgspec
import pytest
from confluent_kafka import Producer

from streamgauge import __version__, compiled
from streamgauge.embedded.servers import TANSU_CLIENT_SETTINGS
from streamgauge.engine.partition import PartitionState
from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.kafka.partials import Partial
from streamgauge.kafka.provenance import Provenance, read_provenance
from streamgauge.kafka.topic_creation import TopicSpec, ensure_topics
from tests.engine.driving import fingerprint
from tests.events.making import make_batch
from tests.rig.pipelines import BY_USER, EVENT_COUNT
from tests.rig.workers import KAFKA_4, event, read_all


@pytest.mark.parametrize("group", [{}, KAFKA_4, {"partition.assignment.strategy": "range"}])
def test_a_worker_counts_and_forwards_each_event(rig, group):
    rig.create(3, kafka=group).send(20_000)
    rig.catch_up()
    assert (rig.estimate("events"), rig.estimate("users")) == (20_000, 50)
    assert rig.forwarded() == rig.errors_sent
    assert rig.warning_codes() == set()


@pytest.mark.parametrize("input", ["", BY_USER], ids=["direct", "repartitioned"])
def test_a_worker_runs_on_the_embedded_broker(rig_with_embedded_broker, input, either_core):
    rig = rig_with_embedded_broker
    rig.create(2, kafka=TANSU_CLIENT_SETTINGS, input=input)
    for _ in range(2):
        rig.send(3000)
        rig.catch_up()
        assert rig.estimate("events") == rig.sent
    assert len(list(read_all(rig.address, f"{rig.name}.events.errors"))) == 600


def test_ten_restarts_with_no_new_input_move_no_count(rig):
    rig.create().send(1000)
    rig.catch_up()
    before = [fingerprint(state) for state in rig.merged().states]
    for _ in range(10):
        rig.catch_up()
    assert [fingerprint(state) for state in rig.merged().states] == before
    assert rig.estimate("events") == 1000
    assert rig.forwarded() == rig.errors_sent


def test_a_rejected_record_keeps_its_headers_in_a_pipeline_that_reads_none(rig, either_core):
    rig.create(2, body=EVENT_COUNT).send(30_000)
    rig.send_values([b"{not json"], partition=1, headers={"own": b"1"})
    rig.send(30_000)
    rig.catch_up()
    assert rig.estimate("events") == 60_000
    (rejected,) = rig.output("rejected")
    assert rejected.headers()[0] == ("own", b"1")
    assert read_provenance(rejected.headers()).offset == 15_000


def test_a_workers_first_log_line_says_which_core_is_in_use(rig, streamgauge):
    rig.create(1)
    first = streamgauge.run("worker", rig.path, "--until-caught-up").stderr.splitlines()[0]
    assert first.endswith(f"streamgauge {__version__}, {compiled.DESCRIPTION}")


def test_an_undecodable_record_is_rejected_and_a_tombstone_is_skipped(rig, either_core):
    rig.create(1)
    rig.send_values([event(1), b"{not json", None, event(2)], key=b"k", headers={"own": b"1"})
    rig.catch_up()
    counts = rig.merged().states[0].counts
    assert (counts.read, counts.rejected, counts.tombstones, rig.estimate("events")) == (4, 1, 1, 2)
    (rejected,) = rig.output("rejected")
    origin = read_provenance(rejected.headers())
    assert (rejected.key(), rejected.value()) == (b"k", b"{not json")
    assert rejected.headers()[0] == ("own", b"1")
    assert origin[:3] == (rig.topic, 0, 1)
    assert "JSON" in origin.reason


@pytest.mark.parametrize("query", ['kind = "top"', 'kind = "sample"\nmax_events = 50'])
def test_partitions_that_share_each_fetch_get_the_states_of_their_own_logs(rig, query):
    body = f'[queries.users]\nfield = "user"\n{query}'
    rig.create(8, body=body, kafka={"max.partition.fetch.bytes": 1000})
    values = [b"{broken %d" % n if n % 997 == 0 else event(n) for n in range(12_000)]
    values[:80] = [None] * 80
    now = time.time_ns() // 1_000_000
    for start in range(0, len(values), 400):
        rig.send_values(values[start : start + 400], timestamp=now)
    rig.catch_up()
    replayed = [PartitionState(rig.pipeline) for _ in range(8)]
    for number, state in enumerate(replayed):
        state.process(make_batch(rig.pipeline, values[number::8], now))
    found = {fingerprint(state) for state in rig.merged().states}
    assert found == {fingerprint(state) for state in replayed}
    rejected = {read_provenance(one.headers())[1:3]: one.value() for one in rig.output("rejected")}
    assert rejected == {(n % 8, n // 8): values[n] for n in range(997, 12_000, 997)}


def test_a_forwarded_event_is_unchanged_and_says_where_it_came_from(rig):
    rig.create(2)
    rig.send_values([event(1), event(10)], 1, key=b"k", headers={"own": b"1"}, timestamp=10**12)
    rig.catch_up()
    (copy,) = rig.output("events.errors")
    assert (copy.key(), json.loads(copy.value()), copy.timestamp()[1]) == (b"k", event(10), 10**12)
    assert copy.headers() == [("own", b"1"), *Provenance(rig.topic, 1, 1).headers()]


def test_a_record_as_large_as_the_input_allows_can_be_rejected(rig):
    rig.create(1, {"max.message.bytes": "4000000"})
    rig.producer = Producer({"bootstrap.servers": rig.address, "message.max.bytes": 4_000_000})
    junk = random.Random(1).randbytes(3_999_000)
    rig.send_values([junk, event(1)])
    rig.catch_up()
    assert [record.value() for record in rig.output("rejected")] == [junk]
    assert rig.estimate("events") == 1


def test_aborted_records_do_not_count_and_markers_leave_no_lag(rig, streamgauge):
    rig.create(1)
    producer = Producer({"bootstrap.servers": rig.address, "transactional.id": rig.name})
    producer.init_transactions(60)
    for finish in (producer.commit_transaction, producer.abort_transaction) * 2:
        producer.begin_transaction()
        for number in range(100):
            producer.produce(rig.topic, json.dumps(event(number)))
        producer.flush(60)
        finish(60)
    rig.worker()
    rig.step_until(lambda: rig.committed().offset == 404)
    rig.retire(rig.workers[0])
    rig.flush_redis()
    rig.catch_up()
    assert rig.estimate("events") == 200
    status = json.loads(streamgauge.run("status", rig.path, "--json").stdout)
    assert (status["lag"], status["read"], status["next_offset"]) == (0, 200, 404)


def test_an_idle_partition_is_announced_as_at_its_end_while_the_others_go_on(rig):
    rig.create(2, interval="1h").send(100, partition=0)
    worker = rig.worker()
    rig.step_until(lambda: sum(agent.waiting for agent in worker.agents.values()) == 100)

    def announced():
        last = rig.output("partials")[-1].value()
        return [
            (p.next_offset, p.at_end) for p in msgspec.json.decode(last, type=Partial).partitions
        ]

    rig.step_until(
        lambda: rig.head(1).heartbeat().at_end and announced() == [(0, False), (0, True)]
    )
    worker.commit()
    rig.step_until(lambda: announced() == [(100, True), (0, True)])


def test_several_input_topics_add_up(rig):
    other = f"{rig.name}-other"
    ensure_topics(rig.admin, {other: TopicSpec(2, {})})
    rig.create(2, topic=[rig.topic, other]).send(500)
    rig.send_values(map(event, range(300)), topic=other)
    rig.catch_up()
    assert rig.estimate("events") == 800
    assert {origin.topic for origin in rig.origins("events.errors")} == {rig.topic, other}


def test_one_key_on_two_partitions_counts_once_and_is_forwarded_as_java_would_partition_it(rig):
    rig.create(4)
    users = [f"user-{number}".encode() for number in range(40)]
    assigned = {}
    for partitioner in ("murmur2_random", "consistent_random"):
        producer = Producer({"bootstrap.servers": rig.address, "partitioner": partitioner})
        where = assigned[partitioner] = {}
        for user in users:
            value = json.dumps({"user": user.decode(), "error": True})
            note = lambda _, sent, where=where: where.update({sent.key(): sent.partition()})  # noqa: E731
            producer.produce(rig.topic, value, user, on_delivery=note)
        producer.flush(60)
    assert assigned["murmur2_random"] != assigned["consistent_random"]
    rig.catch_up()
    assert (rig.estimate("events"), rig.estimate("users")) == (80, 40)
    copies = rig.output("events.errors")
    assert {(c.key(), c.partition()) for c in copies} == set(assigned["murmur2_random"].items())


def test_a_missing_input_topic_is_named(rig):
    rig.configure()
    with pytest.raises(StreamgaugeError, match=f"input topic {rig.topic} does not exist"):
        rig.worker()


@pytest.mark.parametrize("setting", [{"enable.auto.commit": True}, {"no.such.setting": 1}])
def test_a_kafka_setting_that_cannot_be_honoured_is_refused(rig, setting):
    rig.create()
    with pytest.raises(UsageError, match=next(iter(setting))):
        rig.configure(kafka=setting)
        rig.worker()
