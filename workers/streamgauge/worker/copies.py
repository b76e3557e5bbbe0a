"""The copies of input records that are forwarded or rejected."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamgauge.arrays import Ints, ints_of
from streamgauge.engine.ordering.records import Tags
from streamgauge.engine.partition import BatchOutcome
from streamgauge.events.batch import Rejection
from streamgauge.kafka.batch_producer import OutgoingBatch
from streamgauge.kafka.messages import MessageColumns
from streamgauge.kafka.provenance import provenance_columns
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.worker import repartition


class Originals(NamedTuple):
    """Records as they were on the input."""

    rows: Ints
    """Those of the wanted rows that are here. A record forwarded before a `reset` is not."""
    messages: MessageColumns
    sources: Sequence[TopicPartition]
    source_of: Ints
    """For each record, an index into `sources`."""


FindOriginals = Callable[[Ints], Originals]
"""Of some rows of a batch, ascending."""


def of_input(tp: TopicPartition, rows: Ints, messages: MessageColumns) -> Originals:
    return Originals(rows, messages, [tp], np.zeros(len(rows), np.int64))


def of_repartitioned(
    topics: Sequence[str], rows: Ints, messages: MessageColumns, tags: Tags
) -> Originals:
    """`messages` are those of the rows, with only their own headers."""
    unpublished = np.flatnonzero(tags["flags"] & repartition.PUBLISHED == 0)
    if len(unpublished) < len(rows):
        rows, messages, tags = rows[unpublished], messages.take(unpublished), tags[unpublished]
    ids, source_of = np.unique(tags["source"], return_inverse=True)
    sources = [repartition.source_tp(source, topics) for source in ids.tolist()]
    bodies = messages.values, messages.keys, messages.headers
    as_input = MessageColumns(*bodies, tags["offset"].copy(), tags["timestamp"].copy())
    return Originals(rows, as_input, sources, source_of)


def copies(
    pipeline: PipelineSettings,
    outcome: BatchOutcome,
    rejected: Sequence[Rejection],
    find: FindOriginals,
) -> list[OutgoingBatch]:
    topics = pipeline.topics
    batches = [_copied(topics.events[name], find(rows)) for name, rows in outcome.forwarded.items()]
    if reasons := dict(rejected):
        batches.append(_copied(topics.rejected, find(ints_of(reasons, len(reasons))), reasons))
    return list(filter(len, batches))


def _copied(
    topic: str, found: Originals, reasons: Mapping[int, str] | None = None
) -> OutgoingBatch:
    messages, size = found.messages, len(found.rows)
    why = None if reasons is None else [reasons[row] for row in found.rows.tolist()]
    added = provenance_columns(found.sources, found.source_of, messages.offsets, why)
    # A rejected record's own timestamp may be the very thing that is wrong with it.
    stamps = np.maximum(messages.timestamps, 0) if reasons is None else np.zeros(size, np.int64)
    return OutgoingBatch(topic, messages, np.full(size, -1), stamps, added)
