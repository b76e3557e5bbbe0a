"""Fetching records for the agents. While nobody calls `fetch`, librdkafka's queue stays bounded."""

import logging
from collections.abc import Iterable
from itertools import filterfalse, groupby
from typing import cast

from confluent_kafka import KafkaError, Message

from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.offsets import PartitionOffset
from streamgauge.kafka.settings import new_consumer
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.worker.agent import Agent
from streamgauge.worker.fetched import offset_of
from streamgauge.worker.processing import Processor

_log = logging.getLogger(__name__)

_MESSAGES_A_FETCH = 2048
"""Decoded together, in the processor's cache. About 8% faster than 1,024; 4,096 is no faster."""
_FATAL = (
    KafkaError._FATAL,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    # librdkafka skips a batch that it cannot open, which would lose its records unseen.
    KafkaError._BAD_COMPRESSION,
    KafkaError._BAD_MSG,
    KafkaError._NOT_IMPLEMENTED,
)


class Fetcher:
    """The consumer that reads the agents' partitions, assigned by hand."""

    def __init__(self, pipeline: PipelineSettings, processor: Processor) -> None:
        self._consumer = new_consumer(pipeline, {"auto.offset.reset": "error"})
        self._processor = processor
        self._several_topics = len(pipeline.topics.consumed) > 1
        self._fetching: dict[tuple[str | None, int | None], Agent] = {}
        self._undispatched: list[Message] = []
        self.dispatched_bytes = 0
        """Roughly the memory of all that has been dispatched since this was last set to 0."""
        self.out_of_range: set[TopicPartition] = set()
        """Partitions whose log no longer has the offset that is next."""

    def start(self, agents: Iterable[Agent]) -> None:
        """Fetch for those that are not being fetched for."""
        if new := [agent for agent in agents if agent.tp not in self._fetching]:
            starts = [PartitionOffset(*agent.tp, agent.fetch_offset) for agent in new]
            self._consumer.incremental_assign(starts)
            self._drop_undispatched({agent.tp for agent in new})
            self._fetching.update((agent.tp, agent) for agent in new)

    def stop(self, tps: Iterable[TopicPartition]) -> None:
        """Records already fetched are dropped."""
        if stopped := {tp for tp in tps if tp in self._fetching}:
            self._consumer.incremental_unassign([PartitionOffset(*tp) for tp in stopped])
            for tp in stopped:
                del self._fetching[tp]
            self.out_of_range -= stopped
            self._drop_undispatched(stopped)

    def fetch(self, timeout: float) -> None:
        self._undispatched += self._consumer.consume(_MESSAGES_A_FETCH, timeout)

    def dispatch(self) -> set[Agent]:
        """Decode what has been fetched, hand it to its agents, and return those that got records.

        Raises RegistryUnavailableError with all of it still to be dispatched.
        """
        records = self._undispatched
        if events := list(filter(Message.error, records)):
            records = list(filterfalse(Message.error, records))
        decoded = [(part, self._processor.decode(part)) for part in self._by_topic(records)]
        self._undispatched = []
        received: set[Agent] = set()
        for messages, fetched in decoded:
            start = 0
            for _, of_partition in groupby(messages, Message.partition):
                run = list(of_partition)
                if (agent := self._agent_for(run[0])) is not None:
                    agent.receive(fetched, start, run)
                    received.add(agent)
                start += len(run)
            self.dispatched_bytes += fetched.trim()
        for event in events:
            self._note(event)
        return received

    def close(self) -> None:
        self._consumer.close()

    def _drop_undispatched(self, tps: set[TopicPartition]) -> None:
        held = self._undispatched
        self._undispatched = [one for one in held if (one.topic(), one.partition()) not in tps]

    def _by_topic(self, records: list[Message]) -> Iterable[list[Message]]:
        if not self._several_topics:
            return [records] if records else []
        parts: dict[str | None, list[Message]] = {}
        for topic, run in groupby(records, Message.topic):
            parts.setdefault(topic, []).extend(run)
        return parts.values()

    def _agent_for(self, message: Message) -> Agent | None:
        return self._fetching.get((message.topic(), message.partition()))

    def _note(self, event: Message) -> None:
        agent, error = self._agent_for(event), cast(KafkaError, event.error())
        if error.fatal() or error.code() in _FATAL:
            raise StreamgaugeError(f"cannot read {agent.tp if agent else 'on'}: {error.str()}")
        if agent is not None and error.code() == KafkaError._PARTITION_EOF:
            agent.receive_end(offset_of(event))
        elif agent is not None and error.code() == KafkaError._AUTO_OFFSET_RESET:
            self.out_of_range.add(agent.tp)
        elif error.code() != KafkaError._PARTITION_EOF:
            _log.warning("fetching: %s", error.str())
