"""Up to when the steps of alerts can be judged: the time that every partition has passed."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from streamgauge.engine.partition import Stage
from streamgauge.engine.recent_times import FAR_MS
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.liveness import Completeness
from streamgauge.results.partitions import PartitionReport
from streamgauge.results.tables.history import FOREVER
from streamgauge.results.watermark import Hold, Watermark


class Steps(Enum):
    """Which steps of windowed alerts a round judges."""

    NONE = "none: a standby leaves them to the active publisher"
    PASSED = "those that every partition has passed"
    ALL = "all up to the clock, if every partition is at its end: for a last round"


class StepRound(NamedTuple):
    """What one round knows of time, in ms since 1970."""

    wall: int
    now: int
    newest: int
    """The clock, had it not run on through quiet time."""
    passed: int
    """All events up to this time are taken to be there."""
    disorder: int
    """By how much `passed` is behind on a topic that has no backlog."""
    replaying: bool
    """Whether a backlog of old events is being read, so that no alert is urgent."""


class StepClock:
    """A watermark that waits for `lateness` in a backlog, and else for the disorder it sees."""

    def __init__(self, pipeline: PipelineSettings) -> None:
        self._watermark = Watermark(pipeline, prompt=True)
        self._lateness = milliseconds(pipeline.input.lateness)
        self._passed, self._disorder = -FOREVER, 0
        self._at_end = self._reading = False

    def advance(self, reports: Sequence[PartitionReport], known: Completeness, wall: int) -> None:
        self._watermark.advance(reports, known, wall)
        time, _, reason = self._watermark.reading
        states = [one.state for one in reports if one.state and not one.rebuilding]
        inputs = (state for state in states if state.stage is not Stage.AFTER_REPARTITION)
        seen = max((state.times.disorder(self._lateness) for state in inputs), default=0)
        self._disorder = 0 if reason in (Hold.QUIET, Hold.BACKLOG) else seen
        wait = self._lateness if reason is Hold.BACKLOG else self._disorder
        self._passed = -FOREVER if time is None or len(states) < len(reports) else time - wait
        self._reading = known.at_end_until is None and not known.stale
        shut_down = all(one.heartbeat and one.heartbeat.has_finished for one in reports)
        self._at_end = known.quiet_until is not None or shut_down

    def round(self, wall: int, now: int, newest: int, steps: Steps) -> StepRound:
        if steps is Steps.ALL and self._at_end:
            return StepRound(wall, now, newest, now, 0, replaying=False)
        replaying = self._reading and now < wall - self._lateness - FAR_MS
        return StepRound(wall, now, newest, min(self._passed, now), self._disorder, replaying)
