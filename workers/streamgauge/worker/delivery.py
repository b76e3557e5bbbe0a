"""The first step of a commit: deliver the agents' outputs, then commit the group's offsets."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from streamgauge.kafka.batch_producer import BatchProducer, Outgoing, OutgoingRecords, Undelivered
from streamgauge.kafka.offsets import PartitionOffset
from streamgauge.kafka.settings import number_in
from streamgauge.kafka.topics import partition_faults
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.worker.agent import Agent
from streamgauge.worker.background import in_background
from streamgauge.worker.group import GroupMember
from streamgauge.worker.marker import Marker
from streamgauge.worker.refusals import FailedRecords, TopicLimits

_TIMEOUT = 15.0
_TRANSACTION_TIMEOUT_MS = 10_000
"""A worker that dies in a transaction holds up its partitions' next owner for this long."""
_ADVICE = {
    KafkaError.MSG_SIZE_TOO_LARGE: "raise the topic's max.message.bytes",
    KafkaError.INVALID_TIMESTAMP: "check this machine's clock",
    KafkaError.INVALID_RECORD: "set the topic's cleanup.policy to delete, and turn off validation",
    KafkaError.TOPIC_AUTHORIZATION_FAILED: "let this user write to the pipeline's topics",
    KafkaError.GROUP_AUTHORIZATION_FAILED: "let this user read in the pipeline's group",
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: "let this user write in transactions",
    KafkaError.INVALID_TRANSACTION_TIMEOUT: "lower transaction.timeout.ms under [kafka]",
}
_SLOW = "see the brokers' load and this user's quota, or raise transaction.timeout.ms under [kafka]"
_CAUSED_BY_ANOTHER = (
    *(KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT),
    KafkaError._INVALID_DIFFERENT_RECORD,
)


class InDoubtError(Exception):
    """A transaction that may or may not have been committed. Only the group's offsets can tell."""


class _LearntError(KafkaException):
    """A refusal from which a limit was learnt, so that the next try differs."""


class Delivery:
    """The worker's producer of outputs, transactional if the pipeline needs that."""

    def __init__(
        self,
        pipeline: PipelineSettings,
        admin: AdminClient,
        member: GroupMember,
        marker: Marker,
        worker_name: str,
    ) -> None:
        self._pipeline = pipeline
        self._admin = admin
        self._member = member
        self._marker = marker
        self._transactional = pipeline.delivery == "exactly_once" or pipeline.repartitions
        self._limits = TopicLimits(pipeline.topics)
        self._undelivered: Sequence[Outgoing] = ()
        self._producer: BatchProducer | None = None
        self._settings: dict[str, Any] = {
            # A failed producer is replaced anyway, and one that starts over by itself may hang.
            "metadata.recovery.strategy": "none",
            # The outboxes are bounded already.
            "queue.buffering.max.messages": 0,
        }
        self.longest_seconds = _TIMEOUT
        """How long the outputs of one commit have to get through."""
        if self._transactional:
            timeout = number_in(pipeline.kafka, "transaction.timeout.ms", _TRANSACTION_TIMEOUT_MS)
            self._settings["transactional.id"] = f"{pipeline.name}.worker.{worker_name}"
            self._settings["transaction.timeout.ms"] = timeout
            self.longest_seconds = min(timeout / 1000, _TIMEOUT)
        self.seconds = 0.0
        """How long the last outputs took to get through, or to fail."""

    def deliver(self, agents: Sequence[Agent]) -> None:
        """Raises InDoubtError, or Kafka's or Redis's error if the call may be made again."""
        ahead = [agent for agent in agents if agent.tracker.next_offset > agent.tracker.committed]
        marks = self._marker.marks(agents)
        # An offset that has not moved still lets the group refuse a worker that it has dropped.
        ahead += [agent for agent in marks.senders if agent not in ahead]
        if not ahead:
            return
        offsets = [agent.tracker.to_commit().at(agent.tp) for agent in ahead]
        batches: list[OutgoingRecords] = [one for agent in ahead for one in agent.outbox.batches]
        batches += [marks.records] if marks.records else []
        try:
            if batches:
                self._send(batches, offsets)
            if not batches or not self._transactional:
                for agent in ahead:
                    agent.outbox.clear()
                self._member.commit(offsets)
        except KafkaException as failure:
            self._member.note_commit(failure.args[0])
            raise self._explained(failure.args[0]) from failure
        self._member.note_commit(None)
        for agent in ahead:
            agent.confirm_delivery()

    def poll(self) -> None:
        """Serve the producer's errors and log lines, which would pile up while it is idle."""
        if self._producer is not None and _errors_of(partial(self._producer.client.poll, 0)):
            self._producer = None

    def _send(self, batches: Sequence[OutgoingRecords], offsets: list[PartitionOffset]) -> None:
        self._limits.expire()
        try:
            while True:
                try:
                    if self._transactional:
                        return self._transact(self._limits.fit(batches), offsets)
                    return self._produce(self._ready_producer(), self._limits.fit(batches))
                except _LearntError:
                    batches = batches if self._transactional else [self._undelivered]
        finally:
            self._undelivered = ()

    def _transact(self, batches: Sequence[OutgoingRecords], offsets: list[PartitionOffset]) -> None:
        producer, timeout = self._ready_producer(), self.longest_seconds
        client = producer.client
        try:
            client.begin_transaction()
            self._produce(producer, batches)
            group = self._member.group_metadata()
            _in_time(lambda: client.send_offsets_to_transaction(offsets, group, timeout))
        except KafkaException:
            self._abort(producer)
            raise
        try:
            _in_time(lambda: client.commit_transaction(timeout))
        except KafkaException as failure:
            self._abort(producer)
            raise InDoubtError(failure.args[0].str()) from failure

    def _abort(self, producer: BatchProducer) -> None:
        """If it cannot be aborted now, the next producer or the transaction's timeout will."""
        self._producer = None
        with suppress(KafkaException):
            _in_time(lambda: producer.client.abort_transaction(self.longest_seconds / 3))

    def _ready_producer(self) -> BatchProducer:
        if self._producer is None:
            batch = {"batch.size": size} if (size := self._limits.batch_bytes) else {}
            producer = BatchProducer(self._pipeline, self._settings | batch)
            # Otherwise librdkafka waits for its timers to look for the coordinator and the topics.
            for topic in self._pipeline.topics.written:
                producer.client.list_topics(topic, _TIMEOUT)
            if self._transactional:
                producer.client.init_transactions(_TIMEOUT)
            self._producer = producer
        return self._producer

    def _produce(self, producer: BatchProducer, batches: Sequence[OutgoingRecords]) -> None:
        started = time.monotonic()
        try:
            producer.write(batches)
        except KafkaException as failure:
            self._producer = None
            raise self._settle(producer, list(chain(*batches)), failure.args[0]) from failure
        finally:
            self.seconds = time.monotonic() - started

    def _settle(
        self, producer: BatchProducer, records: Sequence[Outgoing], error: KafkaError
    ) -> KafkaException:
        """End a write that failed, and say what to raise."""
        errors, client, queued = [error], producer.client, producer.queued
        if error.code() == KafkaError.MSG_SIZE_TOO_LARGE and not self._transactional:
            errors += _errors_of(producer.flush)
        # What is still queued must not trickle out after the partition has moved on.
        errors += _errors_of(client.purge) + _errors_of(lambda: client.flush(0))
        if fatal := next(filter(KafkaError.fatal, errors), None):
            # Reports may be missing, so nothing says which records got through.
            return KafkaException(fatal)
        failed = producer.failures
        self._undelivered = [*_among(records[:queued], failed), *records[queued:]]
        causes = [one for one in failed if one.error.code() not in _CAUSED_BY_ANOTHER]
        if causes:
            error, topic = causes[0].error, causes[0].topic
            alike = [one for one in causes if one.topic == topic and one.error == error]
            refused, alone = _among(records, alike), len(alike) == 1
        elif queued < len(records):
            refused, alone, topic = [records[queued]], True, records[queued].topic
        else:
            return KafkaException(error)
        is_new = bool(refused) and self._limits.learn(FailedRecords(error.code(), refused, alone))
        named = KafkaError(error.code(), f"cannot write to {topic}: {error.str()}")
        return _LearntError(named) if is_new else KafkaException(named)

    def _explained(self, error: KafkaError) -> KafkaException:
        advice = _ADVICE.get(error.code())
        if error.code() == KafkaError._MSG_TIMED_OUT:
            advice = (
                "; ".join(partition_faults(self._admin, self._pipeline.topics.written)) or _SLOW
            )
        return KafkaException(
            KafkaError(error.code(), f"{error.str()}: {advice}") if advice else error
        )


def _among(records: Sequence[Outgoing], reported: Sequence[Undelivered]) -> list[Outgoing]:
    wanted = {(one.topic, one.key or None, one.value or None) for one in reported}
    return [one for one in records if (one.topic, one.key or None, one.value or None) in wanted]


def _errors_of(call: Callable[[], object]) -> list[KafkaError]:
    try:
        call()
    except KafkaException as failure:
        return [failure.args[0]]
    return []


def _in_time(call: Callable[[], None]) -> None:
    """librdkafka can ignore its own timeout, for good, once a coordinator has left the cluster."""
    try:
        in_background(call, "transaction").result(_TIMEOUT + 1)
    except TimeoutError:
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT)) from None
