"""The clicks as Avro, as Protobuf and as an access log.

Confluent's serializers would take minutes over a topic, so each different value is encoded once,
and a test compares the records with theirs.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.throughput.schemas import AVRO_ID, PROTOBUF_ID
from benchmarks.throughput.shapes import DEVICES, Clicks
from benchmarks.throughput.topics import Encoding
from streamgauge.arrays import Ints

_DEVICES = [name.encode() for name in DEVICES]
_Field = Callable[[int, int | bytes], bytes]
"""From a field's number and its value to its bytes."""


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _long_varints(numbers: Ints) -> list[bytes]:
    """Of numbers of 36 to 42 bits, as today's times in milliseconds are, doubled or not."""
    digits = (numbers[:, None] >> 7 * np.arange(6) & 127).astype(np.uint8)
    digits[:, :-1] |= 128
    encoded: list[bytes] = digits.view("V6").ravel().tolist()
    return encoded


def _each(column: Ints, encode: Callable[[int], bytes]) -> list[bytes]:
    values, indexes = np.unique(column, return_inverse=True)
    encoded: list[bytes] = np.array(list(map(encode, values.tolist())), object)[indexes].tolist()
    return encoded


def _avro_field(number: int, value: int | bytes) -> bytes:
    return _varint(2 * value) if isinstance(value, int) else _varint(2 * len(value)) + value


def _protobuf_field(number: int, value: int | bytes) -> bytes:
    if isinstance(value, int):
        return bytes([number << 3]) + _varint(value) if value else b""
    return bytes([number << 3 | 2, len(value)]) + value


def _binary(start: bytes, scale: int, field: _Field, clicks: Clicks, rows: slice) -> list[bytes]:
    times, users, pages, campaigns, devices, statuses, millis = clicks.columns(rows)
    columns = (
        [start] * len(times),
        _long_varints(scale * times),
        _each(users, lambda user: field(2, clicks.user_text(user).encode())),
        _each(pages, lambda page: field(3, clicks.page_text(page).encode())),
        _each(campaigns, partial(field, 4)),
        _each(devices, lambda device: field(5, b"search") + field(6, _DEVICES[device])),
        _each(statuses, partial(field, 7)),
        _each(millis, partial(field, 8)),
    )
    return list(map(b"".join, zip(*columns, strict=True)))


def _log_lines(clicks: Clicks, rows: slice) -> list[bytes]:
    def client(user: int) -> bytes:
        return b"10.%d.%d.%d - user-%d" % (*user.to_bytes(3), user)

    def stamp(second: int) -> bytes:
        return time.strftime("[%d/%b/%Y:%H:%M:%S +0000]", time.gmtime(second)).encode()

    times, users, pages, campaigns, devices, statuses, millis = clicks.columns(rows)
    columns = (
        _each(users, client),
        _each(times // 1000, stamp),
        _each(pages, b'"GET /products/item-%d HTTP/1.1"'.__mod__),
        _each(statuses, b"%d".__mod__),
        _each(millis, b"%d".__mod__),
        _each(campaigns, b'"https://example.com/search?c=%d"'.__mod__),
        _each(devices, lambda device: b'"Mozilla/5.0 (%s)"' % _DEVICES[device]),
    )
    return list(map(b" ".join, zip(*columns, strict=True)))


AVRO = Encoding("avro", partial(_binary, AVRO_ID.to_bytes(5), 2, _avro_field))
# After the id come the index of the message in its file, and the tag of the time.
PROTOBUF = Encoding(
    "protobuf", partial(_binary, PROTOBUF_ID.to_bytes(5) + b"\0\x08", 1, _protobuf_field)
)
ACCESS_LOG = Encoding("access_log", _log_lines)
