"""Columns whose cells are in the compiled core, which also computes their views.

The values of the records that the core declined are Python objects, and are left to Python.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from streamgauge import compiled
from streamgauge.arrays import Bools, Floats, Hashes, Ints
from streamgauge.byte_strings import Strings, packed, sizes_of, take_strings
from streamgauge.events.addresses import Addresses
from streamgauge.events.columns import TupleColumn, ValueColumn, memory_of
from streamgauge.events.limits import MAX_VALUE_BYTES
from streamgauge.events.values import bytes_text, value_text

if TYPE_CHECKING:
    from streamgauge.compiled.events import Cells


class CompiledColumn(ValueColumn):
    """A column whose Python objects are made only for the rows that need them."""

    def __init__(self, cells: "Cells", seed: int) -> None:
        self.cells = cells
        self.others = cells.others()
        """The rows that have objects."""
        self._seed = seed

    @cached_property
    def values(self) -> list[Any]:
        return self.cells.values()

    def values_of(self, rows: Ints) -> list[Any]:
        return self.cells.values(np.asarray(rows, np.int64))

    @property
    def nbytes(self) -> int:
        objects = memory_of(self.values_of(self.others)) if len(self.others) else 0
        return self.cells.nbytes() + objects

    def without(self, rows: list[int]) -> ValueColumn:
        self.cells.clear(np.array(rows, np.int64))
        return CompiledColumn(self.cells, self._seed)

    def without_texts(self, texts: Sequence[str]) -> ValueColumn:
        listed = self.cells.among(texts)
        listed[self.others] = [text in texts for text in self.texts(self.others)]
        self.cells.clear(np.flatnonzero(listed))
        return CompiledColumn(self.cells, self._seed)

    def take(self, rows: Ints) -> ValueColumn:
        return CompiledColumn(self.cells.take(np.asarray(rows, np.int64)), self._seed)

    def concatenated(self, slices: Sequence[tuple[Self, slice]]) -> ValueColumn:
        spans = [(column.cells, rows.start, rows.stop) for column, rows in slices]
        return CompiledColumn(self.cells.spliced(spans), self._seed)

    @cached_property
    def all_texts(self) -> list[Any]:
        return self._as_texts(self.cells.texts())

    @cached_property
    def present(self) -> Bools:
        return self.cells.present()

    @cached_property
    def hashes(self) -> Hashes:
        hashes = self.cells.hashes(self._seed).reshape(-1, 2)
        if len(self.others):
            hashes[self.others] = self.in_python(self.others).hashes
        return hashes

    @cached_property
    def numbers(self) -> Floats:
        numbers = self.cells.numbers()
        if len(others := np.flatnonzero(self.present & np.isnan(numbers))):
            numbers[others] = self.in_python(others).numbers
        return numbers

    @cached_property
    def truths(self) -> Floats:
        truths = self.cells.truths()
        if len(self.others):
            truths[self.others] = self.in_python(self.others).truths
        return truths

    @cached_property
    def addresses(self) -> Addresses:
        high, low, read = self.cells.addresses().reshape(-1, 3).T.copy()
        valid = read.astype(np.bool_)
        if len(others := np.flatnonzero(self.present & ~valid)):
            high[others], low[others], valid[others] = self.in_python(others).addresses
        return Addresses(high, low, valid)

    @cached_property
    def holds_arrays(self) -> bool:
        return list in map(type, self.values_of(self.others))

    def texts(self, rows: Ints) -> list[str | None]:
        return self._as_texts(self.cells.texts(np.asarray(rows, np.int64)))

    def in_python(self, rows: Ints) -> ValueColumn:
        return ValueColumn(self.values_of(rows), self._seed)

    def _as_texts(self, found: list[Any]) -> list[str | None]:
        return list(map(value_text, found)) if len(self.others) else found


def text_column(strings: Strings, seed: int) -> CompiledColumn:
    """Of `bytes_text` of each. Those over the limit on a value are among its `others`."""
    reader = compiled.events.Reader([[("value",)]], MAX_VALUE_BYTES)
    (cells,), declined = reader.read("text", packed(strings))
    rows = np.array(declined, np.int64)
    if len(rows := rows[sizes_of(strings)[rows] >= 0]):
        cells.put(rows.tolist(), [bytes_text(one or b"") for one in take_strings(strings, rows)])
    return CompiledColumn(cells, seed)


def tuple_column(parts: Sequence[ValueColumn], seed: int) -> TupleColumn:
    in_core = [part for part in parts if isinstance(part, CompiledColumn)]
    return _CompiledTuple(in_core, seed) if len(in_core) == len(parts) else TupleColumn(parts, seed)


class _CompiledTuple(TupleColumn):
    _parts: Sequence[CompiledColumn]

    @cached_property
    def hashes(self) -> Hashes:
        cells = [part.cells for part in self._parts]
        hashes = cells[0].tuple_hashes(cells, self._seed).reshape(-1, 2)
        if len(others := np.concatenate([part.others for part in self._parts])):
            parts = [part.in_python(others) for part in self._parts]
            hashes[others] = TupleColumn(parts, self._seed).hashes
        return hashes
