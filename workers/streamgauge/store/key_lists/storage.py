"""A key list in Redis: reading it, building it and adding to it."""

import re
import secrets
import time
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from redis import Redis, RedisError

from streamgauge.arrays import Bools, Words
from streamgauge.engine.filters.key_list import ListContent, ListVersion, chained
from streamgauge.engine.filters.networks import RANGE_WORDS, NetworkSet, Ranges, of_ipv4, outermost
from streamgauge.errors import DamagedStateError, StreamgaugeError
from streamgauge.events.addresses import Addresses
from streamgauge.memory import claim
from streamgauge.pipeline.settings import ListSettings, PipelineSettings
from streamgauge.sketches.membership.bloom import BloomFilter
from streamgauge.store.chunks import CHUNK_BYTES, read_chunks, split, write_chunks
from streamgauge.store.conditional_write import ConditionalWrite, SwapResult, swap
from streamgauge.store.connection import Command, send
from streamgauge.store.key_lists.keys import BuiltList, Keys, build_list, require_room
from streamgauge.store.key_lists.layout import SENTINEL, Edition, FilterKeys, ListHead
from streamgauge.store.replication import await_replicas

DRAFT_SECONDS = 86_400
RETIRED_SECONDS = 900
_KEYS_A_CALL = 2_000
_REVISIONS_A_TRIP = 32
_EVICTED = "has lost a part in Redis, perhaps by eviction"
NEVER = np.iinfo(np.int64).max
"""The revision that added a key which is not on the list."""

_Checks = list[tuple[Command, int]]


class ListLostError(StreamgaugeError):
    """A list that is not in Redis, or not intact, or was built for other settings."""


class ListVanishedError(RedisError):
    """An exact list that went away while in use. Reloading the partition finds or rebuilds it."""


class _Addition(NamedTuple):
    """One step of `add`, and where it was put."""

    key: str
    at: int
    entry: bytes


class KeyListStore:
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
        for start in range(0, len(texts), _KEYS_A_CALL):
            asked = texts[start : start + _KEYS_A_CALL]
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

    def build(
        self, batches: Iterable[Keys], source: str, *, replacing: bytes | None = None
    ) -> tuple[Edition, ListContent]:
        """Replace the list. With `replacing`, only if that is still its stored head."""
        self._retiring(self.stored_head())
        self.collect()
        draft = secrets.token_hex(8)
        send(self.redis, self._as_garbage(draft, 0, DRAFT_SECONDS))
        checks: _Checks = [(("HEXISTS", self.keys.garbage, draft), 1)]
        try:
            listed = self._listing(draft, batches, checks)
            edition, built = self._build_edition(draft, listed, source)
        except BaseException:
            with suppress(RedisError):
                self._delete(draft)
            raise
        if not self._publish(edition, built, checks, replacing):
            self._delete(draft)
        elif replacing is None:
            self._require_built(edition)
        return edition, built.content

    def add(self, batches: Iterable[Keys]) -> int:
        """Append keys in steps, each a revision. Returns how many."""
        self.require_intact(self.head().edition)
        count, last = 0, None
        for keys in batches:
            for start in range(0, len(keys.texts), _KEYS_A_CALL):
                step = slice(start, start + _KEYS_A_CALL)
                last = self._append(keys.texts[step], keys.entries[step], last)
            count += len(keys.texts)
        await_replicas(self.redis, self.pipeline.name, "the added keys")
        self._require_added(last)
        return count

    def collect(self, now: float | None = None) -> None:
        """Delete the retired editions and abandoned drafts whose time is up."""
        now = time.time() if now is None else now
        (garbage,) = send(self.redis, ("HGETALL", self.keys.garbage))
        for edition, entry in garbage.items():
            if int(entry.split()[1]) <= now:
                self._delete(edition.decode())

    def _build_edition(
        self, draft: str, batches: Iterable[Keys], source: str
    ) -> tuple[Edition, BuiltList]:
        built = build_list(self.settings, self.pipeline.seed, batches)
        edition = Edition(
            id=draft,
            base=built.base,
            **built.parameters,
            keys=built.keys,
            key_sum=built.key_sum,
            fields=len(self.settings.key_paths),
            exact=self.settings.keeps_members,
            source=source,
            networks=self.settings.of_networks,
            doubts=built.doubts,
        )
        (was_absent,) = send(self.redis, self._as_garbage(draft, edition.chunks, DRAFT_SECONDS))
        if was_absent:
            raise self._interrupted()
        return edition, built

    def _listing(self, draft: str, batches: Iterable[Keys], checks: _Checks) -> Iterator[Keys]:
        """Pass the keys on. Store those of an exact list on the way, and add a check of them."""
        members, size = self.keys.members(draft), 0

        def store(*texts: str | bytes) -> int:
            """A failover between two steps may take back the earlier."""
            write = ("HSET", members, *(x for text in texts for x in (text, "0")))
            before, _, after = send(self.redis, ("HLEN", members), write, ("HLEN", members))
            if before < size:
                raise self._interrupted()
            return int(after)

        if exact := self.settings.keeps_members:
            size = store(SENTINEL)
        for keys in batches:
            for start in range(0, len(keys.texts) if exact else 0, _KEYS_A_CALL):
                size = store(*keys.texts[start : start + _KEYS_A_CALL])
            yield keys
        if exact:
            checks.append((("HLEN", members), size))

    def _as_garbage(self, edition: str, chunks: int, seconds: int) -> Command:
        return ("HSET", self.keys.garbage, edition, f"{chunks} {int(time.time()) + seconds}")

    def _publish(
        self, edition: Edition, built: BuiltList, checks: _Checks, replacing: bytes | None
    ) -> bool:
        garbage = self.keys.garbage
        chunks = split(self.keys.chunks(edition.id, edition.chunks), built.stored.data)
        write_chunks(self.redis, chunks, DRAFT_SECONDS)
        while True:
            stored = self.stored_head() if replacing is None else replacing
            version, retired = ListVersion(edition.base, 0, edition.base), self._retiring(stored)
            head = ListHead(edition=edition, version=version, previous=retired).to_bytes()
            also: list[Command] = [("HDEL", garbage, edition.id)]
            if retired:
                also.append(self._as_garbage(retired.id, retired.chunks, RETIRED_SECONDS))
            write = ConditionalWrite(self.keys.head, stored, head, chunks, checks, also)
            (result,) = swap(self.redis, write)
            if result is SwapResult.INCOMPLETE:
                raise self._interrupted()
            if result is SwapResult.SWAPPED or replacing is not None:
                return result is SwapResult.SWAPPED

    def _retiring(self, stored: bytes) -> Edition | None:
        """A damaged head may be replaced. One of a newer format raises, and stays."""
        try:
            return ListHead.from_bytes(stored).edition
        except DamagedStateError:
            return None

    def _require_built(self, edition: Edition) -> None:
        await_replicas(self.redis, self.pipeline.name, "the new key list")
        if self._retiring(self.stored_head()) == edition:
            return
        # If it is only that another build has followed, the swap has lifted the chunks' expiry.
        if send(self.redis, ("TTL", *self.keys.chunks(edition.id, 1))) != [-1]:
            raise self._interrupted()

    def _require_added(self, last: _Addition | None) -> None:
        """A failover takes back the latest writes, so the last step vouches for those before."""
        if last and send(self.redis, ("LRANGE", last.key, last.at, last.at)) != [[last.entry]]:
            raise StreamgaugeError(
                f"Redis lost keys that had just been added to {self.settings.name}, "
                "as in a failover: add them all again"
            )

    def _append(self, texts: Sequence[str], entries: Words, last: _Addition | None) -> _Addition:
        result = SwapResult.CONFLICT
        while result is SwapResult.CONFLICT:
            stored = self.stored_head()
            self._require_added(last)
            head, entry = self.head(stored), entries.tobytes()
            require_room(self.settings, head.edition.keys + head.added + len(texts))
            edition, revision = head.edition, head.version.revision + 1
            version = ListVersion(edition.base, revision, chained(head.version.digest, entry))
            after = replace(head, version=version, added=head.added + len(texts)).to_bytes()
            added, members = self.keys.added(edition.id), self.keys.members(edition.id)
            also: list[Command] = [("RPUSH", added, entry)]
            also += [("HSETNX", members, text, revision) for text in texts if edition.exact]
            checks = [(("LLEN", added), revision - 1)]
            write = ConditionalWrite(self.keys.head, stored, after, (), checks, also)
            (result,) = swap(self.redis, write)
        if result is SwapResult.INCOMPLETE:
            raise self.lost("has lost its added keys in Redis")
        return _Addition(added, revision - 1, entry)

    def _delete(self, edition: str) -> None:
        """Only if it is still garbage. Taking it off first keeps it from being published."""
        garbage = self.keys.garbage
        entry, taken = send(self.redis, ("HGET", garbage, edition), ("HDEL", garbage, edition))
        if taken:
            names = self.keys.chunks(edition, int(entry.split()[0]))
            names += [self.keys.added(edition), self.keys.members(edition)]
            send(self.redis, *(("UNLINK", name) for name in names))

    def _interrupted(self) -> StreamgaugeError:
        return StreamgaugeError(
            f"Redis lost the unfinished key list of {self.settings.name}: build it again"
        )


def delete_list(redis: Redis, pipeline: str, name: str) -> bool:
    """Every edition of a list, whether or not a filter still uses it. False if there was none."""
    keys = FilterKeys(pipeline, name)
    (found,) = send(redis, ("UNLINK", keys.head, keys.garbage))
    pattern = re.sub(r"([*?\[\]\\])", r"\\\1", keys.prefix) + "[0-9a-f]*"
    for key in redis.scan_iter(match=pattern, count=1000):
        found += send(redis, ("UNLINK", key))[0]
    return bool(found)


def _empty_bloom(edition: Edition) -> BloomFilter:
    return BloomFilter(edition.bits, edition.hashes, seed=edition.seed, salt=edition.salt)
