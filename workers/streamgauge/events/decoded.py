"""The batch that a decoder makes, and one that is concatenated from slices of those."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamgauge.arrays import Bools, Ints
from streamgauge.byte_strings import Strings, take_strings, total_size
from streamgauge.events import envelope
from streamgauge.events.batch import Records, Rejection
from streamgauge.events.columns import Column
from streamgauge.events.field_columns import Columns
from streamgauge.events.formats.converted import LazyDocuments
from streamgauge.events.formats.json_repair import repair
from streamgauge.events.formats.table_records import TableRecords
from streamgauge.events.paths import walk
from streamgauge.events.values import bytes_text


def parse_event(document: bytes | None) -> dict[str, Any]:
    """All of a JSON record that a decoder has accepted."""
    assert document is not None
    try:
        return msgspec.json.decode(document, type=dict)
    except ValueError:
        return msgspec.json.decode(repair(document), type=dict)


@dataclass(frozen=True, slots=True)
class DecodedBatch:
    """A `Batch` over decoded JSON values."""

    records: Records
    usable: Bools
    rejected: Sequence[Rejection]
    times: Ints
    documents: Strings
    """Each record as JSON."""
    columns: Columns
    shows_lines: bool

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it takes beyond its records."""
        held = (
            self.documents.records if isinstance(self.documents, LazyDocuments) else self.documents
        )
        copied = 0 if held is self.records.values else total_size(held)
        return self.usable.nbytes + self.times.nbytes + self.columns.nbytes + copied

    def column(self, *paths: str) -> Column:
        return self.columns.get(paths)

    def rejected_among(self, rows: slice) -> Sequence[Rejection]:
        first, last = (bisect_left(self.rejected, (row,)) for row in (rows.start, rows.stop))
        return self.rejected[first:last]

    def field_names(self, row: int) -> list[str]:
        names = [path for path, _ in walk(parse_event(self.documents[row]))]
        # A path in use may spell its way to a value differently, as `tags.0` or `tags[-1]` do.
        names += [path for path, column in self.columns.read.items() if column.present[row]]
        return list(dict.fromkeys(names + envelope.envelope_names(self.records, row)))

    def event_text(self, rows: Ints) -> list[str]:
        return list(map(self.text_of, rows.tolist()))

    def text_of(self, row: int) -> str:
        if self.shows_lines:
            return bytes_text(self.records.values[row] or b"")
        return _valid_json(self.documents[row] or b"")

    def take(self, rows: Ints) -> "DecodedBatch":
        """The batch that these records alone would give, without their keys and headers."""
        reasons, unusable = dict(self.rejected), np.flatnonzero(~self.usable[rows])
        rejected = [
            Rejection(row, reasons[origin])
            for row, origin in zip(unusable.tolist(), rows[unusable].tolist(), strict=True)
            if origin in reasons
        ]
        values = _taken(self.records.values, rows)
        is_json = self.documents is self.records.values
        return replace(
            self,
            records=Records(values, self.records.timestamps[rows]),
            usable=self.usable[rows],
            rejected=rejected,
            times=self.times[rows],
            documents=values if is_json else _taken(self.documents, rows),
            columns=self.columns.take(rows),
        )

    def without_records(self) -> "DecodedBatch":
        """Far smaller, but unable to give `field_names` or `event_text`."""
        return replace(self, records=Records((), self.times[:0]), documents=())


class BatchSlice(NamedTuple):
    """Consecutive rows of a batch."""

    batch: DecodedBatch
    rows: slice


class ConcatenatedBatch:
    """The `Batch` that these rows would give if they were decoded together."""

    def __init__(self, slices: Sequence[BatchSlice]) -> None:
        self._slices = slices
        self.usable = np.concatenate([batch.usable[rows] for batch, rows in slices])
        self.times = np.concatenate([batch.times[rows] for batch, rows in slices])
        self.columns = slices[0].batch.columns.concatenated(
            [(batch.columns, rows) for batch, rows in slices], self.usable
        )
        self._ends = list(accumulate([rows.stop - rows.start for _, rows in slices]))
        self._shifts = [rows.stop - end for (_, rows), end in zip(slices, self._ends, strict=True)]
        self.rejected = [
            Rejection(row - shift, reason)
            for (batch, rows), shift in zip(slices, self._shifts, strict=True)
            if batch.rejected
            for row, reason in batch.rejected_among(rows)
        ]

    def locate(self, rows: Ints) -> Iterator[tuple[int, int]]:
        """For each row, the number of its slice and its row in that slice's batch."""
        numbers = np.searchsorted(self._ends, rows, side="right")
        return zip(numbers.tolist(), (rows + np.take(self._shifts, numbers)).tolist(), strict=True)

    def split(self, rows: Ints) -> list[Ints]:
        """Ascending rows by slice, each as a row of that slice's batch."""
        parts = np.split(rows, rows.searchsorted(self._ends[:-1]))
        return [part + shift for part, shift in zip(parts, self._shifts, strict=True)]

    def column(self, *paths: str) -> Column:
        return self.columns.get(paths)

    def field_names(self, row: int) -> list[str]:
        number, origin = next(self.locate(np.array([row])))
        return self._slices[number].batch.field_names(origin)

    def event_text(self, rows: Ints) -> list[str]:
        return [self._slices[number].batch.text_of(own) for number, own in self.locate(rows)]


def _taken(strings: Strings, rows: Ints) -> Strings:
    if isinstance(strings, LazyDocuments | TableRecords):
        return strings.take(rows)
    return take_strings(strings, rows)


def _valid_json(document: bytes) -> str:
    try:
        msgspec.json.decode(document)
        return document.decode()
    except ValueError:
        return repair(document).decode()
