"""Restoring on a thread of its own, so that the worker keeps polling and its other agents run."""

import time
from concurrent.futures import Future
from functools import partial

from streamgauge.pipeline.names import TopicPartition
from streamgauge.results.partitions import listed
from streamgauge.telemetry.watchdog import Activity
from streamgauge.worker.agent import Agent
from streamgauge.worker.background import in_background
from streamgauge.worker.recovery import Recovery


class Restorer:
    """The queue of partitions that wait for an agent."""

    def __init__(self, recovery: Recovery, activity: Activity) -> None:
        self._recovery, self._activity = recovery, activity
        self.wanted: set[TopicPartition] = set()
        """The worker's partitions that have no agent yet."""
        self._under_way: set[TopicPartition] = set()
        self._job: Future[list[Agent]] | None = None
        self.started_at = 0.0
        """When the last restore began."""

    @property
    def busy(self) -> bool:
        return self._job is not None

    def abandon(self, tp: TopicPartition) -> None:
        """What is being restored for it is void, even if the partition comes back."""
        self.wanted.discard(tp)
        self._under_way.discard(tp)

    def collect(self) -> list[Agent]:
        """Start a restore if one is due, and return a finished one. Raises what it raised."""
        if self._job is None:
            if self.wanted:
                self._under_way, self.started_at = set(self.wanted), time.monotonic()
                restore = partial(self._restore, sorted(self.wanted))
                self._job = in_background(restore, "restore")
            return []
        if not self._job.done():
            return []
        job, self._job = self._job, None
        agents = [agent for agent in job.result() if agent.tp in self._under_way]
        self.wanted -= self._under_way
        return agents

    def _restore(self, tps: list[TopicPartition]) -> list[Agent]:
        with self._activity.doing(f"restoring {listed(tps)} from Redis and Kafka"):
            return self._recovery.restore(tps)
