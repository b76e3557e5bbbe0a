"""Which of a table's rows are due: those that have changed, and end behind the watermark."""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from streamgauge.engine.tables.layout import TableLayout
from streamgauge.results.alerts import Alert
from streamgauge.results.clock import GRACE_MS
from streamgauge.results.tables.alerts import TableAlerts
from streamgauge.results.tables.history import FOREVER, Positions, TableHistory
from streamgauge.results.tables.merging import Grouping, index_rows
from streamgauge.results.tables.progress import (
    MOST_MARKS,
    Marks,
    TableProgress,
    stretches,
    with_mark,
)
from streamgauge.results.tables.rows import Row, RowBatch
from streamgauge.results.tables.source import TableSource
from streamgauge.results.tables.spans import RowPeriods
from streamgauge.sketches.core.rows import select

ROWS_A_ROUND = 20_000
"""Of periods not sent before. A longer backlog leaves room for snapshots and other tables."""


class TableOutput(NamedTuple):
    """What must be written in one transaction."""

    table: str
    rows: list[Row]
    alerts: list[Alert]
    progress: TableProgress


class TableRound(NamedTuple):
    """What a round knows besides the table. Times are in ms since 1970."""

    wall: int
    watermark: int | None
    at_end_until: int | None
    read: int
    recounted_at: int


class TableSchedule:
    """One table's sender. If an output could not be written, make another from what was."""

    def __init__(self, layout: TableLayout, progress: TableProgress, alerts: TableAlerts) -> None:
        self._layout = layout
        self._periods = RowPeriods(layout.calendar, layout.settings.panes)
        self.progress = self._written = progress
        self.alerts = alerts
        self.has_backlog = False
        self._behind_since: int | None = None
        self._early_at = -FOREVER
        self._done: tuple[Positions, int] | None = None

    def due(self, source: TableSource, now: TableRound) -> Iterator[TableOutput]:
        """In order of periods. The source must have every partition."""
        history, self.has_backlog = source.history, False
        if self._is_behind(history, now):
            return
        until = -FOREVER if now.watermark is None else self._layout.calendar.start(now.watermark)
        if len(self.progress.closed) >= MOST_MARKS:
            # Rows are revised a little early, so that the marks stay few.
            until = max(until, self.progress.closed[-MOST_MARKS].until)
        if self._done != (history.positions, until):
            self._count_losses(history)
            for output in self._closed(source, until, now):
                self._written = output.progress
                yield output
            self._expire(source, until)
            if _lasting(self._written) != _lasting(self.progress):
                self._written = self.progress
                yield TableOutput(self._layout.name, [], [], self.progress)
            self._done = None if self.has_backlog else (history.positions, until)
        early = self._layout.settings.early_ms
        if early is not None and not self.has_backlog and now.wall >= self._early_at + early:
            yield from self._open(source, now)

    def _is_behind(self, history: TableHistory, now: TableRound) -> bool:
        """Whether a partition holds less than what was sent, and may yet get it back."""
        progress, held = self.progress, history.positions
        consumed = self._layout.pipeline.topics.consumed
        behind = any(
            held.get(name, 0) < position and name.rpartition("/")[0] in consumed
            for mark in (*progress.closed, *progress.open)
            for name, position in mark.positions.items()
        )
        if behind and self._behind_since is None:
            self._behind_since = now.wall
        if behind and (now.at_end_until or 0) <= (self._behind_since or 0) + GRACE_MS:
            return True
        self._behind_since = None
        fewer = history.events_before(progress.closed_until) < progress.closed_events
        # Late events may make up for the lost ones in every total.
        if behind or fewer or now.recounted_at > progress.recounted_at:
            self._freeze(history, max(now.recounted_at, progress.recounted_at))
        return False

    def _freeze(self, history: TableHistory, recounted_at: int) -> None:
        """Records have been lost for good, so no row that was sent may be made again."""
        progress = self.progress
        until, opened = progress.closed_until, progress.open
        if opened:
            # Of the early rows, only those can lack events that began before the log now does.
            firsts = (part.counts.first_time for part in history.parts)
            first = max((time for time in firsts if time is not None), default=None)
            calendar, panes = self._periods
            intact_after = FOREVER if first is None else calendar.start(first, panes)
            until = max(until, min(opened[-1].until, intact_after))
            opened = with_mark((), opened[-1].until, history.positions)
        events, marks = history.events_before(until), with_mark((), until, history.positions)
        self.progress = replace(
            progress,
            closed=marks,
            open=opened,
            frozen=until,
            recounted_at=recounted_at,
            closed_events=events,
            expired_events=events,
        )
        self._done = None

    def _count_losses(self, history: TableHistory) -> None:
        progress = self.progress
        expired = history.events_before(progress.revisable_from)
        lost = progress.lost + max(expired - progress.expired_events, 0)
        self.progress = replace(progress, expired_events=expired, lost=lost)

    def _closed(self, source: TableSource, until: int, now: TableRound) -> Iterator[TableOutput]:
        history, start, new_rows = source.history, self.progress, 0
        for after, end, due in self._changed(source, start.closed, start.revisable_from, until):
            rows = self._rows(due, FOREVER)
            # The groups at the oldest kept edge were judged long ago, and lie in old pieces.
            edge = -FOREVER if after == start.revisable_from < start.closed_until else after
            alerts = self.alerts.judge(source, due, edge, end, now.read)
            marks = with_mark(self.progress.closed, end, history.positions)
            events = history.events_before(marks[-1].until)
            opened = tuple(mark for mark in self.progress.open if mark.until > end)
            self.progress = replace(self.progress, closed=marks, open=opened, closed_events=events)
            if rows or alerts:
                yield TableOutput(self._layout.name, rows, alerts, self.progress)
            new_rows += len(rows) * (end > start.closed_until)
            if new_rows >= ROWS_A_ROUND and end < until:
                self.has_backlog = True
                return

    def _open(self, source: TableSource, now: TableRound) -> Iterator[TableOutput]:
        history, start = source.history, self.progress
        if (newest := history.newest_period()) is None:
            return
        after = max(start.closed_until, start.revisable_from)
        until = self._layout.calendar.start(newest, 1)
        for _, end, due in self._changed(source, start.open, after, until):
            marks = with_mark(self.progress.open, end, history.positions)
            self.progress = replace(self.progress, open=marks)
            if rows := self._rows(due, -FOREVER):
                self._early_at = now.wall
                yield TableOutput(self._layout.name, rows, [], self.progress)

    def _changed(
        self, source: TableSource, marks: Marks, after: int, until: int
    ) -> Iterator[tuple[int, int, RowBatch | None]]:
        """The range (after, until] in parts, each with its rows that the marks do not cover."""
        history = source.history
        for start, end, sent in stretches(marks, after, until):
            first = self._periods.first_period(start)
            if len(changed := history.entries(first, end, sent)):
                held = history.entries(first, end)
                for spans in self._periods.chunks(changed, held, start, end):
                    rows = index_rows(history, spans, Grouping(), sent)
                    rows = select(rows, rows["changed"])
                    batch = source.batch(rows, Grouping()) if len(rows["id"]) else None
                    yield start, int(spans.ends[-1]), batch
                    start = int(spans.ends[-1])
            if start < end:
                yield start, end, None

    def _rows(self, batch: RowBatch | None, closed_until: int) -> list[Row]:
        table, calendar = self._layout.settings, self._layout.calendar
        return [] if batch is None else batch.rows(table, calendar, table.by_paths, closed_until)

    def _expire(self, source: TableSource, until: int) -> None:
        """`keep` counts back from what has been sent up to date, and never from a stray time."""
        history, table, progress = source.history, self._layout.settings, self.progress
        sent_until = min(until, progress.closed[0].until) if progress.closed else -FOREVER
        newest = history.newest_period(before=sent_until)
        if newest is None or source.confirmed is None:
            return
        calendar, window = self._layout.calendar, 0 if table.window is None else table.panes
        horizon = calendar.start(
            calendar.start(min(newest, source.confirmed)) - table.keep_ms, -window
        )
        if horizon > progress.horizon:
            expired = history.events_before(max(horizon, progress.frozen))
            self.progress = replace(progress, horizon=horizon, expired_events=expired)
            self.alerts.forget_before(horizon)


def _lasting(progress: TableProgress) -> tuple[int, ...]:
    """What must be written even if no row is."""
    marks = max(len(progress.closed), MOST_MARKS)
    return progress.horizon, progress.frozen, progress.recounted_at, progress.lost, marks
