"""The rows of a table as records: JSON objects of text cells."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, overload

import msgspec
import numpy as np

from streamgauge.arrays import Ints

if TYPE_CHECKING:
    from streamgauge.compiled.events import Rows

_encode = msgspec.json.Encoder().encode


def row_documents(rows: Iterable[list[str]], names: list[str]) -> list[bytes]:
    events = (
        {name: cell or None for name, cell in zip(names, row, strict=False) if name} for row in rows
    )
    return list(map(_encode, events))


class TableRecords(Sequence[bytes]):
    """Rows that the compiled core has split. It reads their fields without making them JSON."""

    def __init__(self, rows: "Rows", names: list[str]) -> None:
        self.rows, self.names = rows, names

    def __len__(self) -> int:
        return len(self.rows)

    @overload
    def __getitem__(self, index: int) -> bytes: ...
    @overload
    def __getitem__(self, index: slice) -> "TableRecords": ...
    def __getitem__(self, index: int | slice) -> "TableRecords | bytes":
        picked = range(len(self))[index]
        if isinstance(picked, range):
            return self.take(np.arange(picked.start, picked.stop, picked.step))
        return row_documents([self.rows[picked]], self.names)[0]

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._documents)

    def take(self, rows: Ints) -> "TableRecords":
        return TableRecords(self.rows.take(rows), self.names)

    @cached_property
    def _documents(self) -> list[bytes]:
        return row_documents(self.rows, self.names)
