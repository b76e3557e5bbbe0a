"""A publisher takes over from a compacted copy, and arrives where reading everything would."""

import json
from pathlib import Path

import pytest

from streamgauge.kafka.last_records import KeptRecord, LastRecords
from streamgauge.kafka.reader import TopicReader
from streamgauge.kafka.topic_creation import TopicSpec, ensure_topics
from streamgauge.kafka.topics import describe
from streamgauge.publisher.topic_copy import FAMILY, TopicCopy
from streamgauge.sketches.core.framing import unseal_struct
from streamgauge.store.topic_copies import CopyStore
from tests.rig.pipelines import EVENT_COUNT
from tests.rig.workers import PartitionOffset
from tests.servers.waiting import wait_until

FIXTURE = Path(__file__).parents[1] / "fixtures" / "topic_copies" / "last_records.v1.bin"
STORED = LastRecords(
    "topic-id",
    (9,),
    (
        (KeptRecord(0, 3, 1_700_000_000_000, b"events", b'{"estimate":3}', {}),),
        (KeptRecord(0, 7, 1_700_000_000_001, b'by/["a"]', None, {"streamgauge.read": b"3"}),),
    ),
)


@pytest.fixture
def records_read(monkeypatch):
    """The offsets that publishers have fetched."""
    fetched, poll = [], TopicReader.poll

    def counting(self, seconds):
        records = poll(self, seconds)
        fetched.extend(one.offset() for one in records)
        return records

    monkeypatch.setattr(TopicReader, "poll", counting)
    return fetched


class Copied:
    def __init__(self, rig):
        self.rig, self.name = rig.create(1), f"{rig.name}.estimates"
        self.store = CopyStore(rig.redis, rig.name, self.name)
        self.create()

    def create(self):
        self.topic = ensure_topics(self.rig.admin, {self.name: TopicSpec(1, {})})[self.name]

    def write(self, pairs):
        for key, value in pairs:
            self.rig.producer.produce(self.name, value, key)
        assert self.rig.producer.flush(60) == 0

    def read(self):
        copy = TopicCopy(self.rig.pipeline, self.rig.admin, self.rig.redis, self.name, 1)
        return copy.read(self.topic)

    def values(self):
        return {record.key: record.value for (record,) in self.read().keys}


@pytest.fixture
def copied(rig):
    topic = Copied(rig)
    topic.write([(b"still", b"old"), *((b"q/%d" % (n % 7), b"%d" % n) for n in range(6000))])
    topic.read()
    return topic


def test_only_what_follows_the_copy_is_read_and_the_result_is_that_of_a_full_read(
    copied, records_read
):
    copied.write([(b"q/1", None), (b"q/2", None), (b"other/1", None), (b"q/3", b"new")])
    resumed = copied.read()
    assert records_read == [6001, 6002, 6003, 6004]
    copied.rig.flush_redis()
    assert copied.read() == resumed
    values = {record.key: record.value for (record,) in resumed.keys}
    assert (values[b"still"], values[b"q/3"], values[b"q/0"]) == (b"old", b"new", b"5999")
    assert [key for key, value in values.items() if value is None] == [b"q/2", b"other/1"]


def test_keys_that_have_ended_take_no_room(copied):
    copied.write((b"q/s%d" % (n // 2), None if n % 2 else b"v") for n in range(6000))
    assert len(copied.read().keys) == 1 + 7 + 1


def test_a_copy_that_is_damaged_or_no_longer_fits_the_topic_is_not_believed(copied):
    whole = copied.values()
    head, data = copied.store.read()
    copied.store.replace(head, data[:-1])
    assert copied.values() == whole
    assert copied.store.read()[1] == data

    deleted = copied.rig.admin.delete_records([PartitionOffset(copied.name, 0, 1)])
    next(iter(deleted.values())).result()
    assert whole.keys() - copied.values().keys() == {b"still"}

    copied.rig.delete_topic(copied.name)
    copied.create()
    assert copied.values() == {}


def test_the_active_publisher_renews_the_copy_and_its_successor_repeats_nothing(rig, records_read):
    by_number = '[queries.each]\nkind = "count"\nby = "user"\n'
    rig.create(1, body=EVENT_COUNT + by_number).worker()
    publisher, name = rig.publisher(), f"{rig.name}.estimates"
    rig.send(100)
    rig.run_until_read(100)
    latest = rig.latest()
    rig.send_values([json.dumps(latest["events"]).encode()] * 6000, 0, name, key="events")
    store = CopyStore(rig.redis, rig.name, name)
    wait_until(lambda: publisher.probe_kafka() or store.read()[0])
    assert (
        unseal_struct(FAMILY, store.read()[1], LastRecords).topic_id
        == describe(rig.admin, [name])[name].id
    )

    published = len(rig.published())
    records_read.clear()
    successor = rig.replace_publisher()
    rig.run_until(lambda: successor.active)
    assert (records_read, len(rig.published()), rig.latest()) == ([], published, latest)


def test_the_stored_format_opens():
    assert unseal_struct(FAMILY, FIXTURE.read_bytes(), LastRecords) == STORED
