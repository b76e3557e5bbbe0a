"""Fetching and producing by column, with the compiled core and without it."""

import random
from collections import defaultdict
from contextlib import closing

import numpy as np
import pytest
from confluent_kafka import KafkaError, KafkaException
from msgspec.structs import replace

from streamgauge import compiled
from streamgauge.byte_strings import is_packed
from streamgauge.kafka.batch_consumer import BatchConsumer, Fetch, FetchEvent, Run
from streamgauge.kafka.batch_producer import BatchProducer, OutgoingBatch
from streamgauge.kafka.messages import MessageColumns
from streamgauge.kafka.offsets import PartitionOffset
from streamgauge.kafka.plugin import plugin_settings
from streamgauge.kafka.topic_creation import TopicSpec, ensure_topics
from streamgauge.pipeline.names import TopicPartition
from tests.rig.workers import read_all
from tests.servers.waiting import wait_until

PARTS = [None, b"", b"\0", b"\xff" * 300, b"text"]
HEADERS = [None, [("a", None)], [("é", b""), ("", b"\0"), ("é", b"again")]]
STAMP = 1_700_000_000_000


def batch_of(topic, values, keys=None, headers=None, partitions=0):
    size, nothing = len(values), [None] * len(values)
    rows = np.arange(size)
    messages = MessageColumns(values, keys or nothing, headers or nothing, rows, rows)
    added = [("row", [b"%d" % row for row in range(size)])]
    return OutgoingBatch(topic, messages, rows * 0 + partitions, STAMP + rows, added)


def awkward_batch(topic, size=3000):
    rng = random.Random(size)
    columns = ([rng.choice(pool) for _ in range(size)] for pool in (PARTS, PARTS, HEADERS))
    return batch_of(topic, *columns, partitions=np.arange(size) % 2)


def by_partition(records):
    found = defaultdict(list)
    for topic, value, key, partition, timestamp, headers in records:
        found[topic, partition].append((value, key, timestamp, headers))
    return found


def fetch_to_the_ends(consumer, ends):
    """The records as `Outgoing` has them, and their offsets."""
    records, offsets = [], defaultdict(list)

    def poll():
        for topic, entries, messages, _ in consumer.poll(0.01, 1000, headers=True):
            columns = messages.values, messages.keys, messages.timestamps, messages.headers
            assert is_packed(messages.values) == compiled.in_use or not len(messages.values)
            rows = list(zip(*columns, strict=True))
            for entry in entries:
                if isinstance(entry, Run):
                    run = slice(entry.start, entry.stop)
                    records.extend((topic, *r[:2], entry.partition, *r[2:]) for r in rows[run])
                    offsets[topic, entry.partition] += messages.offsets[run].tolist()
                elif entry.error.code() == KafkaError._PARTITION_EOF:
                    assert ends.pop((topic, entry.partition)) == entry.offset
        return not ends

    wait_until(poll)
    return records, offsets


def test_awkward_records_are_produced_as_they_are(rig, either_core):
    rig.create(2, config={"retention.ms": "-1"}, kafka={"queue.buffering.max.kbytes": 64})
    batch = awkward_batch(rig.topic)
    BatchProducer(rig.pipeline, {}).write([batch, list(batch)[:5]])
    stored = (
        (m.topic(), m.value(), m.key(), m.partition(), m.timestamp()[1], m.headers())
        for m in read_all(rig.address, rig.topic)
    )
    assert by_partition(stored) == by_partition([*batch, *list(batch)[:5]])


def test_committed_records_of_several_topics_are_fetched_as_they_are(rig, either_core):
    topics = [rig.topic, f"{rig.topic}-other"]
    ensure_topics(rig.admin, dict.fromkeys(topics, TopicSpec(2, {"retention.ms": "-1"})))
    rig.configure(topic=topics)
    batches = list(map(awkward_batch, topics))
    producer = BatchProducer(rig.pipeline, {"transactional.id": rig.name})
    producer.client.init_transactions(60)
    for end in (producer.client.abort_transaction, producer.client.commit_transaction):
        producer.client.begin_transaction()
        producer.write(batches)
        end(60)
    tps = [(topic, partition) for topic in topics for partition in (0, 1)]
    with closing(BatchConsumer(rig.pipeline, {})) as consumer:
        consumer.assign([PartitionOffset(*tp, 0) for tp in tps])
        records, offsets = fetch_to_the_ends(consumer, dict.fromkeys(tps, 3002))
    assert by_partition(records) == by_partition([*batches[0], *batches[1]])
    assert offsets == {tp: list(range(1501, 3001)) for tp in tps}


def test_a_partition_that_is_assigned_again_at_once_gives_all_from_its_new_start(rig, either_core):
    rig.create(1, kafka={"fetch.wait.max.ms": 5}).send(2000)
    tp = TopicPartition(rig.topic, 0)
    with closing(BatchConsumer(rig.pipeline, {})) as consumer:
        for start in range(1990, 0, -200):
            consumer.assign([PartitionOffset(*tp, 1995)])
            consumer.poll(start % 3 / 500, 1, headers=False)
            consumer.unassign([tp])
            consumer.assign([PartitionOffset(*tp, start)])
            assert fetch_to_the_ends(consumer, {tp: 2000})[1] == {tp: list(range(start, 2000))}
            consumer.unassign([tp])


@pytest.mark.parametrize(
    ("row", "partition", "size", "code"),
    [(1, 5, 1, KafkaError._UNKNOWN_PARTITION), (3000, 0, 2000, KafkaError.MSG_SIZE_TOO_LARGE)],
)
def test_a_record_that_cannot_be_queued_ends_a_write(rig, either_core, row, partition, size, code):
    rig.create(1, kafka={"message.max.bytes": 1000})
    producer = BatchProducer(rig.pipeline, {})
    producer.client.list_topics(rig.topic, 60)
    values, partitions = [*[b"a"] * row, b"b" * size, b"c"], [*[0] * row, partition, 0]
    with pytest.raises(KafkaException) as raised:
        producer.write([batch_of(rig.topic, values, partitions=partitions)])
    producer.flush()
    assert (raised.value.args[0].code(), producer.queued, producer.failures) == (code, row, [])


def test_a_record_that_the_broker_refuses_is_reported_once(rig, either_core):
    rig.create(2, config={"max.message.bytes": "500"})
    large = random.Random(0).randbytes(1000)
    batch = batch_of(rig.topic, [b"small", large], [b"a", b"b"], partitions=np.arange(2))
    producer = BatchProducer(rig.pipeline, {})
    with pytest.raises(KafkaException):
        producer.write([batch])
    assert producer.failures == [(KafkaError.MSG_SIZE_TOO_LARGE, rig.topic, b"b", large)]


def test_a_fenced_producers_write_fails(rig, either_core):
    rig.create(2, config={"retention.ms": "-1"})
    fenced, successor = (BatchProducer(rig.pipeline, {"transactional.id": rig.name}) for _ in "ab")
    fenced.client.init_transactions(60)
    fenced.client.begin_transaction()
    fenced.write([batch_of(rig.topic, [b"first"])])
    successor.client.init_transactions(60)
    with pytest.raises(KafkaException):
        fenced.write([awkward_batch(rig.topic)] * 5)
    assert list(read_all(rig.address, rig.topic)) == []


def test_the_core_refuses_a_client_that_is_closed(rig, core):
    rig.create(1).send(100)
    consumer = BatchConsumer(rig.pipeline, {})
    consumer.assign([PartitionOffset(rig.topic, 0, 0)])
    wait_until(lambda: consumer.poll(0.01, 1, headers=True))
    consumer.close()
    with pytest.raises(RuntimeError, match="closed"):
        consumer.assign([PartitionOffset(rig.topic, 0, 0)])


def test_the_users_own_plugins_are_kept(rig, core):
    pipeline = replace(rig.create(1).pipeline, kafka={"plugin.library.paths": "a;b"})
    ours, *theirs = plugin_settings(pipeline)["plugin.library.paths"].split(";")
    assert ("_core" in ours, theirs) == (True, ["a", "b"])


@pytest.mark.parametrize("size", range(1, 7))
def test_a_fetch_is_split_anywhere_without_losing_or_moving_anything(size):
    end = FetchEvent(0, 3, KafkaError(KafkaError._PARTITION_EOF))
    messages = batch_of("topic", [b"%d" % row for row in range(5)]).messages
    fetch = Fetch("topic", [Run(0, 0, 3), end, end, Run(1, 3, 5)], messages)

    def flat(part):
        values = part.messages.values
        for one in part.entries:
            is_run = isinstance(one, Run)
            yield from [(one[0], v) for v in values[one.start : one.stop]] if is_run else [one]

    first, rest = fetch.split(size)
    assert (first.size, rest.size) == (size, 7 - size)
    assert [*flat(first), *flat(rest)] == list(flat(fetch))
