"""How much Redis one group of a table takes on one partition, over `keep`."""

from typing import NamedTuple, cast

import numpy as np

from streamgauge.engine.kinds.aggregator import Events, Origins
from streamgauge.engine.tables.cells import CellIndex, Cells, cell_ids
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.engine.tables.pieces import Piece, summary_to_bytes
from streamgauge.events.batch import Batch
from streamgauge.events.columns import ValueColumn
from streamgauge.pipeline.periods import DAY, MONTH
from streamgauge.pipeline.tables import TableSettings

SAMPLE_EVENTS = 100
_SAMPLE_PERIODS = 144
"""With SAMPLE_EVENTS in each, about the smallest piece that a worker writes."""
_INDEX_BYTES, _LABEL_BYTES = 120, 64
"""A cell's entries in a piece's index and summary, and each of its `by` values."""
_PIECE_BYTES, _ENVELOPE_BYTES = 800, 200
"""Redis's keys for a piece with the headers of its index, and the headers of each sketch."""
_FEWEST_CELLS = 4
"""In a piece, however many events they have."""
_ALLOCATED = 1.25
"""Redis's allocator rounds a size up by as much."""


class HistorySize(NamedTuple):
    """Bytes for a group that has events in each of so many periods, none of them late."""

    periods: int
    most: int
    sampled: int
    """With SAMPLE_EVENTS in each period, whose values all differ."""


class _MadeUpEvents:
    """As much of a `Batch` as sketches read, with the same values in every field."""

    def __init__(self, values: list[float], seed: int) -> None:
        self._column = ValueColumn(values, seed=seed)

    def column(self, *paths: str) -> ValueColumn:
        return self._column


def history_size(layout: TableLayout) -> HistorySize:
    table, periods = layout.settings, _periods_kept(layout.settings)
    sketches = sum(one.plan().bytes_per_group for one in layout.aggregators)
    headers = (_PIECE_BYTES + _ENVELOPE_BYTES * len(layout.aggregators)) / _FEWEST_CELLS
    labels = _LABEL_BYTES * len(table.by_paths)
    piece = _sample_piece(layout)
    stored = len(piece.read()) + len(summary_to_bytes(piece.summary)) + _PIECE_BYTES
    sampled = stored / _SAMPLE_PERIODS + labels
    most = max(sketches + _INDEX_BYTES + labels + headers, sampled)
    return HistorySize(periods, *(round(periods * size * _ALLOCATED) for size in (most, sampled)))


def _periods_kept(table: TableSettings) -> int:
    """`keep` and `window` count back from the start of the newest period."""
    shortest = 28 * DAY if table.period_ms == MONTH else table.period_ms
    # A piece stays while the oldest kept row, which reaches back by a window too, needs it.
    windows = 0 if table.window is None else 2 * table.panes - 1
    return -(-table.keep_ms // shortest) + windows + 1


def _sample_piece(layout: TableLayout) -> Piece:
    size = SAMPLE_EVENTS * _SAMPLE_PERIODS
    rows, zeros = np.arange(size), np.zeros(size, np.uint64)
    values = 10 ** np.random.default_rng(0).uniform(0, 6, size)
    batch = cast(Batch, _MadeUpEvents(values.tolist(), layout.pipeline.seed))
    periods = rows // SAMPLE_EVENTS * layout.calendar.length
    cells = Cells(CellIndex(), [one.new_sketch() for one in layout.aggregators])
    cells.cell_index.record(batch, (), {"row": rows, "period": periods, "position": rows + 1}, size)
    ids, origins = cell_ids(periods, zeros), Origins(zeros, rows)
    for aggregator, sketch in zip(layout.aggregators, cells.sketches, strict=True):
        aggregator.add(sketch, Events(aggregator.query, batch, rows, ids, periods, zeros, origins))
    return Piece.of(layout.name, cells)
