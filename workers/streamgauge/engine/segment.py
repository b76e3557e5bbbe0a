"""The bytes of a partition's state: a full segment, then any number of segments of changes.

A segment is a `Segment` as MessagePack in the envelope of `sketches.core.framing`, family 101.
Structs are stored as arrays, so new fields go at the end and have defaults.
"""

from msgspec import Struct, field

from streamgauge.engine.definitions import Definition
from streamgauge.engine.observations import Observations
from streamgauge.engine.ordering.buffer import BufferStep
from streamgauge.engine.partition_clock import PartitionClock
from streamgauge.engine.recent_times import RecentTimes
from streamgauge.sketches.core.framing import seal_struct, unseal_struct

_FAMILY = 101


class Counts(Struct, array_like=True):
    """The counts of one partition's records. The last five are among those `read`."""

    read: int = 0
    rejected: int = 0
    tombstones: int = 0
    filtered: int = 0
    late: int = 0
    repartitioned: int = 0


class Part(Struct, array_like=True):
    """A query, table or filter. Each step is one of its checkpoints.

    There is one step, except in a part that the pipeline no longer has: that is carried along in
    full segments with all of its steps, unread.
    """

    definition: Definition
    steps: list[list[bytes]]


class Segment(Struct, array_like=True):
    """A partition's full state, or its changes since the segment before."""

    full: bool
    definition: Definition
    partitions: int
    counts: Counts
    newest: int | None
    observations: Observations
    parts: dict[str, Part]
    """By "queries.<name>", "tables.<name>" and "filters.<name>"."""
    times: RecentTimes = field(default_factory=RecentTimes)
    clock: PartitionClock = field(default_factory=PartitionClock)
    reorder: BufferStep | None = None

    def to_bytes(self) -> bytes:
        return seal_struct(_FAMILY, self)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Segment":
        return unseal_struct(_FAMILY, data, cls, "checkpoint")
