"""The interface between bytes and columns: `Records` go in, a `Batch` of `Column`s comes out.

Every array has one entry for each record, so one array of row numbers selects from all of them.
What a record decodes to never depends on its neighbours.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from streamgauge import compiled
from streamgauge.arrays import Bools, Ints
from streamgauge.byte_strings import Strings, is_packed
from streamgauge.events.columns import Column
from streamgauge.events.field_columns import Columns
from streamgauge.pipeline.fields import Arrays

Headers = Sequence[tuple[str, bytes | None]]


@dataclass(frozen=True, slots=True)
class Records:
    """Raw records in log order. Keys and headers are needed only if a field is read from them."""

    values: Sequence[bytes | None]
    timestamps: Ints
    """Milliseconds since 1970; -1 where the record has none."""
    keys: Sequence[bytes | None] | None = None
    headers: Sequence[Headers | None] | None = None

    def __len__(self) -> int:
        return len(self.values)


def header_values(records: Records, name: str) -> Strings | None:
    """Of headers with one name the last counts, as in Kafka's own clients.

    None if it is plain that no record has one. Packed headers have their bytes as `strings`.
    """
    if records.headers is None:
        return None
    if is_packed(strings := getattr(records.headers, "strings", None)):
        return compiled.kafka.header_values(strings, name)
    return [dict(headers).get(name) if headers else None for headers in records.headers]


class Rejection(NamedTuple):
    """A record that cannot be used, and why."""

    row: int
    reason: str


class Batch(Protocol):
    """A batch of decoded records. Each row is usable, rejected or a tombstone."""

    @property
    def usable(self) -> Bools: ...

    @property
    def rejected(self) -> Sequence[Rejection]:
        """In row order."""

    @property
    def times(self) -> Ints:
        """Event time in milliseconds since 1970. Meaningless where the row is not usable."""

    @property
    def columns(self) -> Columns: ...

    def column(self, *paths: str) -> Column:
        """A field that the pipeline names, or a tuple of them. Missing in unusable rows."""

    def field_names(self, row: int) -> list[str]:
        """The paths that one usable record has, null or not. Slow: for naming mistakes only."""

    def event_text(self, rows: Ints) -> list[str]:
        """Usable events, in full, as text to show to users: JSON, or the line of a text format."""


class ElementBatch:
    """A `Batch` that has an event once for each of its elements in the last of some arrays."""

    rejected = ()

    def __init__(self, batch: Batch, arrays: Arrays) -> None:
        self._batch = batch
        self.columns = batch.columns.at(arrays)
        self.events = self.columns.events
        self.usable = batch.usable[self.events]
        self.times = batch.times[self.events]

    def rows_of(self, events: Ints) -> Ints:
        wanted = np.zeros(len(self._batch.usable), np.bool_)
        wanted[events] = True
        return np.flatnonzero(wanted[self.events])

    def column(self, *paths: str) -> Column:
        return self.columns.get(paths)

    def field_names(self, row: int) -> list[str]:
        return self._batch.field_names(int(self.events[row]))

    def event_text(self, rows: Ints) -> list[str]:
        return self._batch.event_text(self.events[rows])
