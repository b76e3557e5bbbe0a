"""The pieces that leave a table during a `scan`, which has only memory to keep them in."""

from collections.abc import Iterable

import numpy as np

from streamgauge.engine.tables.layout import TableLayout
from streamgauge.engine.tables.pieces import Piece, PieceList
from streamgauge.engine.tables.state import TableState
from streamgauge.errors import UsageError
from streamgauge.pipeline import limits
from streamgauge.pipeline.errors import quoted, spelled
from streamgauge.pipeline.tables import AlertSteps
from streamgauge.results.tables.spans import RowPeriods
from streamgauge.sketches.core.ordering import sorted_set


class ScannedPieces:
    """One table's pieces: all, or those that the rows of the `last` periods with events need."""

    def __init__(self, layout: TableLayout, partitions: int, last: int | None) -> None:
        self._layout, self._last = layout, last
        self._pieces: list[list[Piece]] = [[] for _ in range(partitions)]
        self._periods: set[int] = set()

    def of_partition(self, partition: int) -> PieceList:
        return PieceList().plus(self._pieces[partition])

    def add(self, partition: int, pieces: Iterable[Piece], state: TableState) -> None:
        """After each batch. Raises UsageError once too many periods would have to be kept."""
        own = [piece for piece in pieces if piece.table == self._layout.name]
        self._pieces[partition] += own
        cells = state.cells.cell_index.table
        periods = [cells.read("period", cells.groups), *(one.summary["period"] for one in own)]
        self._periods.update(sorted_set(np.concatenate(periods)).tolist())
        if self._last is not None:
            self._periods = set(sorted(self._periods)[-self._last :])
            if own:
                self._drop_before(min(self._periods))
        elif len(self._periods) > limits.PERIODS and isinstance(self._layout.settings, AlertSteps):
            raise UsageError(
                f"{self._layout.name}: the events are spread over more than {limits.PERIODS:,} "
                f"steps of {self._layout.settings.every}, each a twentieth of the window: choose "
                "a longer window, or scan fewer files at a time"
            )
        elif len(self._periods) > limits.PERIODS:
            raise UsageError(
                f"{spelled(('tables', self._layout.name, 'every'))}: the events are spread over "
                f"more than {limits.PERIODS:,} periods of {quoted(self._layout.settings.every)}: "
                "choose a longer period there, or scan fewer files at a time"
            )

    def _drop_before(self, period: int) -> None:
        first = RowPeriods(self._layout.calendar, self._layout.settings.panes).first_period(period)
        for pieces in self._pieces:
            pieces[:] = [one for one in pieces if one.summary["period"].max() >= first]
