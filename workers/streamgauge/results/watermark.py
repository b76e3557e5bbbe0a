"""The watermark: the event time that every partition has passed, less `input.lateness`.

It depends on lag and on the wall clock, so only readers have one, and it never bears on a count.
"""

from collections import deque
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from streamgauge.engine.partition import PartitionState, Stage
from streamgauge.events.times.periods import Calendar
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.clock import GRACE_MS
from streamgauge.results.liveness import Completeness, usual_lag
from streamgauge.results.partition_times import last_times, time_reached
from streamgauge.results.partitions import Heartbeat, PartitionReport

_LIVE_MS = 60_000
"""An event this close to the wall clock, after `lateness`, needs no others to bear it out."""
_LONG_WAIT_MS = 10_000
_MOST_UNCONFIRMED = 10_000
_NEVER = -(2**62)


class Hold(StrEnum):
    """Why the watermark is not further on."""

    NO_CHECKPOINT = "no_checkpoint"
    NO_WORKER = "no_worker"
    REBUILDING = "rebuilding"
    BACKLOG = "backlog"
    OPEN_TRANSACTION = "open_transaction"
    EVENTS = "events"
    """The partition keeps up, and has had a record within `lateness`."""
    REPARTITIONING = "repartitioning"
    QUIET = "quiet"
    """No partition holds it."""


class WatermarkReading(NamedTuple):
    """The watermark in ms since 1970, if there is one, and the partition that holds it."""

    time: int | None = None
    held_by: TopicPartition | None = None
    reason: Hold = Hold.NO_CHECKPOINT


class _Reported(NamedTuple):
    tp: TopicPartition
    state: PartitionState
    heartbeat: Heartbeat
    stopped: Hold | None
    covered_at: int


class Watermark:
    """One reader's watermark. It may fall.

    What was seen of the busy partitions counts only once the idle ones, and those behind the
    repartition topic, are known to have had nothing more at that moment.
    """

    def __init__(self, pipeline: PipelineSettings, *, prompt: bool = False) -> None:
        """A `prompt` one, for the steps of alerts, does not wait for `lateness`."""
        self._lateness = milliseconds(pipeline.input.lateness)
        self._wait = 0 if prompt else self._lateness
        self._max_future = milliseconds(pipeline.input.max_future)
        self._usual_lag = usual_lag(pipeline)
        self._tables = [
            (Calendar(table.period_ms, table.timezone), table.panes)
            for table in (() if prompt else pipeline.tables.values())
        ]
        self._unconfirmed: deque[tuple[int, int]] = deque()
        self._confirmed = _NEVER
        self._ran_on_from: int | None = None
        self.reading = WatermarkReading()
        self.glance = self.reading
        """What one look suggests, for a reader that cannot wait for it to be confirmed."""

    def advance(self, reports: Sequence[PartitionReport], known: Completeness, wall: int) -> None:
        parts = [_reported(one, one.state, known) for one in reports if one.state]
        inputs = [one for one in parts if one.state.stage is not Stage.AFTER_REPARTITION]
        if len(parts) < len(reports) or not inputs:
            missing = next((one.tp for one in reports if one.state is None), None)
            self.reading = self.glance = WatermarkReading(self.reading.time, missing)
            return
        idle = [one for one in inputs if self._is_idle(one)]
        if len(idle) < len(inputs):
            self._end_quiet()
            times = {one.tp: self._time_of(one, wall) for one in inputs if not self._is_idle(one)}
            holder = min((one for one in inputs if one.tp in times), key=lambda one: times[one.tp])
            time, held_by, reason = (
                times[holder.tp] - self._wait,
                holder.tp,
                self._hold_of(holder),
            )
        else:
            time, held_by, reason = self._run_on(inputs, wall), None, Hold.QUIET

        behind = [one for one in parts if one.state.stage is Stage.AFTER_REPARTITION]
        handed_on = sum(one.state.counts.repartitioned for one in inputs)
        arrived = sum(one.state.counts.read for one in behind)
        # After a crash, one partition may be ahead of the input by as much as another is behind.
        if handed_on == arrived and not any(known.lags.get(one.tp) for one in behind):
            behind = []
        lagging = (self._time_of(one, wall) for one in behind if not self._keeps_up(one))
        suggested = min([time, *(own - self._wait for own in lagging)])
        slowest = min([*idle, *behind], key=lambda one: one.covered_at, default=None)
        time = self._confirm(time, wall if slowest is None else slowest.covered_at, wall)
        if slowest in behind and slowest and slowest.covered_at < wall - _LONG_WAIT_MS:
            held_by, reason = slowest.tp, Hold.REPARTITIONING
        if stopped := next((one for one in parts if one.stopped), None):
            held_by, reason = stopped.tp, self._hold_of(stopped)
            time = time if self.reading.time is None else self.reading.time
        self.reading = WatermarkReading(_if_any(time), held_by, reason)
        self.glance = WatermarkReading(_if_any(suggested), held_by, reason)

    def _end_quiet(self) -> None:
        """New events may lie in the time that quiet closed, and be on other partitions too."""
        if (start := self._ran_on_from) is not None:
            self._unconfirmed = deque((at, min(time, start)) for at, time in self._unconfirmed)
            self._confirmed, self._ran_on_from = min(self._confirmed, start), None

    def _confirm(self, time: int, until: int, wall: int) -> int:
        """The watermark, given that what was seen `until` some time is now confirmed."""
        waiting = self._unconfirmed
        if len(waiting) < _MOST_UNCONFIRMED:
            waiting.append((wall, time))
        while waiting and waiting[0][0] <= until:
            self._confirmed = waiting.popleft()[1]
        self._confirmed = min(self._confirmed, time)
        return self._confirmed

    def _is_idle(self, part: _Reported) -> bool:
        quiet = part.heartbeat.quiet_for
        return not part.stopped and quiet is not None and quiet >= max(self._wait, GRACE_MS)

    def _keeps_up(self, part: _Reported) -> bool:
        """A busy partition is seldom right at its end, and has no backlog for that."""
        heartbeat = part.heartbeat
        lag = heartbeat.at - (_NEVER if heartbeat.covered_at is None else heartbeat.covered_at)
        return heartbeat.at_end or lag <= self._usual_lag

    def _hold_of(self, part: _Reported) -> Hold:
        if part.stopped:
            return part.stopped
        if part.heartbeat.at_end and part.heartbeat.open_transaction:
            return Hold.OPEN_TRANSACTION
        return Hold.EVENTS if self._keeps_up(part) else Hold.BACKLOG

    def _time_of(self, part: _Reported, wall: int) -> int:
        lower_quartile, current, newest = last_times(part.state, wall)
        found = [time_reached(part.state, wall) if lower_quartile is None else lower_quartile]
        if self._keeps_up(part):
            found.append(current)
            if newest is not None and newest > wall - self._lateness - _LIVE_MS:
                found.append(newest)
        return max((time for time in found if time is not None), default=_NEVER)

    def _run_on(self, inputs: Sequence[_Reported], wall: int) -> int:
        """From the newest event, at the wall clock's pace, while there are rows left to judge."""
        start = newest = _NEVER
        for _, state, *_ in inputs:
            if state.newest is not None:
                all_ahead = (last_times(state, wall).lower_quartile or _NEVER) > wall
                reached = time_reached(state, wall + self._max_future * all_ahead)
                start = start if reached is None else max(start, reached)
                newest = max(newest, state.newest)
        if start == _NEVER:
            return _NEVER
        self._ran_on_from = start - self._wait
        quiet = min(one.heartbeat.quiet_for or 0 for one in inputs)
        time = max(start, min(start + quiet, wall)) - self._wait
        needed = (calendar.start(newest, panes + 1) for calendar, panes in self._tables)
        return min(time, max(needed, default=time))


def _reported(report: PartitionReport, state: PartitionState, known: Completeness) -> _Reported:
    heartbeat = report.heartbeat or Heartbeat("", 0, False, 0)
    stopped = Hold.REBUILDING if report.rebuilding else None
    stopped = Hold.NO_WORKER if report.tp in known.stale else stopped
    return _Reported(report.tp, state, heartbeat, stopped, known.covered_at.get(report.tp, _NEVER))


def _if_any(time: int) -> int | None:
    return time if time > _NEVER else None
