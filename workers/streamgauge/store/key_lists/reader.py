"""Reading a key list from Redis."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np
from redis import Redis, RedisError

from streamgauge.arrays import Bools, Words
from streamgauge.engine.filters.key_list import ListContent
from streamgauge.engine.filters.networks import RANGE_WORDS, NetworkSet, Ranges, of_ipv4, outermost
from streamgauge.errors import DamagedStateError, StreamgaugeError
from streamgauge.events.addresses import Addresses
from streamgauge.memory import claim
from streamgauge.pipeline.settings import ListSettings, PipelineSettings
from streamgauge.sketches.membership.bloom import BloomFilter
from streamgauge.store.chunks import CHUNK_BYTES, read_chunks, split
from streamgauge.store.connection import send
from streamgauge.store.key_lists.keys import BuiltList, Keys
from streamgauge.store.key_lists.layout import SENTINEL, Edition, FilterKeys, ListHead

KEYS_A_CALL = 2_000
_REVISIONS_A_TRIP = 32
_EVICTED = "has lost a part in Redis, perhaps by eviction"
NEVER = np.iinfo(np.int64).max
"""The revision that added a key which is not on the list."""


class ListLostError(StreamgaugeError):
    """A list that is not in Redis, or not intact, or was built for other settings."""


class ListVanishedError(RedisError):
    """An exact list that went away while in use. Reloading the partition finds or rebuilds it."""


class KeyListReader:
    """One filter's list. Methods block, and raise RedisError, ListLostError or NewerFormatError."""

    def __init__(self, redis: Redis, pipeline: PipelineSettings, settings: ListSettings) -> None:
        self.redis, self.pipeline, self.settings = redis, pipeline, settings
        self.keys = FilterKeys(pipeline.name, settings.name)

    def stored_head(self) -> bytes:
        return send(self.redis, ("GET", self.keys.head))[0] or b""

    def head(self, stored: bytes | None = None) -> ListHead:
        stored = self.stored_head() if stored is None else stored
        if not stored:
            raise self.lost("is not in Redis")
        try:
            head = ListHead.from_bytes(stored)
        except DamagedStateError as error:
            raise self.lost(f"is damaged in Redis ({error})") from error
        if mismatch := self.mismatch(head.edition):
            raise self.lost(mismatch)
        return head

    def mismatch(self, edition: Edition) -> str | None:
        if edition.networks != self.settings.of_networks:
            return f'was built {"with" if edition.networks else "without"} `match = "network"`'
        if edition.seed != self.pipeline.seed and not edition.networks:
            return f"was built with seed {edition.seed}, not {self.pipeline.seed}"
        if edition.fields != len(self.settings.key_paths):
            return f"was built with keys of {edition.fields} fields"
        if self.settings.keeps_members and not edition.exact:
            return "was built without `exact = true`"
        return None

    def require_intact(self, edition: Edition) -> None:
        """Cheap: checks that the keys exist, and leaves their content to `content`."""
        names = self.keys.chunks(edition.id, edition.chunks)
        names += [self.keys.members(edition.id)] if self.settings.keeps_members else []
        if sum(send(self.redis, *(("EXISTS", name) for name in names))) < len(names):
            raise self.lost(_EVICTED)

    def content(self, edition: Edition) -> ListContent:
        """The list as it was built."""
        content: ListContent
        if edition.networks:
            words = np.empty(edition.bits // 64, "<u8")
            self._read_into(words.view(np.uint8).data, edition)
            content = NetworkSet(words.reshape(-1, RANGE_WORDS))
        else:
            content = _empty_bloom(edition)
            claim(content.bitmap)
            self._read_into(content.bitmap.data, edition)
            content.recount()
        if BuiltList(content, edition.keys, edition.key_sum).base != edition.base:
            raise self.lost("fails its checksum in Redis")
        return content

    def _read_into(self, memory: memoryview, edition: Edition) -> None:
        keys = self.keys.chunks(edition.id, edition.chunks)
        chunks = read_chunks(self.redis, keys)
        for (_, target), chunk in zip(split(keys, memory), chunks, strict=True):
            if len(chunk) != len(target):
                raise self.lost(_EVICTED)
            target[:] = chunk

    def additions(self, edition: Edition, start: int, stop: int) -> Iterator[Words]:
        """The `Keys.entries` that lead from revision `start` to revision `stop`."""
        words = RANGE_WORDS if edition.networks else 2
        for first in range(start, stop, _REVISIONS_A_TRIP):
            last = min(first + _REVISIONS_A_TRIP, stop) - 1
            (entries,) = send(self.redis, ("LRANGE", self.keys.added(edition.id), first, last))
            if len(entries) != last - first + 1 or any(len(one) % (8 * words) for one in entries):
                raise self.lost("has lost its added keys in Redis")
            for entry in entries:
                yield np.frombuffer(entry, "<u8").reshape(-1, words)

    def added_at(self, edition: Edition, texts: Sequence[str]) -> list[int]:
        """For an exact list, the revision that added each key, or NEVER."""
        revisions: list[int] = []
        for start in range(0, len(texts), KEYS_A_CALL):
            asked = texts[start : start + KEYS_A_CALL]
            (found,) = send(self.redis, ("HMGET", self.keys.members(edition.id), SENTINEL, *asked))
            if found[0] is None:
                raise ListVanishedError(f"the full list of {self.settings.name} is gone from Redis")
            revisions += [NEVER if entry is None else int(entry) for entry in found[1:]]
        return revisions

    def contains(self, keys: Keys) -> Bools:
        """What a worker at the newest revision says of a few keys, without loading the list."""
        head = self.head()
        edition = head.edition
        if self.settings.keeps_members:
            return np.array(self.added_at(edition, keys.texts), np.int64) <= head.version.revision
        if edition.networks:
            high, low = keys.entries.T[:2]
            nearest = (self._nearest(edition, key) for key in keys.entries[:, None])
            later = self.additions(edition, 0, head.version.revision)
            addresses = Addresses(high, low, np.ones(len(high), np.bool_))
            return NetworkSet(outermost(np.concatenate([*nearest, *later]))).contains(addresses)
        # The bitmap of zeros is never touched, so it takes no memory.
        shape = _empty_bloom(edition)
        positions = shape.positions(keys.entries)
        spans = [divmod(int(position) >> 3, CHUNK_BYTES) for position in positions.flat]
        names = self.keys.chunks(edition.id, edition.chunks)
        reads = (("GETRANGE", names[n], at, at) for n, at in spans)
        found = np.frombuffer(b"".join(send(self.redis, *reads)), np.uint8)
        if len(found) != positions.size:
            raise self.lost(_EVICTED)
        is_set = (found.reshape(positions.shape) >> (positions & 7) & 1).astype(np.bool_)
        for added in self.additions(edition, 0, 0 if is_set.all() else head.version.revision):
            is_set |= np.isin(positions, shape.positions(added))
        return np.asarray(is_set.all(axis=0))

    def _nearest(self, edition: Edition, address: Ranges) -> Ranges:
        """The one stored range that could hold this address, if there is any."""
        names, size = self.keys.chunks(edition.id, edition.chunks), 8 * RANGE_WORDS

        def stored(number: int) -> Ranges:
            chunk, at = divmod(number * size, CHUNK_BYTES)
            (found,) = send(self.redis, ("GETRANGE", names[chunk], at, at + size - 1))
            if len(found) != size:
                raise self.lost(_EVICTED)
            return np.frombuffer(found, "<u8")[None]

        def order(ranges: Ranges) -> list[int]:
            return [not of_ipv4(ranges)[0], *ranges[0, :2].tolist()]

        numbers = range(edition.bits // 8 // size)
        after = bisect_right(numbers, order(address), key=lambda number: order(stored(number)))
        return stored(after - 1) if after else address[:0]

    def lost(self, fault: str) -> ListLostError:
        name = self.settings.name
        return ListLostError(
            f"the key list of the filter {name} {fault}: "
            f"build it with `streamgauge filter build PIPELINE {name} FILE`"
        )


def _empty_bloom(edition: Edition) -> BloomFilter:
    return BloomFilter(edition.bits, edition.hashes, seed=edition.seed, salt=edition.salt)
