"""The copy of each table's progress that readers use. The publisher's own is in Kafka."""

from collections.abc import Mapping

import msgspec
from redis import Redis

from streamgauge.results.tables.progress import TableProgress, read_progress
from streamgauge.store.connection import send


class ProgressStore:
    """A hash of one pipeline's tables. Every method may block on Redis and raise RedisError."""

    def __init__(self, redis: Redis, name: str) -> None:
        self._redis = redis
        self._key = f"streamgauge:{{{name}}}:progress"

    def read(self, epoch: int) -> dict[str, TableProgress]:
        """Without what is from before the reset at `epoch`."""
        (stored,) = send(self._redis, ("HGETALL", self._key))
        found = {table.decode("latin-1"): read_progress(data) for table, data in stored.items()}
        return {table: one for table, one in found.items() if one and one.epoch >= epoch}

    def write(self, tables: Mapping[str, TableProgress]) -> None:
        encoded = ((table, msgspec.json.encode(one)) for table, one in tables.items())
        send(self._redis, *(("HSET", self._key, *entry) for entry in encoded))

    def delete_all(self) -> None:
        send(self._redis, ("UNLINK", self._key))
