"""Records and settings that an output topic, or its producer, will not take as they are."""

import json
import random
import subprocess

import pytest

from streamgauge.kafka.provenance import TIMESTAMP, read_provenance
from streamgauge.kafka.topic_creation import TopicSpec, ensure_topics
from streamgauge.wall_clock import wall_clock
from tests.rig.pipelines import BY_USER, DEFAULT_QUERIES, EPOCH_MS_TIME, EXACTLY_ONCE
from tests.rig.raw_records import send_with_raw_header
from tests.rig.workers import event
from tests.servers.kafka import java_tool

HOUR = 3_600_000
ANY_TIME = {"message.timestamp.after.max.ms": str(2**63 - 1)}
BOTH_DELIVERIES = pytest.mark.parametrize("top", ["", EXACTLY_ONCE], ids=["plain", "transactional"])


def made_by_hand(rig, suffix, **config):
    config = {key.replace("_", "."): str(value) for key, value in config.items()}
    ensure_topics(rig.admin, {f"{rig.name}.{suffix}": TopicSpec(1, config)})


def padded(number, size):
    return event(number) | {"padding": random.Random(number).randbytes(size // 2).hex()}


def rejections(rig):
    return {read_provenance(one.headers()).offset: one for one in rig.output("rejected")}


def reason_of(record):
    return read_provenance(record.headers()).reason


@BOTH_DELIVERIES
def test_a_record_too_large_to_forward_or_reject_is_cut_short_and_the_rest_go_once(rig, top):
    rig.create(1, top=top)
    made_by_hand(rig, "events.errors", max_message_bytes=4000)
    made_by_hand(rig, "rejected", max_message_bytes=1000)
    junk = random.Random(1).randbytes(5000)
    events = [padded(n, 20_000 if n == 500 else 600) for n in range(1000)]
    rig.send_values([*events, junk, b"{small junk"], headers={"own": "header"})
    rig.catch_up()

    assert rig.estimate("events") == 1000
    assert rig.forwarded() == [n for n in range(0, 1000, 10) if n != 500]
    assert [origin.offset for origin in rig.origins("rejected")] == [500, 1000, 1001]
    large, cut, small = (rejections(rig)[offset] for offset in (500, 1000, 1001))
    assert large.value() == json.dumps(events[500]).encode()[:256]
    assert f"cut short, since {rig.name}.events.errors refuses" in reason_of(large)
    assert (cut.value(), small.value()) == (junk[:256], b"{small junk")
    assert f"(cut short, since {rig.name}.rejected refuses" in reason_of(cut)


@pytest.mark.parametrize(
    "setting", [{"message.max.bytes": 10_000}, {"queue.buffering.max.kbytes": 10}], ids=str
)
def test_a_small_limit_of_the_producers_rejects_only_the_record_that_passes_it(rig, setting):
    rig.create(1, kafka=setting)
    rig.send_values(padded(n, 20_000 if n == 500 else 600) for n in range(1000))
    rig.catch_up()
    assert rig.forwarded() == [n for n in range(0, 1000, 10) if n != 500]
    assert [origin.offset for origin in rig.origins("rejected")] == [500]


@pytest.mark.parametrize("ordered", ["", "window = 5\n"], ids=["at once", "in order"])
def test_a_record_too_large_to_repartition_is_counted_as_rejected(rig, ordered):
    rig.create(
        1,
        input=BY_USER,
        body=f'[queries.events]\nkind = "count"\n[queries.w]\nkind = "count"\n{ordered}',
    )
    made_by_hand(rig, "rekey", max_message_bytes=50_000)
    rig.send_values(padded(n, 200_000 if n == 7 else 2) for n in range(20))
    rig.catch_up()
    for _ in ("counted", "rebuilt"):
        merged = rig.merged()
        rejected = sum(state.counts.rejected for state in merged.states)
        assert (rig.estimate("events"), merged.read, rejected) == (19, 20, 1)
        (origin,) = rig.origins("rejected")
        assert origin[:3] == (rig.topic, 0, 7) and "rekey refuses" in origin.reason
        rig.flush_redis()
        rig.catch_up()


def test_a_record_dated_ahead_or_long_ago_is_forwarded_with_its_timestamp(rig):
    rig.create(1, ANY_TIME | {"retention.ms": "-1"})
    stamps = [wall_clock() + 8 * HOUR, wall_clock() - 1000 * HOUR]
    for number, stamp in zip((0, 10), stamps, strict=True):
        rig.send_values([event(number)], timestamp=stamp)
    rig.catch_up()
    assert [one.timestamp()[1] for one in rig.output("events.errors")] == stamps


@BOTH_DELIVERIES
def test_a_timestamp_that_an_existing_topic_refuses_moves_to_a_header(rig, top):
    rig.create(1, ANY_TIME, top=top, input=EPOCH_MS_TIME)
    made_by_hand(rig, "events.errors", message_timestamp_before_max_ms=HOUR)
    now = wall_clock()
    stamps = {0: now, 10: now + 8 * HOUR, 20: now - 8 * HOUR, 30: 2**62, 40: now - 60_000}
    for number, stamp in stamps.items():
        rig.send_values([event(number) | {"t": now - 9 * HOUR}], timestamp=stamp)
    rig.catch_up()
    assert rig.forwarded() == list(stamps)
    for one in rig.output("events.errors"):
        number, original = json.loads(one.value())["n"], dict(one.headers()).get(TIMESTAMP)
        assert (original is None) == (number in (0, 40))
        assert int(original or one.timestamp()[1]) == stamps[number]


def test_a_record_without_a_key_is_rejected_where_a_compacted_topic_refuses_it(rig):
    rig.create(1, top=EXACTLY_ONCE)
    made_by_hand(rig, "events.errors", cleanup_policy="compact")
    rig.send_values([event(0)], key=b"k")
    rig.send_values([event(10)])
    rig.catch_up()
    assert rig.forwarded() == [0]
    assert "without a key" in reason_of(rejections(rig)[1])


@pytest.mark.parametrize("input", ["", BY_USER], ids=["direct", "repartitioned"])
def test_a_header_whose_name_is_no_text_stops_nothing(rig, input):
    by_header = '[queries.tagged]\nkind = "distinct"\nfield = "$headers.tag"\n'
    rig.create(1, body=DEFAULT_QUERIES + by_header, input=input)
    for value in (json.dumps(event(0)).encode(), b"{junk"):
        send_with_raw_header(rig.address, rig.topic, value, b"\xff\xfe")
    rig.send_values([event(10)])
    rig.catch_up()
    assert (rig.estimate("events"), rig.forwarded(), list(rejections(rig))) == (2, [0, 10], [1])
    assert rig.estimate("tagged") == 1


def test_a_socket_timeout_longer_than_a_transaction_works(rig):
    rig.create(1, top=EXACTLY_ONCE, kafka={"socket.timeout.ms": 30_000}).send(100)
    rig.catch_up()
    assert rig.forwarded() == rig.errors_sent


def test_acks_1_is_refused_before_anything_is_made(rig, streamgauge):
    rig.create(1, kafka={"acks": 1})
    for service in ("worker", "publisher"):
        assert "`acks` must be set to `all`" in streamgauge.run(service, rig.path, status=2).stderr
    assert f"{rig.name}.partials" not in rig.admin.list_topics(timeout=30).topics


def test_a_throttled_producer_makes_smaller_commits(rig, kafka_jars, caplog):
    quota = ("--alter", "--add-config", "producer_byte_rate=400000", "--entity-type", "clients")
    client = ("--entity-name", f"streamgauge-{rig.name}", "--bootstrap-server", rig.address)
    subprocess.run(java_tool("kafka.admin.ConfigCommand", *quota, *client), check=True)
    kafka = {"transaction.timeout.ms": 3000, "batch.size": 100_000}
    rig.create(1, top=EXACTLY_ONCE, interval="2s", kafka=kafka)
    numbers = range(0, 8000, 10)
    rig.send_values(padded(n, 9_000) for n in numbers)
    rig.catch_up(timeout=120)
    assert "commits now cover" in caplog.text
    assert (rig.estimate("events"), rig.forwarded()) == (800, list(numbers))
