"""The first step of a commit: deliver the agents' outputs, then commit the group's offsets."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.offsets import PartitionOffset
from streamgauge.kafka.settings import new_producer
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.worker.agent import Agent
from streamgauge.worker.background import in_background
from streamgauge.worker.group import GroupMember
from streamgauge.worker.marker import Marker
from streamgauge.worker.outbox import Outgoing

_TIMEOUT = 15.0
_TRANSACTION_TIMEOUT_MS = 10_000
"""A worker that dies in a transaction holds up its partitions' next owner for this long."""
_FATAL = {
    KafkaError.MSG_SIZE_TOO_LARGE: "raise the topic's max.message.bytes",
    KafkaError.TOPIC_AUTHORIZATION_FAILED: "let this user write to the pipeline's topics",
    KafkaError.GROUP_AUTHORIZATION_FAILED: "let this user read in the pipeline's group",
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: "let this user write in transactions",
}


class InDoubtError(Exception):
    """A transaction that may or may not have been committed. Only the group's offsets can tell."""


class Delivery:
    """The worker's producer of outputs, transactional if the pipeline needs that."""

    def __init__(
        self, pipeline: PipelineSettings, member: GroupMember, marker: Marker, worker_name: str
    ) -> None:
        self._pipeline = pipeline
        self._member = member
        self._marker = marker
        self._transactional = pipeline.delivery == "exactly_once" or pipeline.repartitions
        self._failures: list[KafkaError] = []
        self._producer: Producer | None = None
        self._settings: dict[str, Any] = {
            "delivery.report.only.error": True,
            "on_delivery": self._note_failure,
            # A failed producer is replaced anyway, and one that starts over by itself may hang.
            "metadata.recovery.strategy": "none",
            # The outboxes are bounded already.
            "queue.buffering.max.messages": 0,
        }
        if self._transactional:
            self._settings["transactional.id"] = f"{pipeline.name}.worker.{worker_name}"
            if "transaction.timeout.ms" not in pipeline.kafka:
                self._settings["transaction.timeout.ms"] = _TRANSACTION_TIMEOUT_MS

    def deliver(self, agents: Sequence[Agent]) -> None:
        """Raises InDoubtError, or Kafka's or Redis's error if the call may be made again."""
        ahead = [agent for agent in agents if agent.tracker.next_offset > agent.tracker.committed]
        marks = self._marker.marks(agents)
        # An offset that has not moved still lets the group refuse a worker that it has dropped.
        ahead += [agent for agent in marks.senders if agent not in ahead]
        if not ahead:
            return
        offsets = [agent.tracker.to_commit().at(agent.tp) for agent in ahead]
        records = chain(*(agent.outbox.records for agent in ahead), marks.records)
        try:
            if not marks.records and not any(agent.outbox.records for agent in ahead):
                self._member.commit(offsets)
            elif self._transactional:
                self._transact(records, offsets)
            else:
                self._produce(self._ready_producer(), records)
                for agent in ahead:
                    agent.outbox.clear()
                self._member.commit(offsets)
        except KafkaException as failure:
            if advice := _FATAL.get(failure.args[0].code()):
                raise StreamgaugeError(f"{failure.args[0].str()}: {advice}") from failure
            raise
        for agent in ahead:
            agent.confirm_delivery()

    def _transact(self, records: Iterable[Outgoing], offsets: list[PartitionOffset]) -> None:
        producer = self._ready_producer()
        try:
            producer.begin_transaction()
            self._produce(producer, records)
            group = self._member.group_metadata()
            _in_time(lambda: producer.send_offsets_to_transaction(offsets, group, _TIMEOUT))
        except KafkaException:
            self._abort(producer)
            raise
        try:
            _in_time(lambda: producer.commit_transaction(_TIMEOUT))
        except KafkaException as failure:
            self._abort(producer)
            raise InDoubtError(failure.args[0].str()) from failure

    def _abort(self, producer: Producer) -> None:
        """If it cannot be aborted now, the next producer or the transaction's timeout will."""
        self._producer = None
        with suppress(KafkaException):
            _in_time(lambda: producer.abort_transaction(_TIMEOUT / 3))

    def _ready_producer(self) -> Producer:
        if self._producer is None:
            producer = new_producer(self._pipeline, self._settings)
            if self._transactional:
                producer.init_transactions(_TIMEOUT)
            # Otherwise the first write waits for librdkafka's once-a-second look for new topics.
            for topic in self._pipeline.topics.written:
                producer.list_topics(topic, _TIMEOUT)
            self._producer = producer
        return self._producer

    def _produce(self, producer: Producer, records: Iterable[Outgoing]) -> None:
        self._failures.clear()
        produce: Any = producer.produce
        try:
            for topic, value, key, partition, timestamp, headers in records:
                produce(topic, value, key, partition, timestamp=timestamp, headers=headers)
            if producer.flush(_TIMEOUT):
                raise KafkaException(KafkaError(KafkaError._MSG_TIMED_OUT))
            if self._failures:
                raise KafkaException(self._failures[0])
        except (KafkaException, BufferError) as failure:
            # What is still queued must not trickle out after the partition has moved on.
            self._producer = None
            with suppress(KafkaException):
                producer.purge()
                producer.flush(0)
            if isinstance(failure, BufferError):
                raise StreamgaugeError(
                    "a commit's outputs do not fit in [kafka] queue.buffering.max.kbytes: raise it"
                ) from failure
            raise

    def _note_failure(self, error: KafkaError | None, message: Message) -> None:
        if error is not None and not self._failures:
            reason = f"cannot write to {message.topic()}: {error.str()}"
            self._failures.append(KafkaError(error.code(), reason))


def _in_time(call: Callable[[], None]) -> None:
    """librdkafka can ignore its own timeout, for good, once a coordinator has left the cluster."""
    try:
        in_background(call, "transaction").result(_TIMEOUT + 1)
    except TimeoutError:
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT)) from None
