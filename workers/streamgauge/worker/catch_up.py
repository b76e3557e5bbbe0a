"""Deciding that the pipeline has caught up with what its input held when the worker started."""

import time
from collections.abc import Collection, Mapping
from contextlib import suppress

from confluent_kafka.admin import AdminClient

from streamgauge.errors import DamagedStateError
from streamgauge.kafka import offsets, topics
from streamgauge.pipeline.locality import needs_order
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.store.checkpoints.storage import CheckpointHead, CheckpointStore
from streamgauge.worker.agent import Agent
from streamgauge.worker.fetcher import Fetcher

_POLL_SECONDS = 0.1
_MARKS_SECONDS = 0.25
"""Held records are released only by the marks of further commits."""


class CatchUp:
    """The goal of `--until-caught-up`: the input topics first, and then the repartition topic.

    This worker's agents must have checkpointed an end that they saw, which is right on any broker.
    And all checkpoints, other workers' too, must have passed the ends that the broker gave.
    Where records are put in order, those before these ends must have been released.
    """

    def __init__(
        self,
        pipeline: PipelineSettings,
        admin: AdminClient,
        checkpoints: CheckpointStore,
        fetcher: Fetcher,
    ) -> None:
        self._pipeline = pipeline
        self._admin = admin
        self._checkpoints = checkpoints
        self._fetcher = fetcher
        self._refresh_at = self._marks_at = 0.0
        self._repartition_passes = pipeline.repartitions + needs_order(pipeline)
        """The second one reads the marks that were sent while the first waited."""
        self._awaits_release = False
        self._set_goal(pipeline.input.topics, stable=True)

    def wants_commit(self, agents: Mapping[TopicPartition, Agent]) -> bool:
        """Whether a commit is all that this worker's agents lack."""
        if self._awaits_release and time.monotonic() >= self._marks_at:
            self._marks_at = time.monotonic() + _MARKS_SECONDS
            return True
        own = [agent for tp, agent in agents.items() if tp in self._ends]
        return all(agent.first_end is not None for agent in own) and not all(map(_is_done, own))

    def reached(self, agents: Mapping[TopicPartition, Agent]) -> bool:
        """Blocks on Redis and Kafka."""
        if time.monotonic() < self._refresh_at:
            return False
        own = [agent for tp, agent in agents.items() if tp in self._ends]
        if not all(map(_is_done, own)) or (self._awaits_release and any(map(_holds_back, own))):
            return False
        self._refresh_at = time.monotonic() + _POLL_SECONDS
        tps = list(self._ends)
        if not all(map(self._has_passed, tps, self._checkpoints.heads(tps))):
            return False
        repartition = self._pipeline.topics.repartition
        if not self._repartition_passes:
            return True
        self._repartition_passes -= 1
        self._awaits_release = repartition not in self._topics
        self._set_goal([repartition], stable=False)
        # An end seen before the input was through says nothing. Fetching anew brings another.
        behind = [agent for tp, agent in agents.items() if tp in self._ends]
        self._fetcher.stop(agent.tp for agent in behind)
        for agent in behind:
            agent.forget_first_end()
        self._fetcher.start(agent for agent in behind if agent.running)
        return False

    def _set_goal(self, topic_names: Collection[str], *, stable: bool) -> None:
        found = topics.describe_present(self._admin, topic_names)
        counts = {name: topic.partitions for name, topic in found.items()}
        tps = self._pipeline.topics.consumed_partitions(counts)
        self._ends = offsets.log_ends(self._admin, tps, stable=stable)
        self._topics = found

    def _has_passed(self, tp: TopicPartition, head: CheckpointHead) -> bool:
        with suppress(DamagedStateError):
            if (manifest := head.manifest()) is not None:
                at = manifest.position
                goal = max(self._ends[tp], at.replay_until)
                beat = head.heartbeat() if self._awaits_release else None
                done = at.next_offset if beat is None or beat.held_from is None else beat.held_from
                return at.topic_id == self._topics[tp.topic].id and done >= goal
        return False


def _is_done(agent: Agent) -> bool:
    return agent.first_end is not None and agent.checkpoint_offset >= agent.first_end


def _holds_back(agent: Agent) -> bool:
    return agent.held_from is not None and agent.held_from < (agent.first_end or 0)
