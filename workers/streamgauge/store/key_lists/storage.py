"""Building a key list in Redis, adding to it and deleting it."""

import re
import secrets
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from msgspec.structs import replace
from redis import Redis, RedisError

from streamgauge.arrays import Words
from streamgauge.engine.filters.key_list import ListContent, ListVersion, chained
from streamgauge.errors import DamagedStateError, StreamgaugeError
from streamgauge.store.chunks import split, write_chunks
from streamgauge.store.conditional_write import ConditionalWrite, SwapResult, swap
from streamgauge.store.connection import Command, send
from streamgauge.store.key_lists.keys import BuiltList, Keys, build_list, require_room
from streamgauge.store.key_lists.layout import SENTINEL, Edition, FilterKeys, ListHead
from streamgauge.store.key_lists.reader import KEYS_A_CALL, KeyListReader
from streamgauge.store.replication import await_replicas

DRAFT_SECONDS = 86_400
RETIRED_SECONDS = 900

_Checks = list[tuple[Command, int]]


class _Addition(NamedTuple):
    """One step of `add`, and where it was put."""

    key: str
    at: int
    entry: bytes


class KeyListStore(KeyListReader):
    """One filter's list, which it also writes."""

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
            for start in range(0, len(keys.texts), KEYS_A_CALL):
                step = slice(start, start + KEYS_A_CALL)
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
            for start in range(0, len(keys.texts) if exact else 0, KEYS_A_CALL):
                size = store(*keys.texts[start : start + KEYS_A_CALL])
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
