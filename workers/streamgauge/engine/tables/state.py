"""One table on one partition: the cells of its recent periods, and its counts."""

from collections.abc import Iterator
from typing import Any, cast

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Ints, Words
from streamgauge.engine.groups import NEVER
from streamgauge.engine.kinds.aggregator import Events
from streamgauge.engine.query_input import QueryInput
from streamgauge.engine.tables.cells import REFUSED, CellIndex, Cells, weights
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.engine.tables.pieces import Piece, Summary, summarise
from streamgauge.engine.tables.selection import column_events, table_events
from streamgauge.events.batch import ElementBatch
from streamgauge.pipeline.durations import milliseconds
from streamgauge.sketches.core.rows import Rows, select

_SHORTEST_STEP, _LONGEST_STEP = 2_048, 32_768
_CELLS_A_SWEEP = 2_048
"""The events between two sweeps are chosen so that about this many cells leave at each."""
_LEAST_WEIGHT = 16_384
"""Lighter cells wait for more, so that a trickle of late events makes few pieces."""
_ACTIVE_RECORDS = 256
_MOST_PERIODS_AWAITED = 120
_BUSY_BATCH = 8_192
"""Only the values of so large a batch wait for more, or many quiet partitions would fill memory."""


class TableCounts(msgspec.Struct, array_like=True):
    """A table's counts of events on one partition, and the spans of time that it missed."""

    events: int = 0
    """In cells, whether these are still here or not."""
    refused: int = 0
    """Events of groups past `max_groups`."""
    unusable: int = 0
    """Events that the table's `where` could not compare."""
    step: int = 0
    """The events between the last sweep and the next."""
    until_sweep: int = 0
    first_time: int | None = None
    missed: list[tuple[int, int]] = []
    """From when to when, in event time, the partition was read without this table."""
    read: int = 0
    time: int = NEVER
    """Like `read`, the partition's at this table's last checkpoint."""


class TableState:
    """One table's state on one partition. Old periods leave it, as pieces, at fixed counts."""

    def __init__(self, layout: TableLayout) -> None:
        self.layout = layout
        self._cells = Cells(CellIndex(), [one.new_sketch() for one in layout.aggregators])
        self._waiting: list[list[tuple[NDArray[Any], Words]]] = [[] for _ in layout.aggregators]
        """Each sketch's values and their cells. Adding costs much for each call, however small."""
        self.counts = TableCounts(step=_SHORTEST_STEP, until_sweep=_SHORTEST_STEP)
        self._summary: Summary | None = None

    @property
    def cells(self) -> Cells:
        self._add_waiting()
        return self._cells

    @property
    def nbytes(self) -> int:
        waiting = (array for parts in self._waiting for part in parts for array in part)
        return sum(one.nbytes for one in (self._cells.cell_index, *self._cells.sketches, *waiting))

    @property
    def summary(self) -> Summary:
        if self._summary is None:
            self._summary = summarise(self._cells.cell_index.table.take())
        return self._summary

    def add(self, given: QueryInput, rows: Ints, read_before: int) -> list[tuple[int, Piece]]:
        """Take in the rows that passed the filters.

        Returns the pieces that have left, each with the position of the record at which it did.
        """
        counts, pieces, self._summary = self.counts, [], None
        batch, rows, unusable = table_events(self.layout, given.batch, rows)
        counts.unusable += unusable
        is_busy = len(rows) >= _BUSY_BATCH
        if len(rows) and counts.first_time is None:
            counts.first_time = int(batch.times[rows[0]])
        while len(rows):
            part, rows = rows[: counts.until_sweep], rows[counts.until_sweep :]
            periods = self.layout.calendar.starts(batch.times[part])
            positions = read_before + 1 + batch.events[part]
            events = {"row": part, "period": periods, "position": positions}
            table = self.layout.settings
            cells = self._cells.cell_index.record(batch, table.by_paths, events, table.max_groups)
            self._feed(given, batch, part, *cells)
            counts.until_sweep -= len(part)
            if not counts.until_sweep:
                pieces += [(int(positions[-1]), piece) for piece in self._sweep()]
        if not is_busy:
            self._add_waiting()
        return pieces

    def note_gap(self, until: int) -> None:
        """The partition has been read up to this event time without the table."""
        counts = self.counts
        counts.missed = [
            *(gap for gap in counts.missed if gap[0] != counts.time),
            (counts.time, until),
        ]

    def checkpoint(self, full: bool, read: int, time: int) -> list[bytes]:
        self.counts.read, self.counts.time = read, time
        sketches = (self.cells.cell_index, *self.cells.sketches)
        return [msgspec.msgpack.encode(self.counts), *(one.checkpoint(full) for one in sketches)]

    def restore(self, step: list[bytes]) -> None:
        """Apply one checkpoint on top of those before it."""
        self.counts = msgspec.msgpack.decode(step[0], type=TableCounts)
        self._summary = None
        for sketch, data in zip(
            (self.cells.cell_index, *self.cells.sketches), step[1:], strict=True
        ):
            sketch.restore(data)

    def _feed(
        self, given: QueryInput, offered: ElementBatch, rows: Ints, cells: Words, owners: Ints
    ) -> None:
        index = self._cells.cell_index.table
        slots = index.slots(cells)
        if (refused := index.columns["group_id"][slots] == REFUSED).any():
            kept = ~refused[owners]
            self.counts.refused += len(rows) - int(np.count_nonzero(kept))
            rows, owners = rows[kept], owners[kept]
        self.counts.events += len(rows)
        ids, times = cells[owners], offered.times[rows]
        columns = zip(self.layout.aggregators, self._cells.sketches, self._waiting, strict=True)
        for aggregator, sketch, waiting in columns:
            batch, taken, at, unusable = column_events(
                self.layout, aggregator, given.batch, offered, rows
            )
            index.columns["unusable"][slots[owners[unusable]]] = True
            if len(taken):
                origins = (
                    given.origins.take(batch.events) if batch.columns.arrays else given.origins
                )
                sources = np.zeros(len(taken), np.uint64)
                events = Events(
                    aggregator.query, batch, taken, ids[at], times[at], sources, origins
                )
                if (values := aggregator.values(events)) is None:
                    aggregator.add(sketch, events)
                else:
                    waiting.append((values, ids[at]))

    def _add_waiting(self) -> None:
        for sketch, parts in zip(self._cells.sketches, self._waiting, strict=True):
            if parts:
                joined = (
                    parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
                )
                cast(Any, sketch).add(*joined)
                parts.clear()

    def _sweep(self) -> list[Piece]:
        self._add_waiting()
        pieces, left = [], 0
        for cells in self._leaving():
            pieces.append(Piece.of(self.layout.name, self.cells, cells))
            self.cells.drop(cells["group"])
            left += len(cells["group"])
        counts = self.counts
        step = counts.step * _CELLS_A_SWEEP // max(left, _CELLS_A_SWEEP // 2)
        counts.step = counts.until_sweep = min(max(step, _SHORTEST_STEP), _LONGEST_STEP)
        return pieces

    def _leaving(self) -> Iterator[Rows]:
        """The cells behind the periods that events are coming for, and those ahead of them.

        The two make separate pieces, or one stray time would keep old periods from expiring.
        """
        cells = self.cells.cell_index.table.take()
        periods, positions = cells["period"], cells["last_position"]
        active = np.sort(periods[positions > positions.max() - _ACTIVE_RECORDS])
        length, lateness = self.layout.calendar.length, self.layout.pipeline.input.lateness
        reach = min(milliseconds(lateness), _MOST_PERIODS_AWAITED * length)
        clock, weight = active[len(active) // 2], weights(cells["events"])
        idle = active.take(active.searchsorted(periods), mode="clip") != periods
        sides: tuple[Bools, Bools] = (periods + length <= clock - reach, periods > clock + reach)
        for side in sides:
            if weight[leaving := idle & side].sum() >= _LEAST_WEIGHT:
                yield select(cells, leaving)
