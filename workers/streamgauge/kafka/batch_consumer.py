"""A consumer of assigned partitions that gives its records by column."""

from collections.abc import Sequence
from itertools import compress, count, filterfalse, groupby, pairwise, starmap
from typing import NamedTuple

import numpy as np
from confluent_kafka import KafkaError, Message

from streamgauge.kafka.header_columns import PackedHeaders
from streamgauge.kafka.headers import RecordAddress
from streamgauge.kafka.messages import MessageColumns, MessageList, Messages
from streamgauge.kafka.offsets import PartitionOffset
from streamgauge.kafka.plugin import client_in_core, plugin_settings
from streamgauge.kafka.settings import Settings, new_consumer
from streamgauge.pipeline.locality import needs_order
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.sketches.core.ordering import spans

_OBJECTS_A_FETCH = 2048
"""Decoded together, in the processor's cache. About 8% faster than 1,024; 4,096 is no faster."""
_PACKED_A_FETCH, _MOST_PACKED = 8192, 32_768
"""A response to the default settings is mostly within the second, and so is decoded at once."""


class Run(NamedTuple):
    """The rows of a fetch that are consecutive records of one partition."""

    partition: int
    start: int
    stop: int


class FetchEvent(NamedTuple):
    """The end of a partition, or an error. One of the whole client has the partition -1."""

    partition: int
    offset: int
    error: KafkaError


class Fetch(NamedTuple):
    """Records and events of one topic."""

    topic: str
    entries: Sequence[Run | FetchEvent]
    """In order of arrival."""
    messages: Messages
    has_headers: bool = True
    """If not, its messages seem to have none."""

    @property
    def size(self) -> int:
        return sum(map(_size, self.entries))

    def keeping(self, entries: Sequence[Run | FetchEvent]) -> "Fetch":
        """With only these of its entries, or of their parts."""
        runs = np.array([one[1:] for one in entries if isinstance(one, Run)], np.int64)
        starts, stops = runs.reshape(-1, 2).T
        moved: list[Run | FetchEvent] = []
        row = 0
        for one in entries:
            if isinstance(one, Run):
                one = Run(one.partition, row, row + _size(one))
                row = one.stop
            moved.append(one)
        taken = self.messages.take(spans(starts, stops - starts))
        return self._replace(entries=moved, messages=taken)

    def split(self, size: int) -> tuple["Fetch", "Fetch"]:
        """Its first records and events, fewer than it has, and the others."""
        entries, at = list(self.entries), 0
        while size >= _size(entries[at]):
            size, at = size - _size(entries[at]), at + 1
        if size and isinstance(run := entries[at], Run):
            cut = run.start + size
            entries[at : at + 1], at = [run._replace(stop=cut), run._replace(start=cut)], at + 1
        return self.keeping(entries[:at]), self.keeping(entries[at:])


class BatchConsumer:
    """A consumer for `assign`. With the compiled core, it makes no object for a record."""

    def __init__(self, pipeline: PipelineSettings, overrides: Settings) -> None:
        plugin = plugin_settings(pipeline)
        self._consumer = new_consumer(pipeline, overrides | plugin)
        self._core = client_in_core(plugin)
        self._topics = pipeline.topics.consumed
        # A source that runs ahead of the others can be paused only between fetches.
        self._most_rows = _PACKED_A_FETCH if needs_order(pipeline) else _MOST_PACKED
        self.fetch_size = _PACKED_A_FETCH if self._core else _OBJECTS_A_FETCH
        """How many records are worth waiting for."""

    def assign(self, starts: list[PartitionOffset]) -> None:
        if self._core:
            for start in starts:
                self._core.claim(start.topic, start.partition)
        self._consumer.incremental_assign(starts)

    def unassign(self, tps: Sequence[TopicPartition]) -> None:
        self._consumer.incremental_unassign([PartitionOffset(*tp) for tp in tps])

    def poll(self, timeout: float, wanted: int, *, headers: bool) -> list[Fetch]:
        """Waits for so many records and events, and may give more.

        `headers` says whether they are needed. Finding that a record has none costs librdkafka a
        fifth of its time.
        """
        if self._core is None:
            return self._consume(wanted, timeout)
        fetches = self._consume(_OBJECTS_A_FETCH, 0)
        found = self._core.fetch(timeout, wanted, self._most_rows, headers)
        for topic, entries, columns, lost in found:
            values, keys, packed, offsets, stamps = columns
            losses = {row: RecordAddress(topic, number, offsets.item(row)) for row, number in lost}
            messages = MessageColumns(values, keys, PackedHeaders(packed), offsets, stamps, losses)
            fetches.append(Fetch(topic, list(map(_entry, entries)), messages, headers))
        return fetches

    def close(self) -> None:
        self._consumer.close()

    def _consume(self, wanted: int, timeout: float) -> list[Fetch]:
        messages = self._consumer.consume(wanted, timeout)
        if len(self._topics) == 1:
            return [_fetch_of(self._topics[0], messages)] if messages else []
        by_topic: dict[str, list[Message]] = {}
        for topic, of_topic in groupby(messages, Message.topic):
            by_topic.setdefault(topic or "", []).extend(of_topic)
        return list(starmap(_fetch_of, by_topic.items()))


def _fetch_of(topic: str, messages: list[Message]) -> Fetch:
    entries: list[Run | FetchEvent] = []
    has_events, rows = any(map(Message.error, messages)), 0
    events = list(compress(count(), map(Message.error, messages))) if has_events else []
    for previous, end in pairwise([-1, *events, len(messages)]):
        between = messages[previous + 1 : end] if events else messages
        for partition, run in groupby(map(Message.partition, between)):
            start, rows = rows, rows + len(list(run))
            entries.append(Run(partition or 0, start, rows))
        entries += map(_event_of, messages[end : end + 1])
    records = list(filterfalse(Message.error, messages)) if events else messages
    return Fetch(topic, entries, MessageList(records))


def _event_of(message: Message) -> FetchEvent:
    partition, error = message.partition() if message.topic() else None, message.error()
    assert error is not None
    return FetchEvent(-1 if partition is None else partition, message.offset() or 0, error)


def _entry(found: tuple[int, int, int] | tuple[int, int, int, str]) -> Run | FetchEvent:
    if len(found) == 3:
        return Run(*found)
    partition, offset, code, text = found
    return FetchEvent(partition, offset, KafkaError(code, text or None))


def _size(entry: Run | FetchEvent) -> int:
    return entry.stop - entry.start if isinstance(entry, Run) else 1
