"""Comparing a member's partitions with those that the broker says it has.

Under Kafka 4's group protocol, the broker sends a change of assignment once. If that heartbeat
times out, librdkafka does not ask again, and the partition has an owner that never reads it.
"""

import time
from concurrent.futures import Future

from confluent_kafka.admin import AdminClient

from streamgauge.kafka.groups import description
from streamgauge.kafka.offsets import tp_of
from streamgauge.kafka.settings import new_admin
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.worker.background import in_background

CHECK_SECONDS = 8.0
"""A working client hears of a partition long before the second check that finds it missing."""


class AssignmentCheck:
    """Asks the group's coordinator now and then, without blocking."""

    def __init__(self, pipeline: PipelineSettings, client_id: str) -> None:
        self._pipeline, self._client_id = pipeline, client_id
        self._admin: AdminClient | None = None
        self._answer: Future[set[TopicPartition]] | None = None
        self.restart()

    def restart(self) -> None:
        """The client has heard from the group, so what was missing may be on its way."""
        self._missing: set[TopicPartition] = set()
        self._due = time.monotonic() + CHECK_SECONDS

    def missed(self, owned: set[TopicPartition]) -> set[TopicPartition]:
        """Those that two checks in a row have found assigned to this member, and not `owned`."""
        if self._answer is None and time.monotonic() > self._due:
            self._answer = in_background(self._assigned, "assignment")
        if self._answer is None or not self._answer.done():
            return set()
        answer, self._answer = self._answer, None
        self._due = time.monotonic() + CHECK_SECONDS
        if answer.exception() is not None:
            return set()
        before, self._missing = self._missing, answer.result() - owned
        return before & self._missing

    def _assigned(self) -> set[TopicPartition]:
        # A client that has failed is not kept: it may wait for a dead coordinator for ever.
        admin, self._admin = self._admin or new_admin(self._pipeline), None
        admin.poll(0)
        group = description(admin, self._pipeline.name)
        self._admin = admin
        return {
            tp_of(one)
            for member in (group.members if group else ())
            if member.client_id == self._client_id
            for one in member.assignment.topic_partitions
        }
