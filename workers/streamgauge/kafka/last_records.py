"""The last records of each key of a topic, which can be brought up to date from where they end."""

from collections import deque
from collections.abc import Iterable

from confluent_kafka import Message
from confluent_kafka.admin import AdminClient
from msgspec import Struct

from streamgauge.kafka import offsets
from streamgauge.kafka.headers import headers_of
from streamgauge.kafka.reader import TopicReader
from streamgauge.kafka.topics import Topic
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings


class KeptRecord(Struct, frozen=True, array_like=True, gc=False):
    """One record of the topic. Of repeated headers the last counts."""

    partition: int
    offset: int
    timestamp: int
    key: bytes
    value: bytes | None
    headers: dict[str, bytes | None]


class LastRecords(Struct, frozen=True, array_like=True):
    """What compaction would leave of a topic's committed records below `ends`."""

    topic_id: str = ""
    ends: tuple[int, ...] = ()
    """By partition."""
    keys: tuple[tuple[KeptRecord, ...], ...] = ()
    """Each key's last few, in the order of the very last."""


def read_last_records(
    pipeline: PipelineSettings,
    admin: AdminClient,
    name: str,
    topic: Topic,
    earlier: LastRecords,
    most: int,
) -> LastRecords:
    """Reads only what came after `earlier`, if the log still fits that. Raises Kafka's errors."""
    tps = [TopicPartition(name, number) for number in range(len(earlier.ends))]
    if earlier.topic_id != topic.id or len(tps) > topic.partitions:
        earlier, tps = LastRecords(), []
    ends, starts = offsets.log_ends(admin, tps, stable=False), offsets.log_starts(admin, tps)
    if any(ends[tp] < end for tp, end in zip(tps, earlier.ends, strict=True)):
        earlier = LastRecords()
    fold = _Fold(most)
    for record in (record for records in earlier.keys for record in records):
        if record.offset >= starts[tps[record.partition]]:
            fold.add(record.key, record, record.value is None, record.partition)
    with TopicReader(pipeline, name, earlier.ends) as reader:
        for message in reader.backlog():
            fold.add(message.key() or b"", message, message.value() is None, message.partition())
        return LastRecords(topic.id, reader.ends, fold.result())


class _Fold:
    """Keeps the live keys, and the last tombstone among the keys that share a first part."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._last: dict[bytes, deque[Message | KeptRecord]] = {}
        self._ended: dict[tuple[bytes, int | None], tuple[bytes, object]] = {}

    def add(
        self, key: bytes, record: Message | KeptRecord, is_tombstone: bool, partition: int | None
    ) -> None:
        self._last[key] = records = self._last.pop(key, None) or deque(maxlen=self._most)
        records.append(record)
        if is_tombstone:
            family = key.partition(b"/")[0], partition
            ended, tombstone = self._ended.get(family, (key, None))
            if self._last[ended][-1] is tombstone:
                del self._last[ended]
            self._ended[family] = key, record

    def result(self) -> tuple[tuple[KeptRecord, ...], ...]:
        return tuple(tuple(_kept(records)) for records in self._last.values())


def _kept(records: Iterable[Message | KeptRecord]) -> Iterable[KeptRecord]:
    for one in records:
        if isinstance(one, KeptRecord):
            yield one
        else:
            position = one.partition() or 0, one.offset() or 0, one.timestamp()[1]
            yield KeptRecord(*position, one.key() or b"", one.value(), dict(headers_of(one)))
