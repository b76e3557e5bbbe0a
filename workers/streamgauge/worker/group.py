"""Membership of the consumer group. It decides who owns a partition, and fetches nothing.

Records come through a second consumer that is assigned by hand. So no rebalance can start a
partition at the group's offset, or fire in the middle of a batch.
"""

import logging
from collections.abc import Callable
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException

from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.offsets import PartitionOffset, require_no_error, tp_of
from streamgauge.kafka.settings import new_member
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings

_log = logging.getLogger(__name__)

Listener = Callable[[list[TopicPartition]], None]
_FATAL = (
    KafkaError._FATAL,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.INCONSISTENT_GROUP_PROTOCOL,
    KafkaError.INVALID_SESSION_TIMEOUT,
)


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
        self.joined = False
        self._unpaused = False
        self._consumer = new_member(pipeline, name)

        def on_assign(_: Consumer, partitions: list[PartitionOffset]) -> None:
            self.joined = self._unpaused = True
            assigned(list(map(tp_of, partitions)))

        def on_lost(_: Consumer, partitions: list[PartitionOffset]) -> None:
            self.joined = False
            lost(list(map(tp_of, partitions)))

        self._consumer.subscribe(
            list(pipeline.topics.consumed),
            on_assign=on_assign,
            on_revoke=lambda _, partitions: revoked(list(map(tp_of, partitions))),
            on_lost=on_lost,
        )

    def poll(self, timeout: float) -> None:
        message = self._consumer.poll(timeout)
        if self._unpaused:
            self._consumer.pause(self._consumer.assignment())
            self._unpaused = False
        if message is not None and (error := message.error()) is not None:
            if error.fatal() or error.code() in _FATAL:
                raise StreamgaugeError(f"cannot be in the consumer group: {error.str()}")
            _log.warning("the consumer group: %s", error.str())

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
