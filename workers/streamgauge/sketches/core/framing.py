"""The envelope of every stored sketch.

    byte  0   1   2         3        4 .. 7                    8 ..
          "S" "G" version   family   CRC-32, little-endian     body, as one zstd frame

The checksum covers bytes 0 to 3 and the frame. The body's layout belongs to the family.
"""

import struct
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

import msgspec
import zstandard

from streamgauge.errors import DamagedStateError, NewerFormatError, StreamgaugeError

T = TypeVar("T")

FORMAT_VERSION = 1
_MAGIC = b"SG"
_HEADER = struct.Struct("<2sBBI")


class _Codec(threading.local):
    """One for each thread. Making a compressor costs more than compressing a small sketch."""

    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=1)
        self.decompressor = zstandard.ZstdDecompressor()


_codec = _Codec()


def seal(family: int, body: bytes) -> bytes:
    lead = _MAGIC + bytes([FORMAT_VERSION, family])
    frame = _codec.compressor.compress(body)
    return lead + zlib.crc32(frame, zlib.crc32(lead)).to_bytes(4, "little") + frame


def family_of(data: bytes) -> int | None:
    """The family that these bytes claim. Only `unseal` checks it."""
    return data[3] if len(data) >= _HEADER.size else None


def unseal(family: int, data: bytes) -> bytes:
    """The body. Raises DamagedStateError or NewerFormatError."""
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        raise DamagedStateError("these bytes are not a Streamgauge sketch")
    _, version, found_family, checksum = _HEADER.unpack_from(data)
    frame = memoryview(data)[_HEADER.size :]
    if zlib.crc32(frame, zlib.crc32(data[:4])) != checksum:
        raise DamagedStateError("the sketch fails its checksum")
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"the sketch has format {version} and this release reads up to {FORMAT_VERSION}: "
            "upgrade Streamgauge"
        )
    if found_family != family:
        raise DamagedStateError(f"the sketch is of family {found_family}, not {family}")
    try:
        # Streaming, so that a size claimed in the frame's header allocates nothing.
        return _codec.decompressor.decompressobj().decompress(frame)
    except zstandard.ZstdError as error:
        raise DamagedStateError(f"the sketch cannot be decompressed: {error}") from error


@contextmanager
def malformed_is_damaged(what: str) -> Iterator[None]:
    """For reading a body: whatever a wrong one makes Python raise becomes DamagedStateError."""
    try:
        yield
    except StreamgaugeError:
        raise
    except (ValueError, TypeError, ArithmeticError, RecursionError, msgspec.DecodeError) as error:
        raise DamagedStateError(f"the {what} is malformed: {error}") from error


def seal_struct(family: int, body: msgspec.Struct | tuple[object, ...]) -> bytes:
    """As MessagePack, with the keys of dicts in order."""
    return seal(family, msgspec.msgpack.encode(body, order="deterministic"))


def unseal_struct(family: int, data: bytes, layout: type[T], what: str = "sketch") -> T:
    """`what` names it in an error. Raises DamagedStateError or NewerFormatError."""
    body = unseal(family, data)
    with malformed_is_damaged(what):
        return msgspec.msgpack.decode(body, type=layout)
