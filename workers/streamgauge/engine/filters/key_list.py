"""A process's one copy of a key list: a Bloom filter, or a set of networks.

Partitions move to a newer revision one by one, each at a checkpoint of its own. Meanwhile they
share the copy, which answers each as of its own revision.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from msgspec import Struct

from streamgauge.arrays import Bools, Hashes, Ints, Words
from streamgauge.engine.filters.list_doubts import ListDoubts
from streamgauge.engine.filters.networks import NetworkSet, Ranges, outermost
from streamgauge.events.columns import Column
from streamgauge.events.values import NO_NUMBER
from streamgauge.sketches.membership.bloom import BloomFilter

_NO_VALUE = NO_NUMBER | {"-"}
_REVISIONS_HELD = 4

ListContent = BloomFilter | NetworkSet
Confirm = Callable[[list[str], int], Bools]
"""Whether each text is on the full list as of a revision. It may block, and may raise."""


class ListVersion(Struct, frozen=True, array_like=True):
    """A version of a list, named by content so that the same file gives the same one anywhere."""

    base: str
    """The digest of the list as it was built."""
    revision: int
    """How many additions it has had."""
    digest: str


def chained(digest: str, more: bytes) -> str:
    return hashlib.blake2b(digest.encode() + more, digest_size=16).hexdigest()


class ListSize(NamedTuple):
    """A Bloom filter's. For networks: the bits that they take, no hashes, and their number."""

    bits: int
    hashes: int
    ones: int


class KeyList(ABC):
    """A key list in memory. Only `listed` is thread-safe, while other readers are pinned."""

    confirm: Confirm | None = None

    def __init__(self, base: str, doubts: int) -> None:
        self.version = ListVersion(base, 0, base)
        self.doubts = doubts
        """The `ListDoubts` about its keys as it was built."""

    @staticmethod
    def of(content: ListContent, base: str, doubts: int = 0) -> "KeyList":
        if isinstance(content, NetworkSet):
            return NetworkList(content, base)
        return BloomList(content, base, doubts)

    @property
    @abstractmethod
    def size(self) -> ListSize: ...

    def extend(self, entries: Words) -> None:
        """Move to the next revision. `entries` are hashes of keys, or ranges of networks."""
        self._add(entries)
        digest = chained(self.version.digest, entries.tobytes())
        self.version = ListVersion(self.version.base, self.version.revision + 1, digest)

    @abstractmethod
    def _add(self, entries: Words) -> None: ...

    @abstractmethod
    def knows(self, version: ListVersion) -> bool: ...

    @abstractmethod
    def pin(self, reader: object, version: ListVersion) -> None:
        """Keep a known version readable until this reader pins another, or is gone."""

    @abstractmethod
    def release(self, reader: object) -> None: ...

    @abstractmethod
    def listed(self, column: Column, rows: Ints, version: ListVersion) -> tuple[Bools, int]:
        """Which rows are on it as of a pinned version, and the `ListDoubts` about their values."""


class BloomList(KeyList):
    """Texts. It remembers which bits each recent revision set, and hides them from those behind."""

    def __init__(self, bloom: BloomFilter, base: str, doubts: int) -> None:
        super().__init__(base, doubts)
        self.bloom = bloom
        self._undo: dict[ListVersion, Ints] = {}
        """For each earlier version that a reader may be at, the bits that the next one set."""
        self._readers: WeakKeyDictionary[object, int] = WeakKeyDictionary()

    @property
    def size(self) -> ListSize:
        return ListSize(self.bloom.bits, self.bloom.hashes, self.bloom.ones)

    def _add(self, entries: Hashes) -> None:
        raised = self.bloom.set_bits(self.bloom.positions(entries))
        if self._readers:
            self._undo[self.version] = raised
        else:
            self._undo = {}

    def knows(self, version: ListVersion) -> bool:
        return version == self.version or version in self._undo

    def pin(self, reader: object, version: ListVersion) -> None:
        self._readers[reader] = version.revision
        if self._undo:
            oldest = min(self._readers.values())
            self._undo = {at: bits for at, bits in self._undo.items() if at.revision >= oldest}

    def release(self, reader: object) -> None:
        self._readers.pop(reader, None)

    def listed(self, column: Column, rows: Ints, version: ListVersion) -> tuple[Bools, int]:
        hashes, present = column.hashes, column.present
        if len(rows) < len(present):
            hashes, present = hashes.take(rows, axis=0), present[rows]
        listed = self._contains(hashes, version) & present
        if self.confirm is not None and listed.any():
            hits = np.flatnonzero(listed)
            texts = [text or "" for text in column.texts(rows[hits])]
            listed[hits] = self.confirm(texts, version.revision)
        return listed, 0

    def _contains(self, hashes: Hashes, version: ListVersion) -> Bools:
        contained = self.bloom.contains(hashes)
        if version != self.version:
            later = [bits for at, bits in self._undo.items() if at.revision >= version.revision]
            hits = np.flatnonzero(contained)
            positions = self.bloom.positions(hashes[hits])
            contained[hits] = ~np.isin(positions, np.concatenate(later)).any(axis=0)
        return contained


class NetworkList(KeyList):
    """Networks. Those added later are searched apart, so that no revision copies the others."""

    def __init__(self, built: NetworkSet, base: str) -> None:
        super().__init__(base, 0)
        self._built = built
        self._additions: list[Ranges] = []
        self._earlier: set[ListVersion] = set()
        self._added_by_revision: dict[int, NetworkSet] = {}

    @property
    def size(self) -> ListSize:
        parts = [self._built.ranges, *self._additions]
        return ListSize(8 * sum(part.nbytes for part in parts), 0, sum(map(len, parts)))

    def _add(self, entries: Ranges) -> None:
        self._earlier.add(self.version)
        self._additions.append(entries)

    def knows(self, version: ListVersion) -> bool:
        return version == self.version or version in self._earlier

    def pin(self, reader: object, version: ListVersion) -> None:
        """Every version stays readable."""

    def release(self, reader: object) -> None:
        """Nothing is held for a reader."""

    def listed(self, column: Column, rows: Ints, version: ListVersion) -> tuple[Bools, int]:
        addresses = column.addresses
        if len(rows) < len(addresses.valid):
            addresses = addresses.take(rows)
        listed = self._built.contains(addresses)
        if version.revision:
            listed |= self._added(version.revision).contains(addresses)
        others = set() if addresses.valid.all() else set(column.texts(rows[~addresses.valid]))
        stray = any(text and text.strip().upper() not in _NO_VALUE for text in others)
        return listed, ListDoubts.NO_ADDRESS if stray else 0

    def _added(self, revision: int) -> NetworkSet:
        if (added := self._added_by_revision.get(revision)) is None:
            added = NetworkSet(outermost(np.concatenate(self._additions[:revision])))
            recent = list(self._added_by_revision.items())[1 - _REVISIONS_HELD :]
            self._added_by_revision = dict([*recent, (revision, added)])
        return added
