"""The marks that end a commit's writes to the repartition topic."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec

from streamgauge.engine.ordering.marks import Mark
from streamgauge.kafka.batch_producer import Outgoing
from streamgauge.pipeline.locality import needs_order
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.store.checkpoints.storage import CheckpointStore
from streamgauge.wall_clock import wall_clock
from streamgauge.worker import repartition
from streamgauge.worker.agent import Agent
from streamgauge.worker.topic_watcher import TopicWatcher

_MOST_HELD_BYTES = 128 << 20


class Marks(NamedTuple):
    """Records to produce, and the agents whose offsets must be in the same transaction."""

    records: Sequence[Outgoing] = ()
    senders: Sequence[Agent] = ()


class Marker:
    """The maker of a worker's marks. It makes none unless records are sent or held."""

    def __init__(
        self,
        pipeline: PipelineSettings,
        agents: Mapping[TopicPartition, Agent],
        topics: TopicWatcher,
        checkpoints: CheckpointStore,
    ) -> None:
        self._inputs, self._topic = pipeline.input.topics, pipeline.topics.repartition
        self._ordered = needs_order(pipeline)
        self._agents = agents
        self._topics = topics
        self._checkpoints = checkpoints

    def marks(self, agents: Sequence[Agent]) -> Marks:
        """For a commit of these agents. May block on Redis."""
        # The offset of an agent that is replaying lies behind the group's, so cannot be committed.
        current = [agent for agent in agents if agent.running and not agent.tracker.replaying]
        if not self._ordered:
            # An edit has removed the need for order, and no other record may ever come.
            holding = [agent for agent in current if agent.partition.reorder.held]
            release = Mark(wall_clock(), {}, [], 0)
            return self._to([agent.tp.partition for agent in holding], release, holding)
        sources = [agent for agent in current if agent.tp.topic != self._topic]
        counts = self._topics.counts
        targets = range(counts[self._topic])
        sending = any(agent.outbox.batches for agent in sources)
        if not sources or not (sending or self._any_holds(targets)):
            return Marks()
        partitions = {repartition.topic_id(topic): counts[topic] for topic in self._inputs}
        progress = [agent.source_progress() for agent in sources]
        mark = Mark(wall_clock(), partitions, progress, _MOST_HELD_BYTES)
        return self._to(targets, mark, sources)

    def _any_holds(self, targets: Sequence[int]) -> bool:
        tps = [TopicPartition(self._topic, number) for number in targets]
        own = (self._agents[tp] for tp in tps if tp in self._agents)
        # One that is replaying has the marks that it needs ahead of it.
        if any(agent.partition.reorder.held and not agent.tracker.replaying for agent in own):
            return True
        elsewhere = [tp for tp in tps if tp not in self._agents]
        heads = self._checkpoints.heads(elsewhere) if elsewhere else []
        return any(beat.held_from is not None for head in heads if (beat := head.heartbeat()))

    def _to(self, targets: Sequence[int], mark: Mark, senders: Sequence[Agent]) -> Marks:
        value, headers = msgspec.msgpack.encode(mark), repartition.MARK_HEADERS
        return Marks([Outgoing(self._topic, value, None, n, 0, headers) for n in targets], senders)
