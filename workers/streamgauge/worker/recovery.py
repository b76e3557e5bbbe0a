"""Making agents from checkpoints, and deciding where in the log each one starts."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from confluent_kafka.admin import AdminClient
from redis import Redis

from streamgauge.client.ownership import Ownership
from streamgauge.engine.partition import PartitionState, stage_of
from streamgauge.errors import DamagedStateError, NewerFormatError, UsageError
from streamgauge.kafka import offsets
from streamgauge.kafka.offsets import CommittedOffset
from streamgauge.kafka.topics import BrokerUnavailableError, Topic, describe_present
from streamgauge.pipeline.locality import unmet_needs
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.partitions import Heartbeat
from streamgauge.store.checkpoints.chain import CheckpointChain
from streamgauge.store.checkpoints.manifest import Manifest
from streamgauge.store.checkpoints.revisions import OlderPipelineError, Revisions, digest, outline
from streamgauge.store.checkpoints.storage import CheckpointHead, CheckpointStore, SupersededError
from streamgauge.store.filter_loader import FilterLoader
from streamgauge.worker import upgrade
from streamgauge.worker.agent import Agent
from streamgauge.worker.position import REBUILT_CHANGED, RECORDS_LOST, PositionTracker

_log = logging.getLogger(__name__)

_OF_ANSWERS = ("queries.", "tables.")


class _Log(NamedTuple):
    """What Kafka says of one partition."""

    topic: Topic
    committed: CommittedOffset
    start: int
    end: int


class Recovery:
    """The maker of a worker's agents. Every method blocks on Kafka and Redis."""

    def __init__(
        self,
        pipeline: PipelineSettings,
        admin: AdminClient,
        redis: Redis,
        ownership: Ownership,
        *,
        accept_loss: bool,
    ) -> None:
        self._ownership = ownership
        self._pipeline = pipeline
        self._admin = admin
        self._accept_loss = accept_loss
        self._checkpoints = CheckpointStore(redis, pipeline.name)
        self._revisions = Revisions(redis, pipeline)
        self._loader = FilterLoader(pipeline, redis)
        parts = [part for part in outline(pipeline).items() if not part[0].startswith(_OF_ANSWERS)]
        # Another input topic changes nothing on this one.
        dict(parts)["input"].pop("topic")
        self._filtering = digest(parts)

    def admit(self, topics: dict[str, Topic], *, rollback: bool) -> None:
        """Enter the pipeline file in the history, or raise the UsageError that refuses it."""
        counts = {name: topics[name].partitions for name in self._pipeline.input.topics}
        if unmet := unmet_needs(self._pipeline, max(counts.values())):
            # Growth never stops what is already running, even if Redis has forgotten it.
            running = self._revisions.known_parts()
            tps = self._pipeline.topics.consumed_partitions(counts)
            group = offsets.group_offsets(self._pipeline, tps, stable=False)
            has_run = any(metadata and metadata.pipeline for _, metadata in group.values())
            forgotten = has_run and not running
            for part, reason in unmet.items():
                if not forgotten and part not in running:
                    raise UsageError(reason)
        self._revision = self._revisions.enter(rollback=rollback)

    def restore(self, tps: Sequence[TopicPartition]) -> list[Agent]:
        """The partitions must be this worker's from before the call."""
        self._ownership.renew()
        self._revision = self._revisions.renew(self._revision.number)
        topics = describe_present(self._admin, self._pipeline.topics.consumed)
        if unknown := [tp for tp in tps if tp.partition >= topics[tp.topic].partitions]:
            raise BrokerUnavailableError(f"Kafka does not list {unknown[0]} yet")
        # In this order, so that the group's offset is never behind the checkpoint that is read.
        heads = self._checkpoints.heads(tps)
        stored = list(map(self._load, tps, heads))
        group = offsets.group_offsets(self._pipeline, tps)
        starts = offsets.log_starts(self._admin, tps)
        ends = offsets.log_ends(self._admin, tps, stable=False)
        logs = (_Log(topics[tp.topic], group[tp], starts[tp], ends[tp]) for tp in tps)
        return [
            self._start(tp, state, chain, log, head.heartbeat())
            for tp, (state, chain), log, head in zip(tps, stored, logs, heads, strict=True)
        ]

    def refresh_filters(self, agent: Agent, partitions: int) -> None:
        """Take up new key lists and growth, for the next checkpoint to record."""
        if agent.tracker.replaying or agent.chain.pending is not None:
            return
        upgrade.end_replay(agent.partition, agent.tracker)
        try:
            self._loader.refresh(agent.partition, agent.tp.partition, partitions)
        finally:
            # A refresh that fails may have changed one filter and not the next.
            if agent.partition.filters_changed:
                agent.tracker.filter_with(self._filtering_of(agent.partition))

    def _filtering_of(self, state: PartitionState) -> str:
        return digest([self._filtering, self._loader.digest(state)])

    def _load(
        self, tp: TopicPartition, head: CheckpointHead
    ) -> tuple[PartitionState | None, CheckpointChain]:
        """No state if the checkpoint is absent or damaged."""
        manifest = None
        try:
            if (manifest := head.manifest()) is None:
                return None, CheckpointChain("", None)
            self._require_current(tp, manifest)
            state = self._new_state(tp, manifest.position.first_partitions)
            for segment in self._checkpoints.read(tp, head, manifest.segments):
                state.restore(segment)
            self._checkpoints.require_pieces(tp, head, manifest)
        except SupersededError:
            return self._load(tp, *self._checkpoints.heads([tp]))
        except NewerFormatError as error:
            raise NewerFormatError(f"{tp}: {error}") from error
        except DamagedStateError as error:
            _log.warning("the checkpoint of %s is damaged and is rebuilt: %s", tp, error)
            state = None
        chain = CheckpointChain(head.token, manifest)
        if state is None:
            had_pieces = manifest.pieces if manifest else self._pipeline.stored_tables
            index = self._checkpoints.piece_index(tp)
            chain.start_over(index.find_chunk_keys() if had_pieces else ())
        elif manifest is None or manifest.token != head.token:
            chain.note_damage()
        return state, chain

    def _require_current(self, tp: TopicPartition, manifest: Manifest) -> None:
        written, mine = manifest.position, self._revision
        if written.pipeline != mine.digest and written.revision > mine.number:
            raise OlderPipelineError(f"the checkpoint of {tp} was written with a later one")

    def _new_state(self, tp: TopicPartition, partitions: int) -> PartitionState:
        return PartitionState(self._pipeline, stage_of(self._pipeline, tp.topic), partitions)

    def _start(
        self,
        tp: TopicPartition,
        state: PartitionState | None,
        chain: CheckpointChain,
        log: _Log,
        heartbeat: Heartbeat | None,
    ) -> Agent:
        tracker = PositionTracker(
            tp=tp,
            topic_id=log.topic.id,
            revision=self._revision,
            accept_loss=self._accept_loss,
            is_own_topic=self._pipeline.topics.is_own(tp.topic),
            first_partitions=log.topic.partitions,
            first_offset=log.start,
            next_offset=log.start,
        )
        manifest = chain.manifest
        tracker.reset_at = log.committed.metadata.reset_at if log.committed.metadata else 0
        if (
            manifest
            and self._pipeline.repartitions
            and manifest.position.reset_at < tracker.reset_at
        ):
            # Its events have been repartitioned again since, and would count twice.
            _log.warning("the checkpoint of %s is from before the last reset, and is rebuilt", tp)
            chain.start_over(self._checkpoints.piece_index(tp).find_chunk_keys())
            state = manifest = None
        _resume_from(tracker, manifest, log, rebuild=state is None)
        _check_against_log(tracker, log)
        rebuild = state is None
        if state is None:
            state = self._new_state(tp, tracker.first_partitions)
        upgrade.resume(state, tracker, log.committed.metadata, rebuild=rebuild)
        self._loader.attach(state, tp.partition, log.topic.partitions)
        if tracker.filtering:
            tracker.filter_with(self._filtering_of(state))
        else:
            tracker.filtering = self._filtering_of(state)
        _log.info("%s starts at offset %d", tp, tracker.next_offset)
        return Agent(state, tracker, chain, heartbeat)


def _resume_from(
    tracker: PositionTracker, manifest: Manifest | None, log: _Log, *, rebuild: bool
) -> None:
    """Fill in what the checkpoint and the group's commit metadata remember."""
    position, (committed, metadata) = manifest.position if manifest else None, log.committed
    if memory := position or metadata:
        tracker.first_partitions = memory.first_partitions
        tracker.warnings = position.warnings if position and not rebuild else ()
        tracker.recounted_at = position.recounted_at if position else 0
        if memory.topic_id == tracker.topic_id:
            tracker.first_offset = tracker.next_offset = memory.first_offset
        else:
            tracker.lose("the topic was deleted and created again, so its old offsets are void")
            position = None
            if metadata is None:
                return
    if metadata and metadata.topic_id != tracker.topic_id:
        committed, metadata = -1, None

    if position is None and metadata and not metadata.pipeline:
        # Nothing has been counted since `reset`, so nothing is lost if retention has moved on.
        tracker.first_offset = tracker.next_offset = max(metadata.first_offset, log.start)

    tracker.committed = committed
    if position and not rebuild:
        tracker.next_offset, tracker.records = position.next_offset, position.records
    elif position and position.next_offset >= committed:
        tracker.committed, tracker.committed_records = position.next_offset, position.records
    if metadata:
        tracker.filtering, tracker.filtering_since = metadata.filtering, metadata.filtering_since
        tracker.published_until = metadata.published_until
        if committed == tracker.committed:
            tracker.committed_records = metadata.records
        if metadata.lost:
            tracker.warn(RECORDS_LOST)
        other_queries = rebuild and metadata.pipeline not in ("", tracker.revision.digest)
        if tracker.replaying and (other_queries or metadata.filtering_since > tracker.next_offset):
            tracker.warn(REBUILT_CHANGED)


def _check_against_log(tracker: PositionTracker, log: _Log) -> None:
    if tracker.next_offset < log.start:
        tracker.lose(
            f"reading must go on from offset {tracker.next_offset}, but the log now starts at "
            f"{log.start}: up to {log.start - tracker.next_offset:,} records are gone",
            backup_helps=tracker.replaying,
        )
        if not tracker.records:
            tracker.first_offset = log.start
        tracker.next_offset = log.start
    # The embedded broker, which keeps no commit metadata, gives ends that are too low.
    counted = max(tracker.next_offset, tracker.committed)
    if log.committed.metadata and log.end < counted:
        tracker.lose(
            f"records were counted up to offset {counted}, but the log now ends at {log.end}: "
            f"up to {counted - log.end:,} records are gone"
        )
        tracker.next_offset, tracker.committed = min(tracker.next_offset, log.end), log.end
