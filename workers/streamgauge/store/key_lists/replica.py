"""A worker's copy of one key list, kept in step with Redis."""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from streamgauge.arrays import Bools
from streamgauge.engine.filters.allow_deny import ListFilter
from streamgauge.engine.filters.key_list import KeyList, ListContent, ListVersion
from streamgauge.store.key_lists.keys import read_keys, source_digest
from streamgauge.store.key_lists.layout import Edition, ListHead
from streamgauge.store.key_lists.reader import NEVER, ListLostError
from streamgauge.store.key_lists.storage import KeyListStore

_log = logging.getLogger(__name__)
_REVISIONS_A_CHECKPOINT = 128
_REMEMBERED_KEYS = 100_000
_COLLECT_SECONDS = 60


class _ExactMembers:
    """Confirms Bloom hits in Redis, and remembers recent answers."""

    def __init__(self, reader: KeyListStore, edition: Edition) -> None:
        self._reader, self._edition = reader, edition
        self._added_at: dict[str, int] = {}
        self._revision = 0

    def __call__(self, texts: list[str], revision: int) -> Bools:
        if len(self._added_at) > _REMEMBERED_KEYS:
            self._added_at = {}
        if revision > self._revision:
            self._added_at = {text: at for text, at in self._added_at.items() if at != NEVER}
            self._revision = revision
        unknown = list(set(texts).difference(self._added_at))
        found = self._reader.added_at(self._edition, unknown)
        self._added_at.update(zip(unknown, found, strict=True))
        return np.fromiter(map(self._added_at.__getitem__, texts), np.int64) <= revision


class ListReplica:
    """The versions of a list that a worker uses. Methods block, and raise as the store's do."""

    def __init__(self, store: KeyListStore, max_age: float) -> None:
        """`max_age`: for how many seconds one look at Redis serves all partitions."""
        self._store, self._max_age = store, max_age
        self._head: ListHead | None = None
        self._looked_at = self._collected_at = time.monotonic()
        self._newest: KeyList | None = None
        self._editions: WeakKeyDictionary[KeyList, str] = WeakKeyDictionary()
        """Every list in use, and the edition that it follows."""
        self._file_checked = False

    def attach(self, filter_: ListFilter) -> None:
        """Give the filter the version that it recorded or, failing that, today's."""
        if not self._file_checked:
            self._follow_file()
        self._or_rebuild(lambda: self._attach(filter_))

    def refresh(self, filter_: ListFilter) -> None:
        self._or_rebuild(lambda: filter_.adopt(self._newest_for(filter_)))
        if time.monotonic() - self._collected_at > _COLLECT_SECONDS:
            self._collected_at = time.monotonic()
            self._store.collect()

    def _attach(self, filter_: ListFilter) -> None:
        head = self._look(fresh=True)
        self._store.require_intact(head.edition)
        recorded = filter_.version and self._recorded(filter_.version, head)
        if recorded:
            filter_.resume(recorded)
        else:
            filter_.adopt(self._caught_up(head, head.version.revision))

    def _newest_for(self, filter_: ListFilter) -> KeyList:
        """Takes a long run of additions in steps, because each is held until all have moved."""
        head, newest = self._look(fresh=False), self._newest
        step = _REVISIONS_A_CHECKPOINT if newest is None or filter_.version == newest.version else 0
        return self._caught_up(head, step)

    def _caught_up(self, head: ListHead, most_revisions: int) -> KeyList:
        newest, goal = self._newest, head.version
        if newest and newest.version.base == goal.base and newest.version.revision <= goal.revision:
            stop = min(goal.revision, newest.version.revision + most_revisions)
            # A new edition of the same file starts its revisions again.
            if not newest.version.revision or self._editions[newest] == head.edition.id:
                self._extend(newest, head.edition, stop)
                if stop < goal.revision or newest.version == goal:
                    return newest
        loaded = self._load(head.edition, goal.revision)
        if loaded.version != goal:
            raise self._store.lost("fails its checksum in Redis")
        self._newest = loaded
        return loaded

    def _recorded(self, version: ListVersion, head: ListHead) -> KeyList | None:
        for edition in (head.edition, head.previous):
            if edition is None or edition.base != version.base or self._store.mismatch(edition):
                continue
            try:
                found = self._at(version, edition)
            except ListLostError:
                continue
            if found.knows(version):
                if self._newest is None and edition is head.edition:
                    self._newest = found
                return found
        _log.warning("the key list of %s has changed since the checkpoint", self._name)
        return None

    def _at(self, version: ListVersion, edition: Edition) -> KeyList:
        self._store.require_intact(edition)
        held = [key_list for key_list, id_ in self._editions.items() if id_ == edition.id]
        for key_list in held:
            if key_list.knows(version):
                return key_list
        for key_list in held:
            if key_list.version.revision < version.revision:
                self._extend(key_list, edition, version.revision)
                return key_list
        return self._load(edition, version.revision)

    def _load(self, edition: Edition, revision: int, built: ListContent | None = None) -> KeyList:
        key_list = KeyList.of(built or self._store.content(edition), edition.base, edition.doubts)
        self._extend(key_list, edition, revision)
        return key_list

    def _extend(self, key_list: KeyList, edition: Edition, revision: int) -> None:
        if self._editions.get(key_list) != edition.id:
            self._editions[key_list] = edition.id
            key_list.doubts = edition.doubts
            key_list.confirm = (
                _ExactMembers(self._store, edition) if self._store.settings.keeps_members else None
            )
        for entries in self._store.additions(edition, key_list.version.revision, revision):
            key_list.extend(entries)

    def _look(self, *, fresh: bool) -> ListHead:
        if fresh or self._head is None or time.monotonic() - self._looked_at >= self._max_age:
            self._head = None
            self._head, self._looked_at = self._store.head(), time.monotonic()
        return self._head

    def _or_rebuild(self, step: Callable[[], None]) -> None:
        try:
            step()
        except ListLostError:
            stored = self._store.stored_head()
            try:
                # Another process may have been replacing it.
                self._head = None
                step()
            except ListLostError:
                if self._file is None:
                    raise
                _log.warning("the key list of %s is lost in Redis: reading its file", self._name)
                self._build(self._file, stored)
                step()

    def _follow_file(self) -> None:
        """Once a process: if the file is not the one that the list was built beside, it wins."""
        if self._file is not None:
            stored = self._store.stored_head()
            try:
                source = self._store.head(stored).edition.source
            except ListLostError:
                source = None
            if source != source_digest(self._store.settings, self._store.pipeline):
                _log.info("building the key list of %s from %s", self._name, self._file)
                self._build(self._file, stored)
        self._file_checked = True

    def _build(self, file: Path, replacing: bytes) -> None:
        settings, pipeline = self._store.settings, self._store.pipeline
        source = source_digest(settings, pipeline)
        batches = read_keys([file], settings, pipeline)
        edition, built = self._store.build(batches, source, replacing=replacing)
        self._head, self._newest = None, self._load(edition, 0, built)

    @property
    def _file(self) -> Path | None:
        keys = self._store.settings.keys
        return Path(keys) if keys is not None and Path(keys).is_file() else None

    @property
    def _name(self) -> str:
        return self._store.settings.name
