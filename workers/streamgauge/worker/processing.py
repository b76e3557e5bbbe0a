"""From Kafka messages, through the engine, to outgoing records.

Messages are touched only by C-level `map` calls, and only for what the pipeline reads. Python
loops run over outgoing records alone.
"""

from collections.abc import Sequence
from itertools import repeat
from operator import itemgetter
from typing import NamedTuple, cast

import numpy as np
from confluent_kafka import Message

from streamgauge.arrays import Ints, ints_of
from streamgauge.engine.kinds.kind import kind_of
from streamgauge.engine.partition import BatchOutcome, PartitionState
from streamgauge.engine.tables.pieces import Piece
from streamgauge.events.batch import Headers, Records
from streamgauge.events.decoded import BatchSlice, ConcatenatedBatch
from streamgauge.events.decoder import Decoder
from streamgauge.events.partitioner import partition_of
from streamgauge.kafka.provenance import Provenance
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import Pipeline
from streamgauge.worker import repartition
from streamgauge.worker.fetched import Fetched, OutputMode, RecordRun, offset_of
from streamgauge.worker.outbox import Outgoing


class _Processed(NamedTuple):
    """Consecutive records of one partition, and what became of them."""

    tp: TopicPartition
    runs: Sequence[RecordRun]
    tags: repartition.Tags | None
    batch: ConcatenatedBatch
    outcome: BatchOutcome

    def messages(self, rows: Ints) -> list[Message]:
        return [self.runs[number].fetched.messages[row] for number, row in self.batch.locate(rows)]


class Processor:
    """The decoders and the output rules that all of a worker's agents share."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._topics = pipeline, pipeline.topics
        self._input_decoder = Decoder(pipeline)
        self._untimed_decoder = Decoder(pipeline, timed=False) if pipeline.repartitions else None
        keeps_events = any(kind_of(query).keeps_events for query in pipeline.queries.values())
        self._reads_records = pipeline.repartitions or keeps_events or bool(self._topics.events)
        self.target_partitions = 1
        """The repartition topic's count."""

    def decode(self, messages: Sequence[Message]) -> Fetched:
        """They are of one topic. Raises RegistryUnavailableError."""
        if self._untimed_decoder and messages[0].topic() == self._topics.repartition:
            return self._decode_repartitioned(messages, self._untimed_decoder)
        decoder = self._input_decoder
        records = Records(
            list(map(Message.value, messages)),
            _timestamps(messages),
            list(map(Message.key, messages)) if decoder.needs_keys else None,
            _headers(messages) if decoder.needs_headers else None,
        )
        return Fetched(messages, decoder.decode(records), None, self._reads_records)

    def process(
        self, tp: TopicPartition, state: PartitionState, runs: Sequence[RecordRun]
    ) -> tuple[list[Outgoing], list[Piece]]:
        """The runs have the same output mode. The pieces belong in the next checkpoint."""
        batch = ConcatenatedBatch([BatchSlice(run.fetched.batch, run.rows) for run in runs])
        tags = arrivals = None
        if tagged := [run.fetched.tags[run.rows] for run in runs if run.fetched.tags is not None]:
            tags = np.concatenate(tagged)
            arrivals = repartition.arrivals_of(tags)
        done = _Processed(tp, runs, tags, batch, state.process(batch, arrivals, tp.partition))
        mode = runs[0].mode
        outgoing = self._publications(done) if mode is OutputMode.ALL else []
        if not state.stage.has_queries and mode is not OutputMode.NONE:
            outgoing += self._repartitioned(done, published=mode is OutputMode.REPARTITION_ONLY)
        return outgoing, done.outcome.pieces

    def _decode_repartitioned(self, messages: Sequence[Message], decoder: Decoder) -> Fetched:
        headers = _headers(messages)
        tags = repartition.read_tags(headers)
        values = list(map(Message.value, messages))
        for foreign in np.flatnonzero(tags["version"] == 0).tolist():
            values[foreign] = None
        keys = list(map(Message.key, messages)) if decoder.needs_keys else None
        own = [(each or ())[:-1] for each in headers] if decoder.needs_headers else None
        batch = decoder.decode(Records(values, tags["time"].copy(), keys, own))
        return Fetched(messages, batch, tags, self._reads_records)

    def _publications(self, done: _Processed) -> list[Outgoing]:
        outgoing = []
        for name, rows in done.outcome.forwarded.items():
            topic = self._topics.events[name]
            outgoing += self._copies(done, topic, dict.fromkeys(rows.tolist()))
        reasons: dict[int, str | None] = dict(done.batch.rejected)
        return outgoing + self._copies(done, self._topics.rejected, reasons)

    def _copies(
        self, done: _Processed, topic: str, reasons: dict[int, str | None]
    ) -> list[Outgoing]:
        """The records of these rows as they were on the input, with their provenance."""
        copies = []
        messages = done.messages(ints_of(reasons, len(reasons))) if reasons else []
        for message, (row, reason) in zip(messages, reasons.items(), strict=True):
            headers = _own_headers(message)
            if done.tags is None:
                source, offset, timestamp = done.tp, offset_of(message), message.timestamp()[1]
            else:
                _, flags, source_id, offset, _, timestamp = done.tags[row].item()
                if flags & repartition.PUBLISHED:
                    continue
                source = repartition.source_tp(source_id, self._pipeline.input.topics)
                headers = headers[:-1]
            headers += Provenance(*source, offset, reason).headers()
            # A rejected record's own timestamp may be the very thing that is wrong with it.
            timestamp = max(timestamp, 0) if reason is None else 0
            copies.append(Outgoing(topic, message.value(), message.key(), -1, timestamp, headers))
        return copies

    def _repartitioned(self, done: _Processed, published: bool) -> list[Outgoing]:
        rows, batch = done.outcome.passed, done.batch
        if not len(rows):
            return []
        targets = partition_of(batch, self._pipeline.input.key_paths, self.target_partitions)[rows]
        messages = done.messages(rows)
        offsets = np.fromiter(map(Message.offset, messages), np.int64, len(rows))
        times, outcome = batch.times[rows], done.outcome
        flags = outcome.late[rows] * repartition.LATE + published * repartition.PUBLISHED
        flags += (times <= outcome.clocks[rows]) * repartition.VOUCHED
        tags = repartition.write_tags(done.tp, offsets, times, _timestamps(messages), flags)
        topic, headers = self._topics.repartition, zip(repeat(repartition.HEADER), tags)
        return [
            Outgoing(topic, one.value(), one.key(), target, 0, [*_own_headers(one), header])
            for one, target, header in zip(messages, targets.tolist(), headers, strict=True)
        ]


def _timestamps(messages: Sequence[Message]) -> Ints:
    return ints_of(map(itemgetter(1), map(Message.timestamp, messages)), len(messages))


def _headers(messages: Sequence[Message]) -> list[Headers | None]:
    return cast(list[Headers | None], list(map(Message.headers, messages)))


def _own_headers(message: Message) -> list[tuple[str, bytes | None]]:
    return list(cast(Headers | None, message.headers()) or ())
