"""What the agents' heartbeats say: who has gone silent, and until when the topic is known quiet."""

from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.newest_time import own_time
from streamgauge.results.partitions import Heartbeat, PartitionReport, listed

_SHORTEST_TIMEOUT_MS = 10_000
_HEARTBEAT_MS = 2_000
_DELAYS_KEPT = 8
_LONGEST_USUAL_DELAY_MS = 5_000


class Completeness(NamedTuple):
    """How far the checkpoints cover the topic at one moment. Times are in ms since 1970."""

    warnings: tuple[ResultWarning, ...]
    complete: bool
    """No partition is missing, silent or far behind, so a low estimate can be believed."""
    rebuilding: bool
    """A live agent is replaying what had been counted before."""
    at_end_until: int | None
    """If every agent is at its end: the oldest of their heartbeats, by the reader's clock."""
    silences: dict[TopicPartition, int]
    lags: dict[TopicPartition, int]
    stale: frozenset[TopicPartition]
    covered_at: dict[TopicPartition, int]
    """By the reader's clock, a time up to which the checkpoint has all that was written."""
    quiet_until: int | None = None
    """`at_end_until`, unless an open transaction hides records."""


class Liveness:
    """A failure detector. It times a heartbeat from when it was seen, so clocks need not agree."""

    def __init__(self, pipeline: PipelineSettings) -> None:
        self._timeout = max(_SHORTEST_TIMEOUT_MS, 5 * milliseconds(pipeline.checkpoint.interval))
        # Workers commit at different moments, so busy partitions are never quite level.
        self._slack = milliseconds(pipeline.input.lateness) + self._timeout
        self._seen: dict[TopicPartition, tuple[int, int]] = {}
        self._delays: defaultdict[TopicPartition, deque[int]] = defaultdict(
            lambda: deque(maxlen=_DELAYS_KEPT)
        )
        """How long after its own time each of the last heartbeats was seen."""

    def judge(
        self, reports: Sequence[PartitionReport], wall: int, newest: int | None = None
    ) -> Completeness:
        silences, lags, live, reading, hiding = {}, {}, set(), [], []
        covered_at = {}
        for report in reports:
            if (heartbeat := report.heartbeat) is None or report.state is None:
                continue
            silences[report.tp] = wall - self._seen_at(report.tp, heartbeat.at, wall)
            if heartbeat.covered_at is not None:
                covered_at[report.tp] = heartbeat.covered_at + self._clock_offset(
                    report.tp, heartbeat
                )
            behind = 0 if heartbeat.at_end else heartbeat.end_offset - report.next_offset
            lags[report.tp] = max(behind, 0) + report.state.reorder.held
            if silences[report.tp] <= self._timeout:
                live.add(report.tp)
                reading += [] if heartbeat.at_end else [report]
                hiding += [report] if heartbeat.open_transaction else []
        stale = [report.tp for report in reports if report.state and report.tp not in live]
        warning = ResultWarning("partition_stale", f"no worker reports {listed(stale)}")
        rebuilding = any(report.rebuilding for report in reports if report.tp in live)
        present = bool(reports) and len(live) == len(reports) and not rebuilding
        horizon = (newest or 0) - self._slack
        at_end_until = wall - max(silences.values()) if present and not reading else None
        return Completeness(
            (warning,) if stale else (),
            complete=present and all(_has_reached(one, horizon, wall) for one in reading + hiding),
            rebuilding=rebuilding,
            at_end_until=at_end_until,
            silences=silences,
            lags=lags,
            stale=frozenset(stale),
            covered_at=covered_at,
            quiet_until=None if hiding else at_end_until,
        )

    def _seen_at(self, tp: TopicPartition, stamp: int, wall: int) -> int:
        known = self._seen.get(tp)
        if known is None or known[0] != stamp:
            self._seen[tp] = (stamp, min(stamp, wall) if known is None else wall)
            self._delays[tp].append(wall - stamp)
        return self._seen[tp][1]

    def _clock_offset(self, tp: TopicPartition, heartbeat: Heartbeat) -> int:
        """The least by which the reader's clock is ahead of the worker's.

        One heartbeat may be written late, be seen late or come back with a backup, so only a run
        of long delays shows a slow clock.
        """
        delays = self._delays[tp]
        proven = min(delays) - _LONGEST_USUAL_DELAY_MS if len(delays) == _DELAYS_KEPT else 0
        return min(max(proven, 0), self._seen[tp][1] - heartbeat.at)


def usual_lag(pipeline: PipelineSettings) -> int:
    """For how many ms a partition that keeps up may have records that no checkpoint has."""
    return 3 * milliseconds(pipeline.checkpoint.interval) + _HEARTBEAT_MS


def _has_reached(report: PartitionReport, time: int, wall: int) -> bool:
    state = report.state
    return state is not None and (state.clock.time >= time or own_time(state, wall) >= time)
