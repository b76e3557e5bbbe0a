"""The worker: one member of the consumer group, with an agent for each of its partitions."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager

from streamgauge import compiled
from streamgauge.client.ownership import Ownership
from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.groups import new_service_name
from streamgauge.kafka.settings import new_admin, require_accepted
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.locality import needs_order
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.store.checkpoints.storage import CheckpointStore
from streamgauge.store.connection import connect, require_primary
from streamgauge.store.filter_loader import outgrown
from streamgauge.store.stalls import StallStore, reporting_stalls
from streamgauge.telemetry.logs import Redactor
from streamgauge.version import __version__
from streamgauge.worker.agent import Agent
from streamgauge.worker.alignment import Alignment
from streamgauge.worker.backoff import RETRIABLE, Backoff, cause_of
from streamgauge.worker.catch_up import CatchUp
from streamgauge.worker.commit import Committer
from streamgauge.worker.delivery import Delivery, InDoubtError
from streamgauge.worker.fetcher import Fetcher
from streamgauge.worker.group import GroupMember
from streamgauge.worker.health import WorkerHealth
from streamgauge.worker.marker import Marker
from streamgauge.worker.pacing import CommitPacer, holds_too_much
from streamgauge.worker.processing import Processor
from streamgauge.worker.recovery import Recovery
from streamgauge.worker.restorer import Restorer
from streamgauge.worker.topic_watcher import TopicWatcher

_log = logging.getLogger(__name__)

_POLL_SECONDS = 0.1
_HEARTBEAT_SECONDS = 2.0
_BLOCKED_SECONDS = 0.5
_LAST_COMMIT_SECONDS = 5.0
_STAND_BY_SECONDS = 10.0
"""Commits that fail for less, as in a rebalance, do not cost what has been fetched ahead."""
_MOST_WAITING_BYTES = 48 << 20


@contextmanager
def _starting() -> Iterator[None]:
    """At the start, a server that is unavailable is not waited for."""
    try:
        yield
    except RETRIABLE as error:
        raise StreamgaugeError(f"cannot start: {cause_of(error)}") from error


class Worker:
    """A member of the pipeline's consumer group. Only `stop` is thread-safe.

    Making one creates its topics and starts to join the group. `timeout` is how many seconds it
    goes on trying a server that is unavailable.
    """

    def __init__(
        self,
        pipeline: PipelineSettings,
        *,
        accept_loss: bool = False,
        rollback: bool = False,
        take_over: bool = False,
        timeout: float = 900.0,
    ) -> None:
        self.name = new_service_name()
        self.agents: dict[TopicPartition, Agent] = {}
        self._pipeline = pipeline
        self._interval = milliseconds(pipeline.checkpoint.interval) / 1000
        self._commit_at = self._heartbeat_at = 0.0
        self._stopping = False
        backoffs = tuple(Backoff(a, timeout) for a in ("restore", "decode", "commit"))
        self._restoring, self._decoding, self._committing = backoffs
        self.health = WorkerHealth(self.agents, *backoffs)
        with ExitStack() as opened, _starting():
            self._open(opened, accept_loss, rollback, take_over)
            self._opened = opened.pop_all()
        _log.info("started as %s", self.name)

    def _open(self, opened: ExitStack, accept_loss: bool, rollback: bool, take_over: bool) -> None:
        pipeline = self._pipeline
        require_accepted(pipeline)
        self._admin, redis = new_admin(pipeline), connect(pipeline)
        opened.callback(redis.close)
        require_primary(redis, pipeline)
        _log.info("streamgauge %s, %s", __version__, compiled.DESCRIPTION)
        self._processor = Processor(pipeline)
        self._checkpoints = CheckpointStore(redis, pipeline.name)
        if risk := self._checkpoints.eviction_risk():
            _log.warning("%s", risk)
        self._stalls = StallStore(redis, pipeline.name)
        ownership = Ownership(pipeline, self._admin, redis)
        ownership.require(take_over=take_over)
        self._topics = TopicWatcher(pipeline, self._admin)
        self._recovery = Recovery(pipeline, self._admin, redis, ownership, accept_loss=accept_loss)
        self._recovery.admit(self._topics.topics, rollback=rollback)
        ownership.claim(take_over=take_over)
        self._restorer = Restorer(self._recovery, self.health.restore)
        self._fetcher = Fetcher(pipeline, self._processor)
        self.health.unreadable = self._fetcher.unreadable
        opened.callback(self._fetcher.close)
        self._member = GroupMember(pipeline, self.name, self._assign, self._revoke, self._drop)
        opened.callback(self._member.close)
        ordering = (pipeline, self.agents, self._topics, self._checkpoints)
        self._alignment = Alignment(*ordering) if needs_order(pipeline) else None
        self._delivery = Delivery(pipeline, self._admin, self._member, Marker(*ordering), self.name)
        self._pacer = CommitPacer(self._delivery.longest_seconds / 3)
        self._committer = Committer(
            pipeline, self.name, self._delivery, self._checkpoints, self._topics, self.health.loop
        )
        opened.callback(self._committer.close)

    def run(self, *, until_caught_up: bool = False) -> None:
        """Work until stopped, then commit and leave the group."""
        stalls, redact = self.health.stalls, Redactor(self._pipeline)
        with closing(self), reporting_stalls(self._stalls, "worker", self.name, stalls, redact):
            with _starting():
                parts = (self._pipeline, self._admin, self._checkpoints, self._fetcher)
                goal = CatchUp(*parts) if until_caught_up else None
            while not self._stopping:
                self.run_once()
                if goal is not None and self._has_reached(goal):
                    break
            self._commit_last()

    def stop(self) -> None:
        self._stopping = True

    def close(self) -> None:
        """Leave the group without a commit."""
        self._drop(list(self.agents))
        self._opened.close()

    def run_once(self) -> None:
        """One pass of the loop. Raises StreamgaugeError for what waiting will not mend."""
        stalled = self._committing.reason or self._decoding.reason
        with self.health.loop.doing("waiting for the consumer group"):
            self._member.poll(_POLL_SECONDS / 4 if stalled else 0)
        self._adopt_restored()
        if not stalled:
            longest_wait = _POLL_SECONDS / 10 if self._restorer.busy else _POLL_SECONDS
            wait = min(max(self._commit_at - time.monotonic(), 0), longest_wait)
            self._pacer.taken += self._fetcher.fetch(wait, max(self._pacer.room, 1))
            if not self._pacer.room:
                self._commit_at = 0.0
            self._dispatch(everything=False)
            if self._alignment is not None:
                self._align(self._alignment)
        elif self._committing.reason is None and self._decoding.due:
            self._dispatch(everything=True)
        elif (since := self._committing.since) and time.monotonic() > since + _STAND_BY_SECONDS:
            self._fetcher.stand_by()
        now = self.health.polled_at = time.monotonic()
        if self._committing.due and now >= min(self._commit_at, self._heartbeat_at):
            self.commit(only_heartbeat=now < self._commit_at)
        self.health.note_loop(self._member.joined, len(self._restorer.wanted))

    def commit(
        self, agents: Sequence[Agent] | None = None, *, only_heartbeat: bool = False
    ) -> bool:
        """False if a step failed. Then nothing more is read until a commit succeeds."""
        everyone, began = agents is None, time.monotonic()
        can_read = self._committing.reason is None and self._decoding.due
        if everyone and not only_heartbeat and can_read:
            self._dispatch(everything=True)
        agents = list(self.agents.values()) if agents is None else agents
        started, outgoing = time.monotonic(), sum(agent.outbox.nbytes for agent in agents)
        self._delivery.seconds = 0.0
        try:
            with self.health.loop.doing("committing to Kafka and Redis"):
                self._commit(agents, only_heartbeat)
        except RETRIABLE as error:
            self.health.commit_failures += 1
            self._commit_at = 0.0
            self._committing.note(error, started)
            self.health.unfed = {}
            too_large = self._pacer.note(outgoing, self._delivery.seconds)
            if isinstance(error, InDoubtError):
                self._reload([agent.tp for agent in agents], "its transaction is in doubt")
            elif too_large:
                unsent = [agent.tp for agent in agents if agent.outbox.batches]
                self._reload(unsent, "its outputs are to be delivered in smaller commits")
            return False
        finally:
            self.health.commit_seconds += time.monotonic() - started
            self.health.checkpoints = self._committer.written
        if everyone:
            self._committing.clear()
            self._heartbeat_at = started + max(_HEARTBEAT_SECONDS, 2 * (time.monotonic() - started))
            if not only_heartbeat:
                self._pacer.note(outgoing, self._delivery.seconds)
                self._pacer.taken = 0
                # A slow commit must leave time for reading.
                self._commit_at = began + max(self._interval, 2 * (time.monotonic() - began))
            self._start_fetching()
            self._fetcher.look_for_unfed()
            self.health.note_commit(self._fetcher.unfed, self._topics.unreachable)
        return True

    def _start_fetching(self) -> None:
        paused = self._alignment.paused if self._alignment else ()
        self._fetcher.start(a for a in self.agents.values() if a.running and a.tp not in paused)

    def _align(self, alignment: Alignment) -> None:
        paused = alignment.paused
        alignment.update()
        if alignment.paused != paused:
            self._fetcher.stop(alignment.paused)
            self._start_fetching()
        if alignment.blocked:
            # The others wait to hear how far these sources are, or that they are at their ends.
            unsent = any(self.agents[tp].outbox.batches for tp in self.agents.keys() & paused)
            soon = time.monotonic() + (0 if unsent else _BLOCKED_SECONDS)
            self._commit_at = min(self._commit_at, soon)

    def _commit_last(self) -> None:
        deadline = time.monotonic() + _LAST_COMMIT_SECONDS
        while self.agents and not self.commit():
            if time.monotonic() > deadline:
                _log.warning("stopping without a last commit: the next owner reads on from before")
                return
            self._member.poll(_POLL_SECONDS)
        self._committer.disown(list(self.agents.values()))

    def _commit(self, agents: Sequence[Agent], only_heartbeat: bool) -> None:
        self._committer.poll()
        self._topics.refresh()
        self._topics.update_ends(self.agents)
        topics = self._topics.topics
        if self._pipeline.repartitions:
            self._processor.target_partitions = topics[self._pipeline.topics.repartition].partitions
        replaced = [a.tp for a in agents if a.tracker.topic_id != topics[a.tp.topic].id]
        self._reload(replaced, "its topic has been replaced")
        grown = [a.tp for a in agents if outgrown(a.partition, topics[a.tp.topic].partitions)]
        self._reload(grown, "its topic has grown, and first_seen must inherit before it goes on")
        agents = [agent for agent in agents if agent.tp in self.agents]
        damaged = [] if only_heartbeat else self._committer.audit(agents)
        self._reload([agent.tp for agent in damaged], "Redis has lost a piece of a table")
        agents = [agent for agent in agents if agent.tp in self.agents]
        if only_heartbeat:
            superseded = self._committer.heartbeat(agents)
        else:
            superseded = self._committer.commit(agents, self._refresh_filters)
        self._reload([agent.tp for agent in superseded], "Redis has another checkpoint or none")

    def _refresh_filters(self, agent: Agent) -> None:
        # The filters' loader serves one thread at a time.
        if not self._restorer.busy:
            self._recovery.refresh_filters(agent, self._topics.topics[agent.tp.topic].partitions)

    def _dispatch(self, *, everything: bool) -> None:
        """Decode what has been fetched, and process the batches that are full, or all."""
        started = time.monotonic()
        try:
            with self.health.loop.doing("decoding records, or waiting for the Schema Registry"):
                received = self._fetcher.dispatch()
            self._reload(list(self._fetcher.out_of_range), "the log no longer has its next offset")
            if everything or self._fetcher.dispatched_bytes > _MOST_WAITING_BYTES:
                self._process(list(self.agents.values()))
                self._fetcher.dispatched_bytes = 0
            elif full := [one for one in received if one.has_a_batch and one.tp in self.agents]:
                self._process(full)
        except RETRIABLE as error:
            self._decoding.note(error, started)
        else:
            self._decoding.clear()

    def _process(self, agents: Sequence[Agent]) -> None:
        for agent in agents:
            try:
                with self.health.loop.doing(f"counting a batch of {agent.tp}"):
                    agent.process(self._processor)
            except RETRIABLE:
                self._reload([agent.tp], "a server failed in the middle of a batch")
                raise
        if holds_too_much(self.agents.values()):
            self._commit_at = 0.0

    def _adopt_restored(self) -> None:
        if not self._restoring.due:
            return
        try:
            restored = self._restorer.collect()
        except RETRIABLE as error:
            self._restoring.note(error, self._restorer.started_at)
            return
        if not self._restorer.wanted:
            self._restoring.clear()
        if restored:
            self.agents.update((agent.tp, agent) for agent in restored)
            self._commit_at = 0.0

    def _assign(self, tps: list[TopicPartition]) -> None:
        self._restorer.wanted.update(tps)

    def _revoke(self, tps: list[TopicPartition]) -> None:
        """One try: if it fails, the next owner reads the same records again."""
        if leaving := [self.agents[tp] for tp in tps if tp in self.agents]:
            self.commit(leaving)
        self._drop(tps)

    def _drop(self, tps: list[TopicPartition]) -> None:
        """They are no longer this worker's."""
        self._release(tps)
        for tp in tps:
            self.health.reloaded.pop(tp, None)

    def _release(self, tps: list[TopicPartition]) -> None:
        self._fetcher.release(tps)
        for tp in tps:
            self._restorer.abandon(tp)
            if self.agents.pop(tp, None) is not None:
                _log.info("released %s", tp)

    def _reload(self, tps: list[TopicPartition], why: str) -> None:
        for tp in tps:
            _log.warning("reloading %s: %s", tp, why)
            self.health.note_reload(tp, why)
        self._release(tps)
        self._assign(tps)

    def _has_reached(self, goal: CatchUp) -> bool:
        for cause in self._fetcher.unreadable.values():
            raise StreamgaugeError(cause)
        if not self._member.joined or self._restorer.wanted or self._committing.reason:
            return False
        if goal.wants_commit(self.agents) and self._decoding.reason is None:
            self._commit_at = 0.0
        try:
            return goal.reached(self.agents)
        except RETRIABLE:
            return False
