"""A key list that is read from its file, with no Redis."""

import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from streamgauge.arrays import Bools
from streamgauge.engine.filters.allow_deny import ListFilter
from streamgauge.engine.filters.key_list import KeyList
from streamgauge.engine.partition import PartitionState
from streamgauge.errors import UsageError
from streamgauge.pipeline.settings import ListSettings, PipelineSettings
from streamgauge.store.key_lists.keys import Keys, build_list, read_keys

_KEYS_A_QUERY = 900


class _MembersOnDisk:
    """The full list in a temporary database, so that memory does not grow with it."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.execute("CREATE TABLE members (key BLOB PRIMARY KEY) WITHOUT ROWID")
        weakref.finalize(self, self._database.close)

    def listing(self, batches: Iterable[Keys]) -> Iterator[Keys]:
        for keys in batches:
            rows = zip(sorted(map(str.encode, keys.texts)))
            self._database.executemany("INSERT OR IGNORE INTO members VALUES (?)", rows)
            yield keys

    def __call__(self, texts: list[str], revision: int) -> Bools:
        asked = [text.encode() for text in set(texts)]
        found: set[str] = set()
        for start in range(0, len(asked), _KEYS_A_QUERY):
            some = asked[start : start + _KEYS_A_QUERY]
            query = f"SELECT key FROM members WHERE key IN ({','.join('?' * len(some))})"
            found.update(key.decode() for (key,) in self._database.execute(query, some))
        return np.fromiter(map(found.__contains__, texts), np.bool_)


class FileListLoader:
    """A source of key lists straight from their files, each read once for all partitions."""

    def __init__(self, pipeline: PipelineSettings) -> None:
        self._pipeline = pipeline
        self._lists: dict[str, KeyList] = {}

    def attach(self, state: PartitionState) -> None:
        """Raises UsageError."""
        for name, filter_ in state.filters.items():
            if isinstance(filter_, ListFilter):
                if name not in self._lists:
                    self._lists[name] = self._read(filter_.settings)
                filter_.adopt(self._lists[name])

    def _read(self, settings: ListSettings) -> KeyList:
        if (file := settings.keys) is None:
            name = settings.name
            raise UsageError(f"the filter {name} has its list only in Redis: set `keys` to a file")
        batches = read_keys([Path(file)], settings, self._pipeline)
        members = _MembersOnDisk() if settings.keeps_members else None
        batches = members.listing(batches) if members else batches
        key_list = build_list(settings, self._pipeline.seed, batches).key_list()
        key_list.confirm = members
        return key_list
