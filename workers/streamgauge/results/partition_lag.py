"""The partitions whose events have not reached the end of the sliding windows, and why."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamgauge.engine.ageing import horizon
from streamgauge.engine.partition import Stage
from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.queries import Query
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.liveness import Completeness, usual_lag
from streamgauge.results.newest_time import AHEAD_MS, own_time
from streamgauge.results.partitions import PartitionReport, listed
from streamgauge.results.time_warnings import clock_skew, skew_matters

_PROOF = 3
"""So many checkpoints in a row show that a partition's producers have a clock of their own."""
_SKEW_KEPT_MS = 60_000


class _Skew(NamedTuple):
    checkpoints: int
    read: int
    wall: int
    now: int
    lag: int


class PartitionLag:
    """How far each partition is behind the clock, in event time."""

    def __init__(self, pipeline: PipelineSettings) -> None:
        self._pipeline = pipeline
        self._usual = usual_lag(pipeline)
        self._tolerated = milliseconds(pipeline.input.lateness) + self._usual
        self._least = min(map(self._unnoticed, pipeline.queries.values()), default=0)
        self._unread: dict[TopicPartition, int] = {}
        self._open_transactions: set[TopicPartition] = set()
        self._skews: dict[TopicPartition, _Skew] = {}

    def note(
        self, reports: Sequence[PartitionReport], known: Completeness, now: int | None, wall: int
    ) -> None:
        self._unread, self._open_transactions, current = {}, set(), {}
        shortest_silence = min(known.silences.values(), default=0)
        for tp, state, heartbeat, *_ in reports:
            if now is None or state is None or heartbeat is None:
                continue
            if now - state.clock.time <= self._least:
                continue
            lag, silence = now - own_time(state, wall), known.silences[tp]
            if heartbeat.open_transaction:
                self._open_transactions.add(tp)
            if heartbeat.open_transaction or not heartbeat.at_end:
                # On a live topic, what was written long enough ago is in the checkpoint.
                is_live = now > wall - self._tolerated and tp in known.covered_at
                self._unread[tp] = min(lag, wall - known.covered_at[tp]) if is_live else lag
            else:
                self._unread[tp] = min(lag, silence - shortest_silence)
            is_current = self._unread[tp] <= self._usual
            if (
                is_current
                and state.newest is not None
                and state.stage is not Stage.AFTER_REPARTITION
            ):
                current[tp] = _Skew(1, state.counts.read, wall, now, lag)
        self._skews = {
            tp: self._continued(self._skews.get(tp), seen)
            for tp, seen in current.items()
            if seen.lag > self._usual
        }

    def is_behind(self, query: Query) -> bool:
        """Whether a partition lags by enough to explain a fall."""
        lag = max(self._unread.values(), default=0)
        return query.follows_clock and lag > self._unnoticed(query)

    def warnings(self, query: Query, wall: int) -> Iterator[ResultWarning]:
        behind = self._behind(query)
        if waiting := [tp for tp in behind if tp in self._open_transactions]:
            remedy = "an open transaction hides records there: have its producer commit more often"
            yield _partition_behind(waiting, remedy)
        if lagging := [tp for tp in behind if tp not in self._open_transactions]:
            yield _partition_behind(lagging, "wait for its worker, or add workers")
        skews = {
            tp: one.lag
            for tp, one in self._skews.items()
            if _is_proven(one, wall)
            and skew_matters(query, one.lag, self._tolerated, one.now > one.wall + AHEAD_MS)
        }
        if skews and query.follows_clock:
            of = f"the producers' clocks on {listed(list(skews))} and on others"
            yield clock_skew(self._pipeline, max(skews.values()), of)

    def _behind(self, query: Query) -> list[TopicPartition]:
        if (span := horizon(query)) is None:
            return []
        return [tp for tp, lag in self._unread.items() if lag > min(self._usual, span // 2)]

    def _unnoticed(self, query: Query) -> int:
        return min(self._usual, query.step_ms or horizon(query) or self._usual)

    def _continued(self, before: _Skew | None, seen: _Skew) -> _Skew:
        """A replay of old events outruns the wall clock, and its partitions are never level."""
        if before is None:
            return seen
        if seen.read == before.read:
            return before
        in_step = seen.now - before.now <= seen.wall - before.wall + self._usual
        return seen._replace(checkpoints=before.checkpoints + 1) if in_step else seen


def _is_proven(skew: _Skew, wall: int) -> bool:
    """Or else the clock is in the future, and this partition is not."""
    ahead = skew.now > skew.wall + AHEAD_MS >= skew.now - skew.lag > skew.wall - _SKEW_KEPT_MS
    return (ahead or skew.checkpoints >= _PROOF) and wall <= skew.wall + _SKEW_KEPT_MS


def _partition_behind(tps: list[TopicPartition], remedy: str) -> ResultWarning:
    return ResultWarning(
        "partition_behind",
        f"this answer lacks the recent events of {listed(tps)}, behind the others; {remedy}",
    )
