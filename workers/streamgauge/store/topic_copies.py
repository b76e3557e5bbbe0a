"""Compacted copies of the publisher's topics. Without one, its topic is read from the start.

streamgauge:{<name>}:copy:<topic>            "<id> <size>", replaced by compare-and-swap
streamgauge:{<name>}:copy:<topic>:<id>:<n>   the copy's n-th MiB
"""

import re
import secrets

from redis import Redis

from streamgauge.store.chunks import chunk_count, read_chunks, split, write_chunks
from streamgauge.store.conditional_write import ConditionalWrite, swap
from streamgauge.store.connection import Command, send

_HEAD = re.compile(rb"([0-9a-f]{16}) ([0-9]{1,10})")
_UNCLAIMED_SECONDS = 600
_OBSOLETE_SECONDS = 10


class CopyStore:
    """One topic's copy, as bytes. Every method may block on Redis and raise RedisError."""

    def __init__(self, redis: Redis, name: str, topic: str) -> None:
        self._redis = redis
        self._key = f"streamgauge:{{{name}}}:copy:{topic}"

    def read(self) -> tuple[bytes, bytes]:
        """The head, which `replace` expects, and whatever is left of the copy."""
        head = send(self._redis, ("GET", self._key))[0] or b""
        return head, b"".join(read_chunks(self._redis, self._chunk_keys(head)))

    def replace(self, head: bytes, data: bytes) -> None:
        """Unless another publisher has done so since `head` was read."""
        new = f"{secrets.token_hex(8)} {len(data)}".encode()
        chunks = split(self._chunk_keys(new), data)
        write_chunks(self._redis, chunks, _UNCLAIMED_SECONDS)
        old: list[Command] = [("EXPIRE", key, _OBSOLETE_SECONDS) for key in self._chunk_keys(head)]
        swap(self._redis, ConditionalWrite(self._key, head, new, chunks, also=old))

    def _chunk_keys(self, head: bytes) -> list[str]:
        if (found := _HEAD.fullmatch(head)) is None:
            return []
        return [f"{self._key}:{found[1].decode()}:{n}" for n in range(chunk_count(int(found[2])))]
