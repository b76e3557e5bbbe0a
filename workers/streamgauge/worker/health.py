"""What a worker says at /healthz, /readyz and /metrics. Read from another thread."""

import time
from collections.abc import Iterator, Mapping

from streamgauge.kafka.client_errors import with_client_error
from streamgauge.pipeline.names import TopicPartition
from streamgauge.telemetry.metrics import Metric, MetricSample
from streamgauge.telemetry.watchdog import Activity, lasting
from streamgauge.worker.agent import Agent
from streamgauge.worker.backoff import Backoff

_STUCK_SECONDS = 300
_OPEN_TRANSACTION_SECONDS = 25.0
"""Some producers commit only every 20 s."""
_MOST_PARTITIONS_NAMED = 5


class WorkerHealth:
    """A worker's health and metrics."""

    def __init__(self, agents: Mapping[TopicPartition, Agent], *backoffs: Backoff) -> None:
        self._agents = agents
        self._backoffs = backoffs
        self.loop, self.restore = Activity(), Activity()
        self.polled_at = time.monotonic()
        self.joined = False
        self._outside_since: float | None = None
        self._restoring = 0
        self.unreadable: dict[TopicPartition, str] = {}
        self.unreachable: dict[TopicPartition, float] = {}
        self.unfed: dict[TopicPartition, float] = {}
        self.reloaded: dict[TopicPartition, tuple[float, str]] = {}
        """Partitions that have not advanced since a reload: its time and cause."""
        self.checkpoints = 0
        self.commit_seconds = 0.0
        self.commit_failures = 0

    def note_loop(self, joined: bool, restoring: int) -> None:
        self.joined, self._restoring = joined, restoring
        self._outside_since = None if joined else self._outside_since or time.monotonic()

    def note_reload(self, tp: TopicPartition, why: str) -> None:
        since, _ = self.reloaded.get(tp, (time.monotonic(), why))
        self.reloaded[tp] = since, why

    def note_commit(
        self, unfed: dict[TopicPartition, float], unreachable: dict[TopicPartition, float]
    ) -> None:
        self.unfed, self.unreachable = unfed, unreachable
        for tp in [tp for tp in self.reloaded if tp in self._agents]:
            if self._agents[tp].has_advanced:
                del self.reloaded[tp]

    def liveness_problems(self) -> list[str]:
        still = time.monotonic() - self.polled_at
        return [f"the loop has not run for {still:.0f} s"] if still > _STUCK_SECONDS else []

    def readiness_problems(self) -> list[str]:
        reasons = [reason for backoff in self._backoffs if (reason := backoff.reason)]
        if not self.joined:
            reasons.append("not in the consumer group yet")
        if self._restoring:
            reasons.append(f"partitions still to restore: {self._restoring}")
        return with_client_error(reasons + self._other_stalls())

    def stalls(self) -> list[str]:
        """What has kept it from some or all of its work for long."""
        failing = [
            line for one in self._backoffs for line in lasting(one.since, f"it {one.reason}")
        ]
        return with_client_error(failing + self._other_stalls())

    def _other_stalls(self) -> list[str]:
        stalls = self.loop.stalls() + self.restore.stalls()
        stalls += lasting(self._outside_since, "it has been waiting to join the consumer group")
        of_partitions = list(self.unreadable.copy().values())
        for tp, since in self.unreachable.copy().items():
            of_partitions += lasting(since, f"{tp} has had no leader that answers")
        for tp, since in self.unfed.copy().items():
            of_partitions += lasting(since, f"{tp} has had records, and Kafka has sent none")
        for tp, (since, why) in self.reloaded.copy().items():
            of_partitions += lasting(since, f"{tp} has not advanced; it was reloaded, as {why}")
        for agent in list(self._agents.values()):
            cause = f"a producer's open transaction has hidden the end of {agent.tp}"
            of_partitions += lasting(agent.hidden_since, cause, _OPEN_TRANSACTION_SECONDS)
        return stalls + of_partitions[:_MOST_PARTITIONS_NAMED]

    def samples(self) -> Iterator[MetricSample]:
        yield Metric.CHECKPOINTS_TOTAL.of(self.checkpoints)
        yield Metric.CHECKPOINT_SECONDS_TOTAL.of(self.commit_seconds)
        yield Metric.CHECKPOINT_FAILURES_TOTAL.of(self.commit_failures)
        for agent in list(self._agents.values()):
            counts, manifest = agent.partition.counts, agent.chain.manifest
            values = {
                Metric.RECORDS_READ_TOTAL: counts.read,
                Metric.EVENTS_REJECTED_TOTAL: counts.rejected,
                Metric.EVENTS_FILTERED_TOTAL: counts.filtered,
                Metric.EVENTS_LATE_TOTAL: counts.late,
                Metric.LAG_RECORDS: agent.end_offset - agent.tracker.next_offset,
                Metric.HELD_RECORDS: agent.partition.reorder.held,
                Metric.CHECKPOINT_AGE_SECONDS: time.monotonic() - agent.committed_at,
                Metric.CHECKPOINT_BYTES: manifest.size if manifest else 0,
            }
            yield from (metric.of(value, *agent.tp) for metric, value in values.items())
            for name, events in agent.partition.failures.items():
                yield Metric.FIELD_FAILURES_TOTAL.of(events, *agent.tp, name)
