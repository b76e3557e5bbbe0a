"""Long values in Redis, cut into chunks so that no command holds the server up."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from redis import Redis

from streamgauge.store.connection import Command, send

Chunk = tuple[str, memoryview]

CHUNK_BYTES = 1 << 20
_CHUNKS_A_TRIP = 4
"""Small trips lower the peak of a worker's memory."""


def chunk_count(size: int) -> int:
    return -(-size // CHUNK_BYTES)


def split(keys: Iterable[str], data: bytes | memoryview) -> list[Chunk]:
    view = memoryview(data)
    return [(key, view[n * CHUNK_BYTES : (n + 1) * CHUNK_BYTES]) for n, key in enumerate(keys)]


def write_chunks(redis: Redis, chunks: Iterable[Chunk], seconds: int) -> None:
    """They expire unless a conditional write claims them within `seconds`. Safe to repeat."""
    commands: list[Command] = []
    unsent = 0
    for key, chunk in chunks:
        # NX, or trying again after a swap whose reply was lost would undo its PERSIST.
        commands.append(("SET", key, chunk, "NX", "EX", seconds))
        if (unsent := unsent + len(chunk)) >= _CHUNKS_A_TRIP * CHUNK_BYTES:
            send(redis, *commands)
            commands, unsent = [], 0
    send(redis, *commands)


def read_chunks(redis: Redis, keys: Iterable[str]) -> Iterator[bytes]:
    """A chunk that is gone is empty."""
    return read_values(redis, (([key], CHUNK_BYTES) for key in keys))


def read_values(redis: Redis, values: Iterable[tuple[Sequence[str], int]]) -> Iterator[bytes]:
    """Given each one's chunks and size, so that small ones share a trip. Empty if one is gone."""
    wanted = list(values)
    sized = (
        (key, min(size - number * CHUNK_BYTES, CHUNK_BYTES))
        for keys, size in wanted
        for number, key in enumerate(keys)
    )
    chunks = (chunk for trip in _trips(sized) for chunk in send(redis, *trip))
    for keys, _ in wanted:
        own = list(islice(chunks, len(keys)))
        yield b"".join(own) if all(own) else b""


def _trips(chunks: Iterable[tuple[str, int]]) -> Iterator[list[Command]]:
    trip: list[Command] = []
    unread = 0
    for key, size in chunks:
        trip.append(("GET", key))
        if (unread := unread + size) >= _CHUNKS_A_TRIP * CHUNK_BYTES:
            yield trip
            trip, unread = [], 0
    if trip:
        yield trip
