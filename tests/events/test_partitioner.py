"""Keys go to the partitions that Kafka's Java producer would choose."""

import numpy as np
from confluent_kafka import Producer

from streamgauge.events.partitioner import murmur2, partition_of, partition_of_keys, record_keys
from streamgauge.kafka.reader import TopicReader
from tests.events.making import make_batch, pipeline_reading
from tests.rig.secured import pipeline_for_servers


def plain_murmur2(key):
    mask, multiplier = 2**32 - 1, 0x5BD1E995
    hashed = 0x9747B28C ^ len(key)
    in_words = len(key) // 4 * 4
    for at in range(0, in_words, 4):
        word = int.from_bytes(key[at : at + 4], "little") * multiplier & mask
        hashed = (hashed * multiplier ^ (word ^ word >> 24) * multiplier) & mask
    if key[in_words:]:
        hashed = (hashed ^ int.from_bytes(key[in_words:], "little")) * multiplier & mask
    hashed = (hashed ^ hashed >> 13) * multiplier & mask
    return hashed ^ hashed >> 15


def test_a_partition_is_chosen_by_murmur2_of_the_text(either_core):
    random = np.random.default_rng(1)
    keys = [random.bytes(size) for size in random.integers(0, 40, 300)]
    assert murmur2(keys).tolist() == [plain_murmur2(key) for key in keys]
    batch = make_batch(pipeline_reading("x"), [{"x": 42}, {"x": 42.0}, {"x": "42"}])
    partitions = partition_of(batch, ["x"], 1000)
    assert partitions.tolist() == [(plain_murmur2(b"42") & 0x7FFFFFFF) % 1000] * 3


def test_a_key_goes_where_kafkas_own_partitioner_sends_it(kafka, unique_name):
    pipeline = pipeline_for_servers({"bootstrap.servers": kafka.address})
    topic = kafka.create_topic(unique_name, 5)
    keys = [np.random.default_rng(size).bytes(size) for size in range(1, 60)]
    producer = Producer({"bootstrap.servers": kafka.address, "partitioner": "murmur2"})
    for key in keys:
        producer.produce(topic, b"", key)
    assert producer.flush(60) == 0
    with TopicReader(pipeline, topic) as reader:
        partitions = {record.key(): record.partition() for record in reader.backlog()}
    assert [partitions[key] for key in keys] == partition_of_keys(keys, 5).tolist()


def test_a_records_key_is_its_text_or_the_array_of_its_texts(either_core):
    events = [{"x": 1.5, "y": 'é"\n'}, {"y": True}, b"{broken", {"x": [1], "y": 10**30}]
    for size in (3, 4):
        batch = make_batch(pipeline_reading("x", "y"), events[:size])
        assert list(record_keys(batch, ["x"])) == [b"1.5", b"", b"", b"[1]"][:size]
        pairs = ['["1.5","é\\"\\n"]', '[null,"true"]', "[null,null]", f'["[1]","{10**30}"]']
        assert list(record_keys(batch, ["x", "y"])) == [pair.encode() for pair in pairs[:size]]
