"""Fetching records for the agents.

While nobody calls `fetch`, librdkafka's queue holds a bounded number of records. But in an outage
its errors and log lines pile up behind them, as they do in any client that is not polled.
"""

import logging
import time
from collections.abc import Collection, Iterable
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
_SKIP = "go on without that batch with --accept-loss"
_UNREADABLE = {
    KafkaError._BAD_COMPRESSION: "if the batch expands past receive.message.max.bytes, raise that "
    f"under [kafka]; if it is damaged, {_SKIP}",
    KafkaError._BAD_MSG: _SKIP,
    KafkaError._NOT_IMPLEMENTED: f"upgrade confluent-kafka, or {_SKIP}",
}
"""librdkafka may skip a batch that it cannot open, which would lose its records unseen."""
_DENIED = {KafkaError.TOPIC_AUTHORIZATION_FAILED: "let this user read the topic"}
_RETRY_SECONDS = 5.0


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
        self.unreadable: dict[TopicPartition, str] = {}
        """Partitions that stand before what cannot be read, and why. The others go on."""
        self.unfed: dict[TopicPartition, float] = {}
        """Partitions that have records of which none come, and since when."""
        self._retry_at: dict[TopicPartition, float] = {}
        self._offsets_seen: dict[TopicPartition, int] = {}
        self._drained = False

    def start(self, agents: Iterable[Agent]) -> None:
        """Fetch for those that are not being fetched for."""
        now = time.monotonic()
        idle = (agent for agent in agents if agent.tp not in self._fetching)
        if new := [agent for agent in idle if now >= self._retry_at.get(agent.tp, 0)]:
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

    def release(self, tps: Collection[TopicPartition]) -> None:
        """`stop`, for partitions whose agents are gone."""
        self.stop(tps)
        for tp in tps:
            self._note_readable(tp)

    def fetch(self, timeout: float, most: int) -> int:
        """Returns how many messages came."""
        wanted = min(_MESSAGES_A_FETCH, most)
        messages = self._consumer.consume(wanted, timeout)
        self._undispatched += messages
        self._drained |= len(messages) < wanted
        return len(messages)

    def stand_by(self) -> None:
        """In place of `fetch`, in a long stall: stop every partition, and serve the client."""
        self.stop([agent.tp for agent in self._fetching.values()])
        for event in filter(Message.error, self._consumer.consume(_MESSAGES_A_FETCH, 0)):
            self._note(event)

    def look_for_unfed(self) -> None:
        """Now and then. A partition is not unfed while the worker has more than it can take."""
        behind = (a for a in self._fetching.values() if a.end_offset > a.fetch_offset)
        seen, now = {agent.tp: agent.fetch_offset for agent in behind}, time.monotonic()
        still = [
            tp for tp, at in seen.items() if self._drained and self._offsets_seen.get(tp) == at
        ]
        self.unfed = {tp: self.unfed.get(tp, now) for tp in still}
        self._offsets_seen, self._drained = seen, False

    def dispatch(self) -> set[Agent]:
        """Decode what has been fetched, hand it to its agents, and return those that got records.

        Raises RegistryUnavailableError with all of it still to be dispatched.
        """
        records = self._undispatched
        if events := list(filter(Message.error, records)):
            for event in filter(self._blocks, events):
                records = _up_to(records, event)
            events = list(filter(Message.error, records))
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
        if self.unreadable:
            for agent in received:
                self._note_readable(agent.tp)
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

    def _blocks(self, event: Message) -> bool:
        agent, code = self._agent_for(event), cast(KafkaError, event.error()).code()
        return agent is not None and code in _UNREADABLE | _DENIED

    def _note_readable(self, tp: TopicPartition) -> None:
        self.unreadable.pop(tp, None)
        self._retry_at.pop(tp, None)

    def _note(self, event: Message) -> None:
        agent, error = self._agent_for(event), cast(KafkaError, event.error())
        if error.fatal():
            raise StreamgaugeError(f"cannot read {agent.tp if agent else 'on'}: {error.str()}")
        if agent is not None and error.code() in _UNREADABLE and agent.tracker.accept_loss:
            # Only trying the next offset shows where the batch ends.
            self.stop([agent.tp])
            agent.skip_record(f"a batch cannot be read: {error.str()}")
            self.start([agent])
        elif agent is not None and self._blocks(event):
            cause = f"{error.str()}: {(_UNREADABLE | _DENIED)[error.code()]}"
            self.stop([agent.tp])
            self.unreadable[agent.tp] = f"cannot read {agent.tp} past {agent.fetch_offset}: {cause}"
            self._retry_at[agent.tp] = time.monotonic() + _RETRY_SECONDS
        elif agent is not None and error.code() == KafkaError._PARTITION_EOF:
            self._note_readable(agent.tp)
            agent.receive_end(offset_of(event))
        elif agent is not None and error.code() == KafkaError._AUTO_OFFSET_RESET:
            self.out_of_range.add(agent.tp)
        elif error.code() != KafkaError._PARTITION_EOF:
            _log.warning("fetching: %s", error.str())


def _up_to(messages: list[Message], event: Message) -> list[Message]:
    """Without those of the event's partition that came after it."""
    end = next((n + 1 for n, one in enumerate(messages) if one is event), len(messages))
    tp = event.topic(), event.partition()
    return messages[:end] + [one for one in messages[end:] if (one.topic(), one.partition()) != tp]
