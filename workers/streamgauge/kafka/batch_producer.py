"""A producer that takes its records by column."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat, starmap
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message

from streamgauge.arrays import Ints
from streamgauge.byte_strings import Strings, is_packed, packed, total_size
from streamgauge.events.batch import Headers
from streamgauge.kafka.header_columns import packed_headers, unless_empty
from streamgauge.kafka.messages import MessageColumns
from streamgauge.kafka.plugin import client_in_core, plugin_settings
from streamgauge.kafka.settings import Settings, new_producer
from streamgauge.pipeline.settings import PipelineSettings

_FLUSH_SECONDS = 15.0
_MOST_QUEUED = 20_000
"""More are added to no more than this. A longer queue takes memory, and leaves the cache."""
_QUEUED_TOGETHER = 2048
"""Between these, delivered records are freed, so that the next ones find that memory cached."""
_ADDED_OVERHEAD = {True: 16, False: 50}
"""For each added header, by whether its column is packed."""


class Outgoing(NamedTuple):
    """A record to produce. -1 leaves the partition to the key, and 0 the timestamp to the clock."""

    topic: str
    value: bytes | None
    key: bytes | None
    partition: int
    timestamp: int
    headers: Headers


@dataclass(frozen=True, slots=True)
class OutgoingBatch:
    """Copies of records for one topic. Iterating gives each as an `Outgoing`."""

    topic: str
    messages: MessageColumns
    partitions: Ints
    timestamps: Ints
    added: Sequence[tuple[str, Strings]]
    """The headers that follow their own: at least one."""

    def __len__(self) -> int:
        return len(self.partitions)

    def __getitem__(self, rows: slice) -> "OutgoingBatch":
        added = [(name, column[rows]) for name, column in self.added]
        places = self.partitions[rows], self.timestamps[rows]
        return OutgoingBatch(self.topic, self.messages[rows], *places, added)

    def __iter__(self) -> Iterator[Outgoing]:
        return starmap(Outgoing, self.rows())

    @property
    def nbytes(self) -> int:
        """Roughly its memory."""
        added = (total_size(s) + _ADDED_OVERHEAD[is_packed(s)] * len(s) for _, s in self.added)
        return self.messages.nbytes + sum(added)

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """The same as plain tuples, which cost less."""
        added = zip(*(zip(repeat(name), column) for name, column in self.added), strict=True)
        headers: Iterator[Headers] = map(list, added)
        if own := unless_empty(self.messages.headers):
            headers = ([*(first or ()), *then] for first, then in zip(own, added, strict=True))
        bodies = self.messages.values, self.messages.keys
        places = self.partitions.tolist(), self.timestamps.tolist()
        return zip(repeat(self.topic), *bodies, *places, headers)


OutgoingRecords = OutgoingBatch | Sequence[Outgoing]


class Undelivered(NamedTuple):
    """A report of a failure, which has no more than this to tell its record by."""

    error: KafkaError
    topic: str | None
    key: bytes | None
    value: bytes | None


class BatchProducer:
    """A producer that reports failures. With the compiled core, it makes no object for a record."""

    def __init__(self, pipeline: PipelineSettings, overrides: Settings) -> None:
        # The client must not refer to this object, or only the collector could end the two.
        failures: list[Undelivered] = []

        def note(error: KafkaError | None, message: Message) -> None:
            if error is not None:
                failures.append(Undelivered(error, message.topic(), message.key(), message.value()))

        reports = {"delivery.report.only.error": True, "on_delivery": note}
        plugin = plugin_settings(pipeline)
        self.client = new_producer(pipeline, overrides | reports | plugin)
        self._core = client_in_core(plugin)
        self._failures = failures
        self.queued = 0
        """How many records the last `write` got into the queue."""

    @property
    def failures(self) -> Sequence[Undelivered]:
        """So far. After one, the producer is of no further use."""
        reported = self._core.take_failures() if self._core else ()
        self._failures += (Undelivered(KafkaError(one[0]), *one[1:]) for one in reported)
        return self._failures

    def write(self, batches: Iterable[OutgoingRecords]) -> None:
        """Returns once all are delivered. Raises KafkaException."""
        self.queued = 0
        for batch in batches:
            before = self.queued
            while (start := self.queued - before) < len(batch):
                self.client.poll(0)
                if len(self.client) > _MOST_QUEUED:
                    self.flush()
                try:
                    self._queue(batch[start : start + _QUEUED_TOGETHER])
                except BufferError:
                    if not len(self.client):
                        raise KafkaException(KafkaError(KafkaError.MSG_SIZE_TOO_LARGE)) from None
                    self.flush()
        self.flush()
        if failures := self.failures:
            raise KafkaException(failures[0].error)

    def flush(self) -> None:
        """For as long as records get through."""
        left = len(self.client)
        while still := self.client.flush(_FLUSH_SECONDS):
            if still >= left:
                raise KafkaException(KafkaError(KafkaError._MSG_TIMED_OUT))
            left = still

    def _queue(self, batch: OutgoingRecords) -> None:
        """At least one record, unless it raises."""
        if not isinstance(batch, OutgoingBatch):
            return self._queue_each(batch)
        if self._core is None:
            return self._queue_each(batch.rows())
        messages = batch.messages
        columns = packed(messages.values), packed(messages.keys), packed_headers(messages.headers)
        added = [(name, packed(column)) for name, column in batch.added]
        packed_batch = (batch.topic, *columns, batch.partitions, batch.timestamps, added)
        stop = self._core.produce(packed_batch)
        self.queued += stop
        # confluent-kafka gets the record that was refused, and so says why in its own words.
        return self._queue_each(batch[stop : stop + 1].rows() if stop < len(batch) else ())

    def _queue_each(self, records: Iterable[tuple[Any, ...]]) -> None:
        produce: Any = self.client.produce
        queued = 0
        try:
            for topic, value, key, partition, timestamp, headers in records:
                produce(topic, value, key, partition, timestamp=timestamp, headers=headers)
                queued += 1
        finally:
            self.queued += queued
