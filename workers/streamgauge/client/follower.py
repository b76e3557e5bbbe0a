"""A reader's copy of every partition's state, kept current by applying only what is new."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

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
from streamgauge.store.checkpoints.manifest import Manifest, SegmentRef
from streamgauge.store.checkpoints.storage import CheckpointHead, CheckpointStore, SupersededError
from streamgauge.store.connection import Command, send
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


class _Update(NamedTuple):
    """What has to be read to bring one partition up to a checkpoint."""

    followed: FollowedPartition
    head: CheckpointHead
    manifest: Manifest
    deltas: Sequence[SegmentRef] | None
    """None if the state must be read in full."""
    index_reading: Sequence[Command]

    @property
    def segments(self) -> Sequence[SegmentRef]:
        return self.deltas or self.manifest.segments


class Follower:
    """A reader of one pipeline's checkpoints. It never writes, and is not thread-safe."""

    def __init__(self, pipeline: PipelineSettings, redis: Redis) -> None:
        self._pipeline, self._redis = pipeline, redis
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

        The round trips do not grow with the partitions, only with the megabytes that have changed.

        Raises RedisError, NewerFormatError or ChangedPipelineError. Changes that were applied
        before a failure are returned by the next call.
        """
        self.epoch = self._checkpoints.epoch()
        self._list_partitions()
        behind = list(self.partitions.values())
        while behind:
            behind = self._follow(behind)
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

    def _follow(self, partitions: list[FollowedPartition]) -> list[FollowedPartition]:
        """Returns those whose checkpoints were replaced while they were being read."""
        heads = self._checkpoints.heads([followed.tp for followed in partitions])
        updates = list(filter(None, map(self._update_of, partitions, heads)))
        replies = iter(send(self._redis, *(one for each in updates for one in each.index_reading)))
        contents = self._checkpoints.fetch({one.followed.tp: one.segments for one in updates})
        superseded = []
        for update, fetched in zip(updates, contents, strict=True):
            try:
                self._apply(update, fetched, list(islice(replies, len(update.index_reading))))
            except SupersededError:
                superseded.append(update.followed)
                continue
            except DamagedStateError as error:
                self._forget(update.followed, str(error))
            update.followed.heartbeat = update.head.heartbeat()
        return superseded

    def _update_of(self, followed: FollowedPartition, head: CheckpointHead) -> _Update | None:
        """If there is nothing to read, this takes up the head."""
        if followed.reread_pieces and followed.pieces is not None:
            self._forget(followed)
            followed.pieces = None
        followed.reread_pieces = False
        known, manifest = followed.manifest, None
        if known is None or known.token != head.token:
            try:
                if (manifest := head.manifest()) is None:
                    self._forget(followed)
            except DamagedStateError as error:
                self._forget(followed, str(error))
        if manifest is None:
            followed.heartbeat = head.heartbeat()
            return None
        deltas = manifest.since(known.token) if known else None
        has_same_pieces = known and deltas and known.pieces == manifest.pieces
        if has_same_pieces or not self._pipeline.stored_tables:
            return _Update(followed, head, manifest, deltas, ())
        index = self._checkpoints.piece_index(followed.tp)
        followed.pieces = followed.pieces or FollowedPieces(index)
        return _Update(followed, head, manifest, deltas, followed.pieces.reading(manifest.pieces))

    def _apply(self, update: _Update, fetched: list[bytes], index_replies: list[Any]) -> None:
        followed, head, manifest, deltas, _ = update
        contents = self._checkpoints.checked(followed.tp, head, update.segments, fetched)
        if index_replies:
            self._follow_pieces(update, index_replies)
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

    def _follow_pieces(self, update: _Update, replies: list[Any]) -> None:
        followed, head, manifest, *_ = update
        assert followed.pieces is not None
        try:
            followed.pieces.follow(manifest.pieces, replies)
        except Exception as error:
            # The pieces may be ahead of the state now.
            self._forget(followed)
            if (
                isinstance(error, DamagedStateError)
                and self._checkpoints.heads([followed.tp])[0].token != head.token
            ):
                raise SupersededError from None
            raise

    def _forget(self, followed: FollowedPartition, damage: str | None = None) -> None:
        if followed.state is not None:
            alone = MergedState(self._pipeline, [followed.state])
            for query in self._pipeline.queries:
                self._changed.setdefault(query, []).append(alone.groups(query))
        followed.state, followed.manifest, followed.damage = None, None, damage
