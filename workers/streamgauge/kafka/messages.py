"""Fetched records of one topic, read by column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from typing import Protocol

import numpy as np
from confluent_kafka import Message

from streamgauge.arrays import Ints, ints_of
from streamgauge.byte_strings import Strings, is_packed, join_strings, take_strings, total_size
from streamgauge.kafka.header_columns import HeaderColumn, PackedHeaders, join_headers, take_headers
from streamgauge.kafka.headers import RecordAddress, all_headers, warn_of_lost_header

_MESSAGE_OVERHEAD = 250
_PACKED_OVERHEAD = 64


class Messages(Protocol):
    """Records in the order in which they were fetched. Reading a column may cost a pass."""

    @property
    def values(self) -> Strings: ...

    @property
    def keys(self) -> Strings: ...

    @property
    def headers(self) -> HeaderColumn: ...

    @property
    def offsets(self) -> Ints: ...

    @property
    def timestamps(self) -> Ints:
        """-1 where a record has none."""

    @property
    def nbytes(self) -> int:
        """Roughly their memory."""

    def offset_at(self, row: int) -> int: ...

    def take(self, rows: Ints) -> "MessageColumns": ...


@dataclass(frozen=True, slots=True)
class MessageColumns:
    """`Messages` that are nothing but their columns."""

    values: Strings
    keys: Strings
    readable_headers: HeaderColumn
    offsets: Ints
    timestamps: Ints
    lost_headers: Mapping[int, RecordAddress] = field(default_factory=dict)
    """The rows that had a header whose name is not UTF-8. Only a reader of headers is warned."""

    @classmethod
    def joined(cls, parts: Sequence["MessageColumns"]) -> "MessageColumns":
        if len(parts) == 1:
            return parts[0]
        return cls(
            join_strings([part.values for part in parts]),
            join_strings([part.keys for part in parts]),
            join_headers([part.headers for part in parts]),
            np.concatenate([part.offsets for part in parts]),
            np.concatenate([part.timestamps for part in parts]),
        )

    def __getitem__(self, rows: slice) -> "MessageColumns":
        bodies = self.values[rows], self.keys[rows], self.headers[rows]
        return MessageColumns(*bodies, self.offsets[rows], self.timestamps[rows])

    @property
    def headers(self) -> HeaderColumn:
        for at in self.lost_headers.values():
            warn_of_lost_header(at)
        return self.readable_headers

    @property
    def nbytes(self) -> int:
        headers, size = self.readable_headers, total_size(self.values) + total_size(self.keys)
        size += headers.strings.total_size() if isinstance(headers, PackedHeaders) else 0
        overhead = _PACKED_OVERHEAD if is_packed(self.values) else _MESSAGE_OVERHEAD
        return size + overhead * len(self.offsets)

    def offset_at(self, row: int) -> int:
        return self.offsets.item(row)

    def take(self, rows: Ints) -> "MessageColumns":
        for row in self.lost_headers.keys() & rows.tolist() if self.lost_headers else ():
            warn_of_lost_header(self.lost_headers[row])
        values, keys = take_strings(self.values, rows), take_strings(self.keys, rows)
        headers = take_headers(self.readable_headers, rows)
        return MessageColumns(values, keys, headers, self.offsets[rows], self.timestamps[rows])


class MessageList:
    """`Messages` as confluent-kafka gives them. They are touched only by C-level `map` calls."""

    def __init__(self, messages: Sequence[Message]) -> None:
        self._messages = messages

    @property
    def values(self) -> Strings:
        return list(map(Message.value, self._messages))

    @property
    def keys(self) -> Strings:
        return list(map(Message.key, self._messages))

    @property
    def headers(self) -> HeaderColumn:
        return all_headers(self._messages)

    @property
    def offsets(self) -> Ints:
        return np.fromiter(map(Message.offset, self._messages), np.int64, len(self._messages))

    @cached_property
    def timestamps(self) -> Ints:
        stamps = map(itemgetter(1), map(Message.timestamp, self._messages))
        return ints_of(stamps, len(self._messages))

    @property
    def nbytes(self) -> int:
        return sum(map(len, self._messages)) + _MESSAGE_OVERHEAD * len(self._messages)

    def offset_at(self, row: int) -> int:
        return self._messages[row].offset() or 0

    def take(self, rows: Ints) -> MessageColumns:
        some = MessageList(list(map(self._messages.__getitem__, rows.tolist())))
        stamps = self.timestamps[rows]
        return MessageColumns(some.values, some.keys, some.headers, some.offsets, stamps)
