"""From Kafka messages, through the engine, to outgoing records.

Records are handled by column, and only for what the pipeline reads.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamgauge.arrays import Ints
from streamgauge.byte_strings import Strings, total_size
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
from streamgauge.events.batch import Records, Rejection
from streamgauge.events.decoded import BatchSlice, ConcatenatedBatch, DecodedBatch
from streamgauge.events.decoder import Decoder
from streamgauge.events.partitioner import partition_of
from streamgauge.kafka.batch_producer import OutgoingBatch
from streamgauge.kafka.header_columns import unless_empty
from streamgauge.kafka.messages import MessageColumns, Messages
from streamgauge.pipeline.locality import needs_order
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.worker import repartition
from streamgauge.worker.copies import Originals, copies, of_input, of_repartitioned
from streamgauge.worker.fetched import Fetched, OutputMode, RecordRun, Undecoded
from streamgauge.worker.lead import Lead

_DECODED_TOGETHER = 2048
_RELEASED_TOGETHER = 16_384


class Processor:
    """The decoders and the output rules that all of a worker's agents share."""

    def __init__(self, pipeline: PipelineSettings) -> None:
        self._pipeline, self._topics = pipeline, pipeline.topics
        self._input_decoder = Decoder(pipeline)
        self._untimed_decoder = Decoder(pipeline, timed=False) if pipeline.repartitions else None
        keeps_events = any(kind_of(query).keeps_events for query in pipeline.queries.values())
        self._reads_records = pipeline.repartitions or keeps_events or bool(self._topics.events)
        self.reads_headers = self._reads_records or self._input_decoder.needs_headers
        """Whether it does so for more than the rejected records."""
        self._ordered = needs_order(pipeline)
        self.target_partitions = 1
        """The repartition topic's count."""

    def decode(self, topic: str, messages: Messages) -> Fetched | Undecoded:
        """Raises RegistryUnavailableError."""
        if not (self._untimed_decoder and topic == self._topics.repartition):
            batch = _decode(self._input_decoder, messages, messages.values, messages.timestamps)
            return Fetched(messages, batch, None, self._reads_records)
        messages, tags = repartition.without_tags(messages)
        if tags["version"].max() == ORDERED:
            return Undecoded(repartition.read_records(messages, tags))
        return Fetched(messages, self._decode_tagged(messages, tags), tags, self._reads_records)

    def process(
        self, tp: TopicPartition, state: PartitionState, runs: Sequence[RecordRun], lead: Lead
    ) -> tuple[list[OutgoingBatch], list[Piece]]:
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

        def messages_at(rows: Ints) -> MessageColumns:
            parts = zip(decoded, batch.split(rows), strict=True)
            return MessageColumns.joined([one.messages(at) for (one, _), at in parts if len(at)])

        def originals(rows: Ints) -> Originals:
            messages = messages_at(rows)
            if tags is None:
                return of_input(tp, rows, messages)
            return of_repartitioned(self._pipeline.input.topics, rows, messages, tags[rows])

        outgoing = []
        if mode is OutputMode.ALL:
            outgoing += copies(self._pipeline, outcome, batch.rejected, originals)
        if not state.stage.has_queries and mode is not OutputMode.NONE and len(outcome.passed):
            passed = messages_at(outcome.passed)
            published = mode is OutputMode.REPARTITION_ONLY
            outgoing.append(self._repartitioned(tp, batch, outcome, passed, published))
            if self._ordered:
                nbytes = total_size(passed.values) + RECORD_OVERHEAD * len(outcome.passed)
                lead.add(batch.times[outcome.passed], nbytes)
        return outgoing, outcome.pieces

    def _process_in_order(
        self, state: PartitionState, runs: Sequence[RecordRun]
    ) -> tuple[list[OutgoingBatch], list[Piece]]:
        """What these runs release has their output mode, whenever it arrived."""
        arrived = TaggedRecords.concatenate(list(map(_records_of, runs)))
        released = state.reorder.add(arrived, repartition.read_marks(arrived))
        outgoing, pieces = [], []
        for records in _in_parts(released, _RELEASED_TOGETHER):
            batch = ConcatenatedBatch(list(self._decode_released(records)))
            outcome = state.process(batch, repartition.arrivals_of(records.tags))
            pieces += outcome.pieces
            if runs[0].mode is OutputMode.ALL:
                originals = partial(self._originals, records)
                outgoing += copies(self._pipeline, outcome, batch.rejected, originals)
        return outgoing, pieces

    def _decode_released(self, records: TaggedRecords) -> Iterator[BatchSlice]:
        for part in _in_parts(records, _DECODED_TOGETHER):
            batch = self._decode_tagged(repartition.messages_of(part), part.tags)
            yield BatchSlice(batch, slice(0, part.rows))

    def _decode_tagged(self, messages: MessageColumns, tags: Tags) -> DecodedBatch:
        assert self._untimed_decoder is not None
        values, is_cut = messages.values, tags["flags"] & repartition.CUT > 0
        if (unread := is_cut | (tags["version"] == FOREIGN)).any():
            values = [None if skip else one for one, skip in zip(values, unread, strict=True)]
        batch = _decode(self._untimed_decoder, messages, values, tags["time"].copy())
        reason = f"cut short, since {self._topics.repartition} refuses a record of its size"
        cut = [Rejection(row, reason) for row in np.flatnonzero(is_cut).tolist()]
        return replace(batch, rejected=sorted([*batch.rejected, *cut])) if cut else batch

    def _originals(self, records: TaggedRecords, rows: Ints) -> Originals:
        some, topics = records.take(rows), self._pipeline.input.topics
        return of_repartitioned(topics, rows, repartition.messages_of(some), some.tags)

    def _repartitioned(
        self,
        tp: TopicPartition,
        batch: ConcatenatedBatch,
        outcome: BatchOutcome,
        messages: MessageColumns,
        published: bool,
    ) -> OutgoingBatch:
        """`messages` are those that passed."""
        rows = outcome.passed
        targets = partition_of(batch, self._pipeline.input.key_paths, self.target_partitions)[rows]
        times = batch.times[rows]
        flags = outcome.late[rows] * repartition.LATE + published * repartition.PUBLISHED
        flags += (times <= outcome.clocks[rows]) * repartition.VOUCHED
        columns = (messages.offsets, times, messages.timestamps, flags)
        added = [(repartition.HEADER, repartition.write_tags(tp, *columns, ordered=self._ordered))]
        return OutgoingBatch(
            self._topics.repartition, messages, targets, np.zeros_like(rows), added
        )


def _decode(decoder: Decoder, messages: Messages, values: Strings, stamps: Ints) -> DecodedBatch:
    keys = messages.keys if decoder.needs_keys else None
    headers = unless_empty(messages.headers) if decoder.needs_headers else None
    return decoder.decode(Records(values, stamps, keys, headers))


def _records_of(run: RecordRun) -> TaggedRecords:
    fetched, rows = run.fetched, run.rows
    if isinstance(fetched, Undecoded):
        return fetched.records.take(rows)
    assert fetched.tags is not None
    messages = fetched.messages(np.arange(rows.start, rows.stop))
    return repartition.read_records(messages, fetched.tags[rows])


def _in_parts(records: TaggedRecords, rows: int) -> Iterator[TaggedRecords]:
    return (records.take(slice(start, start + rows)) for start in range(0, records.rows, rows))
