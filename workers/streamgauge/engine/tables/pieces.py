"""Pieces: cells that have left a partition's state, and never change again.

A piece is the envelope of family 103 around a list of envelopes: its cell index, then its sketches.
Its summary is enough to tell which rows it bears on, and whether they have been sent.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Ints
from streamgauge.engine.tables.cells import REFUSED, CellIndex, Cells, weights
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.errors import DamagedStateError
from streamgauge.sketches.core.framing import malformed_is_damaged, seal, unseal
from streamgauge.sketches.core.regrouping import groups_to_bytes
from streamgauge.sketches.core.rows import Rows
from streamgauge.sketches.core.sketch import Sketch

_PIECE_FAMILY, _SUMMARY_FAMILY = 103, 104
_SUMMARY = np.dtype([(name, "<i8") for name in ("period", "cells", "events", "weight", "position")])

Summary = NDArray[np.void]
"""For each period: its start, its cells, their events and weight, and their last position."""


def summarise(cells: Rows) -> Summary:
    """Of some rows of a `CellIndex`."""
    periods, owners = np.unique(cells["period"], return_inverse=True)
    summary = np.zeros(len(periods), _SUMMARY)
    summary["period"], counted = periods, cells["group_id"] != REFUSED
    np.add.at(summary["cells"], owners[counted], 1)
    np.add.at(summary["events"], owners[counted], cells["events"][counted])
    np.add.at(summary["weight"], owners, weights(cells["events"]))
    np.maximum.at(summary["position"], owners, cells["last_position"])
    return summary


def summary_to_bytes(summary: Summary) -> bytes:
    return seal(_SUMMARY_FAMILY, summary.tobytes())


def summary_from_bytes(data: bytes) -> Summary:
    with malformed_is_damaged("piece's summary"):
        return np.frombuffer(unseal(_SUMMARY_FAMILY, data), _SUMMARY)


@dataclass(frozen=True, slots=True, eq=False)
class Piece:
    """A piece of one table. `read` gives its bytes, and may block and raise."""

    table: str
    summary: Summary
    read: Callable[[], bytes]

    @classmethod
    def of(cls, table: str, cells: Cells, rows: Rows | None = None) -> "Piece":
        """Of the cells that have these rows of the index, or of all."""
        rows = rows or cells.cell_index.table.take()
        sketches = (cells.cell_index, *cells.sketches)
        parts = [groups_to_bytes(sketch, rows["group"]) for sketch in sketches]
        data = seal(_PIECE_FAMILY, msgspec.msgpack.encode(parts))
        return cls(table, summarise(rows), partial(bytes, data))


class OpenedPiece(NamedTuple):
    """A piece's index, and its sketches still as bytes."""

    cell_index: CellIndex
    stored: Sequence[bytes]

    @classmethod
    def of(cls, piece: Piece) -> "OpenedPiece":
        """Raises DamagedStateError or NewerFormatError, besides what `read` does."""
        body = unseal(_PIECE_FAMILY, piece.read())
        with malformed_is_damaged("piece"):
            cell_index, *stored = msgspec.msgpack.decode(body, type=list[bytes])
        return cls(CellIndex.from_bytes(cell_index), stored)

    def sketches(self, layout: TableLayout) -> list[Sketch]:
        if len(self.stored) != len(layout.aggregators):
            raise DamagedStateError("a piece has other columns than its table")
        sketches = [aggregator.new_sketch() for aggregator in layout.aggregators]
        for sketch, data in zip(sketches, self.stored, strict=True):
            sketch.restore(data)
        return sketches


@dataclass(frozen=True, slots=True)
class PieceList:
    """One table's pieces on one partition, oldest first, with their summaries end to end."""

    pieces: tuple[Piece, ...] = ()
    entries: Summary = field(default_factory=lambda: np.zeros(0, _SUMMARY))
    owners: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The index of each entry's piece."""

    def plus(self, pieces: Iterable[Piece]) -> "PieceList":
        added = tuple(pieces)
        summaries = [piece.summary for piece in added]
        numbers = len(self.pieces) + np.arange(len(added))
        owners = np.concatenate([self.owners, numbers.repeat(list(map(len, summaries)))])
        entries = np.frombuffer(
            b"".join(map(np.ndarray.tobytes, [self.entries, *summaries])), _SUMMARY
        )
        return PieceList(self.pieces + added, entries, owners)

    def split(self, period: int) -> tuple[list[Piece], "PieceList"]:
        """The pieces that lie wholly before this period, and the others."""
        stays = np.zeros(len(self.pieces), np.bool_)
        stays[self.owners[self.entries["period"] >= period]] = True
        if stays.all():
            return [], self
        pieces, theirs = np.array(self.pieces, object), stays[self.owners]
        owners = (np.cumsum(stays) - 1)[self.owners[theirs]]
        return list(pieces[~stays]), PieceList(tuple(pieces[stays]), self.entries[theirs], owners)
