"""From Kafka messages, through the engine, to outgoing records.

Messages are touched only by C-level `map` calls, and only for what the pipeline reads. Python
loops run over outgoing records alone.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import repeat
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from confluent_kafka import Message

from streamgauge.arrays import Ints, ints_of
from streamgauge.engine.kinds.kind import kind_of
from streamgauge.engine.ordering.records import (
    FOREIGN,
    ORDERED,
    RECORD_OVERHEAD,
    TaggedRecords,
    Tags,
)
from streamgauge.engine.partition import BatchOutcome, PartitionState
from streamgauge.engine.tables.pieces import Piece
from streamgauge.events.batch import Headers, Records, Rejection
from streamgauge.events.decoded import BatchSlice, ConcatenatedBatch, DecodedBatch
from streamgauge.events.decoder import Decoder
from streamgauge.events.partitioner import partition_of
from streamgauge.kafka.headers import all_headers, headers_of
from streamgauge.kafka.provenance import Provenance
from streamgauge.pipeline.locality import needs_order
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.worker import repartition
from streamgauge.worker.fetched import Fetched, OutputMode, RecordRun, Undecoded, offset_of
from streamgauge.worker.lead import Lead
from streamgauge.worker.outbox import Outgoing

_DECODED_TOGETHER = 2048
_RELEASED_TOGETHER = 16_384


class _Original(NamedTuple):
    """A record as it was on the input."""

    value: bytes | None
    key: bytes | None
    headers: Headers
    source: TopicPartition
    offset: int
    timestamp: int


_Originals = Callable[[Ints], Iterable[_Original | None]]
"""Of some rows of a batch. None for a record that was forwarded before a `reset`."""


class Processor:
    """The decoders and the output rules that all of a worker's agents share."""

    def __init__(self, pipeline: PipelineSettings) -> None:
        self._pipeline, self._topics = pipeline, pipeline.topics
        self._input_decoder = Decoder(pipeline)
        self._untimed_decoder = Decoder(pipeline, timed=False) if pipeline.repartitions else None
        keeps_events = any(kind_of(query).keeps_events for query in pipeline.queries.values())
        self._reads_records = pipeline.repartitions or keeps_events or bool(self._topics.events)
        self._ordered = needs_order(pipeline)
        self.target_partitions = 1
        """The repartition topic's count."""

    def decode(self, messages: Sequence[Message]) -> Fetched | Undecoded:
        """They are of one topic. Raises RegistryUnavailableError."""
        if self._untimed_decoder and messages[0].topic() == self._topics.repartition:
            return self._decode_repartitioned(messages, self._untimed_decoder)
        decoder = self._input_decoder
        records = Records(
            list(map(Message.value, messages)),
            _timestamps(messages),
            list(map(Message.key, messages)) if decoder.needs_keys else None,
            all_headers(messages) if decoder.needs_headers else None,
        )
        return Fetched(messages, decoder.decode(records), None, self._reads_records)

    def process(
        self, tp: TopicPartition, state: PartitionState, runs: Sequence[RecordRun], lead: Lead
    ) -> tuple[list[Outgoing], list[Piece]]:
        """The runs have the same output mode. The pieces belong in the next checkpoint.

        Raises RegistryUnavailableError.
        """
        mode = runs[0].mode
        decoded = [(run.fetched, run.rows) for run in runs if isinstance(run.fetched, Fetched)]
        if len(decoded) < len(runs) or state.reorder.held:
            return self._process_in_order(state, runs)
        batch = ConcatenatedBatch([BatchSlice(fetched.batch, rows) for fetched, rows in decoded])
        tagged = [fetched.tags[rows] for fetched, rows in decoded if fetched.tags is not None]
        tags = np.concatenate(tagged) if tagged else None
        arrivals = None if tags is None else repartition.arrivals_of(tags)
        outcome = state.process(batch, arrivals, tp.partition)

        def messages(rows: Ints) -> list[Message]:
            return [decoded[number][0].messages[row] for number, row in batch.locate(rows)]

        def originals(rows: Ints) -> Iterable[_Original | None]:
            if tags is None:
                return (_original(tp, message) for message in messages(rows))
            return self._originals(_tagged(messages(rows), tags[rows]), np.arange(len(rows)))

        outgoing = self._publications(batch, outcome, originals) if mode is OutputMode.ALL else []
        if not state.stage.has_queries and mode is not OutputMode.NONE and len(outcome.passed):
            passed, published = messages(outcome.passed), mode is OutputMode.REPARTITION_ONLY
            outgoing += self._repartitioned(tp, batch, outcome, passed, published)
            if self._ordered:
                nbytes = sum(map(len, passed)) + RECORD_OVERHEAD * len(passed)
                lead.add(batch.times[outcome.passed], nbytes)
        return outgoing, outcome.pieces

    def _decode_repartitioned(
        self, messages: Sequence[Message], decoder: Decoder
    ) -> Fetched | Undecoded:
        headers = all_headers(messages)
        tags = repartition.read_tags(headers)
        if tags["version"].max() == ORDERED:
            return Undecoded(repartition.read_records(messages, headers, tags))
        values = list(map(Message.value, messages))
        for foreign in np.flatnonzero(tags["version"] == FOREIGN).tolist():
            values[foreign] = None
        keys = list(map(Message.key, messages)) if decoder.needs_keys else None
        own = [(each or ())[:-1] for each in headers] if decoder.needs_headers else None
        batch = self._decode_tagged(decoder, values, tags, keys, own)
        return Fetched(messages, batch, tags, self._reads_records)

    def _process_in_order(
        self, state: PartitionState, runs: Sequence[RecordRun]
    ) -> tuple[list[Outgoing], list[Piece]]:
        """What these runs release has their output mode, whenever it arrived."""
        arrived = TaggedRecords.concatenate(list(map(_records_of, runs)))
        released = state.reorder.add(arrived, repartition.read_marks(arrived))
        outgoing, pieces = [], []
        for records in _in_parts(released, _RELEASED_TOGETHER):
            batch = self._decode_released(records)
            outcome = state.process(batch, repartition.arrivals_of(records.tags))
            pieces += outcome.pieces
            if runs[0].mode is OutputMode.ALL:
                outgoing += self._publications(batch, outcome, partial(self._originals, records))
        return outgoing, pieces

    def _decode_released(self, records: TaggedRecords) -> ConcatenatedBatch:
        decoder, slices = self._untimed_decoder, []
        assert decoder is not None
        for part in _in_parts(records, _DECODED_TOGETHER):
            keys = part.keys.tolist() if decoder.needs_keys else None
            headers = part.headers.tolist() if decoder.needs_headers else None
            batch = self._decode_tagged(decoder, part.values.tolist(), part.tags, keys, headers)
            slices.append(BatchSlice(batch, slice(0, part.rows)))
        return ConcatenatedBatch(slices)

    def _decode_tagged(
        self,
        decoder: Decoder,
        values: list[bytes | None],
        tags: Tags,
        keys: Sequence[bytes | None] | None,
        headers: Sequence[Headers | None] | None,
    ) -> DecodedBatch:
        cut = np.flatnonzero(tags["flags"] & repartition.CUT).tolist()
        for row in cut:
            values[row] = None
        batch = decoder.decode(Records(values, tags["time"].copy(), keys, headers))
        reason = f"cut short, since {self._topics.repartition} refuses a record of its size"
        rejected = sorted([*batch.rejected, *(Rejection(row, reason) for row in cut)])
        return replace(batch, rejected=rejected) if cut else batch

    def _originals(self, records: TaggedRecords, rows: Ints) -> Iterator[_Original | None]:
        tags, _, _, *bodies = records.take(rows)
        for tag, value, key, headers in zip(tags.tolist(), *bodies, strict=True):
            _, flags, source_id, offset, _, timestamp = tag
            source = repartition.source_tp(source_id, self._pipeline.input.topics)
            original = _Original(value, key, headers or (), source, offset, timestamp)
            yield None if flags & repartition.PUBLISHED else original

    def _publications(
        self, batch: ConcatenatedBatch, outcome: BatchOutcome, originals: _Originals
    ) -> list[Outgoing]:
        outgoing = []
        for name, rows in outcome.forwarded.items():
            outgoing += _copies(originals, self._topics.events[name], dict.fromkeys(rows.tolist()))
        return outgoing + _copies(originals, self._topics.rejected, dict(batch.rejected))

    def _repartitioned(
        self,
        tp: TopicPartition,
        batch: ConcatenatedBatch,
        outcome: BatchOutcome,
        messages: Sequence[Message],
        published: bool,
    ) -> list[Outgoing]:
        """`messages` are those that passed."""
        rows = outcome.passed
        targets = partition_of(batch, self._pipeline.input.key_paths, self.target_partitions)[rows]
        offsets = np.fromiter(map(Message.offset, messages), np.int64, len(rows))
        times, stamps = batch.times[rows], _timestamps(messages)
        flags = outcome.late[rows] * repartition.LATE + published * repartition.PUBLISHED
        flags += (times <= outcome.clocks[rows]) * repartition.VOUCHED
        tags = repartition.write_tags(tp, offsets, times, stamps, flags, ordered=self._ordered)
        topic, headers = self._topics.repartition, zip(repeat(repartition.HEADER), tags)
        return [
            Outgoing(topic, one.value(), one.key(), target, 0, [*headers_of(one), header])
            for one, target, header in zip(messages, targets.tolist(), headers, strict=True)
        ]


def _copies(originals: _Originals, topic: str, reasons: Mapping[int, str | None]) -> list[Outgoing]:
    """The records of these rows as they were on the input, with their provenance."""
    copies = []
    found = originals(ints_of(reasons, len(reasons))) if reasons else ()
    for one, reason in zip(found, reasons.values(), strict=True):
        if one is not None:
            headers = [*one.headers, *Provenance(*one.source, one.offset, reason).headers()]
            # A rejected record's own timestamp may be the very thing that is wrong with it.
            timestamp = max(one.timestamp, 0) if reason is None else 0
            copies.append(Outgoing(topic, one.value, one.key, -1, timestamp, headers))
    return copies


def _original(tp: TopicPartition, message: Message) -> _Original:
    position = (tp, offset_of(message), message.timestamp()[1])
    return _Original(message.value(), message.key(), headers_of(message), *position)


def _tagged(messages: Sequence[Message], tags: Tags) -> TaggedRecords:
    return repartition.read_records(messages, all_headers(messages), tags)


def _records_of(run: RecordRun) -> TaggedRecords:
    fetched, rows = run.fetched, run.rows
    if isinstance(fetched, Undecoded):
        return fetched.records.take(rows)
    assert fetched.tags is not None
    messages = [fetched.messages[row] for row in range(rows.start, rows.stop)]
    return _tagged(messages, fetched.tags[rows])


def _in_parts(records: TaggedRecords, rows: int) -> Iterator[TaggedRecords]:
    return (records.take(slice(start, start + rows)) for start in range(0, records.rows, rows))


def _timestamps(messages: Sequence[Message]) -> Ints:
    return ints_of(map(itemgetter(1), map(Message.timestamp, messages)), len(messages))
