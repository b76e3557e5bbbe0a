"""Records of the repartition topic, undecoded, each with the tag that its source gave it."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Ints

FOREIGN, UNORDERED, ORDERED = range(3)
"""A tag's version: no worker wrote the record; it passes at once; it waits for marks."""

TAG = np.dtype(
    [
        ("version", "u1"),
        ("flags", "u1"),
        ("source", "<u8"),  # The CRC-32 of the input topic's name, above the partition's 32 bits.
        ("offset", "<i8"),
        ("time", "<i8"),  # The event's time.
        ("timestamp", "<i8"),  # The input record's.
    ]
)
RECORD_OVERHEAD = 120
"""Roughly the memory of a held record beyond its bytes."""

Tags = NDArray[np.void]
Objects = NDArray[np.object_]


class TaggedRecords(NamedTuple):
    """Columns with a row for each record."""

    tags: Tags
    offsets: Ints
    """In the repartition topic."""
    sizes: Ints
    """Roughly the memory that each takes."""
    values: Objects
    keys: Objects
    headers: Objects
    """Those that it had on the input, or None."""

    @classmethod
    def empty(cls) -> "TaggedRecords":
        numbers, nothing = np.empty(0, np.int64), objects((), 0)
        return cls(np.empty(0, TAG), numbers, numbers, nothing, nothing, nothing)

    @classmethod
    def concatenate(cls, parts: Sequence["TaggedRecords"]) -> "TaggedRecords":
        if len(parts) < 2:
            return parts[0] if parts else cls.empty()
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def rows(self) -> int:
        return len(self.tags)

    def take(self, which: Ints | Bools | slice) -> "TaggedRecords":
        columns: list[Any] = [column[which] for column in self]
        return TaggedRecords(*columns)


def objects(items: Iterable[object], count: int) -> Objects:
    return np.fromiter(items, np.object_, count)
