"""The headers of many records: a list, or the compiled core's packed form."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

from streamgauge import compiled
from streamgauge.arrays import Ints
from streamgauge.events.batch import Headers

if TYPE_CHECKING:
    from streamgauge.compiled.byte_strings import ByteStrings

HeaderColumn = Sequence[Headers | None]


class PackedHeaders(Sequence[Headers | None]):
    """A `HeaderColumn` that makes objects only when they are asked for."""

    def __init__(self, strings: "ByteStrings") -> None:
        self.strings = strings

    def __len__(self) -> int:
        return len(self.strings)

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return PackedHeaders(self.strings[index])
        return compiled.kafka.unpack_headers(self.strings[index : index + 1 or None])[0]

    def __iter__(self) -> Iterator[Headers | None]:
        return iter(compiled.kafka.unpack_headers(self.strings))


def packed_headers(column: HeaderColumn) -> "ByteStrings":
    if isinstance(column, PackedHeaders):
        return column.strings
    return compiled.kafka.pack_headers(column)


def unless_empty(column: HeaderColumn) -> HeaderColumn | None:
    has_some = column.strings.total_size() if isinstance(column, PackedHeaders) else any(column)
    return column if has_some else None


def take_headers(column: HeaderColumn, rows: Ints) -> HeaderColumn:
    if isinstance(column, PackedHeaders):
        return PackedHeaders(column.strings.take(rows))
    return list(map(column.__getitem__, rows.tolist()))


def join_headers(parts: Sequence[HeaderColumn]) -> HeaderColumn:
    if any(isinstance(part, PackedHeaders) for part in parts):
        strings = list(map(packed_headers, parts))
        return PackedHeaders(compiled.byte_strings.ByteStrings.joined(strings))
    return list(chain.from_iterable(parts))


def split_last(column: HeaderColumn, name: str, width: int) -> tuple[HeaderColumn, bytearray]:
    """The headers before each record's last, and the value of that one in `width` bytes.

    Those are zeros unless it has this name, and are cut or filled with zeros otherwise.
    """
    if isinstance(column, PackedHeaders):
        earlier, values = compiled.kafka.split_last_header(column.strings, name, width)
        return PackedHeaders(earlier), values
    found = [own[-1][1] or b"" if own and own[-1][0] == name else b"" for own in column]
    if set(map(len, found)) != {width}:
        found = [value.ljust(width, b"\0")[:width] for value in found]
    if max(map(len, filter(None, column)), default=0) <= 1:
        return [None] * len(column), bytearray().join(found)
    return [own[:-1] or None if own else None for own in column], bytearray().join(found)
