"""A reader's copy of every partition's state, kept current by applying only what is new."""

from dataclasses import dataclass

import numpy as np
from redis import Redis

from streamgauge.arrays import Words
from streamgauge.client.followed_pieces import FollowedPieces
from streamgauge.engine.partition import PartitionState, stage_of
from streamgauge.errors import DamagedStateError
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.merging import MergedState
from streamgauge.results.partitions import Heartbeat, PartitionReport
from streamgauge.results.tables.progress import TableProgress
from streamgauge.store.checkpoints.manifest import Manifest
from streamgauge.store.checkpoints.storage import CheckpointHead, CheckpointStore, SupersededError
from streamgauge.store.table_progress import ProgressStore


@dataclass(slots=True)
class FollowedPartition:
    """One partition as Redis has it. `state` and `manifest` are None without a checkpoint."""

    tp: TopicPartition
    state: PartitionState | None = None
    manifest: Manifest | None = None
    heartbeat: Heartbeat | None = None
    damage: str | None = None
    pieces: FollowedPieces | None = None
    reread_pieces: bool = False

    def report(self) -> PartitionReport:
        if self.manifest is None:
            return PartitionReport(self.tp)
        at = self.manifest.position
        rebuilding = at.next_offset < at.replay_until
        pieces = self.pieces.lists if self.pieces else {}
        return PartitionReport(
            self.tp,
            self.state,
            self.heartbeat,
            at.next_offset,
            rebuilding,
            at.warnings,
            at.first_offset,
            pieces,
            at.recounted_at,
        )


class Follower:
    """A reader of one pipeline's checkpoints. It never writes, and is not thread-safe."""

    def __init__(self, pipeline: PipelineSettings, redis: Redis) -> None:
        self._pipeline = pipeline
        self._checkpoints = CheckpointStore(redis, pipeline.name)
        self._changed: dict[str, list[Words]] = {}
        self.partitions: dict[TopicPartition, FollowedPartition] = {}
        """Every partition that workers know of, in the order of merging."""
        self.epoch = 0
        """When the pipeline was last reset, in milliseconds since 1970; 0 if unknown."""
        self._progress_store = ProgressStore(redis, pipeline.name)
        self.progress: dict[str, TableProgress] = {}
        """What has been sent of each table, as the publisher last told Redis."""

    def refresh(self) -> dict[str, Words]:
        """Catch up, and return each query's changed groups.

        Raises RedisError, NewerFormatError or ChangedPipelineError. Changes that were applied
        before a failure are returned by the next call.
        """
        self.epoch = self._checkpoints.epoch()
        self._list_partitions()
        tps = list(self.partitions)
        for tp, head in zip(tps, self._checkpoints.heads(tps), strict=True):
            self._follow(self.partitions[tp], head)
        if self._pipeline.stored_tables:
            # A partition that was added before these checkpoints must hold the watermark.
            self._list_partitions()
            # After the pieces, since the publisher writes this before it expires any.
            self.progress = self._progress_store.read(self.epoch)
        changed, self._changed = self._changed, {}
        return {query: np.unique(np.concatenate(parts)) for query, parts in changed.items()}

    def reports(self) -> list[PartitionReport]:
        """Their states stay as they are until the next `refresh`."""
        return [followed.report() for followed in self.partitions.values()]

    def _list_partitions(self) -> None:
        tps = self._pipeline.topics.consumed_partitions(self._checkpoints.partition_counts())
        for gone in self.partitions.keys() - set(tps):
            self._forget(self.partitions[gone])
        self.partitions = {tp: self.partitions.get(tp) or FollowedPartition(tp) for tp in tps}

    def _follow(self, followed: FollowedPartition, head: CheckpointHead) -> None:
        if followed.reread_pieces and followed.pieces is not None:
            self._forget(followed)
            followed.pieces = None
        followed.reread_pieces = False
        while followed.manifest is None or followed.manifest.token != head.token:
            try:
                self._apply(followed, head)
            except SupersededError:
                (head,) = self._checkpoints.heads([followed.tp])
                continue
            except DamagedStateError as error:
                self._forget(followed)
                followed.damage = str(error)
            break
        followed.heartbeat = head.heartbeat()

    def _apply(self, followed: FollowedPartition, head: CheckpointHead) -> None:
        manifest = head.manifest()
        if manifest is None:
            self._forget(followed)
            return
        deltas = manifest.since(followed.manifest.token) if followed.manifest else None
        contents = self._checkpoints.read(followed.tp, head, deltas or manifest.segments)
        if self._pipeline.stored_tables and (
            deltas is None
            or followed.manifest is None
            or followed.manifest.pieces != manifest.pieces
        ):
            self._follow_pieces(followed, head, manifest)
        if deltas is None or followed.state is None:
            self._forget(followed)
            stage = stage_of(self._pipeline, followed.tp.topic)
            state = PartitionState(self._pipeline, stage, manifest.position.first_partitions)
            state.reorder.keeps_bodies = False
        else:
            state = followed.state
        try:
            for segment in contents:
                for query, groups in state.restore(segment).items():
                    self._changed.setdefault(query, []).append(groups)
        except Exception:
            self._forget(followed)
            raise
        followed.state, followed.manifest, followed.damage = state, manifest, None

    def _follow_pieces(
        self, followed: FollowedPartition, head: CheckpointHead, manifest: Manifest
    ) -> None:
        followed.pieces = followed.pieces or FollowedPieces(
            self._checkpoints.piece_index(followed.tp)
        )
        try:
            followed.pieces.follow(manifest.pieces)
        except Exception as error:
            # The pieces may be ahead of the state now.
            self._forget(followed)
            if (
                isinstance(error, DamagedStateError)
                and self._checkpoints.heads([followed.tp])[0].token != head.token
            ):
                raise SupersededError from None
            raise

    def _forget(self, followed: FollowedPartition) -> None:
        if followed.state is not None:
            alone = MergedState(self._pipeline, [followed.state])
            for query in self._pipeline.queries:
                self._changed.setdefault(query, []).append(alone.groups(query))
        followed.state = followed.manifest = followed.damage = None
