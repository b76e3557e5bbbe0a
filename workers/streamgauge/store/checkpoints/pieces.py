"""A partition's pieces in Redis: their chunks, and the index that the manifest's swap adds them to.

The index is a sorted set of `PieceRef`s, scored by their numbers from 1. Its member "expired" has
the negated count of those that the publisher has taken out, so a reader can tell expiry from loss.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, cast

import msgspec
from msgspec import Struct
from redis import Redis

from streamgauge.engine.tables.pieces import Piece, summary_from_bytes, summary_to_bytes
from streamgauge.errors import DamagedStateError
from streamgauge.store.chunks import chunk_count, read_values
from streamgauge.store.conditional_write import ConditionalWrite, swap
from streamgauge.store.connection import Command, send

_EXPIRED = b"expired"
_EXPIRING_SECONDS = 30
"""For readers that are in the middle of an answer."""
_REFS_A_CALL = 500
_AUDITED = 50


class PieceRef(Struct, frozen=True, array_like=True):
    """Where one piece is stored, and its summary.

    As a member of the index it is MessagePack, and then the CRC-32 of that, little-endian.
    """

    number: int
    id: str
    table: str
    size: int
    checksum: int
    summary: bytes

    @classmethod
    def of(cls, number: int, token: str, piece: Piece) -> "PieceRef":
        data, summary = piece.read(), summary_to_bytes(piece.summary)
        return cls(number, f"{token}p{number}", piece.table, len(data), zlib.crc32(data), summary)

    @property
    def chunks(self) -> int:
        return chunk_count(self.size)

    def to_bytes(self) -> bytes:
        body = msgspec.msgpack.encode(self)
        return body + _checksum(body)


class MissingPieceError(DamagedStateError):
    """A piece that has expired since the index was read, or else is damaged."""

    def __init__(self, index: "PieceIndex", ref: PieceRef) -> None:
        super().__init__(f"a piece of the table {ref.table} is missing from Redis, or damaged")
        self.index, self.ref = index, ref


class IndexContents(NamedTuple):
    """Some or all of an index's refs, and how many pieces it accounts for with the expired ones."""

    refs: list[PieceRef]
    accounted: int


class PieceIndex:
    """The pieces under one checkpoint's key. Methods may block on Redis and raise RedisError."""

    def __init__(self, redis: Redis, head_key: str) -> None:
        self._redis = redis
        self._head = head_key
        self._key = f"{head_key}:pieces"

    def chunk_keys(self, ref: PieceRef) -> list[str]:
        return [f"{self._head}:{ref.id}:{index}" for index in range(ref.chunks)]

    def additions(self, refs: Iterable[PieceRef]) -> list[Command]:
        return [("ZADD", self._key, ref.number, ref.to_bytes()) for ref in refs]

    def clearing(self) -> list[Command]:
        """What empties it, in the swap of a checkpoint that starts over."""
        (members,) = send(self._redis, ("ZRANGEBYSCORE", self._key, 1, "+inf"))
        return [*self._expiring(filter(None, map(_decode, members))), ("UNLINK", self._key)]

    def find_chunk_keys(self) -> list[str]:
        """Those of all pieces, listed or not. This walks over every key in Redis."""
        keys = self._redis.scan_iter(match=f"{self._head}:*p[0-9]*:*", count=1000)
        return [key.decode() for key in keys]

    def read(self, first: int, last: int) -> IndexContents:
        """The refs with these numbers, and the count up to `last`. Raises DamagedStateError."""
        return index_contents(send(self._redis, *self.reading(first, last)))

    def reading(self, first: int, last: int) -> list[Command]:
        """The commands of `read`, to be sent with those of other indexes."""
        # In this order, so that an expiry between two of the commands can only raise the count.
        return [
            ("ZRANGEBYSCORE", self._key, first, last),
            ("ZCOUNT", self._key, 1, last),
            ("ZSCORE", self._key, _EXPIRED),
        ]

    def require_whole(self, pieces: int, *, sample: bool = False) -> None:
        """That it has exactly so many, and the chunks of all or of a `sample` of them."""
        listing = ("ZRANDMEMBER", self._key, _AUDITED) if sample else ("ZRANGE", self._key, 0, -1)
        later, members = send(self._redis, ("ZCOUNT", self._key, pieces + 1, "+inf"), listing)
        if (later and not sample) or self.read(pieces + 1, pieces).accounted < pieces:
            raise DamagedStateError("the index of pieces does not match the checkpoint")
        refs = iter(_refs_of(members or ()))
        while some := list(islice(refs, _REFS_A_CALL)):
            found = send(self._redis, *(("EXISTS", *self.chunk_keys(ref)) for ref in some))
            for ref, chunks in zip(some, found, strict=True):
                if chunks < ref.chunks and self.lists(ref):
                    raise MissingPieceError(self, ref)

    def lists(self, ref: PieceRef) -> bool:
        (score,) = send(self._redis, ("ZSCORE", self._key, ref.to_bytes()))
        return score is not None

    def piece(self, ref: PieceRef) -> "StoredPiece":
        """Its `read` raises RedisError or MissingPieceError."""
        summary = summary_from_bytes(ref.summary)
        return StoredPiece(ref.table, summary, partial(self._read_piece, ref), self, ref)

    def disown(self, ref: PieceRef) -> None:
        """Take out a damaged piece uncounted, so that the worker rebuilds the partition."""
        send(self._redis, ("ZREM", self._key, ref.to_bytes()), *self._expiring([ref]))

    def expiry(self, ref: PieceRef) -> ConditionalWrite:
        member = ref.to_bytes()
        listed = [(("ZSCORE", self._key, member), ref.number)]
        removal = [("ZREM", self._key, member), ("ZINCRBY", self._key, -1, _EXPIRED)]
        return ConditionalWrite(None, b"", b"", (), listed, [*removal, *self._expiring([ref])])

    def _expiring(self, refs: Iterable[PieceRef]) -> Iterator[Command]:
        return (("EXPIRE", key, _EXPIRING_SECONDS) for ref in refs for key in self.chunk_keys(ref))

    def _read_piece(self, ref: PieceRef) -> bytes:
        return _checked(self, ref, *read_values(self._redis, [(self.chunk_keys(ref), ref.size)]))


@dataclass(frozen=True, slots=True, eq=False)
class StoredPiece(Piece):
    """A piece, and where Redis has it."""

    index: PieceIndex
    ref: PieceRef


def index_contents(replies: Sequence[Any]) -> IndexContents:
    """From the replies to `PieceIndex.reading`. Raises DamagedStateError."""
    members, held, expired = replies
    return IndexContents(_refs_of(members), held - int(expired or 0))


def read_pieces(redis: Redis, pieces: Sequence[Piece]) -> Iterator[bytes]:
    """As `read` of each of these stored pieces, in a round trip for every few megabytes."""
    stored = cast(Sequence[StoredPiece], pieces)
    values = read_values(redis, ((one.index.chunk_keys(one.ref), one.ref.size) for one in stored))
    return (_checked(one.index, one.ref, data) for one, data in zip(stored, values, strict=True))


def expire_pieces(redis: Redis, pieces: Sequence[StoredPiece]) -> None:
    """Of any partitions. One that is no longer listed is left alone."""
    for first in range(0, len(pieces), _REFS_A_CALL):
        swap(redis, *(one.index.expiry(one.ref) for one in pieces[first : first + _REFS_A_CALL]))


def _checked(index: PieceIndex, ref: PieceRef, data: bytes) -> bytes:
    if (len(data), zlib.crc32(data)) != (ref.size, ref.checksum):
        raise MissingPieceError(index, ref)
    return data


def _refs_of(members: Iterable[bytes]) -> list[PieceRef]:
    refs = [_decode(member) for member in members if member != _EXPIRED]
    if None in refs:
        raise DamagedStateError("the index of pieces cannot be read")
    return list(filter(None, refs))


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "little")


def _decode(member: bytes) -> PieceRef | None:
    body = member[:-4]
    if member[-4:] != _checksum(body):
        return None
    try:
        return msgspec.msgpack.decode(body, type=PieceRef)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
