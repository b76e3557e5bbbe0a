"""Checkpoints in Redis: for each partition a hash with its manifest, and the segments' chunks."""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import msgspec
from redis import Redis, ResponseError

from streamgauge.errors import DamagedStateError
from streamgauge.pipeline.names import TopicPartition
from streamgauge.results.partitions import Heartbeat
from streamgauge.store.checkpoints.manifest import Manifest, SegmentRef
from streamgauge.store.checkpoints.pieces import PieceIndex, PieceRef
from streamgauge.store.chunks import Chunk, chunk_count, read_values, split, write_chunks
from streamgauge.store.cluster import nodes_of
from streamgauge.store.conditional_write import ConditionalWrite, SwapResult, swap
from streamgauge.store.connection import Command, send
from streamgauge.store.server_info import eviction_risk, server_info

_UNCLAIMED_SECONDS = 600
_OBSOLETE_SECONDS = 5
_HEARTBEAT_FIELD = "pulse"


class CheckpointHead(NamedTuple):
    """What is stored for one partition, still encoded. All empty if it has no checkpoint."""

    token: str
    stored_manifest: bytes
    stored_heartbeat: bytes

    def manifest(self) -> Manifest | None:
        """Raises DamagedStateError or NewerFormatError."""
        if not self.token and not self.stored_manifest:
            return None
        return Manifest.from_bytes(self.stored_manifest)

    def heartbeat(self) -> Heartbeat | None:
        try:
            return msgspec.json.decode(self.stored_heartbeat, type=Heartbeat)
        except (msgspec.DecodeError, UnicodeDecodeError):
            return None


class PendingCheckpoint(NamedTuple):
    """A checkpoint that is ready to write. Writing it again does no harm."""

    manifest: Manifest
    contents: Mapping[SegmentRef, bytes]
    obsolete: Sequence[SegmentRef]
    pieces: Mapping[PieceRef, bytes] = {}
    starts_over: bool = False
    """Whether the state was made afresh, so that the pieces of an earlier one must go."""
    stray_keys: Sequence[str] = ()
    """Chunks of those pieces that a damaged index may no longer name."""


class CheckpointWrite(NamedTuple):
    """One agent's heartbeat and perhaps its checkpoint, to be written if `token` is unchanged."""

    tp: TopicPartition
    token: str
    heartbeat: Heartbeat
    pending: PendingCheckpoint | None = None


class SupersededError(Exception):
    """A checkpoint that was replaced while it was being read. Read its head again."""


def describe_segment(segment_id: str, after: str, data: bytes) -> SegmentRef:
    return SegmentRef(segment_id, after, len(data), chunk_count(len(data)), zlib.crc32(data))


class CheckpointStore:
    """One pipeline's checkpoints. Every method may block on Redis and raise RedisError."""

    def __init__(self, redis: Redis, name: str) -> None:
        self._redis = redis
        self._name = name
        self._topics_key = f"streamgauge:{{{name}}}:topics"
        self._epoch_key = f"streamgauge:{{{name}}}:epoch"

    def head_key(self, tp: TopicPartition) -> str:
        return f"streamgauge:{{{self._name}:{tp.topic}:{tp.partition}}}:checkpoint"

    def chunk_keys(self, tp: TopicPartition, segments: Iterable[SegmentRef]) -> list[str]:
        head = self.head_key(tp)
        return [f"{head}:{part.id}:{index}" for part in segments for index in range(part.chunks)]

    def piece_index(self, tp: TopicPartition) -> PieceIndex:
        return PieceIndex(self._redis, self.head_key(tp))

    def partition_counts(self) -> dict[str, int]:
        """Each consumed topic's partition count, as workers last saw it."""
        (counts,) = send(self._redis, ("HGETALL", self._topics_key))
        return {topic.decode(): int(count) for topic, count in counts.items()}

    def record_partition_counts(self, counts: Mapping[str, int]) -> None:
        send(self._redis, *(("HSET", self._topics_key, *entry) for entry in counts.items()))

    def epoch(self) -> int:
        """When the pipeline was last reset, in milliseconds since 1970; 0 if never."""
        return int(send(self._redis, ("GET", self._epoch_key))[0] or 0)

    def eviction_risk(self) -> str | None:
        """A warning if Redis may throw checkpoints away. None too if it will not say."""
        for node in nodes_of(self._redis).values():
            if risk := eviction_risk(server_info(node)):
                return risk
        return None

    def heads(self, tps: Sequence[TopicPartition]) -> list[CheckpointHead]:
        fields = ("token", "manifest", _HEARTBEAT_FIELD)
        replies = send(self._redis, *(("HMGET", self.head_key(tp), *fields) for tp in tps))
        return [
            CheckpointHead((token or b"").decode("latin-1"), manifest or b"", heartbeat or b"")
            for token, manifest, heartbeat in replies
        ]

    def read(
        self, tp: TopicPartition, head: CheckpointHead, segments: Sequence[SegmentRef]
    ) -> list[bytes]:
        """The segments' bytes. Raises DamagedStateError or SupersededError."""
        return self.checked(tp, head, segments, next(self.fetch({tp: segments})))

    def fetch(self, wanted: Mapping[TopicPartition, Sequence[SegmentRef]]) -> Iterator[list[bytes]]:
        """What Redis has of each partition's segments, in a round trip for every few megabytes."""
        values = read_values(
            self._redis,
            ((self.chunk_keys(tp, [one]), one.size) for tp, some in wanted.items() for one in some),
        )
        return (list(islice(values, len(segments))) for segments in wanted.values())

    def checked(
        self,
        tp: TopicPartition,
        head: CheckpointHead,
        segments: Sequence[SegmentRef],
        fetched: list[bytes],
    ) -> list[bytes]:
        """Raises DamagedStateError or SupersededError."""
        if b"" in fetched:
            if self.heads([tp])[0].token != head.token:
                raise SupersededError
            raise DamagedStateError("a chunk is missing; Redis may have evicted it")
        for segment, data in zip(segments, fetched, strict=True):
            if (len(data), zlib.crc32(data)) != (segment.size, segment.checksum):
                raise DamagedStateError("a segment fails its checksum")
        return fetched

    def require_pieces(self, tp: TopicPartition, head: CheckpointHead, manifest: Manifest) -> None:
        """Raises DamagedStateError or SupersededError."""
        try:
            self.piece_index(tp).require_whole(manifest.pieces)
        except DamagedStateError:
            if self.heads([tp])[0].token != head.token:
                raise SupersededError from None
            raise

    def intact(self, manifests: Mapping[TopicPartition, Manifest]) -> list[bool]:
        """Whether each checkpoint still has all of its chunks."""
        keys = [self.chunk_keys(tp, found.segments) for tp, found in manifests.items()]
        present = send(self._redis, *(("EXISTS", *chunks) for chunks in keys))
        return [count == len(chunks) for count, chunks in zip(present, keys, strict=True)]

    def write_chunks(self, writes: Sequence[CheckpointWrite]) -> None:
        chunks = (chunk for write in writes for chunk in self._chunks(write))
        write_chunks(self._redis, chunks, _UNCLAIMED_SECONDS)

    def swap_manifests(self, writes: Sequence[CheckpointWrite]) -> list[bool]:
        """For each write, False if someone else has changed the checkpoint."""
        results = swap(self._redis, *map(self._conditional, writes))
        for write, result in zip(writes, results, strict=True):
            if write.pending and result is SwapResult.INCOMPLETE:
                raise ResponseError("a new chunk is gone")
        return [result is SwapResult.SWAPPED for result in results]

    def delete_all(self, now: int) -> None:
        """Forget every checkpoint, and start a new epoch."""
        pattern = f"streamgauge:{{{self._name}:*}}:checkpoint*"
        keys = self._redis.scan_iter(match=pattern, count=1000)
        while some := list(islice(keys, 1000)):
            send(self._redis, *(("UNLINK", key) for key in some))
        send(self._redis, ("UNLINK", self._topics_key), ("SET", self._epoch_key, now))

    def _chunks(self, write: CheckpointWrite) -> Iterator[Chunk]:
        for segment, data in write.pending.contents.items() if write.pending else ():
            yield from split(self.chunk_keys(write.tp, [segment]), data)
        for ref, data in write.pending.pieces.items() if write.pending else ():
            yield from split(self.piece_index(write.tp).chunk_keys(ref), data)

    def _conditional(self, write: CheckpointWrite) -> ConditionalWrite:
        tp, head, token = write.tp, self.head_key(write.tp), write.token.encode("latin-1")
        heartbeat = msgspec.json.encode(write.heartbeat)
        also: list[Command] = [("HSET", head, _HEARTBEAT_FIELD, heartbeat)]
        if write.pending is None:
            stored = [(("HEXISTS", head, "token"), 1)]
            return ConditionalWrite(head, token, token, (), stored, also, "token")
        manifest, _, obsolete, pieces, starts_over, stray_keys = write.pending
        chunks, index = list(self._chunks(write)), self.piece_index(tp)
        also += [*(index.clearing() if starts_over else ()), *index.additions(pieces)]
        also.append(("HSET", head, "manifest", manifest.to_bytes()))
        unused = (*self.chunk_keys(tp, obsolete), *stray_keys)
        also += [("EXPIRE", key, _OBSOLETE_SECONDS) for key in unused]
        return ConditionalWrite(head, token, manifest.token.encode(), chunks, (), also, "token")
