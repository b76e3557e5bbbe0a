"""Membership of the consumer group. It decides who owns a partition, and fetches nothing.

Records come through a second consumer that is assigned by hand. So no rebalance can start a
partition at the group's offset, or fire in the middle of a batch.
"""

import logging
import time
from collections.abc import Callable
from concurrent.futures import wait
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException

from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.offsets import PartitionOffset, require_no_error, tp_of
from streamgauge.kafka.settings import new_member
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.worker.assignment_check import AssignmentCheck
from streamgauge.worker.background import in_background

_log = logging.getLogger(__name__)

Listener = Callable[[list[TopicPartition]], None]
_FATAL = (
    KafkaError._FATAL,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.INCONSISTENT_GROUP_PROTOCOL,
    KafkaError.INVALID_SESSION_TIMEOUT,
)
_STUCK = "Failed to fetch committed offsets for 0 partition"
"""librdkafka asks for an assignment's offsets once, and waits for good if its coordinator moved."""
UNKNOWN_SECONDS = 10.0
"""A working client learns from its next heartbeat that the group has dropped it."""
_LEAVE_SECONDS = 3.0
"""A static member cannot join before its predecessor has left, which a stuck one may never do."""


class GroupMember:
    """The consumer that is in the group. Its listeners are called only from `poll` and `close`."""

    def __init__(
        self,
        pipeline: PipelineSettings,
        name: str,
        assigned: Listener,
        revoked: Listener,
        lost: Listener,
    ) -> None:
        self._pipeline, self._name = pipeline, name
        self._assigned, self._revoked, self._lost = assigned, revoked, lost
        sent_once = pipeline.kafka.get("group.protocol") == "consumer"
        self._check = AssignmentCheck(pipeline, name) if sent_once else None
        self._consumer = new_member(pipeline, name)
        self._join()

    def _join(self) -> None:
        self.joined = self._unpaused = False
        self._owned: set[TopicPartition] = set()
        self._note_contact()
        self._consumer.subscribe(
            list(self._pipeline.topics.consumed),
            on_assign=self._callback(self._on_assign),
            on_revoke=self._callback(self._on_revoke),
            on_lost=self._callback(self._on_lost),
        )

    def _callback(self, listener: Listener) -> Callable[[Consumer, list[PartitionOffset]], None]:
        def call(consumer: Consumer, partitions: list[PartitionOffset]) -> None:
            if consumer is self._consumer:
                self._note_contact()
                listener(list(map(tp_of, partitions)))

        return call

    def _note_contact(self) -> None:
        self._unknown_since: float | None = None
        if self._check is not None:
            self._check.restart()

    def _on_assign(self, tps: list[TopicPartition]) -> None:
        self.joined = self._unpaused = True
        self._owned.update(tps)
        self._assigned(tps)

    def _on_revoke(self, tps: list[TopicPartition]) -> None:
        self._owned.difference_update(tps)
        self._revoked(tps)

    def _on_lost(self, tps: list[TopicPartition]) -> None:
        self.joined = False
        self._owned.difference_update(tps)
        self._lost(tps)

    def poll(self, timeout: float) -> None:
        message = self._consumer.poll(timeout)
        if self._unpaused:
            self._consumer.pause(self._consumer.assignment())
            self._unpaused = False
        if message is not None and (error := message.error()) is not None:
            if error.fatal() or error.code() in _FATAL:
                raise StreamgaugeError(f"cannot be in the consumer group: {error.str()}")
            _log.warning("the consumer group: %s", error.str())
            if error.str().startswith(_STUCK):
                self._replace("its client would never finish this rebalance")
        if (since := self._unknown_since) and time.monotonic() > since + UNKNOWN_SECONDS:
            self._replace("the group has dropped this worker, and its client has not noticed")
        if self._check is not None and (missed := self._check.missed(self._owned)):
            self._replace(f"its client never heard that it was given {min(missed)}")

    def note_commit(self, error: KafkaError | None) -> None:
        """How a commit of offsets ended, alone or in a transaction."""
        if error is None:
            self._unknown_since = None
        elif error.code() == KafkaError.UNKNOWN_MEMBER_ID:
            self._unknown_since = self._unknown_since or time.monotonic()

    def _replace(self, why: str) -> None:
        _log.warning("joining the consumer group anew: %s", why)
        stuck = self._consumer
        self._on_lost(sorted(self._owned))
        try:
            self._consumer = new_member(self._pipeline, self._name)
        except KafkaException as failure:
            _log.warning("cannot join yet: %s", failure.args[0].str())
            self._unknown_since = time.monotonic()
        else:
            wait([in_background(stuck.close, "leaving")], _LEAVE_SECONDS)
            self._join()

    def commit(self, offsets: list[PartitionOffset]) -> None:
        """Raises KafkaException, as when the group has gone on without this worker."""
        require_no_error(self._consumer.commit(offsets=offsets, asynchronous=False))

    def group_metadata(self) -> Any:
        """What a transaction shows to commit offsets. Raises KafkaException."""
        metadata = self._consumer.consumer_group_metadata()
        # The broker does not fence a transaction that names no member, as an evicted one does.
        if not self._consumer.memberid():
            raise KafkaException(KafkaError(KafkaError.UNKNOWN_MEMBER_ID))
        return metadata

    def close(self) -> None:
        self._consumer.close()
