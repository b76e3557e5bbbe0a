"""A pipeline's results: partitions' states and a time go in, and what is due to be sent comes out.

The publisher, `query` and `scan` all use this. The work of a round follows what changed.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

from streamgauge.arrays import Words
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.settings import Pipeline
from streamgauge.results.clock import GRACE_MS, Clock
from streamgauge.results.history import History
from streamgauge.results.latest import LatestResults, Output, Published, RoundContext
from streamgauge.results.liveness import Liveness
from streamgauge.results.merging import MergedState
from streamgauge.results.partitions import PartitionReport, checkpoint_warnings
from streamgauge.results.snapshot import Snapshot
from streamgauge.results.tables.schedule import TableOutput, TableRound, TableSchedule
from streamgauge.results.tables.source import TableSource
from streamgauge.results.watermark import Watermark

CHUNK = 4_096
"""Groups merged at a time."""

_FREE_SWEEP = 1_000
_SWEEP_SHARE = 0.1
_RECOUNTED = ResultWarning(
    "recounted", "a rebuild found fewer records than had been counted, so `read` stands still"
)


class Results:
    """The answers and alerts of one pipeline. `wall` is always the time in ms since 1970.

    A `stopwatch`, in seconds, holds sweeps of many groups to a tenth of the time. One thread calls
    the methods; others may read the attributes, but not `merged` during an `update`.
    """

    def __init__(self, pipeline: Pipeline, stopwatch: Callable[[], float] = lambda: 0.0) -> None:
        self.pipeline = pipeline
        self.histories = {name: History() for name in pipeline.queries}
        self.layouts = {name: TableLayout(name, pipeline) for name in pipeline.tables}
        self.watermark = Watermark(pipeline)
        self._stopwatch = stopwatch
        self._liveness = Liveness(pipeline)
        self.resume(Published())
        self.update((), 0, {})

    def resume(self, published: Published) -> None:
        """Look at every group again, and send only what differs from `published`."""
        self.latest = LatestResults(self.pipeline, published)
        self.clock = Clock(published.clock)
        self.behind_since: int | None = None
        self._counted = published.read
        self._changed: dict[str, set[int]] = {name: set() for name in self.pipeline.queries}
        self._warned: dict[str, tuple[ResultWarning, ...]] = {}
        self._swept: dict[str, tuple[int | None, float]] = {}

    def look_again(self) -> None:
        """For after a round that was cut short."""
        self._warned.clear()

    def merge(self, reports: Sequence[PartitionReport]) -> None:
        """Take up the states alone. They come in the order of merging, which is always the same."""
        widest = max((report.tp.partition + 1 for report in reports), default=None)
        self._reports = reports
        self.merged = MergedState(self.pipeline, (r.state for r in reports if r.state), widest)

    def update(
        self, reports: Sequence[PartitionReport], wall: int, changed: Mapping[str, Words]
    ) -> None:
        """Take up all partitions as they are now, and each query's groups that have changed."""
        self.merge(reports)
        self.completeness = self._liveness.judge(reports, wall)
        self.watermark.advance(reports, self.completeness, wall)
        self.warnings = (*checkpoint_warnings(reports), *self.completeness.warnings)
        for name in changed.keys() & self._changed.keys():
            self._changed[name].update(changed[name].tolist())

    def now(self, query: str) -> int | None:
        """The clock for this query, if it may be past the newest event."""
        return self.clock.now if self.pipeline.queries[query].follows_clock else None

    def snapshots(
        self,
        query: str,
        groups: Words | Sequence[int],
        last: str | None = None,
        q: float | None = None,
    ) -> dict[int, Snapshot]:
        now = self.now(query)
        return self.merged.snapshots(query, groups, now=now, last=last, q=q, warnings=self.warnings)

    def due(self, wall: int) -> Iterator[list[Output]]:
        """One round's messages, in chunks. Ungrouped queries come last, as a sign of its end."""
        if self._is_behind(wall) or not self.merged.states:
            return
        self._counted = read = self.merged.read
        if read < self.latest.read:
            self.warnings += (_RECOUNTED,)
        self.latest.read = max(read, self.latest.read)
        self.clock.advance(self.merged.clock, read, self.completeness.at_end_until, wall)
        # Before the first event, a count of 0 is no reason for an alert.
        complete = self.completeness.complete and self.clock.now is not None
        context = RoundContext(self.latest.read, self.clock.now, complete)
        queries = self.pipeline.queries
        for name in sorted(queries, key=lambda name: queries[name].by is None):
            yield from self._due_for(name, context, wall)
            yield [*self.latest.deferred_alerts(name, context)]

    def table_source(self, name: str, wall: int) -> TableSource:
        return TableSource.of(self.layouts[name], self.merged, self._reports, wall)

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

    def _due_for(self, name: str, context: RoundContext, wall: int) -> Iterator[list[Output]]:
        started, latest = self._stopwatch(), self.latest.snapshots[name]
        groups, self._changed[name] = self._changed[name], set()
        warnings = (*self.merged.warnings(name, self.now(name)), *self.warnings)
        sweep = self._warned.get(name) != warnings or self._clock_calls_for_sweep(name, context)
        if sweep:
            groups |= self.latest.groups(name)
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
