"""A pipeline's results: partitions' states and a time go in, and what is due to be sent comes out.

The publisher, `query`, `scan` and the Python API all use this.
The work of a round follows what changed.
"""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence

import numpy as np

from streamgauge.arrays import Words
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.alerts.step_clock import StepClock, Steps
from streamgauge.results.alerts.steps import StepContext, StepReader
from streamgauge.results.clock import GRACE_MS, Clock
from streamgauge.results.history import History
from streamgauge.results.latest import LatestResults, Output, Published, RoundContext
from streamgauge.results.liveness import Liveness
from streamgauge.results.merging import MergedState
from streamgauge.results.newest_time import Arrival
from streamgauge.results.partition_lag import PartitionLag
from streamgauge.results.partitions import Heartbeat, PartitionReport, checkpoint_warnings
from streamgauge.results.snapshot import Snapshot
from streamgauge.results.tables.history import FOREVER, PieceReader, read_each
from streamgauge.results.tables.progress import TableProgress
from streamgauge.results.tables.schedule import TableOutput, TableRound, TableSchedule
from streamgauge.results.tables.source import TableSource
from streamgauge.results.watermark import Watermark

CHUNK = 4_096
"""Groups merged at a time."""

_FREE_SWEEP = 1_000
_SWEEP_SHARE = 0.1
_STEP_SECONDS = 0.5
"""A longer backlog of steps leaves room for snapshots."""
_RECOUNTED = ResultWarning(
    "recounted", "a rebuild found fewer records than had been counted, so `read` stands still"
)
NO_EVENT_TIME = ResultWarning(
    "no_event_time",
    "the events have no timestamps, so they all count at the time of reading; set input.time to "
    "the field that has each event's time",
)


class Results:
    """The answers and alerts of one pipeline. `wall` is always the time in ms since 1970.

    A `stopwatch`, in seconds, holds sweeps of many groups to a tenth of the time. One thread calls
    the methods; others may read the attributes, but not `merged` during an `update`.
    """

    def __init__(
        self,
        pipeline: PipelineSettings,
        stopwatch: Callable[[], float] = lambda: 0.0,
        read_pieces: PieceReader = read_each,
    ) -> None:
        self.pipeline = pipeline
        self.histories = {name: History() for name in pipeline.queries}
        self.layouts = {name: TableLayout(name, pipeline) for name in pipeline.tables}
        self.has_rounds = False
        """Whether this reader keeps looking, and so can wait for what it sees to be confirmed."""
        self.is_undated = False
        """Whether events were dated when they were read, for lack of any time of their own."""
        self.forget_watermarks()
        self._lag = PartitionLag(pipeline)
        self._stopwatch, self._read_pieces = stopwatch, read_pieces
        self._liveness = Liveness(pipeline)
        self.resume(Published())
        self.update((), 0, {})

    def forget_watermarks(self) -> None:
        self.watermark = Watermark(self.pipeline)
        self._step_clock = StepClock(self.pipeline)

    def resume(self, published: Published) -> None:
        """Look at every group again, and send only what differs from `published`."""
        self.latest = LatestResults(self.pipeline, published)
        self.latest.judge_in_steps(published)
        self.clock = Clock(published.clock)
        self.behind_since: int | None = None
        self._counted = published.read
        self._changed: dict[str, set[int]] = {name: set() for name in self.pipeline.queries}
        self._warned: dict[str, tuple[ResultWarning, ...]] = {}
        self._swept: dict[str, tuple[int | None, float]] = {}

    def look_again(self) -> None:
        """For after a round that was cut short."""
        self._warned.clear()

    def merge(self, reports: Sequence[PartitionReport], wall: int) -> None:
        """Take up the states alone. They come in the order of merging, which is always the same."""
        widest = max((report.tp.partition + 1 for report in reports), default=None)
        beats = [report.heartbeat for report in reports if report.heartbeat]
        record_at = max((one.record_at for one in beats if one.record_at), default=None)
        more_to_come = any(self._expects_more(heartbeat) for heartbeat in beats)
        self._reports, self._wall = reports, wall
        states = (report.state for report in reports if report.state)
        self.merged = MergedState(
            self.pipeline, states, widest, Arrival(wall, record_at, more_to_come)
        )

    def update(
        self, reports: Sequence[PartitionReport], wall: int, changed: Mapping[str, Words]
    ) -> None:
        """Take up all partitions as they are now, and each query's groups that have changed."""
        self.merge(reports, wall)
        self.completeness = self._liveness.judge(reports, wall, self.merged.clock)
        self.watermark.advance(reports, self.completeness, wall)
        if self.pipeline.stepped_alerts:
            self._step_clock.advance(reports, self.completeness, wall)
        if any(query.follows_clock for query in self.pipeline.queries.values()):
            self._lag.note(reports, self.completeness, self.merged.clock, wall)
        self.warnings = (*checkpoint_warnings(reports), *self.completeness.warnings)
        for name in changed.keys() & self._changed.keys():
            self._changed[name].update(changed[name].tolist())

    def now(self, query: str) -> int | None:
        """The clock for this query, if it may be past the newest event."""
        return self.clock.now if self.pipeline.queries[query].follows_clock else None

    def groups(self, query: str) -> Words:
        """All that may have a snapshot at the clock's time."""
        early = self.merged.early_groups(query, self.now(query))
        return np.union1d(self.merged.groups(query), early)

    def snapshots(
        self,
        query: str,
        groups: Words | Sequence[int],
        last: str | None = None,
        q: float | None = None,
    ) -> dict[int, Snapshot]:
        now, warnings = self.now(query), self.warnings_of(query)
        return self.merged.snapshots(query, groups, now=now, last=last, q=q, warnings=warnings)

    def warnings_of(self, query: str) -> tuple[ResultWarning, ...]:
        """Those that the states alone do not show."""
        settings = self.pipeline.queries[query]
        lags = self._lag.warnings(settings, self._wall)
        undated = [NO_EVENT_TIME] * (self.is_undated and settings.follows_clock)
        return (*self.warnings, *lags, *undated, *self.latest.alert_states[query].warnings)

    def all_warnings(self, query: str) -> tuple[ResultWarning, ...]:
        """Those that apply to all of its groups."""
        return (*self.merged.warnings(query, self.now(query)), *self.warnings_of(query))

    @property
    def judged(self) -> dict[str, int]:
        """By query: up to when the alerts so far have covered its steps."""
        return {name: stepped.done for name, stepped in self.latest.stepped.items()}

    def steps_progress(self, epoch: int) -> dict[str, TableProgress]:
        """For the tables of steps, by their names."""
        return {
            one.layout.name: TableProgress(epoch=epoch, horizon=one.done - 1)
            for one in self.latest.stepped.values()
            if one.done > -FOREVER
        }

    @property
    def has_steps_left(self) -> bool:
        return any(stepped.has_backlog for stepped in self.latest.stepped.values())

    def due(self, wall: int, steps: Steps = Steps.PASSED) -> Iterator[list[Output]]:
        """One round's messages, in chunks. Ungrouped queries come last, as a sign of its end.

        Raises what reading a piece does, after which the chunks so far must still be sent.
        """
        if self._is_behind(wall) or not self.merged.states:
            return
        self._counted = read = self.merged.read
        if read < self.latest.read:
            self.warnings += (_RECOUNTED,)
        self.latest.read = max(read, self.latest.read)
        self.clock.advance(self.merged.clock, read, self.completeness.quiet_until, wall)
        # Before the first event, a count of 0 is no reason for an alert.
        complete = self.completeness.complete and self.clock.now is not None
        context = RoundContext(self.latest.read, self.clock.now, complete)
        queries = self.pipeline.queries
        for name in sorted(queries, key=lambda name: queries[name].by is None):
            own = self._context_of(name, context)
            if name in self.latest.stepped and steps is not Steps.NONE:
                own = yield from self._due_in_steps(name, own, wall, steps)
            yield from self._due_for(name, own, wall)
            yield [*self.latest.deferred_alerts(name, own)]

    def table_source(self, name: str, wall: int) -> TableSource:
        layout = self.layouts.get(name) or TableLayout(name, self.pipeline)
        return TableSource.of(layout, self.merged, self._reports, wall, self._read_pieces)

    def table_due(self, name: str, schedule: TableSchedule, wall: int) -> Iterator[TableOutput]:
        """One round's rows and alerts. None while a partition is missing or rebuilding."""
        reports, at_end_until = self._reports, self.completeness.at_end_until
        if reports and all(report.state and not report.rebuilding for report in reports):
            watermark, read = self.watermark.reading.time, self.merged.read
            recounted_at = max(report.recounted_at for report in reports)
            now = TableRound(wall, watermark, at_end_until, read, recounted_at)
            for output in schedule.due(self.table_source(name, wall), now):
                self.latest.recent_alerts.extend(output.alerts)
                yield output

    def _expects_more(self, heartbeat: Heartbeat) -> bool:
        """Only a reader that looks again can wait for a partition to fall quiet."""
        is_busy = heartbeat.quiet_for is not None and heartbeat.quiet_for < GRACE_MS
        return not heartbeat.at_end or (self.has_rounds and is_busy and not heartbeat.has_finished)

    def _is_behind(self, wall: int) -> bool:
        """Whether the states hold less than what was already sent, and may yet get it back."""
        if self.merged.read >= self._counted and not self.completeness.rebuilding:
            self.behind_since = None
        elif self.behind_since is None:
            self.behind_since = wall
        # Only later heartbeats count: a Redis that was rolled back brings old ones with it.
        elif (self.completeness.at_end_until or 0) > self.behind_since + GRACE_MS:
            self.behind_since = None
        return self.behind_since is not None

    def _context_of(self, name: str, shared: RoundContext) -> RoundContext:
        query, now = self.pipeline.queries[name], shared.now
        if query.alert is None or now is None:
            return shared
        filled = query.step_ms is None or now >= self._filled_at(name)
        complete = shared.complete and not self._lag.is_behind(query)
        return shared._replace(complete=complete, filled=filled)

    def _filled_at(self, name: str) -> int:
        """When a whole window has passed since the query's first event."""
        window = self.pipeline.queries[name].window_ticks or 0
        return max(self.merged.first_time(name), -FOREVER) + window

    def _due_in_steps(
        self, name: str, context: RoundContext, wall: int, steps: Steps
    ) -> Generator[list[Output], None, RoundContext]:
        """Returns the context for the live judgement, which follows."""
        stepped, now = self.latest.stepped[name], context.now
        if now is None or (newest := self.merged.clock) is None:
            return context
        at, started = self._step_clock.round(wall, now, newest, steps), self._stopwatch()

        def reader() -> StepReader:
            source = self.table_source(stepped.layout.name, wall)
            warnings = self.merged.time_warnings(name, now)
            known = StepContext(now, self._filled_at(name), context.read, warnings)
            return StepReader(name, source, known)

        def out_of_time() -> bool:
            return steps is not Steps.ALL and self._stopwatch() > started + _STEP_SECONDS

        for alerts in stepped.due(at, reader, out_of_time):
            self.latest.recent_alerts.extend(alerts)
            self._changed[name].update(map(self.latest.group_of, alerts))
            yield [*alerts]
        live = stepped.lets_live_go_on(at, self.merged.first_time(name))
        # Events that are still on their way would explain a fall, which is then left to the steps.
        complete = context.complete and at.disorder <= stepped.layout.calendar.length
        if live and complete:
            stepped.breaches.seen_until = now
        return context._replace(complete=complete, live=live, level=at.passed >= now)

    def _due_for(self, name: str, context: RoundContext, wall: int) -> Iterator[list[Output]]:
        started, latest = self._stopwatch(), self.latest.snapshots[name]
        groups, self._changed[name] = self._changed[name], set()
        warnings = self.all_warnings(name)
        sweep = self._warned.get(name) != warnings or self._clock_calls_for_sweep(name, context)
        if sweep:
            groups |= self.latest.groups(name)
            groups.update(self.merged.early_groups(name, self.now(name)).tolist())
        if name not in self._warned:
            groups.update(self.merged.groups(name).tolist())
        elif self.pipeline.queries[name].by is None:
            groups.update(group for group, sent in latest.items() if sent.read != context.read)
        ordered = sorted(groups)
        for start in range(0, len(ordered), CHUNK):
            chunk = ordered[start : start + CHUNK]
            yield self.latest.update(name, chunk, self.snapshots(name, chunk), context)
        if ordered:
            self.histories[name].record(latest, ordered, wall)
        if sweep:
            self._warned[name] = warnings
            self._swept[name] = (
                context.now,
                started + (self._stopwatch() - started) / _SWEEP_SHARE,
            )

    def _clock_calls_for_sweep(self, name: str, context: RoundContext) -> bool:
        """The clock moves every group's window, whether the group had events or not."""
        swept_at, not_before = self._swept[name]
        if not self.pipeline.queries[name].follows_clock or swept_at == context.now:
            return False
        return len(self.latest.snapshots[name]) <= _FREE_SWEEP or self._stopwatch() >= not_before
