"""Pausing the sources that run ahead in a backlog, so that little is held behind the hop.

A source waits only for those whose time is behind its own, so the slowest always reads on.
"""

import time
from collections.abc import Mapping
from contextlib import suppress

from streamgauge.engine.ordering.marks import SourceProgress
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.liveness import usual_lag
from streamgauge.store.checkpoints.storage import CheckpointStore
from streamgauge.wall_clock import wall_clock
from streamgauge.worker import repartition
from streamgauge.worker.agent import Agent, AgentState
from streamgauge.worker.backoff import RETRIABLE
from streamgauge.worker.topic_watcher import TopicWatcher

_ALL_LEADS_BYTES = 32 << 20
_LEAST_LEAD_BYTES = 2 << 20
_EVERY_SECONDS = 0.05
"""And after each batch of a source, however fast these come."""

_Known = dict[TopicPartition, tuple[SourceProgress, bool]]
"""How far each source is, and whether it keeps up."""


class Alignment:
    """The judge of which of a worker's sources are fetched, in a pipeline that needs order."""

    def __init__(
        self,
        pipeline: PipelineSettings,
        agents: Mapping[TopicPartition, Agent],
        topics: TopicWatcher,
        checkpoints: CheckpointStore,
    ) -> None:
        self._inputs = pipeline.input.topics
        self._usual_lag = usual_lag(pipeline)
        self._agents = agents
        self._topics = topics
        self._checkpoints = checkpoints
        self._judge_at, self._judged_bytes = 0.0, 0
        self.paused: set[TopicPartition] = set()

    @property
    def blocked(self) -> bool:
        """Whether the worker has paused a source, and has no other to read."""
        own = (agent for tp, agent in self._agents.items() if tp.topic in self._inputs)
        return bool(self.paused) and all(
            agent.tp in self.paused or agent.state is not AgentState.READING for agent in own
        )

    def update(self) -> None:
        """May block on Redis. If that fails, so will the commit, and nothing changes here."""
        if time.monotonic() < self._judge_at and self._lead_bytes() <= self._judged_bytes:
            return
        counts = self._topics.counts
        tps = [TopicPartition(topic, n) for topic in self._inputs for n in range(counts[topic])]
        budget = max(_LEAST_LEAD_BYTES, _ALL_LEADS_BYTES // len(tps))
        own = (self._agents[tp] for tp in tps if tp in self._agents)
        ahead = [agent for agent in own if agent.lead.nbytes > budget // 2]
        with suppress(*RETRIABLE):
            known = self._progress(tps) if ahead else {}
            self.paused = {agent.tp for agent in ahead if self._must_wait(agent, known, budget)}
        self._judge_at, self._judged_bytes = time.monotonic() + _EVERY_SECONDS, self._lead_bytes()

    def _lead_bytes(self) -> int:
        return sum(agent.lead.nbytes for agent in self._agents.values())

    def _must_wait(self, agent: Agent, known: _Known, budget: int) -> bool:
        rank, recently = known[agent.tp][0].rank, wall_clock() - self._usual_lag
        slower = [(one, keeps_up) for one, keeps_up in known.values() if one.rank < rank]
        agent.lead.forget_passed([one for one, _ in slower])
        # One whose worker has gone silent may have a backlog too, whatever it last said.
        behind = [one for one, keeps_up in slower if not keeps_up or one.covered_at < recently]
        # Pausing drops what was fetched ahead, so a source waits until it has room to run.
        limit = budget // 2 if agent.tp in self.paused else budget
        return agent.lead.nbytes_ahead_of(behind) > limit

    def _progress(self, tps: list[TopicPartition]) -> _Known:
        own = (self._agents[tp] for tp in tps if tp in self._agents)
        known = {agent.tp: (agent.source_progress(), agent.keeps_up) for agent in own}
        elsewhere = [tp for tp in tps if tp not in known]
        heads = self._checkpoints.heads(elsewhere) if elsewhere else []
        for tp, head in zip(elsewhere, heads, strict=True):
            beat, unknown = head.heartbeat(), SourceProgress(repartition.source_id(tp))
            known[tp] = (beat.source, beat.keeps_up) if beat and beat.source else (unknown, False)
        return known
