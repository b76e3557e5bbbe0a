"""The header that a record gains on the repartition topic, after its own headers, and marks.

The header's key is `streamgauge.hop` and its value is one `TAG`: 34 bytes, little-endian. A mark is
a record with only that header, whose value is a `Mark` as MessagePack.
"""

import zlib
from collections.abc import Sequence
from contextlib import suppress
from itertools import repeat
from operator import length_hint

import msgspec
import numpy as np
from confluent_kafka import Message

from streamgauge.arrays import Ints, ints_of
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
from streamgauge.pipeline.names import TopicPartition
from streamgauge.worker.outbox import Outgoing

HEADER = "streamgauge.hop"
LATE = 1
PUBLISHED = 2
"""The event was forwarded before a `reset`."""
VOUCHED = 4
"""The input partition's clock had reached the event's time."""
MARK = 8
CUT = 16
"""The topic refused the record, of which only the start is left. It is rejected."""

_ABSENT = bytes(TAG.itemsize)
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
) -> list[bytes]:
    tags = np.empty(len(offsets), TAG)
    tags["version"], tags["flags"] = ORDERED if ordered else UNORDERED, flags
    tags["source"], tags["offset"] = source_id(tp), offsets
    tags["time"], tags["timestamp"] = times, timestamps
    encoded: list[bytes] = tags.view(f"V{TAG.itemsize}").tolist()
    return encoded


def cut_short(record: Outgoing) -> Outgoing | None:
    """The record without its own headers, and flagged. None for a mark."""
    tag = bytearray(record.headers[-1][1] or b"")
    if tag[1] & MARK:
        return None
    tag[1] |= CUT
    return record._replace(headers=[(HEADER, bytes(tag))])


def read_tags(headers: Sequence[Headers | None]) -> Tags:
    """A record that no worker wrote gets the version FOREIGN."""
    found = [own[-1][1] or b"" if own and own[-1][0] == HEADER else b"" for own in headers]
    if set(map(len, found)) != {TAG.itemsize}:
        found = [tag.ljust(len(_ABSENT), b"\0")[: len(_ABSENT)] for tag in found]
    tags = np.frombuffer(b"".join(found), TAG)
    if tags["version"].max() > ORDERED:
        raise NewerFormatError(
            "the repartition topic has a later release's records: upgrade Streamgauge"
        )
    return tags


def arrivals_of(tags: Tags) -> Arrivals:
    late, vouched = (tags["flags"] & flag > 0 for flag in (LATE, VOUCHED))
    return Arrivals(late, tags["source"].copy(), tags["offset"].copy(), vouched)


def read_records(
    messages: Sequence[Message], headers: Sequence[Headers | None], tags: Tags
) -> TaggedRecords:
    """`headers` and `tags` are those of the messages. A foreign record loses its value."""
    count = len(messages)
    values, keys = (objects(map(part, messages), count) for part in (Message.value, Message.key))
    foreign = tags["version"] == FOREIGN
    values[foreign] = None
    sizes = ints_of(map(len, messages), count) + RECORD_OVERHEAD
    sizes += ints_of(map(length_hint, keys), count)
    own = objects(repeat(None), count)
    if foreign.any() or set(map(len, filter(None, headers))) != {1}:
        own = objects((each[:-1] or None if each else None for each in headers), count)
        sizes += ints_of(map(_size_of_headers, own), count)
    offsets = np.fromiter(map(Message.offset, messages), np.int64, count)
    return TaggedRecords(tags, offsets, sizes, values, keys, own)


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
