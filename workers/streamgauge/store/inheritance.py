"""The frozen `first_seen` filters that partitions inherit when their topic grows.

The first agent to see more partitions copies the filter out of each old partition's checkpoint.
That copy is written once and then shared, by all partitions and within each process. A partition
never inherits from itself, or a rebuild from its log would drop all that it had passed.

    streamgauge:{<pipeline>/<filter>}:seen            `_FrozenIndex`, in the envelope (family 6)
    streamgauge:{<pipeline>/<filter>}:seen:<id>:<n>   the n-th MiB of the filters, end to end
"""

import logging
import secrets
from collections.abc import Iterator
from itertools import accumulate, pairwise

from msgspec import Struct
from redis import Redis, RedisError

from streamgauge.engine.filters.first_seen import FirstSeenFilter
from streamgauge.engine.filters.key_list import chained
from streamgauge.engine.filters.sizing import seen_class
from streamgauge.engine.partition import PartitionState, stage_of
from streamgauge.errors import DamagedStateError
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import FirstSeenSettings, PipelineSettings
from streamgauge.sketches.core.framing import seal_struct, unseal_struct
from streamgauge.sketches.membership.seen import SeenFilter
from streamgauge.store.checkpoints.storage import CheckpointStore, SupersededError
from streamgauge.store.chunks import chunk_count, read_chunks, split, write_chunks
from streamgauge.store.conditional_write import ConditionalWrite, swap
from streamgauge.store.connection import send
from streamgauge.store.key_lists.layout import FilterKeys

_log = logging.getLogger(__name__)
_FAMILY = 6
_UNCLAIMED_SECONDS = 3_600
_OBSOLETE_SECONDS = 60
_ATTEMPTS = 5


class _FrozenIndex(Struct, frozen=True):
    partitions: int
    """The topic's count at first or, once it has grown, when the filters were frozen."""
    id: str = ""
    digest: str = ""
    sizes: tuple[int, ...] = ()
    """The length of each partition's filter; 0 where it had none."""


class Inheritance:
    """One filter's frozen copies. Methods may block on Redis and raise RedisError."""

    def __init__(
        self, redis: Redis, pipeline: PipelineSettings, settings: FirstSeenSettings
    ) -> None:
        self._redis, self._pipeline, self._name = redis, pipeline, settings.name
        self._open = seen_class(settings).from_bytes
        self._key = FilterKeys(pipeline.name, settings.name).prefix + "seen"
        self._digest = ""
        self._frozen: dict[int, SeenFilter] = {}

    def provide(self, filter_: FirstSeenFilter, partition: int, partitions: int) -> None:
        """Bring the filter up to a topic of at least this many partitions."""
        first = seal_struct(_FAMILY, _FrozenIndex(filter_.partitions))
        for _ in range(_ATTEMPTS):
            _, stored = send(self._redis, ("SET", self._key, first, "NX"), ("GET", self._key))
            index = self._usable(stored or b"")
            lost = index is None or (filter_.digest and not index.digest)
            if index is not None and not lost and index.partitions >= partitions:
                others = [seen for at, seen in self._frozen.items() if at != partition]
                filter_.inherit(index.partitions, index.digest, others)
                return
            self._freeze(stored or b"", max(partitions, filter_.partitions))
        raise RedisError(f"the frozen filters of {self._name} do not stay in Redis")

    def _usable(self, stored: bytes) -> _FrozenIndex | None:
        """The index, with its filters loaded; None if any of it is damaged."""
        try:
            index = unseal_struct(_FAMILY, stored, _FrozenIndex, "filter")
            if index.digest != self._digest:
                self._frozen, self._digest = self._read(index), index.digest
        except DamagedStateError as error:
            _log.warning("freezing the filters of %s again: %s", self._name, error)
            return None
        return index

    def _read(self, index: _FrozenIndex) -> dict[int, SeenFilter]:
        data = b"".join(read_chunks(self._redis, self._chunk_keys(index)))
        spans = enumerate(pairwise(accumulate(index.sizes, initial=0)))
        return {at: self._open(data[a:b]) for at, (a, b) in spans if a < b}

    def _freeze(self, stored: bytes, partitions: int) -> None:
        filters = list(self._checkpointed(partitions))
        data = b"".join(filters)
        index = _FrozenIndex(
            partitions, secrets.token_hex(8), chained("", data), tuple(map(len, filters))
        )
        try:
            obsolete = self._chunk_keys(unseal_struct(_FAMILY, stored, _FrozenIndex, "filter"))
        except DamagedStateError:
            obsolete = []
        chunks, new = split(self._chunk_keys(index), data), seal_struct(_FAMILY, index)
        expiries = [("EXPIRE", key, _OBSOLETE_SECONDS) for key in obsolete]
        write = ConditionalWrite(self._key, stored, new, chunks, also=expiries)
        write_chunks(self._redis, chunks, _UNCLAIMED_SECONDS)
        swap(self._redis, write)

    def _checkpointed(self, partitions: int) -> Iterator[bytes]:
        checkpoints = CheckpointStore(self._redis, self._pipeline.name)
        for partition in range(partitions):
            tp = TopicPartition(self._pipeline.topics.consumed[-1], partition)
            try:
                filter_ = self._restored(checkpoints, tp).filters[self._name]
            except DamagedStateError as error:
                _log.warning("nothing is inherited from %s for %s: %s", tp, self._name, error)
                yield b""
            else:
                assert isinstance(filter_, FirstSeenFilter)
                yield b"" if filter_.own.empty else filter_.own.to_bytes()

    def _restored(self, checkpoints: CheckpointStore, tp: TopicPartition) -> PartitionState:
        state = PartitionState(self._pipeline, stage_of(self._pipeline, tp.topic))
        while True:
            (head,) = checkpoints.heads([tp])
            manifest = head.manifest()
            try:
                segments = checkpoints.read(tp, head, manifest.segments) if manifest else []
            except SupersededError:
                continue
            for segment in segments:
                state.restore(segment)
            return state

    def _chunk_keys(self, index: _FrozenIndex) -> list[str]:
        return [f"{self._key}:{index.id}:{n}" for n in range(chunk_count(sum(index.sizes)))]


def forget_inherited(pipeline: PipelineSettings, redis: Redis) -> None:
    """For `reset`. Covers filters that the pipeline no longer has, and leaves key lists alone."""
    for key in redis.scan_iter(match=FilterKeys(pipeline.name, "*").prefix + "seen*", count=1000):
        send(redis, ("UNLINK", key))
