"""Reading an output topic, outside any consumer group."""

import logging
import time
from collections.abc import Iterator, Sequence
from typing import Self, TypeVar

import msgspec
from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message

from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.offsets import PartitionOffset
from streamgauge.kafka.settings import new_consumer
from streamgauge.kafka.topics import TIMEOUT, BrokerUnavailableError
from streamgauge.pipeline.settings import PipelineSettings

S = TypeVar("S", bound=msgspec.Struct)

_log = logging.getLogger(__name__)


def decode(record: Message, kind: type[S]) -> S | None:
    """None for a tombstone, and for a record that someone else put on the topic."""
    return decode_value(record.value(), kind, record.topic(), record.offset())


def decode_value(
    value: bytes | None, kind: type[S], topic: str | None, offset: int | None
) -> S | None:
    if value is None:
        return None
    try:
        return msgspec.json.decode(value, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        _log.warning("ignoring offset %s of %s: %s", offset, topic, error)
        return None


class TopicReader:
    """A reader of one topic's committed records. Raises StreamgaugeError if it cannot read."""

    def __init__(self, pipeline: PipelineSettings, topic: str, starts: Sequence[int] = ()) -> None:
        """`starts` has an offset for each of the first partitions. The rest are read in full."""
        self._topic = topic
        self._offsets = dict(enumerate(starts))
        self._consumer = new_consumer(pipeline)
        self._unfinished: set[int | None] = set()

    def __enter__(self) -> Self:
        try:
            found = self._consumer.list_topics(self._topic, TIMEOUT).topics[self._topic]
        except KafkaException as failure:
            self._consumer.close()
            raise BrokerUnavailableError(f"Kafka did not answer: {failure.args[0].str()}") from None
        if found.error is not None:
            self._consumer.close()
            raise self._unreadable(found.error)
        self._unfinished = set(found.partitions)
        starts = ((n, self._offsets.get(n, OFFSET_BEGINNING)) for n in found.partitions)
        self._consumer.assign([PartitionOffset(self._topic, *start) for start in starts])
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close()

    @property
    def ends(self) -> tuple[int, ...]:
        """After `backlog`: by partition, the offset up to which every record has been given."""
        return tuple(offset for _, offset in sorted(self._offsets.items()))

    def poll(self, seconds: float) -> list[Message]:
        records = []
        for record in self._consumer.consume(5_000, seconds):
            if (error := record.error()) is None:
                records.append(record)
                self._offsets[record.partition() or 0] = (record.offset() or 0) + 1
            elif error.code() == KafkaError._PARTITION_EOF:
                self._offsets[record.partition() or 0] = record.offset() or 0
                self._unfinished.discard(record.partition())
            elif error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise self._unreadable(error)
        return records

    def backlog(self) -> Iterator[Message]:
        """Everything up to the end of each partition."""
        deadline = time.monotonic() + 3 * TIMEOUT
        while self._unfinished:
            if records := self.poll(0.05):
                yield from records
                deadline = time.monotonic() + 3 * TIMEOUT
            elif time.monotonic() > deadline:
                raise BrokerUnavailableError(f"Kafka stopped answering while reading {self._topic}")

    def _unreadable(self, error: KafkaError) -> StreamgaugeError:
        if error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            return BrokerUnavailableError(f"{self._topic} does not exist: start the publisher")
        return StreamgaugeError(f"cannot read {self._topic}: {error.str()}")
