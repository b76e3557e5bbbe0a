"""A table's rows on request: a range of them, merged over time and over groups."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamgauge.engine.warning import ResultWarning
from streamgauge.errors import UsageError
from streamgauge.events.times.periods import Calendar
from streamgauge.results.tables.history import FOREVER, Spans
from streamgauge.results.tables.merging import Grouping, index_rows
from streamgauge.results.tables.rows import Row
from streamgauge.results.tables.source import TableSource
from streamgauge.results.tables.spans import RowPeriods
from streamgauge.sketches.core.rows import Rows, select

ALL = 0
"""As `every`: one period that holds all the others."""
MOST_ROWS = 600_000
"""In one answer that is not paged. A year of minutes fits."""
_ROWS_AT_ONCE = 20_000


class RowCursor(NamedTuple):
    """A place in the order of rows: the end of a row's period, and its group's label."""

    end: int
    label: str


class RowRequest(NamedTuple):
    """The rows whose own period overlaps the range from `start` up to `end`."""

    start: int = -FOREVER
    end: int = FOREVER
    every: int | None = None
    """The length of period to merge the table's into, or ALL. `window` then plays no part."""
    by: tuple[str, ...] | None = None
    """Those of the table's `by` fields to keep, in its order. Default: all."""
    group: str | None = None
    """The label of the one group that is wanted."""
    after: RowCursor | None = None


class TableReader:
    """The answer to one request. Methods may block on the pieces, and raise what reading one does.

    Rows that end by `closed_until` are closed, and periods before `horizon` have left `keep`.
    """

    def __init__(
        self, source: TableSource, request: RowRequest, closed_until: int, horizon: int = -FOREVER
    ) -> None:
        layout, history = source.layout, source.history
        self.request = request
        self.by = layout.settings.by_paths if request.by is None else request.by
        kept = None if request.by is None else tuple(map(layout.settings.by_paths.index, self.by))
        self._grouping = Grouping(kept, request.group)
        self._closed_until, self._horizon = closed_until, horizon
        self._periods = RowPeriods(layout.calendar, layout.settings.panes)
        if request.every is not None:
            length = request.every or layout.calendar.length
            self._periods = RowPeriods(Calendar(length, layout.settings.timezone))
            self._grouping = self._grouping._replace(first_period=horizon)
            if horizon > -FOREVER and history.events_before(horizon):
                missed = (*source.warnings.missed, (-FOREVER, horizon - 1))
                source = source._replace(warnings=source.warnings._replace(missed=missed))
        self.source = source
        self.warnings_met: dict[ResultWarning, None] = {}
        """Those of the rows made so far, which themselves have only the codes."""

    @property
    def fields(self) -> list[str]:
        return self.source.layout.settings.row_fields(self.by)

    def rows(self) -> Iterator[Row]:
        """All of them, in order. Raises UsageError at once if there are over MOST_ROWS."""
        self._require_few()
        return (row for index in self._indexes() for row in self._rows(index))

    def page(self, limit: int) -> tuple[list[Row], RowCursor | None]:
        """The first rows and, if there are more, where the next page starts."""
        found: list[Row] = []
        cursor = None
        for index in self._indexes():
            taken = select(index, slice(limit - len(found)))
            if len(taken["id"]):
                found += self._rows(taken)
                cursor = RowCursor(int(taken["end"][-1]), taken["label"][-1])
            if len(taken["id"]) < len(index["id"]):
                return found, cursor
        return found, None

    def _rows(self, index: Rows) -> list[Row]:
        layout, batch = self.source.layout, self.source.batch(index, self._grouping)
        self.warnings_met |= dict.fromkeys(warning for warning, _ in batch.all_warnings())
        return batch.rows(layout.settings, layout.calendar, self.by, self._closed_until)

    def _require_few(self) -> None:
        cells = self.source.history.entries(-FOREVER, FOREVER)["cells"].sum()
        total = 0
        for index in self._indexes() if cells * self._periods.panes > MOST_ROWS else ():
            if (total := total + len(index["id"])) > MOST_ROWS:
                raise UsageError(
                    f"that is over {MOST_ROWS:,} rows: choose a range with --from and --to or one "
                    "--group, or merge rows with --every, --by or --total"
                )

    def _indexes(self) -> Iterator[Rows]:
        after = self.request.after
        for spans in self._spans():
            index = index_rows(self.source.history, spans, self._grouping)
            if after is not None:
                # The one period of ALL grows between two pages.
                later = (index["end"] > after.end) & (self.request.every != ALL)
                index = select(index, later | (index["label"] > after.label))
            for first in range(0, len(index["id"]), _ROWS_AT_ONCE):
                yield select(index, slice(first, first + _ROWS_AT_ONCE))

    def _spans(self) -> Iterator[Spans]:
        request, history, calendar = self.request, self.source.history, self._periods.calendar
        if (newest := history.newest_period()) is None:
            return
        until = calendar.start(newest, 1)
        if self._closed_until < FOREVER:
            # With a `window`, rows go on after the newest event, as they close.
            until = max(until, self._closed_until)
        if request.end < FOREVER:
            until = min(until, calendar.start(request.end - 1, 1))
        after = max(request.start, self._horizon)
        if request.after is not None and request.every != ALL:
            after = max(after, request.after.end - 1)
        first = max(self._periods.first_period(after), self._grouping.first_period)
        entries = history.entries(first, until)
        if request.every != ALL:
            yield from self._periods.chunks(entries, entries, after, until)
        elif len(periods := entries["period"]):
            yield Spans(periods.min(keepdims=True), calendar.ends(np.array([periods.max()])))
