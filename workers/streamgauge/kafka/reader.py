"""Reading an output topic from its start, outside any consumer group."""

import logging
import time
from collections.abc import Iterator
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
    if (value := record.value()) is None:
        return None
    try:
        return msgspec.json.decode(value, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        _log.warning("ignoring offset %s of %s: %s", record.offset(), record.topic(), error)
        return None


class TopicReader:
    """A reader of one topic's committed records. Raises StreamgaugeError if it cannot read."""

    def __init__(self, pipeline: PipelineSettings, topic: str) -> None:
        self._topic = topic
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
        starts = [PartitionOffset(self._topic, each, OFFSET_BEGINNING) for each in found.partitions]
        self._consumer.assign(starts)
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close()

    def poll(self, seconds: float) -> list[Message]:
        records = []
        for record in self._consumer.consume(5_000, seconds):
            if (error := record.error()) is None:
                records.append(record)
            elif error.code() == KafkaError._PARTITION_EOF:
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
