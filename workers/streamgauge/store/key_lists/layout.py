"""How a key list lies in Redis. Every key begins with `streamgauge:{<pipeline>/<filter>}:`.

    head                 `ListHead`, as MessagePack in the sketches' envelope (family 5)
    <edition>:bits:<n>   the n-th MiB of the bitmap as it was built; never changed
    <edition>:added      a list with one entry a revision: the added keys' hashes, 16 bytes each
    <edition>:members    with `exact`, a hash from each key to the revision that added it
    litter               garbage: each edition not in use, with "<chunks> <time to delete it>"

Adding keys only appends, so every earlier revision of an edition can be made again.

A list of networks has ranges of 32 bytes in place of the bitmap and of the hashes.
"""

from msgspec import Struct

from streamgauge.engine.filters.key_list import ListVersion
from streamgauge.sketches.core.framing import seal_struct, unseal_struct
from streamgauge.store.chunks import chunk_count

SENTINEL = b"\xff"
"""A member that no key can equal, being invalid UTF-8. It tells a lost hash from an empty one."""

_FAMILY = 5


class Edition(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One build of a list."""

    id: str
    base: str
    """The digest of its content, which is also the bitmap's checksum."""
    bits: int
    hashes: int
    seed: int
    salt: int
    keys: int
    key_sum: int
    fields: int
    exact: bool
    source: str
    """A digest of the filter's `keys` file and settings at the time; empty without a file."""
    networks: bool = False
    doubts: int = 0
    """`ListDoubts`."""

    @property
    def chunks(self) -> int:
        return chunk_count(-(-self.bits // 8))


class ListHead(Struct, frozen=True, kw_only=True):
    """The record that names a list's current edition and revision."""

    edition: Edition
    version: ListVersion
    added: int = 0
    previous: Edition | None = None
    """Kept for a while, for checkpoints that still name it."""

    def to_bytes(self) -> bytes:
        return seal_struct(_FAMILY, self)

    @staticmethod
    def from_bytes(data: bytes) -> "ListHead":
        """Raises DamagedStateError or NewerFormatError."""
        return unseal_struct(_FAMILY, data, ListHead, "filter")


class FilterKeys:
    """The names of one filter's keys. They share a tag, so scripts work on Redis Cluster."""

    def __init__(self, pipeline: str, name: str) -> None:
        self.prefix = f"streamgauge:{{{pipeline}/{name}}}:"
        self.head = self.prefix + "head"
        self.garbage = self.prefix + "litter"

    def chunks(self, edition: str, count: int) -> list[str]:
        return [f"{self.prefix}{edition}:bits:{index}" for index in range(count)]

    def added(self, edition: str) -> str:
        return f"{self.prefix}{edition}:added"

    def members(self, edition: str) -> str:
        return f"{self.prefix}{edition}:members"
