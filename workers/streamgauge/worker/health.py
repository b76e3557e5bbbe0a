"""What a worker says at /healthz, /readyz and /metrics. Read from another thread."""

import time
from collections.abc import Iterator, Mapping

from streamgauge.pipeline.names import TopicPartition
from streamgauge.telemetry.metrics import Metric, MetricSample
from streamgauge.worker.agent import Agent
from streamgauge.worker.backoff import Backoff

_STUCK_SECONDS = 300


class WorkerHealth:
    """A worker's health and metrics."""

    def __init__(self, agents: Mapping[TopicPartition, Agent], *backoffs: Backoff) -> None:
        self._agents = agents
        self._backoffs = backoffs
        self.polled_at = time.monotonic()
        self.joined = False
        self.restoring = 0
        self.checkpoints = 0
        self.commit_seconds = 0.0
        self.commit_failures = 0

    def liveness_problems(self) -> list[str]:
        still = time.monotonic() - self.polled_at
        return [f"the loop has not run for {still:.0f} s"] if still > _STUCK_SECONDS else []

    def readiness_problems(self) -> list[str]:
        reasons = [reason for backoff in self._backoffs if (reason := backoff.reason)]
        if not self.joined:
            reasons.append("not in the consumer group yet")
        if self.restoring:
            reasons.append(f"partitions still to restore: {self.restoring}")
        return reasons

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
