"""The small record that names a partition's checkpoint.

    byte  0 .. 2   3         4 .. 7                    8 ..
          "SGM"    version   CRC-32, little-endian     `Manifest`, as JSON

The checksum covers bytes 0 to 3 and the JSON.
"""

import zlib

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from streamgauge.engine.warning import ResultWarning
from streamgauge.errors import DamagedStateError, NewerFormatError
from streamgauge.pipeline.settings import FirstSeenSettings, PipelineSettings

FORMAT_VERSION = 2
_MAGIC = b"SGM"


def format_for(pipeline: PipelineSettings) -> int:
    """The least version that keeps off every release which would misread this pipeline's state.

    Version 2 has the same fields, and marks state that follows the partition's clock or the order
    of event times after repartitioning.
    """
    by_clock = any(query.follows_clock for query in pipeline.queries.values()) or any(
        isinstance(one, FirstSeenSettings) and one.ttl is not None for one in pipeline.filters
    )
    by_order = pipeline.repartitions and any(q.counts_events for q in pipeline.queries.values())
    return 2 if by_clock or by_order else 1


class SegmentRef(Struct, frozen=True, array_like=True):
    """Where one `PartitionState.checkpoint` is stored: in numbered chunks."""

    id: str
    after: str
    """The token of the manifest whose state this changes. Empty for a full state."""
    size: int
    chunks: int
    checksum: int


class Position(Struct, frozen=True, kw_only=True):
    """What a checkpoint says besides the state itself."""

    topic_id: str
    first_offset: int
    next_offset: int
    records: int
    """How many records lay between those two offsets."""
    replay_until: int
    """The group's offset. The partition is being rebuilt while this is ahead."""
    first_partitions: int
    """The topic's partition count when this state was first made."""
    pipeline: str
    """The digest of the pipeline that wrote it."""
    revision: int
    warnings: tuple[ResultWarning, ...] = ()
    recounted_at: int = 0
    """When a rebuild went on without records that had been counted, in ms since 1970."""
    reset_at: int = 0
    """As in the group's commit metadata, by which a checkpoint from before a reset is known."""


class Manifest(Struct, frozen=True, kw_only=True):
    """A checkpoint: a full state and the changes since."""

    token: str
    written_at: int
    position: Position
    full: SegmentRef = field(name="whole")
    deltas: tuple[SegmentRef, ...] = ()
    compacted: tuple[SegmentRef, ...] = field(default=(), name="bridge")
    """The last deltas that `full` already includes, for readers that have not yet seen them."""
    pieces: int = 0
    """How many have left the state so far. They are the first ones in the partition's index."""
    version: int = 1
    """Stored in byte 3, and not in the JSON."""

    @property
    def segments(self) -> tuple[SegmentRef, ...]:
        """What to restore, in order."""
        return (self.full, *self.deltas)

    @property
    def size(self) -> int:
        return sum(segment.size for segment in self.segments)

    def since(self, token: str) -> tuple[SegmentRef, ...] | None:
        """The deltas that bring the state of an earlier manifest up to date, if they are kept."""
        chain = self.compacted + self.deltas
        return next((chain[i:] for i, delta in enumerate(chain) if delta.after == token), None)

    def to_bytes(self) -> bytes:
        lead = _MAGIC + bytes([self.version])
        fields = msgspec.to_builtins(self)
        del fields["version"]
        body = msgspec.json.encode(fields)
        return lead + zlib.crc32(body, zlib.crc32(lead)).to_bytes(4, "little") + body

    @staticmethod
    def from_bytes(data: bytes) -> "Manifest":
        """Raises DamagedStateError or NewerFormatError."""
        lead, checksum, body = data[:4], int.from_bytes(data[4:8], "little"), data[8:]
        if not body or lead[:3] != _MAGIC or zlib.crc32(body, zlib.crc32(lead)) != checksum:
            raise DamagedStateError("the manifest fails its checksum")
        if lead[3] > FORMAT_VERSION:
            raise NewerFormatError(
                f"the checkpoint has format {lead[3]} and this release reads up to "
                f"{FORMAT_VERSION}: upgrade Streamgauge"
            )
        try:
            return replace(msgspec.json.decode(body, type=Manifest), version=lead[3])
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise DamagedStateError(f"the manifest cannot be read: {error}") from error
