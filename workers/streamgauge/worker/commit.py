"""The commit. Its steps are numbered as in docs/guarantees.md, and one that fails ends it."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import msgspec
from confluent_kafka import KafkaException
from msgspec.structs import replace

from streamgauge.errors import DamagedStateError
from streamgauge.kafka.partials import Partial, PartitionProgress
from streamgauge.kafka.settings import new_producer
from streamgauge.kafka.topics import TIMEOUT
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.store.checkpoints.storage import CheckpointStore, CheckpointWrite
from streamgauge.telemetry.watchdog import Activity
from streamgauge.wall_clock import wall_clock
from streamgauge.worker.agent import Agent
from streamgauge.worker.backoff import RETRIABLE
from streamgauge.worker.delivery import Delivery
from streamgauge.worker.topic_watcher import TopicWatcher

_log = logging.getLogger(__name__)

_AUDIT_SECONDS = 10.0


class Committer:
    """The writer of a worker's commits, in a fixed number of round trips for all of its agents."""

    def __init__(
        self,
        pipeline: PipelineSettings,
        worker_name: str,
        delivery: Delivery,
        checkpoints: CheckpointStore,
        topics: TopicWatcher,
        activity: Activity,
    ) -> None:
        self._doing = activity.doing
        self._name = worker_name
        self._delivery = delivery
        self._checkpoints = checkpoints
        self._topics = topics
        self._partials_topic = pipeline.topics.partials
        # An old announcement is of no use: the next one says more.
        best_effort = {"enable.idempotence": False, "message.timeout.ms": 5_000, "linger.ms": 0}
        self._announcer = new_producer(pipeline, best_effort)
        self._announcer.list_topics(self._partials_topic, TIMEOUT)
        self._audit_at = time.monotonic() + _AUDIT_SECONDS
        self.written = 0

    def commit(
        self, agents: Sequence[Agent], refresh_filters: Callable[[Agent], None]
    ) -> list[Agent]:
        """Returns the agents whose checkpoint someone else has changed. They must be reloaded.

        `refresh_filters` brings in what is not in the log, which takes effect at this checkpoint.
        After a failure, no agent may process records until a commit has succeeded.
        """
        # 1. Deliver the outputs and commit the group's offsets.
        with self._doing("delivering outputs and offsets to Kafka"):
            self._delivery.deliver(agents)
        # 2. Write the states under fresh keys, then swap the manifests.
        for agent in agents:
            refresh_filters(agent)
        for agent in agents:
            agent.draft_checkpoint()
        return self.heartbeat(agents)

    def heartbeat(self, agents: Sequence[Agent]) -> list[Agent]:
        """The rest of a commit. Alone, it says that the agents are alive and where they stand."""
        writes = [self._write(agent) for agent in agents]
        with self._doing("writing checkpoints to Redis"):
            self._checkpoints.record_partition_counts(self._topics.counts)
            self._checkpoints.write_chunks(writes)
            swapped = self._checkpoints.swap_manifests(writes)
        progress = []
        for agent, write, succeeded in zip(agents, writes, swapped, strict=True):
            if succeeded:
                self.written += write.pending is not None
                agent.confirm_checkpoint()
                progress.append(agent.progress(write.heartbeat.at_end))
        # 3. Announce the checkpoints.
        self._announce(progress)
        return [agent for agent, succeeded in zip(agents, swapped, strict=True) if not succeeded]

    def disown(self, agents: Sequence[Agent]) -> None:
        """Tell readers that these partitions have no owner."""
        writes = [self._write(agent) for agent in agents if agent.chain.pending is None]
        unowned = [w._replace(heartbeat=replace(w.heartbeat, owner="")) for w in writes]
        with suppress(*RETRIABLE):
            self._checkpoints.swap_manifests(unowned)

    def poll(self) -> None:
        """Serve the producers, however far a commit gets."""
        self._delivery.poll()
        self._announcer.poll(0)

    def close(self) -> None:
        if self._announcer.flush(2):
            self._announcer.purge()
            self._announcer.flush(0)

    def audit(self, agents: Sequence[Agent]) -> list[Agent]:
        """Now and then, look for what Redis has lost. Returns the agents that must be reloaded.

        A segment is written again while the state is still in memory. A piece cannot be.
        """
        if time.monotonic() < self._audit_at:
            return []
        stored = [(agent, manifest) for agent in agents if (manifest := agent.chain.manifest)]
        intact = self._checkpoints.intact({agent.tp: manifest for agent, manifest in stored})
        for (agent, _), is_intact in zip(stored, intact, strict=True):
            if not is_intact:
                _log.warning("Redis has lost part of the checkpoint of %s", agent.tp)
                agent.chain.note_damage()
        self._audit_at = time.monotonic() + _AUDIT_SECONDS
        with_pieces = ((agent, one.pieces) for agent, one in stored if one.pieces and agent.running)
        return [agent for agent, pieces in with_pieces if not self._has_pieces(agent, pieces)]

    def _has_pieces(self, agent: Agent, pieces: int) -> bool:
        try:
            self._checkpoints.piece_index(agent.tp).require_whole(pieces, sample=True)
        except DamagedStateError:
            return False
        return True

    def _write(self, agent: Agent) -> CheckpointWrite:
        heartbeat = agent.heartbeat(self._name, agent.tp not in self._topics.unreachable)
        return CheckpointWrite(agent.tp, agent.chain.token, heartbeat, agent.chain.pending)

    def _announce(self, progress: list[PartitionProgress]) -> None:
        partial = Partial(worker=self._name, sent_at=wall_clock(), partitions=tuple(progress))
        with suppress(KafkaException, BufferError):
            self._announcer.produce(self._partials_topic, msgspec.json.encode(partial), self._name)
