"""Fetching records for the agents.

While nobody calls `fetch`, librdkafka's queue holds a bounded number of records. But in an outage
its errors and log lines pile up behind them, as they do in any client that is not polled.
"""

import logging
import time
from collections import deque
from collections.abc import Collection, Iterable, Iterator

from confluent_kafka import KafkaError

from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.batch_consumer import BatchConsumer, Fetch, FetchEvent, Run
from streamgauge.kafka.offsets import PartitionOffset
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.worker.agent import Agent
from streamgauge.worker.fetched import Fetched, Undecoded
from streamgauge.worker.processing import Processor

_log = logging.getLogger(__name__)

_SKIP = "go on without that batch with --accept-loss"
_UNREADABLE = {
    KafkaError._BAD_COMPRESSION: "if the batch expands past receive.message.max.bytes, raise that "
    f"under [kafka]; if it is damaged, {_SKIP}",
    KafkaError._BAD_MSG: _SKIP,
    KafkaError._NOT_IMPLEMENTED: f"upgrade confluent-kafka, or {_SKIP}",
}
"""librdkafka may skip a batch that it cannot open, which would lose its records unseen."""
_BLOCKING = _UNREADABLE | {KafkaError.TOPIC_AUTHORIZATION_FAILED: "let this user read the topic"}
_RETRY_SECONDS = 5.0
_HEADERS_SECONDS = 60.0
"""A rejected record needs its headers. For this long after one, more are expected."""


class Fetcher:
    """The consumer that reads the agents' partitions, assigned by hand."""

    def __init__(self, pipeline: PipelineSettings, processor: Processor) -> None:
        self._consumer = BatchConsumer(pipeline, {"auto.offset.reset": "error"})
        self._processor = processor
        self._fetching: dict[tuple[str, int], Agent] = {}
        self._ahead: deque[Fetch] = deque()
        """What the consumer gave beyond what was asked for."""
        self._undispatched: deque[Fetch] = deque()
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
        self._headers_until = 0.0

    def start(self, agents: Iterable[Agent]) -> None:
        """Fetch for those that are not being fetched for."""
        now = time.monotonic()
        idle = (agent for agent in agents if agent.tp not in self._fetching)
        if new := [agent for agent in idle if now >= self._retry_at.get(agent.tp, 0)]:
            starts = [PartitionOffset(*agent.tp, agent.fetch_offset) for agent in new]
            self._consumer.assign(starts)
            self._drop_undispatched({agent.tp for agent in new})
            self._fetching.update((agent.tp, agent) for agent in new)

    def stop(self, tps: Iterable[TopicPartition]) -> None:
        """Records already fetched are dropped."""
        if stopped := {tp for tp in tps if tp in self._fetching}:
            self._consumer.unassign(list(stopped))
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
        wanted, came = min(self._consumer.fetch_size, most), 0
        if not self._ahead:
            headers = self._processor.reads_headers or time.monotonic() < self._headers_until
            self._ahead += self._consumer.poll(timeout, wanted, headers=headers)
            self._drained |= sum(fetch.size for fetch in self._ahead) < wanted
        while self._ahead and came < wanted:
            fetch = self._ahead.popleft()
            if came + fetch.size > most:
                fetch, rest = fetch.split(most - came)
                self._ahead.appendleft(rest)
            self._undispatched.append(fetch)
            came += fetch.size
        return came

    def stand_by(self) -> None:
        """In place of `fetch`, in a long stall: stop every partition, and serve the client."""
        self.stop([agent.tp for agent in self._fetching.values()])
        for fetch in self._consumer.poll(0, self._consumer.fetch_size, headers=False):
            for event in (one for one in fetch.entries if isinstance(one, FetchEvent)):
                self._note(None, event)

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

        Raises RegistryUnavailableError, and keeps what it could not decode.
        """
        received: set[Agent] = set()
        while self._undispatched:
            fetch = self._undispatched[0]
            has_records = any(isinstance(one, Run) for one in fetch.entries)
            fetched = self._processor.decode(fetch.topic, fetch.messages) if has_records else None
            if isinstance(fetched, Fetched) and fetched.batch.rejected:
                self._headers_until = time.monotonic() + _HEADERS_SECONDS
                if not fetch.has_headers:
                    self._fetch_again()
                    break
            received.update(self._hand_over(self._undispatched.popleft(), fetched))
            self.dispatched_bytes += fetched.trim() if fetched is not None else 0
        return received

    def close(self) -> None:
        self._consumer.close()

    def _hand_over(self, fetch: Fetch, fetched: Fetched | Undecoded | None) -> Iterator[Agent]:
        """Gives the agents that got records."""
        blocked: set[int] = set()
        for entry in (one for one in fetch.entries if one.partition not in blocked):
            agent = self._fetching.get((fetch.topic, entry.partition))
            if isinstance(entry, FetchEvent):
                self._note(agent, entry)
                if entry.error.code() in _BLOCKING and agent is not None:
                    blocked.add(entry.partition)
            elif agent is not None and fetched is not None:
                agent.receive(fetched, fetch.messages, entry)
                if self.unreadable:
                    self._note_readable(agent.tp)
                yield agent

    def _fetch_again(self) -> None:
        """All that has not been dispatched."""
        agents = list(self._fetching.values())
        self.stop([agent.tp for agent in agents])
        self.start(agents)

    def _drop_undispatched(self, tps: set[TopicPartition]) -> None:
        for queue in (self._undispatched, self._ahead):
            for fetch in [queue.popleft() for _ in range(len(queue))]:
                kept = [one for one in fetch.entries if (fetch.topic, one.partition) not in tps]
                if kept:
                    queue.append(fetch.keeping(kept) if len(kept) < len(fetch.entries) else fetch)

    def _note_readable(self, tp: TopicPartition) -> None:
        self.unreadable.pop(tp, None)
        self._retry_at.pop(tp, None)

    def _note(self, agent: Agent | None, event: FetchEvent) -> None:
        error = event.error
        if error.fatal():
            raise StreamgaugeError(f"cannot read {agent.tp if agent else 'on'}: {error.str()}")
        if agent is not None and error.code() in _UNREADABLE and agent.tracker.accept_loss:
            # Only trying the next offset shows where the batch ends.
            self.stop([agent.tp])
            agent.skip_record(f"a batch cannot be read: {error.str()}")
            self.start([agent])
        elif agent is not None and error.code() in _BLOCKING:
            cause = f"{error.str()}: {_BLOCKING[error.code()]}"
            self.stop([agent.tp])
            self.unreadable[agent.tp] = f"cannot read {agent.tp} past {agent.fetch_offset}: {cause}"
            self._retry_at[agent.tp] = time.monotonic() + _RETRY_SECONDS
        elif agent is not None and error.code() == KafkaError._PARTITION_EOF:
            self._note_readable(agent.tp)
            agent.receive_end(event.offset)
        elif agent is not None and error.code() == KafkaError._AUTO_OFFSET_RESET:
            self.out_of_range.add(agent.tp)
        elif error.code() != KafkaError._PARTITION_EOF:
            _log.warning("fetching: %s", error.str())
