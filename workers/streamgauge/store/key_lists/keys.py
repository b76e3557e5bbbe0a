"""A filter's keys, from files or typed in, and the list that is built from them."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import NamedTuple

import mmh3
import msgspec
import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Words
from streamgauge.engine.filters.key_list import KeyList, ListContent
from streamgauge.engine.filters.list_doubts import doubts_of
from streamgauge.engine.filters.networks import RANGE_WORDS, NetworkSet, outermost
from streamgauge.engine.filters.sizing import new_list_bloom, sized_by_keys
from streamgauge.errors import UsageError
from streamgauge.events.files import key_lists
from streamgauge.events.files.network_lists import read_networks
from streamgauge.pipeline.settings import ListSettings, PipelineSettings
from streamgauge.sketches import BloomFilter, hash_values

MOST_NETWORKS = 10_000_000
_SPOOL_BYTES = 1 << 22


class Keys(NamedTuple):
    """A batch of keys."""

    texts: list[str]
    entries: Words
    """A row for each: its hash, as an event's value has it, or its range of addresses."""
    doubts: int = 0


def keys_of(texts: list[str], pipeline: PipelineSettings) -> Keys:
    return Keys(texts, hash_values(texts, pipeline.seed))


def read_keys(
    files: Iterable[Path], settings: ListSettings, pipeline: PipelineSettings
) -> Iterator[Keys]:
    """Streams the files. "-" is standard input."""
    fields, encoding = settings.key_paths, pipeline.input.encoding
    for file in files:
        if settings.of_networks:
            yield from (Keys(*found) for found in read_networks(file, fields[0], encoding))
            continue
        for texts in key_lists.read_keys(file, len(fields), encoding=encoding, name=fields):
            yield keys_of(texts, pipeline)._replace(doubts=int(doubts_of(texts, settings)))


def source_digest(settings: ListSettings, pipeline: PipelineSettings) -> str:
    """Changes with the `keys` file, and with the settings that shape the list. Empty without."""
    if settings.keys is None or not Path(settings.keys).is_file():
        return ""
    size = (settings.false_positive_rate, settings.bits, settings.hashes, settings.capacity)
    match = [settings.match] if settings.of_networks else []
    shape = msgspec.json.encode((*size, settings.field, pipeline.input.encoding, *match))
    try:
        with open(settings.keys, "rb") as file:
            return hashlib.file_digest(file, lambda: hashlib.sha256(shape)).hexdigest()[:32]
    except OSError as error:
        raise UsageError(f"{settings.keys}: cannot read the key list: {error.strerror}") from None


@dataclass(frozen=True, slots=True)
class BuiltList:
    """A list as it was built."""

    content: ListContent
    keys: int
    key_sum: int = 0
    """Tells apart lists that set the same bits, which `exact` would treat differently."""
    doubts: int = 0

    @property
    def stored(self) -> NDArray[np.uint8]:
        if isinstance(self.content, BloomFilter):
            return self.content.bitmap
        return self.content.ranges.astype("<u8", copy=False).reshape(-1).view(np.uint8)

    @property
    def parameters(self) -> dict[str, int]:
        if isinstance(self.content, BloomFilter):
            return self.content.parameters
        return {"bits": 8 * len(self.stored), "hashes": 0, "seed": 0, "salt": 0}

    @property
    def base(self) -> str:
        hasher = mmh3.mmh3_x64_128(repr((*self.parameters.values(), self.key_sum)).encode())
        stored = self.stored
        for start in range(0, len(stored), _SPOOL_BYTES):
            hasher.update(stored[start : start + _SPOOL_BYTES].data)
        return hasher.digest().hex()

    def key_list(self) -> KeyList:
        return KeyList.of(self.content, self.base, self.doubts)


def build_list(settings: ListSettings, seed: int, batches: Iterable[Keys]) -> BuiltList:
    """Reads `batches` once. A Bloom filter is built in little more than its own memory."""
    if settings.of_networks:
        return _build_networks(settings, batches)
    keys = key_sum = doubts = 0
    bloom = None if sized_by_keys(settings) else new_list_bloom(settings, seed, 0)
    with SpooledTemporaryFile(_SPOOL_BYTES) as spool:
        for _, hashes, found in batches:
            keys, doubts = keys + len(hashes), doubts | found
            key_sum = (key_sum + int(hashes[:, 1].sum())) % 2**64
            if bloom is None:
                spool.write(hashes.tobytes())
            else:
                bloom.add(hashes)
        if bloom is None:
            bloom = new_list_bloom(settings, seed, keys)
            spool.seek(0)
            pieces: Iterator[bytes] = iter(lambda: spool.read(_SPOOL_BYTES), b"")
            for piece in pieces:
                bloom.add(np.frombuffer(piece, "<u8").reshape(-1, 2))
    return BuiltList(bloom, keys, key_sum, doubts)


def require_room(settings: ListSettings, keys: int) -> None:
    if settings.of_networks and keys > MOST_NETWORKS:
        raise UsageError(
            f"the filter {settings.name} is over the limit of {MOST_NETWORKS:,} networks"
        )


def _build_networks(settings: ListSettings, batches: Iterable[Keys]) -> BuiltList:
    parts, keys = [np.zeros((0, RANGE_WORDS), np.uint64)], 0
    for batch in batches:
        parts.append(batch.entries)
        require_room(settings, keys := keys + len(batch.entries))
    return BuiltList(NetworkSet(outermost(np.concatenate(parts))), keys)
