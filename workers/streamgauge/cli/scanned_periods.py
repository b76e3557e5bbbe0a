"""Which of a table's periods a `scan` keeps, since it has only memory to keep them in."""

from collections.abc import Iterable

import numpy as np

from streamgauge.engine.tables.pieces import Piece
from streamgauge.errors import UsageError
from streamgauge.local.partitions import LocalPartitions
from streamgauge.pipeline import limits
from streamgauge.pipeline.errors import quoted, spelled
from streamgauge.pipeline.tables import AlertSteps
from streamgauge.sketches.core.ordering import sorted_set


class ScannedPeriods:
    """One table's periods: all, or those that the rows of the `last` ones with events need."""

    def __init__(self, partitions: LocalPartitions, name: str, last: int | None) -> None:
        self._partitions, self._layout, self._last = partitions, partitions.layouts[name], last
        self._periods: set[int] = set()

    def note(self, partition: int, pieces: Iterable[Piece]) -> None:
        """After each batch. Raises UsageError once too many periods would have to be kept."""
        own = [piece for piece in pieces if piece.table == self._layout.name]
        cells = self._partitions.states[partition].tables[self._layout.name].cells.cell_index.table
        periods = [cells.read("period", cells.groups), *(one.summary["period"] for one in own)]
        self._periods.update(sorted_set(np.concatenate(periods)).tolist())
        if self._last is not None:
            self._periods = set(sorted(self._periods)[-self._last :])
            if own:
                self._partitions.drop_before(self._layout.name, min(self._periods))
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
