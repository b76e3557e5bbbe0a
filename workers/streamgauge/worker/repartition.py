"""The header that a record gains on the repartition topic, after its own headers, and marks.

The header's key is `streamgauge.hop` and its value is one `TAG`: 34 bytes, little-endian. A mark is
a record with only that header, whose value is a `Mark` as MessagePack.
"""

import zlib
from collections.abc import Sequence
from contextlib import suppress
from operator import length_hint

import msgspec
import numpy as np

from streamgauge.arrays import Ints, ints_of
from streamgauge.byte_strings import Strings, sizes_of, struct_strings
from streamgauge.engine.ordering.marks import Mark
from streamgauge.engine.ordering.records import (
    FOREIGN,
    ORDERED,
    RECORD_OVERHEAD,
    TAG,
    UNORDERED,
    TaggedRecords,
    Tags,
    objects,
)
from streamgauge.engine.partition import Arrivals
from streamgauge.errors import NewerFormatError
from streamgauge.events.batch import Headers
from streamgauge.kafka.batch_producer import Outgoing
from streamgauge.kafka.header_columns import HeaderColumn, split_last, unless_empty
from streamgauge.kafka.messages import MessageColumns, Messages
from streamgauge.pipeline.names import TopicPartition

HEADER = "streamgauge.hop"
LATE = 1
PUBLISHED = 2
"""The event was forwarded before a `reset`."""
VOUCHED = 4
"""The input partition's clock had reached the event's time."""
MARK = 8
CUT = 16
"""The topic refused the record, of which only the start is left. It is rejected."""

_HEADER_OVERHEAD = 200
MARK_HEADERS: Headers = [(HEADER, bytes([ORDERED, MARK]).ljust(TAG.itemsize, b"\0"))]


def topic_id(topic: str) -> int:
    return zlib.crc32(topic.encode())


def source_id(tp: TopicPartition) -> int:
    return topic_id(tp.topic) << 32 | tp.partition


def source_tp(source: int, topics: Sequence[str]) -> TopicPartition:
    """The topic is empty if it is no longer among the inputs."""
    named = (topic for topic in topics if topic_id(topic) == source >> 32)
    return TopicPartition(next(named, ""), source & 0xFFFFFFFF)


def write_tags(
    tp: TopicPartition,
    offsets: Ints,
    times: Ints,
    timestamps: Ints,
    flags: Ints,
    *,
    ordered: bool = False,
) -> Strings:
    tags = np.empty(len(offsets), TAG)
    tags["version"], tags["flags"] = ORDERED if ordered else UNORDERED, flags
    tags["source"], tags["offset"] = source_id(tp), offsets
    tags["time"], tags["timestamp"] = times, timestamps
    return struct_strings(tags)


def cut_short(record: Outgoing) -> Outgoing | None:
    """The record without its own headers, and flagged. None for a mark."""
    tag = bytearray(record.headers[-1][1] or b"")
    if tag[1] & MARK:
        return None
    tag[1] |= CUT
    return record._replace(headers=[(HEADER, bytes(tag))])


def read_tags(headers: HeaderColumn) -> tuple[Tags, HeaderColumn]:
    """And the records' own headers. A record that no worker wrote gets the version FOREIGN."""
    own, found = split_last(headers, HEADER, TAG.itemsize)
    tags = np.frombuffer(found, TAG)
    if tags["version"].max() > ORDERED:
        raise NewerFormatError(
            "the repartition topic has a later release's records: upgrade Streamgauge"
        )
    return tags, own


def arrivals_of(tags: Tags) -> Arrivals:
    late, vouched = (tags["flags"] & flag > 0 for flag in (LATE, VOUCHED))
    return Arrivals(late, tags["source"].copy(), tags["offset"].copy(), vouched)


def without_tags(messages: Messages) -> tuple[MessageColumns, Tags]:
    tags, own = read_tags(messages.headers)
    untagged = (messages.values, messages.keys, own, messages.offsets, messages.timestamps)
    return MessageColumns(*untagged), tags


def read_records(messages: MessageColumns, tags: Tags) -> TaggedRecords:
    """Of messages `without_tags`. A foreign record loses its value."""
    count = len(tags)
    values, keys = objects(messages.values, count), objects(messages.keys, count)
    values[tags["version"] == FOREIGN] = None
    sizes = sizes_of(messages.values).clip(0) + sizes_of(messages.keys).clip(0) + RECORD_OVERHEAD
    own = np.full(count, None)
    if headers := unless_empty(messages.headers):
        own = objects(headers, count)
        sizes += ints_of(map(_size_of_headers, own), count)
    return TaggedRecords(tags, messages.offsets, sizes, values, keys, own)


def messages_of(records: TaggedRecords) -> MessageColumns:
    bodies = records.values.tolist(), records.keys.tolist(), records.headers.tolist()
    return MessageColumns(*bodies, records.offsets, records.tags["timestamp"])


def read_marks(records: TaggedRecords) -> dict[int, Mark]:
    """Those among the records, by offset. One that is malformed stays a record."""
    marks = {}
    for row in np.flatnonzero(records.tags["flags"] & MARK).tolist():
        with suppress(msgspec.DecodeError):
            mark = msgspec.msgpack.decode(records.values[row] or b"", type=Mark)
            marks[int(records.offsets[row])] = mark
    return marks


def _size_of_headers(headers: Headers | None) -> int:
    return sum(len(name) + length_hint(value) + _HEADER_OVERHEAD for name, value in headers or ())
