"""One table at one moment: all that its rows are made from."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from streamgauge.engine.tables.layout import TableLayout
from streamgauge.engine.tables.pieces import PieceList
from streamgauge.pipeline.durations import milliseconds
from streamgauge.results.merging import MergedState
from streamgauge.results.partition_times import highest_time, time_reached
from streamgauge.results.partitions import PartitionReport
from streamgauge.results.tables.figures import column_figures
from streamgauge.results.tables.history import PartitionCells, PieceReader, TableHistory
from streamgauge.results.tables.merging import Grouping, merge_sketches
from streamgauge.results.tables.rows import RowBatch
from streamgauge.results.tables.warnings import TableWarnings
from streamgauge.sketches.core.rows import Rows


class TableSource(NamedTuple):
    """A table's cells and warnings. It reads the partitions' states until it is `detached`."""

    history: TableHistory
    warnings: TableWarnings
    newest: int | None
    """The newest event's time, leaving out strays."""
    confirmed: int | None
    """The same, leaving out too what no other events have borne out yet."""

    @classmethod
    def of(
        cls,
        layout: TableLayout,
        merged: MergedState,
        reports: Sequence[PartitionReport],
        wall: int,
        read_pieces: PieceReader,
    ) -> "TableSource":
        name, settings = layout.name, layout.pipeline.input
        parts = [
            PartitionCells(
                f"{report.tp.topic}/{report.tp.partition}",
                report.state.counts.read,
                replace(table.counts),
                report.pieces.get(name) or PieceList(),
                table.cells,
                table.summary,
            )
            for report in reports
            if report.state and (table := report.state.tables.get(name))
        ]
        limit = wall + milliseconds(settings.max_future)
        newest = _greatest([time_reached(state, limit) for state in merged.states])
        confirmed = _greatest([highest_time(state, limit) for state in merged.states])
        warnings = TableWarnings.of(name, merged, reports)
        return cls(TableHistory(layout, parts, read_pieces), warnings, newest, confirmed)

    @property
    def layout(self) -> TableLayout:
        return self.history.layout

    def detached(self, pause: Callable[[], object]) -> "TableSource":
        """With a copy of the open periods, to be read while the states move on."""
        parts = [one._replace(open=one.open.copy()) for one in self.history.parts]
        return self._replace(
            history=TableHistory(self.layout, parts, self.history.read_pieces, pause)
        )

    def batch(self, rows: Rows, grouping: Grouping) -> RowBatch:
        """Add the figures to some of `index_rows`."""
        sketches = merge_sketches(self.history, rows, grouping)
        columns = column_figures(self.layout, sketches, rows["id"], rows["events"])
        return RowBatch(rows, columns, self.warnings.of_rows(rows))


def _greatest(times: Sequence[int | None]) -> int | None:
    return max((time for time in times if time is not None), default=None)
