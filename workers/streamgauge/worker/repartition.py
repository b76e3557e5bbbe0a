"""The header that a record gains on the repartition topic, after its own headers.

Its key is `streamgauge.hop` and its value is one `_LAYOUT`: 34 bytes, little-endian.
"""

import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Ints
from streamgauge.engine.partition import Arrivals
from streamgauge.errors import NewerFormatError
from streamgauge.events.batch import Headers
from streamgauge.pipeline.names import TopicPartition

HEADER = "streamgauge.hop"
LATE = 1
PUBLISHED = 2
"""The event was forwarded before a `reset`."""
VOUCHED = 4
"""The input partition's clock had reached the event's time."""

_VERSION = 1
_LAYOUT = np.dtype(
    [
        ("version", "u1"),
        ("flags", "u1"),
        ("source", "<u8"),  # The CRC-32 of the input topic's name, above the partition's 32 bits.
        ("offset", "<i8"),
        ("time", "<i8"),  # The event's time.
        ("timestamp", "<i8"),  # The input record's.
    ]
)
_ABSENT = bytes(_LAYOUT.itemsize)

Tags = NDArray[np.void]


def source_id(tp: TopicPartition) -> int:
    return zlib.crc32(tp.topic.encode()) << 32 | tp.partition


def source_tp(source: int, topics: Sequence[str]) -> TopicPartition:
    """The topic is empty if it is no longer among the inputs."""
    named = (topic for topic in topics if zlib.crc32(topic.encode()) == source >> 32)
    return TopicPartition(next(named, ""), source & 0xFFFFFFFF)


def write_tags(
    tp: TopicPartition, offsets: Ints, times: Ints, timestamps: Ints, flags: Ints
) -> list[bytes]:
    tags = np.empty(len(offsets), _LAYOUT)
    tags["version"], tags["flags"] = _VERSION, flags
    tags["source"], tags["offset"] = source_id(tp), offsets
    tags["time"], tags["timestamp"] = times, timestamps
    encoded: list[bytes] = tags.view(f"V{_LAYOUT.itemsize}").tolist()
    return encoded


def read_tags(headers: Sequence[Headers | None]) -> Tags:
    """A record that no worker wrote gets version 0."""
    found = [own[-1][1] or b"" if own and own[-1][0] == HEADER else b"" for own in headers]
    if set(map(len, found)) != {_LAYOUT.itemsize}:
        found = [tag.ljust(len(_ABSENT), b"\0")[: len(_ABSENT)] for tag in found]
    tags = np.frombuffer(b"".join(found), _LAYOUT)
    if tags["version"].max() > _VERSION:
        raise NewerFormatError(
            "the repartition topic has a later release's records: upgrade Streamgauge"
        )
    return tags


def arrivals_of(tags: Tags) -> Arrivals:
    late, vouched = (tags["flags"] & flag > 0 for flag in (LATE, VOUCHED))
    return Arrivals(late, tags["source"].copy(), tags["offset"].copy(), vouched)
