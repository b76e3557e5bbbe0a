"""All of one table's cells: each partition's pieces, and then its open periods."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from streamgauge.arrays import Ints
from streamgauge.engine.tables.cells import CellIndex, Cells
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.engine.tables.pieces import OpenedPiece, Piece, PieceList, Summary
from streamgauge.engine.tables.state import TableCounts
from streamgauge.sketches.core.ordering import sorted_set
from streamgauge.sketches.core.sketch import Sketch

FOREVER = 2**62
_CACHED_BYTES = 96 << 20
"""Rows are made in two passes, and a piece that is no longer here is read for each."""

Positions = Mapping[str, int]
"""How many records each partition had read, by "<topic>/<partition>". Default: none."""
PieceReader = Callable[[Sequence[Piece]], Iterator[bytes]]
"""What `read` would give for each piece, which a store may fetch together."""


def read_each(pieces: Sequence[Piece]) -> Iterator[bytes]:
    return (piece.read() for piece in pieces)


class Spans(NamedTuple):
    """The spans of time of some rows, in order. They overlap if the table has a `window`."""

    starts: Ints
    ends: Ints

    def holding(self, periods: Ints) -> tuple[Ints, Ints]:
        """For each period's start: the first span that holds it, and how many do."""
        first = self.ends.searchsorted(periods, "right")
        return first, np.maximum(self.starts.searchsorted(periods, "right") - first, 0)


class PartitionCells(NamedTuple):
    """One partition's share of a table, at one checkpoint."""

    name: str
    read: int
    counts: TableCounts
    pieces: PieceList
    open: Cells
    open_summary: Summary


class CellSource(NamedTuple):
    """A piece, or a partition's open periods."""

    partition: str
    cell_index: CellIndex
    sketches: Callable[[], Sequence[Sketch]]


class TableHistory:
    """One table's cells at one moment. Pieces are read as they are needed, and a few are kept.

    `pause` is called between steps of the work, and may block to let another thread go first.
    """

    def __init__(
        self,
        layout: TableLayout,
        parts: Sequence[PartitionCells],
        read_pieces: PieceReader = read_each,
        pause: Callable[[], object] = lambda: None,
    ) -> None:
        self.layout = layout
        self.parts = parts
        self.read_pieces = read_pieces
        self.pause = pause
        self.positions = {part.name: part.read for part in parts}
        self._opened: dict[Piece, tuple[OpenedPiece, int]] = {}
        self._opened_bytes = 0

    def entries(self, start: int, end: int, after: Positions | None = None) -> Summary:
        """Of the periods that start in this range, and had an event `after` these positions."""
        found = [PieceList().entries]
        for name, summary in self._summaries():
            wanted = (summary["period"] >= start) & (summary["period"] < end)
            if after:
                wanted &= summary["position"] > after.get(name, 0)
            found.append(summary[wanted])
        return np.concatenate(found)

    def newest_period(self, before: int = FOREVER) -> int | None:
        periods = (summary["period"] for _, summary in self._summaries())
        found = (int(one.max(initial=-FOREVER, where=one < before)) for one in periods)
        return newest if (newest := max(found, default=-FOREVER)) > -FOREVER else None

    def events_before(self, period: int) -> int:
        """Those of expired pieces too."""
        since = (one["events"].sum(where=one["period"] >= period) for _, one in self._summaries())
        return sum(part.counts.events for part in self.parts) - int(sum(since))

    def sources(self, spans: Spans) -> Iterator[CellSource]:
        """Those with cells in these spans, in the order of merging."""
        wanted = [_pieces_within(part.pieces, spans) for part in self.parts]
        unread = [piece for pieces in wanted for piece in pieces if piece not in self._opened]
        fetched, is_fetched = self.read_pieces(unread), set(unread).__contains__
        for part, pieces in zip(self.parts, wanted, strict=True):
            for piece in pieces:
                self.pause()
                opened = self._open(piece, next(fetched) if is_fetched(piece) else None)
                sketches = partial(opened.sketches, self.layout)
                yield CellSource(part.name, opened.cell_index, sketches)
            if len(_within(part.open_summary, spans)):
                yield CellSource(part.name, part.open.cell_index, partial(list, part.open.sketches))

    def _summaries(self) -> Iterator[tuple[str, Summary]]:
        for part in self.parts:
            yield part.name, part.pieces.entries
            yield part.name, part.open_summary

    def _open(self, piece: Piece, data: bytes | None) -> OpenedPiece:
        """`data` is None for one that was here when the others were fetched."""
        if piece not in self._opened:
            fetched = piece if data is None else Piece(piece.table, piece.summary, lambda: data)
            opened = OpenedPiece.of(fetched)
            size = opened.cell_index.nbytes + sum(map(len, opened.stored))
            while self._opened and self._opened_bytes + size > _CACHED_BYTES:
                self._opened_bytes -= self._opened.pop(next(iter(self._opened)))[1]
            self._opened[piece] = (opened, size)
            self._opened_bytes += size
        return self._opened[piece][0]


def _pieces_within(pieces: PieceList, spans: Spans) -> list[Piece]:
    numbers = sorted_set(pieces.owners[_within(pieces.entries, spans)])
    return [pieces.pieces[number] for number in numbers.tolist()]


def _within(summary: Summary, spans: Spans) -> Ints:
    periods = summary["period"]
    near = np.flatnonzero((periods >= spans.starts[0]) & (periods < spans.ends[-1]))
    return near[spans.holding(periods[near])[1] > 0]
